"""What all likelihoods share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ...support.errors import InputError
from ...support.types import Array

_LARGEST_EXPONENT = 300.0  # so that the product of two exponentials stays finite


class Derivatives(NamedTuple):
    """The first three derivatives of a log density by the latent value."""

    first: Array
    second: Array
    third: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Likelihood(ABC):
    """The distribution of a measurement given the field at its place, which is called its latent value.

    Pass one to `PointData` as ``likelihood=``. A parameter that is left out is for `fit` to estimate. In the methods,
    the last axis of `values` and of `latent` runs over the data.

    See Also
    --------
    Response : Results on the scale of the data.

    Notes
    -----
    Data sets with different likelihoods, and Gaussian ones, can share a field; `Posterior.response` then takes the
    index of one. A `Nugget` in the model takes up variation beyond the likelihood's own.

    References
    ----------
    Diggle, Tawn and Moyeed (1998), Model-based geostatistics, Journal of the Royal Statistical Society C 47.

    Minka (2001), Expectation propagation for approximate Bayesian inference, Uncertainty in Artificial Intelligence 17.
    """

    link: ClassVar[str]  # the function that takes the expected value to the latent one
    effort_name: ClassVar[str | None] = None  # the argument that may have one value a datum
    parameter_names: ClassVar[tuple[str, ...]] = ()
    is_discrete: ClassVar[bool] = False
    is_log_concave: ClassVar[bool] = True
    least_value: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            if value is not None:
                object.__setattr__(self, name, checks.positive(name, value))
        if self.effort_name is not None:
            effort = checks.floats(self.effort_name, getattr(self, self.effort_name))
            checks.require(self.effort_name, effort, np.isnan(effort) | (effort > 0), "positive")
            object.__setattr__(self, self.effort_name, checks.frozen(effort))

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        shown = [
            f"{name}=<{np.size(value):,} values>" if np.ndim(value) else f"{name}={value:.4g}"
            for name, value in given.items()
            if value is not None and (name != self.effort_name or np.any(value != 1))
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getitem__(self, rows: Array | slice) -> Self:
        """The likelihood of some of the data."""
        return self.replace(**{name: array.ravel()[rows] for name, array in self.per_datum.items() if array.ndim})

    def replace(self, **changes: ArrayLike | None) -> Self:
        """A copy with other arguments."""
        return replace(self, **changes)

    @property
    def effort(self) -> Array:
        """The exposure or the trials: one number, or one for each datum."""
        return np.ones(()) if self.effort_name is None else getattr(self, self.effort_name)

    @property
    def per_datum(self) -> dict[str, Array]:
        """The exposure or the trials under its name, if this likelihood has either."""
        return {} if self.effort_name is None else {self.effort_name: self.effort}

    @property
    def parameters(self) -> dict[str, float | None]:
        """Each parameter by name; None if it is yet to be estimated."""
        return {name: getattr(self, name) for name in self.parameter_names}

    def known(self, name: str) -> float:
        """A parameter, or an error if it was left out."""
        value = self.parameters[name]
        if value is None:
            raise InputError(f"{self} has no {name}; give one, or estimate it with fit")
        return value

    def guesses(self, values: Array) -> dict[str, tuple[float, float, float]]:
        """For each parameter, a value from which a fit can start, and its lower and upper bounds."""
        return {}

    @property
    def unit(self) -> float:
        """The change in a latent value over which the curvature of the log density changes markedly."""
        return 1.0

    def check(self, values: Array, indices: Array) -> None:
        """Raise if a value cannot occur. `indices` say where each stood in the input."""
        for valid, expectation in self._rules(values):
            if not valid.all():
                row = int(np.argmin(valid))
                raise InputError(
                    f"{type(self).__name__} values must be {expectation}, got {values[row]:.10g} at index "
                    f"{indices[row]} ({np.count_nonzero(~valid):,} of {len(values):,} are not)"
                )

    def _rules(self, values: Array) -> list[tuple[Array, str]]:
        return []

    def extremes(self, values: Array) -> Array:
        """-1 where a value grows ever likelier as the latent value falls, 1 where it does as that rises, else 0."""
        return -1.0 * (values == self.least_value)

    def log_density(self, values: Array, latent: Array) -> Array:
        """The logarithm of the probability, or of the density, of each value."""
        return self.log_kernel(values, latent) + self.log_constant(values)

    @abstractmethod
    def log_kernel(self, values: Array, latent: Array) -> Array:
        """The terms of `log_density` that depend on the latent value."""

    @abstractmethod
    def log_constant(self, values: Array) -> Array:
        """The other terms of `log_density`."""

    @abstractmethod
    def derivatives(self, values: Array, latent: Array) -> Derivatives:
        """The derivatives of `log_density` by the latent value."""

    def curvature(self, values: Array, latent: Array) -> Array:
        """The positive precision that each datum has in Laplace's approximation."""
        return -self.derivatives(values, latent).second

    @abstractmethod
    def rough(self, values: Array) -> tuple[Array, Array]:
        """The latent value that each datum suggests by itself, always finite, and about how far off it may be."""

    def start(self, values: Array) -> tuple[Array, Array]:
        """Gaussian values and their sigma, from which a search for the mode or for a model can set out."""
        return self.rough(values)

    @abstractmethod
    def mean(self, latent: Array) -> Array:
        """The expected value of a measurement."""

    @abstractmethod
    def latent_for(self, mean: Array) -> Array:
        """The inverse of `mean`; infinite beyond its range."""

    @abstractmethod
    def moments(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of `mean`, for a Gaussian latent value with those of its own."""

    @abstractmethod
    def cdf(self, values: Array, latent: Array) -> Array:
        """The probability that a measurement is at most each value."""

    def just_below(self, values: Array) -> Array:
        """The values at which `cdf` gives the probability that a measurement is less than these."""
        return values - 1 if self.is_discrete else np.where(values == self.least_value, values - 1, values)

    @abstractmethod
    def sample(self, latent: Array, generator: np.random.Generator) -> Array:
        """One measurement for each latent value."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogLinked(Likelihood):
    """A likelihood whose expected value is exposure * exp(field)."""

    link = "log"
    effort_name = "exposure"

    exposure: ArrayLike = 1.0

    def log_mean(self, latent: Array) -> Array:
        """The logarithm of `mean`."""
        return latent + np.log(self.effort)

    def mean(self, latent: Array) -> Array:
        return bounded_exp(self.log_mean(latent))

    def latent_for(self, mean: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(mean, 0.0) / self.effort)

    def moments(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        mean = self.mean(centre + spread**2 / 2)
        return mean, mean * np.sqrt(np.expm1(np.minimum(spread**2, _LARGEST_EXPONENT)))


def checked_likelihood(likelihood: object, **errors: ArrayLike | None) -> Likelihood:
    """Check the argument of a data set, against its arguments that describe Gaussian errors."""
    if not isinstance(likelihood, Likelihood):
        raise InputError(f"likelihood must be one such as Poisson() or Binomial(trials=n), got {likelihood!r}")
    for name, value in errors.items():
        if value is not None:
            raise InputError(f"give a likelihood or {name}, not both: {likelihood} describes the errors itself")
    return likelihood


def bounded_exp(exponent: Array) -> Array:
    """exp, kept from overflow and from zero."""
    return np.exp(np.clip(exponent, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
