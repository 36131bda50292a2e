"""The mesh and the output grid that suit a user's data."""

import numpy as np

from ..geometry.coordinates import Places, wrap_longitude
from ..geometry.graded import regional_mesh
from ..geometry.icosphere import icosphere, level_for_spacing
from ..geometry.lonlat_grid import MAX_CELLS, Grid
from ..geometry.mesh import Mesh, planar_grid
from ..geometry.regions import Box
from ..io.meshes import read_mesh
from ..support.errors import InputError, TooLargeError
from ..support.types import Array
from .options import Options

_VERTICES_A_DATUM, _FEWEST, _MOST = 4, 4000, 170_000  # the last keeps a fit to about a minute
_SPACINGS_A_RANGE = 7


def box_around(places: Places) -> Box:
    """The data's extent and a margin; the globe if they cover a quarter of it."""
    lon = np.unique(wrap_longitude(places.first))
    gaps = np.diff(lon, append=lon[0] + 360)
    west, width, height = lon[(gaps.argmax() + 1) % len(lon)], 360 - gaps.max(), np.ptp(places.second)
    margin = 0.08 * max(width * np.cos(np.radians(np.abs(places.second).min())), height) or 5.0
    south, north = max(places.second.min() - margin, -90), min(places.second.max() + margin, 90)
    side = margin / np.cos(np.radians(np.abs(places.second).min()))
    box = Box(south=south, north=north)
    if width + 2 * side < 300:
        box = Box(west=west - side, east=west + width + side, south=south, north=north)
    return box if box.solid_angle < np.pi else Box()


def choose_mesh(options: Options, places: Places | None, wanted: Places | None, length: float | None) -> Mesh:
    """A few vertices for each datum and several for each range `length`, fine where the data are."""
    if getattr(options, "mesh", None):
        if options.level is not None:
            raise InputError("give --mesh or --level, not both")
        return read_mesh(options.mesh, drop_unused=True)
    count = np.clip(_VERTICES_A_DATUM * len(places or ()), _FEWEST, _MOST)

    def spacing(area: float) -> float:
        resolving = max((length or np.inf) / _SPACINGS_A_RANGE, np.sqrt(area / _MOST))
        return float(min(np.sqrt(area / count), resolving))

    if places is not None and not places.spherical:
        if options.level is not None:
            raise InputError("--level is for the sphere, and these data have x and y")
        points = np.vstack([each.points(None) for each in (places, wanted) if each is not None])[:, :2]
        margin = 0.02 * np.ptp(points, axis=0).max() or length or 1.0
        low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
        return planar_grid(*_axes(low, high, spacing(np.prod(high - low))))
    if options.level is not None:
        return icosphere(options.level, options.radius)
    if places is not None and wanted is not None and wanted.spherical:
        places = Places.of(np.append(places.first, wanted.first), np.append(places.second, wanted.second))
    box = Box() if places is None else box_around(places)
    step = 1.3 * spacing(box.solid_angle * options.radius**2)
    if box == Box():
        return icosphere(min(max(level_for_spacing(step, options.radius), 5), 7), options.radius)
    return regional_mesh(box, spacing=max(step, options.radius / 2e5), radius=options.radius)


def output_grid(step: float | None, places: Places | None) -> Grid:
    """One degree for the globe, or about 200 cells across a region."""
    box = Box() if places is None else box_around(places)
    return Grid.regular(step or (1.0 if box == Box() else max(box.width, box.north - box.south) / 200), box)


def cropped(mesh: Mesh, box: Box) -> tuple[Mesh, Array]:
    """The triangles inside a box, and the indices of their vertices."""
    inside = (box.angle_to(mesh.points) < 1e-9)[mesh.triangles].all(axis=1)
    used, triangles = np.unique(mesh.triangles[inside], return_inverse=True)
    return Mesh(mesh.points[used], triangles.reshape(-1, 3)), used


def output_section(step: float, mesh: Mesh) -> Mesh:
    """A planar grid over the mesh."""
    low, high = mesh.points.min(axis=0)[:2], mesh.points.max(axis=0)[:2]
    if (cells := np.prod((high - low) / step)) > MAX_CELLS:
        raise TooLargeError(f"a grid of {cells:,.0f} cells is over the limit of {MAX_CELLS:,}; use a larger --grid")
    return planar_grid(*_axes(low, high, step))


def _axes(low: Array, high: Array, step: float) -> list[Array]:
    return [np.linspace(a, b, max(round((b - a) / step), 1) + 1) for a, b in zip(low, high, strict=True)]
