"""Anomalies against a monthly or daily climatology."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .arrays import Gridded, mask_fill_values

_DAYS_BEFORE = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])  # in a leap year


def climatology(field: xr.DataArray, by: str = "month", period: tuple[int, int] | None = None) -> xr.DataArray:
    """The mean for each calendar "month" or "day", over the years of `period`, both ends included.

    Days are numbered as in a leap year, so a date keeps its number.
    """
    time = _time(field)
    if period is not None:
        field = field.isel({time.name: ((time.dt.year >= period[0]) & (time.dt.year <= period[1])).values})
        if not (time := _time(field)).size:
            raise InputError(f"the field has no time step in the period {period}")
    label = time.dt.month if checks.choice("by", by, ("month", "day")) == "month" else time.copy(data=_day(time))
    return mask_fill_values(field).groupby(label.rename(by)).mean(keep_attrs=True)


def anomalies(field: xr.DataArray, normals: xr.DataArray) -> xr.DataArray:
    """A gridded field less a climatology of 12 months, 365 or 366 days, or from `climatology`."""
    gridded, time, reference = Gridded.of(field), _time(field), Gridded.of(normals)
    maps = reference.on(gridded.grid, "the climatology")[_steps(reference, time)]
    result = gridded.array - xr.DataArray(maps, dims=(time.name, *gridded.array.dims[-2:]))
    kept = {key: value for key, value in field.attrs.items() if key == "units"}
    return result.drop_attrs(deep=False).assign_attrs(kept).rename(field.name).transpose(*field.dims)


def point_anomalies(normals: xr.DataArray, *, lon: ArrayLike, lat: ArrayLike, time: Any, values: ArrayLike) -> Array:
    """Observations less the climatology of their cell and date; NaN where it has none."""
    reference, observed = Gridded.of(normals), checks.floats("values", values)
    cells, dates = reference.grid.cell_of(lon=lon, lat=lat), pd.to_datetime(np.ravel(time), utc=True)
    if dates.hasnans:
        raise InputError(f"time must hold dates, got a missing one at index {dates.isna().argmax()}")
    steps = _steps(reference, xr.DataArray(dates.tz_localize(None))).reshape(np.shape(time))
    checks.same_shape(lon=cells, time=steps, values=observed)
    return np.where(cells < 0, np.nan, observed - reference.maps.reshape(-1, reference.grid.size)[steps, cells])


def _time(field: xr.DataArray) -> xr.DataArray:
    dated = [field[dim] for dim in field.dims if hasattr(field[dim], "dt") and hasattr(field[dim].dt, "month")]
    if len(dated) != 1:
        raise InputError(f"expected one dimension of dates, among {list(field.dims)}")
    return dated[0]


def _day(time: xr.DataArray) -> Array:
    return _DAYS_BEFORE[time.dt.month.values - 1] + time.dt.day.values


def _steps(reference: Gridded, time: xr.DataArray) -> Array:
    """Which map of the climatology each date takes."""
    array, count = reference.array, len(reference.maps)
    own = array[array.dims[0]]
    if array.ndim != 3 or (own.name not in ("month", "day") and count not in (12, 365, 366)):
        raise InputError(f"a climatology has 12 months, or 365 or 366 days, on one dimension; got {dict(array.sizes)}")
    monthly = own.name == "month" or (own.name != "day" and count == 12)
    if hasattr(own, "dt") and hasattr(own.dt, "month"):
        labels = own.dt.month.values if monthly else _day(own)
    elif count == 365 and np.ptp(own.values) == 364:
        labels = np.delete(np.arange(1, 367), 59)
    else:
        labels = (
            np.arange(1, count + 1)
            if count in (12, 366) and np.ptp(own.values) == count - 1 and own[0] == 0
            else own.values
        )
    index = np.full(367, -1)
    index[np.asarray(labels, int)] = np.arange(count)
    if not monthly and index[60] < 0:
        index[60] = index[59]  # 29 February takes the 28th
    steps = index[time.dt.month.values if monthly else _day(time)]
    if steps.min(initial=0) < 0:
        raise InputError(f"the climatology has no map for {time.values[steps.argmin()]}")
    return steps
