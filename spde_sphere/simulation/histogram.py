"""The distribution that realizations should reproduce."""

from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..support import checks
from ..support.errors import DataWarning, InputError, warn
from ..support.types import Array
from .local_distributions import LocalDistributions


class Distribution(Protocol):
    """What is used of a frozen ``scipy.stats`` distribution."""

    def ppf(self, levels: ArrayLike, /) -> Array: ...
    def support(self) -> tuple[float, float]: ...


class Histogram:
    """A target distribution, from training values or a frozen ``scipy.stats`` distribution.

    Parameters
    ----------
    source
        Training values of any shape (NaN is dropped, with a warning), or the distribution.
    weights
        One for each training value, such as the areas of their cells.
    spectrum
        What each harmonic degree, from 0, adds to the variance, as `spectrum` measures it. Matching then keeps
        this spectrum together with the histogram. Only its shape counts, and it needs a mesh of the whole sphere.
    stretch
        Whether matching may widen or narrow the distribution about its mean, to keep the `spectrum`. A histogram
        fixes the variance, which is the sum of the spectrum. So if the data decide some degrees, and give them less
        power than the spectrum has, the other degrees must take up the rest, unless the histogram narrows. It is
        stretched just enough to keep their power within 15% of the spectrum's. That does not suit a field with a
        natural limit, such as zero.

    Attributes
    ----------
    mean, variance : float
        Those of the distribution, in the field's unit and its square.
    bounds : tuple of float
        The extremes of the training values, or the support of the distribution.
    spectrum : array or None
        The spectrum that was given, without degree 0.
    stretch : bool
        As given.

    See Also
    --------
    Field.simulate : Draws realizations that follow it.
    NormalScore : The exact alternative for point data.

    Notes
    -----
    With a `spectrum`, each round of matching first rescales every degree of what the realization adds to the mean.
    Degrees that the data half decide stay near the prior's model, so give that the same spectrum.

    References
    ----------
    Oz, Deutsch, Tran and Xie (2003), DSSIM-HR: a FORTRAN 90 program for direct sequential simulation with histogram
    reproduction, Computers and Geosciences 29.

    Examples
    --------
    >>> Histogram([1.0, 2.0, 4.0, 8.0]).quantile([0.0, 0.5, 1.0])
    array([1., 3., 8.])
    """

    spectrum: Array | None = None
    stretch = False

    def __init__(
        self,
        source: Distribution | ArrayLike,
        weights: ArrayLike | None = None,
        *,
        spectrum: ArrayLike | None = None,
        stretch: bool = False,
    ) -> None:
        if spectrum is not None:
            self.spectrum, self.stretch = _checked_spectrum(spectrum), stretch
        elif stretch:
            raise InputError("stretch serves to keep a spectrum, so it needs spectrum=")
        if hasattr(source, "ppf"):
            if weights is not None:
                raise InputError("weights go with training values, not with a distribution")
            values, mass, self.bounds = _tabulate(cast(Distribution, source))
        else:
            values, mass = sorted_sample(cast(ArrayLike, source), weights)
            self.bounds = (float(values[0]), float(values[-1]))
        if values[0] == values[-1]:
            raise InputError(f"the histogram is constant: all its values are {values[0]:g}")
        self._values = values
        self._cumulative = np.append(0.0, np.cumsum(mass))
        self._levels = self._cumulative[1:] - mass / 2
        self.mean = float(mass @ values)
        self.variance = float(mass @ (values - self.mean) ** 2)

    @classmethod
    def of(cls, source: "Histogram | Distribution | ArrayLike") -> "Histogram":
        """Make a histogram unless `source` already is one.

        Parameters
        ----------
        source
            A `Histogram`, training values, or a frozen distribution.

        Returns
        -------
        Histogram
            That of `source`, with equal weights.
        """
        return source if isinstance(source, Histogram) else cls(source)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "local_distributions"}

    def __repr__(self) -> str:
        return f"<Histogram: mean {self.mean:.4g}, variance {self.variance:.4g}>"

    def quantile(self, probability: ArrayLike) -> Array:
        """Evaluate the inverse distribution function, which is linear between training values.

        Parameters
        ----------
        probability
            Levels from 0 to 1, of any shape.

        Returns
        -------
        array
            The quantiles, in the field's unit and the shape of `probability`.
        """
        return np.interp(np.asarray(probability, float), self._levels, self._values)

    def cdf(self, values: ArrayLike) -> Array:
        """Evaluate the distribution function.

        Parameters
        ----------
        values
            Values of any shape, in the field's unit.

        Returns
        -------
        array
            The probability of a value up to and including each.
        """
        return self._cumulative[np.searchsorted(self._values, values, side="right")]

    def distance(self, values: ArrayLike, weights: ArrayLike | None = None) -> float:
        """Measure how far some values are from this distribution.

        Parameters
        ----------
        values
            One field, or a stack, which is pooled.
        weights
            One for each value of a field, such as the mesh's `areas`.

        Returns
        -------
        float
            The Kolmogorov-Smirnov distance, from 0 to 1.
        """
        sample, mass = sorted_sample(values, weights)
        steps = np.concatenate([sample, self._values])
        own = np.append(0.0, np.cumsum(mass))[np.searchsorted(sample, steps, side="right")]
        return float(np.abs(own - self.cdf(steps)).max())

    @cached_property
    def local_distributions(self) -> LocalDistributions:
        """The table that sequential simulation draws from."""
        return LocalDistributions.of(self.quantile, self.variance)


def _checked_spectrum(spectrum: ArrayLike) -> Array:
    variances = checks.finite("spectrum", spectrum)
    checks.require("spectrum", variances, variances >= 0, "zero or more")
    if variances.ndim != 1 or not variances[1:].any():
        raise InputError("spectrum must be one value a degree from 0, and not all zero from degree 1 on")
    return checks.frozen(np.append(0.0, variances[1:]))


def _tabulate(distribution: Distribution) -> tuple[Array, Array, tuple[float, float]]:
    edges = ndtr(np.linspace(-5.5, 5.5, 20_001))
    try:
        values, (low, high) = distribution.ppf((edges[1:] + edges[:-1]) / 2), distribution.support()
    except TypeError:
        raise InputError("histogram must be a frozen distribution, with its parameters: lognorm(0.5)") from None
    values = np.maximum.accumulate(checks.finite("the histogram's quantiles", values))
    return values, np.diff(edges) / (edges[-1] - edges[0]), (float(low), float(high))


def sorted_sample(source: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """The values in order, less the missing ones, and the probability of each."""
    values = checks.floats("histogram", source)
    checks.require("histogram", values, ~np.isinf(values), "finite")
    mass = checks.finite("weights", 1.0 if weights is None else weights)
    checks.require("weights", mass, mass >= 0, "zero or more")
    if mass.shape != values.shape[values.ndim - mass.ndim :]:
        checks.same_shape(histogram=values, weights=mass)
    values, mass = values.ravel(), np.broadcast_to(mass, values.shape).ravel()
    present = np.abs(values) < checks.FILL_THRESHOLD
    if not present.all():
        warn(f"dropped {np.sum(~present)} of {len(values)} histogram values that are NaN, masked or fills", DataWarning)
    values, mass = values[present & (mass > 0)], mass[present & (mass > 0)]
    if not len(values):
        raise InputError("the histogram is empty: it has no value with a positive weight")
    order = np.argsort(values)
    return values[order], mass[order] / mass.sum()
