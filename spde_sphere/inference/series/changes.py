"""The part of a station series that changes: the weather, each step's effects, and the errors of the data."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...models.series import StationSeries
from ...support.memory import require_memory
from ...support.types import Array
from .autoregression import Autoregression
from .chain import Chain, inverse_root
from .table import StationTable

_MOST_ENTRIES = 1e8  # of the chain's factor, which then takes 0.8 GB and about a minute with 1,000 stations
_SHORTEST_ERA = 32  # steps: the correlation in time is cut at no more than one step in so many
_JITTER = 1e-10  # of the weather's variance, for a smooth model with no nugget


@dataclass(frozen=True, eq=False)
class Era:
    """Consecutive steps, the stations that have any datum in them, and the inverse of their weather's covariance."""

    steps: slice
    stations: Array
    precision: Array
    log_determinant: float  # of the covariance


class Explained(NamedTuple):
    """Columns of values, split by the posterior mean."""

    weather: Array  # (steps, stations, columns), with its scale
    effects: Array  # (steps, effects, columns)
    pull: Array  # the weather's precision times `weather`: V^-1 times the values, summed in each cell


class Changes:
    """The inverse of the covariance V of the data, for the model without its patterns.

    The weather in a cell is its value less Z x, where x are the unknowns of its step: first one for each `free` cell,
    which is missing or has an error, and then the effects. Data that share a cell count by their weighted mean, and
    their departures from it bear on the effects alone. The mean of several exact values is taken as exact.
    """

    def __init__(self, model: StationSeries, table: StationTable, noise: Array, radius: float | None) -> None:
        """`noise` is the variance of each datum's error."""
        self.model, self.table, self.radius = model, table, radius
        self.scales = model.scales_at(table.times)
        self._noise = noise
        self._weigh_data()
        loadings = [np.concatenate([effect.loadings(sites) for sites in table.sets]) for effect in model.effects]
        self.site_loadings = np.reshape(loadings, (len(loadings), len(table))).T
        self.loadings = self.tabulate(self.site_loadings)
        self._loading_departures = self._departures(self.site_loadings, self.loadings)

        bounds, entries = era_bounds(table.counts > 0, self._is_exact)
        advice = "set sigma to zero and put the noise in the weather's Nugget, or take fewer stations or steps"
        require_memory(8 * entries, "a series of {1:,} stations at {0:,} steps".format(*table.shape), advice)
        covariance = model.model.model.between(table.stations, table.stations, radius)
        self.eras = [self._era(slice(*ends), covariance) for ends in pairwise(bounds)]
        self.era_of = [era for era in self.eras for _ in table.times[era.steps]]
        self.free = [np.flatnonzero(~self._is_exact[step, era.stations]) for step, era in enumerate(self.era_of)]
        self.in_time = Autoregression(table.times, model.model.timescale, table.times[bounds[1:-1]].tolist())
        self.effects_in_time = [Autoregression(table.times, effect.timescale) for effect in model.effects]
        self._factor()

    def _weigh_data(self) -> None:
        """Find each datum's share in the mean of its cell, and the precision of that mean where it is not exact."""
        table, is_exact = self.table, self._noise == 0
        exact_counts = table.sums(is_exact.astype(float))
        precisions = 1 / np.where(is_exact, np.inf, self._noise)
        self._is_exact = exact_counts > 0
        self._cell_precisions = np.where(self._is_exact, 0.0, table.sums(precisions))
        self._shares = is_exact / table.at_sites(np.maximum(exact_counts, 1))
        self._shares += precisions / table.at_sites(np.where(self._is_exact, np.inf, self._cell_precisions))
        self._repeats = np.flatnonzero((table.at_sites(table.counts) > 1) & ~is_exact)

    def _era(self, steps: slice, covariance: Array) -> Era:
        stations = np.flatnonzero(self.table.counts[steps].any(axis=0))
        root = inverse_root(covariance[np.ix_(stations, stations)] + _JITTER * covariance[0, 0] * np.eye(len(stations)))
        return Era(steps, stations, root.T @ root, -2 * float(np.log(root.diagonal()).sum()))

    def _factor(self) -> None:
        count, effects = len(self.table.times), self.model.effects
        self._local_loadings = [self.loadings[step, era.stations] for step, era in enumerate(self.era_of)]
        self._pulled_loadings = self._across_stations(self.loadings)
        variances = np.array([effect.variance for effect in effects])
        diagonals = np.reshape([each.diagonal for each in self.effects_in_time], (len(effects), count)).T / variances
        besides = np.reshape([each.beside for each in self.effects_in_time], (len(effects), count - 1)).T / variances
        from_repeats = self._told_by_repeats(self._loading_departures)

        def own(step: int) -> Array:
            block = self._coupling(step, step, self.in_time.diagonal[step])
            cells = self.era_of[step].stations[self.free[step]]
            np.einsum("ii->i", block)[:] += np.concatenate([self._cell_precisions[step, cells], diagonals[step]])
            block[len(cells) :, len(cells) :] += from_repeats[step]
            return block

        def link(step: int) -> Array:
            block = self._coupling(step + 1, step, self.in_time.beside[step])
            np.einsum("ii->i", block[len(self.free[step + 1]) :, len(self.free[step]) :])[:] += besides[step]
            return block

        self.chain = Chain(count, own, link)

    def _coupling(self, first: int, second: int, in_time: float) -> Array:
        """Z' P Z between two steps, where P is the precision of the weather and `in_time` its factor in time."""
        rows, columns = self.free[first], self.free[second]
        block = np.zeros((len(rows) + len(self.model.effects), len(columns) + len(self.model.effects)))
        if in_time:
            era = self.era_of[first]
            block[: len(rows), : len(columns)] = era.precision[rows[:, None], columns]
            block[len(rows) :, : len(columns)] = self._pulled_loadings[first, era.stations[columns]].T
            block[:, len(columns) :] = self.project(first, self._pulled_loadings[second, era.stations])
            block *= in_time / (self.scales[first] * self.scales[second])
        return block

    def project(self, step: int, columns: Array) -> Array:
        """Z' times columns that have a row for each station of the step's era."""
        return np.concatenate([columns[self.free[step]], self._local_loadings[step].T @ columns])

    def tabulate(self, columns: Array) -> Array:
        """From one row a datum to the shape (steps, stations, columns), with zeros where there is none."""
        return self.table.sums(self._shares[:, None] * columns)

    def _departures(self, columns: Array, tabulated: Array) -> Array:
        """Of the data that share a cell, from its mean."""
        return columns[self._repeats] - tabulated[self.table.step[self._repeats], self.table.station[self._repeats]]

    def _told_by_repeats(self, departures: Array) -> Array:
        """What such departures add to the equations of the effects; shape (steps, effects, columns)."""
        sums = np.zeros((len(self.table.times), len(self.model.effects), departures.shape[1]))
        weighted = self._loading_departures / self._noise[self._repeats, None]
        np.add.at(sums, self.table.step[self._repeats], weighted[:, :, None] * departures[:, None])
        return sums

    def _across_stations(self, tables: Array) -> Array:
        """The spatial factor of P, times tables of the shape (steps, stations, columns)."""
        product = np.zeros_like(tables)
        for era in self.eras:
            part = np.tensordot(tables[era.steps, era.stations], era.precision, (1, 0))
            product[era.steps, era.stations] = part.swapaxes(1, 2)
        return product

    def across_steps(self, values: Array) -> Array:
        """The factor of P in time, times values whose first axis is the steps."""
        scales = self.scales.reshape(-1, *[1] * (values.ndim - 1))
        return self.in_time.precision_times(values / scales) / scales

    def explain(self, columns: Array) -> Explained:
        """Split columns with one row a datum."""
        weather = self.tabulate(columns)
        from_repeats = self._told_by_repeats(self._departures(columns, weather))
        pull = self.across_steps(self._across_stations(weather))

        def right_side(step: int) -> Array:
            block = self.project(step, pull[step, self.era_of[step].stations])
            block[len(self.free[step]) :] += from_repeats[step]
            return block

        effects = np.empty_like(from_repeats)
        for step, unknowns in enumerate(self.chain.solve(right_side)):
            cells = self.era_of[step].stations[self.free[step]]
            weather[step, cells] -= unknowns[: len(cells)]
            effects[step] = unknowns[len(cells) :]
        weather -= self.loadings @ effects
        return Explained(weather, effects, self.across_steps(self._across_stations(weather)))

    def weights(self, columns: Array, explained: Explained) -> Array:
        """V^-1 times the columns that were split."""
        weights = self._shares[:, None] * self.table.at_sites(explained.pull)
        if len(self._repeats):
            effects = explained.effects[self.table.step[self._repeats]]
            left = self._departures(columns, self.tabulate(columns))
            left -= np.einsum("ij,ijk->ik", self._loading_departures, effects)
            own = np.zeros_like(weights)
            own[self._repeats] = left / self._noise[self._repeats, None]
            weights += own - self._shares[:, None] * self.table.at_sites(self.table.sums(own))
        return weights

    def left_out_variances(self) -> Array:
        """Of each datum's weather and error, given the weather in all other cells."""
        in_space = np.ones(self.table.shape)
        for era in self.eras:
            in_space[era.steps, era.stations] = era.precision.diagonal()
        return self.table.at_sites((self.scales**2 / self.in_time.diagonal)[:, None] / in_space) + self._noise

    @property
    def log_determinant(self) -> float:
        """log det V."""
        sizes = np.array([len(era.stations) for era in self.era_of])
        in_time = np.log(self.scales**2 * self.in_time.fresh)
        weather = sizes @ in_time + sum(era.log_determinant for era in self.era_of)
        effects = sum(
            np.log(effect.variance * each.fresh).sum()
            for effect, each in zip(self.model.effects, self.effects_in_time, strict=True)
        )
        return float(weather + effects + np.log(self._noise[self._noise > 0]).sum() + self.chain.log_determinant)


def era_bounds(is_seen: Array, is_exact: Array) -> tuple[Array, float]:
    """The first step of each era and the end of the last, and how many numbers their factors hold.

    One era is exact. But a station is an unknown at each step of its era at which it has no datum, which is costly
    where many come and go. A large record is then halved until it fits, and the weather of different eras counts as
    independent.
    """
    steps, exact = len(is_seen), is_exact.sum(axis=1)
    options = []
    for count in 2 ** np.arange(max(steps // _SHORTEST_ERA, 1).bit_length()):
        bounds = np.arange(count + 1) * steps // count
        sizes = np.logical_or.reduceat(is_seen, bounds[:-1]).sum(axis=1)
        entries = float(np.sum((np.repeat(sizes, np.diff(bounds)) - exact) ** 2.0) + np.sum(sizes**2.0))
        options.append((bounds, entries))
    enough = max(_MOST_ENTRIES, 1.5 * min(entries for _, entries in options))  # no cuts that save little
    return next(option for option in options if option[1] <= enough)
