"""Polygons: which places they hold, and places that stand for their area."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..geometry.coordinates import Places, wrap_longitude
from ..io.files import PathLike, file_and_part
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.memory import batches
from ..support.types import Array
from .systems import UNKNOWN_PLANE, System

PolygonSource: TypeAlias = PathLike | pd.DataFrame  # a file, or a GeoDataFrame

_BYTES_A_POINT = 300  # of shapely's points in a tree
_AREA = 2  # the dimension of a polygon
_NUDGE = 1e-3  # of a piece's side: the step over which its area is carried to another system


@dataclass(frozen=True, eq=False)
class Polygons:
    """Shapely `geometries` in a `system`, with a row of `attributes` each. `source` is what messages call them."""

    source: str
    geometries: Array
    attributes: pd.DataFrame
    system: System

    @classmethod
    def read(cls, source: PolygonSource, assumed: System) -> "Polygons":
        """From a file or a GeoDataFrame. Those that name no reference system are taken to be in `assumed`."""
        shapely = import_extra("shapely", "gis")
        if not isinstance(source, pd.DataFrame):
            label = str(source)
            geometries, attributes, crs = _read_layer(*file_and_part(source))
        elif getattr(source, "active_geometry_name", None):
            label = "the polygons"
            geometries = np.asarray(source.geometry.to_numpy())
            attributes = pd.DataFrame(source.drop(columns=source.active_geometry_name))
            crs = source.crs and source.crs.to_wkt()
        else:
            raise InputError("polygons must be a file or a GeoDataFrame, and this table has no geometry")
        if not len(geometries):
            raise InputError(f"{label} holds no features")
        geometries = shapely.make_valid(geometries)
        is_other = (shapely.get_dimensions(geometries) != _AREA) | shapely.is_empty(geometries)
        if is_other.any():
            row = int(is_other.argmax())
            kind = f"a {geometries[row].geom_type}" if geometries[row] else "empty"
            raise InputError(f"{label}: feature {row + 1} is {kind} where a polygon is expected")
        system = System.named(crs) if crs else assumed
        if system.is_geographic and np.abs(shapely.total_bounds(geometries)[1::2]).max() > 360:
            system = UNKNOWN_PLANE  # GeoJSON is in degrees by its standard, but is often written in metres
        return cls(label, geometries, attributes, system)

    def hold(self, places: Places, system: System) -> Array:
        """Whether each place lies in or on any of the polygons."""
        shapely = import_extra("shapely", "gis")
        east, north = system.convert(places.first, places.second, self.system, self.source)
        if self.system.is_geographic:
            east = wrap_longitude(east, shapely.total_bounds(self.geometries)[0])
        inside = np.zeros(len(places), bool)
        known = np.flatnonzero(~np.isnan(east))
        for part in batches(len(known), _BYTES_A_POINT):
            tree = shapely.STRtree(shapely.points(east[known[part]], north[known[part]]))
            inside[known[part][tree.query(self.geometries, "intersects")[1]]] = True
        return inside

    def quadrature(self, count: int, system: System, radius: float | None) -> tuple[Array, Places, Array]:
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


def _read_layer(file: Path, layer: str | None) -> tuple[Array, pd.DataFrame, str | None]:
    pyogrio = import_extra("pyogrio", "gis")
    try:
        layers = dict(pyogrio.list_layers(file).tolist())
        layer = _choose_layer(file, layers, layer)
        about, _, geometries, fields = pyogrio.raw.read(file, layer=layer, datetime_as_string=True, force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, pyogrio.errors.FeatureError) as error:
        raise InputError(f"{file} cannot be read as a layer of polygons: {error}") from None
    if geometries is None:
        raise InputError(f"{file} has no geometry; give polygons as GeoJSON, a GeoPackage or a shapefile")
    attributes = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)), pd.RangeIndex(len(geometries)))
    return import_extra("shapely", "gis").from_wkb(geometries), attributes, about["crs"]


def _choose_layer(file: Path, layers: dict[str, str | None], layer: str | None) -> str:
    fitting = [name for name, kind in layers.items() if "Polygon" in str(kind) or kind == "Unknown"] or list(layers)
    if layer in layers or (layer is None and len(fitting) == 1):
        return layer or fitting[0]
    problem = f"no layer {layer!r}, only" if layer else "the layers"
    raise InputError(f"{file} has {problem} {', '.join(layers)}; choose one of polygons as {file}:LAYER")
