"""Laplace's approximation: the posterior of data with a likelihood, as a Gaussian about its mode.

It is the exact posterior of Gaussian stand-ins for those data, so everything that reads a `Solution` reads this one.
Censored values take expectation propagation instead, to which `approximate` sends them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ..latent.block import Block
from ..latent.trend import Trend
from ..observations.data import Data
from ..observations.points import sides_of
from ..observations.rows import Rows
from ..support.types import Array
from .laplace_mode import Kriged, ModeSearch
from .laplace_terms import Terms
from .propagation import PropagatedSolution, Propagation, Substitutes, needs_propagation
from .separation import refuse_separation
from .shrinkage import spreads_of
from .solution import Evidence, Solution

_TOLERANCE = 1e-7  # of a latent value
_TRIAL_TOLERANCE = 1e-3  # in a fit, which needs the evidence alone; that is corrected to the square of this
_ROUGH_TOLERANCE = 0.1  # of a latent value and of a log variance, while those of the shrunk terms are sought
_NEGLIGIBLE_GAIN = 1e-2  # times the tolerance: the log likelihood that better coefficients might still add
_FARTHEST_WARM_STEP = 3.0  # a first step that is longer shows that the last mode is no guide
_MOST_ROUNDS = 30
_SETTLED_SPREAD = 0.005  # the change in a latent standard deviation at which the balanced Gaussian is found


class LastMode(NamedTuple):
    """Where one search ended, for the next to begin: with the same data, and other parameters."""

    latent: Array
    tilt: Array
    variances: Array  # of the prior of the shrunk coefficients; a fit holds them, so that its objective is smooth


class Nudge(NamedTuple):
    """A solution whose parameters are so near that one solve from it gives the evidence, to first order."""

    centre: "LaplaceSolution | PropagatedSolution"


Start: TypeAlias = LastMode | Substitutes | Nudge


@dataclass(frozen=True, eq=False)
class LaplaceSolution(Solution):
    """The posterior about the mode, with the trend at the coefficients of greatest evidence.

    Its `datasets` hold the stand-ins.
    """

    search: ModeSearch
    mode: Kriged
    tilt: Array
    correction: float  # from the stand-ins' log likelihood to that of the data

    @property
    def start(self) -> LastMode:
        """For `approximate`."""
        return LastMode(self.mode.latent, self.tilt, self.search.variances)

    def evidence(self, *, restricted: bool = False) -> Evidence:
        """As for Gaussian data, but that the terms have no meaning apart: no scale can be profiled out of them."""
        mode = self._joint_mode if restricted else self.mode
        correction = _correction(mode, _determinant_slopes(mode)) if restricted else self.correction
        gaussian = mode.solution.evidence(restricted=restricted)
        return gaussian._replace(quadratic=gaussian.quadratic - 2 * correction)

    @cached_property
    def _joint_mode(self) -> Kriged:
        """The mode of the field and the coefficients together, about which both are integrated out."""
        if not self.tilt.any():
            return self.mode
        return self.search.climb(self.mode.terms, self.mode.tilted(-self.tilt), 0 * self.tilt)

    @cached_property
    def balanced(self) -> Kriged:
        """The Gaussian that is closest to the posterior in the variational sense, from which expected values come.

        With few events the posterior is skewed, and its mode lies above its mean: expected counts from the Gaussian
        about the mode would add up to more than were seen. Here the likelihood's slope and curvature are averaged over
        each latent value's uncertainty (Opper and Archambeau 2009), which restores that balance.
        """
        terms = self.mode.terms
        if not terms.is_concave.any():
            return self.mode
        search = replace(self.search, tolerance=_TRIAL_TOLERANCE)
        kriged = self.mode.tilted(-self.tilt)
        spread = np.sqrt(kriged.total_variances)
        for _ in range(_MOST_ROUNDS):
            kriged = search.climb(terms.smoothed(spread), kriged, 0 * self.tilt)
            change = np.sqrt(kriged.total_variances) - spread
            if np.abs(change[terms.is_concave]).max() < _SETTLED_SPREAD:
                break
            spread = spread + change / (1 + spread**2 / 8)  # a wide spread overshoots
        return kriged

    @property
    def gaussian(self) -> Solution:
        """The Gaussian from which expected values come."""
        return self.balanced.solution

    def latent_left_out(self, position: int) -> tuple[Array, Array]:
        """The part of `left_out` for the data set at this position."""
        part = next(member.part for member in self.mode.terms.members if member.position == position)
        centre, spread = self.left_out()
        return centre[part], spread[part]

    def left_out(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of the latent value of each datum with a likelihood, given all others."""
        kriged = self.balanced
        variances = kriged.total_variances
        variances = variances / np.maximum(1 - variances * kriged.stand_ins.weights, np.finfo(float).eps)
        return kriged.latent - variances * kriged.stand_ins.slopes(kriged.latent), np.sqrt(variances)


def has_likelihood(datasets: Sequence[Data]) -> bool:
    """Whether any of the data are not Gaussian, as censored values are not."""
    return any(data.likelihood is not None or sides_of(data).any() for data in datasets)


def approximate(
    latent: Block,
    mean: Array,
    trend: Trend,
    datasets: Sequence[Data],
    wanted: Rows | None = None,
    start: Start | None = None,
) -> LaplaceSolution | PropagatedSolution:
    """`solve` for one replicate in which some data have a likelihood or are censored.

    A `start` marks a trial in a fit: the search begins there, and ends once the evidence is accurate.
    """
    if start is None:
        for data in datasets:
            if data.likelihood is not None:
                data.likelihood.check(data.values, data.kept)
        refuse_separation(trend, datasets)
    centre = start.centre if isinstance(start, Nudge) else None
    if isinstance(centre, LaplaceSolution):
        return _nudged(centre, replace(centre.search, latent=latent), Terms(datasets))
    if not needs_propagation(datasets):
        assert isinstance(start, LastMode | None)
        return _about_the_mode(latent, mean, trend, datasets, wanted, start)
    propagation = Propagation(latent, mean, trend, datasets, wanted)
    if centre is not None:
        return propagation.nudged(centre)
    assert isinstance(start, Substitutes | None)
    return propagation.settle(start)


def _nudged(centre: LaplaceSolution, search: ModeSearch, terms: Terms) -> LaplaceSolution:
    mode = search.krige(terms, terms.stand_ins(centre.mode.stand_ins.around), centre.tilt)
    slopes = _determinant_slopes(centre.mode)
    change = _correction(mode, slopes) - _correction(centre.mode, slopes)
    return _at(mode, search, centre.tilt, centre.correction + change)


def _at(mode: Kriged, search: ModeSearch, tilt: Array, correction: float) -> LaplaceSolution:
    shared = {field.name: getattr(mode.solution, field.name) for field in fields(Solution)}
    return LaplaceSolution(**shared, search=search, mode=mode, tilt=tilt, correction=correction)


def _about_the_mode(
    latent: Block, mean: Array, trend: Trend, datasets: Sequence[Data], wanted: Rows | None, start: LastMode | None
) -> LaplaceSolution:
    terms = Terms(datasets)
    seen = trend.for_data(datasets)
    variances = spreads_of(seen, datasets) ** 2 if start is None else start.variances
    search = ModeSearch(latent, mean, trend, wanted, _TOLERANCE if start is None else _TRIAL_TOLERANCE, variances)
    mode = None
    if start is not None:
        tilt = start.tilt
        mode = search.krige(terms, terms.stand_ins(start.latent), tilt)
    if mode is None or (mode.step_size > _FARTHEST_WARM_STEP and terms.is_concave.any()):
        tilt = np.zeros(len(seen))
        mode = search.krige(terms, terms.rough_stand_ins(), tilt)
    if start is None and len(variances):
        search, mode = _best_variances(search, mode)
    mode, tilt, gain = _best_coefficients(search, search.climb(terms, mode, tilt), tilt)
    return _at(mode, search, tilt, _correction(mode, _determinant_slopes(mode)) + gain)


def _best_variances(search: ModeSearch, mode: Kriged) -> tuple[ModeSearch, Kriged]:
    """Estimate the variances of the shrunk coefficients from the stand-ins, and find the mode for them, in turn."""
    rough, no_tilt = replace(search, tolerance=_ROUGH_TOLERANCE), np.zeros(len(mode.solution.coefficients))
    for _ in range(_MOST_ROUNDS):
        mode = rough.climb(mode.terms, mode, no_tilt)
        before, rough = rough.variances, rough.reshrunk(mode)
        mode = rough.krige(mode.terms, mode.stand_ins, no_tilt)
        if np.abs(np.log(rough.variances / before)).max() < _ROUGH_TOLERANCE:
            break
    return replace(search, variances=rough.variances), mode


def _best_coefficients(search: ModeSearch, mode: Kriged, tilt: Array) -> tuple[Kriged, Array, float]:
    """Move the trend to its greatest evidence. Returns the mode there, its tilt, and the gain that is left.

    The evidence's determinant depends on the coefficients through the curvature, so their best values are not those of
    the joint mode. They are those of the mode that is tilted by the determinant's gradient.
    """
    rate = 1.0
    last = None
    for _ in range(_MOST_ROUNDS):
        trend = mode.solution.kriged_trend
        is_flat = np.isinf(trend.prior_variances)
        root = trend.root[is_flat, trend.shrunk_count :]
        gradient = mode.flat_drift.T @ _determinant_slopes(mode) - root.T @ tilt[is_flat]
        gain = float(gradient @ gradient) / 2
        if gain < _NEGLIGIBLE_GAIN * search.tolerance:
            return mode, tilt, gain
        if last is not None:  # the secant rule
            rate = float(np.clip(rate * (last @ last) / max(last @ (last - gradient), 0.1 * last @ last), 0.1, 2.0))
        last = gradient
        change = np.zeros(len(tilt))
        change[is_flat] = np.linalg.solve(root.T, rate * gradient / max(1.0, np.sqrt(2 * gain) / _FARTHEST_WARM_STEP))
        tilt = tilt + change
        mode = search.climb(mode.terms, mode.tilted(change), tilt)
    return mode, tilt, 0.0  # the gradient foretells nothing here, and this evidence is at least attained


def _determinant_slopes(mode: Kriged) -> Array:
    """The derivative of minus half the log determinant by each latent value; symmetric errors have none on average."""
    if not mode.terms.is_concave.any():
        return np.zeros(len(mode.latent))
    return mode.terms.is_concave * mode.variances * mode.terms.derivatives(mode.latent)[2] / 2


def _correction(mode: Kriged, determinant_slopes: Array) -> float:
    """The data's log likelihood less that of their stand-ins, and what the last step does to the determinant."""
    _, values, weights = mode.stand_ins
    stand_ins = np.sum(np.log(weights / (2 * np.pi)) - weights * (values - mode.latent) ** 2) / 2
    return mode.terms.log_likelihood(mode.latent) - float(stand_ins - determinant_slopes @ mode.step)
