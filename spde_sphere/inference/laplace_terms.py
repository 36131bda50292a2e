"""The data that have a likelihood, as one vector, and the Gaussian data that stand in for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..observations.data import Data
from ..observations.likelihoods import Likelihood
from ..support.types import Array

_SCORES, _SHARES = np.polynomial.hermite_e.hermegauss(24)  # these average exp(s x) to five digits up to s = 4.5
# A stand-in lies slope / weight from its latent value. These floors keep that within what float64 can subtract.
_LEAST_WEIGHT = 1e-12
_FARTHEST_STAND_IN = 1e6
_LEAST_STEP_WEIGHT = 0.1  # of the Laplace weight, for a Newton step where the true curvature is less, or negative


class LinkedSet(NamedTuple):
    """A data set with a likelihood."""

    position: int  # among all data sets
    part: slice  # of the vector
    data: Data
    likelihood: Likelihood


class StandIns(NamedTuple):
    """Gaussian data whose log density has the slope of the true one at the latent values `around`."""

    around: Array
    values: Array
    weights: Array  # one over the variance

    def slopes(self, latent: Array) -> Array:
        """The derivative of their log density."""
        return self.weights * (self.values - latent)


@dataclass(frozen=True, eq=False)
class Terms:
    """The log likelihood of each such datum, as a function of its latent value.

    With `spread`, each is averaged over a Gaussian of that standard deviation about the latent value, if it is concave.
    """

    datasets: Sequence[Data]  # Gaussian ones too
    spread: Array | None = None

    @cached_property
    def members(self) -> list[LinkedSet]:
        """Those of the data sets that have a likelihood."""
        members: list[LinkedSet] = []
        for position, data in enumerate(self.datasets):
            if data.likelihood is not None:
                first = members[-1].part.stop if members else 0
                members.append(LinkedSet(position, slice(first, first + len(data)), data, data.likelihood))
        return members

    def gather(self, function: Callable[[LinkedSet], Array | Sequence[Array]]) -> Array:
        """What the function gives for each member, joined along the last axis."""
        return np.concatenate([np.asarray(function(member)) for member in self.members], axis=-1)

    @cached_property
    def is_concave(self) -> Array:
        """For each datum."""
        return self.gather(lambda member: np.full(len(member.data), member.likelihood.is_log_concave))

    @cached_property
    def units(self) -> Array:
        """`Likelihood.unit` for each datum."""
        return self.gather(lambda member: np.full(len(member.data), member.likelihood.unit))

    def _evaluate(self, latent: Array, method: Callable[[Likelihood, Array, Array], Array | Sequence[Array]]) -> Array:
        def of(member: LinkedSet) -> Array | Sequence[Array]:
            own = latent[member.part]
            if self.spread is None or not member.likelihood.is_log_concave:
                return method(member.likelihood, member.data.values, own)
            nodes = own + np.outer(_SCORES, self.spread[member.part])
            return _SHARES @ np.asarray(method(member.likelihood, member.data.values, nodes)) / _SHARES.sum()

        return self.gather(of)

    def kernels(self, latent: Array) -> Array:
        """`Likelihood.log_kernel` for each datum."""
        return self._evaluate(latent, lambda likelihood, values, at: likelihood.log_kernel(values, at))

    def derivatives(self, latent: Array) -> Array:
        """The first three, one row each."""
        return self._evaluate(latent, lambda likelihood, values, at: likelihood.derivatives(values, at))

    def log_likelihood(self, latent: Array) -> float:
        """Of all these data, with its constants."""
        constants = self.gather(lambda member: member.likelihood.log_constant(member.data.values))
        return float(np.sum(self.kernels(latent) + constants))

    def rough_stand_ins(self) -> StandIns:
        """From the values alone."""
        values, sigma = self.gather(lambda member: member.likelihood.start(member.data.values))
        return StandIns(values, values, 1 / sigma**2)

    def stand_ins(self, latent: Array, *, for_step: bool = False) -> StandIns:
        """With the weights of Laplace's approximation, or with those that come closest to Newton's method."""
        first, second, _ = self.derivatives(latent)
        weights = -second
        if not self.is_concave.all():
            weights = self._evaluate(latent, lambda likelihood, values, at: likelihood.curvature(values, at))
            if for_step:
                weights = np.maximum(-second, _LEAST_STEP_WEIGHT * weights)
        floor = np.maximum(_LEAST_WEIGHT, np.abs(first) / _FARTHEST_STAND_IN)
        weights = np.maximum(weights, floor * self.is_concave)
        return StandIns(latent, latent + first / weights, weights)

    def as_gaussian(self, stand_ins: StandIns) -> list[Data]:
        """All the data sets, with stand-ins in place of those that have a likelihood."""
        datasets = list(self.datasets)
        for position, part, data, _ in self.members:
            datasets[position] = data.as_gaussian(stand_ins.values[part], 1 / np.sqrt(stand_ins.weights[part]))
        return datasets

    def smoothed(self, spread: Array) -> "Terms":
        """The same with another `spread`."""
        return replace(self, spread=spread)
