"""The variables of a dataset as a table, with a row for each place."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from importlib.util import find_spec

import pandas as pd
import xarray as xr

from ..support.cf import geographic_axis, masked_dataset
from ..support.errors import DataWarning, InputError, warn
from .cells import Table, from_frame
from .crs import WGS84
from .grid_mappings import HorizontalAxes, horizontal_axes, role_of_axis, system_of
from .names import COORDINATES, is_level, is_time, loose_role_of, role_of
from .selection import selected_steps
from .systems import described_by

_VECTOR = 3  # the components of a vector along a track, which get a column each
_FULL_NAMES = {"lon": "longitude", "lat": "latitude"}
_PROJECTED = {"projection_x_coordinate": "x", "projection_y_coordinate": "y"}


def from_dataset(
    source: str,
    dataset: xr.Dataset,
    wanted: Collection[str],
    time: str | int | bool | None,
    depth: str | int | bool | None,
    select: Mapping[str, object],
) -> Table:
    """A row for each place, `time` and `depth`. What varies along more than those is left out, lest it mix."""
    dataset = masked_dataset(selected_steps(source, dataset, select).squeeze())
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    boundaries = {str(variable.attrs.get("bounds")) for variable in variables.values()}
    boundaries |= {name for name in variables if name.endswith(("bnds", "bounds"))}
    places = _places({name: variables[name] for name in variables if name not in boundaries}, wanted)
    roles = {role_of_axis(name, variable) for name, variable in variables.items()}
    grid = horizontal_axes(dataset, tuple(dataset.dims))
    if grid is not None and not roles >= {"lon", "lat"}:  # rotated and projected axes go by many names
        own = {"x": str(grid.east), "y": str(grid.north)}
        places = {name: name if role_of(name) == role else role for role, name in own.items()}
    times = _layers(source, variables, "time", time) + _layers(source, variables, "depth", depth)
    sizes = {dim: dataset.sizes[dim] for name in (*times, *places) for dim in variables[name].dims}
    if not sizes or not places:
        raise InputError(
            f"{source}: no variable holds coordinates; name them with --lon and --lat among {list(variables)}"
        )
    columns: dict[str, xr.Variable] = {}
    left_out = {}
    for name, variable in variables.items():
        extra = [dim for dim in variable.dims if dim not in sizes]
        is_rotated_axis = str(variable.attrs.get("standard_name")).startswith("grid_") and name not in wanted
        if is_rotated_axis and name not in places:
            continue
        if not extra and (variable.dims or name in places or name in times):
            columns[places.get(name, name)] = variable
        elif name in dataset.data_vars and set(sizes) <= set(variable.dims) and name not in boundaries:
            left_out[name] = (
                f"{name} varies along {extra} as well as with place; pick a step with --select {extra[0]}=VALUE, "
                "or read a series with --time, or profiles with --depth"
            )
            if len(extra) == 1 and variable.sizes[extra[0]] == _VECTOR and len(sizes) == 1:
                columns.update(_components(name, variable, dataset[extra[0]]))
    frame = pd.DataFrame({name: variable.set_dims(sizes).values.ravel() for name, variable in columns.items()})
    table = from_frame(source, frame)
    table.units = [str(variable.attrs.get("units", "")) for variable in columns.values()]
    table.calendars = {name: str(own.attrs["calendar"]) for name, own in columns.items() if "calendar" in own.attrs}
    table.descriptions = [next((own for own in places if places[own] == name), name) for name in columns]
    table.left_out = left_out
    return _in_own_system(
        table,
        dataset,
        places,
        next((name for name in wanted if name in dataset.data_vars and name not in places), None),
    )


def _in_own_system(table: Table, dataset: xr.Dataset, places: Mapping[str, str], variable: str | None) -> Table:
    """The table with the system that the grid mapping gives its x and y, or else its longitudes and latitudes."""
    names = {loose_role_of(column): name for name, column in places.items()}
    pair = next((pair for pair in (("x", "y"), ("lon", "lat")) if set(pair) <= names.keys()), None)
    if pair is None:
        return table
    try:
        crs = system_of(dataset, variable, HorizontalAxes(names[pair[0]], names[pair[1]], pair[0] == "lon"))
    except InputError as error:
        if "lon" not in names:
            warn(f"{table.source}: x and y are in no known system, since {error}", DataWarning)
        return table
    if crs is None or (pair[0] == "lon" and crs == WGS84):
        return table
    if find_spec("pyproj"):
        return described_by(table, crs)
    is_projected = not crs.startswith(("GEOGCS", "GEOGCRS", "GEODCRS"))
    return table if "lon" in names else replace(table, crs=crs, is_projected=is_projected)


def _places(variables: Mapping[str, xr.Variable], wanted: Collection[str]) -> dict[str, str]:
    """The variables that hold coordinates, each with a name for its column that says which."""
    places = {name: name for name in variables if role_of(name) in COORDINATES}
    for name, variable in variables.items():
        axis = geographic_axis(variable.attrs)
        usual = _FULL_NAMES[axis] if axis else _PROJECTED.get(str(variable.attrs.get("standard_name")))
        if usual is None or role_of(name) == role_of(usual):
            continue
        if name in wanted:
            places[name] = name
        elif not any(role_of(own) == role_of(usual) for own in places.values()):
            places[name] = usual
    if len(places) < 2:
        places |= {name: name for name in variables if loose_role_of(name) in COORDINATES and name not in places}
    return places or {name: name for name in variables if name in wanted}


def _layers(source: str, variables: Mapping[str, xr.Variable], role: str, given: str | int | bool | None) -> list[str]:
    """The variable of times or of depths that was asked for, if any."""
    if given is None or given is False:
        return []
    if given is True:
        found = [name for name, variable in variables.items() if _holds(role, name, variable)]
    else:
        found = [name for name in variables if name.casefold() == str(given).casefold()]
    if len(found) != 1:
        raise InputError(f"{source}: name the variable of {role}s with --{role}, among {found or list(variables)}")
    return found


def _holds(role: str, name: str, variable: xr.Variable) -> bool:
    if role == "depth":
        return is_level(name) or variable.attrs.get("axis") == "Z" or "positive" in variable.attrs
    is_dated = is_time(name) or variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units"))
    return is_dated and variable.ndim <= 1


def _components(name: str, variable: xr.Variable, axis: xr.DataArray) -> dict[str, xr.Variable]:
    """A vector's components, named for the labels of its axis or else numbered from 1."""
    dimension: Hashable = axis.dims[0]
    labels = axis.to_numpy().astype(str) if axis.dtype.kind in "OSU" else range(1, _VECTOR + 1)
    return {f"{name}_{label}": variable.isel({dimension: k}) for k, label in enumerate(labels)}
