"""Transforms that make skewed values closer to Gaussian."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..simulation.histogram import sorted_sample
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array


class NormalScore:
    """Maps values to the standard normal scores of their weighted ranks, and back.

    Equal values share one score. Beyond the training values both directions stay at the extreme.

    Examples
    --------
    >>> transform = NormalScore([1.0, 10.0, 100.0])
    >>> transform.forward([10.0]), transform.inverse([0.0])
    (array([0.]), array([10.]))
    """

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        sample, mass = sorted_sample(values, weights)
        self._values, first = np.unique(sample, return_index=True)
        if len(first) < 2:
            raise InputError(f"the values are constant ({sample[0]:g}), so they have no normal scores")
        mass = np.add.reduceat(mass, first)
        self._scores = special.ndtri(np.cumsum(mass) - mass / 2)

    def forward(self, values: ArrayLike) -> Array:
        """Values to scores."""
        return np.interp(checks.floats("values", values), self._values, self._scores)

    def inverse(self, scores: ArrayLike) -> Array:
        """Scores to values. Transform realizations or quantiles back, not means."""
        return np.interp(checks.floats("scores", scores), self._scores, self._values)


@dataclass(frozen=True)
class BoxCox:
    """((values + shift)^power - 1) / power; the logarithm for power 0.

    Examples
    --------
    >>> BoxCox(power=0.5).forward([1.0, 4.0])
    array([0., 2.])
    """

    power: float
    shift: float = 0.0

    @classmethod
    def fit(cls, values: ArrayLike, shift: float = 0.0) -> "BoxCox":
        """The power under which the values are most likely Gaussian."""
        from scipy.stats import boxcox_normmax  # slow to import

        shifted = cls(1.0, shift)._shifted(checks.finite("values", values)).ravel()
        if shifted.size < 2 or not np.ptp(shifted):
            raise InputError("the values are constant, so no power can be fitted")
        return cls(float(boxcox_normmax(shifted, method="mle")), shift)

    def _shifted(self, values: ArrayLike) -> Array:
        given = checks.floats("values", values)
        checks.require("values", given, ~(given + self.shift <= 0), f"above {0 - self.shift:g} (or give a shift)")
        return given + self.shift

    def forward(self, values: ArrayLike) -> Array:
        """Values to scores."""
        return special.boxcox(self._shifted(values), self.power)

    def inverse(self, scores: ArrayLike) -> Array:
        """Scores to values. A score that no value has gives the limit: -shift, or infinity."""
        given = checks.floats("scores", scores)
        limit = 0.0 if self.power > 0 else np.inf
        return np.where(self.power * given <= -1, limit, special.inv_boxcox(given, self.power)) - self.shift
