"""What a stored result says of itself: the version of its format, its metadata and its times."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import cftime
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..geometry.times import Times
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .files import PathLike

Json: TypeAlias = dict[str, Any]

RECORD_NAME = "spde_sphere"  # of the attribute, or the VTU field, that holds the record as JSON
NEWEST_FORMAT = 2


def format_version(times: Array | None) -> int:
    """Version 2 adds the time axis. All else is written as version 1, which every release reads."""
    return 1 if times is None else 2


def require_known_version(path: PathLike, version: object, newest: int) -> None:
    """Refuse a file from a later release."""
    if not isinstance(version, int | float) or version < 1:
        raise InputError(f"{path} is damaged: its format version is {version!r}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {newest}; upgrade spde_sphere"
        )


def parse_record(path: PathLike, text: str | bytes) -> Json:
    """The record of a netCDF or VTU file; empty if another program wrote that."""
    try:
        record = json.loads(text or "{}")
    except ValueError as error:
        raise InputError(f"{path} is damaged: its {RECORD_NAME} record is not JSON ({error})") from None
    require_known_version(path, record.get("format_version", 1), NEWEST_FORMAT)
    return record


def plain(value: object) -> Any:
    """The value in the types of JSON: NumPy's as Python's, dates and paths as text, and all else as its repr."""
    if isinstance(value, Mapping):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = (value.astype(str) if value.dtype.kind in "mM" else value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value) if hasattr(value, "isoformat") or hasattr(value, "__fspath__") else repr(value)


def checked_times(times: ArrayLike) -> Array:
    """An ascending axis of numbers, datetime64 or cftime dates."""
    axis = Times.of("times", times)
    if axis.numbers.ndim != 1 or not len(axis) or not (np.diff(axis.numbers, prepend=-np.inf) > 0).all():
        raise InputError(f"times must be one ascending axis, with no repeats and none missing; got {axis.labels}")
    return axis.labels if axis.calendar else axis.numbers


def checked_depths(depths: ArrayLike) -> Array:
    """An axis of depths, from the top down."""
    axis = np.atleast_1d(checks.finite("depths", depths))
    if axis.ndim != 1 or not len(axis) or np.any(np.diff(axis) <= 0):
        raise InputError(f"depths must be one ascending axis, with no repeats; got {axis}")
    return axis


def encoded_times(times: Array) -> tuple[Array, Json]:
    """Numbers, and CF's attributes for them. Dates are whole numbers of the largest unit that allows it."""
    if times.dtype.kind in "iuf":
        return times.astype(float), {"long_name": "time", "units": "1"}
    dates = times.astype("datetime64[us]").astype(object) if times.dtype.kind == "M" else times
    calendar = "proleptic_gregorian" if times.dtype.kind == "M" else dates[0].calendar
    origin = f"{dates[0].year:04}-{dates[0].month:02}-{dates[0].day:02}"
    ticks = np.array(cftime.date2num(dates, f"microseconds since {origin}", calendar), np.int64)
    lengths = {"days": 86_400_000_000, "hours": 3_600_000_000, "seconds": 1_000_000, "microseconds": 1}
    unit = next(name for name, length in lengths.items() if not (ticks % length).any())
    attributes = {"standard_name": "time", "axis": "T", "units": f"{unit} since {origin}", "calendar": calendar}
    return (ticks // lengths[unit]).astype(float), attributes


def decoded_times(values: ArrayLike, attributes: Mapping[Any, Any], as_cftime: bool = False) -> Array:
    """The inverse of `encoded_times`, for any file's time axis. What cannot be read as dates stays numbers."""
    numbers = np.asarray(values)
    try:
        dates = cftime.num2date(numbers, str(attributes.get("units")), str(attributes.get("calendar", "standard")))
    except (ValueError, OverflowError):
        return numbers
    index = xr.CFTimeIndex(np.asarray(dates))
    is_real = index.calendar == "proleptic_gregorian" or (index.calendar == "standard" and index.year.min() > 1582)
    if as_cftime or not is_real:
        return np.asarray(dates)
    return np.array([date.isoformat() for date in dates], "datetime64[us]")
