"""Dense covariance matrices, built a block of rows at a time."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..geometry.coordinates import arc_from_chord
from ..geometry.nodes import Nodes
from ..support.errors import TooLargeError
from ..support.memory import batches, require_memory
from ..support.threads import kernel, map_threads
from ..support.types import Array
from .anisotropy import Anisotropy, tensors_from

MAX_DENSE_NODES = 20_000


def require_dense_size(size: int) -> None:
    """Refuse a dense covariance that is over the limit or cannot fit."""
    advice = "use a Matern or Markov model on an icosphere or planar_grid, whose precision is sparse"
    if size > MAX_DENSE_NODES:
        raise TooLargeError(f"a dense covariance of {size:,} nodes is over the limit of {MAX_DENSE_NODES:,}; {advice}")
    require_memory(24 * size**2, f"a dense covariance of {size:,} nodes", advice)


def isotropic_matrix(mesh: Nodes, function: Callable[[Array], Array]) -> Array:
    """`function` of the distance along the surface, for every pair of nodes."""
    points = mesh.points
    return _symmetric(
        len(points), lambda rows: function(arc_from_chord(cdist(points[rows], points[: rows.stop]), mesh.radius))
    )


def paciorek_schervish_matrix(
    mesh: Nodes, lengths: Array, anisotropy: Anisotropy, shape: Callable[[Array], Array]
) -> Array:
    """Correlations for an ellipse S_i at each node (Paciorek and Schervish 2006).

    With S = (S_i + S_j) / 2 and the chord d: (|S_i| |S_j|)^(1/4) |S|^(-1/2) shape(sqrt(d' S^-1 d)).
    On a sphere the ellipses are ellipsoids in space, which keeps the matrix positive definite.
    """
    tensors = lengths[:, None, None] ** 2 * tensors_from(anisotropy.logarithms(mesh))
    if mesh.radius is None:
        tensors[:, 2, 2] = 1.0
    volumes = np.linalg.det(tensors) ** 0.25

    def block(rows: slice) -> Array:
        lag, factor = _mahalanobis(mesh.points, tensors, volumes, rows.start, rows.stop)
        return factor * shape(lag)

    return _symmetric(mesh.n_vertices, block)


def _symmetric(size: int, block: Callable[[slice], Array]) -> Array:
    """Assemble from `block(rows)`, which covers the columns up to the last of those rows."""
    require_dense_size(size)
    matrix = np.empty((size, size))

    def fill(rows: slice) -> None:
        matrix[rows, : rows.stop] = values = block(rows)
        matrix[: rows.start, rows] = values[:, : rows.start].T

    map_threads(fill, batches(size, 8 * size, budget=4e6))
    return matrix


@kernel
def _mahalanobis(points: Array, tensors: Array, volumes: Array, start: int, stop: int) -> tuple[Array, Array]:
    lag, factor = np.empty((stop - start, stop)), np.empty((stop - start, stop))
    for i in range(start, stop):
        for j in range(stop):
            p, q = tensors[i], tensors[j]
            a = np.sqrt((p[0, 0] + q[0, 0]) / 2)  # the Cholesky factor [[a], [b, c], [d, e, f]] of the mean
            b, d = (p[1, 0] + q[1, 0]) / (2 * a), (p[2, 0] + q[2, 0]) / (2 * a)
            c = np.sqrt((p[1, 1] + q[1, 1]) / 2 - b * b)
            e = ((p[2, 1] + q[2, 1]) / 2 - b * d) / c
            f = np.sqrt((p[2, 2] + q[2, 2]) / 2 - d * d - e * e)
            x = (points[i, 0] - points[j, 0]) / a
            y = (points[i, 1] - points[j, 1] - b * x) / c
            z = (points[i, 2] - points[j, 2] - d * x - e * y) / f
            lag[i - start, j] = np.sqrt(x * x + y * y + z * z)
            factor[i - start, j] = volumes[i] * volumes[j] / (a * c * f)
    return lag, factor
