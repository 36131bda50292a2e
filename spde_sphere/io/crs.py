"""Coordinate reference systems as pyproj knows them. Coordinates always come east first."""

import math
import re
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.types import Array

if TYPE_CHECKING:
    from pyproj import CRS

WGS84 = "EPSG:4326"

_EARTH_RADIUS = 6.371e6  # metres
_SAME_BODY = 0.02  # the radii in use for one planet differ by less than this share, and Venus is 5% smaller than Earth
_SAME_UNIT = 1e-5  # relative: files write "ft" for the US survey foot too
_METRES_IN = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|f(oo|ee)t|international[ _]f(oo|ee)t": 0.3048,
    r"us[ _-]?(survey[ _])?(ft|f(oo|ee)t)|(ft|foot)[ _]?us": 1200 / 3937,
}


@lru_cache(maxsize=64)
def definition(crs: str) -> "CRS":
    """The system of anything that pyproj accepts."""
    pyproj = import_extra("pyproj", "gis")
    try:
        system: CRS = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs must name a reference system, such as 'EPSG:28992', got {crs!r}") from None
    if system.is_geocentric or len(system.axis_info) < 2:
        raise InputError(f"crs must be geographic or projected, got {system.name}, a {system.type_name}")
    return system


def stated(crs: str | None, north: Array) -> str | None:
    """The system that a file's `crs` amounts to, given its northward coordinates; None if it says nothing.

    A GeoPackage must name a system, so it has an "undefined Cartesian" and an "undefined geographic" one, and
    programs write either where they know none. GeoJSON is in degrees by its standard, but is often written in metres.
    """
    if crs is None or (system := definition(crs)).is_engineering:
        return None
    reach = np.abs(north[np.isfinite(north)]).max(initial=0)
    if system.name.lower() == "undefined geographic srs":
        return WGS84 if reach <= 90 else None
    return None if system.is_geographic and reach > 360 else crs


def sidecar_crs(path: Path) -> str | None:
    """The system in the .aux.xml or .prj file that a GIS keeps beside a file. A shapefile's .prj is that file's own."""
    notes = path.with_name(f"{path.name}.aux.xml")
    projections = [] if path.with_suffix(".shp").exists() else [path.with_suffix(end) for end in (".prj", ".PRJ")]
    for file in filter(Path.is_file, (notes, *projections)):
        try:
            text = ElementTree.parse(file).findtext(".//SRS") if file == notes else file.read_text("utf-8-sig")
            if text and text.strip():
                return stated(definition(text.strip()).to_string(), np.zeros(0))
        except (ElementTree.ParseError, InputError, UnicodeError):
            raise InputError(f"the reference system of {path} cannot be read from {file}; mend or remove it") from None
    return None


def full_turn(system: "CRS") -> float | None:
    """The length of the equator in the unit of a system of angles, such as 360; None for a system of lengths."""
    axis = system.axis_info[0]
    is_angular = system.is_geographic or axis.unit_name.lower().startswith("degree")
    return round(2 * math.pi / axis.unit_conversion_factor, 9) if is_angular else None


def is_plain(system: "CRS") -> bool:
    """Whether a system counts degrees north and east about the true pole, on Earth from Greenwich."""
    core = system.source_crs if system.is_bound and system.source_crs else system
    is_shifted = system.prime_meridian is not None and bool(system.prime_meridian.longitude)
    is_westward = any(axis.direction == "west" for axis in system.axis_info)
    return full_turn(system) == 360 and not (core.is_derived or is_shifted or is_westward)


def is_on_earth(system: "CRS") -> bool:
    """Whether a system's ellipsoid is about the size of the Earth."""
    return abs(_radius(system) / _EARTH_RADIUS - 1) < _SAME_BODY


def _radius(system: "CRS") -> float:
    return _EARTH_RADIUS if system.ellipsoid is None else system.ellipsoid.semi_major_metre


def degrees_for(system: "CRS") -> "CRS":
    """What longitudes and latitudes that name no system mean beside this one: WGS 84, or degrees on its own planet."""
    if is_on_earth(system) or system.geodetic_crs is None:
        return definition(WGS84)
    if is_plain(system.geodetic_crs):
        return system.geodetic_crs
    degrees: CRS = import_extra("pyproj", "gis").crs.GeographicCRS("degrees east", system.geodetic_crs.datum)
    return degrees


def converted(east: Array, north: Array, own: "CRS", wanted: "CRS", purpose: str) -> tuple[Array, Array]:
    """The same places in another system; NaN where they have none. `purpose` begins the message of an error."""
    if own.equals(wanted, ignore_axis_order=True):
        return east, north
    if abs(_radius(own) / _radius(wanted) - 1) > _SAME_BODY:
        raise InputError(f"{purpose}: {own.name} and {wanted.name} are systems of different planets")
    try:
        places = np.array(_transformer(own, wanted).transform(east, north))
    except import_extra("pyproj", "gis").exceptions.ProjError as error:
        raise InputError(f"{purpose}: places in {own.name} cannot be converted to {wanted.name}: {error}") from None
    places[:, ~np.isfinite(places).all(axis=0)] = np.nan
    return places[0], places[1]


@lru_cache(maxsize=16)
def _transformer(own: "CRS", wanted: "CRS") -> Any:
    return import_extra("pyproj", "gis").Transformer.from_crs(_east_first(own), _east_first(wanted), always_xy=True)


def _east_first(system: "CRS") -> "CRS":
    """PROJ leaves the latitude first where longitudes count westward or latitudes are planetocentric."""
    description = system.to_json_dict()
    if is_on_earth(system) or full_turn(system) is None or "coordinate_system" not in description:
        return system
    description["coordinate_system"]["axis"].sort(key=lambda axis: axis["direction"] not in ("east", "west"))
    description.pop("id", None)
    return system.from_json_dict(description)


def metres_in(unit: object) -> float | None:
    """The length of a unit as files spell it; None if it is no length.

    >>> metres_in("km"), metres_in("100 km"), metres_in("0.3048 m"), metres_in("1")
    (1000.0, 100000.0, 0.3048, None)
    """
    match = re.fullmatch(r"(\d[\d.]*(?:e[+-]?\d+)?)?[ *]*(.*)", str(unit).strip().lower())
    found = (metres for spelling, metres in _METRES_IN.items() if match and re.fullmatch(spelling, match[2]))
    return next((float(match[1] or 1) * metres for metres in found if match), None)


def in_unit(system: "CRS", metres: float | None) -> "CRS":
    """The same projection, with axes that count in a unit of so many metres."""
    if metres is None or not system.is_projected:
        return system
    if math.isclose(system.axis_info[0].unit_conversion_factor, metres, rel_tol=_SAME_UNIT):
        return system
    description = (system.sub_crs_list[0] if system.is_compound else system).to_json_dict()
    projected = description.get("source_crs", description)  # a bound system holds it, with a shift of the datum
    name = {1.0: "metre", 1000.0: "kilometre", 0.3048: "foot"}.get(metres, f"{metres:.12g} metres")
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    projected["name"] += f" ({name})"
    projected.pop("id", None)
    projected["coordinate_system"].pop("id", None)
    return definition(system.from_json_dict(description).to_wkt())
