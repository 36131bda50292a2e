"""Graded meshes that follow the data."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.barriers import Barrier, BarrierMesh, Shore
from ..geometry.coordinates import EARTH_RADIUS
from ..geometry.mesh import Mesh
from ..geometry.refinement import Demand, Frame, refined
from ..models.anisotropy import Anisotropy
from ..models.base import Model, leaves
from ..models.spde import Matern
from ..observations.points import PointData
from ..support import checks
from ..support.errors import InputError, TooLargeError
from ..support.types import Array
from .observations import Observations

MOST_VERTICES = 250_000  # of a mesh that no one gave a spacing for: it factors in a few seconds
_FEWEST_VERTICES = 20_000  # that such a mesh may have, however few the data
_VERTICES_A_PLACE = 7  # that it may have
_LIMIT = 3_000_000  # vertices, whatever the spacing
_NEIGHBOURS = 3  # the distance to so many of them gives the local spacing of the data
_GAPS_A_SIDE = 0.7  # of that distance: the longest side, so that few triangles hold two data
_CELLS_ACROSS = 50  # the fewest that `mesh_for` lays across the data
_HALO = 0.15  # of the extent: how far from the data it keeps those
_MARGIN = 0.3  # of a planar `mesh_for`, in reaches of the data
_ENDLESS = 1e6  # the margin that holds any target. Each doubling costs a few dozen vertices
_COARSER = 2**0.5  # the factor by which spacings grow until a mesh is small enough

# The mesh of a Matern field, in cells a range.
_FEWEST_CELLS = 3.0  # near the data: the variance at the vertices is then within a fifth of the model's
_MOST_CELLS = {1: 400.0, 2: 30.0}  # by nu: more would cost its precision its digits
_UNSEEN = 0.05  # of the variance of noise and shorter scales: what interpolation may miss of a field
_UNSEEN_IN_NOISE = 0.2  # of the noise that the finest mesh allows for, since quiet regions have far less than most
_SHARE_OF_LONGER = 0.04  # of the finest mesh's vertices, for a longer part: each of its own costs many times as much
_FEWEST_OF_LONGER = 10_000  # vertices that it may have in any case

# The mesh along a barrier.
_SHORE_SIDES = (8, 32)  # in the distance to the third station: the fewest, and the most beside a station
_PROBES_A_SIDE = 4  # so the barrier has no gap where it is a quarter as wide as a triangle
_SHORE_ROUNDS = 2  # of probing and refining, each of which makes the sides along the shore about four times shorter


class Meshes(NamedTuple):
    """The `mesh` of a prior, and its `meshes`: for each part a coarser one, or None."""

    mesh: Mesh
    meshes: list[Mesh | None]


def mesh_for(
    *data: PointData,
    spacing: float | None = None,
    anisotropy: Anisotropy | Literal["auto"] | None = "auto",
    radius: float = EARTH_RADIUS,
) -> Mesh:
    """A mesh that is fine where the data are, and ever coarser away from them.

    On the sphere it covers the whole sphere, so that it has no border. On a plane it is a hexagon around the data.
    Give a `Prior` on it ``subgrid=True``, so that predictions in its coarse parts keep their variance.

    Parameters
    ----------
    data
        One or more sets of point data. Only their places count.
    spacing
        The longest side of a triangle at the data, in the unit of `radius` or of x and y. By default each place has
        its own, a little less than the distance to its neighbours, within a limit of 250,000 vertices.
    anisotropy
        On a plane, the triangles are stretched like this ellipse, and `spacing` is the mean of their two sizes.
        "auto" stretches them for a section, that is for data that spread twenty times farther along one axis.
    radius
        Of the sphere; the Earth's in km by default.

    Returns
    -------
    Mesh
        Its `spacing` is the median of that at the data.

    Examples
    --------
    >>> data = PointData(lon=[5.0, 5.0001, 5.0002], lat=[52.0, 52.0001, 52.0], values=[1.0, 2.0, 1.5])
    >>> mesh = mesh_for(data, spacing=0.001)
    >>> mesh.is_global, mesh.spacing < 0.001, mesh.n_vertices < 5000
    (True, True, True)
    """
    if not data or not all(isinstance(each, PointData) and len(each) for each in data):
        raise InputError(f"mesh_for takes one or more PointData that are not empty, got {data!r}")
    observations = Observations(data, checks.positive("radius", radius) if data[0].places.spherical else None)
    if spacing is None and not observations.extent:
        raise InputError("the data lie at one place, which tells no spacing; give spacing=")
    if not isinstance(anisotropy, Anisotropy | None):
        checks.choice("anisotropy", anisotropy, ["auto"])
        anisotropy = observations.section
    layout = _Spacings(observations, anisotropy, spacing, _MARGIN)
    among = Demand(layout.points, max(layout.extent / _CELLS_ACROSS, spacing or 0.0), _HALO * layout.extent)
    return layout.mesh(np.minimum(layout.wanted, among.spacing), [among])


def meshes_for(observations: Observations, model: Model, noise: float, spacing: float | None, most: int) -> Meshes:
    """A mesh for the shortest Matern part of the model, and a coarser one for each other.

    Each follows the data, but is no finer than it takes to carry all of its field that the `noise` variance and the
    shorter parts would not drown.
    """
    parts = list(leaves(model))
    fields = sorted((part for part in parts if isinstance(part, Matern)), key=lambda part: part.range)
    layout = _Spacings(observations, fields[0].anisotropy, spacing, _ENDLESS, most)
    around = [Demand(layout.points, part.range / _FEWEST_CELLS, float(part.range)) for part in fields[1:]]
    if spacing is None:
        wanted = np.minimum(layout.wanted, fields[0].range / _FEWEST_CELLS)
        fine = layout.mesh(wanted, around, _finest_useful(fields[0], _UNSEEN_IN_NOISE * noise, []))
    else:
        fine = layout.mesh(layout.wanted, [each._replace(spacing=max(each.spacing, spacing)) for each in around])
    own = {}
    for index, (part, near) in enumerate(zip(fields[1:], around, strict=True), start=1):
        floor = max(_finest_useful(part, noise, fields[:index]), fine.spacing)
        most = max(round(_SHARE_OF_LONGER * fine.n_vertices), _FEWEST_OF_LONGER)
        own[id(part)] = _within(layout.frame, [Demand(layout.points, floor), near], most)[0]
    return Meshes(fine, [own.get(id(part)) for part in parts])


def mesh_along(
    barrier: Barrier, observations: Observations, model: Model, noise: float, spacing: float | None, most: int
) -> BarrierMesh:
    """One mesh for all Matern parts of the model, which follows the data and resolves the shore near them.

    A coarser mesh for a longer part would let that part cross the barrier. So the longest range sets the finest side.
    """
    fields = sorted((part for part in leaves(model) if isinstance(part, Matern)), key=lambda part: part.range)
    layout = _Spacings(observations, fields[0].anisotropy, spacing, _ENDLESS, most)
    floor = max(float(part.range) / _most_cells(part) for part in fields)
    wanted = layout.wanted
    if spacing is None:
        useful = _finest_useful(fields[0], _UNSEEN_IN_NOISE * noise, [])
        wanted = np.maximum(np.minimum(wanted, fields[0].range / _FEWEST_CELLS), useful)
    demands = [
        Demand(layout.points, max(part.range / _FEWEST_CELLS, spacing or 0.0), float(part.range)) for part in fields[1:]
    ]
    sides = _shore_sides(observations, floor)
    mesh = layout.mesh(wanted, demands, floor)
    for _ in range(_SHORE_ROUNDS):
        crossings = Shore.of(mesh, barrier, lambda points: sides(points) / _PROBES_A_SIDE).crossings
        if len(crossings):
            demands.append(Demand(layout.frame.own(crossings), sides(crossings)))
            mesh = layout.mesh(wanted, demands, floor)
    return closed_by(barrier, observations, mesh)


def closed_by(barrier: Barrier, observations: Observations, mesh: Mesh) -> BarrierMesh:
    """The mesh as it is, closed wherever the barrier covers or cuts it."""
    sides = _shore_sides(observations, 0.0)
    return BarrierMesh.of(mesh, Shore.of(mesh, barrier, lambda points: sides(points) / _PROBES_A_SIDE).inside)


def _shore_sides(observations: Observations, floor: float) -> Callable[[Array], Array]:
    """The side wanted at points of the shore. It leaves two triangles between the shore and the nearest station."""
    stations = cKDTree(observations.stations[0])

    def sides(points: Array) -> Array:
        nearest, third = stations.query(points, [1, min(_NEIGHBOURS, stations.n)])[0].T
        third = np.maximum(third, observations.extent / stations.n or floor or 1.0)  # stations may all but coincide
        return np.maximum(np.clip(nearest / 2, third / _SHORE_SIDES[1], third / _SHORE_SIDES[0]), floor)

    return sides


def _most_cells(part: Matern) -> float:
    return _MOST_CELLS[min(round(part.nu), 2) or 1]


def _finest_useful(part: Matern, noise: float, shorter: Sequence[Matern]) -> float:
    """Interpolation misses about a quarter of the variogram at the length of a side."""
    sides = part.range / np.geomspace(_FEWEST_CELLS, _most_cells(part), 100)

    def variogram(field: Matern) -> Array:
        return field.variance * (1 - field.shape(sides / field.length))

    drowned = variogram(part) / 4 < _UNSEEN * (noise + sum(map(variogram, shorter)))
    return float(sides[np.argmax(drowned) if drowned.any() else -1])


def _within(frame: Frame, demands: Sequence[Demand], most: float, floor: float = 0.0) -> tuple[Mesh, float]:
    """All spacings grow by one factor, which is returned too, until the mesh has at most so many vertices."""
    factor = 1.0
    while True:
        grown = [each._replace(spacing=np.maximum(factor * each.spacing, floor)) for each in demands]
        if mesh := refined(frame, grown, most):
            return mesh, factor
        factor *= _COARSER


class _Spacings:
    """The distinct places in the coordinates of a frame, and the spacing that each wants."""

    def __init__(
        self,
        observations: Observations,
        anisotropy: Anisotropy | None,
        spacing: float | None,
        margin: float,
        most: int = MOST_VERTICES,
    ) -> None:
        places = observations.stations[0]
        axes = np.eye(3)
        if observations.radius is None and anisotropy is not None:
            axes[:2, :2] = np.transpose(anisotropy.to_isotropic(x=[1.0, 0.0], y=[0.0, 1.0]))
        self.extent = float(np.linalg.norm(np.linalg.norm(np.diag(observations.sides) @ axes, axis=1)))
        self._spacing = spacing
        self._most = min(max(_VERTICES_A_PLACE * len(places), _FEWEST_VERTICES), most)
        if spacing is None:
            distances = cKDTree(places @ axes).query(places @ axes, min(_NEIGHBOURS + 1, len(places)))[0]
            self.wanted = _GAPS_A_SIDE * distances[:, -1]
        else:
            self.wanted = np.full(len(places), checks.positive("spacing", spacing))
        if observations.radius is None:
            self.frame = Frame.of_plane(places, axes, margin, float(np.median(self.wanted)))
        else:
            self.frame = Frame.of_sphere(observations.radius)
        self.points = self.frame.own(places)

    def mesh(self, wanted: Array, others: Sequence[Demand], floor: float = 0.0) -> Mesh:
        """A spacing that the user gave is met. All else may grow, to keep the mesh small enough."""
        demands = [Demand(self.points, wanted), *others]
        if self._spacing is None:
            mesh, factor = _within(self.frame, demands, self._most, floor)
            wanted = np.maximum(factor * wanted, floor)
        elif (found := refined(self.frame, demands, _LIMIT)) is not None:
            mesh = found
        else:
            raise TooLargeError(f"spacing {self._spacing:g} gives over {_LIMIT:,} vertices; use a larger one")
        mesh.spacing = float(np.median(self.frame.side_within(wanted)))
        return mesh
