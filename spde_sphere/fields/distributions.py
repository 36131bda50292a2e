"""The distribution of the field, and that of a new measurement, at each of many targets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import special

from ..observations.likelihoods.predictive import Predictive
from ..observations.likelihoods.tables import QuantileTable
from ..support.types import Array

FARTHEST = 8.0  # standard normal score: probabilities beyond it are zero in float64
_NODES = 24  # of the Gauss-Hermite rule for moments
_BISECTIONS = 44  # which find a score to 1e-12


def normal_rule(count: int) -> tuple[Array, Array]:
    """The nodes, as a column, and the weights of the Gauss-Hermite rule for a standard normal variable."""
    nodes, weights = hermegauss(count)
    return nodes[:, None], weights / weights.sum()


class Distributions(ABC):
    """Each quantity is a rising function of a standard normal score, whose last axis runs over the targets.

    The field is the expected value of a measurement. Quantiles, probabilities, moments and realizations all follow from
    the two functions, so they agree with each other.
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, rows: slice | Array) -> Self: ...

    @abstractmethod
    def field(self, normal: Array) -> Array:
        """The field at these scores."""

    @abstractmethod
    def measurement(self, normal: Array) -> Array:
        """A new measurement at these scores."""

    @property
    @abstractmethod
    def correlation(self) -> Array:
        """Between the score of the field and that of a measurement."""

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of the field."""
        nodes, weights = normal_rule(_NODES)
        values = self.field(nodes)
        mean = weights @ values
        return mean, np.sqrt(weights @ (values - mean) ** 2)

    def chance(self, values: Array, *, noise: bool = True) -> Array:
        """The probability that a measurement, or the field, is at most each value."""
        low = np.full(len(values), -FARTHEST)
        for halving in range(_BISECTIONS):
            trial = low + FARTHEST / 2**halving
            low = np.where((self.measurement if noise else self.field)(trial) <= values, trial, low)
        return special.ndtr(low)

    def measured(self, normal: Array, generator: np.random.Generator) -> Array:
        """One measurement at each target, given that the field has these scores."""
        own = np.sqrt(1 - self.correlation**2) * generator.normal(size=len(self))
        return self.measurement(self.correlation * normal + own)

    @property
    def width(self) -> Array:
        """Of the interval that holds a measurement with a chance of two thirds."""
        return np.ptp(self.measurement(np.array([[-1.0], [1.0]])), axis=0)

    def quantile_table(self, count: int) -> tuple[Array, Array]:
        """So many evenly spaced levels, as a column, and the quantiles of a measurement at them."""
        levels = (np.arange(count)[:, None] + 0.5) / count
        return levels, self.measurement(special.ndtri(levels))


def crps(levels: Array, quantiles: Array, values: Array) -> Array:
    """The continuous ranked probability score of each value: twice the mean pinball loss of a `quantile_table`."""
    gaps = values - quantiles
    return 2 * np.mean(gaps * (levels - (gaps < 0)), axis=0)


@dataclass(frozen=True, eq=False)
class NormalDistributions(Distributions):
    """A Gaussian field, and measurements that add Gaussian noise to it."""

    centre: Array
    field_std: Array
    noise_std: Array

    def __len__(self) -> int:
        return len(self.centre)

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(self, centre=self.centre[rows], field_std=self.field_std[rows], noise_std=self.noise_std[rows])

    @property
    def total_std(self) -> Array:
        """The standard deviation of a measurement."""
        return np.hypot(self.field_std, self.noise_std)

    def field(self, normal: Array) -> Array:
        return self.centre + self.field_std * normal

    def measurement(self, normal: Array) -> Array:
        return self.centre + self.total_std * normal

    @property
    def correlation(self) -> Array:
        return self.field_std / np.maximum(self.total_std, np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class LinkedDistributions(Distributions):
    """A field that is Gaussian on the scale of a likelihood's link, and measurements that follow the likelihood.

    Without `knows_effort`, that is the exposure or the trials, a measurement is the rate or the proportion itself.
    """

    predictive: Predictive
    knows_effort: bool = True
    is_tabulated: bool = True  # if not, each level is found by a bisection of its own

    def __len__(self) -> int:
        return len(self.predictive.centre)

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(self, predictive=self.predictive[rows])

    def _latent(self, normal: Array) -> Array:
        return self.predictive.centre + self.predictive.spread * normal

    def field(self, normal: Array) -> Array:
        return self.predictive.likelihood.mean(self._latent(normal))

    @cached_property
    def _table(self) -> QuantileTable:
        return QuantileTable.of(self.predictive)

    def measurement(self, normal: Array) -> Array:
        if not self.knows_effort:
            return self.field(normal)
        if self.is_tabulated:
            return self._table.quantiles(normal)
        return np.array([self.predictive.quantile(level) for level in special.ndtr(normal).flat])

    @property
    def correlation(self) -> Array:
        likelihood, spread = self.predictive.likelihood, self.predictive.spread
        noise = likelihood.rough(likelihood.mean(self.predictive.centre))[1]
        return spread / np.hypot(spread, noise) if self.knows_effort else np.ones(len(self))

    def moments(self) -> tuple[Array, Array]:
        return self.predictive.likelihood.moments(self.predictive.centre, self.predictive.spread)

    def chance(self, values: Array, *, noise: bool = True) -> Array:
        if noise and self.knows_effort:
            return self.predictive.cdf(values)
        margin, spread = self.predictive.likelihood.latent_for(values) - self.predictive.centre, self.predictive.spread
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(spread > 0, special.ndtr(margin / spread), margin >= 0)

    def measured(self, normal: Array, generator: np.random.Generator) -> Array:
        if not self.knows_effort:
            return self.field(normal)
        return self.predictive.likelihood.sample(self._latent(normal), generator)


@dataclass(frozen=True, eq=False)
class BlendedDistributions(Distributions):
    """Each quantile is the weighted mean of the parts' quantiles, which keeps their shape (Vincent 1912).

    At each target the `weights` are divided by each part's width to the power `sharpness`, so that a part counts for
    most where it is surest.
    """

    parts: tuple[Distributions, ...]
    weights: tuple[float, ...]
    sharpness: float = dataclass_field(default=0.0, kw_only=True)

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(self, parts=tuple(part[rows] for part in self.parts))

    @cached_property
    def _shares(self) -> Array:
        if not self.sharpness:
            return np.array(self.weights)[:, None]
        return shares_of(np.array(self.weights), np.array([part.width for part in self.parts]), self.sharpness)

    def _mean_of(self, values: list[Array]) -> Array:
        return np.sum([share * each for share, each in zip(self._shares, values, strict=True)], axis=0)

    def field(self, normal: Array) -> Array:
        return self._mean_of([part.field(normal) for part in self.parts])

    def measurement(self, normal: Array) -> Array:
        return self._mean_of([part.measurement(normal) for part in self.parts])

    @property
    def correlation(self) -> Array:
        return np.minimum(self._mean_of([part.correlation for part in self.parts]), 1.0)


def shares_of(weights: Array, widths: Array, sharpness: float) -> Array:
    """The share of each part of a blend at each target, from their `widths` there, with a row for each part."""
    relative = widths / np.maximum(widths.mean(axis=0), np.finfo(float).tiny) + 1e-3  # a limit may leave no width
    return special.softmax(np.log(weights)[:, None] - sharpness * np.log(relative), axis=0)
