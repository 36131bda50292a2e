"""Values of the field at points, and its averages over grid cells."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.continuum import has_vertices
from ..geometry.coordinates import Places
from ..geometry.layers import Steps, on_sites
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.sites import Sites, Where
from ..support import checks
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array, Sparse
from .data import Data
from .errors import Errors, GroupBias
from .likelihoods import Likelihood, checked_likelihood
from .rows import Rows
from .systems import require_one_system


class PlacedData(Data):
    """Observations with coordinates: ``lon`` and ``lat``, or ``x`` and ``y``, are attributes."""

    sites: Sites

    def __getattr__(self, name: str) -> Array:
        if name in ("lon", "lat", "x", "y") and name in self.places.keywords:
            return self.places.keywords[name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    @property
    def places(self) -> Places:
        """Where each observation was made."""
        return self.sites.places

    @property
    def time(self) -> Array | None:
        """When each observation was made, as it was given; None if it was not."""
        return None if self.sites.times is None else self.sites.times.labels

    @property
    def depth(self) -> Array | None:
        """How deep each observation was made; None if that was not given."""
        return self.sites.depths

    def _store_sites(self, where: Where) -> dict[str, Array]:
        """Keep the sites. For `_store`, return arrays in the shape that the values must have, NaN at any gap."""
        self.sites = Sites.of(where, allow_missing=True)
        gaps = {name: np.where(missing, np.nan, 0.0) for name, missing in self.sites.gaps().items()}
        return {
            name: values.reshape(self.places.shape or 1) for name, values in {**self.places.keywords, **gaps}.items()
        }

    def forward(self, mesh: Nodes, field: ArrayLike) -> Array:
        if not isinstance(mesh, Steps) or isinstance(self, LocalData):
            return super().forward(mesh, field)
        fields = checks.stack("field", field, mesh.n_vertices)
        predicted = np.empty((*fields.shape[:-1], len(self)))
        for step, rows in mesh.split(self.sites.times, type(self).__name__):
            predicted[..., rows] = self[rows].forward(mesh.mesh, fields[..., mesh.part(step)])
        return predicted

    def as_rows(self, mesh: Nodes) -> Rows:
        return Rows(on_sites(mesh, self.sites, self.operator)) if isinstance(mesh, Steps) else super().as_rows(mesh)

    def _keep(self, rows: Array | slice) -> None:
        super()._keep(rows)
        self.sites = self.sites[rows]

    def _geometry(self) -> tuple[Any, ...]:
        sites = self.sites
        covariates = [item for pair in sites.covariates.items() for item in pair]
        return self.places.first, self.places.second, sites.surface, sites.variable, sites.depths, *covariates

    def _timing(self) -> tuple[Any, ...]:
        times = self.sites.times
        return () if times is None else (times.numbers, times.calendar)


class _LastOperator:
    """The operator for the last mesh that asked, since a fit asks many times. Copies share it, and pickles do not."""

    def __init__(self) -> None:
        self.known: tuple[Nodes, Sparse] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _LastOperator, ()


class LocalData(PlacedData):
    """Observations that each read a few vertices."""

    @property
    def surface(self) -> str | None:
        """Which surface of a joint prior was measured."""
        return self.sites.surface

    def _keep(self, rows: Array | slice) -> None:
        super()._keep(rows)
        self._last = _LastOperator()

    def operator(self, mesh: Nodes) -> Sparse:
        known = self._last.known
        if known is None or known[0] is not mesh:
            self._last.known = known = mesh, on_sites(mesh, self.sites, self._build)
        return known[1].copy()

    def as_rows(self, mesh: Nodes) -> Rows:
        return Rows(self.operator(mesh), self.sites, are_points=isinstance(self, PointData))

    def _build(self, mesh: Nodes) -> Sparse:
        return mesh.operator_at(self.places)


class PointData(LocalData):
    """Measurements of the field itself.

    Parameters
    ----------
    lon, lat or x, y
        The places: degrees on a sphere, or any one unit of length on a plane.
    values
        What was measured. Observations that are NaN or masked are dropped, with a warning.
    sigma
        The standard deviation of the independent errors, in the unit of the values: a number or one value a datum;
        0 for exact values. Leave it out to have `fit` estimate it.
    bias
        A `GroupBias`, or a list of them.
    error_covariance
        A full matrix in the squared unit of the values, added to what `sigma` and `bias` give.
    surface
        Which surface of a joint prior was measured.
    covariates
        A dict of names and values, one a datum, for a trend to name. Text and pandas categories are categorical.
        Observations that lack a value are dropped, with a warning.
    time
        When, for a prior in space and time: numbers, datetime64 or cftime dates.
    depth
        How deep, in any one unit, for profiles and boreholes. It need not be the unit of the places.
    variable
        The name of what was measured, which tells the variables of co-kriging apart.
    likelihood
        For counts, proportions, amounts or outliers: `Poisson`, `Binomial` and so on, in place of `sigma`. The field,
        and any `bias`, are then on the scale of its link.
    below, above
        True where the value is a limit, and the measurement is known only to be less than it, or greater: a
        non-detect, or a reading off the top of the scale. Such values are called censored.
    units, crs
        The unit of the values, and the reference system of the coordinates. They are kept for results and files.

    See Also
    --------
    CellData, AreaData : Averages of the field.
    spde_sphere.io.read_points : Reads point data from a file.

    Notes
    -----
    With ``sigma=0`` the mean and all unmatched realizations pass through the data. On a mesh the standard deviation
    there is at most about 1e-4 of the field's. A mesh cannot pass through four arbitrary values in one triangle, so
    such data need a finer mesh, or none. Censored values cannot have an ``error_covariance``. `to_cells` averages the
    data in the cells of a grid.

    Examples
    --------
    >>> PointData(lon=[10, 200], lat=[50, -20], values=[1.5, 0.2], sigma=0.3)
    <PointData: 2 observations>
    >>> PointData(x=[0, 5, 9], y=[1, 2, 3], values=[0.6, 1.4, 0.6], below=[True, False, True])
    <PointData: 3 observations, 2 of them censored>
    """

    censoring: Array | None = None  # the `sides`, if any were given
    is_propagated = False  # whether its likelihood takes expectation propagation, not Laplace's approximation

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
        covariates: Mapping[str, ArrayLike] | None = None,
        time: ArrayLike | None = None,
        depth: ArrayLike | None = None,
        variable: str | None = None,
        likelihood: Likelihood | None = None,
        below: ArrayLike | None = None,
        above: ArrayLike | None = None,
        units: str | None = None,
        crs: str | None = None,
    ) -> None:
        self.units = units
        self.crs = crs
        where = Where(lon=lon, lat=lat, x=x, y=y, time=time, depth=depth)
        coordinates = self._store_sites(where | Where(covariates=covariates, surface=surface, variable=variable))
        if likelihood is not None:
            self.likelihood = checked_likelihood(likelihood, sigma=sigma, error_covariance=error_covariance)
            coordinates.update(likelihood.per_datum)
        flags = {name: _flags(name, given) for name, given in [("below", below), ("above", above)] if given is not None}
        self._store(values, sigma, bias, error_covariance, expect_gaps=False, **coordinates, **flags)
        if flags:
            self._store_sides(flags)
        if self.likelihood is not None:
            self.likelihood.check(self.values, self.kept)
            if len(empty := np.flatnonzero(self.below & (self.values <= self.likelihood.least_value))):
                raise InputError(f"no {self.likelihood} value lies below the limit 0 at index {self.kept[empty[0]]}")
        _refuse_twins([self])

    def _store_sides(self, flags: Mapping[str, Array]) -> None:
        kept = {name: each.ravel()[self.kept if each.size > 1 else 0 * self.kept] for name, each in flags.items()}
        below, above = (kept.get(name, np.zeros(len(self))) for name in ("below", "above"))
        if len(both := np.flatnonzero(below * above)):
            raise InputError(f"the value at index {self.kept[both[0]]} is marked both below and above its limit")
        self.censoring = checks.frozen((above - below).astype(np.int8))
        if self.is_censored and self.errors.full is not None:
            raise InputError("censored values cannot have an error_covariance; give sigma and bias instead")

    def _keep(self, rows: Array | slice) -> None:
        super()._keep(rows)
        if self.censoring is not None:
            self.censoring = checks.frozen(self.censoring[rows])

    def __repr__(self) -> str:
        censored = f", {np.count_nonzero(self.sides):,} of them censored" if self.is_censored else ""
        return f"<{type(self).__name__}: {len(self):,} observations{censored}>"

    @property
    def sides(self) -> Array:
        """-1 where the measurement lies below its value, 1 where it lies above, and 0 where it is the value."""
        return np.zeros(len(self), np.int8) if self.censoring is None else self.censoring

    @property
    def below(self) -> Array:
        """Where the value is a limit that the measurement lies below."""
        return self.sides < 0

    @property
    def above(self) -> Array:
        """Where the value is a limit that the measurement lies above."""
        return self.sides > 0

    @property
    def is_censored(self) -> bool:
        """Whether any value is only a limit."""
        return bool(self.sides.any())

    def with_sides(self, sides: Array | None) -> Self:
        """A copy with other `sides`. With None, every value counts as measured."""
        other = copy.copy(self)
        other.censoring = None if sides is None else checks.frozen(np.array(sides, np.int8))
        return other

    def propagated(self) -> Self:
        """A copy whose likelihood takes expectation propagation, which is the more accurate where events are few."""
        other = copy.copy(self)
        other.is_propagated = True
        return other

    def as_gaussian(self, values: Array, sigma: Array) -> Self:
        return super().as_gaussian(values, sigma).with_sides(None)

    @property
    def covariates(self) -> Mapping[str, Array]:
        """Each covariate by name: float64, or text if it is categorical."""
        return dict(self.sites.covariates)

    @property
    def variable(self) -> str | None:
        """The name of what was measured."""
        return self.sites.variable

    def to_cells(self, grid: Grid, *, average: bool = True) -> "CellData":
        """Average the observations in each cell, and carry all three kinds of error through.

        Parameters
        ----------
        grid
            The cells. Observations outside them are dropped, with a warning.
        average
            As for `CellData`.

        Returns
        -------
        CellData
            With a value for each cell that holds any observation.
        """
        if self.likelihood is not None:
            raise InputError(f"the mean of {self.likelihood} data has no such likelihood; use them as points")
        if self.is_censored:
            raise InputError("censored values are limits, which have no mean; use them as points")
        cell = grid.cell_of(**self.places.keywords)
        inside = np.flatnonzero(cell >= 0)
        if len(inside) < len(self):
            warn(f"dropped {len(self) - len(inside)} of {len(self)} observations outside the grid", DataWarning)
        cells, row, counts = np.unique(cell[inside], return_inverse=True, return_counts=True)
        means = sp.csr_array((1 / counts[row], (row, inside)), shape=(len(cells), len(self)))
        values = np.full(grid.shape, np.nan)
        values.flat[cells] = means @ self.values
        times = self.sites.times
        if times is not None and len(np.unique(times.numbers)) > 1:
            raise InputError("these data have several times, which one set of cells would pool; take one time first")
        time = times.labels[0] if times else None
        data = CellData(grid, values=values, average=average, surface=self.surface, time=time)
        data.errors = self.errors.averaged(means)
        data.counts = checks.frozen(counts)
        return data


class CellData(LocalData):
    """Averages of the field over cells of a `Grid`.

    Parameters
    ----------
    grid
        The cells.
    values
        In the grid's shape, NaN or masked where a cell is empty.
    sigma, bias, surface
        As for `PointData`, in the grid's shape.
    error_covariance
        With a row for each cell that has a value, in row-major order.
    average
        False takes each value as that of the cell's centre.
    time
        When, for a prior in space and time: one time, or one for each cell.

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
        time: ArrayLike | None = None,
    ) -> None:
        self.grid = grid
        self.average = average
        self.counts = np.ones(grid.size, int)
        centres = grid.centres
        coordinates = self._store_sites(Where(lon=centres["lon"], lat=centres["lat"], surface=surface, time=time))
        self._store(values, sigma, bias, None, expect_gaps=True, **coordinates)
        if error_covariance is not None:
            full = Errors.of(len(self), self.sigma, None, error_covariance)
            self.errors = Errors(full.sigma, self.errors.loadings, full.full)

    def _keep(self, rows: Array | slice) -> None:
        super()._keep(rows)
        self.counts = checks.frozen(self.counts[rows])

    def as_rows(self, mesh: Nodes) -> Rows:
        if has_vertices(mesh):
            return super().as_rows(mesh)
        if not self.average:
            return Rows.at(mesh, self.sites)
        return Rows.over(mesh, self.sites, lambda: self.grid.areas(self.kept))

    def _build(self, mesh: Nodes) -> Sparse:
        return self.grid.operator(mesh, self.kept, average=self.average)

    def _geometry(self) -> tuple[Any, ...]:
        return *super()._geometry(), self.grid.lon_bounds, self.grid.lat_bounds, self.average


def _flags(name: str, given: ArrayLike) -> Array:
    """Booleans as zeros and ones. A missing one is NaN, so that its observation is dropped."""
    flags = checks.floats(name, given)
    expectation = "True or False (the limit itself goes in values)"
    checks.require(name, flags, np.isin(flags, (0, 1)) | np.isnan(flags), expectation)
    return flags


def sides_of(data: Data) -> Array:
    """`PointData.sides` for data of any kind."""
    return data.sides if isinstance(data, PointData) else np.zeros(len(data), np.int8)


def refuse_contradictions(datasets: Sequence[Data]) -> None:
    """Raise if two data sets hold different exact values at one place, or are in different reference systems."""
    require_one_system(datasets)
    groups: dict[tuple[str | None, str | None, bool], list[PointData]] = {}
    for data in datasets:
        if isinstance(data, PointData):
            groups.setdefault((data.surface, data.variable, data.places.spherical), []).append(data)
    for group in groups.values():
        if len(group) > 1:
            _refuse_twins(group)


def _refuse_twins(group: Sequence[PointData]) -> None:
    exact = [
        (data, rows)
        for data in group
        if data.sigma is not None and data.errors.is_independent
        if len(rows := np.flatnonzero((data.sigma == 0) & (data.sides == 0)))
    ]
    if not exact:
        return
    keys = np.concatenate([data.sites[rows].keys(timed=True) for data, rows in exact])
    values = np.concatenate([data.values[rows] for data, rows in exact])
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    twin = first[index]
    clashes = np.flatnonzero(~np.isclose(values, values[twin], rtol=1e-12, atol=0))
    if len(clashes):
        owners = np.repeat(np.arange(len(exact)), [len(rows) for _, rows in exact])
        all_rows = np.concatenate([rows for _, rows in exact])
        (one, a), (other, b) = ((exact[owners[k]][0], all_rows[k]) for k in (twin[clashes[0]], clashes[0]))
        raise InputError(
            f"two different exact values at one place ({one.places.describe(a)}): {one.values[a]:g} at index "
            f"{one.kept[a]} and {other.values[b]:g} at index {other.kept[b]}"
            f"{'' if one is other else ' of a later data set'}; give sigma > 0 or average them"
        )
