"""Maps as the bands of a GeoTIFF."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import xarray as xr

from ..geometry.times import Times
from ..io.files import PathLike, checked_output, replacing
from ..io.grid_mappings import system_of
from ..io.records import RECORD_NAME
from ..support.errors import InputError
from ..support.extras import import_extra
from .grids import MapGrid
from .systems import ReferenceSystem

GEOTIFF_FORMATS = (".tif", ".tiff")

_MOST_BANDS = 65_535  # the limit of the TIFF format
_CACHE_BYTES = 2**24  # GDAL would otherwise hold finished bands until they fill a twentieth of the memory


def write_geotiff(path: PathLike, dataset: xr.Dataset | xr.DataArray) -> None:
    """Write maps on an evenly spaced grid as a GeoTIFF, with a named band for each.

    Parameters
    ----------
    path
        The file, ending in ``.tif``.
    dataset
        The result of `to_dataset`, or any other with the axes ``lon`` and ``lat`` in degrees, or ``x`` and ``y``.
        The bands follow the order of its variables, then that of their realizations, times and depths.

    Notes
    -----
    The file is north up, 64-bit and compressed, with NaN for no value. Overviews and statistics that a GIS left beside
    an earlier file of that name are removed. A system about a rotated pole is kept in an ``.aux.xml`` file.
    """
    checked_output(path, GEOTIFF_FORMATS)
    whole = dataset.to_dataset(name=dataset.name or "values") if isinstance(dataset, xr.DataArray) else dataset
    crs = system_of(whole)
    system = ReferenceSystem.assumed("lon" in whole.dims, crs and ReferenceSystem.named(crs).crs)
    if not set(system.axes) <= set(whole.dims):
        raise InputError(f"a GeoTIFF needs the dimensions lon and lat, or x and y; got {list(whole.dims)}")
    if system.is_geographic:
        whole = whole.assign_coords(lon=np.unwrap(whole["lon"].to_numpy(), period=360.0))
    whole = whole.sortby(list(system.axes))
    east, north = (whole[name].to_numpy().astype(float) for name in system.axes)
    write_raster(path, [whole], MapGrid.through(east, north, system), whole.sizes.get("time", 1))


def write_raster(path: PathLike, blocks: Iterable[xr.Dataset], grid: MapGrid, steps: int) -> None:
    """Write a GeoTIFF with north at the top and NaN for no value.

    `blocks` are the consecutive parts of a series of so many `steps`, or one dataset. One is in memory at a time.
    """
    remaining = iter(blocks)
    first = next(remaining)
    shapes = {name: _layout(maps, steps) for name, maps in _maps(first, grid)}
    counts = [math.prod(shape) for shape in shapes.values()]
    if sum(counts) > _MOST_BANDS:
        raise InputError(f"a GeoTIFF holds at most {_MOST_BANDS:,} bands, and these are {sum(counts):,}; write .nc")
    first_band = dict(zip(shapes, np.cumsum([1, *counts]), strict=False))
    tags = {RECORD_NAME: "{}"} | {name: str(value) for name, value in first.attrs.items() if name != "Conventions"}
    rasterio = import_extra("rasterio", "gis")
    profile = {
        "driver": "GTiff",
        "height": grid.rows,
        "width": grid.columns,
        "count": sum(counts),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": grid.system.crs,
        "transform": rasterio.Affine(grid.cell_width, 0, grid.west, 0, -grid.cell_height, grid.extent.north),
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    with (
        replacing(path) as temporary,
        rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES),
        rasterio.open(temporary, "w", **profile) as raster,
    ):
        raster.update_tags(**tags)
        done = 0
        for block in chain([first], remaining):
            for name, maps in _maps(block, grid):
                offset = [done * (dim == "time") for dim in maps.dims[:-2]]
                for index in np.ndindex(maps.shape[:-2]):
                    position = tuple(map(sum, zip(index, offset, strict=True)))
                    band = int(first_band[name] + np.ravel_multi_index(position, shapes[name]))
                    labels = [_label(maps[dim], own) for dim, own in zip(maps.dims, index, strict=False)]
                    raster.write(np.asarray(maps.to_numpy()[index], float)[::-1], band)
                    raster.set_band_description(band, " ".join([name, *labels]))
                    raster.set_band_unit(band, str(maps.attrs.get("units", "")))
            done += block.sizes.get("time", 1)


def _maps(dataset: xr.Dataset, grid: MapGrid) -> Iterator[tuple[str, xr.DataArray]]:
    """The variables that lie on the grid, with its rows and columns last."""
    for name, array in dataset.data_vars.items():
        if set(grid.system.axes) <= set(array.dims):
            yield str(name), array.transpose(..., *grid.system.axes[::-1])


def _layout(maps: xr.DataArray, steps: int) -> tuple[int, ...]:
    """The shape in which a variable's bands are counted, over the whole series."""
    return tuple(steps if dim == "time" else maps.sizes[dim] for dim in maps.dims[:-2])


def _label(axis: xr.DataArray, position: int) -> str:
    if axis.name == "time" and axis.dtype.kind not in "iuf":
        return Times.of("time", axis.to_numpy()).describe(position)
    return str(axis.to_numpy()[position])
