"""A process of variance one whose correlation decays exponentially in time, and which is therefore Markov."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...models.spacetime import persistence
from ...support.types import Array


class Bridge(NamedTuple):
    """At each of some times, the process is a mix of its values at a step and the next, plus an independent rest."""

    step: Array
    on_step: Array
    on_next: Array
    rest: Array  # a variance


class Autoregression:
    """The process at the ascending `times`. It starts afresh at each of the times in `breaks`.

    Its precision is tridiagonal, with this `diagonal` and these entries `beside` it.
    """

    def __init__(self, times: Array, timescale: float, breaks: Sequence[float] = ()) -> None:
        self.times, self.timescale, self.breaks = times, timescale, breaks
        self.links = self.correlation(times[:-1], times[1:])
        self.fresh = np.append(1.0, 1 - self.links**2)  # the variance of each step given the one before
        self.diagonal = 1 / self.fresh + np.append(self.links**2 / self.fresh[1:], 0.0)
        self.beside = -self.links / self.fresh[1:]

    def correlation(self, first: Array, second: Array) -> Array:
        """Between times of any shapes that broadcast."""
        is_unbroken = np.searchsorted(self.breaks, first, "right") == np.searchsorted(self.breaks, second, "right")
        return persistence(first - second, self.timescale) * is_unbroken

    def precision_times(self, values: Array) -> Array:
        """For values whose first axis is the steps."""
        flat = values.reshape(len(values), values[0].size)
        product = self.diagonal[:, None] * flat
        product[1:] += self.beside[:, None] * flat[:-1]
        product[:-1] += self.beside[:, None] * flat[1:]
        return product.reshape(values.shape)

    def draw(self, noise: Array) -> Array:
        """From independent values whose first axis is the steps. Whatever correlates them along others is kept."""
        flat = np.sqrt(self.fresh)[:, None] * noise.reshape(len(noise), -1)
        bands = np.array([np.ones(len(noise)), np.append(-self.links, 0.0)])
        return linalg.solve_banded((1, 0), bands, flat).reshape(noise.shape)

    def bridge(self, times: Array) -> Bridge:
        """Any times, given the steps. Those before the first or after the last lean on that step alone."""
        step = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        is_between = (times > self.times[step]) & (times < self.times[-1])
        back = self.correlation(times, self.times[step])
        ahead = is_between * self.correlation(times, self.times[step + is_between])
        fresh = 1 - (back * ahead) ** 2
        on_step, on_next = back * (1 - ahead**2) / fresh, ahead * (1 - back**2) / fresh
        return Bridge(step, on_step, on_next, (1 - back**2) * (1 - ahead**2) / fresh)
