"""Distributions of counts and amounts that come from a model of their rates, and blends that stay on their support."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ..fields.distributions import FARTHEST, BlendedDistributions, Distributions, LinkedDistributions, normal_rule
from ..observations.likelihoods import Binomial, Likelihood
from ..observations.likelihoods.predictive import Predictive
from ..support.types import Array

_NODES = 24  # of the Gauss-Hermite rule, as for any moments
_MOVES = 8  # toward a mean; the first reaches it under a logarithm, and each halves the gap or better under a logit
_FARTHEST_LATENT = 50.0  # that stands for a mean at the very end of its range


@dataclass(frozen=True, eq=False)
class HurdleDistributions(Distributions):
    """A measurement is zero, or else one of the positive `amounts` (Cragg 1971).

    The logit of the chance of an amount is Gaussian, with this `centre` and `spread`, and independent of the amount.
    """

    amounts: Distributions
    centre: Array
    spread: Array

    def __len__(self) -> int:
        return len(self.centre)

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(self, amounts=self.amounts[rows], centre=self.centre[rows], spread=self.spread[rows])

    @cached_property
    def _presence(self) -> tuple[Array, Array]:
        return Binomial().moments(self.centre, self.spread)

    @cached_property
    def _amount(self) -> tuple[Array, Array]:
        return self.amounts.moments()

    def measurement(self, normal: Array) -> Array:
        beyond = special.ndtr(-normal) / np.maximum(self._presence[0], np.finfo(float).tiny)
        own = np.clip(-special.ndtri(np.minimum(beyond, 1.0)), -FARTHEST, FARTHEST)
        return np.where(beyond < 1, self.amounts.measurement(own), 0.0)

    def chance(self, values: Array, *, noise: bool = True) -> Array:
        if not noise:
            return super().chance(values, noise=False)
        of_amounts = self.amounts.chance(values) if np.any(values > 0) else 0.0
        return (values >= 0) * (1 - self._presence[0] * (1 - of_amounts))

    @cached_property
    def _shares(self) -> Array:
        """Of the chance and of the amount in the relative uncertainty of their product. Their squares add up to one."""
        tiny = np.finfo(float).tiny
        relative = np.array([std / np.maximum(mean, tiny) for mean, std in (self._presence, self._amount)])
        logarithmic = np.sqrt(np.log1p(relative**2))
        return logarithmic / np.maximum(np.hypot(*logarithmic), tiny)

    def _product(self, normal: Array) -> Array:
        chance = special.expit(self.centre + self.spread * self._shares[0] * normal)
        return chance * self.amounts.field(self._shares[1] * normal)

    @cached_property
    def _factor(self) -> Array:
        nodes, weights = normal_rule(_NODES)
        return self._presence[0] * self._amount[0] / np.maximum(weights @ self._product(nodes), np.finfo(float).tiny)

    def field(self, normal: Array) -> Array:
        """The chance times the amount, with one score for both, which is exact if both are lognormal."""
        return self._factor * self._product(normal)

    @property
    def correlation(self) -> Array:
        (chance, of_chance), (amount, of_amount) = self._presence, self._amount
        of_field = (chance**2 + of_chance**2) * (amount**2 + of_amount**2) - (chance * amount) ** 2
        of_measured = (of_amount / np.maximum(self.amounts.correlation, np.finfo(float).eps)) ** 2
        total = chance * (amount**2 + of_measured) - (chance * amount) ** 2
        return np.sqrt(np.clip(of_field / np.maximum(total, np.finfo(float).tiny), 0.0, 1.0))


@dataclass(frozen=True, eq=False)
class EffortDistributions(Distributions):
    """`rates` times the exposure or the trials of each measurement. If those are not known, it is the rate itself."""

    rates: Distributions
    likelihood: Likelihood
    knows_effort: bool

    def __len__(self) -> int:
        return len(self.rates)

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(self, rates=self.rates[rows], likelihood=self.likelihood[rows])

    def field(self, normal: Array) -> Array:
        return self.likelihood.effort * self.rates.field(normal)

    def measurement(self, normal: Array) -> Array:
        if not self.knows_effort:
            return self.field(normal)
        values = self.likelihood.effort * self.rates.measurement(normal)
        if not self.likelihood.is_discrete:
            return values
        return np.maximum(np.round(values), (values > 0) & isinstance(self.rates, HurdleDistributions))

    def chance(self, values: Array, *, noise: bool = True) -> Array:
        if noise and self.knows_effort and not values.any() and isinstance(self.rates, HurdleDistributions):
            return self.rates.chance(values)
        return super().chance(values, noise=noise)

    @property
    def correlation(self) -> Array:
        return self.rates.correlation if self.knows_effort else np.ones(len(self))


@dataclass(frozen=True, eq=False)
class NonnegativeBlend(BlendedDistributions):
    """A blend whose chance of zero is that of the parts that model zeros, which are `judges` with a weight each.

    Blended quantiles would give the least chance of any part, and a Gaussian model has far too few zeros.
    """

    judges: tuple[Distributions, ...]
    judge_weights: tuple[float, ...]
    is_discrete: bool

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(super().__getitem__(rows), judges=tuple(judge[rows] for judge in self.judges))

    @cached_property
    def _score_of_zero(self) -> Array:
        chances = [judge.chance(np.zeros(len(self))) for judge in self.judges]
        return special.ndtri(np.clip(np.average(chances, axis=0, weights=self.judge_weights), 0.0, 1.0))

    def measurement(self, normal: Array) -> Array:
        values = super().measurement(normal)
        values = np.maximum(np.round(values), 1.0) if self.is_discrete else np.maximum(values, np.finfo(float).tiny)
        return np.where(normal > self._score_of_zero, values, 0.0)


@dataclass(frozen=True, eq=False)
class OtherEffortDistributions(Distributions):
    """A `blend`, for targets of which some have an exposure or trials beyond any in the data.

    A model of rates knows the noise of the data's efforts alone. So where the effort `is_other`, a measurement follows
    the likelihood's `own` distribution, moved to the mean of the blend.
    """

    blend: Distributions
    own: Predictive
    is_other: Array

    def __len__(self) -> int:
        return len(self.blend)

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(self, blend=self.blend[rows], own=self.own[rows], is_other=self.is_other[rows])

    @cached_property
    def _moved(self) -> LinkedDistributions:
        def latent_for(mean: Array) -> Array:
            return np.clip(self.own.likelihood.latent_for(mean), -_FARTHEST_LATENT, _FARTHEST_LATENT)

        aim, moved = latent_for(self.blend.moments()[0]), self.own
        for _ in range(_MOVES):
            moved = replace(moved, centre=moved.centre + aim - latent_for(moved.mean))
        return LinkedDistributions(moved)

    def field(self, normal: Array) -> Array:
        return self.blend.field(normal)

    def measurement(self, normal: Array) -> Array:
        return np.where(self.is_other, self._moved.measurement(normal), self.blend.measurement(normal))

    @property
    def correlation(self) -> Array:
        return np.where(self.is_other, self._moved.correlation, self.blend.correlation)


def _models_zeros(part: Distributions) -> bool:
    inner = part.rates if isinstance(part, EffortDistributions) else part
    return isinstance(inner, LinkedDistributions | HurdleDistributions)


def blend_of_rates(parts: Sequence[Distributions], weights: Sequence[float], efforts: Array | None) -> Distributions:
    """The first part reads the data as they are given, and may have no weight. `efforts` are those of the data."""
    weighed = {part: weight for part, weight in zip(parts, weights, strict=True) if weight}
    own, judges = parts[0], [part for part in parts if _models_zeros(part)]
    by_weight = {judge: weighed[judge] for judge in judges if judge in weighed} or {judges[-1]: 1.0}
    arguments = tuple(weighed), tuple(weighed.values()), tuple(by_weight), tuple(by_weight.values())
    if not isinstance(own, LinkedDistributions) or efforts is None:
        return NonnegativeBlend(*arguments, is_discrete=False)
    if not own.knows_effort:
        return BlendedDistributions(tuple(weighed), tuple(weighed.values()))
    likelihood = own.predictive.likelihood
    blend = NonnegativeBlend(*arguments, likelihood.is_discrete)
    is_other = np.broadcast_to((likelihood.effort < efforts.min()) | (likelihood.effort > efforts.max()), len(own))
    return OtherEffortDistributions(blend, own.predictive, is_other) if is_other.any() else blend
