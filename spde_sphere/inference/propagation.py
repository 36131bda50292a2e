"""Expectation propagation: the posterior of censored values, and of any likelihood, as a Gaussian with its moments.

Each such datum gets a Gaussian stand-in. Its cavity is what all the other stand-ins say of its latent value, and its
stand-in is the one that, with the cavity, gives the mean and the variance that the datum itself would give. All are
renewed at once, with any solver, until they agree (Minka 2001; Rasmussen and Williams 2006, section 3.6).

Laplace's approximation fails for a limit with little noise, where the posterior is a Gaussian cut off at its mode.
The latent value of a censored Gaussian datum is the measurement itself, so its noise may be zero or be fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..latent.block import Block
from ..latent.trend import Trend
from ..observations.data import Data
from ..observations.likelihoods import tilted
from ..observations.points import PointData, sides_of
from ..observations.rows import Rows
from ..support.errors import ConvergenceError, InputError
from ..support.types import Array
from .shrinkage import spreads_of
from .solution import Evidence, Solution, solve

_WEAKEST = 1e-5  # precision of a stand-in over its cavity's; from a weaker one the cavity is lost to rounding
_STRONGEST = 1e8  # the same at the other end
_MOST_SWEEPS = 200
_MEMORY = 5  # earlier sweeps from which Anderson's method extrapolates
_DAMPING = 0.8  # stand-ins that are renewed together overshoot where they say the same
_LONGEST_MOVE = 2.0  # of a cavity in one sweep, in its standard deviations and in their logarithm
_TOLERANCE = 2e-3  # of the change in a sweep, in the same measure and in the root mean square
_USABLE = 0.05  # the change in a sweep that is accepted if rounding or an approximate solver allows no less


class Cavities(NamedTuple):
    """The mean and the standard deviation of each latent value that has a stand-in, given all the other data."""

    centre: Array
    spread: Array


@dataclass(frozen=True, eq=False)
class Replaced:
    """The rows of one data set that get stand-ins: all of them if it has a likelihood, else those that are censored."""

    position: int  # among all data sets
    data: Data
    rows: Array
    part: slice  # of the vector of all such rows

    def tilted(self, cavities: Cavities) -> Array:
        """The three parts of `tilted.Tilted`, one row each."""
        centre, spread = (each[self.part] for each in cavities)
        values, sides, likelihood = self.data.values[self.rows], sides_of(self.data)[self.rows], self.data.likelihood
        if likelihood is None:
            return np.array(tilted.truncated(values, sides, centre, spread))
        found = np.array(tilted.measured(likelihood, values, centre, spread))
        if len(own := np.flatnonzero(sides)):
            found[:, own] = tilted.censored(likelihood[own], values[own], sides[own], centre[own], spread[own])
        return found

    @cached_property
    def log_constant(self) -> float:
        """What `tilted` leaves out of the log likelihood."""
        if self.data.likelihood is None:
            return 0.0
        return float(self.data.likelihood.log_constant(self.data.values)[sides_of(self.data) == 0].sum())

    def rough(self) -> tuple[Array, Array]:
        """The values and the variances of stand-ins to set out from."""
        if self.data.likelihood is None:
            return self.data.values[self.rows], np.full(len(self.rows), np.var(self.data.values) or 1.0)
        values, sigma = self.data.likelihood.start(self.data.values)
        return values, sigma**2

    def as_gaussian(self, values: Array, variances: Array) -> Data:
        """The data set with its part of these stand-ins."""
        all_values = self.data.values.copy()
        all_values[self.rows] = values[self.part]
        squares = np.zeros(len(self.data)) if self.data.likelihood else self.data.errors.known_sigma**2
        squares[self.rows] += variances[self.part]
        return self.data.as_gaussian(all_values, np.sqrt(squares))


@dataclass(frozen=True, eq=False)
class PropagatedSolution(Solution):
    """The posterior given stand-ins, which its `datasets` hold."""

    replaced: Sequence[Replaced]
    stand_ins: tuple[Array, Array]  # their values, and the variances that they add to the data's own
    start: Cavities | None  # those from which the stand-ins were made
    correction: float  # from the stand-ins' log likelihood to that of the data

    def evidence(self, *, restricted: bool = False) -> Evidence:
        """As for Gaussian data, but that the terms have no meaning apart: no scale can be profiled out of them."""
        gaussian = super().evidence(restricted=restricted)
        return gaussian._replace(quadratic=gaussian.quadratic - 2 * self.correction)

    @property
    def gaussian(self) -> Solution:
        """The Gaussian from which expected values come, which is this one."""
        return self

    @cached_property
    def _rows(self) -> Array:
        ends = np.cumsum([0, *map(len, self.datasets)])
        return np.concatenate([ends[each.position] + each.rows for each in self.replaced])

    @cached_property
    def cavities(self) -> Cavities:
        """As this solution leaves them."""
        values, added = self.stand_ins
        found = super().left_out()
        if found is None or np.any(found[1][self._rows] <= added):
            errors, variances = np.hstack([self._left_out_by_kriging(each) for each in self.replaced])
        else:
            errors, variances = (each[self._rows] for each in found)
        return Cavities(values - errors, np.sqrt(np.maximum(variances - added, added / _STRONGEST)))

    def _left_out_by_kriging(self, replaced: Replaced) -> Array:
        data = self.datasets[replaced.position][replaced.rows]
        if not data.errors.is_independent:
            raise InputError("a bias with censored values needs a sparse prior or no mesh, and no exact or dense data")
        means, variances = self.estimate(data.as_rows(self.solver.latent.mesh))
        noise = data.errors.variances
        left = np.maximum(1 - variances / noise, 1 / _STRONGEST)
        return np.array([data.values - means, noise]) / left

    def latent_left_out(self, position: int) -> tuple[Array, Array]:
        """The cavities of the data set at this position, which has a likelihood."""
        part = next(each.part for each in self.replaced if each.position == position)
        return self.cavities.centre[part], self.cavities.spread[part]

    def left_out(self) -> tuple[Array, Array] | None:
        """As for Gaussian data. The error of a censored value is its limit less the prediction."""
        found = super().left_out()
        if found is None:
            return None
        errors, variances = found
        values = np.concatenate([each.data.values[each.rows] for each in self.replaced])
        errors[self._rows], variances[self._rows] = values - self.cavities.centre, self.cavities.spread**2
        return errors, variances


def needs_propagation(datasets: Sequence[Data]) -> bool:
    """Whether any of the data are censored, or ask for it."""
    return any(isinstance(data, PointData) and (data.is_censored or data.is_propagated) for data in datasets)


class Propagation:
    """The arguments of `solve`, for one replicate in which some data have a likelihood or are censored."""

    def __init__(self, latent: Block, mean: Array, trend: Trend, datasets: Sequence[Data], wanted: Rows | None) -> None:
        self._latent, self._mean, self._trend, self._datasets, self._wanted = latent, mean, trend, datasets, wanted
        self._spreads = spreads_of(trend.for_data(datasets), datasets)
        self._replaced: list[Replaced] = []
        for position, data in enumerate(datasets):
            if data.likelihood is not None or sides_of(data).any():
                rows = np.flatnonzero(sides_of(data)) if data.likelihood is None else np.arange(len(data))
                first = self._replaced[-1].part.stop if self._replaced else 0
                self._replaced.append(Replaced(position, data, rows, slice(first, first + len(rows))))

    def _solved(self, values: Array, variances: Array, start: Cavities | None, correction: float) -> PropagatedSolution:
        datasets = list(self._datasets)
        for each in self._replaced:
            datasets[each.position] = each.as_gaussian(values, variances)
        (solution,) = solve(self._latent, self._mean, self._trend, [datasets], self._wanted, spreads=self._spreads)
        shared = {field.name: getattr(solution, field.name) for field in fields(Solution)}
        return PropagatedSolution(
            **shared, replaced=self._replaced, stand_ins=(values, variances), start=start, correction=correction
        )

    def sweep(self, cavities: Cavities) -> PropagatedSolution:
        """Make the stand-ins for these cavities, and krige them.

        Where the cavities have settled the evidence is stationary in them, so one sweep from there gives its
        derivative by any parameter.
        """
        log_mass, mean, variance = np.hstack([each.tilted(cavities) for each in self._replaced])
        before = cavities.spread**2
        strength = np.clip(before / np.maximum(variance, before / _STRONGEST) - 1, _WEAKEST, _STRONGEST)
        variances = before / strength
        offsets = (mean - cavities.centre) * (1 + 1 / strength)
        of_stand_ins = -(np.log(2 * np.pi * (before + variances)) + offsets**2 / (before + variances)) / 2
        correction = float(np.sum(log_mass - of_stand_ins)) + sum(each.log_constant for each in self._replaced)
        return self._solved(cavities.centre + offsets, variances, cavities, correction)

    def settle(self, start: Cavities | None) -> PropagatedSolution:
        """Sweep until the cavities stay as they are, from `start` if there is one."""
        if start is None:
            values, variances = np.hstack([each.rough() for each in self._replaced])
            start = self._solved(values, variances, None, 0.0).cavities
        state, history = np.array([start.centre, np.log(start.spread)]), list[tuple[Array, Array]]()
        damping, last_size = _DAMPING, np.inf
        for _ in range(_MOST_SWEEPS):
            solution = self.sweep(Cavities(state[0], np.exp(state[1])))
            change = np.array([solution.cavities.centre, np.log(solution.cavities.spread)]) - state
            units = np.array([np.maximum(solution.cavities.spread, np.exp(state[1])), np.ones(state.shape[1])])
            size = float(np.sqrt(np.mean((change / units) ** 2)))
            if size < _TOLERANCE:
                return solution
            if size > 2 * last_size:
                history, damping = [], max(damping / 2, _DAMPING / 8)
            history, last_size = [(state, change), *history[:_MEMORY]], size
            state = state + units * np.clip(_move(history, units, damping) / units, -_LONGEST_MOVE, _LONGEST_MOVE)
        if size < _USABLE:
            return solution
        raise ConvergenceError(
            f"expectation propagation stopped with changes of {size:.2g}; check that the prior's mean and variance "
            "suit the data, or give it a trend"
        )


def _move(history: Sequence[tuple[Array, Array]], units: Array, damping: float) -> Array:
    """Anderson's step, from states and the changes that a sweep makes to them, the newest first."""
    states, changes = np.swapaxes(history, 0, 1)
    if len(states) == 1:
        return damping * changes[0]
    differences = ((changes[0] - changes[1:]) / units).reshape(len(states) - 1, -1)
    shares = np.linalg.lstsq(differences.T, (changes[0] / units).ravel(), rcond=1e-6)[0]
    moved = states + damping * changes
    return damping * changes[0] - np.tensordot(shares, moved[0] - moved[1:], axes=1)
