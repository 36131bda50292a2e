"""A likelihood for measurements with outliers."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...support.types import Array
from .base import Derivatives, Likelihood

_MEDIAN_DEVIATION = 0.6745  # of a standard normal variable
_START_REACH = 3.0  # robust standard deviations from the median, to which values are cut for a start
_START_NOISE = 0.3  # of that deviation: a first fit this smooth leaves the outliers standing out
# Gross outliers pull a fit below 2, where the errors have no variance and ordinary data are used less well.
# Above 100 the errors are as good as Gaussian. A fit that ends on either bound has found a proper answer.
FREEDOM_BOUNDS = (2.0, 100.0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StudentT(Likelihood):
    """The field plus an error with heavy tails, so that a few gross outliers do little harm.

    The density of the error r is proportional to (1 + r^2 / (freedom sigma^2))^(-(freedom + 1) / 2).

    Parameters
    ----------
    sigma
        The scale of the ordinary errors, in the unit of the values. Leave it out to have `fit` estimate it.
    freedom
        The degrees of freedom: the fewer, the heavier the tails. Leave it out to have `fit` estimate it, between 2
        and 100.

    Notes
    -----
    The posterior may have several modes, so the search sets out from a smooth map of clipped values.
    """

    link = "identity"
    parameter_names = ("sigma", "freedom")
    is_log_concave = False
    least_value = -np.inf

    sigma: float | None = None
    freedom: float | None = None

    def guesses(self, values: Array) -> dict[str, tuple[float, float, float]]:
        spread = _robust_spread(values) or 1.0
        return {"sigma": (_START_NOISE * spread, 1e-4 * spread, 1e2 * spread), "freedom": (4.0, *FREEDOM_BOUNDS)}

    @property
    def unit(self) -> float:
        return self.known("sigma")

    @property
    def _knee(self) -> float:
        """The squared error at which the curvature of the log density changes sign."""
        return self.known("freedom") * self.known("sigma") ** 2

    def log_kernel(self, values: Array, latent: Array) -> Array:
        return -(self.known("freedom") + 1) / 2 * np.log1p((values - latent) ** 2 / self._knee)

    def log_constant(self, values: Array) -> Array:
        return np.full(values.shape, -special.betaln(self.known("freedom") / 2, 0.5) - np.log(self._knee) / 2)

    def derivatives(self, values: Array, latent: Array) -> Derivatives:
        error = values - latent
        total = self._knee + error**2
        weight = (self.known("freedom") + 1) / total
        share = error**2 / total
        return Derivatives(weight * error, weight * (2 * share - 1), 2 * weight * error / total * (4 * share - 3))

    def curvature(self, values: Array, latent: Array) -> Array:
        """The true curvature is negative at an outlier, which no Gaussian datum can stand for.

        This is the weight of reweighted least squares, scaled so that its expectation is that of the true curvature.
        """
        freedom = self.known("freedom")
        return (freedom + 1) ** 2 / (freedom + 3) / (self._knee + (values - latent) ** 2)

    def rough(self, values: Array) -> tuple[Array, Array]:
        return values, np.full(values.shape, self.known("sigma"))

    def start(self, values: Array) -> tuple[Array, Array]:
        spread = max(_robust_spread(values), self.known("sigma"))
        cut = np.clip(values, np.median(values) - _START_REACH * spread, np.median(values) + _START_REACH * spread)
        return cut, np.full(values.shape, max(_START_NOISE * spread, self.known("sigma")))

    def mean(self, latent: Array) -> Array:
        return latent

    def latent_for(self, mean: Array) -> Array:
        return mean

    def moments(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        return centre, spread

    def cdf(self, values: Array, latent: Array) -> Array:
        return special.stdtr(self.known("freedom"), (values - latent) / self.known("sigma"))

    def sample(self, latent: Array, generator: np.random.Generator) -> Array:
        return latent + self.known("sigma") * generator.standard_t(self.known("freedom"), latent.shape)


def _robust_spread(values: Array) -> float:
    """A standard deviation that outliers do not inflate, unless most values are equal."""
    return float(np.median(np.abs(values - np.median(values))) / _MEDIAN_DEVIATION or np.std(values))
