"""Regular longitude-latitude grids of cells."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..support import checks
from ..support.errors import InputError, TooLargeError
from ..support.memory import batches
from ..support.types import Array, Sparse
from .coordinates import EARTH_RADIUS, Places, check_latitude, unit_vectors
from .mesh import monotonic_axis
from .nodes import Nodes
from .regions import Box

MAX_CELLS = 30_000_000


class Grid:
    """Cells around evenly spaced centres, global or regional. Arrays on it have shape (lat, lon).

    Parameters
    ----------
    lon, lat
        The centres, each ascending or descending. Longitudes may cross the date line or the prime meridian.

    Examples
    --------
    >>> Grid.regular(5.0).shape
    (36, 72)
    >>> Grid(lon=[170, 180, -170], lat=[10, 0]).cell_of(lon=[-172, 0], lat=[1, 1])
    array([ 5, -1])
    """

    def __init__(self, *, lon: ArrayLike, lat: ArrayLike) -> None:
        self.lon, self.lat = (checks.frozen(checks.finite("lon", lon)), checks.frozen(monotonic_axis("lat", lat)))
        check_latitude(self.lat)
        unwrapped = np.unwrap(self.lon, period=360.0) if self.lon.ndim == 1 else self.lon
        self._lon_step, self._lat_step = (_step("lon", monotonic_axis("lon", unwrapped)), _step("lat", self.lat))
        if (len(self.lon) - 0.01) * abs(self._lon_step) > 360:
            raise InputError(f"lon covers a meridian twice: it runs from {self.lon[0]:g} to {self.lon[-1]:g}")
        self.shape = (len(self.lat), len(self.lon))
        self.size = _checked_size(*self.shape)

    @classmethod
    def regular(cls, resolution: float, box: Box | None = None) -> "Grid":
        """Cells of `resolution` degrees that tile a `Box`, by default the globe."""
        resolution, box = checks.positive("resolution", resolution), box or Box()
        height = box.north - box.south
        rows, columns = (max(2, round(span / resolution)) for span in (height, box.width))
        _checked_size(rows, columns)
        return cls(
            lon=box.west + (np.arange(columns) + 0.5) * box.width / columns,
            lat=box.south + (np.arange(rows) + 0.5) * height / rows,
        )

    def __repr__(self) -> str:
        return f"<Grid: {self.shape[0]} latitudes x {self.shape[1]} longitudes>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid) or self.shape != other.shape:
            return False
        turned = (self.lon - other.lon + 180) % 360 - 180
        return bool(max(np.abs(turned).max(), np.abs(self.lat - other.lat).max()) < 1e-3 * self.resolution)

    @property
    def resolution(self) -> float:
        """The smaller step, in degrees."""
        return min(abs(self._lon_step), abs(self._lat_step))

    @property
    def box(self) -> Box:
        """The outer edges."""
        width, (south, north) = abs(self._lon_step) * len(self.lon), self._lat_edges
        west = self.lon[0 if self._lon_step > 0 else -1] - abs(self._lon_step) / 2
        east = west + (360.0 if width > 360 - 0.01 * abs(self._lon_step) else width)
        return Box(west=west, east=east, south=south.min(), north=north.max())

    @property
    def centres(self) -> dict[str, Array]:
        """``lon`` and ``lat`` of every cell, for ``posterior.predict(**grid.centres)``."""
        return dict(zip(("lon", "lat"), np.meshgrid(self.lon, self.lat), strict=True))

    @cached_property
    def solid_angles(self) -> Array:
        """The area of each cell on the unit sphere."""
        south, north = np.sin(np.radians(self._lat_edges))
        return np.broadcast_to((north - south)[:, None] * np.radians(abs(self._lon_step)), self.shape)

    @property
    def _lat_edges(self) -> Array:
        return np.clip(self.lat + np.array([[-0.5], [0.5]]) * abs(self._lat_step), -90.0, 90.0)

    def cell_of(self, **coordinates: Any) -> Array:
        """The row-major index of the cell around each ``lon=, lat=``; -1 outside the grid."""
        places = Places.of(**coordinates)
        if not places.spherical:
            raise InputError("a Grid takes lon= and lat=, not x= and y=")
        step, (rows, columns) = abs(self._lon_step), self.shape
        column = ((places.first - self.lon[0]) * np.sign(self._lon_step) + step / 2 + 1e-9) % 360 / step
        row = (places.second - self.lat[0]) / self._lat_step + 0.5
        inside = (np.abs(row - rows / 2) <= rows / 2 + 1e-4) & (column <= columns + 1e-4)
        index = np.clip(row, 0, rows - 1).astype(int) * columns + np.minimum(column, columns - 1).astype(int)
        return np.where(inside, index, -1).reshape(places.shape)

    def nodes(self, keep: ArrayLike | None = None, radius: float = EARTH_RADIUS) -> Nodes:
        """The centres of all cells, or of those where `keep` is true, for a dense `Prior`."""
        cells = self.cells(keep)
        points = radius * unit_vectors(self.lon[cells % self.shape[1]], self.lat[cells // self.shape[1]])
        return Nodes(points, radius, radius**2 * self.solid_angles.ravel()[cells], is_rule=True)

    def cells(self, keep: ArrayLike | None) -> Array:
        """The indices of the cells where `keep` is true; all for None."""
        if keep is not None and np.shape(keep) != self.shape:
            raise InputError(f"the mask must have the grid's shape {self.shape}, got {np.shape(keep)}")
        return np.arange(self.size) if keep is None else np.flatnonzero(keep)

    def operator(self, mesh: Nodes, cells: Array, *, average: bool) -> Sparse:
        """Rows that take a field to the averages over `cells`, or to the values at their centres."""
        row, column = np.divmod(cells, self.shape[1])
        if not average or not len(cells):
            return mesh.operator_at(Places.of(lon=self.lon[column], lat=self.lat[row]))
        side = mesh.require_sphere("a Grid") * np.radians(max(abs(self._lon_step), abs(self._lat_step)))
        count = int(np.clip(np.ceil(2 * side / mesh.spacing), 2, 200))
        offsets, (south, north) = (np.arange(count) + 0.5) / count, self._lat_edges
        parts = []
        for part in batches(len(cells), 200 * count**2):
            lat = south[row[part], None] + offsets * (north - south)[row[part], None]
            lon = self.lon[column[part], None] + (offsets - 0.5) * self._lon_step
            weights = np.cos(np.radians(lat))
            weights = np.repeat(weights / weights.sum(axis=1, keepdims=True) / count, count)
            index = np.arange(len(weights) + 1, dtype=np.int32)
            means = sp.csr_array((weights, index[:-1], index[:: count**2].copy()))
            parts.append(means @ mesh.operator_at(Places.of(np.tile(lon, count).ravel(), np.repeat(lat, count))))
        return sp.vstack(parts, format="csr")


def _step(name: str, axis: Array) -> float:
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    even = np.abs(axis - axis[0] - step * np.arange(len(axis))) < 0.01 * abs(step)
    checks.require(name, axis, even, f"evenly spaced by {step:g}")
    return float(step)


def _checked_size(rows: int, columns: int) -> int:
    if rows * columns > MAX_CELLS:
        raise TooLargeError(f"a grid of {rows * columns:,} cells is over the limit of {MAX_CELLS:,}; use larger cells")
    return rows * columns
