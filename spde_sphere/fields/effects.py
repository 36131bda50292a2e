"""What a posterior says of each shrunk term of its trend: a curve, a straight line, or a value for each class."""

from dataclasses import dataclass

import numpy as np

from ..inference.solution import Solution
from ..latent.effects import Effect
from ..support.types import Array

_POINTS = 101  # along a curve
_QUOTED = 5  # values of a covariate, or classes, that a sentence gives


@dataclass(frozen=True, eq=False)
class FittedEffect:
    """The effect of one covariate on the scale of the field, as a departure from its average effect.

    Attributes
    ----------
    name : str
        That of the covariate.
    values : array
        Evenly spaced numbers across its range in the data, or its classes. Dates are days since 1970.
    mean, std : array
        The effect at each, and its standard deviation.
    levels_off : bool
        Whether the response is curved, and so stays level beyond that range. A straight one goes on.
    """

    name: str
    values: Array
    mean: Array
    std: Array
    levels_off: bool

    @classmethod
    def of(cls, effect: Effect, coefficients: Array, root: Array) -> "FittedEffect":
        """From its coefficients, and a root of their covariance."""
        axis = effect.axis
        values = np.array(effect.levels) if axis is None else np.linspace(axis.low, axis.high, _POINTS)
        columns = effect.columns_for(values)
        if axis is None:
            columns -= columns.mean(axis=0)
        name = effect.name if effect.surface is None else f"{effect.name} for {effect.surface}"
        return cls(name, values, columns @ coefficients, np.linalg.norm(columns @ root, axis=1), effect.levels_off)

    @property
    def is_categorical(self) -> bool:
        """Whether `values` are classes."""
        return self.values.dtype.kind == "U"

    def __str__(self) -> str:
        if self.is_categorical:
            largest = np.sort(np.argsort(-np.abs(self.mean), kind="stable")[:_QUOTED])
            rest = f", and {len(self.values) - _QUOTED} smaller ones" * (len(self.values) > _QUOTED)
            return ", ".join(f"{self._at(k)} for {self.values[k]}" for k in largest) + rest
        low, high = self.values[[0, -1]]
        if not self.levels_off:
            ends = f"{self._at(0)} at {low:.4g} to {self._at(-1)} at {high:.4g}"
            return f"straight or nearly so, from {ends}, and going on beyond"
        quoted = np.linspace(0, _POINTS - 1, _QUOTED).astype(int)
        for extreme in (self.mean.argmin(), self.mean.argmax()):
            quoted[np.argmin(np.abs(quoted[1:-1] - extreme)) + 1] = extreme
        points = ", ".join(f"{self._at(k)} at {self.values[k]:.4g}" for k in np.unique(quoted))
        return f"a curve through {points}, and level beyond"

    def _at(self, index: int) -> str:
        return f"{self.mean[index]:+.3g} +- {self.std[index]:.2g}"


def effects_of(solution: Solution) -> list[FittedEffect]:
    """One for each shrunk term of the trend."""
    kriged = solution.kriged_trend
    return [FittedEffect.of(term, solution.coefficients[own], kriged.root[own]) for term, own in kriged.trend.effects]
