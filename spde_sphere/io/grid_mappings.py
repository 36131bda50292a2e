"""Where the variables of a netCDF file lie: their horizontal axes and their reference system, as CF defines them."""

import json
import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..climate.coordinates import axis_of, reference_of
from ..support.cf import geographic_axis
from ..support.errors import InputError
from ..support.extras import import_extra
from .crs import WGS84, definition, in_unit, is_on_earth, is_plain, metres_in
from .names import loose_role_of

if TYPE_CHECKING:
    from pyproj import CRS

# Where programs put a whole definition, in a grid mapping or among the global attributes.
_DEFINITIONS = ("crs_wkt", "spatial_ref", "esri_pe_string")
_OTHER_DEFINITIONS = ("epsg_code", "epsg", "proj4", "proj4_string", "proj4_params", "proj4text", "proj_params", "crs")
_PLANAR_NAMES = {
    "x": r"projection_x_(angular_)?coordinate|grid_longitude|rlon|(grid_?)?x(c|0|dim|grid)?",
    "y": r"projection_y_(angular_)?coordinate|grid_latitude|rlat|(grid_?)?y(c|0|dim|grid)?",
}


class HorizontalAxes(NamedTuple):
    """The variables that hold the `east` and `north` coordinates, and whether those are true degrees."""

    east: Hashable
    north: Hashable
    is_geographic: bool


def role_of_axis(name: Hashable, variable: xr.Variable) -> Literal["lon", "lat", "x", "y"] | None:
    """What a coordinate is: by its standard name and unit, else by its name. Rotated angles count as x and y."""
    attributes = variable.attrs
    is_length = metres_in(attributes.get("units")) is not None
    if (stated := geographic_axis(attributes)) and str(name).lower() not in ("rlon", "rlat"):
        return stated
    for label in (str(attributes.get("standard_name")), str(name).lower()):
        for role in ("x", "y"):
            if re.fullmatch(_PLANAR_NAMES[role], label):
                return role
    named = axis_of(name, variable) or loose_role_of(str(name)) or str(attributes.get("axis")).lower()
    if named in ("lon", "lat") and not is_length:
        return "lon" if named == "lon" else "lat"
    return "x" if named in ("x", "lon") else "y" if named in ("y", "lat") else None


def horizontal_axes(dataset: xr.Dataset, dims: tuple[Hashable, ...]) -> HorizontalAxes | None:
    """The one-dimensional coordinates of a grid among these dimensions, in whichever order they are stored."""
    found: dict[str | None, Hashable] = {}
    for name, variable in sorted(dataset.variables.items(), key=lambda item: item[0] not in dataset.dims):
        if variable.ndim == 1 and variable.dims[0] in dims and variable.dtype.kind in "iuf":
            found.setdefault(role_of_axis(name, variable), name)
    for east, north in (("lon", "lat"), ("x", "y")):
        if east in found and north in found and dataset[found[east]].dims != dataset[found[north]].dims:
            return HorizontalAxes(found[east], found[north], east == "lon")
    return None


def planar_axes(dataset: xr.Dataset) -> HorizontalAxes | None:
    """The axes of a grid on a plane; None if the dataset has true or rotated longitudes and latitudes."""
    axes = horizontal_axes(dataset, tuple(dataset.dims))
    roles = {role_of_axis(name, variable) for name, variable in dataset.variables.items()}
    is_rotated = any("grid_north_pole_latitude" in variable.attrs for variable in dataset.variables.values())
    is_rotated |= axes is not None and (
        axes.east == "rlon" or dataset[axes.east].attrs.get("standard_name") == "grid_longitude"
    )
    return None if is_rotated or roles >= {"lon", "lat"} else axes


def system_of(dataset: xr.Dataset, variable: Hashable | None = None, axes: HorizontalAxes | None = None) -> str | None:
    """The reference system of a `variable`'s `axes`, in their unit; None if the dataset states none.

    By default the axes are those of the grid. True degrees on Earth are on WGS 84 unless they name a datum.
    """
    axes = axes or horizontal_axes(dataset, tuple(dataset.dims if variable is None else dataset[variable].dims))
    is_geographic = axes is not None and axes.is_geographic
    mapping = _grid_mapping(dataset, variable, axes)
    attributes = {str(key).lower(): _plain(value) for key, value in mapping.items()}
    is_rotated = "grid_north_pole_latitude" in attributes
    if is_geographic and not (attributes and find_spec("pyproj")):
        return WGS84
    if not find_spec("pyproj") and "crs_wkt" in attributes:
        return str(attributes["crs_wkt"])
    unit = None if axes is None else dataset[axes.east].attrs.get("units")
    is_scanned = str(unit).startswith("rad") and "perspective_point_height" in attributes
    metres = attributes["perspective_point_height"] if is_scanned else metres_in(unit)
    if is_geographic:
        return _of_degrees(attributes, is_rotated and axes is not None and _are_rotated(dataset, axes))
    system = _from_attributes(attributes, metres)
    return None if system is None or system.is_engineering else in_unit(system, metres).to_string()


def _are_rotated(dataset: xr.Dataset, axes: HorizontalAxes) -> bool:
    """Some models call their rotated axes lon and lat. True ones cannot be the axes of a grid about another pole."""
    east, north = dataset[axes.east], dataset[axes.north]
    return east.ndim == 1 and east.dims != north.dims and east.attrs.get("standard_name") != "longitude"


def _of_degrees(attributes: dict[str, Any], is_rotated: bool) -> str:
    """Beside longitudes and latitudes, a grid mapping tells only the planet, the datum and the prime meridian."""
    try:
        system = _from_attributes(attributes, None)
    except InputError:
        system = None
    if system is None or system.geodetic_crs is None:
        return WGS84
    if is_rotated:
        return system.to_string()
    has_datum = not {*_DEFINITIONS, *_OTHER_DEFINITIONS, "horizontal_datum_name", "towgs84"}.isdisjoint(attributes)
    is_wgs84 = system.equals(WGS84, ignore_axis_order=True) or (is_plain(system) and not has_datum)
    if is_on_earth(system) and (is_wgs84 or not system.is_geographic or system.is_derived):
        return WGS84
    return (system if system.is_geographic else system.geodetic_crs).to_string()


def _grid_mapping(dataset: xr.Dataset, variable: Hashable | None, axes: HorizontalAxes | None) -> Mapping[Any, Any]:
    """The attributes of the mapping that the variable names, else of the only mapping, else of the whole file."""
    owners = dataset.data_vars if variable is None else [variable]
    named = {_mapping_name(reference_of(dataset[owner], "grid_mapping"), axes) for owner in owners}
    names = named & set(dataset.variables) or {
        name
        for name, own in dataset.variables.items()
        if not {"grid_mapping_name", *_DEFINITIONS}.isdisjoint(own.attrs)
    }
    mappings = {repr(dataset[name].attrs): dataset[name].attrs for name in names}
    if len(mappings) > 1 and not (axes and axes.is_geographic):
        raise InputError(f"it has the grid mappings {', '.join(sorted(map(str, names)))}; say which variable is meant")
    if len(mappings) == 1:
        return next(iter(mappings.values()))
    known = (*_DEFINITIONS, *_OTHER_DEFINITIONS)
    return {key: value for key, value in dataset.attrs.items() if str(key).lower() in known and str(value) != "None"}


def _mapping_name(reference: str, axes: HorizontalAxes | None) -> Hashable:
    """CF also allows a list of mappings with the coordinates of each: "osgb: x y wgs84: lat lon"."""
    listed = re.findall(r"(\S+):((?:\s*[^\s:]+(?![^\s]*:))*)", reference)
    fitting = (name for name, coordinates in listed if axes is None or str(axes.east) in coordinates.split())
    return next(fitting, reference.strip())


def _from_attributes(attributes: dict[str, Any], metres: float | None) -> "CRS | None":
    """A whole definition comes before CF's parameters, and those before other programs' customs."""
    problem = None
    for key in (*_DEFINITIONS, "grid_mapping_name", *_OTHER_DEFINITIONS):
        if attributes.get(key, "") != "":
            try:
                return _from_cf(attributes, metres) if key == "grid_mapping_name" else definition(str(attributes[key]))
            except InputError as error:
                problem = problem or InputError(f"its reference system cannot be read from {key}: {error}")
    if problem is not None:
        raise problem
    return None


def _from_cf(attributes: dict[str, Any], metres: float | None) -> "CRS":
    """The system that CF's parameters describe, for axes in a unit of so many metres."""
    parameters = {key: value for key, value in attributes.items() if key not in _DEFINITIONS}
    for key in {"false_easting", "false_northing"} & parameters.keys():  # CF gives them in the unit of the axes
        parameters[key] = float(parameters[key]) * (metres or 1.0)
    if parameters["grid_mapping_name"] == "polar_stereographic":
        pole = parameters.get("longitude_of_projection_origin", 0.0)
        parameters.setdefault("straight_vertical_longitude_from_pole", pole)
    parallel = parameters.get("standard_parallel")
    if parameters["grid_mapping_name"] == "lambert_conformal_conic" and isinstance(parallel, int | float):
        parameters["standard_parallel"] = [parallel, parallel]  # with one, pyproj ignores the origin's latitude
        parameters.setdefault("latitude_of_projection_origin", parallel)
    if "semi_major_axis" in parameters and not (
        parameters.get("inverse_flattening") or "semi_minor_axis" in parameters
    ):
        parameters["earth_radius"] = parameters.pop("semi_major_axis")
        parameters.pop("inverse_flattening", None)
    return _built(json.dumps(parameters, default=str))


@lru_cache(maxsize=16)  # pyproj searches its database for every name, which can take a second
def _built(text: str) -> "CRS":
    pyproj, parameters = import_extra("pyproj", "gis"), json.loads(text)
    try:
        return definition(pyproj.CRS.from_cf(parameters).to_wkt())
    except KeyError as error:
        raise InputError(f"{parameters['grid_mapping_name']} needs the attribute {error}") from None
    except (pyproj.exceptions.CRSError, TypeError, ValueError) as error:
        raise InputError(str(error)) from None


def _plain(value: object) -> Any:
    """NumPy's numbers as Python's. A float32 becomes the decimal that was meant, such as 0.9996."""
    if not isinstance(value, np.ndarray | np.generic) or value.dtype.kind not in "iuf":
        return value
    numbers = [(float if value.dtype.kind == "f" else int)(str(number)) for number in np.ravel(value)]
    return numbers[0] if len(numbers) == 1 else numbers
