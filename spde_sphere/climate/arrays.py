"""Between xarray objects and our grids."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from ..geometry.lonlat_grid import Grid
from ..observations.points import CellData
from ..support.checks import FILL_THRESHOLD
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)
LON_ATTRIBUTES = {"standard_name": "longitude", "units": "degrees_east"}
LAT_ATTRIBUTES = {"standard_name": "latitude", "units": "degrees_north"}


def mask_fill_values(data: Labelled) -> Labelled:
    """Turn fill values that a file does not declare, such as netCDF's 9.97e36, into NaN, and say so."""
    if isinstance(data, xr.Dataset):
        return data.assign({name: mask_fill_values(array) for name, array in data.data_vars.items()})
    if data.dtype.kind != "f" or not (filled := abs(data) > FILL_THRESHOLD).any():
        return data
    warn(
        f"{data.name or 'the array'}: {int(filled.sum()):,} undeclared fill values (9.97e36) count as missing",
        DataWarning,
    )
    return data.where(~filled)


def horizontal_dimensions(data: xr.DataArray | xr.Dataset) -> tuple[Hashable, Hashable]:
    """The names of the latitude and longitude dimensions, by their names or their CF attributes."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError(f"expected an xarray object with latitude and longitude, got {type(data).__name__}")
    found = []
    for names, attributes in ((("lat", "latitude"), LAT_ATTRIBUTES), (("lon", "long", "longitude"), LON_ATTRIBUTES)):
        matches = [
            dim
            for dim in data.dims
            if dim in data.coords
            and (str(dim).lower() in names or any(data[dim].attrs.get(k) == v for k, v in attributes.items()))
        ]
        if len(matches) != 1:
            raise InputError(f"expected one {names[-1]} dimension with coordinates, among {list(data.dims)}")
        found.append(matches[0])
    return found[0], found[1]


def grid_of(data: xr.DataArray | xr.Dataset) -> Grid:
    """The `Grid` of an xarray object."""
    lat, lon = horizontal_dimensions(data)
    return Grid(lon=data[lon].values, lat=data[lat].values)


@dataclass(frozen=True, eq=False)
class Gridded:
    """An array with latitude and longitude last, and its fill values masked."""

    array: xr.DataArray
    grid: Grid

    @classmethod
    def of(cls, data: Any) -> "Gridded":
        """Accept any order of axes."""
        if isinstance(data, xr.Dataset):
            raise InputError(f"expected one variable, got a Dataset; pick one of {list(data.data_vars)}")
        dimensions = horizontal_dimensions(data)
        return cls(mask_fill_values(data).transpose(..., *dimensions), grid_of(data))

    @property
    def maps(self) -> Array:
        """Shape (all other dimensions, lat, lon)."""
        return np.asarray(self.array.values, float).reshape(-1, *self.grid.shape)

    def on(self, grid: Grid, name: str) -> Array:
        """`maps` in the cell order of a grid whose every centre lies on ours."""
        cells = self.grid.cell_of(**grid.centres)
        if cells.min() < 0 or abs(self.grid.resolution / grid.resolution - 1) > 1e-3:
            raise InputError(f"{name} is on {self.grid}, which does not cover the cells of {grid} at their size")
        return self.maps.reshape(-1, self.grid.size)[:, cells]


def maps_on(grid: Grid, name: str, values: Any) -> Array:
    """A number, an array in the grid's shape, or a DataArray in any orientation, as (steps or 1, lat, lon)."""
    if isinstance(values, xr.DataArray) and values.ndim >= 2:
        return Gridded.of(values).on(grid, name)
    array: Array = np.ma.filled(np.ma.asarray(values, float), np.nan)
    if array.ndim and array.shape[-2:] != grid.shape:
        raise InputError(f"{name} must be a number or have the grid's shape {grid.shape}, got {array.shape}")
    return array.reshape(-1, *grid.shape) if array.ndim else np.full((1, *grid.shape), array)


def cell_data(field: xr.DataArray, sigma: Any = None, *, average: bool = True) -> list[CellData]:
    """One `CellData` for each time step of a gridded field. `sigma` is a number, a map, or a map a step."""
    gridded = Gridded.of(field)
    maps = gridded.maps
    errors: Any = [None] if sigma is None else maps_on(gridded.grid, "sigma", sigma)
    if len(errors) not in (1, len(maps)):
        raise InputError(f"lengths differ: sigma has {len(errors)} time steps, the field has {len(maps)}")
    return [
        CellData(gridded.grid, values=values, sigma=errors[k % len(errors)], average=average)
        for k, values in enumerate(maps)
    ]


def grid_coordinates(grid: Grid) -> dict[str, Any]:
    """CF coordinates ``lat`` and ``lon``."""
    return {"lat": ("lat", np.array(grid.lat), LAT_ATTRIBUTES), "lon": ("lon", np.array(grid.lon), LON_ATTRIBUTES)}
