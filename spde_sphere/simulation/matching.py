"""Histogram matching: alternate between the target's quantiles and the fit to the data."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..support.threads import map_threads
from ..support.types import Array
from .histogram import Histogram

_SETTLING_ROUNDS = 12


class Target(NamedTuple):
    """What one surface should look like."""

    part: slice
    histogram: Histogram
    areas: Array
    bounds: tuple[float, float]


class Restorer(Protocol):
    """The data, as matching sees them. Fields are rows."""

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
    return current
