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
_RETREAT = 0.7  # the factor on the damping after a sweep that made things worse
_LEAST_DAMPING = 0.1
_NEAR = 0.3  # the change in a sweep below which sweeps are linear enough to extrapolate
_TOLERANCE = 5e-3  # of the change in a sweep, in the root mean square of log variances and standardized means
_LARGEST_FACTOR = 20.0  # by which a slope alone is trusted to shrink the covariances
_USABLE = 0.05  # the change in a sweep that is accepted if rounding or an approximate solver allows no less


class Substitutes(NamedTuple):
    """The values of the stand-ins, and the variances that they add to any errors that the data have."""

    values: Array
    variances: Array

    @classmethod
    def of_natural(cls, natural: Array) -> "Substitutes":
        """The inverse of `natural`."""
        return cls(natural[1] / natural[0], 1 / natural[0])

    @property
    def natural(self) -> Array:
        """The precisions, and the values times those, in which stand-ins can be averaged."""
        return np.array([1 / self.variances, self.values / self.variances])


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

    def as_gaussian(self, stand_ins: Substitutes) -> Data:
        """The data set with its part of these stand-ins."""
        all_values = self.data.values.copy()
        all_values[self.rows] = stand_ins.values[self.part]
        squares = np.zeros(len(self.data)) if self.data.likelihood else self.data.errors.known_sigma**2
        squares[self.rows] += stand_ins.variances[self.part]
        return self.data.as_gaussian(all_values, np.sqrt(squares))


@dataclass(frozen=True, eq=False)
class PropagatedSolution(Solution):
    """The posterior given stand-ins, which its `datasets` hold."""

    replaced: Sequence[Replaced]
    start: Substitutes  # the stand-ins, from which the next trial of a fit sets out
    cavities: Cavities
    matched: Substitutes  # the stand-ins that the cavities ask for, which are nearly the same
    correction: float  # from the stand-ins' log likelihood to that of the data

    def evidence(self, *, restricted: bool = False) -> Evidence:
        """As for Gaussian data, but that the terms have no meaning apart: no scale can be profiled out of them."""
        gaussian = super().evidence(restricted=restricted)
        return gaussian._replace(quadratic=gaussian.quadratic - 2 * self.correction)

    def profiled(self) -> float:
        """Roughly, for censored values.

        The slope of the evidence in the factor is exact, and leaves out the variances that the stand-ins add. The gain
        is what the measured values alone would have with that slope.
        """
        found, weights = super().left_out(), self.weights()
        evidence = self.evidence(restricted=True)
        if found is None or weights is None:
            return evidence.log_likelihood
        rows, added = _rows_among_all(self.datasets, self.replaced), self.start.variances
        excess = self.quadratic - evidence.freedom - float(added @ (weights[rows] ** 2 - 1 / found[1][rows]))
        freedom = max(evidence.freedom - len(rows), 1)
        squares = max(freedom + excess, freedom / _LARGEST_FACTOR)
        return evidence.log_likelihood + (squares - freedom - freedom * float(np.log(squares / freedom))) / 2

    @property
    def gaussian(self) -> Solution:
        """The Gaussian from which expected values come, which is this one."""
        return self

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
        rows = _rows_among_all(self.datasets, self.replaced)
        errors[rows], variances[rows] = values - self.cavities.centre, self.cavities.spread**2
        return errors, variances


def needs_propagation(datasets: Sequence[Data]) -> bool:
    """Whether any of the data are censored, or ask for it."""
    return any(
        isinstance(data, PointData) and (data.is_censored or (data.is_propagated and data.likelihood is not None))
        for data in datasets
    )


class Propagation:
    """The arguments of `solve`, for one replicate in which some data have a likelihood or are censored."""

    def __init__(self, latent: Block, mean: Array, trend: Trend, datasets: Sequence[Data], wanted: Rows | None) -> None:
        self._latent, self._mean, self._trend, self._datasets, self._wanted = latent, mean, trend, datasets, wanted
        self._spreads = spreads_of(trend.for_data(datasets), datasets)
        self._has_closed_form = True  # of the cavities; an approximate solver may leave a weak stand-in with none
        self._replaced: list[Replaced] = []
        for position, data in enumerate(datasets):
            if data.likelihood is not None or sides_of(data).any():
                rows = np.flatnonzero(sides_of(data)) if data.likelihood is None else np.arange(len(data))
                first = self._replaced[-1].part.stop if self._replaced else 0
                self._replaced.append(Replaced(position, data, rows, slice(first, first + len(rows))))

    def _kriged(self, stand_ins: Substitutes) -> Solution:
        datasets = list(self._datasets)
        for each in self._replaced:
            datasets[each.position] = each.as_gaussian(stand_ins)
        return solve(self._latent, self._mean, self._trend, [datasets], self._wanted, spreads=self._spreads)[0]

    def _cavities(self, solution: Solution, stand_ins: Substitutes) -> Cavities:
        """From the errors of leaving each stand-in out."""
        found = solution.left_out() if self._has_closed_form else None
        rows = _rows_among_all(solution.datasets, self._replaced)
        if found is not None and np.all(found[1][rows] > stand_ins.variances):
            errors, variances = (each[rows] for each in found)
        else:
            self._has_closed_form = False
            parts = [solution.datasets[each.position][each.rows] for each in self._replaced]
            errors, variances = np.hstack([_left_out_by_kriging(solution, part) for part in parts])
        least = stand_ins.variances / _STRONGEST
        return Cavities(stand_ins.values - errors, np.sqrt(np.maximum(variances - stand_ins.variances, least)))

    def _matched(self, cavities: Cavities) -> tuple[Substitutes, float]:
        """The stand-ins that these cavities ask for, and the sum of the data's log densities under them."""
        log_mass, mean, variance = np.hstack([each.tilted(cavities) for each in self._replaced])
        before = cavities.spread**2
        strength = np.clip(before / np.maximum(variance, before / _STRONGEST) - 1, _WEAKEST, _STRONGEST)
        values = cavities.centre + (mean - cavities.centre) * (1 + 1 / strength)
        return Substitutes(values, before / strength), float(log_mass.sum())

    def _result(
        self, solution: Solution, stand_ins: Substitutes, cavities: Cavities, matched: tuple[Substitutes, float]
    ) -> PropagatedSolution:
        totals = cavities.spread**2 + stand_ins.variances
        of_stand_ins = -np.sum(np.log(2 * np.pi * totals) + (stand_ins.values - cavities.centre) ** 2 / totals) / 2
        correction = matched[1] + sum(each.log_constant for each in self._replaced) - float(of_stand_ins)
        shared = {field.name: getattr(solution, field.name) for field in fields(Solution)}
        return PropagatedSolution(
            **shared,
            replaced=self._replaced,
            start=stand_ins,
            cavities=cavities,
            matched=matched[0],
            correction=correction,
        )

    def nudged(self, centre: PropagatedSolution) -> PropagatedSolution:
        """One solve from a solution with nearly the same parameters, whose cavities are kept.

        The evidence is stationary in settled cavities and stand-ins, so this gives its derivative by any parameter.
        """
        matched = self._matched(centre.cavities)
        stand_ins = Substitutes(
            centre.start.values + (matched[0].values - centre.matched.values),
            centre.start.variances * (matched[0].variances / centre.matched.variances),
        )
        return self._result(self._kriged(stand_ins), stand_ins, centre.cavities, matched)

    def settle(self, start: Substitutes | None) -> PropagatedSolution:
        """Renew the stand-ins until they give each latent value the moments that its datum gives it."""
        stand_ins = start or Substitutes(*np.hstack([each.rough() for each in self._replaced]))
        history: list[tuple[Array, Array]] = []
        damping, last_size = _DAMPING, np.inf
        for _ in range(_MOST_SWEEPS):
            solution = self._kriged(stand_ins)
            cavities = self._cavities(solution, stand_ins)
            matched = self._matched(cavities)
            state = stand_ins.natural
            change = matched[0].natural - state
            precision = cavities.spread**-2 + np.maximum(state[0], state[0] + change[0])
            mean = (cavities.centre / cavities.spread**2 + state[1]) / (cavities.spread**-2 + state[0])
            # From a change in the natural parameters to that in each posterior's log variance and standardized mean.
            measure = np.array([[1 / precision, 0 * mean], [-mean / np.sqrt(precision), 1 / np.sqrt(precision)]])
            size = float(np.sqrt(np.mean(np.einsum("ijn,jn->in", measure, change) ** 2)))
            if size < _TOLERANCE:
                break
            if size > last_size:
                history, damping = [], max(damping * _RETREAT, _LEAST_DAMPING)
            history, last_size = [(state, change), *history[: _MEMORY * (size < _NEAR)]], size
            moved = state + _move(history, measure, damping)
            plain = state + damping * change
            stand_ins = Substitutes.of_natural(np.where(moved[0] > plain[0] / 2, moved, plain))
        else:
            if not size < _USABLE:
                raise ConvergenceError(
                    f"expectation propagation stopped with changes of {size:.2g}; check that the prior's mean and "
                    "variance suit the data, or give it a trend"
                )
            stand_ins = Substitutes.of_natural(state)
        return self._result(solution, stand_ins, cavities, matched)


def _rows_among_all(datasets: Sequence[Data], replaced: Sequence[Replaced]) -> Array:
    ends = np.cumsum([0, *map(len, datasets)])
    return np.concatenate([ends[each.position] + each.rows for each in replaced])


def _left_out_by_kriging(solution: Solution, data: Data) -> Array:
    if not data.errors.is_independent:
        raise InputError("a bias with censored values needs a sparse prior or no mesh, and no exact or dense data")
    means, variances = solution.estimate(data.as_rows(solution.solver.latent.mesh))
    noise = data.errors.variances
    return np.array([data.values - means, noise]) / np.maximum(1 - variances / noise, 1 / _STRONGEST)


def _move(history: Sequence[tuple[Array, Array]], measure: Array, damping: float) -> Array:
    """Anderson's step, from states and the changes that a sweep asks of them, the newest first."""
    states, changes = np.swapaxes(history, 0, 1)
    if len(states) == 1:
        return damping * changes[0]
    sizes = np.einsum("ijn,kjn->kin", measure, changes).reshape(len(states), -1)
    shares = np.linalg.lstsq((sizes[0] - sizes[1:]).T, sizes[0], rcond=1e-6)[0]
    moved = states + damping * changes
    return damping * changes[0] - np.tensordot(shares, moved[0] - moved[1:], axes=1)
