"""Values of the field at points, and its averages over grid cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.coordinates import Places
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.surfaces import on_surface
from ..support import checks
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array, Sparse
from .data import Data
from .errors import Errors, GroupBias


class PlacedData(Data):
    """Observations with coordinates: ``lon`` and ``lat``, or ``x`` and ``y``, are attributes."""

    places: Places

    def __getattr__(self, name: str) -> Array:
        if name in ("lon", "lat", "x", "y") and name in self.places.keywords:
            return self.places.keywords[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def _store_places(self, places: Places) -> dict[str, Array]:
        """Keep the places, and return their coordinates in the shape that the values must have."""
        self.places = places
        return {name: values.reshape(places.shape or 1) for name, values in places.keywords.items()}

    def _keep(self, rows: Array) -> None:
        super()._keep(rows)
        self.places = self.places[rows]


class LocalData(PlacedData):
    """Observations with a sparse operator, which is kept for the last mesh that asked."""

    surface: str | None = None
    _last: list[Any]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_last": []}

    def __copy__(self) -> "LocalData":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def _keep(self, rows: Array) -> None:
        super()._keep(rows)
        self._last = []

    def operator(self, mesh: Nodes) -> Sparse:
        last = list(self._last)
        if not last or last[0] is not mesh:
            self._last[:] = last = [mesh, on_surface(mesh, self.surface, self._build)]
        return last[1].copy()

    def _build(self, mesh: Nodes) -> Sparse:
        return mesh.operator_at(self.places)

    def _geometry(self) -> tuple[Any, ...]:
        return self.places.first, self.places.second, self.surface


class PointData(LocalData):
    """Measurements of the field itself.

    Parameters
    ----------
    lon, lat or x, y
        Where, on a sphere or on a plane.
    values
        Observations that are NaN or masked are dropped, with a warning.
    sigma
        The standard deviation of the independent errors: a number or one value a datum; 0 for exact
        values. Leave it out to have `fit` estimate it.
    bias
        A `GroupBias`, or a list of them.
    error_covariance
        A full matrix, added to what `sigma` and `bias` give.
    surface
        Which surface of a joint prior was measured.

    Examples
    --------
    >>> PointData(lon=[10, 200], lat=[50, -20], values=[1.5, 0.2], sigma=0.3)
    <PointData: 2 observations>
    """

    def __init__(
        self,
        *,
        values: ArrayLike,
        sigma: ArrayLike | None = None,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        bias: GroupBias | Sequence[GroupBias] | None = None,
        error_covariance: ArrayLike | None = None,
        surface: str | None = None,
    ) -> None:
        self.surface = surface
        coordinates = self._store_places(Places.of(lon, lat, x, y, allow_missing=True))
        self._store(values, sigma, bias, error_covariance, expect_gaps=False, **coordinates)
        _refuse_twins([self])

    def to_cells(self, grid: Grid, *, average: bool = True) -> "CellData":
        """The mean of the observations in each cell, with all three kinds of error carried through.

        Observations outside the grid are dropped, with a warning. `average` is that of `CellData`.
        """
        cell = grid.cell_of(**self.places.keywords)
        inside = np.flatnonzero(cell >= 0)
        if len(inside) < len(self):
            warn(f"dropped {len(self) - len(inside)} of {len(self)} observations outside the grid", DataWarning)
        cells, row, counts = np.unique(cell[inside], return_inverse=True, return_counts=True)
        means = sp.csr_array((1 / counts[row], (row, inside)), shape=(len(cells), len(self)))
        values = np.full(grid.shape, np.nan)
        values.flat[cells] = means @ self.values
        data = CellData(grid, values=values, average=average, surface=self.surface)
        data.errors, data.counts = self.errors.averaged(means), checks.frozen(counts)
        return data


class CellData(LocalData):
    """Averages of the field over cells of a `Grid`.

    Parameters
    ----------
    values
        In the grid's shape, NaN or masked where a cell is empty.
    sigma, bias, surface
        As for `PointData`, in the grid's shape.
    error_covariance
        With a row for each cell that has a value, in row-major order.
    average
        False takes each value as that of the cell's centre.

    Attributes
    ----------
    kept : array
        The row-major index of each observed cell.
    counts : array
        How many observations `PointData.to_cells` averaged in each.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        values: ArrayLike,
        sigma: ArrayLike | None = None,
        bias: GroupBias | Sequence[GroupBias] | None = None,
        error_covariance: ArrayLike | None = None,
        average: bool = True,
        surface: str | None = None,
    ) -> None:
        self.grid, self.average, self.surface, self.counts = grid, average, surface, np.ones(grid.size, int)
        coordinates = self._store_places(Places.of(grid.centres["lon"], grid.centres["lat"]))
        self._store(values, sigma, bias, None, expect_gaps=True, **coordinates)
        if error_covariance is not None:
            full = Errors.of(len(self), self.sigma, None, error_covariance)
            self.errors = Errors(full.sigma, self.errors.loadings, full.full)

    def _keep(self, rows: Array) -> None:
        super()._keep(rows)
        self.counts = checks.frozen(self.counts[rows])

    def _build(self, mesh: Nodes) -> Sparse:
        return self.grid.operator(mesh, self.kept, average=self.average)

    def _geometry(self) -> tuple[Any, ...]:
        return *super()._geometry(), self.grid.lon, self.grid.lat, self.average


def refuse_contradictions(datasets: Sequence[Data]) -> None:
    """Raise if two data sets hold different exact values at one place."""
    groups: dict[tuple[str | None, bool], list[PointData]] = {}
    for data in datasets:
        if isinstance(data, PointData):
            groups.setdefault((data.surface, data.places.spherical), []).append(data)
    for group in groups.values():
        if len(group) > 1:
            _refuse_twins(group)


def _refuse_twins(group: Sequence[PointData]) -> None:
    exact = [
        (data, rows)
        for data in group
        if data.sigma is not None and data.errors.is_independent and len(rows := np.flatnonzero(data.sigma == 0))
    ]
    if not exact:
        return
    spherical = group[0].places.spherical
    points = np.vstack([data.places[rows].points(1.0 if spherical else None) for data, rows in exact])
    values = np.concatenate([data.values[rows] for data, rows in exact])
    keys = np.round(points, 12) + 0.0 if spherical else points
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    twin = first[index.ravel()]
    for clash in np.flatnonzero(~np.isclose(values, values[twin], rtol=1e-12, atol=0))[:1]:
        owners = np.repeat(np.arange(len(exact)), [len(rows) for _, rows in exact])
        all_rows = np.concatenate([rows for _, rows in exact])
        (one, a), (other, b) = ((exact[owners[k]][0], all_rows[k]) for k in (twin[clash], clash))
        raise InputError(
            f"two different exact values at one place ({one.places.describe(a)}): {one.values[a]:g} at index "
            f"{one.kept[a]} and {other.values[b]:g} at index {other.kept[b]}"
            f"{'' if one is other else ' of a later data set'}; give sigma > 0 or average them"
        )
