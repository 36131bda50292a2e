"""A set of places that carry a field's values."""

from functools import cached_property
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, Delaunay, QhullError, cKDTree

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Sparse
from .coordinates import EARTH_RADIUS, Coordinates, Places, east_and_north, latitudes, longitudes
from .elements import triangle_areas
from .harmonics import corrected_weights
from .locate import Locator


class Nodes:
    """Nodes on a sphere or a plane, with the area that each stands for.

    `nodes`, `gauss_legendre_grid` or `equal_area_grid` makes one. A `Mesh` is a node set with triangles. Between
    nodes a field is linear on their Delaunay triangles.

    Attributes
    ----------
    points : array (n_vertices, 3)
        Cartesian positions, in the unit of all distances; z = 0 on a plane.
    radius : float or None
        That of the sphere, or None on a plane.
    shape : tuple
        Rows and columns for a grid, else (n_vertices,): ``field.reshape(mesh.shape)``.

    Notes
    -----
    `interpolate` reads a field at any places, and `interpolation_matrix` is the matrix that does so. A place outside
    the nodes is an error, and `contains` finds those.
    """

    def __init__(
        self, points: Array, radius: float | None, areas: Array | None = None, *, is_rule: bool = False
    ) -> None:
        self.points = checks.frozen(points)
        self.radius = radius
        self.is_rule = is_rule  # whether the areas are already the weights of an exact quadrature
        self._areas = areas
        self.shape: tuple[int, ...] = (len(points),)
        self.workspace: dict[object, Any] = {}  # what is costly to derive again: symbolic analyses, paddings

    def __repr__(self) -> str:
        surface = "planar" if self.radius is None else f"radius {self.radius:g}"
        return f"<{type(self).__name__}: {self.n_vertices:,} vertices, {surface}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_locator"} | {"workspace": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: checks.frozen(v) if isinstance(v, np.ndarray) else v for k, v in state.items()})

    @property
    def n_vertices(self) -> int:
        """The number of nodes."""
        return len(self.points)

    @cached_property
    def lon(self) -> Array:
        """Degrees east, from -180 to 180."""
        self.require_sphere("lon")
        return checks.frozen(longitudes(self.points))

    @cached_property
    def lat(self) -> Array:
        """Degrees north."""
        self.require_sphere("lat")
        return checks.frozen(latitudes(self.points))

    @property
    def x(self) -> Array:
        """The first Cartesian coordinate."""
        return self.points[:, 0]

    @property
    def y(self) -> Array:
        """The second Cartesian coordinate."""
        return self.points[:, 1]

    @cached_property
    def areas(self) -> Array:
        """The area that each node stands for. They sum to the area of the surface."""
        return checks.frozen(np.ones(self.n_vertices) if self._areas is None else self._areas)

    @cached_property
    def spacing(self) -> float:
        """The typical distance between neighbours. For `mesh_for` and `regional_mesh`, where the mesh is fine."""
        return _lattice_side(self.areas)

    def spacing_at(self, points: Array) -> float:
        """The typical distance between neighbours around Cartesian points; `spacing` if they all lie outside."""
        vertices, weights = self.locate(points)
        inside = vertices[~np.isnan(weights[:, 0])]
        return _lattice_side(self.areas[inside]) if len(inside) else self.spacing

    @cached_property
    def is_global(self) -> bool:
        """Whether the nodes cover a whole sphere."""
        return self.radius is not None and abs(float(self.areas.sum()) / (4 * np.pi * self.radius**2) - 1) < 1e-9

    @cached_property
    def weights(self) -> Array:
        """Quadrature weights on the unit sphere, exact for spherical harmonics to a high degree."""
        solid_angles = self.areas / self.require_sphere("quadrature") ** 2
        if self.is_rule or not self.is_global:
            return checks.frozen(solid_angles)
        return checks.frozen(corrected_weights(self.lon, self.lat, solid_angles))

    def require_sphere(self, purpose: str) -> float:
        """The radius, or an error on a plane."""
        if self.radius is None:
            raise InputError(f"{purpose} needs a spherical mesh, and this one is planar")
        return self.radius

    @property
    def surfaces(self) -> dict[str | None, tuple["Nodes", slice]]:
        """Each surface by name, with its part of a field. A plain node set is one nameless surface."""
        return {None: (self, slice(0, self.n_vertices))}

    def interpolate(self, field: ArrayLike, **coordinates: Unpack[Coordinates]) -> Array:
        """Interpolate fields linearly between the nodes.

        Parameters
        ----------
        field
            One value a node, or a stack of such fields.
        coordinates
            The places: ``lon=`` and ``lat=`` in degrees, or ``x=`` and ``y=``.

        Returns
        -------
        array
            The shape of the stack, and then that of the coordinates.
        """
        fields, places = checks.stack("field", field, self.n_vertices), Places.of(**coordinates)
        values = self.operator_at(places) @ fields.reshape(-1, self.n_vertices).T
        return values.T.reshape(fields.shape[:-1] + places.shape)

    def interpolation_matrix(self, **coordinates: Unpack[Coordinates]) -> Sparse:
        """Build the matrix that `interpolate` applies, as for a `LinearData` or a `Constraint`.

        Parameters
        ----------
        coordinates
            The places: ``lon=`` and ``lat=`` in degrees, or ``x=`` and ``y=``.

        Returns
        -------
        sparse array
            The barycentric weights, with a row for each place and a column for each node.
        """
        return self.operator_at(Places.of(**coordinates))

    def contains(self, **coordinates: Unpack[Coordinates]) -> Array:
        """Tell which places lie on the mesh.

        Parameters
        ----------
        coordinates
            The places: ``lon=`` and ``lat=`` in degrees, or ``x=`` and ``y=``.

        Returns
        -------
        array of bool
            In the shape of the coordinates.
        """
        places = Places.of(**coordinates)
        return ~np.isnan(self.locate(places.points(self.radius))[1][:, 0]).reshape(places.shape)

    def operator_at(self, places: Places) -> Sparse:
        """`interpolation_matrix` for coordinates that are already checked."""
        vertices, weights = self.locate(places.points(self.radius))
        outside = np.flatnonzero(np.isnan(weights[:, 0]))
        if len(outside):
            raise InputError(
                f"{len(outside)} of {len(places)} points lie outside the mesh, the first at index "
                f"{outside[0]} ({places.describe(outside[0])}); extend the mesh, or select with mesh.contains"
            )
        indptr = np.arange(0, weights.size + 1, 3, dtype=np.int32)
        matrix = sp.csr_array((weights.ravel(), vertices.ravel(), indptr), shape=(len(places), self.n_vertices))
        matrix.eliminate_zeros()
        return matrix

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Three nodes and their weights for each Cartesian point; NaN weights outside."""
        distance, nearest = cKDTree(self.points).query(points)
        vertices = np.repeat(nearest[:, None], 3, axis=1).astype(np.int32)
        weights = np.tile([1.0, 0.0, 0.0], (len(points), 1))
        between = distance > 1e-9 * (self.radius or np.ptp(self.points))
        if between.any():
            vertices[between], weights[between] = self._locator(points[between])
        return vertices, weights

    @cached_property
    def triangles(self) -> Array:
        """Vertex indices, shape (n_triangles, 3), counter-clockwise from outside."""
        return checks.frozen(delaunay(self.points, self.radius))

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points, self.triangles, self.radius, coherent=False)


def _lattice_side(areas: Array) -> float:
    """The side of the equilateral lattice whose vertices stand for the median of these areas."""
    return float(np.sqrt(np.median(areas) / np.sqrt(0.75)))


def tangent_axes(mesh: Nodes, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
    """Unit vectors east and north at these nodes, shape (n, 3); on a plane along x and y, shape (1, 3)."""
    if mesh.radius is None:
        return np.eye(3)[:1], np.eye(3)[1:2]
    return east_and_north(mesh.lon[rows], mesh.lat[rows])


def delaunay(points: Array, radius: float | None) -> Array:
    """Counter-clockwise Delaunay triangles on the sphere or the plane."""
    try:
        if radius is None:
            triangles = Delaunay(points[:, :2] - points[:, :2].mean(axis=0)).simplices
        else:
            hull = ConvexHull(np.vstack([points / radius, np.zeros(3)]))  # the centre closes a regional hull
            triangles = hull.simplices[hull.equations[:, 3] < -1e-9]
    except QhullError:
        triangles = np.empty((0, 3))
    if not len(triangles):
        raise InputError(f"these {len(points)} nodes span no triangle, so a field has no value between them")
    triangles = np.ascontiguousarray(triangles, np.int32)
    areas = triangle_areas(points, triangles, radius)
    triangles[areas < 0] = triangles[areas < 0, ::-1]
    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    return triangles[np.abs(areas) > 1e-6 * np.einsum("tki,tki->t", sides, sides)]  # rounding bends straight borders


def nodes(*, radius: float = EARTH_RADIUS, areas: ArrayLike | None = None, **coordinates: Unpack[Coordinates]) -> Nodes:
    """Make a node set of any places, for a dense `Prior`.

    Parameters
    ----------
    radius
        That of the sphere; the Earth's in km by default.
    areas
        What each node stands for in averages and histograms, in the square of that unit. They are equal by default.
    coordinates
        The places: ``lon=`` and ``lat=`` in degrees, or ``x=`` and ``y=`` on a plane.

    Returns
    -------
    Nodes
        In the order of the flattened coordinates.

    Examples
    --------
    >>> nodes(lon=[0, 10, 20], lat=[50, 55, 60])
    <Nodes: 3 vertices, radius 6371.2>
    """
    places = Places.of(**coordinates)
    if not len(places):
        raise InputError("a node set needs at least one place, got none")
    surface = checks.positive("radius", radius) if places.spherical else None
    if areas is not None:
        areas = checks.positive_field("areas", checks.one_each("areas", areas, len(places)))
    return Nodes(places.points(surface), surface, None if areas is None else np.asarray(areas))
