"""From the transformed scale, where the field is Gaussian, back to distributions in the data's units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..estimation.transforms import Asinh, BoxCox, NormalScore, Transform
from ..fields.distributions import NormalDistributions, normal_rule
from ..support.types import Array
from .calibration import Spread

_NOISE_NODES = 6  # of the Gauss-Hermite rule that averages over the noise


@dataclass(frozen=True, eq=False)
class BackTransform:
    """The inverse of a transform, kept between a `floor` and a `ceiling`.

    An inverse such as sinh grows so fast that the far tail of a wide interval would rule the mean. So it goes on as a
    straight line beyond two `scores`, whose values lie as far outside the data as the data's extremes lie from their
    median.
    """

    transform: Transform | None
    floor: float
    ceiling: float
    scores: Array
    slopes: Array

    @classmethod
    def of(cls, transform: Transform | None, limits: tuple[float | None, float | None], data: Array) -> "BackTransform":
        """For a transform of these data."""
        values = 2 * np.array([data.min(), data.max()]) - np.median(data)
        scores, slopes = np.array([-np.inf, np.inf]), np.zeros(2)
        if isinstance(transform, Asinh | BoxCox):
            ends = slice(int(isinstance(transform, BoxCox)), 2)  # a power has its own lower limit
            scores[ends] = transform.forward(values[ends])
            slopes[ends] = 1 / transform.slope(values[ends])
        floor, ceiling = limits
        return cls(
            transform, -np.inf if floor is None else floor, np.inf if ceiling is None else ceiling, scores, slopes
        )

    @property
    def is_identity(self) -> bool:
        """Whether there is nothing to undo, and no limit."""
        return self.transform is None and np.isinf([self.floor, self.ceiling]).all()  # type: ignore[return-value]

    def __call__(self, scores: Array) -> Array:
        values = scores
        if self.transform is not None:
            inside = np.clip(scores, *self.scores)
            beyond = scores - inside
            values = self.transform.inverse(inside) + beyond * np.where(beyond > 0, self.slopes[1], self.slopes[0])
        return np.clip(values, self.floor, self.ceiling)

    def clips(self, scores: Array) -> Array:
        """Where the scores lie beyond what a result can be."""
        ends = self.transform.values[[0, -1]] if isinstance(self.transform, NormalScore) else (-np.inf, np.inf)
        values = self(scores)
        return (values <= max(self.floor, ends[0])) | (values >= min(self.ceiling, ends[1]))


@dataclass(frozen=True, eq=False)
class TransformedDistributions(NormalDistributions):
    """Gaussian errors take the calibrated `spread`, and a measurement is the way `back` from the result.

    The field is the expected measurement, given the error of the field alone. So its mean is that of the measurements,
    and its averages are free of bias.
    """

    spread: Spread
    back: BackTransform

    def __getitem__(self, rows: slice | Array) -> Self:
        return replace(super().__getitem__(rows), spread=Spread(self.spread.scale[rows], self.spread.tail[rows]))

    def measurement(self, normal: Array) -> Array:
        return self.back(super().measurement(self.spread.errors(normal)))

    def field(self, normal: Array) -> Array:
        scores = super().field(self.spread.errors(normal))
        if self.back.is_identity or not self.noise_std.any():
            return self.back(scores)
        nodes, weights = normal_rule(_NOISE_NODES)
        noise = self.noise_std * self.spread.errors(nodes)
        return sum(weight * self.back(scores + each) for weight, each in zip(weights, noise, strict=True))  # type: ignore[return-value]
