"""A netCDF series that is written a few steps at a time, so that memory does not grow with its length."""

from collections.abc import Iterable

import netCDF4
import xarray as xr

from ..climate.compliance import with_cf_coordinates
from ..support.types import Array
from .files import PathLike, replacing
from .records import encoded_times


def write_steps(path: PathLike, blocks: Iterable[xr.Dataset], times: Array) -> None:
    """Write the consecutive parts of a series at these `times` as one file. The first gives all that does not vary."""
    numbers, attributes = encoded_times(times)
    remaining = iter(blocks)
    block = next(remaining)
    done = block.sizes["time"]
    with replacing(path) as temporary:
        block = with_cf_coordinates(block.assign_coords(time=("time", numbers[:done], attributes)))
        block.to_netcdf(temporary, engine="netcdf4", unlimited_dims=["time"])
        for block in remaining:
            steps = slice(done, done + block.sizes["time"])
            with netCDF4.Dataset(temporary, "a") as file:  # closing it empties the library's cache of chunks
                file["time"][steps] = numbers[steps]
                for name, array in block.data_vars.items():
                    if "time" in array.dims:
                        part = tuple(steps if dim == "time" else slice(None) for dim in array.dims)
                        file[str(name)][part] = array.to_numpy()
            done = steps.stop
