"""Picking one time, level or group from a table or a dataset."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ..support.errors import InputError
from ..support.types import Array
from .cells import Table
from .guesses import may_hold_times
from .times import from_numbers, read_times

AnyTable = TypeVar("AnyTable", bound=Table)

_ZONE = re.compile(r"(\d[T ]\d\d?(?::?\d\d?){0,2}(?:\.\d+)?) ?(?:Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)$")
_LISTED = 6  # values in a message
_ROUNDING = 1e-7  # relative: a level stored as float32 is found by its usual digits


def selected_rows(table: AnyTable, select: Mapping[str, object]) -> AnyTable:
    """The rows where each named column has the given value."""
    for name, wanted in select.items():
        column = table.column(name)
        cells = table.cells[column]
        forms = [table.numbers(column) if table.is_numeric(column) else cells.astype(str).str.strip().to_numpy(object)]
        if may_hold_times(table, column) and (
            table.cells[column].dtype.kind == "M" or not _matches(forms[0], wanted).any()
        ):
            shown = table if _ZONE.search(str(wanted)) else _as_shown(table, column)
            forms = [*forms[: cells.dtype.kind != "M"], read_times(shown, column, table.numbers)]
        table = replace(table, cells=table.cells[_chosen(table.source, name, forms, wanted)])
    return table


def _as_shown(table: Table, column: int) -> Table:
    """The table without the offsets from UTC in a column of times, so that they are the local ones that it shows."""
    cells = table.cells.copy(deep=False)
    if isinstance(cells[column].dtype, pd.DatetimeTZDtype):
        cells[column] = cells[column].dt.tz_localize(None)
    elif cells[column].dtype.kind == "O":
        cells[column] = cells[column].astype(object).map(_without_zone, na_action="ignore")
    return replace(table, cells=cells)


def _without_zone(time: object) -> object:
    if isinstance(time, datetime):
        return time.replace(tzinfo=None).isoformat()
    return _ZONE.sub(r"\1", time.strip()) if isinstance(time, str) else time


def selected_steps(source: str, dataset: xr.Dataset, select: Mapping[str, object]) -> xr.Dataset:
    """The steps where each named variable has the given value. A bare dimension counts from 1."""
    for name, wanted in select.items():
        options = [str(own) for own in {**dataset.sizes, **dataset.variables} if dataset[own].ndim <= 1]
        if name not in options:
            raise InputError(f"{source}: cannot select by {name!r}, only by {', '.join(map(repr, options))}")
        variable = dataset[name]
        forms = [np.atleast_1d(variable.to_numpy() if name in dataset.variables else variable.to_numpy() + 1)]
        units = str(variable.attrs.get("units", ""))
        if " since " in units:
            units = units if _ZONE.search(str(wanted)) else _ZONE.sub(r"\1", units)
            forms.append(from_numbers(forms[0], units, str(variable.attrs.get("calendar", "standard"))))
        chosen = _chosen(source, name, forms, wanted)
        dataset = dataset.isel(dict.fromkeys(variable.dims, chosen))
    return dataset


def _chosen(source: str, name: str, forms: list[Array], wanted: object) -> Array:
    """Where the last of a variable's forms, such as numbers and the dates that they count, to match does so."""
    for values in reversed(forms):
        if (found := _matches(values, wanted)).any():
            return found
    labels = [label.removesuffix("T00:00:00") for label in _labels(pd.unique(forms[-1]))]
    listed = labels if len(labels) <= _LISTED else [*labels[: _LISTED - 1], "...", labels[-1]]
    raise InputError(f"{source}: {name} is never {wanted}; it is {', '.join(listed)}")


def _matches(values: Array, wanted: object) -> Array:
    """A number or a word matches itself, and a date every time in it: 2015-03 is all of that month."""
    if values.dtype.kind in "iuf":
        return np.isclose(values, pd.to_numeric(str(wanted), errors="coerce"), rtol=_ROUNDING, atol=0)
    codes, distinct = pd.factorize(values)
    text = str(wanted)
    if values.dtype.kind == "M" or any(hasattr(value, "calendar") for value in distinct[:1]):
        if (
            _ZONE.search(text)
            and not text.endswith("Z")
            and pd.notna(utc := pd.to_datetime(text, errors="coerce", utc=True))
        ):
            text = utc.tz_localize(None).isoformat()
        text = re.sub(r"(\.0+)?Z?$", "", text.replace(" ", "T"))
        found = [bool(re.match(rf"{re.escape(text)}(?!\d)", label)) for label in _labels(distinct)]
    else:
        day = re.compile(rf"{re.escape(text)}[T ]\d\d?:\d\d")  # as it is written, in whatever order
        found = [label == text or bool(day.match(label)) for label in _labels(distinct)]
    return np.append(found, False).astype(bool)[codes]


def _labels(values: Array) -> list[str]:
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, unit="s"))
    if values.dtype.kind in "iuf":
        return [str(value).removesuffix(".0") for value in values]
    return [value.isoformat() if hasattr(value, "isoformat") else _text(value) for value in values]


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
