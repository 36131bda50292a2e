"""Times as tables write them."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..support.errors import InputError
from ..support.types import Array
from .cells import Table
from .names import simplified
from .numbers import MISSING, tidy

# Whole numbers are dates if all of them spell one in these years, as 20010701 and 200107 do.
_YEARS = range(1600, 2200)
_PACKED_DATES = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def read_times(table: Table, column: int, read_numbers: Callable[[int], Array], skip: Array | None = None) -> Array:
    """A column as datetime64 in UTC, as cftime dates or as plain numbers. `pandas.isna` finds its gaps."""
    cells = table.cells[column]
    if pd.api.types.is_datetime64_any_dtype(cells):
        return _naive(pd.to_datetime(cells, utc=True))
    filled = cells.dropna()
    if len(filled) and hasattr(filled.iloc[0], "calendar"):
        return cells.to_numpy(object)
    if not table.is_numeric(column):
        return _from_text(table, column, skip)
    numbers = read_numbers(column)
    calendar = table.calendars.get(table.names[column], "standard")
    return from_numbers(numbers, table.unit(column) or "", calendar)


def with_dates(table: Table) -> Table:
    """The table with one more column, "datetime", if it spreads its times over a year, a month and so on."""
    columns = {simplified(name): column for column, name in enumerate(table.names) if column >= table.joined}
    if "datetime" in columns:
        return table
    if {"date", "time"} <= columns.keys():
        clock = table.cells[columns["time"]].astype(str).str.strip()
        if not clock.str.fullmatch(r"\d\d?:\d\d(:[\d.]+)?").any():
            return table
        elapsed = pd.to_timedelta(clock.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True), errors="coerce")
        dates = read_times(table, columns["date"], table.numbers) + elapsed.to_numpy()
    elif {"year", "month"} <= columns.keys() and "date" not in columns and table.is_numeric(columns["month"]):
        named = [part for part in ("year", "month", "day", "hour", "minute") if part in columns]
        parts = pd.DataFrame({"day": 1} | {part: table.numbers(columns[part]) for part in named})
        dates = pd.to_datetime(parts, errors="coerce").to_numpy()
    else:
        return table
    cells = table.cells.copy(deep=False)
    cells[len(table.names)] = dates
    return replace(table, names=[*table.names, "datetime"], cells=cells)


def from_numbers(numbers: Array, units: str, calendar: str) -> Array:
    """Dates from CF's "days since ..." or from digits such as 20010701. Other numbers stay as they are."""
    codes, distinct = pd.factorize(numbers)
    dates = _since(distinct, units, calendar) if " since " in units else _packed(distinct)
    return numbers if dates is None else _spread(dates, codes)


def _since(numbers: Array, units: str, calendar: str) -> Array | None:
    counted = xr.Dataset({"time": ("step", numbers, {"units": units, "calendar": calendar})})
    try:
        return xr.decode_cf(counted)["time"].to_numpy()
    except (ValueError, OverflowError):  # "months since" has no fixed length in most calendars
        return None


def _packed(numbers: Array) -> Array | None:
    if not len(numbers) or np.any(numbers % 1) or numbers.min() <= 0:
        return None
    digits = len(str(int(numbers.max())))
    years = numbers // 10 ** (digits - 4)
    if digits not in _PACKED_DATES or years.min() < _YEARS.start or years.max() >= _YEARS.stop:
        return None
    text = pd.Series(numbers.astype(np.int64).astype(str))
    dates = pd.to_datetime(text, format=_PACKED_DATES[digits], errors="coerce", utc=True)
    return None if dates.isna().any() else _naive(dates)


def _from_text(table: Table, column: int, skip: Array | None) -> Array:
    cells = table.cells[column]
    codes, distinct = pd.factorize(cells if skip is None else cells.mask(skip))
    text = pd.Series(distinct.astype(str), dtype=object).str.strip()
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
    others = text[dates.isna()]
    others = others[[tidy(cell) not in MISSING for cell in others]]
    if len(others):
        read = _other_dates(others)
        if read.isna().any():
            code = read.index[read.isna().argmax()]
            place = table.place(int(np.argmax(codes == code)), column)
            problem = "may have the day or the month first" if _is_day_and_month(text[code]) else "is not a date"
            raise InputError(f"{place}: {text[code]!r} {problem}; write times as in 2001-07-31 or 2001-07-31T12:00")
        dates = dates.dt.as_unit("us").fillna(read.dt.as_unit("us"))
    return _spread(_naive(dates), codes)


def _other_dates(text: pd.Series) -> pd.Series:
    """Dates with the month's name, or in the one order of day and month that fits them all; NaT for the rest."""
    parts = text.str.extract(r"^(\d\d?)([./-])(\d\d?)\2(\d{4})(.*)$")
    if parts[0].isna().any():
        has_month = text.str.contains(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec") & text.str.contains(
            r"\d{4}"
        )
        return pd.to_datetime(text.where(has_month), format="mixed", errors="coerce", utc=True)
    day_first, month_first = (
        pd.to_datetime(
            parts[3] + "-" + parts[month] + "-" + parts[day] + parts[4], format="mixed", errors="coerce", utc=True
        ).where(parts[month].astype(int) <= 12)
        for day, month in ((0, 2), (2, 0))
    )
    if (parts[1] == ".").all() or day_first.count() > month_first.count():  # no one writes the month first with dots
        return day_first
    return month_first if month_first.count() > day_first.count() else day_first.where(day_first == month_first)


def _is_day_and_month(text: str) -> bool:
    match = re.match(r"(\d\d?)[/-](\d\d?)[/-]\d{4}", text)
    return match is not None and max(int(match[1]), int(match[2])) <= 12


def _naive(dates: pd.Series) -> Array:
    return dates.dt.tz_localize(None).to_numpy()


def _spread(distinct: Array, codes: Array) -> Array:
    """The time of each row, from the distinct times and `pandas.factorize`'s codes, where -1 is a gap."""
    gap = np.array([None if distinct.dtype == object else "NaT"], distinct.dtype)
    return np.append(distinct, gap)[codes]
