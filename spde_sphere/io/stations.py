"""Records that name their stations, joined to a second table that says where the stations are.

The records are wide, with a column for each station, or long, with a column of station names. Either way the result
is an ordinary table with a row for each measurement.
"""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .cells import Table
from .guesses import may_hold_times
from .names import COORDINATES, is_level, loose_role_of, role_of, simplified
from .numbers import MISSING, TOTAL, is_measurement, split_limit, tidy
from .rows import LOOK_AHEAD, Row
from .structure import TableLayout, even_rows, find_structure

_LISTED = 5  # stations in a message


@dataclass(eq=False)
class JoinedTable(Table):
    """The columns of the table `stations_source`, whose column `station` names the stations, then those of the records.

    If the records were wide, the last column holds all their values, and `step` is the one that labelled their rows.
    """

    stations_source: str = ""
    station: int = 0
    is_wide: bool = False
    step: int | None = None

    def place(self, row: int, column: int) -> str:
        station = str(self.cells[self.station].iloc[row])
        if column < self.joined:
            return f"{self.stations_source}, station {station!r}, column {self.names[column]!r}"
        if self.is_wide and column == len(self.names) - 1:
            return f"{self.source}, {self.cells.index.name} {self.cells.index[row]}, column {station!r}"
        return super().place(row, column)

    def implied_time(self, *, has_depth: bool) -> int | bool:
        """The rows of wide records are times, unless they are depths. Returns the `time` of `read_points`."""
        others = range(self.joined, len(self.names) - 1)
        if not self.is_wide or self.cells.index.nunique() < 2:
            return False
        if any(may_hold_times(self, column) for column in others):
            return True
        if has_depth or any(is_level(self.names[column]) for column in others):
            return False
        return True if self.step is None else self.step + 1


@dataclass(eq=False)
class Stations:
    """A `table` with a row for each station. Any column but the coordinates may hold the names that records use."""

    table: Table

    @cached_property
    def _names(self) -> dict[int, "_Names"]:
        columns = [k for k, name in enumerate(self.table.names) if loose_role_of(name) not in COORDINATES]
        return {column: _Names(self.table.cells[column]) for column in columns}

    def _match(self, labels: Sequence[object]) -> tuple[int, Array]:
        """The column that has most of these labels, and each label's row there; -1 for those that it lacks."""
        found = {column: names.rows_of(labels) for column, names in self._names.items()}
        if not found:
            raise InputError(f"{self.table.source} has no column of station names, only {self.table.listing}")
        best = max(found, key=lambda column: _count(found[column]))
        return best, found[best]

    def structure(self, rows: Sequence[Row], wanted: Collection[str], delimiter: str | None) -> TableLayout:
        """As `find_structure`, but the header of wide records is the row that names the stations, even by number."""
        for index, row in enumerate(rows[:LOOK_AHEAD]):
            is_station = self._match(row.cells)[1] >= 0
            label = "".join(row.cells[: is_station.argmax()] if is_station.any() else row.cells[:1])
            is_dated = re.fullmatch(r"\d[\d\WTZ]*", label) is not None
            if self._are_headings(row.cells) and not is_dated:
                return _wide_structure(row, rows[index + 1 :], is_station, delimiter)
            if is_dated and sum(map(bool, row.cells)) > 1:  # the records have begun, and their values name no station
                break
        return find_structure(rows, wanted, delimiter, fewest_numbers=1)

    def _are_headings(self, cells: Sequence[str]) -> bool:
        """Whether these name several stations, and either most of the cells do or most of the stations are named."""
        count = _count(self._match(cells)[1])
        return count >= 2 and 2 * count >= min(sum(map(bool, cells)), len(self.table.cells))

    def joined(self, records: Table, value: str | int | None, wanted: Collection[str]) -> JoinedTable:
        """A row for each measurement. For wide records, `value` is the name of what was measured."""
        column, rows = self._match(records.names)
        if records.has_header and self._are_headings(records.names):
            return self._from_wide(records, column, rows, value, wanted)
        if sum(role_of(name) in COORDINATES for name in records.names) >= 2:
            raise InputError(
                f"{records.source} has coordinates of its own, so it needs no --stations; "
                "if its records are on another sheet, choose that with --sheet"
            )
        return self._from_long(records)

    def _from_wide(
        self, records: Table, column: int, rows: Array, value: str | int | None, wanted: Collection[str]
    ) -> JoinedTable:
        measured = np.flatnonzero(rows >= 0).tolist()
        others = [
            k
            for k in np.flatnonzero(rows < 0).tolist()
            if records.names[k] or _is_filled(records.cells[k].to_numpy()).any()
        ]
        layers = [k for k in others if may_hold_times(records, k) or is_level(records.names[k])]
        layers = layers or [k for k in others[:1] if k < measured[0]]  # the first column, whatever it is called
        asked = set(map(simplified, wanted))
        unread = [k for k in others if k not in layers and simplified(records.names[k]) not in asked]
        self._warn_of_unplaced(records, [records.names[k] for k in unread if records.is_numeric(k)])
        cells = records.cells[measured].to_numpy()
        steps, stations = np.nonzero(_is_filled(cells))
        units = {records.unit(k) for k in measured} - {None}
        if len(units) > 1:
            raise InputError(f"{records.source}: the stations have different units, {sorted(map(str, units))}")
        melted = _repeated(records.cells[others], steps).set_axis(range(len(others)), axis=1)
        melted[len(others)] = pd.Series(cells[steps, stations], melted.index, cells.dtype)
        long = replace(
            records,
            names=[
                *(records.names[k] or ("time" if [k] == layers else "") for k in others),
                value if isinstance(value, str) else "value",
            ],
            units=[*(records.units[k] for k in others), next(iter(units), None) or ""],
            cells=melted,
        )
        step = len(self.table.names) + others.index(layers[0]) if len(layers) == 1 else None
        return replace(self._beside(long, column, rows[measured][stations]), is_wide=True, step=step)

    def _from_long(self, records: Table) -> JoinedTable:
        shared = [k for k, name in enumerate(records.names) if simplified(name) in map(simplified, self.table.names)]
        labelled = [k for k, name in enumerate(records.names) if role_of(name) == "label" or not records.is_numeric(k)]
        candidates = [k for k in dict.fromkeys(shared + labelled) if not may_hold_times(records, k)]
        labels = {k: pd.factorize(records.cells[k]) for k in candidates}
        matches = {k: self._match(list(labels[k][1])) for k in candidates}
        own = max(matches, key=lambda k: _count(matches[k][1]), default=None)
        if own is None or not _count(matches[own][1]):
            raise InputError(
                f"{records.source} names none of the stations in {self.table.source}, neither in its headings "
                f"({records.listing}) nor in a column; spell them alike in both"
            )
        (codes, distinct), (column, rows) = labels[own], matches[own]
        self._warn_of_unplaced(records, [str(label) for label in distinct[rows < 0]])
        rows = np.append(rows, -1)[codes]
        others = [k for k in range(len(records.names)) if k != own]
        long = replace(
            records,
            names=[records.names[k] for k in others],
            units=[records.units[k] for k in others],
            cells=records.cells.loc[rows >= 0, others],
        )
        return self._beside(long, column, rows[rows >= 0])

    def _beside(self, records: Table, column: int, rows: Array) -> JoinedTable:
        """Put before each record its station's row."""
        table = self.table
        self._refuse_namesakes(column, np.unique(rows))
        own = set(map(simplified, records.names))
        places = _repeated(table.cells, rows).set_axis(records.cells.index)
        return JoinedTable(
            records.source,
            [f"station {name}" if simplified(name) in own else name for name in table.names] + records.names,
            pd.concat([places, records.cells], axis=1, ignore_index=True),
            table.units + records.units,
            decimal=records.decimal,
            crs=table.crs,
            is_projected=table.is_projected,
            has_geometry=table.has_geometry,
            calendars=records.calendars,
            joined=len(table.names),
            stations_source=table.source,
            station=column,
        )

    def _refuse_namesakes(self, column: int, rows: Array) -> None:
        table = self.table
        places = [k for k, name in enumerate(table.names) if loose_role_of(name) in COORDINATES]
        names = table.cells[[column, *places]].drop_duplicates()[column]
        repeated = names[names.duplicated() & names.isin(table.cells[column].iloc[rows])]
        if len(repeated):
            raise InputError(
                f"{table.source}, {repeated.index.name} {repeated.index[0]}: the station {repeated.iloc[0]!r} is "
                "listed at two places; if it moved, give each place a name of its own"
            )

    def _warn_of_unplaced(self, records: Table, names: list[str]) -> None:
        if names:
            listed = ", ".join(map(repr, names[:_LISTED])) + (", ..." if len(names) > _LISTED else "")
            problem = f"left out {len(names):,} station(s) that {self.table.source} does not list"
            warn(f"{records.source}: {problem}: {listed}", DataWarning)


class _Names:
    """Finds names as they are spelled or else, where that leaves no doubt, as other programs respell them."""

    def __init__(self, names: pd.Series) -> None:
        spelled = [(_exact(name), row) for row, name in enumerate(names) if pd.notna(name) and _exact(name)]
        self._exact = dict(reversed(spelled))
        self._loose: dict[str, int] = {}
        for name, row in self._exact.items():
            self._loose[_loose(name)] = -1 if _loose(name) in self._loose else row
        self._loose.pop("", None)

    def rows_of(self, labels: Sequence[object]) -> Array:
        """The row of each label, or -1."""
        return np.array([self._exact.get(name, self._loose.get(_loose(name), -1)) for name in map(_exact, labels)], int)


def _exact(name: object) -> str:
    """A whole number is spelled one way, be it 101, 101.0 or 1.01E+02."""
    text = unicodedata.normalize("NFC", str(name)).strip()
    is_float = re.fullmatch(r"\d+\.0+|\d\.\d+[eE]\+\d\d?", text)
    return f"{float(text):.0f}" if is_float and float(text).is_integer() else text


def _loose(name: str) -> str:
    """Spreadsheets drop leading zeros, and R puts an X before a digit and dots for spaces. 1.5 is not station 15."""
    name = tidy(name)
    return (
        ""
        if re.fullmatch(r"[-+<>]?[\d.,]+", name) and not name.isdigit()
        else re.sub(r"^x?0*(?=\d)", "", simplified(name))
    )


def _count(rows: Array) -> int:
    return len(set(rows.tolist()) - {-1})


def _wide_structure(header: Row, rows: Sequence[Row], is_station: Array, delimiter: str | None) -> TableLayout:
    """The records lie between rows that describe the stations and rows of totals or notes."""
    names = list(header.cells)
    rows = [row for row in rows if not row.is_comment and row.cells != header.cells]
    if is_station[0] and rows and len(rows[len(rows) // 2].cells) == len(names) + 1:  # R gives row names no heading
        names, is_station = ["", *names], np.append(False, is_station)
    first = next((k for k, row in enumerate(rows) if _is_record(row, is_station)), 0)
    end = next((k for k in range(len(rows), 0, -1) if _is_record(rows[k - 1], is_station)), len(rows))
    if not rows:
        raise InputError("there is no row of numbers")
    units = next((row.cells for row in rows[:first] if len(set(row.cells[is_station.argmax() :]) - {""}) == 1), [])
    return TableLayout(names, units, even_rows(rows[first:end], len(names), strict=delimiter == " "), True, delimiter)


def _is_record(row: Row, is_station: Array) -> bool:
    """Whether a row has measurements, after a time or after nothing at all."""
    label = " ".join(row.cells[: is_station.argmax()]).strip()
    is_dated = bool(re.search(r"(?<![^\W\d])\d", label)) and not TOTAL.match(label)
    return (is_dated or not label) and any(map(is_measurement, row.cells[is_station.argmax() :]))


def _is_filled(cells: Array) -> Array:
    """Gaps are the rule in a network of stations, so they go without a warning."""
    codes, distinct = pd.factorize(cells.ravel())
    if cells.dtype != object:
        return np.asarray(codes >= 0).reshape(cells.shape)
    texts = [tidy(str(cell)) for cell in distinct]
    filled = [text not in MISSING or split_limit(text)[0] != 0 for text in texts]
    return np.array([*filled, False])[codes].reshape(cells.shape)


def _repeated(cells: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """Some rows, many times each. Text is held once, as categories."""
    return cells.astype({k: "category" for k in cells if pd.api.types.is_string_dtype(cells[k].dtype)}).iloc[rows]
