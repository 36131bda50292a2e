"""A field given data."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby, islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..observations.data import Data, checked_data
from ..support import checks
from ..support.seeds import Streams
from ..support.types import Array, Seed, Sparse
from .field import Estimate, Field
from .latent import Latent
from .solution import Solution

if TYPE_CHECKING:
    from .prior import Prior


class Posterior(Field):
    """The result of `Prior.condition`, with the same methods as a prior.

    Attributes
    ----------
    prior : Prior
    data : tuple
        The data sets, less any empty ones.
    """

    def __init__(self, prior: "Prior", data: Sequence[Data], *, _shared: tuple[Solution, int] | None = None) -> None:
        self.prior, self.mesh, self.data = prior, prior.mesh, checked_data(data)
        self._datasets = (*prior._datasets, *self.data)
        if _shared is not None:
            self._solution, self._replicate = _shared
        elif self.data:
            self._solution = prior._solve([self.data])  # now, so that errors point at the call that made them

    def __repr__(self) -> str:
        return f"<Posterior: {self.prior.model} given {sum(map(len, self.data)):,} observations>"

    def condition(self, *data: Data) -> "Posterior":
        """The field given these data too."""
        return Posterior(self.prior, (*self.data, *data))

    def condition_each(self, replicates: Iterable[Data | Sequence[Data]]) -> Iterator["Posterior"]:
        """As `Prior.condition_each`, with this posterior's data in every step."""
        return condition_each(self.prior, ((*self.data, *as_datasets(item)) for item in replicates))

    @cached_property
    def _latent(self) -> Latent:
        return self.prior._latent

    @cached_property
    def _solution(self) -> Solution:
        return self.prior._solve([self.data]) if self.data else self.prior._solution

    def _along(self, path: Array) -> "Posterior":
        return Posterior(self.prior._along(path), self.data)

    def _expected_mean(self) -> Array:
        return self.prior._mean + (self.prior._trend @ self.trend.mean if self.data else 0.0)

    @property
    def trend(self) -> Estimate:
        """The generalized least-squares coefficient of each trend term, and its standard deviation."""
        solution = self._solution
        return Estimate(
            solution.coefficients[:, self._replicate].copy(), np.sqrt(solution.coefficient_covariance.diagonal())
        )

    @property
    def explained_variance(self) -> Array:
        """The share of the prior variance at each vertex that the data remove, taking the trend as known."""
        remaining = self.std**2 - np.sum(self._solution.drift**2, axis=1)
        return np.clip(1 - remaining / self.prior.std**2, 0.0, 1.0)

    def condition_realizations(self, fields: ArrayLike, *, seed: Seed = None) -> Array:
        """Condition zero-mean realizations from another simulator, such as `turning_bands`, by kriging.

        Each becomes the mean, plus itself, less the kriged version of what it would have given as data.
        """
        given = checks.stack("fields", checks.finite("fields", fields), self.mesh.n_vertices)
        columns = given.reshape(-1, self.mesh.n_vertices).T.copy()
        streams = Streams.of(seed, columns.shape[1])
        if self._datasets:
            columns -= self._solution.gaussian.krige_own_data(columns, streams)
            columns += self._solution.drift @ self._solution.trend_noise(streams)
        return (self.mean + columns.T).reshape(given.shape)

    def log_likelihood(self, *, restricted: bool = False) -> float:
        """The log density of the data, with the trend at its best coefficients, or integrated out if `restricted`."""
        count, log_determinant, quadratic = self._evidence(restricted)
        return -0.5 * (count * float(np.log(2 * np.pi)) + log_determinant + quadratic)

    def _evidence(self, restricted: bool) -> tuple[int, float, float]:
        """The degrees of freedom, log determinant and quadratic form of the likelihood."""
        solution = self._solution
        count = sum(map(len, self.data)) - restricted * len(solution.coefficients)
        log_determinant, quadratic = solution.log_determinant(restricted), solution.quadratic[self._replicate]
        if self.prior._datasets:  # p(data | constraints) = p(data, constraints) / p(constraints)
            log_determinant -= self.prior._solution.log_determinant(False)
            quadratic -= self.prior._solution.quadratic[0]
        return count, log_determinant, float(quadratic)


def as_datasets(item: Data | Sequence[Data]) -> tuple[Data, ...]:
    """One replicate as a tuple of data sets."""
    return checked_data(item if isinstance(item, list | tuple) else [item])


def condition_each(
    prior: "Prior", replicates: Iterable[Data | Sequence[Data]], wanted: Sparse | None = None
) -> Iterator[Posterior]:
    """See `Prior.condition_each`. `wanted` is that of `Gaussian`."""
    most = int(np.clip(3e7 // prior.mesh.n_vertices, 1, 1000))
    for _, run in groupby(map(as_datasets, replicates), key=lambda step: [data.design() for data in step]):
        while steps := list(islice(run, most)):
            solution = prior._solve(steps, wanted)
            yield from (Posterior(prior, step, _shared=(solution, index)) for index, step in enumerate(steps))
