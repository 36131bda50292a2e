"""Priors on the parameters of a model, which a fit adds to its likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..models.base import Model, ScaledModel, leaves
from ..models.coregionalization import Coregionalization
from ..support import checks
from ..support.errors import InputError
from .model_parameters import typical


class Penalty(Protocol):
    """Any such prior."""

    @property
    def sets_scale(self) -> bool:
        """Whether it bears on the size of the field."""

    def cost(self, model: Model, noise: Sequence[float] = ()) -> float:
        """Minus the log density of the logarithms of the model's parameters, and of the fitted sigmas."""


@dataclass(frozen=True)
class PCPrior:
    """A prior that shrinks a fit toward a long range and a small variance (Fuglstad, Simpson, Lindgren and Rue 2019).

    In two dimensions, 1 / range and the standard deviation are independent and exponential. `fit` then finds the mode
    of the posterior of their logarithms. Each part of a sum, and each of several variables, takes the same prior.

    Parameters
    ----------
    range
        (length, probability): the probability that the range, or the scale, is shorter than that length.
    std
        (value, probability): the probability that the field's standard deviation is larger than that value.

    See Also
    --------
    fit : Takes one as ``penalty=``.

    References
    ----------
    Fuglstad, Simpson, Lindgren and Rue (2019), Constructing priors that penalize the complexity of Gaussian random
    fields, Journal of the American Statistical Association 114.

    Examples
    --------
    >>> PCPrior(range=(100.0, 0.05), std=(3.0, 0.05))
    PCPrior(range=(100.0, 0.05), std=(3.0, 0.05))
    """

    range: tuple[float, float] | None = None
    std: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name, pair in {"range": self.range, "std": self.std}.items():
            if pair is not None and (np.shape(pair) != (2,) or not 0 < checks.number(name, pair[1]) < 1):
                raise InputError(f"{name} must be (value, probability) with a probability inside 0 to 1, got {pair!r}")
            if pair is not None:
                checks.positive(name, pair[0])

    @property
    def sets_scale(self) -> bool:
        return self.std is not None

    def cost(self, model: Model, noise: Sequence[float] = ()) -> float:
        exponentials = []  # each of mean one
        for whole in model.components:
            sills = whole.sills.diagonal() if isinstance(whole, Coregionalization) else np.ones(1)
            for part in leaves(whole):
                if isinstance(part, ScaledModel) and self.range is not None:
                    length = typical(getattr(part, part.length_name))
                    exponentials.append(-np.log(self.range[1]) * self.range[0] / length)
                if isinstance(part, ScaledModel) and self.std is not None:
                    exponentials.extend(-np.log(self.std[1]) * np.sqrt(sills * typical(part.variance)) / self.std[0])
        return float(np.sum(exponentials - np.log(exponentials)))
