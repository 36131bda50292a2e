"""A layer of polygons as the input: each feature holds the average of the field over it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.areas import Areas
from ..gis.areal import area_data
from ..gis.polygons import Polygons
from ..gis.rasters import Raster
from ..gis.systems import UNKNOWN_PLANE
from ..io.features import from_geometries, read_features
from ..io.files import file_kind
from ..io.points import Columns
from ..observations.areas import AreaData
from ..observations.points import PointData
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.types import Array
from .arguments import Options
from .inputs import Measurements, load_points, measurements_in


def load_data(options: Options, summary: list[str]) -> Measurements:
    """Read the input, be it points or polygons, and say so in the summary."""
    try:
        return load_points(options, summary)
    except InputError:  # asking first would read every layer of points twice
        if not _holds_polygons(options):
            raise
    return _load_areas(options, summary)


def _holds_polygons(options: Options) -> bool:
    """Whether the layer that would be read as points has polygons."""
    if file_kind(options.data) not in ("geojson", "features"):
        return False
    geometries = read_features(options.data, options.layer, options.encoding, "Point").geometries
    return geometries is not None and bool(np.any(import_extra("shapely", "gis").get_dimensions(geometries) == 2))


def _load_areas(options: Options, summary: list[str]) -> Measurements:
    """The attributes are read as those of a point inside each polygon, so that every option of reading applies."""
    if options.secondary or options.stations:
        raise InputError(f"--with and --stations are for points, and {options.data} holds polygons")
    source = f"{options.data}:{options.layer}" if options.layer else options.data
    layer = Polygons.read(source, UNKNOWN_PLANE)
    inner = import_extra("shapely", "gis").point_on_surface(layer.geometries)
    columns = Columns.open(
        from_geometries(source, inner, layer.attributes, layer.system.crs),
        time=options.time,
        missing=options.missing,
        keep_sentinels=options.keep_sentinels,
        crs=options.crs,
        select=dict(options.select),
    )
    measured = measurements_in(columns, options, summary, noun="polygons")
    points = measured.data
    assert isinstance(points, PointData)
    if points.is_censored:
        raise InputError(f"{source}: an average over a polygon must be a number, and some are limits such as <0.5")
    features = columns.table.cells.index.to_numpy()[columns.rows][points.kept]
    areas = area_data(source, np.zeros(len(inner)), crs=points.crs).areas[features]
    attributes = set(map(str.casefold, layer.attributes))
    averaged = {
        name: _averages(Raster(raster, measured.system).values_at(areas.places, measured.system, name), areas)
        for name, raster, is_categorical in measured.covariates
        if raster and not is_categorical and name.casefold() not in attributes
    }
    shared = ("values", "sigma", "time", "depth", "variable", "likelihood", "units", "crs")
    arguments: dict[str, Any] = {name: getattr(points, name) for name in shared} | areas.places.keywords
    data = AreaData(
        **arguments, area_index=areas.owners, weights=areas.shares, covariates={**points.covariates, **averaged}
    )
    return replace(measured, data=data, cell_of=lambda index: measured.cell_of(points.kept[index]))


def _averages(values: Array, areas: Areas) -> Array:
    """Over the part of each area in which a raster has values."""
    with np.errstate(invalid="ignore"):
        return np.asarray(areas.weights @ np.nan_to_num(values) / (areas.weights @ np.isfinite(values)))
