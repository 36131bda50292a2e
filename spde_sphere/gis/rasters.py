"""Rasters, read as covariates, masks and templates."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.coordinates import Places, wrap_longitude
from ..io.files import PathLike, file_and_part
from ..support import checks
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.memory import batches
from ..support.types import Array
from .grids import MapGrid
from .systems import System

if TYPE_CHECKING:
    from rasterio.io import DatasetReader


class Raster:
    """Any raster that GDAL reads. One that names no reference system is taken to be in the system `assumed`."""

    def __init__(self, source: PathLike, assumed: System) -> None:
        self._file, self._part = file_and_part(source)
        self._address = str(self._file.resolve())
        with self._opened() as raster:
            self._variables = {address.rpartition(":")[2]: address for address in raster.subdatasets}
        if self._variables:
            self._address = self._variables.get(self._part or "", next(iter(self._variables.values())))
        with self._opened() as raster:
            if raster.transform.is_identity:
                raise InputError(f"{self._file} does not say where its cells lie; give a georeferenced raster")
            self.system = System.named(raster.crs.to_wkt()) if raster.crs else assumed
            self.names = [name or str(band) for band, name in enumerate(raster.descriptions, 1)]
            self.units = dict(zip(self.names, raster.units, strict=True))
            self.tags: dict[str, str] = raster.tags()
            self._sole_variable = raster.tags(1).get("NETCDF_VARNAME")

    @contextmanager
    def _opened(self) -> Iterator["DatasetReader"]:
        rasterio = import_extra("rasterio", "gis")
        try:
            with (
                warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
                rasterio.open(self._address) as raster,
            ):
                yield raster
        except rasterio.errors.RasterioError as error:
            raise InputError(f"{self._file} cannot be read as a raster: {error}") from None

    @property
    def grid(self) -> MapGrid:
        """Its cells."""
        with self._opened() as raster:
            transform = raster.transform
            rows, columns = raster.shape
        if transform.b or transform.d or transform.a < 0 or min(rows, columns) < 2:
            raise InputError(f"{self._file} is rotated, mirrored or one cell wide, and a result's grid cannot be")
        south = min(transform.f, transform.f + rows * transform.e)
        return MapGrid(transform.c, south, transform.a, abs(transform.e), columns, rows, self.system)

    def bands(self) -> dict[str, Array]:
        """Every band by name, with rows from south to north."""
        with self._opened() as raster:
            direction = 1 if raster.transform.e > 0 else -1
            return {name: _values(raster, band)[::direction] for band, name in enumerate(self.names, 1)}

    def values_at(self, places: Places, system: System, name: str | None = None) -> Array:
        """The value of the cell around each place; NaN where there is none. `name` picks among several bands."""
        if name in self._variables and self._part is None:
            return Raster(f"{self._file}:{name}", self.system).values_at(places, system)
        band = self._band(name)
        east, north = system.convert(places.first, places.second, self.system, str(self._file))
        result = np.full(len(places), np.nan)
        with self._opened() as raster:
            if self.system.is_geographic:
                east = wrap_longitude(east, raster.bounds.left)
            inverse = ~raster.transform
            column = np.floor(inverse.a * east + inverse.b * north + inverse.c)
            row = np.floor(inverse.d * east + inverse.e * north + inverse.f)
            inside = (row >= 0) & (row < raster.height) & (column >= 0) & (column < raster.width)
            for strip in batches(raster.height, 16.0 * raster.width):  # a continent's terrain does not fit in memory
                here = inside & (row >= strip.start) & (row < strip.stop)
                if here.any():
                    result[here] = _cells(raster, band, row[here].astype(int), column[here].astype(int))
        return result

    def _band(self, name: str | None) -> int:
        is_chosen = self._part is not None and self._part in (*self._variables, self._sole_variable)
        if len(self._variables) > 1 and not is_chosen:
            raise InputError(f"{self._file} holds {', '.join(self._variables)}; choose one as {self._file}:NAME")
        wanted = self._part if self._part and not is_chosen else name
        if wanted in self.names:
            return self.names.index(wanted) + 1
        if wanted and wanted.isdigit() and 0 < int(wanted) <= len(self.names):
            return int(wanted)
        if len(self.names) > 1 or (self._part and not is_chosen):
            raise InputError(f"{self._file} has the bands {', '.join(self.names)}; choose one as {self._file}:BAND")
        return 1


def _cells(raster: "DatasetReader", band: int, rows: Array, columns: Array) -> Array:
    window = ((rows.min(), rows.max() + 1), (columns.min(), columns.max() + 1))
    return _values(raster, band, window)[rows - rows.min(), columns - columns.min()]


def _values(raster: "DatasetReader", band: int, window: tuple[tuple[int, int], ...] | None = None) -> Array:
    stored = raster.read(band, window=window, masked=True).astype(float).filled(np.nan)
    stored[np.abs(stored) >= checks.FILL_THRESHOLD] = np.nan
    return np.asarray(stored * raster.scales[band - 1] + raster.offsets[band - 1])
