"""Rasters, read as covariates, masks and templates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..geometry.coordinates import Places
from ..io.files import PathLike, is_netcdf
from ..io.sentinels import may_be_sentinel, without_voids
from ..support.checks import FILL_THRESHOLD
from ..support.errors import InputError
from ..support.memory import batches
from ..support.types import Array
from .bands import Band, BandAddress, RasterFile
from .gdal_rasters import GdalRaster
from .grids import MapGrid
from .netcdf_rasters import NetcdfRaster
from .systems import System

_COMPANY = 1_000_000  # cells, spread over a raster, among which a void is told from a real value


class Raster:
    """A netCDF variable, or any raster that GDAL reads, at a `BandAddress`.

    One that names no reference system is taken to be in the system `assumed`. `select` adds to the address's steps.
    """

    def __init__(self, source: PathLike, assumed: System, select: Mapping[str, object] | None = None) -> None:
        address = BandAddress.of(source)
        steps = {name: str(value) for name, value in (select or {}).items()}
        self._address = replace(address, select={**address.select, **steps})
        self._assumed = assumed
        self._reader = NetcdfRaster if is_netcdf(address.file) else GdalRaster
        self._file: RasterFile = self._reader(self._address)
        self.system = self._system_of(self._file)

    def _system_of(self, file: RasterFile) -> System:
        north = np.zeros(0) if file.axes is None else file.axes[1].edges
        return System.of_file(file.crs, north, self._assumed, has_default=self._reader is NetcdfRaster)

    @property
    def grid(self) -> MapGrid:
        """Its cells."""
        east, north = self._file.axes or (None, None)
        if not (east and north and east.step and north.step) or min(self._file.shape) < 2:
            problem = "is rotated, curved, unevenly spaced or one cell wide, and a result's grid cannot be"
            raise InputError(f"{self._address.file} {problem}")
        return MapGrid(east.edges[0], north.edges[0], east.step, north.step, len(east), len(north), self.system)

    @property
    def tags(self) -> dict[str, str]:
        """A GeoTIFF's metadata."""
        return GdalRaster(self._address).tags

    @property
    def units(self) -> dict[str, str | None]:
        """The units of a GeoTIFF's bands, by name."""
        return GdalRaster(self._address).units

    def bands(self) -> dict[str, Array]:
        """Every band of a GeoTIFF by name, with rows from south to north."""
        bands = GdalRaster(self._address).all_bands()
        return {name: np.where(np.abs(band) < FILL_THRESHOLD, band, np.nan) for name, band in bands.items()}

    def values_at(self, places: Places, system: System, name: str | None = None) -> Array:
        """The value of the cell around each place; NaN where there is none. `name` picks among several bands."""
        file = self._file if name is None else self._reader(self._address, name)
        own, source = self._system_of(file), str(self._address.file)
        rows, columns = _cells_at(file, *system.convert(places.first, places.second, own, source), own.turn)
        inside = (rows >= 0) & (columns >= 0)
        if file.crs is None and file.axes is not None and not inside.any():
            own.refuse_degrees(file.axes[0].edges, file.axes[1].edges, source)
        stored = np.full(len(places), np.nan)
        with file.band() as band:
            for strip in batches(file.shape[0], 16.0 * file.shape[1]):  # a continent's terrain does not fit in memory
                if (here := inside & (rows >= strip.start) & (rows < strip.stop)).any():
                    stored[here] = _read_cells(band, rows[here], columns[here])
            return self._without_voids(stored, band, file.shape) * band.scale + band.offset

    def _without_voids(self, stored: Array, band: Band, shape: tuple[int, int]) -> Array:
        """Marks for no value are judged among the whole raster's values, so that it does not matter which are read."""
        address = self._address
        stored[np.isinf(stored)] = np.nan
        company = _company(band, shape) if may_be_sentinel(stored).any() else np.zeros(0)
        return without_voids(stored, company, address.missing, str(address.file), keep=address.keep_sentinels)


def _cells_at(file: RasterFile, east: Array, north: Array, turn: float | None) -> tuple[Array, Array]:
    """The row and the column of each place, or -1."""
    if file.axes is None:
        return file.locate(east, north, turn)
    across, along = file.axes
    if turn is not None:
        across = across.closed(turn)
        along = along.reaching(turn / 4) if np.ptp(across.edges) > turn - 1e-9 else along
    return along.cell_of(north, is_northward=True), across.cell_of(east, turn=turn)


def _read_cells(band: Band, rows: Array, columns: Array) -> Array:
    block = band.read(slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))
    return np.asarray(block[rows - rows.min(), columns - columns.min()])


def _company(band: Band, shape: tuple[int, int]) -> Array:
    """All the values of a small raster, and evenly spread ones of a large raster."""
    height, width = shape
    stride = int(np.ceil(np.sqrt(height * width / _COMPANY)))
    strips = batches(height, 16.0 * width)
    blocks = (band.read(slice(strip.start, min(strip.stop, height)), slice(0, width)) for strip in strips)
    values = np.concatenate([block[::stride, ::stride].flatten() for block in blocks])
    return values[np.isfinite(values)]
