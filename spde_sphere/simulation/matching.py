"""Histogram matching: alternate between the target's quantiles and the fit to the data.

A round replaces each value by the target's quantile of its rank, then restores the predicted data with the
kriging gain. For point data that gain is too smooth to converge, and it smears a value that many vertices
share, such as zero rain. So the rounds are followed by settling, in which only the vertices that the data
read are nudged. If the target has a spectrum, each round begins by rescaling the degrees, and
the quantiles may be stretched so that they agree with it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..geometry.nodes import Nodes
from ..support.errors import MatchWarning, warn
from ..support.threads import map_threads
from ..support.types import Array
from .histogram import Histogram
from .nudging import Nudger
from .spectral import Bands

_MOST_SETTLING = 100  # rounds, after which the fit to the data wins over the histogram
_MOST_CLIPPING = 100  # rounds, after which the bounds win over the data
_MISFIT_SLACK = 0.02  # in chi-squared for each datum: a hundredth of the noise
_NUDGED_MISFIT = 0.9  # of the allowed one: a nudge overshoots, since the next projection takes some back
_TIE_BREAK = 1e-9  # of a field: equal values, such as zeros, keep their order
_CONFLICT = 1.3  # times the misfit without bounds, beyond which they are at odds with the data

Projection: TypeAlias = Callable[[Array], Array]


class Target(NamedTuple):
    """What one surface should look like."""

    part: slice
    histogram: Histogram
    mesh: Nodes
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


def to_quantiles(fields: Array, targets: Sequence[Target], stretches: Array) -> Array:
    """Replace each value by the target's quantile of its area-weighted rank, stretched by row and target."""
    mapped = np.empty_like(fields)
    shares = [target.mesh.areas / target.mesh.areas.sum() for target in targets]

    def transform(row: int) -> None:
        for target, share, stretch in zip(targets, shares, stretches[row], strict=True):
            order = np.argsort(fields[row, target.part])
            weights = share[order]
            quantiles = target.histogram.quantile(np.cumsum(weights) - weights / 2)
            if stretch != 1:
                quantiles += (stretch - 1) * (quantiles - target.histogram.mean)
            mapped[row, target.part][order] = quantiles

    map_threads(transform, range(len(fields)))
    return mapped


def match(fields: Array, mean: Array, targets: Sequence[Target], rounds: int, data: Restorer | None) -> Array:
    """Give rows of `fields`, which scatter about `mean`, the targets' statistics, and keep the data they predict."""
    spectra = {
        index: Bands(mesh, histogram.spectrum, mean[part])
        for index, (part, histogram, mesh, _) in enumerate(targets)
        if rounds and histogram.spectrum is not None
    }
    stretches = np.ones((len(fields), len(targets)))
    for index, bands in spectra.items():
        part, histogram = targets[index][:2]
        if histogram.stretch and data is not None:
            stretches[:, index] = map_threads(partial(bands.stretch, variance=histogram.variance), fields[:, part])
    project = partial(to_quantiles, targets=targets, stretches=stretches)
    if spectra:
        parts = [(targets[index].part, bands) for index, bands in spectra.items()]
        current = _alternate_with_spectra(fields, project, parts, rounds, data)
    else:
        current = _alternate(fields, project, rounds, data)
    low, high = np.empty((2, fields.shape[1]))
    for target in targets:
        low[target.part], high[target.part] = target.bounds
    is_bounded = np.isfinite([low, high]).any()
    if data is None:
        return np.clip(current, low, high, out=current) if is_bounded else current
    if not (is_bounded or (rounds and data.nudger)):  # a nudger costs a factorization, so ask for it last
        return current

    settling = _Settling(fields, data)
    if rounds and data.nudger:
        tie_break = _TIE_BREAK * current
        current = settling.run(
            current, lambda x, rows: to_quantiles(x + tie_break[rows], targets, stretches[rows]), _MOST_SETTLING
        )
    if is_bounded:
        current = np.clip(settling.run(current, lambda x, _: np.clip(x, low, high), _MOST_CLIPPING), low, high)
        if np.any(settling.misfit(current) > _CONFLICT * np.maximum(settling.before, 1.0)):
            warn("the bounds keep some realizations from fitting the data; do the data lie outside them?", MatchWarning)
    return current


def _alternate(fields: Array, project: Projection, rounds: int, data: Restorer | None) -> Array:
    """The rounds of quantiles and data."""
    if data is None:
        return project(fields) if rounds else fields
    current = fields
    for _ in range(rounds):
        current = project(current)
        current += data.restore(fields - current)
    return current


def _alternate_with_spectra(
    fields: Array, project: Projection, spectra: Sequence[tuple[slice, Bands]], rounds: int, data: Restorer | None
) -> Array:
    """The rounds of spectrum, quantiles and data.

    Plain alternation between three aims is slow, since the quantiles undo the same part of the fit in each round. So
    all that was restored so far is added in advance, as in the alternating direction method of multipliers.
    """
    shares: dict[tuple[int, int], Array] = {}
    current = fields.copy()
    restored = np.zeros(fields.shape)

    def rescale(row: int) -> None:
        for index, (part, bands) in enumerate(spectra):
            shares[row, index] = bands.rescale(current[row, part], shares.get((row, index)))

    for _ in range(rounds):
        map_threads(rescale, range(len(current)))
        current = project(current + restored)
        if data is not None:
            for part, bands in spectra:
                bands.keep_without_monopole(current[:, part], fields[:, part])
            step = data.restore(fields - current)
            current += step
            restored += step
    return current


class _Settling:
    """Projections that alternate with corrections, until each field fits the data as it did before matching."""

    def __init__(self, fields: Array, data: Restorer) -> None:
        self._fields = fields
        self._data = data
        self.misfit = (data.nudger or data).misfit
        self.before = self.misfit(fields)
        if data.nudger:  # heavy-tailed steps can leave a realization farther from the data than noise would
            of_noise = max(self.misfit(data.mean[None])[0] + 1, 1 + 2 * np.sqrt(2 / data.nudger.count))
            self.before = np.minimum(self.before, of_noise)

    def _correct(self, moved: Array, rows: Array) -> Array:
        if self._data.nudger:
            return self._data.nudger.nudge(moved, _NUDGED_MISFIT * self.before[rows])
        return moved + self._data.restore(self._fields[rows] - moved)

    def run(self, start: Array, project: Callable[[Array, Array], Array], limit: int) -> Array:
        """Project and correct each row until a projection fits the data; else end on a correction."""
        result = start.copy()
        rows = np.arange(len(start))
        previous = start
        for step in range(limit):
            result[rows] = projected = project(result[rows], rows)
            unfit = self.misfit(projected) > self.before[rows] + _MISFIT_SLACK
            rows, projected, previous = rows[unfit], projected[unfit], previous[unfit]
            if not len(rows):
                break
            momentum = step / (step + 3) if step < limit - 1 and self._data.nudger else 0.0  # Nesterov's
            result[rows] = self._correct(projected + momentum * (projected - previous), rows)
            previous = projected
        return result
