"""A `StationSeries` for records whose values need no further transform."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.continuum import Continuum
from ...inference.series.changes import Changes
from ...inference.series.posterior import SeriesPosterior
from ...inference.series.table import StationTable
from ...latent.terms import Covariate
from ...latent.trend import Trend
from ...models.anisotropy import Anisotropy
from ...models.base import Model, Sum
from ...models.classical import Nugget
from ...models.series import Gain, Lasting, Pattern, StationSeries, StepEffect
from ...models.spacetime import SpaceTime
from ...observations.points import PointData
from ...support.errors import InputError
from ...support.types import Array
from .effects import Course, timescale_bounds
from .fields import PRIOR_SPREAD, Network, minimum
from .patterns import PatternFit, fit_patterns
from .weather import Anomalies, StepEstimates, fit_weather, scaled

FEWEST_AT_A_STEP = 4  # stations at a typical step: one for its level, and the others for its weather
FEWEST_STEPS = 3
_MOST_CELLS = 50  # of the table for each value, beyond which it is too empty to be worth its memory
_BACKFITS = 5  # rounds, for the first guess of the stations' and the steps' means
# A second round starts from the kriged means of the stations. With so many values the plain means are as good.
MANY_VALUES = 500_000
_SAMPLE = (120, 80)  # steps and stations, which give the correlation from one step to the next to about 0.01
_MOST_LOCAL = 800  # unknowns of the patterns, beyond which only the lasting field differs from place to place
_LEAST_WEATHER = 1e-5  # of the variance of the values. The solver divides by it, and would lose its digits
_LEAST_NUGGET = 0.01  # of the fitted one, where the data's own errors account for it all


@dataclass(frozen=True, eq=False)
class Records:
    """The data in the form that the fit needs."""

    table: StationTable
    network: Network
    columns: Array  # the values, and then the terms of the trend
    noise: Array  # the variances of the known errors

    def changes(self, model: StationSeries) -> Changes:
        """Under the model."""
        return Changes(model, self.table, self.noise, self.network.radius)

    def means(self, values: Array) -> Array:
        """The table of values that have one row a datum."""
        return (self.table.sums(values).T / np.maximum(self.table.counts, 1).T).T

    @cached_property
    def is_varied(self) -> Array:
        """For each step, whether its values differ."""
        return np.array([np.ptp(self.columns[rows, 0]) > 0 for rows in self.table.by_step()])

    @cached_property
    def sample(self) -> "Records":
        """The fullest run of steps, at some of its stations."""
        table, (steps, stations) = self.table, np.minimum(_SAMPLE, self.table.shape)
        first = int(np.convolve(np.bincount(table.step), np.ones(steps, int), "valid").argmax())
        is_seen = table.counts[first : first + steps, self.network.order] > 0
        is_sparse = is_seen.sum(axis=0) < is_seen.sum(axis=0).max() / 2
        chosen = self.network.order[np.argsort(is_sparse, kind="stable")[:stations]]
        is_in = np.isin(table.station, chosen) & (table.step >= first) & (table.step < first + steps)
        parts = np.split(is_in, np.cumsum([len(sites) for sites in table.sets])[:-1])
        smaller = StationTable([sites[np.flatnonzero(part)] for sites, part in zip(table.sets, parts, strict=True)])
        network = replace(self.network, stations=smaller.stations)
        return Records(smaller, network, _standardized(self.columns[is_in]), self.noise[is_in])


def is_series(table: StationTable) -> bool:
    """Whether the data are records of stations: several at a typical step, each of which has several steps."""
    if table.shape[1] * FEWEST_STEPS > 2 * len(table) or np.prod(table.shape) > _MOST_CELLS * len(table):
        return False
    is_seen = table.counts > 0
    at_a_step, at_a_station = is_seen.sum(axis=1)[table.step], is_seen.sum(axis=0)[table.station]
    return bool(np.median(at_a_step) >= FEWEST_AT_A_STEP and np.median(at_a_station) >= FEWEST_STEPS)


def fit_series(
    domain: Continuum,
    datasets: Sequence[PointData],
    trend: Sequence[str] = ("constant",),
    *,
    nu: float | None = None,
    scales: int = 2,
    anisotropy: Anisotropy | None = None,
) -> StationSeries:
    """Fit the model of station series, in a time that is linear in the steps.

    Parameters
    ----------
    domain
        A `Sphere` or a `Plane`.
    datasets
        Gaussian data with times. Where they have no sigma, their noise is part of the weather's nugget, and they are
        to be conditioned on with a sigma of zero.
    trend
        The terms of the mean, as for `Prior`. The numeric covariates among them get a slope for each step.
    nu, anisotropy
        Of all Matern fields. By default they are round and rough, but for the longer field of the weather.
    scales
        The Matern fields of the weather: 1 or 2.

    Returns
    -------
    StationSeries
    """
    terms = Trend.parse(domain, list(trend)).for_data(datasets)
    records = _records(datasets, terms, nu, anisotropy)
    table, times = records.table, datasets[0].sites.times
    assert times is not None
    effects, loadings = _effects(records, [term.name for term in terms.terms if isinstance(term, Covariate)])
    found, weather = PatternFit((), _first_anomalies(records)), None
    timescale = float(np.median(np.diff(table.times)))
    for _ in range(1 if len(table) > MANY_VALUES else 2):
        tables = Anomalies(records.means(found.anomalies), loadings, table.counts > 0, records.is_varied)
        weather, steps = fit_weather(
            records.network, tables, scales, _LEAST_WEATHER * records.columns[:, 0].var(), weather
        )
        in_time = SpaceTime(_less_noise(weather, records.noise), timescale)
        model = StationSeries(in_time, times=tuple(table.times), scales=tuple(steps.scales))
        model, levels = _with_effects(model, effects, steps, times.calendar)
        found = _with_patterns(records, model, levels, found.patterns)
        model = _with_best_timescale(records.sample, model.replace(patterns=found.patterns))
        timescale = model.model.timescale
    return model


def _records(datasets: Sequence[PointData], trend: Trend, nu: float | None, ellipse: Anisotropy | None) -> Records:
    table = StationTable([data.sites for data in datasets])
    if not is_series(table):
        raise InputError(
            f"station series need {FEWEST_AT_A_STEP} stations at a typical step and {FEWEST_STEPS} steps at a typical "
            f"station; these {len(table):,} values are at {table.shape[1]:,} places and {table.shape[0]:,} times"
        )
    columns = np.vstack([np.column_stack([data.values, _straight_terms(trend, data)]) for data in datasets])
    noise = np.concatenate([np.zeros(len(data)) if data.sigma is None else data.errors.variances for data in datasets])
    records = Records(table, Network(table.stations, trend.mesh.radius, nu, ellipse), _standardized(columns), noise)
    if not records.is_varied.any():
        raise InputError("at each step all stations have the same value, so there is no field to fit")
    return records


def _straight_terms(trend: Trend, data: PointData) -> Array:
    """The columns of the trend, with a straight line in place of each curve, since all are given a flat prior here."""
    columns = [np.empty((len(data), 0))]
    for term in trend.terms:
        values = data.covariates.get(term.name) if isinstance(term, Covariate) else None
        is_number = values is not None and values.dtype.kind == "f"
        columns.append(np.reshape(values, (-1, 1)) if is_number else term.seen_by(data, trend.mesh))  # type: ignore[arg-type]
    return np.hstack(columns)


def _standardized(columns: Array) -> Array:
    """The values as they are, and an orthonormal basis of the terms that these rows can tell apart."""
    terms = columns[:, 1:] / np.maximum(np.linalg.norm(columns[:, 1:], axis=0), np.finfo(float).tiny)
    basis, strengths, _ = np.linalg.svd(terms, full_matrices=False)
    return np.column_stack([columns[:, 0], basis[:, strengths > 1e-10]])


def _first_anomalies(records: Records) -> Array:
    """The values less their trend and each station's mean departure from the means of the steps."""
    table, values, terms = records.table, records.columns[:, 0], records.columns[:, 1:]
    values = values - terms @ (terms.T @ values)
    for _ in range(_BACKFITS):
        departures = values - (np.bincount(table.step, values) / np.bincount(table.step))[table.step]
        values = values - (np.bincount(table.station, departures) / np.bincount(table.station))[table.station]
    return values


def _effects(records: Records, covariates: Sequence[str]) -> tuple[list[StepEffect], Array]:
    """The level and the slopes, each with the variance that gives its term a variance of one, and their tables.

    A covariate gets a slope if it differs among the stations of a step, and as long as half of them are left over.
    """
    table = records.table
    effects, loadings = [StepEffect(variance=1.0, timescale=0.0)], [np.ones(len(table))]
    counts = np.bincount(table.step)
    for name in covariates:
        found = [sites.covariates.get(name) for sites in table.sets]
        numbers = [each for each in found if each is not None and each.dtype.kind == "f"]
        if len(numbers) < len(found) or 2 * (len(effects) + 1) > np.median(counts[table.step]):
            continue
        values = np.concatenate(numbers)
        spread = np.std(values - (np.bincount(table.step, values) / counts)[table.step])
        if spread > np.sqrt(np.finfo(float).eps) * np.abs(values).max():
            effects.append(StepEffect(variance=spread**-2, timescale=0.0, covariate=name, centre=float(values.mean())))
            loadings.append((values - values.mean()) / spread)
    return effects, records.means(np.column_stack(loadings))


def _less_noise(weather: Model, noise: Array) -> Model:
    """The steps were fitted as if they were exact, so the nugget holds their known errors."""
    *fields, nugget = weather.components
    return Sum((*fields, Nugget(max(nugget.variance - float(np.median(noise)), _LEAST_NUGGET * nugget.variance))))


def _with_effects(
    model: StationSeries, effects: Sequence[StepEffect], steps: StepEstimates, calendar: str | None
) -> tuple[StationSeries, Array]:
    """With the level and the slopes, and the level's trend and cycles as patterns; and what these leave of it."""
    fits = []
    for effect, values, errors in zip(effects, steps.coefficients.T, steps.errors.T, strict=True):
        course = Course(np.array(model.times), values, errors, model.model.timescale)
        fits.append(course.fit() if effect.covariate else course.fit_with_patterns(calendar))
    fitted = tuple(
        replace(effect, variance=float(effect.variance * each.variance), timescale=each.timescale)
        for effect, each in zip(effects, fits, strict=True)
    )
    return model.replace(effects=fitted, patterns=fits[0].patterns), fits[0].residuals


def _with_patterns(records: Records, model: StationSeries, levels: Array, earlier: Sequence[Pattern]) -> PatternFit:
    """The gain, the first cycle and the trend differ from place to place too, as far as that is cheap."""
    gain = Gain(times=model.times, levels=tuple(((levels - levels.mean()) / (levels.std() or 1.0)).tolist()))
    local: list[Pattern] = [Lasting()]
    common = []
    for pattern in [gain, *model.patterns]:
        fields = sum(each.courses(levels[:1]).size for each in (*local, pattern))
        is_new = type(pattern) not in map(type, local)
        if is_new and fields * records.table.shape[1] <= _MOST_LOCAL and fields <= np.sqrt(len(levels)):
            local.append(pattern)
        elif pattern.variance:
            common.append(pattern)
    starts = {type(pattern): pattern.model for pattern in reversed(earlier)}
    local = [replace(pattern, model=starts.get(type(pattern))) for pattern in local]
    return fit_patterns(records.network, records.changes(model), local, common, records.columns)


def _with_best_timescale(records: Records, model: StationSeries) -> StationSeries:
    """The weather's timescale and variance, by the exact restricted likelihood."""
    times = np.array(model.times)

    def changed(logarithms: Array) -> StationSeries:
        factor, timescale = np.exp(logarithms).tolist()
        return model.replace(model=SpaceTime(scaled(model.model.model, factor), timescale))

    def loss(logarithms: Array) -> float:
        posterior = SeriesPosterior(records.changes(changed(logarithms)))
        gram = records.columns.T @ posterior.fit(records.columns)[1]
        quadratic = gram[0, 0] - gram[0, 1:] @ np.linalg.solve(gram[1:, 1:], gram[1:, 0])
        away = (logarithms - [0.0, np.log(np.median(np.diff(times)))]) / PRIOR_SPREAD
        total = posterior.log_determinant + np.linalg.slogdet(gram[1:, 1:])[1] + quadratic + away @ away
        return float(total) / len(records.table)

    start = np.array([0.0, np.log(model.model.timescale)])
    return changed(minimum(loss, start, [(-PRIOR_SPREAD, PRIOR_SPREAD), timescale_bounds(times)]))
