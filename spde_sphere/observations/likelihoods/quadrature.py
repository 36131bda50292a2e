"""Averages over a Gaussian latent value, of functions that may change far faster than its density does."""

import numpy as np

from ...support.types import Array

_NODES = 48  # give four digits for a step a thousand times narrower than the Gaussian
_REACH = 6.0  # standard deviations, beyond which lies a probability of 2e-9
_NARROWEST = 1e-3  # of the standard deviation: a narrower step is as good as a jump


def gaussian_nodes(
    centre: Array, spread: Array, step: Array | float, width: Array | float, count: int = _NODES
) -> tuple[Array, Array]:
    """Latent values and their weights, each of shape (nodes, data), for a function that changes near `step`.

    This is the trapezoidal rule after a sinh map, which spaces the nodes by `width` there and more widely elsewhere.
    """
    divisor = np.maximum(spread, _NARROWEST * width)
    middle = np.clip((step - centre) / divisor, -_REACH, _REACH)
    scale = np.clip(width / divisor, _NARROWEST, _REACH)
    angles = np.linspace(np.arcsinh((-_REACH - middle) / scale), np.arcsinh((_REACH - middle) / scale), count)
    scores = middle + scale * np.sinh(angles)
    weights = np.cosh(angles) * np.exp(-(scores**2) / 2)
    return centre + spread * scores, weights / weights.sum(axis=0)
