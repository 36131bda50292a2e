"""A total over an area, with its uncertainty."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.types import Array

Value = TypeVar("Value", float, Array)


@dataclass(frozen=True, eq=False, repr=False)
class Total(Generic[Value]):
    """What `Kriging.total` gives. With a total for each step in time, each number is an array.

    Attributes
    ----------
    mean : float
        The expected total, which has no sampling error.
    realizations : array
        The total of each realization of the field, along the first axis.

    Notes
    -----
    `std` and `interval` give the uncertainty, from those realizations.
    """

    mean: Value
    realizations: Array

    def __repr__(self) -> str:
        rows = np.column_stack([self.mean, self.std, *self.interval()])
        listed = "; ".join("{:.4g} +- {:.2g}, 90% within {:.4g} to {:.4g}".format(*row) for row in rows)
        return f"<Total: {listed}>"

    @property
    def std(self) -> Value:
        """The standard deviation of the realizations."""
        return np.std(self.realizations, axis=0, ddof=1)

    def interval(self, level: float = 0.9) -> tuple[Value, Value]:
        """The central interval that holds the total with a given probability.

        Parameters
        ----------
        level
            That probability, between 0 and 1.

        Returns
        -------
        tuple
            The low end and the high end, in the unit of the total.
        """
        tail = (1 - checked_levels(checks.number("level", level))) / 2
        low, high = np.quantile(self.realizations, [tail, 1 - tail], axis=0)
        return low, high


def checked_levels(levels: ArrayLike) -> Array:
    """Probabilities strictly between 0 and 1."""
    chances = checks.finite("levels", levels)
    checks.require("a level", chances, (chances > 0) & (chances < 1), "between 0 and 1")
    return chances
