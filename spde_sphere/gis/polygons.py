"""Polygons: which places they hold, and places that stand for their area."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..geometry.coordinates import Places
from ..io.features import read_features
from ..io.files import PathLike, file_and_part
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.memory import batches
from ..support.types import Array
from .rings import on_the_sphere
from .systems import ReferenceSystem

PolygonSource: TypeAlias = PathLike | pd.DataFrame  # a file, or a GeoDataFrame

_BYTES_A_POINT = 300  # of shapely's points in a tree
_AREA = 2  # the dimension of a polygon
_NUDGE = 1e-3  # of a piece's side: the step over which its area is carried to another system


@dataclass(frozen=True, eq=False)
class Polygons:
    """Shapely `geometries` in a `system`, with a row of `attributes` each. `source` is what messages call them.

    In degrees, longitudes run on past 180 where a polygon crosses the date line.
    """

    source: str
    geometries: Array
    attributes: pd.DataFrame
    system: ReferenceSystem
    names_system: bool = True

    @classmethod
    def read(cls, source: PolygonSource, assumed: ReferenceSystem) -> "Polygons":
        """From a file or a GeoDataFrame. Those that name no reference system are taken to be in `assumed`."""
        shapely = import_extra("shapely", "gis")
        if not isinstance(source, pd.DataFrame):
            label = str(source)
            geometries, attributes, crs = read_features(*file_and_part(source), None, "Polygon")
            if geometries is None:
                raise InputError(f"{label} has no geometry; give polygons as GeoJSON, a GeoPackage or a shapefile")
        elif getattr(source, "active_geometry_name", None):
            label = "the polygons"
            geometries = np.asarray(source.geometry.to_numpy())
            attributes = pd.DataFrame(source.drop(columns=source.active_geometry_name))
            crs = source.crs and source.crs.to_wkt()
        else:
            raise InputError("polygons must be a file or a GeoDataFrame, and this table has no geometry")
        if not len(geometries):
            raise InputError(f"{label} holds no features")
        system = ReferenceSystem.of_file(crs, shapely.bounds(geometries)[:, 1::2], assumed, has_default=True)
        geometries = shapely.make_valid(on_the_sphere(geometries, label) if system.turn == 360 else geometries)
        is_other = (shapely.get_dimensions(geometries) != _AREA) | shapely.is_empty(geometries)
        if is_other.any():
            row = int(is_other.argmax())
            kind = f"a {geometries[row].geom_type}" if geometries[row] else "empty"
            raise InputError(f"{label}: feature {row + 1} is {kind} where a polygon is expected")
        return cls(label, geometries, attributes, system, crs is not None)

    def hold(self, places: Places, system: ReferenceSystem) -> Array:
        """Whether each place lies in or on any of the polygons."""
        shapely = import_extra("shapely", "gis")
        east, north = system.convert(places.first, places.second, self.system, self.source)
        west, south, far_east, far_north = shapely.total_bounds(self.geometries)
        if turn := self.system.turn:  # a meridian may occur more than once among the polygons, as -180 and 180 do
            east = (east - west) % turn + west
        inside = np.zeros(len(places), bool)
        for shift in turn * np.arange((far_east - west) // turn + 1) if turn else [0.0]:
            near = np.flatnonzero(east + shift <= far_east)
            for part in batches(len(near), _BYTES_A_POINT) if len(near) else []:
                tree = shapely.STRtree(shapely.points(east[near[part]] + shift, north[near[part]]))
                inside[near[part][tree.query(self.geometries, "intersects")[1]]] = True
        if not (self.names_system or inside.any()):
            self.system.refuse_degrees(np.array([west, far_east]), np.array([south, far_north]), self.source)
        return inside

    def quadrature(self, count: int, system: ReferenceSystem, radius: float | None) -> tuple[Array, Places, Array]:
        """About `count` places in each polygon: the polygon of each, the places in `system`, and their areas."""
        shapely = import_extra("shapely", "gis")
        owners, pieces = _pieces(self.geometries, count)
        centres = shapely.centroid(pieces)
        is_hollow = ~shapely.intersects(pieces, centres)
        centres[is_hollow] = shapely.point_on_surface(pieces[is_hollow])
        east, north = shapely.get_coordinates(centres).T
        nudge = _NUDGE * np.sqrt(shapely.area(pieces))
        corners = [
            system.places(*self.system.convert(east + across, north + along, system, self.source))
            for across, along in ((0, 0), (nudge, 0), (0, nudge))
        ]
        origin, eastward, northward = (corner.points(radius) for corner in corners)
        return owners, corners[0], np.linalg.norm(np.cross(eastward - origin, northward - origin), axis=1) / _NUDGE**2


def _pieces(polygons: Array, count: int) -> tuple[Array, Array]:
    """Halve each polygon until no piece has more than a `count`th of its area. Returns their owners and the pieces."""
    shapely = import_extra("shapely", "gis")
    largest = shapely.area(polygons) / count
    pieces, owners = shapely.get_parts(polygons, return_index=True)
    while (is_large := shapely.area(pieces) > largest[owners]).any():
        lower, upper = (shapely.bounds(pieces[is_large]) for _ in range(2))
        rows = np.arange(len(lower))
        axis = np.argmax(lower[:, 2:] - lower[:, :2], axis=1)
        lower[rows, axis + 2] = upper[rows, axis] = (lower[rows, axis] + lower[rows, axis + 2]) / 2
        halves = [shapely.intersection(pieces[is_large], shapely.box(*bounds.T)) for bounds in (lower, upper)]
        parts, index = shapely.get_parts(np.concatenate(halves), return_index=True)
        owners = np.concatenate([owners[~is_large], np.tile(owners[is_large], 2)[index]])
        pieces = np.concatenate([pieces[~is_large], parts])
    has_area = shapely.area(pieces) > 0
    return owners[has_area], pieces[has_area]
