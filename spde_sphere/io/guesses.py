"""What a table's columns suggest but do not say: whose errors, which unit of angle, which hold times."""

import re
from collections.abc import Collection

import numpy as np

from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .cells import Table
from .names import is_time, role_of, words_of
from .numbers import tidy

_FILLER = ("standard", "std", "deviation", "dev", "measurement")  # words of "standard error" that name no variable
_TIME_WORDS = {"time", "date", "datetime", "timestamp", "year", "month", "week", "day", "doy", "hour", "season"}
_FILLED_SHARE = 0.6  # of the half turn and of the full turn, that angles span if they are radians
_FEWEST_ANGLES = 5  # fewer can span a box by chance


def own_sigma(table: Table, value: int, taken: Collection[int]) -> int | None:
    """The column of the value's errors: one named for it, or a bare "err" that can belong to no other variable."""
    names = table.names
    numeric = [k for k, name in enumerate(names) if name and table.is_numeric(k)]
    errors = [k for k in numeric if role_of(names[k]) == "sigma" and k not in (value, *taken)]
    rivals = [k for k in numeric if k != value and role_of(names[k]) is None and not is_time(names[k])]
    named = [k for k in errors if _is_named_for(names[k], names[value], [names[other] for other in rivals])]
    found = named or [k for k in errors if not _subject(names[k])]
    if len(found) > 1 and value + 1 in found and not named and any(k - 1 in rivals for k in found):
        return value + 1  # as in sst, err, ice, err
    if len(found) > 1:
        listed = [names[k] for k in found]
        raise InputError(f"{table.source}: the columns {listed} could each be sigma; choose with --sigma")
    if not found:
        return None
    error = found[0]
    rivals = [k for k in rivals if k not in taken or k == error - 1]
    follows_value = error == value + 1
    is_clear = bool(named) or not rivals or role_of(names[value]) == "value" or (follows_value and min(rivals) > error)
    if None not in (units := {table.unit(error), table.unit(value)}) and len(units) > 1 and "%" in units:
        is_clear = follows_value = False  # a relative error
    advice = f"{table.source}: the column {names[error]!r} may or may not be the error of {names[value]!r}"
    if not is_clear and follows_value:
        warn(f"{advice}; it was taken, since it comes next. Settle it with --sigma", DataWarning)
    elif not is_clear and not (error - 1 in rivals and error < value):
        warn(f"{advice}; it was not taken. If it is, give --sigma {names[error]}", DataWarning)
    return error if is_clear or follows_value else None


def _subject(name: str) -> set[str]:
    """The words of a name that say which variable it is about."""
    return {word for word in words_of(name) if role_of(word) != "sigma" and word not in _FILLER}


def _is_named_for(error: str, value: str, rivals: list[str]) -> bool:
    """temp_err is the error of temp, and of air_temp too unless another variable has as good a claim."""
    subject = _subject(error)
    if not subject or not subject <= _subject(value):
        return False
    return subject == _subject(value) or not any(subject <= _subject(rival) for rival in rivals)


def warn_of_radians(table: Table, columns: tuple[int, int], east: Array, north: Array) -> None:
    """Warn if angles of no stated unit lie within, and fill, the box that the globe has in radians."""
    if table.crs or any(re.search(r"(?i)deg|°|rad", table.names[k] + table.units[k]) for k in columns):
        return
    if len(east) < _FEWEST_ANGLES:
        return
    for angles, turn in ((north, np.pi), (east, 2 * np.pi)):
        low, high = np.fmin.reduce(angles), np.fmax.reduce(angles)
        limit = round(turn, 2) + 0.01  # for rounded digits
        if not (high - low > _FILLED_SHARE * turn and (max(-low, high) <= limit / 2 or 0 <= low <= high <= limit)):
            return
    first, second = (table.names[k] for k in columns)
    warn(
        f"{table.source}: {first!r} and {second!r} span the globe if they are radians, but were read as degrees; "
        f"say which in their headings, as in '{first} [rad]' or '{first} [deg]'",
        DataWarning,
    )


def may_hold_times(table: Table, column: int) -> bool:
    """Whether a column's name, unit or first cell suggests times."""
    name = table.names[column]
    if is_time(name) or " since " in table.units[column] or not _TIME_WORDS.isdisjoint(words_of(name)):
        return True
    return bool(re.match(r"\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\1\d{4}", str(table.cells[column].iloc[0])))


def warn_of_spellings(table: Table, column: int, labels: list[str]) -> None:
    """Categories that differ only in case or in a final full stop may be one class, or two codes such as Ah and AH."""
    first: dict[str, str] = {}
    for label in labels:
        if (other := first.setdefault(tidy(label).rstrip("."), label)) != label:
            where = f"{table.source}, column {table.names[column]!r}"
            advice = "if they are one, spell them alike"
            warn(f"{where}: {other!r} and {label!r} are taken as two categories; {advice}", DataWarning)
            return
