"""How much wider or narrower than the model's the intervals have to be, place by place.

One stationary model has one variance for rough and smooth regions alike, and Gaussian tails. Held-out errors show
what is true. They are regressed on the size of the leave-one-out residuals nearby, and on how far the place is from
data. Their shape is sinh(tail * u) / tail for a standard normal u (Johnson 1949), which has tails much like Student's
t, and closed forms.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..support.types import Array
from .local import Alternatives

_ANCHOR = special.ndtri(0.975)  # the quantile that stays put, whatever the tail
_GAUSSIAN = 1e-3  # a tail that is as good as none
_HEAVIEST = 2.0  # tail: 50% intervals are then a quarter as wide as a normal's of the same 95% interval
_PRIOR_SPREAD = 0.3  # of each coefficient, about zero
_PRIOR_TAIL = (-2.0, 2.0)  # the mean and the spread of the tail's logit, which leave few data nearly Gaussian
_COVERED = np.array([[0.5], [0.8], [0.95]])  # the intervals whose coverage is regressed
_PINBALL_WEIGHTS = np.array([[0.9], [1.4], [2.4]])  # with which their losses weigh about as much as the likelihood
_KINK = 0.05  # the width, in the logarithm of an error, over which those losses are rounded off
_LEAST_ERROR = 1e-6  # of the mean error, in place of none
_SURE = 1000  # held-out values at which their own quantiles are as sure as the family's
_LARGEST = 5.0  # coefficient
_SEEN = (0.001, 0.999)  # the quantiles of the held-out data's remoteness between which the fit holds
_POWERS = (2.0, 4.0, 8.0, 16.0, 32.0)  # that weigh local variants: from nearly their mean to nearly the best alone
_OF_FEW_DATA = (3, 7)  # the first coefficients of the tail and of the scale, which are all that few data can fix


class Spread(NamedTuple):
    """An error is the model's standard deviation times `scale` times a function of a normal score, by its `tail`."""

    scale: Array
    tail: Array

    def errors(self, normal: Array) -> Array:
        """At these scores, in the model's standard deviations. The 95% interval does not depend on the tail."""
        return np.sinh(self.tail * normal) * (self.scale * _ANCHOR / np.sinh(self.tail * _ANCHOR))

    def normal(self, errors: Array) -> Array:
        """The inverse of `errors`."""
        return np.arcsinh(errors * (np.sinh(self.tail * _ANCHOR) / (self.scale * _ANCHOR))) / self.tail

    def log_density(self, errors: Array) -> Array:
        """Of errors in the model's standard deviations, but for a constant."""
        normal = self.normal(errors)
        slope = self.scale * self.tail * np.cosh(self.tail * normal) / np.sinh(self.tail * _ANCHOR)
        return -(normal**2) / 2 - np.log(slope)

    @classmethod
    def gaussian(cls, count: int) -> "Spread":
        """The model's own."""
        return cls(np.ones(count), np.full(count, _GAUSSIAN))


class Estimates(NamedTuple):
    """What a member says at each target before calibration, on the transformed scale, and what foretells its error."""

    centre: Array
    field_std: Array
    noise_std: Array
    informed: Array  # from one at the data to zero where they tell the model nothing
    among: Array  # from one among the data to zero far outside them
    remoteness: Array  # the logarithm of the standard deviation, over that of a typical datum left out
    roughness: Array  # (targets, neighbourhoods): the logarithm of the mean size of the residuals
    level: Array  # how high the centre is among the data, from -1 to 1
    on_track: Array  # one on a line of closely spaced data, and zero beside it
    shifts: Array  # these two make up the `Alternatives`
    errors: Array
    presence: Array  # for a hurdle, the mean and the standard deviation of its logit; else no columns

    @classmethod
    def joined(cls, parts: Sequence["Estimates"]) -> "Estimates":
        """The targets of each, one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def total_std(self) -> Array:
        """That of a measurement, and above zero."""
        std = np.hypot(self.field_std, self.noise_std)
        return np.maximum(std, 1e-6 * std.max(initial=0.0) or 1.0)


class Design(NamedTuple):
    """The prediction at each target, and the columns on which its scale and its tail are regressed."""

    centre: Array
    trust: Array
    of_scale: Array
    of_tail: Array


@dataclass(frozen=True)
class Calibration:
    """The coefficients of the logarithm of the scale, and of the logit of the tail.

    Both fade to the model's own beyond the `remoteness` that cross-validation has seen, and far from all data. A
    calibration that was saved in format 2 is not `fading` quite: it keeps its inflation and half of its tail.
    """

    scale: tuple[float, ...]
    tail: tuple[float, ...]
    remoteness: tuple[float, float]
    inflation: float = 0.0  # in the logarithm, for the parameters that were fitted to the held-out values too
    power: float = 0.0  # by which local variants are weighed; zero for the model alone
    fading: bool = False

    @property
    def is_local(self) -> bool:
        """Whether the scale follows the residuals nearby."""
        return any(self.scale[1:])

    @property
    def reads_variants(self) -> bool:
        """Whether the prediction or the scale depends on local variants of the model."""
        return bool(self.power) or any(self.scale[_OF_FEW_DATA[1] :])

    def applied(self, estimates: Estimates) -> tuple[Array, Spread]:
        """The prediction at each target, and the spread of its error."""
        design = self.design(estimates)
        return design.centre, self.spread(design)

    def design(self, found: Estimates) -> Design:
        """The regressors at targets with these estimates."""
        seen = np.clip(found.remoteness, *self.remoteness)
        trust = np.maximum(found.informed, self.fading * found.among) * np.exp(np.minimum(seen - found.remoteness, 0.0))
        ones, rough = np.ones(len(seen)), found.roughness[:, :4].mean(axis=1)
        shift, disagreement, error = Alternatives(found.shifts, found.errors).blended(self.power)
        disagreement = np.log(np.hypot(disagreement / found.total_std, 0.1) / 0.2)  # zero at a usual sixth of the std
        with_variants = [
            found.roughness[:, 4],
            np.log1p(seen**2),
            error,
            disagreement,
            seen * disagreement,
            found.level,
            found.on_track,
            found.on_track * rough,
            found.on_track * seen,
            seen * error,
        ]
        of_scale = np.column_stack([ones, seen, found.roughness[:, :4], seen * rough, *with_variants])
        return Design(
            found.centre + bool(self.power) * shift,
            trust,
            of_scale,
            np.column_stack([ones, seen, rough, found.on_track]),
        )

    def spread(self, design: Design) -> Spread:
        """At targets with these regressors."""
        trust = design.trust
        scale = trust * (design.of_scale[:, : len(self.scale)] @ self.scale)
        tail = (
            _HEAVIEST
            * special.expit(design.of_tail[:, : len(self.tail)] @ self.tail)
            * (trust if self.fading else (1 + trust) / 2)
        )
        return Spread(np.exp(scale + self.inflation * (trust if self.fading else 1.0)), np.maximum(tail, _GAUSSIAN))

    @classmethod
    def fit(cls, scores: Array, estimates: Estimates, freedom: float) -> "Calibration":
        """Regress the errors of the held-out `scores`, under a weak prior.

        `freedom` is the share of the data that the model's parameters have used up. The likelihood needs the fewest
        data. But no family fits real errors quite, so many data move the result on to where the intervals cover their
        share along every regressor, by quantile regression (Koenker and Bassett 1978).
        """
        low, high = np.quantile(estimates.remoteness, _SEEN).tolist()
        blank = cls((), (), (low, high), power=_best_power(scores, estimates), fading=True)
        design = blank.design(estimates)
        errors = (scores - design.centre) / estimates.total_std
        sizes = np.log(np.abs(errors) + _LEAST_ERROR * np.mean(np.abs(errors)) + np.finfo(float).tiny)
        is_many = estimates.shifts.shape[1] > 1
        of_tail, of_scale = (design.of_tail.shape[1], design.of_scale.shape[1]) if is_many else _OF_FEW_DATA

        def made(numbers: Array) -> "Calibration":
            """The two constants come first, and all else is zero unless it follows."""
            tail, scale, *rest = np.pad(numbers, (0, of_tail + of_scale - len(numbers))).tolist()
            return replace(blank, scale=(scale, *rest[of_tail - 1 :]), tail=(tail, *rest[: of_tail - 1]))

        def unlikeliness(spread: Spread) -> float:
            return -float(spread.log_density(errors).sum())

        def pinball(spread: Spread) -> float:
            gaps = sizes - np.log(spread.errors(special.ndtri((1 + _COVERED) / 2)))
            return float(np.sum(_PINBALL_WEIGHTS * ((_COVERED - 0.5) * gaps + np.sqrt(gaps**2 + _KINK**2) / 2)))

        def search(loss: Callable[[Spread], float], start: Array) -> optimize.OptimizeResult:
            def cost(numbers: Array) -> float:
                scaled = np.append((numbers[0] - _PRIOR_TAIL[0]) / _PRIOR_TAIL[1], numbers[1:] / _PRIOR_SPREAD)
                return (float(scaled @ scaled) / 2 + loss(made(numbers).spread(design))) / len(errors)

            bounds = [(-_LARGEST, _LARGEST)] * len(start)
            return optimize.minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6})

        # Each larger set of regressors is taken in as far as its gain exceeds that of chance, a half for each.
        counts = dict.fromkeys([2, of_tail + _OF_FEW_DATA[1], of_tail + of_scale])
        last = search(unlikeliness, np.array([-1.0, 0.0]))
        best = last.x
        for before, count in pairwise(counts):
            richer = search(unlikeliness, np.pad(last.x, (0, count - before)))
            share = special.expit((last.fun - richer.fun) * len(errors) - (count - before) / 2)
            best, last = (1 - share) * np.pad(best, (0, count - before)) + share * richer.x, richer
        share = len(errors) ** 2 / (len(errors) ** 2 + _SURE**2)
        return replace(made(best + share * (search(pinball, best).x - best)), inflation=freedom)


def _best_power(scores: Array, estimates: Estimates) -> float:
    """That of the least mean absolute error, and zero if the variants do not beat the model."""
    alternatives = Alternatives(estimates.shifts, estimates.errors)
    errors = {0.0: scores - estimates.centre}
    errors |= {power: errors[0.0] - alternatives.blended(power)[0] for power in _POWERS}
    return min(errors, key=lambda power: float(np.mean(np.abs(errors[power]))))
