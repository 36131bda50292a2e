"""Observations beside what was predicted for them without them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..fields.distributions import FARTHEST, Distributions, crps
from ..fields.total import checked_levels
from ..observations.data import Data
from ..observations.points import PointData
from ..support import checks
from ..support.notebooks import html_table
from ..support.types import Array
from .scores import scores

_LEVELS = 50  # at which the CRPS is summed, which leaves an error under a thousandth
_LEAST_STD = 1e-150  # in place of none


class Scored:
    """The scores that follow from held-out values, their predicted means and their predicted probabilities."""

    observed: Array
    mean: Array
    probabilities: Array

    @property
    def rmse(self) -> float:
        """The root mean square error, in the data's units."""
        return float(np.sqrt(np.mean((self.observed - self.mean) ** 2)))

    @property
    def skill(self) -> float:
        """The share of the held-out values' variance that the predictions explain. Their plain mean has none."""
        return 1 - self.rmse**2 / (float(np.var(self.observed)) or np.nan)

    def coverage(self, level: float = 0.95) -> float:
        """Give the share of the held-out values that lay inside their central interval.

        Parameters
        ----------
        level
            The probability of the interval, between 0 and 1.

        Returns
        -------
        float
        """
        return float(np.mean(np.abs(self.probabilities - 0.5) <= checked_levels(checks.number("level", level)) / 2))


@dataclass(frozen=True, eq=False)
class Validation(Scored):
    """Each observation, and the Gaussian prediction that was made for it without it.

    Attributes
    ----------
    observed, mean : array
        The values and their predictions, in the data's units.
    std : array
        The standard deviation of each prediction, with the observation's noise.
    """

    observed: Array
    mean: Array
    std: Array

    @property
    def probabilities(self) -> Array:  # type: ignore[override]
        """The predicted probability of a value at or below each. They are uniform if the intervals are honest."""
        return special.ndtr((self.observed - self.mean) / np.maximum(self.std, _LEAST_STD))

    @property
    def scores(self) -> dict[str, float]:
        """The `scores` of these predictions, by name."""
        return scores(self.observed, self.mean, self.std)

    def _repr_html_(self) -> str:
        return html_table("Validation", [("observations", f"{len(self.observed):,}"), *self.scores.items()])


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Scored):
    """How well data were predicted that took no part in the prediction, whatever its distribution.

    Counts are given as rates or proportions, so that no known exposure gets credit. A censored value is drawn from its
    prediction, on its side of the limit.

    Attributes
    ----------
    observed, mean : array
        The held-out values and their predictions, in the data's units.
    probabilities : array
        The predicted probability of a value at or below each. They are uniform if the intervals are honest. A count or
        a zero holds a range of probabilities, from which one is drawn.
    crps : float
        The mean continuous ranked probability score, in the data's units. Lower is better.
    method : str
        What was held out.

    References
    ----------
    Gneiting, Balabdaoui and Raftery (2007), Probabilistic forecasts, calibration and sharpness, Journal of the Royal
    Statistical Society B 69.
    """

    observed: Array
    mean: Array
    probabilities: Array
    crps: float
    method: str

    @classmethod
    def of(
        cls, parts: Sequence[tuple[Distributions, Data]], method: str, order: Array | slice = slice(None)
    ) -> "CrossValidation":
        """Score the distributions of each part against its data, and put the rows into an `order`."""
        generator = np.random.default_rng(0)
        observed, mean, probabilities, losses = np.hstack([_scored(*part, generator) for part in parts])[:, order]
        return cls(observed, mean, probabilities, float(losses.mean()), method)

    @property
    def scores(self) -> dict[str, float]:
        """The `scores` of these predictions, by name."""
        return scores(self.observed, self.mean) | {"crps": self.crps, "coverage": self.coverage()}

    def __repr__(self) -> str:
        return (
            f"RMSE {self.rmse:.4g} and CRPS {self.crps:.4g}; 50% and 95% intervals cover "
            f"{self.coverage(0.5):.0%} and {self.coverage(0.95):.0%} ({self.method})"
        )

    def _repr_html_(self) -> str:
        covers = [(f"{level:.0%} intervals cover", f"{self.coverage(level):.0%}") for level in (0.5, 0.95)]
        return html_table("Cross-validation", [("RMSE", self.rmse), ("CRPS", self.crps), *covers, ("of", self.method)])


def completed(distributions: Distributions, data: Data, generator: np.random.Generator) -> tuple[Array, Array]:
    """The data's values and their probabilities, both drawn where a datum stands for a range of them."""
    values, likelihood = data.values, data.likelihood
    sides = data.sides if isinstance(data, PointData) else np.zeros(len(data))
    below = np.nextafter(values, -np.inf) if likelihood is None else likelihood.just_below(values)
    low = np.where(sides < 0, 0.0, distributions.chance(below))
    high = np.where(sides > 0, 1.0, distributions.chance(values))
    chances = generator.uniform(low, np.maximum(low, high))
    if sides.any():
        values = np.where(
            sides, distributions.measurement(np.clip(special.ndtri(chances), -FARTHEST, FARTHEST)), values
        )
    return values, chances


def _scored(distributions: Distributions, data: Data, generator: np.random.Generator) -> Array:
    values, chances = completed(distributions, data, generator)
    effort = 1.0 if data.likelihood is None else data.likelihood.effort
    losses = crps(*distributions.quantile_table(_LEVELS), values)
    return np.array([values / effort, distributions.moments()[0] / effort, chances, losses / effort])
