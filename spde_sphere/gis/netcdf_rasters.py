"""A variable of a netCDF file as a raster, by the same rules as its table."""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr

from ..climate.coordinates import axis_of, grid_of, horizontal_dimensions, reference_of
from ..io.crs import WGS84, definition, full_turn, sidecar_crs
from ..io.files import lazy_netcdf
from ..io.grid_mappings import HorizontalAxes, horizontal_axes, system_of
from ..io.selection import selected_steps
from ..support.cf import is_degrees, masked, packing
from ..support.errors import InputError
from ..support.types import Array
from .axes import RasterAxis
from .bands import Band, BandAddress


class NetcdfRaster:
    """A `RasterFile`. `name` picks a variable if the address names none."""

    def __init__(self, address: BandAddress, name: str | None = None) -> None:
        self._address = address
        self._names = list(address.names)
        self._group, _, wanted = (self._names[0] if self._names else name or "").rpartition("/")
        self._group = self._group if self._names else ""
        with lazy_netcdf(address.file, self._group) as dataset:
            maps = _maps(dataset)
            if not maps:
                raise InputError(
                    f"{address.file} has no variable on a grid with coordinates, so it is no raster; "
                    f"name one that lies in a group as {address.file}:GROUP/NAME"
                )
            self._rivals = maps if wanted not in maps and len(maps) > 1 else []
            if self._names and wanted in maps:
                self._names.pop(0)
            elif self._names and not self._names[0].isdigit():
                raise InputError(f"{address.file} has no variable {wanted!r} on a grid, only {', '.join(maps)}")
            self._variable = wanted if wanted in maps else maps[0]
            try:
                self._place(dataset)
            except InputError as error:
                raise InputError(f"{address.file}: {error}") from None

    def _place(self, dataset: xr.Dataset) -> None:
        """Axes with a known system come first, then two-dimensional longitudes and latitudes, then any axes."""
        dims = dataset[self._variable].dims
        found = horizontal_axes(dataset, dims)
        centres = _centres(dataset, dims)
        try:
            crs = None if found is None else self._system(dataset, found)
        except InputError:
            if centres is None:
                raise
            crs = None
        self.axes: tuple[RasterAxis, RasterAxis] | None = None
        if found is not None and (centres is None or (crs is not None and not found.is_geographic)):
            turn = 360.0 if found.is_geographic else crs and full_turn(definition(crs))
            self.axes = (_axis(dataset, found.east, found, turn or None), _axis(dataset, found.north, found, None))
            self._dims = (dataset[found.north].dims[0], dataset[found.east].dims[0])
            self.crs = crs
        elif centres is not None:
            self._cells, self._dims, self.crs = grid_of(centres), horizontal_dimensions(centres), WGS84
        self.shape = (dataset.sizes[self._dims[0]], dataset.sizes[self._dims[1]])

    def _system(self, dataset: xr.Dataset, axes: HorizontalAxes) -> str | None:
        crs = system_of(dataset, self._variable, axes) or sidecar_crs(self._address.file)
        east = dataset[axes.east]
        if crs is None and (east.attrs.get("standard_name") == "grid_longitude" or axes.east == "rlon"):
            raise InputError(f"{axes.east} lies about a rotated pole, and no grid mapping says where that is")
        return WGS84 if crs is None and is_degrees(east.attrs.get("units")) else crs

    def locate(self, east: Array, north: Array, turn: float | None) -> tuple[Array, Array]:
        cells = np.full(len(east), -1)
        known = ~np.isnan(east)
        cells[known] = self._cells.cell_of(lon=east[known], lat=north[known])
        return cells // self.shape[1], cells % self.shape[1]

    @contextmanager
    def band(self) -> Iterator[Band]:
        file = self._address.file
        if self._rivals:
            raise InputError(f"{file} holds {', '.join(self._rivals)}; choose one as {file}:NAME")
        with lazy_netcdf(file, self._group) as dataset:
            array = self._one_step(selected_steps(str(file), dataset, self._address.select)[self._variable])
            kind, scale, offset = packing(array)

            def read(rows: slice, columns: slice) -> Array:
                block = array.isel(dict(zip(self._dims, (rows, columns), strict=True))).load()
                stored = (masked(block).transpose(*self._dims).to_numpy().astype(float) - offset) / scale
                return np.asarray(stored.round() if kind.kind in "iu" else stored)

            yield Band(read, scale, offset)

    def _one_step(self, array: xr.DataArray) -> xr.DataArray:
        """The map that is left after selecting, or the one with the number that GDAL would give its band."""
        file = self._address.file
        if not set(self._address.select).isdisjoint(self._dims):
            raise InputError(
                f"{file}: only a time or a level can be chosen, and not {' or '.join(map(str, self._dims))}"
            )
        sizes = {dim: size for dim, size in array.sizes.items() if dim not in self._dims}
        count = math.prod(sizes.values())
        number = int(self._names[0]) if self._names else 1
        if not 0 < number <= count:
            raise InputError(f"{file}: {self._variable} has {count:,} map(s), so none has the number {number}")
        if count > 1 and not self._names:
            varying = [str(dim) for dim, size in sizes.items() if size > 1]
            choice = ",".join(f"{dim}={self._address.select.get(dim, 'VALUE')}" for dim in varying)
            raise InputError(
                f"{file}: {self._variable} has {count:,} maps along {' and '.join(varying)}; "
                f"choose one as {file}:{self._variable},{choice}"
            )
        return array.isel(dict(zip(sizes, np.unravel_index(number - 1, tuple(sizes.values())), strict=True)))


def _maps(dataset: xr.Dataset) -> list[str]:
    """The variables of numbers that lie on a grid, and are not its coordinates."""
    return [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.ndim >= 2 and array.dtype.kind in "iufb" and not axis_of(name, array)
        if horizontal_axes(dataset, array.dims) or _centres(dataset, array.dims) is not None
    ]


def _centres(dataset: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Dataset | None:
    """The longitudes and latitudes of a curvilinear grid on these dimensions, if there are any."""
    found = {
        name: axis_of(name, variable)
        for name, variable in dataset.variables.items()
        if variable.ndim >= 2 and set(variable.dims) <= set(dims) and axis_of(name, variable)
    }
    return xr.Dataset({name: dataset.variables[name] for name in found}) if len(set(found.values())) == 2 else None


def _axis(dataset: xr.Dataset, name: Hashable, axes: HorizontalAxes, turn: float | None) -> RasterAxis:
    coordinate = dataset[name]
    unit = str(coordinate.attrs.get("units")).lower()
    in_degrees = np.degrees if unit.startswith("rad") else np.negative if unit.endswith("west") else np.asarray
    as_stated = in_degrees if axes.is_geographic else np.asarray
    centres = as_stated(coordinate.to_numpy())
    stated = dataset.variables.get(reference_of(coordinate, "bounds"))
    bounds = None if stated is None else as_stated(stated.to_numpy())
    if not np.isfinite(centres).all() or len(np.unique(centres)) < len(centres):
        raise InputError(f"its axis {name} has gaps or repeats, so it does not say where the cells lie")
    is_usable = bounds is not None and bounds.shape == (len(centres), 2) and np.isfinite(bounds).all()
    if len(centres) < 2 and not is_usable:
        raise InputError(f"its axis {name} has one value and no bounds, so it does not say how large the cells are")
    return RasterAxis.through(centres, bounds if is_usable else None, turn)
