"""The transforms that `krige` tries for a variable, and the scale that each gives to its likelihood."""

import numpy as np

from ..estimation.transforms import Asinh, BoxCox, NormalScore, Transform
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .choice import TransformLike

_POWERS = (0.75, 0.5, 0.25, 0.0)  # of Box-Cox. Under a negative one a measurement would have no expected value
_WIDTHS = (3.0, 1.0, 0.5)  # of asinh about the median, in half distances between the quartiles
_ONE_SIDED_WIDTHS = (2.0, 1.0, 0.3)  # of asinh from an extreme, in its distances to the median
_CLEARANCE = 0.2  # of the distance from zero to the median: the shift that lets Box-Cox take zeros
_MANY_EQUAL = 0.2  # a share of equal values, such as zeros, that a strong transform would pass off as a narrow peak
_FLOOR = 0.01  # of the smallest of positive values


def candidates(values: Array, wish: TransformLike, *, is_bounded: bool = False) -> list[Transform | None]:
    """The transforms to choose from. Unless the values are known to be bounded by zero, none heeds their offset."""
    if wish is None or isinstance(wish, Transform):
        return [wish]
    checks.choice("transform", wish, ("auto", "none", "log", "boxcox", "asinh", "normal"))
    if wish in ("log", "boxcox") and values.min() <= 0:
        raise InputError(
            f'transform="{wish}" needs values above zero, got {values.min():g}; use "asinh", or a BoxCox with a shift'
        )
    if wish in ("none", "log", "normal"):
        return [None if wish == "none" else BoxCox(0.0) if wish == "log" else NormalScore(values)]
    low, lower, median, upper, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).tolist()
    spread = (upper - lower) / 2 or float(np.std(values))
    shift = 0.0 if low > 0 else _CLEARANCE * (median or float(np.std(values)))
    powers: list[Transform | None] = [BoxCox(power, shift, median + shift if power else 1.0) for power in _POWERS]
    tails: list[Transform | None] = [Asinh(median, width * spread) for width in _WIDTHS]
    if wish != "auto":
        return powers if wish == "boxcox" else tails
    upward, downward = (
        [Asinh(end, width * (abs(end - median) or spread)) for width in _ONE_SIDED_WIDTHS] for end in (low, high)
    )
    powers, upward = (powers, []) if is_bounded else ([], upward)
    if np.unique(values, return_counts=True)[1].max() > max(_MANY_EQUAL * len(values), 2):
        return [None, *powers[:2], *upward[:1]]
    return [None, *powers, *upward, *tails, *downward[1:]]


def floor_of(values: Array) -> float:
    """The least result for values that zero bounds: positive data stay positive, and data with zeros may be zero."""
    return _FLOOR * max(float(values.min()), 0.0)


def natural_unit(transform: Transform | None, values: Array) -> float:
    """The unit of the scores in which the Jacobian of these values is one, so that likelihoods compare directly."""
    return 1.0 if transform is None else float(np.exp(np.mean(np.log(transform.slope(values)))))
