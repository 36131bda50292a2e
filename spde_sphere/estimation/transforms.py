"""Transforms that make skewed values closer to Gaussian."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..simulation.histogram import sorted_sample
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array

_LOST_DIGITS = 3  # that a Box-Cox transform may lose before `fit` gives it a scale
_NUDGE = 1e-3  # of the spread of the values, for a slope by differences


class Transform(ABC):
    """An increasing map from values, in the data's units, to scores. The base of those that `krige` takes.

    See Also
    --------
    krige : Chooses a transform, and answers in the data's units.

    Notes
    -----
    `forward` gives the scores, and `inverse` the values. Transform realizations or quantiles back, and never a mean.
    """

    @abstractmethod
    def forward(self, values: ArrayLike) -> Array:
        """Turn values into scores.

        Parameters
        ----------
        values
            In the data's units.

        Returns
        -------
        array
            The scores, in the same shape.
        """

    @abstractmethod
    def inverse(self, scores: ArrayLike) -> Array:
        """Turn scores into values. Transform realizations or quantiles back, not means.

        Parameters
        ----------
        scores
            On the transformed scale.

        Returns
        -------
        array
            The values, in the same shape.
        """

    def slope(self, values: Array) -> Array:
        """The derivative of `forward`.

        Parameters
        ----------
        values
            Data, in their units.

        Returns
        -------
        array
            The change in the score for each unit of the value.
        """
        step = _NUDGE * np.std(values)
        above, below = np.minimum(values + step, values.max()), np.maximum(values - step, values.min())
        return (self.forward(above) - self.forward(below)) / (above - below)


class NormalScore(Transform):
    """Maps values to the standard normal scores of their weighted ranks, and back.

    Equal values share one score. Beyond the training values both directions stay at the extreme.

    Parameters
    ----------
    values
        The training values, whose histogram the inverse reproduces.
    weights
        One for each value, such as declustering weights. By default they are equal.

    See Also
    --------
    Histogram : For data that take no transform.

    Notes
    -----
    Realizations under it are exact draws that never leave the range of the training values. Clustered data need
    `weights`.

    References
    ----------
    Chiles and Delfiner (2012), Geostatistics: Modeling Spatial Uncertainty, second edition, Wiley.

    Examples
    --------
    >>> transform = NormalScore([1.0, 10.0, 100.0])
    >>> transform.forward([10.0]), transform.inverse([0.0])
    (array([0.]), array([10.]))
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        sample, mass = sorted_sample(values, weights)
        self.values, first = np.unique(sample, return_index=True)
        if len(first) < 2:
            raise InputError(f"the values are constant ({sample[0]:g}), so they have no normal scores")
        self.weights = np.add.reduceat(mass, first)
        self._scores = special.ndtri(np.cumsum(self.weights) - self.weights / 2)

    def forward(self, values: ArrayLike) -> Array:
        return np.interp(checks.floats("values", values), self.values, self._scores)

    def inverse(self, scores: ArrayLike) -> Array:
        return np.interp(checks.floats("scores", scores), self._scores, self.values)

    def __str__(self) -> str:
        return "normal scores"


@dataclass(frozen=True)
class BoxCox(Transform):
    """The scores (((values + shift) / scale)^power - 1) / power, or the logarithm for power 0 (Box and Cox 1964).

    Parameters
    ----------
    power
        1 leaves the shape of the histogram as it is, and smaller ones draw in a long upper tail.
    shift
        In the data's units. The values must lie above minus the shift.
    scale
        In the data's units. It changes the scores only linearly, and keeps their digits under a strong power.

    See Also
    --------
    Asinh : For values of either sign.
    NormalScore : For any histogram.

    References
    ----------
    Box and Cox (1964), An analysis of transformations, Journal of the Royal Statistical Society B 26.

    Examples
    --------
    >>> BoxCox(power=0.5).forward([1.0, 4.0])
    array([0., 2.])
    """

    power: float
    shift: float = 0.0
    scale: float = 1.0

    @classmethod
    def fit(cls, values: ArrayLike, shift: float = 0.0) -> "BoxCox":
        """Find the power under which the values are most likely Gaussian.

        Parameters
        ----------
        values
            The data.
        shift
            In the data's units. It is not fitted.

        Returns
        -------
        BoxCox
            Its scale is one, or the values' geometric mean where the scores would otherwise lose digits.
        """
        from scipy.stats import boxcox_normmax  # slow to import

        shifted = _shifted(checks.finite("values", values), shift).ravel()
        if shifted.size < 2 or not np.ptp(shifted):
            raise InputError("the values are constant, so no power can be fitted")
        typical = float(np.exp(np.mean(np.log(shifted))))
        power = float(boxcox_normmax(shifted / typical, method="mle"))
        return cls(power, shift, typical if abs(power * np.log10(typical)) > _LOST_DIGITS else 1.0)

    def _scaled(self, values: ArrayLike) -> Array:
        return _shifted(values, self.shift) / self.scale

    def forward(self, values: ArrayLike) -> Array:
        return special.boxcox(self._scaled(values), self.power)

    def inverse(self, scores: ArrayLike) -> Array:
        given = checks.floats("scores", scores)
        limit = 0.0 if self.power > 0 else np.inf  # for a score that no value has
        return (
            self.scale * np.where(self.power * given <= -1, limit, special.inv_boxcox(given, self.power)) - self.shift
        )

    def slope(self, values: Array) -> Array:
        return self._scaled(values) ** (self.power - 1) / self.scale

    def __str__(self) -> str:
        name = f"Box-Cox with the power {self.power:.3g}" if self.power else "the logarithm"
        return f"{name}, after adding {self.shift:.3g}" if self.shift else name


def _shifted(values: ArrayLike, shift: float) -> Array:
    given = checks.floats("values", values)
    checks.require("values", given, ~(given + shift <= 0), f"above {0 - shift:g} (or give a shift)")
    return given + shift


@dataclass(frozen=True)
class Asinh(Transform):
    """The scores asinh((values - centre) / scale), which draw in long tails on both sides.

    Parameters
    ----------
    centre, scale
        In the data's units. Within about one scale of the centre the transform is linear, and beyond logarithmic.

    See Also
    --------
    BoxCox : For positive values with a long upper tail.

    References
    ----------
    Johnson (1949), Systems of frequency curves generated by methods of translation, Biometrika 36.

    Examples
    --------
    >>> Asinh(centre=10.0, scale=2.0).forward([10.0, 1000.0]).round(1)
    array([0. , 6.9])
    """

    centre: float
    scale: float

    def __post_init__(self) -> None:
        checks.number("centre", self.centre)
        checks.positive("scale", self.scale)

    def forward(self, values: ArrayLike) -> Array:
        return np.arcsinh((checks.floats("values", values) - self.centre) / self.scale)

    def inverse(self, scores: ArrayLike) -> Array:
        return self.centre + self.scale * np.sinh(checks.floats("scores", scores))

    def slope(self, values: Array) -> Array:
        return 1 / np.hypot(values - self.centre, self.scale)

    def __str__(self) -> str:
        return f"asinh about {self.centre:.4g}, with the scale {self.scale:.3g}"
