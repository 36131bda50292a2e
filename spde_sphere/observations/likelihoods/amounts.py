"""Likelihoods for amounts that cannot be negative."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...support.errors import InputError
from ...support.threads import map_slices
from ...support.types import Array
from .base import Derivatives, LogLinked, bounded_exp
from .counts import draw_counts

_HALF_WINDOW = 40  # terms on each side of the largest in the density's series: ten standard deviations or more
_TAIL = 6.0  # standard deviations of the number of lumps that the distribution function sums over
_NEGLIGIBLE = 1e-11  # a chance that is left out of a sum
_A_THREAD = 1000  # distribution functions, which take longer than starting it
_LEAST_AMOUNT = 1e-3  # of the mean value: what a zero stands for at least, as the power nears 2
_SEARCH_SPAN = 1e6  # the factor by which a fit may leave the first guess of a dispersion


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gamma(LogLinked):
    """Positive amounts with the mean m = exposure * exp(field) and the variance m^2 / shape.

    The density of y is (shape y / m)^shape exp(-shape y / m) / (y Gamma(shape)).

    Parameters
    ----------
    exposure
        As for `Poisson`.
    shape
        One over the squared coefficient of variation, without unit. Leave it out to have `fit` estimate it.
    """

    parameter_names = ("shape",)

    shape: float | None = None

    def guesses(self, values: Array) -> dict[str, tuple[float, float, float]]:
        variance = float(np.var(self.latent_for(values))) or 1.0
        shape = 3 / variance  # as if a third of the variation were noise
        return {"shape": (shape, min(shape, 1.0) / 100, shape * _SEARCH_SPAN)}

    def _rules(self, values: Array) -> list[tuple[Array, str]]:
        return [(values > 0, "positive (Tweedie allows zeros)")]

    def log_kernel(self, values: Array, latent: Array) -> Array:
        return -self.known("shape") * (self.log_mean(latent) + values / self.mean(latent))

    def log_constant(self, values: Array) -> Array:
        shape = self.known("shape")
        return shape * np.log(shape * values) - np.log(values) - special.gammaln(shape)

    def derivatives(self, values: Array, latent: Array) -> Derivatives:
        ratio = self.known("shape") * values / self.mean(latent)
        return Derivatives(ratio - self.known("shape"), -ratio, ratio)

    def rough(self, values: Array) -> tuple[Array, Array]:
        latent = self.latent_for(np.maximum(values, np.finfo(float).tiny))
        return latent, np.full(latent.shape, 1 / np.sqrt(self.known("shape")))

    def cdf(self, values: Array, latent: Array) -> Array:
        shape = self.known("shape")
        return special.gammainc(shape, shape * np.maximum(values, 0.0) / self.mean(latent))

    def sample(self, latent: Array, generator: np.random.Generator) -> Array:
        return generator.gamma(self.known("shape"), self.mean(latent) / self.known("shape"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tweedie(LogLinked):
    """Amounts with exact zeros, such as catches or rain: the mean is m = exposure * exp(field), and the variance
    dispersion * m^power.

    Each is the sum of a Poisson number of lumps, whose sizes have a gamma distribution. The expected number is
    m^(2 - power) / (dispersion (2 - power)). The density is the series of Dunn and Smyth (2005).

    Parameters
    ----------
    exposure
        As for `Poisson`.
    power
        Between 1 (like counts) and 2 (like `Gamma`). Leave it out to have `fit` estimate it.
    dispersion
        In the unit of the values, raised to 2 - power. Leave it out to have `fit` estimate it.

    See Also
    --------
    Gamma : For amounts that are never zero.

    References
    ----------
    Dunn and Smyth (2005), Series evaluation of Tweedie exponential dispersion model densities, Statistics and Computing
    15.
    """

    parameter_names = ("power", "dispersion")

    power: float | None = None
    dispersion: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power is not None and not 1 < self.power < 2:
            raise InputError(f"power must lie between 1 and 2, got {self.power:g}; at those, use Poisson or Gamma")

    def guesses(self, values: Array) -> dict[str, tuple[float, float, float]]:
        power = self.power or 1.5
        dispersion = float(np.median(values[values > 0]) if values.any() else 1.0) ** (2 - power)
        return {
            "power": (power, 1.03, 1.95),
            "dispersion": (dispersion, dispersion / _SEARCH_SPAN, dispersion * _SEARCH_SPAN),
        }

    def _rules(self, values: Array) -> list[tuple[Array, str]]:
        return [(values >= 0, "zero or more")]

    @property
    def _lump_shape(self) -> float:
        return (2 - self.known("power")) / (self.known("power") - 1)

    def _lumps(self, log_mean: Array) -> tuple[Array, Array]:
        """The expected number of lumps, and the scale of their gamma distribution."""
        power = self.known("power")
        dispersion = self.known("dispersion")
        count = bounded_exp((2 - power) * log_mean) / (dispersion * (2 - power))
        return count, dispersion * (power - 1) * bounded_exp((power - 1) * log_mean)

    def log_kernel(self, values: Array, latent: Array) -> Array:
        count, scale = self._lumps(self.log_mean(latent))
        return -count - values / scale

    def log_constant(self, values: Array) -> Array:
        """The sum over the number of lumps. Where its terms form a wide bell, every so many stand for the rest."""
        positive = np.where(values > 0, values, 1.0)
        count, scale = self._lumps(np.log(positive))  # any mean gives the same terms; this one shows their peak
        stride = np.maximum(np.floor(np.sqrt(count / (1 + self._lump_shape)) / 2), 1.0)
        first = np.maximum(np.round(count) - _HALF_WINDOW * stride, 1.0)
        lumps = first + np.multiply.outer(np.arange(2 * _HALF_WINDOW + 1), stride)
        terms = lumps * (np.log(count) + self._lump_shape * np.log(positive / scale))
        terms -= special.gammaln(lumps + 1) + special.gammaln(lumps * self._lump_shape)
        return (values > 0) * (special.logsumexp(terms, axis=0) + np.log(stride / positive))

    def derivatives(self, values: Array, latent: Array) -> Derivatives:
        count, scale = self._lumps(self.log_mean(latent))
        power = self.known("power")
        return Derivatives(*(-count * (2 - power) ** k - values / scale * (1 - power) ** k for k in (1, 2, 3)))

    def rough(self, values: Array) -> tuple[Array, Array]:
        power = self.known("power")
        dispersion = self.known("dispersion")
        half_a_lump = (dispersion * (2 - power) / 2) ** (1 / (2 - power))
        amounts = values + max(half_a_lump, _LEAST_AMOUNT * float(np.mean(values)), np.finfo(float).tiny)
        return self.latent_for(amounts), np.sqrt(dispersion * amounts ** (power - 2))

    def cdf(self, values: Array, latent: Array) -> Array:
        count, scale = self._lumps(self.log_mean(latent))
        count, reach = np.broadcast_arrays(count, np.maximum(values, 0.0) / scale)
        total = np.exp(-count)
        is_open = reach > 0
        count, reach = count[is_open], reach[is_open]
        parts = map_slices(
            lambda part: _chance_of_lumps_within(count[part], reach[part], self._lump_shape),
            len(count),
            least=_A_THREAD,
        )
        total[is_open] += np.hstack([[], *parts])
        return (values >= 0) * np.minimum(total, 1.0)

    def sample(self, latent: Array, generator: np.random.Generator) -> Array:
        count, scale = self._lumps(self.log_mean(latent))
        return generator.gamma(draw_counts(count, generator) * self._lump_shape, scale)


def _chance_of_lumps_within(count: Array, reach: Array, shape: float) -> Array:
    """The probability that there are lumps, and that they add up to at most `reach` times their scale."""
    stride = np.maximum(np.floor(np.sqrt(count / (1 + shape)) / 2), 1.0) ** (count > _TAIL**2)
    lumps = np.maximum(np.floor(count - _TAIL * np.sqrt(count)), 1.0)
    last = np.minimum(count + _TAIL * np.sqrt(count) + _TAIL, (reach + _TAIL * np.sqrt(reach) + _TAIL**2 / 2) / shape)
    sure = reach - _TAIL * np.sqrt(reach) - _TAIL**2 / 2 > shape * (count + _TAIL * np.sqrt(count) + _TAIL)
    total = -np.expm1(-count) * sure
    active = np.flatnonzero(~sure & (lumps <= last))
    while len(active):
        number = lumps[active]
        chance = np.exp(number * np.log(count[active]) - count[active] - special.gammaln(number + 1))
        within = special.gammainc(number * shape, reach[active])
        total[active] += stride[active] * chance * within
        lumps[active] += stride[active]
        left = within * np.where(number > 2 * count[active], chance, 1.0)  # a bound on the sum of all further terms
        active = active[(lumps[active] <= last[active]) & (lumps[active] > number) & (left > _NEGLIGIBLE)]
    return total
