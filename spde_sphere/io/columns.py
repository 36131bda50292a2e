"""Finding the columns of a table by their role, and reading them."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..support import checks
from ..support.cf import geographic_axis
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .cells import Table
from .censoring import split_limits, with_limits
from .guesses import may_hold_times, warn_of_radians, warn_of_spellings
from .names import counts_backward, is_level, is_time, loose_role_of, role_of, simplified
from .numbers import MISSING, TOTAL, is_number, readings, tidy
from .sentinels import without_sentinels
from .times import read_times

Column: TypeAlias = str | int | None

_NO_CATEGORY = ("", "na", "n/a", "nan", "<na>", "null", "#n/a")  # "none" and "unknown" are fine categories
_ROUNDED_POLE = 90 + 1e-5  # degrees: the pole after a trip through radians in float32
_TWO_TURNS = 720  # degrees: no longitude is larger
_SAMPLED_ANGLES = 200  # the first cells, which show whether a column has hemisphere letters


@dataclass(eq=False)
class ColumnReader:
    """Finds columns by their role and reads them.

    Attributes
    ----------
    used : dict
        The column that was read for each role.
    rows : array
        The rows of the table that the last call to `complete` kept.
    """

    table: Table
    missing: Sequence[float | str] = ()
    keep_sentinels: bool = False

    def __post_init__(self) -> None:
        given = [self.missing] if isinstance(self.missing, str | int | float) else list(self.missing)
        self._sentinels = [next(iter(readings(tidy(str(item))).values())) for item in given if is_number(str(item))]
        if words := [str(item) for item in given if not is_number(str(item))]:
            self.table = replace(self.table, cells=self.table.cells.mask(self.table.cells.isin(words)))
        self.used: dict[str, int] = {}
        self.rows: Array = np.empty(0, int)
        self._notes: Array | None = None

    def find(self, role: str, given: Column = None, *, loosely: bool = False) -> int | None:
        """The column that the user named, or else the only one whose name, or `loosely` whose unit, has this role."""
        if given is not None:
            return self.table.column(given)
        table = self.table
        found = self._named(lambda name: role_of(name) == role, measured=role == "value")
        if loosely and not found:
            found = [k for k, unit in enumerate(table.units) if geographic_axis({"units": unit}) == role]
            found = found or self._named(lambda name: loose_role_of(name) == role)
        return self._only(role, found)

    def _named(self, fits: Callable[[str], bool], *, measured: bool = False) -> list[int]:
        """The unused columns whose names fit. What is `measured` cannot come from a table of stations."""
        columns = range(self.table.joined if measured else 0, len(self.table.names))
        return [k for k in columns if fits(self.table.names[k]) and k not in self.used.values()]

    def _only(self, role: str, found: list[int]) -> int | None:
        if len(found) > 1:
            names = [self.table.names[k] for k in found]
            raise InputError(f"{self.table.source}: the columns {names} could each be {role}; choose with --{role}")
        return found[0] if found else None

    def read(self, role: str, column: int, hemispheres: str | None = None) -> Array:
        """The numbers of a column that has no other role, NaN where they are missing."""
        self._claim(role, column)
        return self.numbers(column, role, hemispheres)

    def measurements(self, role: str, column: int, detection_limit: Array | float = np.nan) -> tuple[Array, Array]:
        """As `read`, for values that may be limits. Also gives each one's side: -1 below it, 1 above it, else 0."""
        self._claim(role, column)
        bare, sides = split_limits(self.table, column)
        values = bare.numbers(column, skip=self._notes)
        place = partial(self.table.place, column=column)
        measured = without_sentinels(np.where(sides, np.nan, values), self._sentinels, place, keep=self.keep_sentinels)
        if self._notes is not None:
            sides[self._notes] = 0
        return with_limits(self.table, column, np.where(sides, values, measured), sides, detection_limit), sides

    def detection_limits(self, given: str | float | None) -> Array | float:
        """One number, or the numbers of the column with this name. NaN stands for none."""
        if given is None:
            return np.nan
        if not isinstance(given, str):
            return float(checks.finite("detection_limit", given))
        if given not in self.table.names and is_number(given):
            found = readings(tidy(given))
            return found.get(self.table.decimal or ".", next(iter(found.values())))
        column = self.table.column(given)
        self._claim("detection limit", column)
        return split_limits(self.table, column)[0].numbers(column, skip=self._notes)

    def depths(self, given: str | int | bool) -> Array:
        """The depths in the column that the user named, or with True in the only one that is named for depths."""
        named = self._named(lambda name: simplified(name).startswith("depth")) or self._named(is_level)
        column = self._only("depth", named) if given is True else self.table.column(given)
        if column is None:
            raise InputError(f"{self.table.source}: name the column of depths with --depth, among {self.table.listing}")
        return self.read("depth", column)

    def _claim(self, role: str, column: int) -> None:
        if column in self.used.values():
            raise InputError(f"{self.table.source}: column {self.table.names[column]!r} cannot be {role} as well")
        self.used[role] = column

    def numbers(self, column: int, role: str | None = None, hemispheres: str | None = None) -> Array:
        """The numbers of any column, NaN where they are missing."""
        values = self.table.numbers(column, hemispheres=hemispheres, skip=self._notes)
        place = partial(self.table.place, column=column)
        if role not in ("lon", "lat", "colat"):
            is_coordinate = role in ("x", "y", "time", "depth")
            return without_sentinels(
                values, self._sentinels, place, keep=self.keep_sentinels, is_coordinate=is_coordinate
            )
        if self._sentinels:  # 99 is a fine longitude, and -999 never is
            values[np.isin(values, self._sentinels) & (np.abs(values) > (360 if role == "lon" else 90))] = np.nan
        wild = np.abs(values) > {"lon": _TWO_TURNS, "lat": _ROUNDED_POLE, "colat": 180}[role]
        if wild.any():
            values[wild] = without_sentinels(np.where(wild, values, 0.0), (), place, keep=False)[wild]
        return values

    def categories(self, column: int) -> Array:
        """A column as text, None where it is missing. A whole number is spelled one way, be it 2 or 2.0."""
        if self.table.is_numeric(column) and not split_limits(self.table, column)[1].any():
            codes, distinct = pd.factorize(self.numbers(column))
            labels = [f"{number:.15g}" for number in distinct]
        else:
            codes, distinct = pd.factorize(self.table.cells[column])
            labels = [unicodedata.normalize("NFC", str(cell)).strip() for cell in distinct]
            warn_of_spellings(self.table, column, [label for label in labels if tidy(label) not in _NO_CATEGORY])
        return np.array([*(None if tidy(label) in _NO_CATEGORY else label for label in labels), None], object)[codes]

    def times(self, given: str | int | bool) -> Array:
        """The times in the column that the user named, or with True in the only one that is named for times."""
        if given is not True:
            column: int | None = self.table.column(given)
        else:
            likely = [k for k in range(self.table.joined, len(self.table.names)) if may_hold_times(self.table, k)]
            whole = self._named(lambda name: simplified(name) == "datetime", measured=True)
            column = self._only("time", whole or self._named(is_time, measured=True) or likely)
        if column is None:
            raise InputError(f"{self.table.source}: name the column of times with --time, among {self.table.listing}")
        self._claim("time", column)
        return read_times(self.table, column, partial(self.numbers, role="time"), self._notes)

    def coordinates(
        self, lon: Column = None, lat: Column = None, colat: Column = None, x: Column = None, y: Column = None
    ) -> dict[str, Array]:
        """``lon`` and ``lat`` in degrees east and north, or else ``x`` and ``y``."""
        table = self.table
        named_angles = not (lon is lat is colat is None)
        named_planar = not (x is y is None)
        if table.has_geometry and not (named_angles or named_planar):
            return self._planar(0, 1) if table.is_projected else self._angles(0, 1, "lat")
        for loosely in (False, True):
            find = partial(self.find, loosely=loosely)
            if not named_planar and (named_angles or not table.is_projected):
                first, second, role = find("lon", lon), None if colat else find("lat", lat), "lat"
                if second is None:
                    second, role = find("colat", colat), "colat"
                if first is not None and second is not None:
                    return self._angles(first, second, role)
            if not named_angles and (first := find("x", x)) is not None and (second := find("y", y)) is not None:
                is_geographic = table.is_projected is False and not table.has_geometry
                return self._angles(first, second, "lat") if is_geographic else self._planar(first, second)
        have = f"among {table.listing}" if table.has_header else "by number (--lon 1 --lat 2), as there is no header"
        raise InputError(
            f"{table.source}: cannot tell which columns are the coordinates; give --lon and --lat, "
            f"or --x and --y, {have}"
        )

    def _planar(self, first: int, second: int) -> dict[str, Array]:
        self._mark_notes(first, second)
        return {"x": self.read("x", first), "y": self.read("y", second)}

    def _angles(self, first: int, second: int, role: str) -> dict[str, Array]:
        self._mark_notes(first, second)
        east, north = self._degrees("lon", first, "ew"), self._degrees(role, second, "ns")
        warn_of_radians(self.table, (first, second), east, north)
        if role == "colat":
            north = 90 - north
        if (beyond := np.abs(north) > _ROUNDED_POLE).any():
            row = int(beyond.argmax())
            hint = "are --lon and --lat swapped, or is it a --colat?"
            if abs(north[row]) > _TWO_TURNS:
                hint = "projected coordinates go with --x and --y"
            angle = "colatitude" if role == "colat" else "latitude"
            raise InputError(
                f"{self.table.place(row, second)}: {self.table.written(row, second)} is no {angle}; {hint}"
            )
        return {"lon": east, "lat": north}

    def _degrees(self, role: str, column: int, hemispheres: str) -> Array:
        values = self.read(role, column, hemispheres)
        label = f"{self.table.names[column]} {self.table.units[column]}".strip()
        first_cells = self.table.cells[column].iloc[:_SAMPLED_ANGLES].astype(str)
        lettered = first_cells.str.contains(r"(?i)^[nsew]\W*\d|\d\W*[nsew]$").any()
        if re.search(r"(?<![a-z])rad(ians?)?\b", label, re.IGNORECASE):
            values = np.degrees(values)
        return -values if counts_backward(label) and not lettered else values

    def _mark_notes(self, first: int, second: int) -> None:
        """Rows at the end with words, such as a total or a source, where the coordinates would be."""
        if self.table.cells.index.name != "line" and self.table.cells[first].dtype.kind in "iuf":
            return
        self._notes = np.zeros(len(self.table.cells), bool)
        for row in range(len(self._notes) - 1, -1, -1):
            cells = self.table.cells.iloc[row].dropna().astype(str)
            worded = cells[[tidy(cell) not in MISSING for cell in cells]]
            is_total = len(worded) and TOTAL.match(worded.iloc[0])
            if not is_total and any(is_number(cells.get(column, "")) for column in (first, second)):
                break
            self._notes[row] = True

    def value_column(self, given: Column) -> int:
        """The column that the user named, or one called "value", or the only other column of numbers."""
        table = self.table
        if (found := self.find("value", given)) is not None:
            return found
        others = self._named(lambda name: bool(name) and role_of(name) in (None, "radius"), measured=True)
        others = [k for k in others if table.is_numeric(k)]
        if len(others) > 1:
            others = [k for k in others if not is_time(table.names[k]) and " since " not in table.units[k]]
        others = others or [k for k in self._named(lambda name: role_of(name) == "sigma") if table.is_numeric(k)]
        if len(others) != 1 or table.left_out:
            options = ", ".join(repr(table.names[k]) for k in others[:20]) or table.listing
            reason = f"cannot tell which column holds the values; choose with --value among {options}"
            raise InputError(f"{table.source}: {next(iter(table.left_out.values()), reason)}")
        return others[0]

    def complete(self, columns: Mapping[str, Array], *, among: Array | None = None) -> dict[str, Array]:
        """Drop the rows that lack any of these, and count them in a warning. Those not `among` go without a word."""
        gaps = np.logical_or.reduce([pd.isna(values) for values in columns.values()])
        self.rows = np.flatnonzero(~gaps if among is None else among & ~gaps)
        if not len(self.rows):
            raise InputError(f"{self.table.source}: no row has a number in each of {self.description}")
        if len(self.rows) == len(gaps):
            return dict(columns)
        if among is not None:
            gaps &= among
        if gaps.any():
            first = f"{self.table.cells.index.name} {self.table.cells.index[gaps.argmax()]}"
            warn(
                f"{self.table.source}: dropped {gaps.sum()} of {len(gaps)} rows with an empty or "
                f"missing cell, the first at {first}",
                DataWarning,
            )
        return {name: values[self.rows] for name, values in columns.items()}

    @property
    def description(self) -> str:
        """Which column was taken for what."""
        return ", ".join(f"{role} = {self.table.names[column]!r}" for role, column in self.used.items())
