"""The table of places that ``--at`` names."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.coordinates import Places
from ..geometry.sites import checked_covariates
from ..gis.systems import ReferenceSystem
from ..gis.targets import Targets
from ..io.points import Columns
from ..io.systems import in_system
from ..io.table import Table
from ..support.errors import InputError
from ..support.types import Array
from .arguments import Options
from .inputs import COORDINATES, Measurements, coordinate_columns, open_companion

_DECIMAL_COMMA = r"[-+]?\d*,\d+([eE][-+]?\d+)?"
_THOUSANDS = r"[-+]?[1-9]\d{0,2},\d{3}"


@dataclass(frozen=True)
class PlaceTable:
    """The `targets`, and the `other` columns of their table as they were written."""

    targets: Targets
    other: list[tuple[str, Array]]


def read_places(options: Options, measured: Measurements | None) -> PlaceTable:
    """Read the table, with the covariates, times and depths that the data have."""
    return open_companion(options.at, options, lambda table: _read(table, options, measured))


def _read(table: Table, options: Options, measured: Measurements | None) -> PlaceTable:
    named = {role: name for role, name in coordinate_columns(options).items() if name}
    crs = options.crs if measured is None else measured.system.crs if table.crs else measured.data.crs
    table = in_system(table, crs)
    columns = Columns(table)
    if (
        measured
        and table.has_header
        and not table.has_geometry
        and set(measured.coordinates.values()) <= {*table.names}
    ):
        named = measured.coordinates
    elif not named or _finds_coordinates(Columns(table)):
        named = {}
    tabled = [each for each in measured.covariates if each.raster is None] if measured else []
    found = columns.targets(
        covariates=[each.name for each in tabled if not each.is_categorical],
        categorical=[each.name for each in tabled if each.is_categorical],
        time=None if measured is None or options.times else _own_column(table, measured.time, "time"),
        depth=None if measured is None or options.depths else _own_column(table, measured.depth, "depth"),
        **named,
    )
    places = Places.of(*(found.get(role) for role in ("lon", "lat", "x", "y")))
    system = ReferenceSystem.assumed(places.spherical, table.crs) if measured is None else measured.system
    if places.spherical != system.is_geographic:
        raise InputError(
            f"{options.at} has {' and '.join(places.keywords)}, and the data have {' and '.join(system.axes)}; "
            "name the system of x and y with --crs"
        )
    covariates = checked_covariates(found.get("covariates"))
    targets = replace(
        Targets.at(places, system), covariates=covariates, own_times=found.get("time"), own_depths=found.get("depth")
    )
    taken = {column for role, column in columns.used.items() if role in COORDINATES}
    other = [k for k, name in enumerate(table.names) if name and k not in taken]
    return PlaceTable(targets, [(table.names[k], _as_written(table, k)[columns.rows]) for k in other])


def _as_written(table: Table, column: int) -> Array:
    """A column's cells, but with the decimal points that the results have."""
    cells = table.cells[column]
    text = cells.astype(str).str.strip()
    has_commas = text.str.fullmatch(_DECIMAL_COMMA)
    is_decimal = table.decimal == "," or not text[has_commas].str.fullmatch(_THOUSANDS).all()
    if is_decimal and table.is_numeric(column):
        cells = cells.where(~has_commas, text.str.replace(",", "."))
    return np.asarray(cells.to_numpy())


def _own_column(table: Table, heading: str | None, role: str) -> str | None:
    """The column of times or depths, if the table has one like the data's. Without it, each place is wanted at all."""
    headings = {name.casefold(): name for name in table.names}
    return None if heading is None else headings.get(heading.casefold(), headings.get(role))


def _finds_coordinates(columns: Columns) -> bool:
    try:
        columns.coordinates()
    except InputError:
        return False
    return True
