"""Anomalies against a monthly or daily climatology."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .arrays import Gridded, mask_fill_values
from .calendars import Dates, steps_of, time_axis
from .compliance import with_cf_coordinates


def climatology(field: xr.DataArray, by: str = "month", period: tuple[int, int] | None = None) -> xr.DataArray:
    """Average a field over the years, for each month or day of the calendar.

    Parameters
    ----------
    field
        It has one dimension of dates, in any calendar.
    by
        "month" or "day". Days are numbered as in a leap year, so that a date keeps its number; in the
        ``360_day`` calendar they run from 1 to 360.
    period
        The first and the last year to use; by default all.

    Returns
    -------
    DataArray
        The means, in the field's units, with the dimension ``month`` or ``day`` in place of time.
    """
    time = time_axis(field)
    dates = Dates.of(time)
    is_monthly = checks.choice("by", by, ("month", "day")) == "month"
    labels = xr.DataArray(dates.month if is_monthly else dates.numbers(dates.year_length), dims=time.dims, name=by)
    used = np.full(time.size, True) if period is None else (dates.year >= period[0]) & (dates.year <= period[1])
    if not used.any():
        raise InputError(f"the field has no time step in the period {period}")
    normals = mask_fill_values(field.isel({time.name: used})).groupby(labels[used]).mean(keep_attrs=True)
    normals[by].attrs = {"long_name": f"{by} of the year", "units": "1"}
    if not is_monthly:
        normals[by].attrs["calendar_days"] = np.int32(dates.year_length)
    normals.attrs.pop("actual_range", None)
    normals.attrs.setdefault("long_name", f"mean of each {by}")
    return with_cf_coordinates(normals)


def anomalies(field: xr.DataArray, normals: xr.DataArray) -> xr.DataArray:
    """Subtract a climatology from a gridded field.

    Parameters
    ----------
    field
        It has one dimension of dates, in any calendar.
    normals
        Maps in the field's units, on its grid or a larger one: from `climatology`; from xarray's
        ``groupby("time.month")`` or ``groupby("time.dayofyear")``; or any 12 months, or 360, 365 or 366 days,
        labelled by dates or by numbers. A date that their calendar lacks takes the last day of its month.

    Returns
    -------
    DataArray
        The anomalies, with the field's dimensions, name and units.

    Notes
    -----
    Maps that are labelled by plain numbers have the least one in January. Those of ``groupby("time.dayofyear")`` go by
    the day of the year, as in xarray, or by month and day if there are only 365.
    """
    gridded = Gridded.of(field)
    reference = Gridded.of(normals)
    time = time_axis(gridded.array)
    maps = reference.on(gridded.grid, "the climatology")[_steps(reference, Dates.of(time))]
    result = gridded.array - xr.DataArray(maps, dims=(time.name, *gridded.array.dims[-2:]))
    result.name = gridded.array.name
    result.attrs = {key: value for key, value in gridded.array.attrs.items() if key == "units"}
    result.attrs["long_name"] = f"anomaly of {gridded.array.attrs.get('long_name', result.name or 'the field')}"
    return with_cf_coordinates(result).transpose(*field.dims, missing_dims="ignore")


def point_anomalies(
    normals: xr.DataArray, *, lon: ArrayLike, lat: ArrayLike, time: ArrayLike, values: ArrayLike
) -> Array:
    """Subtract from each observation the climatology of its cell and date.

    Parameters
    ----------
    normals
        The climatology, as for `anomalies`.
    lon, lat
        The places, in degrees.
    time
        The dates: datetime64, cftime, text, or digits such as 20010701 or 2001070112.
    values
        The observations, in the climatology's units.

    Returns
    -------
    array
        The anomalies; NaN where the climatology has no value.
    """
    reference = Gridded.of(normals)
    observed = checks.floats("values", values)
    cells = reference.grid.cell_of(lon=lon, lat=lat)
    steps = _steps(reference, Dates.of(time)).reshape(np.shape(time))
    checks.same_shape(lon=cells, time=steps, values=observed)
    return np.where(cells < 0, np.nan, observed - reference.maps.reshape(-1, reference.grid.size)[steps, cells])


def _steps(reference: Gridded, dates: Dates) -> Array:
    """Which map of the climatology each date takes."""
    array = reference.array
    leading = [dim for dim in array.dims[:-2] if array.sizes[dim] > 1] or array.dims[:-2]
    if len(leading) != 1:
        raise InputError(f"a climatology has its months or days on one dimension; got {dict(array.sizes)}")
    return steps_of(array[leading[0]], dates)
