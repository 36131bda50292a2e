"""Matérn fields as sums of random plane waves, which can be evaluated anywhere.

They use no mesh and no solver, so the truth of a synthetic set shares no approximation with the maps made from it.
"""

from itertools import pairwise

import numpy as np

from ..support.types import Array

_WAVES = 1000  # with far fewer, single waves show as stripes in a map


def matern_field(points: Array, random: np.random.Generator, *, range: float, nu: float = 1.0) -> Array:
    """A Gaussian field of unit variance at points of shape (..., dimensions). On a sphere, distances are chords."""
    return matern_series(points, random, range=range, nu=nu, steps=1, persistence=0.0)[0]


def matern_series(
    points: Array, random: np.random.Generator, *, range: float, nu: float = 1.0, steps: int, persistence: float
) -> Array:
    """Such fields in time, of shape (steps, ...). `persistence` is the correlation of one step with the next.

    The Matérn spectrum is a Student t distribution with 2 nu degrees of freedom and the scale 2 / range. The wave
    vectors are drawn from it, and the amplitudes follow a first-order autoregression.
    """
    tails = np.sqrt(2 * nu / random.chisquare(2 * nu, _WAVES))
    vectors = 2 / range * tails * random.normal(size=(points.shape[-1], _WAVES))
    phases = (points @ vectors).astype(np.float32)  # whose sines take a tenth of the time
    amplitudes = random.normal(size=(steps, 2, _WAVES)) / np.sqrt(_WAVES)
    for earlier, later in pairwise(amplitudes):
        later[:] = persistence * earlier + np.sqrt(1 - persistence**2) * later
    return np.moveaxis(np.cos(phases) @ amplitudes[:, 0].T + np.sin(phases) @ amplitudes[:, 1].T, -1, 0)
