"""Layers of features from a GIS, and the table of a layer of points."""

import glob
import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.types import Array
from .cells import Table, from_frame
from .files import PathLike, decoded, file_kind, is_netcdf, read_bytes, unpacked
from .formats import zip_members
from .systems import from_coordinates

_URL_MARKS = re.compile(r"[!;#?{}]")


class Features(NamedTuple):
    """Shapely `geometries`, or None for a bare table, with a row of `attributes` each, and the `crs` that is stated."""

    geometries: Array | None
    attributes: pd.DataFrame
    crs: str | None


def read_layer(path: PathLike, layer: str | None, encoding: str | None) -> Table:
    """The points of a GIS file: those of `layer`, or of the only layer of points."""
    geometries, attributes, crs = read_features(path, layer, encoding, "Point")
    if geometries is None:
        return from_frame(str(path), attributes)
    return from_geometries(str(path), geometries, attributes, crs)


def read_features(
    path: PathLike, layer: str | None, encoding: str | None, shape: Literal["Point", "Polygon"]
) -> Features:
    """The features of `layer`, or of the only layer with this `shape`."""
    pyogrio = import_extra("pyogrio", "gis")
    errors = pyogrio.errors
    with _for_gdal(path, encoding) as file:
        own = None if isinstance(file, bytes) else encoding
        layer = None if isinstance(file, bytes) and layer == Path(path).stem else layer  # as a GIS calls the only one
        try:
            chosen = _choose_layer(str(path), dict(pyogrio.list_layers(file).tolist()), layer, shape)
            about, _, shapes, fields = pyogrio.raw.read(
                file, layer=chosen, encoding=own, datetime_as_string=True, force_2d=shape == "Polygon"
            )
        except (errors.DataSourceError, errors.DataLayerError, errors.FeatureError) as error:
            raise InputError(f"{path} cannot be read as a layer of {shape.lower()}s: {error}") from None
        except UnicodeError:
            raise InputError(f"{path} has text in another encoding than it declares; give --encoding") from None
    attributes = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)))
    if shapes is None:
        return Features(None, attributes, None)
    if isinstance(file, bytes):
        _require_all_features(str(path), file, len(shapes))
    geometries = import_extra("shapely", "gis").from_wkb(shapes)
    return Features(geometries, attributes.reindex(range(len(shapes))), about["crs"])


def has_features(path: PathLike) -> bool:
    """Whether a file holds a layer of features, rather than a raster."""
    pyogrio = import_extra("pyogrio", "gis")
    if is_netcdf(Path(path)):
        return False
    with _for_gdal(path, None) as file:
        try:
            return isinstance(file, bytes) or len(pyogrio.list_layers(file)) > 0
        except pyogrio.errors.DataSourceError:
            return False


@contextmanager
def _for_gdal(path: PathLike, encoding: str | None) -> Iterator[str | bytes]:
    """What pyogrio opens for a file: its name, that of an unpacked copy, or GeoJSON itself, which must be UTF-8."""
    try:
        kind = file_kind(path)
    except InputError:
        kind = None  # GDAL knows more formats
    if kind == "geojson":
        yield decoded(read_bytes(path), encoding, str(path)).encode()
    elif shapefiles := [name for name in zip_members(Path(path)) if name.lower().endswith(".shp")]:
        with _plainly_named(Path(path)) as file:
            yield f"/vsizip/{{{file}}}/{min(shapefiles, key=len).rpartition('/')[0]}"  # as GDAL names it
    else:
        with (
            unpacked(path, ".gpkg") if kind == "features" else nullcontext(Path(path)) as own,
            _plainly_named(own) as file,
        ):
            yield str(file)


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """The file, or a copy with its namesakes if its path has marks that pyogrio takes for those of a URL."""
    path = path.absolute()
    if not _URL_MARKS.search(str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for part in {path, *filter(Path.is_file, path.parent.glob(f"{glob.escape(path.stem)}.*"))}:
            copy = Path(folder, _URL_MARKS.sub("_", part.name))
            try:
                copy.symlink_to(part)
            except OSError:  # Windows lets few users make links
                shutil.copyfile(part, copy)
        yield Path(folder, _URL_MARKS.sub("_", path.name))


def _require_all_features(source: str, geojson: bytes, found: int) -> None:
    """GDAL skips a malformed feature without a word."""
    try:
        count = len(json.loads(geojson)["features"])
    except (ValueError, KeyError, TypeError):  # a single feature, or one a line
        return
    if count != found:
        raise InputError(f'{source}: only {found} of its {count} features have "type": "Feature"')


def _choose_layer(source: str, layers: dict[str, str | None], layer: str | None, shape: str) -> int:
    """The index of the layer to read. `layers` has the type of each one's geometries."""
    listed = ", ".join(f"{name!r} ({kind or 'no geometry'})" for name, kind in layers.items()) or "none"
    if layer is not None and layer not in layers:
        raise InputError(f"{source} has no layer {layer!r}, only {listed}")
    candidates = [name for name, kind in layers.items() if shape in str(kind) or kind == "Unknown"] or list(layers)
    if layer is None and len(candidates) != 1:
        choice = "points with --layer" if shape == "Point" else f"polygons as {source}:LAYER"
        raise InputError(f"{source} has the layers {listed}; choose one of {choice}")
    return list(layers).index(layer or candidates[0])


def from_geodataframe(frame: pd.DataFrame) -> Table:
    """The points of a GeoDataFrame."""
    shapes = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    geometries = frame[getattr(frame, "active_geometry_name", None) or shapes[0]].array
    crs = None if geometries.crs is None else geometries.crs.to_wkt()
    return from_geometries("the table", np.asarray(geometries), pd.DataFrame(frame.drop(columns=shapes)), crs)


def from_geometries(source: str, geometries: Array, attributes: pd.DataFrame, crs: str | None) -> Table:
    """The table of shapely points, in which an empty one has no coordinates. Heights become the column z."""
    shapely = import_extra("shapely", "gis")
    geometries = np.asarray(geometries)
    if not len(geometries):
        raise InputError(f"{source} holds no features")
    is_other = shapely.get_num_coordinates(geometries) > 1
    if is_other.any():
        row = int(is_other.argmax())
        raise InputError(
            f"{source}: feature {row + 1} is a {geometries[row].geom_type} where a point is expected, as are "
            f"{is_other.sum()} of {len(geometries)}; give a layer of single points, such as their centroids"
        )
    found, rows = shapely.get_coordinates(geometries, include_z=True, return_index=True)
    places = np.full((len(geometries), 3), np.nan)
    places[rows] = found
    attributes = attributes.reindex(range(len(places))) if attributes.shape == (0, 0) else attributes
    if np.nan_to_num(places[:, 2]).any() and "z" not in attributes:
        attributes = attributes.assign(z=places[:, 2])
    return from_coordinates(source, places[:, 0], places[:, 1], attributes, crs)
