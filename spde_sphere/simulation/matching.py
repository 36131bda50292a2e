"""Histogram matching: alternate between the target's quantiles and the fit to the data.

A round replaces each value by the target's quantile of its rank, then restores the predicted data with the
kriging gain. For point data that gain is too smooth to converge, and it smears a value that many vertices
share, such as zero rain. So the rounds are followed by settling, in which only the vertices that the data
read are nudged.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..support.errors import MatchWarning, warn
from ..support.threads import map_threads
from ..support.types import Array
from .histogram import Histogram
from .nudging import Nudger

_SETTLING_ROUNDS, _CLIPPING_ROUNDS = 100, 100


class Target(NamedTuple):
    """What one surface should look like."""

    part: slice
    histogram: Histogram
    areas: Array
    bounds: tuple[float, float]


class Restorer(Protocol):
    """The data, as matching sees them. Fields are rows."""

    mean: Array

    @property
    def nudger(self) -> Nudger | None:
        """None unless every datum reads only a few vertices."""

    def restore(self, change: Array) -> Array:
        """The kriging gain times the data that `change` predicts."""

    def misfit(self, fields: Array) -> Array:
        """Chi-squared for each datum, of each field."""


def to_quantiles(fields: Array, targets: Sequence[Target]) -> Array:
    """Replace each value by the target's quantile of its area-weighted rank."""
    mapped = np.empty_like(fields)

    def transform(row: int) -> None:
        for part, histogram, areas, _ in targets:
            order = np.argsort(fields[row, part])
            weights = areas[order] / areas.sum()
            mapped[row, part][order] = histogram.quantile(np.cumsum(weights) - weights / 2)

    map_threads(transform, range(len(fields)))
    return mapped


def match(fields: Array, targets: Sequence[Target], rounds: int, data: Restorer | None) -> Array:
    """Give rows of `fields` the targets' histograms and bounds, and keep what they predict for the data."""
    low, high = np.empty((2, fields.shape[1]))
    for target in targets:
        low[target.part], high[target.part] = target.bounds
    if data is None:
        return np.clip(to_quantiles(fields, targets) if rounds else fields, low, high)
    current = fields
    for _ in range(rounds):
        current = to_quantiles(current, targets)
        current += data.restore(fields - current)
    bounded = np.isfinite([low, high]).any()
    if not (bounded or (rounds and data.nudger)):  # a nudger costs a factorization, so ask for it last
        return current

    nudger = data.nudger
    misfit = (nudger or data).misfit
    before = misfit(fields)
    if nudger:  # heavy-tailed steps can leave a realization farther from the data than noise would
        before = np.minimum(before, max(nudger.misfit(data.mean[None])[0] + 1, 1 + 2 * np.sqrt(2 / nudger.count)))
    allowed = before + 0.02

    def correct(moved: Array, rows: Array) -> Array:
        return nudger.nudge(moved, 0.9 * before[rows]) if nudger else moved + data.restore(fields[rows] - moved)

    def alternate(start: Array, project: Callable[[Array, Array], Array], limit: int) -> Array:
        """Project and correct each row until a projection fits the data; else end on a correction."""
        result, rows, previous = start.copy(), np.arange(len(start)), start
        for step in range(limit):
            result[rows] = projected = project(result[rows], rows)
            unfit = misfit(projected) > allowed[rows]
            rows, projected, previous = rows[unfit], projected[unfit], previous[unfit]
            if not len(rows):
                break
            momentum = step / (step + 3) if step < limit - 1 and nudger else 0.0
            result[rows], previous = correct(projected + momentum * (projected - previous), rows), projected
        return result

    if rounds and nudger:
        tie_break = 1e-9 * current  # equal values, such as zeros, keep their order
        current = alternate(current, lambda x, rows: to_quantiles(x + tie_break[rows], targets), _SETTLING_ROUNDS)
    if bounded:
        current = np.clip(alternate(current, lambda x, _: np.clip(x, low, high), _CLIPPING_ROUNDS), low, high)
        if np.any(misfit(current) > 1.3 * np.maximum(before, 1.0)):
            warn("the bounds keep some realizations from fitting the data; do the data lie outside them?", MatchWarning)
    return current
