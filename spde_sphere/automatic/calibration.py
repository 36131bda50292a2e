"""How much wider or narrower than the model's the intervals have to be, place by place.

One stationary model has one variance for rough and smooth regions alike, and Gaussian tails. Held-out errors show
what is true. They are regressed on the size of the leave-one-out residuals nearby, and on how far the place is from
data. Their shape is sinh(tail * u) / tail for a standard normal u (Johnson 1949), which has tails much like Student's
t, and closed forms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
_MATCHED = np.array([0.5, 0.95])  # the intervals whose coverage is set right, since no family fits real errors quite
_SURE = 1000  # held-out values at which their own quantiles are as sure as the family's
_MOST_SHIFT = 0.5  # of either constant, in setting them right
_LARGEST = 5.0  # coefficient
_SEEN = (0.001, 0.999)  # the quantiles of the held-out data's remoteness between which the fit holds
_POWERS = (2.0, 4.0, 8.0, 16.0, 32.0)  # that weigh local variants: from nearly their mean to nearly the best alone
_OF_THE_TAIL = 3  # coefficients
_WITHOUT_VARIANTS = 7  # coefficients of the scale that few data can fix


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


class _Design(NamedTuple):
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

    def applied(self, estimates: Estimates) -> tuple[Array, Spread]:
        """The prediction at each target, and the spread of its error."""
        design = self._design(estimates)
        return design.centre, self._spread(design)

    def _design(self, found: Estimates) -> _Design:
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
        ]
        of_scale = np.column_stack([ones, seen, found.roughness[:, :4], seen * rough, *with_variants])
        return _Design(found.centre + bool(self.power) * shift, trust, of_scale, np.column_stack([ones, seen, rough]))

    def _spread(self, design: _Design) -> Spread:
        trust = design.trust
        scale = trust * (design.of_scale[:, : len(self.scale)] @ self.scale)
        tail = _HEAVIEST * special.expit(design.of_tail @ self.tail) * (trust if self.fading else (1 + trust) / 2)
        return Spread(np.exp(scale + self.inflation * (trust if self.fading else 1.0)), np.maximum(tail, _GAUSSIAN))

    @classmethod
    def fit(cls, scores: Array, estimates: Estimates, freedom: float) -> "Calibration":
        """The most likely under a weak prior, given the held-out `scores`.

        `freedom` is the share of the data that the model's parameters have used up.
        """
        low, high = np.quantile(estimates.remoteness, _SEEN).tolist()
        blank = cls((0.0,), (0.0,) * _OF_THE_TAIL, (low, high), power=_best_power(scores, estimates), fading=True)
        return replace(blank._fitted(scores, estimates), inflation=freedom)

    def _fitted(self, scores: Array, estimates: Estimates) -> "Calibration":
        design = self._design(estimates)
        errors = (scores - design.centre) / estimates.total_std
        count = _OF_THE_TAIL + (design.of_scale.shape[1] if self.power else _WITHOUT_VARIANTS)

        def made(numbers: Array) -> "Calibration":
            """The two constants come first, and all else is zero unless it follows."""
            tail, scale, *rest = np.pad(numbers, (0, count - len(numbers))).tolist()
            return replace(self, scale=(scale, *rest[2:]), tail=(tail, *rest[:2]))

        def cost(numbers: Array) -> float:
            prior = ((numbers[0] - _PRIOR_TAIL[0]) / _PRIOR_TAIL[1]) ** 2 + np.sum((numbers[1:] / _PRIOR_SPREAD) ** 2)
            return float(prior / 2 - Calibration._spread(made(numbers), design).log_density(errors).sum()) / len(errors)

        def search(start: Array) -> optimize.OptimizeResult:
            bounds = [(-_LARGEST, _LARGEST)] * len(start)
            return optimize.minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7})

        even = search(np.array([-1.0, 0.0]))
        local = search(np.pad(even.x, (0, count - 2)))
        best = local.x if (even.fun - local.fun) * len(errors) > np.log(len(errors)) / 2 else even.x

        def misses(constants: Array) -> Array:
            normal = Calibration._spread(made(np.append(constants, best[2:])), design).normal(errors)
            return np.quantile(np.abs(normal), _MATCHED) / special.ndtri((1 + _MATCHED) / 2) - 1

        limits = (best[:2] - _MOST_SHIFT, best[:2] + _MOST_SHIFT)
        matched = optimize.least_squares(misses, best[:2], bounds=limits, diff_step=1e-2, max_nfev=20).x
        share = len(errors) ** 2 / (len(errors) ** 2 + _SURE**2)
        return made(np.append(best[:2] + share * (matched - best[:2]), best[2:]))


def _best_power(scores: Array, estimates: Estimates) -> float:
    """That of the least mean absolute error, and zero if the variants do not beat the model."""
    alternatives = Alternatives(estimates.shifts, estimates.errors)
    errors = {0.0: scores - estimates.centre}
    errors |= {power: errors[0.0] - alternatives.blended(power)[0] for power in _POWERS}
    return min(errors, key=lambda power: float(np.mean(np.abs(errors[power]))))
