"""Rasters, read as covariates, masks and templates."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product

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
from .systems import ReferenceSystem

# A void is told from a real value among all the cells of a small raster, and among square samples of a large one.
_SAMPLES_ACROSS = 8
_SAMPLE_SIDE = 128


class Raster:
    """A netCDF variable, or any raster that GDAL reads, at a `BandAddress`.

    One that names no reference system is taken to be in the system `assumed`. `select` adds to the address's steps.
    """

    def __init__(self, source: PathLike, assumed: ReferenceSystem, select: Mapping[str, object] | None = None) -> None:
        address = BandAddress.of(source)
        steps = {name: str(value) for name, value in (select or {}).items()}
        self._address = replace(address, select={**address.select, **steps})
        self._assumed = assumed
        self._reader = NetcdfRaster if is_netcdf(address.file) else GdalRaster
        self._file: RasterFile = self._reader(self._address)
        self.system = self._system_of(self._file)

    def _system_of(self, file: RasterFile) -> ReferenceSystem:
        north = np.zeros(0) if file.axes is None else file.axes[1].edges
        return ReferenceSystem.of_file(file.crs, north, self._assumed, has_default=self._reader is NetcdfRaster)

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

    def values_at(self, places: Places, system: ReferenceSystem, name: str | None = None) -> Array:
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
            stored[np.isinf(stored)] = np.nan
            suspects = np.flatnonzero(may_be_sentinel(stored))
            suspects = suspects[np.unique(stored[suspects], return_index=True)[1]][:_SAMPLES_ACROSS]
            company = _company(band, file.shape, rows[suspects], columns[suspects]) if len(suspects) else np.zeros(0)
        values = without_voids(stored, company, self._address.missing, source, keep=self._address.keep_sentinels)
        return values * band.scale + band.offset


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


def _company(band: Band, shape: tuple[int, int], rows: Array, columns: Array) -> Array:
    """The values of the whole raster if it is small; else those of samples across it, and round the given cells."""
    if shape[0] * shape[1] <= (_SAMPLES_ACROSS * _SAMPLE_SIDE) ** 2:
        blocks = [band.read(slice(0, shape[0]), slice(0, shape[1]))]
    else:
        spread = (np.linspace(0, size - 1, _SAMPLES_ACROSS, dtype=int) // _SAMPLE_SIDE for size in shape)
        samples = {*product(*spread), *zip(rows // _SAMPLE_SIDE, columns // _SAMPLE_SIDE, strict=True)}
        blocks = [band.read(*map(_sample, sample, shape)) for sample in samples]
    values = np.concatenate([block.ravel() for block in blocks])
    return values[np.isfinite(values)]


def _sample(index: int, size: int) -> slice:
    return slice(index * _SAMPLE_SIDE, min((index + 1) * _SAMPLE_SIDE, size))
