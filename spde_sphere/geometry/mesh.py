"""Triangle meshes of a sphere or a plane."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Sparse
from .coordinates import normalized
from .elements import stiffness_matrix, triangle_areas
from .locate import Locator
from .nodes import Nodes


class Mesh(Nodes):
    """A triangle mesh of a sphere about the origin, of part of one, or of a plane.

    Parameters
    ----------
    points
        Cartesian positions, whose unit is that of all distances: the shape (n, 3), or (n, 2) for a plane. Points with
        one z lie on a plane.
    triangles
        Vertex indices, shape (m, 3), in either orientation.

    Attributes
    ----------
    level : int or None
        The level, if `icosphere` built the mesh.

    Examples
    --------
    >>> Mesh([[0, 0], [2, 0], [0, 3]], [[0, 1, 2]]).areas
    array([1., 1., 1.])
    """

    level: int | None = None

    def __init__(self, points: ArrayLike, triangles: ArrayLike) -> None:
        positions, radius = _surface(points)
        super().__init__(positions, radius)
        self.triangles = checks.frozen(_checked_triangles(triangles, positions, radius))

    @classmethod
    def trusted(cls, points: Array, triangles: Array, radius: float | None) -> "Mesh":
        """Wrap arrays known to be valid and counter-clockwise, without a copy."""
        mesh = cls.__new__(cls)
        Nodes.__init__(mesh, points, radius)
        mesh.triangles = checks.frozen(triangles)
        return mesh

    @cached_property
    def areas(self) -> Array:
        """A third of the area of the triangles around each vertex."""
        thirds = triangle_areas(self.points, self.triangles, self.radius) / 3
        return checks.frozen(np.sum([np.bincount(c, thirds, self.n_vertices) for c in self.triangles.T], 0))

    def mass_matrix(self, *, lumped: bool = True) -> Sparse:
        """The integrals of phi_i phi_j; lumped, their row sums on the diagonal."""
        if lumped:
            return sp.diags_array(self.areas, format="csr")
        twelfths = np.repeat(triangle_areas(self.points, self.triangles, self.radius) / 12, 3)
        edges = (self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel())
        half = sp.csr_array((twelfths, edges), shape=(self.n_vertices,) * 2)
        return sp.csr_array(half + half.T + sp.diags_array(self.areas / 2))

    def stiffness_matrix(self) -> Sparse:
        """The integrals of grad(phi_i) . grad(phi_j): minus the Laplace-Beltrami operator, weakly."""
        return stiffness_matrix(self.points, self.triangles)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The corners of the triangle around each Cartesian point and their weights; NaN outside."""
        return self._locator(points)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points, self.triangles, self.radius, coherent=self.level is not None)


def _surface(points: ArrayLike) -> tuple[Array, float | None]:
    """Positions in space and the radius of their sphere, None for a plane."""
    positions = checks.finite("points", points)
    if positions.ndim != 2 or positions.shape[1] not in (2, 3) or len(positions) < 3:
        raise InputError(f"points must have shape (n, 2) or (n, 3) with n >= 3, got {positions.shape}")
    if positions.shape[1] == 2 or np.ptp(positions[:, 2]) <= 1e-12 * np.ptp(positions):
        return np.column_stack([positions[:, :2], np.zeros(len(positions))]), None
    lengths = np.linalg.norm(positions, axis=1)
    radius = float(f"{lengths.mean():.13g}")
    if np.ptp(lengths) > 1e-4 * radius:
        raise InputError(
            "points must lie on a plane of constant z or on a sphere about the origin; their distances "
            f"from the origin run from {lengths.min():g} to {lengths.max():g}"
        )
    exact = np.abs(lengths - radius).max() < 1e-12 * radius
    return positions if exact else radius * normalized(positions), radius


def _checked_triangles(triangles: ArrayLike, points: Array, radius: float | None) -> Array:
    values = checks.finite("triangles", triangles)
    if not values.size:
        raise InputError("the mesh has no triangles")
    if values.ndim != 2 or values.shape[1] != 3:
        raise InputError(f"triangles must have shape (m, 3), got {values.shape}")
    valid = (values >= 0) & (values < len(points)) & (values % 1 == 0)
    checks.require("triangles", values, valid, f"vertex indices from 0 to {len(points) - 1}")
    corners = values.astype(np.int32)
    areas = triangle_areas(points, corners, radius)
    sides = points[corners] - points[np.roll(corners, 1, axis=1)]
    flat = np.flatnonzero(np.abs(areas) <= 1e-10 * np.einsum("tki,tki->t", sides, sides))
    if len(flat):
        raise InputError(
            f"the mesh has {len(flat)} degenerate triangles of zero area; the first is triangle {flat[0]}, "
            f"with vertices {corners[flat[0]].tolist()}"
        )
    unused = np.flatnonzero(np.bincount(corners.ravel(), minlength=len(points)) == 0)
    if len(unused):
        raise InputError(f"the mesh has {len(unused)} unused vertices in no triangle; the first is {unused[0]}")
    corners[areas < 0] = corners[areas < 0, ::-1]
    edges = np.sort(corners.astype(np.int64) * len(points) + np.roll(corners, 1, axis=1), axis=None)
    repeated = edges[1:][np.diff(edges) == 0]
    if len(repeated):
        a, b = divmod(repeated[0], len(points))
        raise InputError(f"the mesh has repeated or overlapping triangles at the edge from vertex {a} to {b}")
    return corners


def planar_grid(x: ArrayLike, y: ArrayLike) -> Mesh:
    """Make a rectangular mesh of a plane, such as a geological section.

    Parameters
    ----------
    x, y
        One-dimensional axes, each ascending or descending, evenly spaced or not. Their unit is that of all distances.

    Returns
    -------
    Mesh
        Its vertices are in row-major order, so ``field.reshape(mesh.shape)`` has the axes (y, x).

    Examples
    --------
    >>> planar_grid([0, 1, 2], [10, 20]).shape
    (2, 3)
    """
    columns, rows = monotonic_axis("x", x), monotonic_axis("y", y)
    index = np.arange(len(rows) * len(columns), dtype=np.int32).reshape(len(rows), len(columns))
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    if (columns[1] - columns[0]) * (rows[1] - rows[0]) < 0:
        triangles = triangles[:, ::-1].copy()
    points = np.column_stack([np.tile(columns, len(rows)), np.repeat(rows, len(columns)), np.zeros(index.size)])
    mesh = Mesh.trusted(points, triangles, None)
    mesh.shape = index.shape
    return mesh


def monotonic_axis(name: str, values: ArrayLike) -> Array:
    """A strictly ascending or descending axis of two values or more."""
    axis = checks.finite(name, values)
    if axis.ndim != 1 or len(axis) < 2:
        raise InputError(f"{name} must be a 1-D axis of at least two values, got shape {axis.shape}")
    steps = np.diff(axis) * np.sign(axis[-1] - axis[0])
    checks.require(name, axis, np.append(True, steps > 0), "strictly ascending or descending")
    return axis
