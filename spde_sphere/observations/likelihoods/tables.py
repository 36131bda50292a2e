"""The quantiles of many measurements at many levels, from a short table of each one's distribution function.

A table holds values and their normal scores. It is refined where the scores lie far apart, and read by linear
interpolation on a logarithmic scale, on which these distributions are nearly straight. So a hundred levels cost no
more than one level does by bisection, and small counts are exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...support.types import Array
from .base import Likelihood, bounded_exp
from .predictive import Predictive

_FIRST = np.array([-40.0, -8.0, -2.5, 0.0, 2.5, 8.0, 40.0])  # in rough standard deviations from the median
_FARTHEST_SCORE = 5.5  # beyond it the quadrature knows nothing of the tail
_WIDEST_GAP = 0.2  # between the inverse hyperbolic sines of two scores, which leaves errors of about 0.005 in a score
_LONGEST = 64  # table


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """Rising `positions` on the scale of the interpolation, and their `scores`, with one column a measurement."""

    likelihood: Likelihood
    positions: Array
    scores: Array

    @classmethod
    def of(cls, predictive: Predictive) -> "QuantileTable":
        """Tabulate these distributions."""
        likelihood, count = predictive.likelihood, len(predictive.centre)
        typical = likelihood.mean(predictive.centre)
        width = np.hypot(predictive.spread, likelihood.rough(typical)[1])
        if np.isfinite(likelihood.least_value):
            offsets = np.outer(_FIRST, width)
            first = np.log1p(typical) + offsets if likelihood.is_discrete else np.log(typical) + offsets
        else:
            first = typical + np.outer(np.sign(_FIRST) * np.abs(_FIRST) ** 2, width)
        positions, scores = np.full((2, _LONGEST, count), np.inf)
        table = cls(likelihood, positions, scores)
        if likelihood.is_discrete:
            first[0] = 0.0
        for row, each in enumerate(first):
            positions[row] = table.on_support(each)
            is_new = positions[row] > positions[row - 1] if row else np.ones(count, bool)
            scores[row] = scores[row - 1]
            scores[row, is_new] = table.score_at(positions[row, is_new], predictive[is_new])
        active, size = np.arange(count), len(first)
        while size < _LONGEST and len(active):
            middles, is_needed = table.next_positions(positions[:size, active], scores[:size, active])
            active, middles = active[is_needed], middles[is_needed]
            positions[size], scores[size] = positions[size - 1], scores[size - 1]
            positions[size, active], scores[size, active] = middles, table.score_at(middles, predictive[active])
            size += 1
            for each in (positions, scores):
                each[:size, active] = np.sort(each[:size, active], axis=0)
        return cls(likelihood, positions[:size].copy(), scores[:size].copy())

    def value_at(self, positions: Array) -> Array:
        """The values at these positions, which for counts need not be whole."""
        if not np.isfinite(self.likelihood.least_value):
            return positions
        return bounded_exp(positions) - self.likelihood.is_discrete

    def on_support(self, positions: Array) -> Array:
        """For counts, the position of the nearest one."""
        return (
            np.log1p(np.maximum(np.round(self.value_at(positions)), 0.0)) if self.likelihood.is_discrete else positions
        )

    def score_at(self, positions: Array, predictive: Predictive) -> Array:
        """The normal score of the distribution function at one position for each measurement."""
        if not len(positions):
            return positions
        values = self.value_at(positions)
        chances = predictive.cdf(np.round(values) if self.likelihood.is_discrete else values)
        return np.clip(special.ndtri(chances), -_FARTHEST_SCORE, _FARTHEST_SCORE)

    def next_positions(self, positions: Array, scores: Array) -> tuple[Array, Array]:
        """The middle of the coarsest interval of each column, and whether that is too coarse."""
        middles = self.on_support((positions[1:] + positions[:-1]) / 2)
        gaps = np.diff(np.arcsinh(scores), axis=0) * ((positions[:-1] < middles) & (middles < positions[1:]))
        if np.isfinite(self.likelihood.least_value):  # next to a mass at zero, the scores are far from straight
            gaps *= np.maximum(4 * np.diff(positions, axis=0), 1.0)
        coarsest = gaps.argmax(axis=0), np.arange(gaps.shape[1])
        return middles[coarsest], gaps[coarsest] > _WIDEST_GAP

    def quantiles(self, scores: Array) -> Array:
        """The values with these normal scores, whose last axis runs over the measurements or has length one."""
        columns = np.arange(self.scores.shape[1])
        wanted = np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE) + np.zeros(len(columns))
        reached = sum((row < wanted for row in self.scores), np.zeros(wanted.shape, int))
        upper = np.clip(reached, 1, len(self.scores) - 1)
        low, high = self.scores[upper - 1, columns], self.scores[upper, columns]
        share = np.clip((wanted - low) / np.maximum(high - low, np.finfo(float).eps), 0.0, 1.0)
        values = self.value_at(
            self.positions[upper - 1, columns] * (1 - share) + self.positions[upper, columns] * share
        )
        if self.likelihood.is_discrete:
            return np.ceil(np.round(values, 9)) + 0.0
        return np.where((reached == 0) & np.isfinite(self.likelihood.least_value), 0.0, values)
