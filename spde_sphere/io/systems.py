"""The reference system of a table's places."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..support.errors import InputError
from ..support.types import Array
from .cells import Table, from_frame
from .columns import ColumnReader
from .crs import WGS84, converted, definition, degrees_for, full_turn, in_unit, is_plain, metres_in, stated
from .names import loose_role_of, words_of

if TYPE_CHECKING:
    from pyproj import CRS


def from_coordinates(source: str, x: Array, y: Array, attributes: pd.DataFrame, crs: str | None) -> Table:
    """The table of points that are given east first, in the system `crs`."""
    table = from_frame(source, attributes)
    if (crs := stated(crs, y)) is None:
        return _with_places(table, x, y, None)
    return _converted(table, x, y, definition(crs), definition(crs))


def described_by(table: Table, crs: str | None) -> Table:
    """The table, given that its file says this of its coordinates. Longitudes and latitudes beside x and y stay."""
    if crs is None or table.has_geometry:
        return table
    roles = {loose_role_of(name) for name in table.names}
    is_of_plane = roles >= {"x", "y"} or full_turn(definition(crs)) is None
    if roles >= {"lon", "lat"} and is_of_plane and not is_plain(definition(crs)):
        return replace(table, planar_crs=crs)
    return in_system(table, crs)


def in_system(table: Table, crs: str | None) -> Table:
    """The table with its places in the system `crs`: converted if theirs is known, and else declared to be."""
    if crs is None:
        return table
    system = definition(crs)
    if table.has_geometry:
        x, y = table.numbers(0), table.numbers(1)
        attributes = table.cells.iloc[:, 2:].set_axis(range(len(table.names) - 2), axis=1)
        bare = replace(table, names=table.names[2:], units=table.units[2:], cells=attributes)
        return _converted(bare, x, y, definition(table.crs or crs), system)
    own = _own_system(table, system)
    is_angular = full_turn(own) is not None
    if own.equals(system, ignore_axis_order=True) and (is_plain(system) or not is_angular):
        return replace(table, crs=system.to_string(), is_projected=not is_angular)
    x, y = ColumnReader(replace(table, is_projected=None if is_angular else True)).coordinates().values()
    return _converted(table, x, y, own, system)


def _own_system(table: Table, declared: "CRS") -> "CRS":
    """The system that the table's numbers are in, as far as its file and its headings say."""
    if table.crs is not None:
        return definition(table.crs)
    roles = [loose_role_of(name) for name in table.names]
    is_angular = full_turn(declared) is not None
    if table.planar_crs is not None and {"x", "y"} <= {*roles} and not is_angular:
        planar = definition(table.planar_crs)
        return planar if full_turn(planar) is None else degrees_for(declared)
    if {"lon", "lat"} <= {*roles} and not {"x", "y"} <= {*roles} and not is_angular:
        return degrees_for(declared)
    columns = [column for column, role in enumerate(roles) if role in ("x", "y")]
    units = {metres_in(table.unit(column) or words_of(table.names[column])[-1]) for column in columns}
    return in_unit(declared, units.pop()) if len(units) == 1 else declared


def _converted(table: Table, x: Array, y: Array, own: "CRS", wanted: "CRS") -> Table:
    if full_turn(wanted) is not None and not is_plain(wanted):  # grads, the meridian of Paris or a rotated pole
        wanted = degrees_for(wanted)
    if wanted.equals(WGS84, ignore_axis_order=True):  # which is also what degrees on any other planet pass for
        wanted = degrees_for(own)
    east, north = converted(x, y, own, wanted, table.source)
    if (lost := np.isnan(east) & ~np.isnan(x + y)).any():
        row = f"{table.cells.index.name} {table.cells.index[lost.argmax()]}"
        raise InputError(f"{table.source}, {row}: this place in {own.name} has none in {wanted.name}")
    return _with_places(table, east, north, wanted)


def _with_places(table: Table, x: Array, y: Array, system: "CRS | None") -> Table:
    """Put the coordinates first. An attribute of the same name is marked, so that the name means the geometry."""
    axes = ["lon", "lat"] if system is not None and is_plain(system) else ["x", "y"]
    names = [f"{name} (attribute)" if name in axes else name for name in table.names]
    places = pd.DataFrame({0: x, 1: y}, table.cells.index)
    return replace(
        table,
        names=axes + names,
        units=["", "", *table.units],
        descriptions=["", "", *table.descriptions],
        cells=pd.concat([places, table.cells], axis=1, ignore_index=True),
        crs=None if system is None else system.to_string(),
        is_projected=axes[0] == "x",
        has_geometry=True,
        original=None,
    )
