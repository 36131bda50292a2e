"""Posterior variances on an icosphere, patch by patch (after Siden, Lindgren, Bolin and Villani 2018).

Given the field outside a patch, a reading's variance is exact, from the patch's own factor. Draws supply only the
spread of its mean, which is small wherever the data are closer together than the patch's margin is wide.
"""

import numpy as np
import scipy.sparse as sp

from ...geometry.mesh import Mesh
from ...linalg.backends import factorize
from ...linalg.squared_multigrid import SquaredLevel
from ...linalg.structure import analyse
from ...support.progress import progress
from ...support.threads import map_threads
from ...support.types import Array, Sparse
from ..updated_factor import UpdatedFactor

_SPLITS = 8  # a patch is a triangle that was split so often: 33,000 vertices, whose factor takes 40 MB
_MARGIN = 16  # rings of vertices around it, which add half as many again


def patchwise_variances(mesh: Mesh, precision: SquaredLevel, rows: Sparse, draws: Array, backend: str) -> Array:
    """The variance of each row on the unknowns, of which `draws` has a posterior draw in each column."""
    patches = mesh.triangles.reshape(-1, 3 * 4 ** min(_SPLITS, mesh.level or 0))
    owner = np.empty(mesh.n_vertices, np.int32)
    for number, corners in enumerate(patches):
        owner[corners] = number
    used = np.flatnonzero(np.diff(rows.indptr))
    patch_of = owner[rows.indices[rows.indptr[used]]]
    order = np.argsort(patch_of, kind="stable")
    numbers, starts = np.unique(patch_of[order], return_index=True)
    variances = np.zeros(rows.shape[0])

    def fill(number: int, index: Array) -> None:
        inside = _widened(precision.laplacian, np.unique(patches[number]))
        coupling, reach = precision.rows_at(inside)
        block = coupling[:, np.searchsorted(reach, inside)]
        covariance = UpdatedFactor(factorize(block, analyse(block, mesh.points[inside]), backend))
        own = rows[index]
        read, column = np.unique(own.indices, return_inverse=True)
        own = sp.csr_array((own.data, column, own.indptr), (len(index), len(read)))
        within = own @ _matching(read, inside)
        means = own @ draws[read] - within @ covariance.times(coupling @ draws[reach])
        variances[index] = covariance.variances(within) + np.mean(means**2, axis=1)
        bar.update()

    with progress(None, "variances", len(numbers)) as bar:
        map_threads(lambda pair: fill(*pair), zip(numbers, np.split(used[order], starts[1:]), strict=False))
    return variances


def _widened(graph: Sparse, vertices: Array) -> Array:
    """The vertices and the margin around them, ascending."""
    is_inside = np.zeros(graph.shape[0], bool)
    rings = [vertices]
    for _ in range(_MARGIN):
        is_inside[rings[-1]] = True
        neighbours = graph[rings[-1]].indices
        rings.append(np.unique(neighbours[~is_inside[neighbours]]))
    return np.sort(np.concatenate(rings))


def _matching(left: Array, right: Array) -> Sparse:
    """A one wherever two lists of distinct vertices have the same."""
    _, *places = np.intersect1d(left, right, assume_unique=True, return_indices=True)
    return sp.csr_array((np.ones(len(places[0])), tuple(places)), (len(left), len(right)))
