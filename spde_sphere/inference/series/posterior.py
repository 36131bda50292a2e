"""The posterior of all unknowns of a station series, and what any sites read of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ...geometry.sites import Sites
from ...support.memory import batches
from ...support.progress import progress
from ...support.types import Array
from .border import Border, PatternRoot
from .chain import inverse_root
from .changes import Changes
from .table import StationTable

_BATCH_BYTES = 1e8  # of the weights of target places on the stations and the patterns


class Fitted(NamedTuple):
    """The posterior mean for each of some columns of values."""

    weather: Array  # (steps, stations, columns), with its scale
    effects: Array  # (steps, effects, columns)
    patterns: Array  # (unknowns of the border, columns)


class Reading(NamedTuple):
    """Targets at one time, as linear functions of the unknowns plus an independent rest."""

    rows: Array  # which targets these are
    steps: list[int]  # the step on which they lean, and the next if they lie between the two
    stations: Array  # (targets, stations of the era): the weights of simple kriging of the weather
    kriged_roots: Array  # those weights times the roots of the border
    weather: list[float]  # for each step, what multiplies the kriged weather
    effects: list[Array]  # for each step, (targets, effects)
    patterns: Array  # (targets, unknowns of the border)
    rest: Array  # a variance


class SeriesPosterior:
    """All that does not depend on the values."""

    def __init__(self, changes: Changes) -> None:
        self.changes, self.model, self.table = changes, changes.model, changes.table
        self._roots = [PatternRoot(pattern, self.table.stations, changes.radius) for pattern in self.model.patterns]
        self._pattern_of = [
            index for index, pattern in enumerate(self.model.patterns) for _ in pattern.courses(self.table.times).T
        ]
        roots = [self._roots[index].root for index in self._pattern_of]
        self._border = Border(changes, roots, self._courses(self.table.times))
        self._spread = inverse_root(self._border.information + np.eye(len(self._border.owner)))

    def _courses(self, times: Array) -> Array:
        return np.hstack([np.empty((len(times), 0)), *(each.courses(times) for each in self.model.patterns)])

    @property
    def log_determinant(self) -> float:
        """log det of the covariance of the data."""
        return self.changes.log_determinant - 2 * float(np.log(self._spread.diagonal()).sum())

    def fit(self, columns: Array) -> tuple[Fitted, Array]:
        """For columns with one row a datum; and V^-1 times them."""
        patterns = self._spread.T @ (self._spread @ self._border.gather(self.changes.explain(columns).pull))
        left = columns - self._border.at_data(patterns)
        explained = self.changes.explain(left)
        return Fitted(explained.weather, explained.effects, patterns), self.changes.weights(left, explained)

    def means(self, sites: Sites, fitted: Fitted) -> Array:
        """At the sites, for each of the fitted columns."""
        means = np.empty((len(sites), fitted.patterns.shape[1]))
        for reading in self._readings(sites):
            mean = reading.patterns @ fitted.patterns
            for step, weather, effects in zip(reading.steps, reading.weather, reading.effects, strict=True):
                mean += effects @ fitted.effects[step]
                if weather:
                    stations = self.changes.era_of[step].stations
                    mean += weather * (reading.stations @ fitted.weather[step, stations])
            means[reading.rows] = mean
        return means

    def variances(self, sites: Sites) -> Array:
        """At the sites."""
        variances = np.empty(len(sites))
        for reading in self._readings(sites):
            variances[reading.rows] = reading.rest + self._resolved_variances(reading)
        return np.maximum(variances, 0.0)

    def _resolved_variances(self, reading: Reading) -> Array:
        """The weather at a station is its value less Z x and less the patterns, so a target reads those through it."""
        changes, border, first = self.changes, self._border, reading.steps[0]
        own, following = border.wide.at(first)
        on_patterns, on_steps = reading.patterns.copy(), []
        for step, weather, effects, posterior in zip(
            reading.steps, reading.weather, reading.effects, (own, following), strict=False
        ):
            assert posterior is not None
            on_step = np.zeros((len(posterior.solved), len(effects)))
            if weather:
                on_step -= weather * changes.project(step, reading.stations.T)
                on_patterns -= reading.kriged_roots * (weather * border.courses[step, border.owner])
            on_step[len(changes.free[step]) :] += effects.T
            on_patterns -= on_step.T @ posterior.solved
            on_steps.append(on_step)
        white = blas.dtrmm(1.0, self._spread, on_patterns.T, lower=True) if on_patterns.size else on_patterns.T
        variances = np.einsum("ij,ij->j", white, white)
        if len(on_steps) == 1:
            return variances + np.sum(on_steps[0] * (own.covariance @ on_steps[0]), axis=0)
        assert following is not None
        white = changes.chain.inverse_roots[first] @ on_steps[0]  # the first step, given the second
        through = on_steps[1] - changes.chain.below(first) @ white
        return variances + np.sum(white**2, axis=0) + np.sum(through * (following.covariance @ through), axis=0)

    def _readings(self, sites: Sites) -> Iterator[Reading]:
        places, place_of = sites.stations
        width = len(self.table.stations) + len(self._border.owner)
        for part in batches(len(places), 8 * width, budget=_BATCH_BYTES):
            rows = np.flatnonzero((place_of >= part.start) & (place_of < part.stop))
            for reading in self._readings_of_batch(sites if len(rows) == len(sites) else sites[rows]):
                yield reading._replace(rows=rows[reading.rows])

    def _readings_of_batch(self, sites: Sites) -> Iterator[Reading]:
        """From the last time to the first."""
        changes, model, border = self.changes, self.model, self._border
        targets = StationTable([sites])
        scales, courses = model.scales_at(targets.times), self._courses(targets.times)
        bridge = changes.in_time.bridge(targets.times)
        effects = np.reshape([each.bridge(targets.times) for each in changes.effects_in_time], (-1, 4, len(scales)))
        effects_rest = effects[:, 3].T * [effect.variance for effect in model.effects]
        loadings = np.reshape([effect.loadings(sites) for effect in model.effects], (-1, len(sites))).T

        in_space = [root.at(targets.stations) for root in self._roots]
        on_border = np.hstack([np.empty((len(targets.stations), 0)), *(in_space[k] for k in self._pattern_of)])
        rests = [model.patterns[k].sill - np.sum(in_space[k] ** 2, axis=1) for k in self._pattern_of]
        patterns_rest = np.reshape(rests, (-1, len(targets.stations))).T
        with_stations = model.model.model.between(targets.stations, self.table.stations, changes.radius)

        era = None
        for index, rows in progress(reversed(list(enumerate(targets.by_step()))), "kriging", len(scales)):
            step, place = int(bridge.step[index]), targets.station[rows]
            if era is not changes.era_of[step]:
                era = changes.era_of[step]
                weights = with_stations[:, era.stations] @ era.precision
                explained = np.sum(weights * with_stations[:, era.stations], axis=1)
                kriged_roots = weights @ border.roots[era.stations]
            is_between = self.table.times[step] < targets.times[index] < self.table.times[-1]
            steps = [step, step + 1][: 1 + is_between]
            weather = [scales[index] * bridge[1 + k][index] / changes.scales[each] for k, each in enumerate(steps)]
            rest = scales[index] ** 2 * (model.model.variance - (1 - bridge.rest[index]) * explained[place])
            rest += loadings[rows] ** 2 @ effects_rest[index] + patterns_rest[place] @ courses[index] ** 2
            on_effects = [loadings[rows] * effects[:, 1 + k, index] for k in range(len(steps))]
            on_patterns = on_border[place] * courses[index, border.owner]
            yield Reading(rows, steps, weights[place], kriged_roots[place], weather, on_effects, on_patterns, rest)
