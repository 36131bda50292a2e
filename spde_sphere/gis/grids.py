"""Evenly spaced grids in a reference system, as a GIS holds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.coordinates import Places
from ..geometry.lonlat_grid import MAX_CELLS, Grid
from ..geometry.mesh import Mesh, planar_grid
from ..support import checks
from ..support.errors import InputError, TooLargeError
from ..support.types import Array
from .axes import evenly_spaced
from .extents import GLOBE, Extent
from .systems import ReferenceSystem

_CELLS_ACROSS = 200  # of a map whose step is not given
_ROUND_STEPS = (1.0, 2.0, 2.5, 4.0, 5.0, 10.0)
_GLOBAL_STEP = 1.0  # degrees
_ROUNDING = 1e-6  # of a cell: a span this near a whole number of cells needs no further one
_MIXED_UP = 100  # times the area that the same bounds have as west, east, south, north, if that holds the data
_UNEVEN = 1e-3  # of a cell; float32 rounds an even axis by less
_FEWEST_LINES = 8  # fewer may be evenly spaced stations
_DIGITS = 15  # that a product of decimal numbers keeps, so that 3 times 0.1 is 0.3


@dataclass(frozen=True)
class MapGrid:
    """Equal cells from a south-western corner. Arrays on it have rows from south to north."""

    west: float
    south: float
    cell_width: float
    cell_height: float
    columns: int
    rows: int
    system: ReferenceSystem

    def __post_init__(self) -> None:
        if self.size > MAX_CELLS:
            raise TooLargeError(f"a grid of {self.size:,} cells is over the limit of {MAX_CELLS:,}; use larger cells")

    @classmethod
    def over(cls, extent: Extent, step: float | None, system: ReferenceSystem, *, snap: bool = False) -> "MapGrid":
        """Cells that cover the extent, from its south-western corner or with `snap` from a multiple of the step."""
        width, height = _steps(extent, step, system)
        west, south = extent.west, extent.south
        if snap:
            south = _tidy(math.floor(south / height) * height)
        if snap and not (system.is_geographic and extent.width >= 360):
            west = _tidy(math.floor(west / width) * width)
        columns = _cells_in(extent.east - west, width)
        rows = _cells_in(extent.north - south, height)
        if system.is_geographic:  # no cell may lap another, or reach past a pole
            if height > 90:
                raise InputError(f"a grid's step is in degrees here, and must be at most 90; got {height:g}")
            columns = min(columns, int(360 / width + _ROUNDING))
            rows = min(rows, int(180 / height + _ROUNDING))
            south = max(-90.0, min(south, _tidy(90 - rows * height)))
        return cls(west, south, width, height, columns, rows, system)

    @classmethod
    def within(cls, places: Places, step: float | None, system: ReferenceSystem) -> "MapGrid":
        """The grid whose centres start at the least x and y of some places, and stay within the greatest."""
        extent = Extent(places.first.min(), places.second.min(), places.first.max(), places.second.max())
        width, height = _steps(extent, step, system)
        columns, rows = (max(2, int(cells + 1 + _ROUNDING)) for cells in (extent.width / width, extent.height / height))
        return cls(extent.west - width / 2, extent.south - height / 2, width, height, columns, rows, system)

    @classmethod
    def through(cls, east: Array, north: Array, system: ReferenceSystem) -> "MapGrid":
        """The grid with these ascending axes of centres."""
        spacings = []
        for name, axis in zip(system.axes, (east, north), strict=True):
            if (even := evenly_spaced(axis)) is None:
                raise InputError(f"a raster needs two or more evenly spaced values of {name}, got {axis}")
            spacings.append(even)
        (first_x, width), (first_y, height) = spacings
        return cls(
            _tidy(first_x - width / 2), _tidy(first_y - height / 2), width, height, len(east), len(north), system
        )

    @classmethod
    def holding(cls, places: Places, system: ReferenceSystem) -> "MapGrid | None":
        """The grid that some places are the centres of, if they fill a fair part of one."""
        axes = []
        for values in map(np.unique, (places.first, places.second)):
            if len(values) < _FEWEST_LINES:
                return None
            cells = (values - values[0]) / np.diff(values).min()
            count = round(cells[-1]) + 1
            if count > 2 * len(values) or np.abs(cells * (count - 1) / cells[-1] - cells.round()).max() > _UNEVEN:
                return None
            axes.append(np.linspace(values[0], values[-1], count))
        is_lapping = system.is_geographic and np.ptp(axes[0]) >= 360
        return None if is_lapping else cls.through(axes[0], axes[1], system)

    def __repr__(self) -> str:
        steps = " by ".join(dict.fromkeys(f"{step:g}" for step in (self.cell_width, self.cell_height)))
        degrees = " degree" if steps == "1" else " degrees"
        unit = degrees if self.system.is_geographic else ""
        return f"<a grid of {self.rows:,} rows and {self.columns:,} columns with a step of {steps}{unit}>"

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def extent(self) -> Extent:
        """The outer edges."""
        east = self.west + self.columns * self.cell_width
        return Extent(self.west, self.south, _tidy(east), _tidy(self.south + self.rows * self.cell_height))

    @property
    def x(self) -> Array:
        """The centres of the columns."""
        return self.west + (np.arange(self.columns) + 0.5) * self.cell_width

    @property
    def y(self) -> Array:
        """The centres of the rows."""
        centres = self.south + (np.arange(self.rows) + 0.5) * self.cell_height
        is_polar = self.system.is_geographic & (np.abs(np.abs(centres) - 90) < _UNEVEN * self.cell_height)
        return np.where(is_polar, np.copysign(90.0, centres), centres)  # rounding must carry none beyond a pole

    @property
    def centres(self) -> Places:
        """Every cell's centre, row by row."""
        return self.system.places(np.tile(self.x, self.rows), np.repeat(self.y, self.columns))

    def as_domain(self) -> Grid | Mesh:
        """The same centres as the rest of the package knows them."""
        return Grid(lon=self.x, lat=self.y) if self.system.is_geographic else planar_grid(self.x, self.y)


def checked_extent(bounds: Sequence[float], system: ReferenceSystem, data: Places | None) -> Extent:
    """The bounds that a user gave. They may cross the date line."""
    numbers = checks.finite("bounds", bounds)
    if numbers.shape != (4,):
        raise InputError(f"bounds must be four numbers: west, south, east and north; got {bounds}")
    extent = _ascending(Extent(*numbers.tolist()), system)
    swapped = _ascending(Extent(*numbers[[0, 2, 1, 3]].tolist()), system)
    is_beyond_a_pole = system.is_geographic and max(-extent.south, extent.north) > 90
    is_mixed_up = False
    if data is not None and swapped.holds(data).any():
        is_vast = extent.width * extent.height > _MIXED_UP * swapped.width * swapped.height
        is_mixed_up = not extent.holds(data).any() or (is_vast and swapped.holds(data).mean() > 0.5)
    if min(extent.width, extent.height) <= 0 or is_beyond_a_pole or is_mixed_up:
        given = " ".join(f"{number:.10g}" for number in numbers)
        problem = "seem to be in another order" if is_mixed_up else "are no rectangle"
        raise InputError(f"the bounds {given} {problem}; their order is west, south, east, north")
    return extent


def _ascending(extent: Extent, system: ReferenceSystem) -> Extent:
    return extent._replace(east=extent.east + 360) if system.is_geographic and extent.width < 0 else extent


def _steps(extent: Extent, step: float | None, system: ReferenceSystem) -> tuple[float, float]:
    if step is not None:
        step = checks.positive("step", step)
    elif system.is_geographic and extent == GLOBE:
        step = _GLOBAL_STEP
    elif system.is_geographic and extent.width >= 360:
        step = min(_round_step(extent.height / (_CELLS_ACROSS / 4)), _GLOBAL_STEP)  # the height is a cap's radius
    elif extent.is_elongated and not system.is_geographic:
        return _round_step(extent.width / _CELLS_ACROSS), _round_step(extent.height / _CELLS_ACROSS)
    else:
        step = _round_step(max(extent.width, extent.height) / _CELLS_ACROSS)
    return step, step


def _round_step(step: float) -> float:
    decade = 10.0 ** math.floor(math.log10(step))
    return _tidy(decade * min(_ROUND_STEPS, key=lambda factor: abs(math.log(factor * decade / step))))


def _cells_in(span: float, step: float) -> int:
    return max(2, math.ceil(span / step - _ROUNDING))


def _tidy(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")
