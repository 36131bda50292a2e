"""Rasters in any format that GDAL reads, netCDF apart."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..io.crs import sidecar_crs
from ..support.errors import InputError
from ..support.extras import import_extra
from ..support.types import Array
from .axes import RasterAxis
from .bands import Band, BandAddress

if TYPE_CHECKING:
    from rasterio.io import DatasetReader


class GdalRaster:
    """A `RasterFile`. `name` picks a band or a subdataset if the address names none."""

    def __init__(self, address: BandAddress, name: str | None = None) -> None:
        self._file, self._name = address.file, name
        self._wanted = [*address.names, *address.select.values()]
        self._path = str(self._file.absolute())
        with self._opened() as raster:
            parts = {path.rpartition(":")[2].lstrip("/"): path for path in raster.subdatasets if not raster.count}
        chosen = self._wanted.pop(0) if self._wanted and self._wanted[0] in parts else name
        self._rivals = list(parts) if len(parts) > 1 and chosen not in parts else []
        self._path = parts.get(chosen or "", next(iter(parts.values()), self._path))
        with self._opened() as raster:
            if raster.transform.is_identity:
                raise InputError(f"{self._file} does not say where its cells lie; give a georeferenced raster")
            self.crs: str | None = raster.crs.to_wkt(version="WKT2_2019") if raster.crs else sidecar_crs(self._file)
            self.shape: tuple[int, int] = raster.shape
            self.names = [name or str(band) for band, name in enumerate(raster.descriptions, 1)]
            self.units = dict(zip(self.names, raster.units, strict=True))
            self.tags: dict[str, str] = raster.tags()
            self._transform = transform = raster.transform
        east = RasterAxis.stepping(transform.c, transform.a, self.shape[1])
        north = RasterAxis.stepping(transform.f, transform.e, self.shape[0])
        self.axes = None if transform.b or transform.d else (east, north)

    @contextmanager
    def _opened(self) -> Iterator["DatasetReader"]:
        rasterio = import_extra("rasterio", "gis")
        try:
            with (
                warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
                rasterio.open(self._path) as raster,
            ):
                yield raster
        except rasterio.errors.RasterioError as error:
            raise InputError(f"{self._file} cannot be read as a raster: {error}") from None

    def locate(self, east: Array, north: Array, turn: float | None) -> tuple[Array, Array]:
        height, width = self.shape
        if turn is not None:
            middle = self._transform.c + (self._transform.a * width + self._transform.b * height) / 2
            east = east - turn * np.round((east - middle) / turn)
        inverse = ~self._transform
        rows = RasterAxis.stepping(0, 1, height).cell_of(inverse.d * east + inverse.e * north + inverse.f)
        return rows, RasterAxis.stepping(0, 1, width).cell_of(inverse.a * east + inverse.b * north + inverse.c)

    @contextmanager
    def band(self) -> Iterator[Band]:
        number = self._number()
        with self._opened() as raster:
            yield _band(raster, number)

    def all_bands(self) -> dict[str, Array]:
        """Every band by name, with rows from south to north."""
        rows, columns = (slice(0, size) for size in self.shape)
        north, east = (slice(None, None, int(np.sign(step))) for step in (self._transform.e, self._transform.a))
        with self._opened() as raster:
            bands = {name: _band(raster, number) for number, name in enumerate(self.names, 1)}
            return {name: own.read(rows, columns)[north, east] * own.scale + own.offset for name, own in bands.items()}

    def _number(self) -> int:
        if self._rivals:
            raise InputError(f"{self._file} holds {', '.join(self._rivals)}; choose one as {self._file}:NAME")
        wanted = " ".join(self._wanted) or self._name or ""  # a series has bands such as "mean 2015-03-01"
        if wanted in self.names:
            return self.names.index(wanted) + 1
        if wanted.isdigit() and 0 < int(wanted) <= len(self.names):
            return int(wanted)
        if len(self.names) > 1 or self._wanted:
            raise InputError(f"{self._file} has the bands {', '.join(self.names)}; choose one as {self._file}:BAND")
        return 1


def _band(raster: "DatasetReader", number: int) -> Band:
    return Band(partial(_read, raster, number), raster.scales[number - 1], raster.offsets[number - 1])


def _read(raster: "DatasetReader", number: int, rows: slice, columns: slice) -> Array:
    window = ((rows.start, rows.stop), (columns.start, columns.stop))
    return np.asarray(raster.read(number, window=window, masked=True).astype(float).filled(np.nan))
