"""Masks: true where a cell counts."""

from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .arrays import Gridded

Placed = TypeVar("Placed", bound=PlacedData)


def coverage_mask(field: xr.DataArray, fraction: float = 0.0) -> xr.DataArray:
    """True where a cell has a value at some time, and in at least `fraction` of the time steps."""
    array = Gridded.of(field).array
    share = array.notnull().mean(array.dims[:-2])
    return ((share > 0) & (share >= checks.number("fraction", fraction))).drop_attrs(deep=False).rename("mask")


def mask_at(mask: xr.DataArray, *, lon: ArrayLike, lat: ArrayLike, outside: bool = False) -> Array:
    """The mask at any places, such as a mesh's vertices. NaN is false; places off its grid get `outside`."""
    gridded = Gridded.of(mask)
    if len(gridded.maps) != 1:
        raise InputError(f"the mask must be one map, got the dimensions {dict(mask.sizes)}")
    cells = gridded.grid.cell_of(lon=lon, lat=lat)
    return np.where(cells < 0, outside, np.nan_to_num(gridded.maps).ravel()[cells] != 0)


def mask_data(data: Placed, mask: xr.DataArray) -> Placed:
    """The observations in the cells where the mask is true."""
    return data[mask_at(mask, lon=data.lon, lat=data.lat)]
