"""Grids of cells on the sphere."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..support import checks
from ..support.errors import InputError, TooLargeError
from ..support.memory import batches
from ..support.types import Array, Sparse
from .areas import Areas
from .axis_cells import AxisCells
from .continuum import has_vertices
from .coordinates import EARTH_RADIUS, Places, check_latitude, unit_vectors, wrap_longitude
from .curvilinear_cells import CurvilinearCells
from .nodes import Nodes
from .regions import Box

MAX_CELLS = 30_000_000  # the globe at 0.05 degrees fits
_SAME_PLACE = 1e-3  # of a cell: more than float32 rounds a coordinate by
_SAME_EDGE = 0.02  # of a cell: edges are closed up across gaps of half this
_SAMPLES_A_SIDE = (2, 200)  # of a cell's average: two for each mesh spacing, within these limits
_BYTES_A_SAMPLE = 200
_SAMPLES_OF_AREAS = 1_000_000  # of all cells together, as `Areas`
_SIDES_OF_AN_AREA = (4, 32)  # samples: powers of two, so that a cell halves evenly


class Grid:
    """Rows and columns of cells, global or regional. Arrays on it have the shape (lat, lon).

    Parameters
    ----------
    lon, lat
        The centres, in degrees. Either two axes, each ascending or descending, evenly spaced or not; or, for a
        curvilinear grid, two arrays in the grid's shape. Longitudes may cross the date line or the prime meridian.
    lon_bounds, lat_bounds
        The cells' edges, in degrees: for an axis, the shape (n, 2) or n + 1 edges; for a curvilinear grid, four
        corners a cell, in order round it. By default edges lie halfway between the centres, and rows at Gaussian
        latitudes have their quadrature weights as areas.

    Attributes
    ----------
    lon, lat, lon_bounds, lat_bounds : array
        As above.
    shape : tuple
        The numbers of rows and columns.
    size : int
        The number of cells.

    Notes
    -----
    `regular` makes an even grid, `centres` gives the keywords of its cells' places, `cell_of` finds the cell of a
    place, and `nodes` makes a node set for a dense prior. Without bounds, an uneven axis reaches a pole where it has no
    room for another row, and a lone wide step in an even axis is a hole.

    Examples
    --------
    >>> Grid.regular(5.0).shape
    (36, 72)
    >>> Grid(lon=[170, 180, -170], lat=[10, 0]).cell_of(lon=[-172, 0], lat=[1, 1])
    array([ 5, -1])
    """

    def __init__(
        self,
        *,
        lon: ArrayLike,
        lat: ArrayLike,
        lon_bounds: ArrayLike | None = None,
        lat_bounds: ArrayLike | None = None,
    ) -> None:
        self.lon = checks.frozen(checks.finite("lon", lon))
        self.lat = checks.frozen(checks.finite("lat", lat))
        check_latitude(self.lat)
        self.shape: tuple[int, int] = self.lat.shape if self.is_curvilinear else (self.lat.size, self.lon.size)
        self.size = _checked_size(*self.shape)
        geometry = CurvilinearCells if self.is_curvilinear else AxisCells
        self._geometry = geometry(self.lon, self.lat, lon_bounds, lat_bounds)
        self.lon_bounds = checks.frozen(self._geometry.lon_bounds)
        self.lat_bounds = checks.frozen(self._geometry.lat_bounds)

    @classmethod
    def regular(cls, resolution: float, box: Box | None = None) -> "Grid":
        """Tile a region with evenly spaced cells.

        Parameters
        ----------
        resolution
            The side of a cell, in degrees. It is adjusted so that whole cells fill the box.
        box
            The region; by default the globe.

        Returns
        -------
        Grid
            Both axes ascend.
        """
        resolution = checks.positive("resolution", resolution)
        box = box or Box()
        height = box.north - box.south
        rows, columns = (max(2, round(span / resolution)) for span in (height, box.width))
        _checked_size(rows, columns)
        return cls(
            lon=box.west + (np.arange(columns) + 0.5) * box.width / columns,
            lat=box.south + (np.arange(rows) + 0.5) * height / rows,
        )

    def __repr__(self) -> str:
        if self.is_curvilinear:
            return f"<Grid: {self.shape[0]} x {self.shape[1]} curvilinear cells>"
        return f"<Grid: {self.shape[0]} latitudes x {self.shape[1]} longitudes>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid) or not self.has_centres_of(other):
            return False
        pairs = ((self.lon_bounds, other.lon_bounds), (self.lat_bounds, other.lat_bounds))
        return all(np.abs(wrap_longitude(ours - theirs)).max() < _SAME_EDGE * self.resolution for ours, theirs in pairs)

    def has_centres_of(self, other: "Grid") -> bool:
        """Tell whether the `other` grid has the same centres in the same order, whatever its edges."""
        if (self.lon.shape, self.lat.shape) != (other.lon.shape, other.lat.shape):
            return False
        apart = max(np.abs(wrap_longitude(self.lon - other.lon)).max(), np.abs(self.lat - other.lat).max())
        return bool(apart < _SAME_PLACE * self.resolution)

    @property
    def is_curvilinear(self) -> bool:
        """Whether `lon` and `lat` hold a value for each cell, and not one for each column and row."""
        return self.lat.ndim == 2

    @property
    def resolution(self) -> float:
        """The shorter side of a typical cell, in degrees."""
        return self._geometry.resolution

    @cached_property
    def box(self) -> Box:
        """The `Box` of the outer edges."""
        return self._geometry.box()

    @property
    def centres(self) -> dict[str, Array]:
        """The ``lon`` and ``lat`` of every cell, in degrees, for ``posterior.predict(**grid.centres)``."""
        lon, lat = (self.lon, self.lat) if self.is_curvilinear else np.meshgrid(self.lon, self.lat)
        return {"lon": lon, "lat": lat}

    @cached_property
    def solid_angles(self) -> Array:
        """The area of each cell on the unit sphere."""
        return checks.frozen(self._geometry.solid_angles())

    def cell_of(self, **coordinates: ArrayLike) -> Array:
        """Find the cell around each place.

        Parameters
        ----------
        **coordinates
            ``lon=`` and ``lat=``, in degrees.

        Returns
        -------
        array
            The row-major index of each cell, in the coordinates' shape; -1 outside the grid.
        """
        if set(coordinates) != {"lon", "lat"}:
            raise InputError(f"a Grid takes lon= and lat=, not {' and '.join(f'{name}=' for name in coordinates)}")
        places = Places.of(coordinates["lon"], coordinates["lat"])
        return self._geometry.cell_of(places).reshape(places.shape)

    def nodes(self, keep: ArrayLike | None = None, radius: float = EARTH_RADIUS) -> Nodes:
        """Make nodes of the cells' centres, for a dense `Prior`.

        Parameters
        ----------
        keep
            True for the cells that are wanted, in the grid's shape; by default all.
        radius
            The sphere's radius, in the unit of all distances.

        Returns
        -------
        Nodes
            They are in row-major order, and each stands for its cell's area.
        """
        cells = self.cells(keep)
        points = radius * unit_vectors(*self._centres_of(cells))
        return Nodes(points, radius, radius**2 * self.solid_angles.ravel()[cells], is_rule=True)

    def cells(self, keep: ArrayLike | None) -> Array:
        """List the cells that a mask selects.

        Parameters
        ----------
        keep
            A mask in the grid's shape, or None for all cells.

        Returns
        -------
        array
            The row-major indices of the cells where it is true.
        """
        if keep is not None and np.shape(keep) != self.shape:
            raise InputError(f"the mask must have the grid's shape {self.shape}, got {np.shape(keep)}")
        return np.arange(self.size) if keep is None else np.flatnonzero(keep)

    def operator(self, mesh: Nodes, cells: Array, *, average: bool) -> Sparse:
        """Return rows that take a field on the `mesh` to its `average` over `cells`, or else to their centres."""
        if not average or not len(cells) or not has_vertices(mesh):
            return mesh.operator_at(Places.of(*self._centres_of(cells)))
        sides = mesh.require_sphere("a Grid") * np.radians(self._geometry.longest_sides(cells))
        counts = np.clip(np.ceil(2 * sides / mesh.spacing), *_SAMPLES_A_SIDE).astype(int)
        parts = []
        for count in np.unique(counts):
            alike = cells[counts == count]
            for part in batches(len(alike), _BYTES_A_SAMPLE * count**2):
                places, areas = self._geometry.samples(alike[part], count)
                weights = (areas / areas.sum(axis=1, keepdims=True)).ravel()
                index = np.arange(len(weights) + 1, dtype=np.int32)
                means = sp.csr_array((weights, index[:-1], index[:: count**2].copy()))
                parts.append(means @ mesh.operator_at(places))
        rows = sp.vstack(parts, format="csr")
        return rows if counts.min() == counts.max() else rows[np.argsort(np.argsort(counts, kind="stable"))]

    def areas(self, cells: Array) -> Areas:
        """Fill cells with weighted places, which stand for the averages over them.

        Parameters
        ----------
        cells
            Their row-major indices.

        Returns
        -------
        Areas
            One for each cell.
        """
        count = int(np.clip(2 ** (np.log2(_SAMPLES_OF_AREAS / max(len(cells), 1)) // 2), *_SIDES_OF_AN_AREA))
        places, weights = self._geometry.samples(cells, count)
        return Areas.of(places, np.repeat(np.arange(len(cells)), count**2), weights.ravel())

    def _centres_of(self, cells: Array) -> tuple[Array, Array]:
        row, column = np.divmod(cells, self.shape[1])
        if self.is_curvilinear:
            return self.lon[row, column], self.lat[row, column]
        return self.lon[column], self.lat[row]


def _checked_size(rows: int, columns: int) -> int:
    if rows * columns > MAX_CELLS:
        raise TooLargeError(f"a grid of {rows * columns:,} cells is over the limit of {MAX_CELLS:,}; use larger cells")
    return rows * columns
