"""Direct sequential simulation of a solved field: check the request, sweep, and match."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..geometry.nodes import Nodes
from ..linalg.factor import aligned, take_rows, transposed
from ..linalg.low_rank import Steps
from ..simulation.histogram import Histogram
from ..simulation.local_distributions import LocalDistributions
from ..simulation.matching import Target
from ..simulation.nudging import Nudger
from ..simulation.sweep import Targets, random_picks, sweep
from ..support import checks
from ..support.errors import InputError, MatchWarning, warn
from ..support.memory import even_slices
from ..support.seeds import Streams
from ..support.threads import map_threads, thread_count
from ..support.types import Array
from .solution import Solution

_SWEEP_WIDTH = 128  # realizations that one thread advances together


def checked_targets(mesh: Nodes, histogram: Any, bounds: Any) -> list[Target]:
    """The histogram and bounds of each surface."""
    targets = []
    for name, (own, part) in mesh.surfaces.items():
        if name is not None and not (isinstance(histogram, Mapping) and name in histogram):
            raise InputError(f"histogram must be a dict with an entry for each of {list(mesh.surfaces)}")
        target = Histogram.of(histogram if name is None else histogram[name])
        limits = bounds.get(name) if isinstance(bounds, Mapping) else bounds
        targets.append(Target(part, target, own.areas, _checked_bounds(limits, target)))
    return targets


def _checked_bounds(bounds: Any, histogram: Histogram) -> tuple[float, float]:
    if bounds is None or isinstance(bounds, bool):
        return histogram.bounds if bounds else (-np.inf, np.inf)
    if np.shape(bounds) != (2,):
        raise InputError(f"bounds must be True or (low, high), got {bounds!r}")
    low, high = checks.floats(
        "bounds", [-np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]]
    )
    if not low < high:
        raise InputError(f"bounds must have low < high, got {bounds!r}")
    return float(low), float(high)


def checked_path(path: Any, size: int, entropy: int) -> Array:
    """The order in which to visit the nodes."""
    if isinstance(path, str):
        checks.choice("path", path, ["random"])
        return np.random.default_rng(entropy).permutation(size)
    order = checks.finite("path", path)
    if order.ndim != 1 or not np.array_equal(np.sort(order), np.arange(size)):
        raise InputError(f'path must be "random" or hold each node index from 0 to {size - 1} once')
    return order.astype(int)


def warn_of_mismatch(targets: list[Target], variance: Array, mean: Array) -> None:
    """Matching a histogram that the prior disagrees with shrinks or distorts the spread."""
    for part, histogram, areas, _ in targets:
        centre = np.average(mean[part], weights=areas)
        expected = np.average(variance[part] + (mean[part] - centre) ** 2, weights=areas)
        if not 0.8 < expected / histogram.variance < 1.25:
            warn(
                f"the prior's variance, {expected:.4g}, disagrees with the histogram's, {histogram.variance:.4g}; "
                "matching will distort the spread of the realizations. Give the model the histogram's variance",
                MatchWarning,
            )
        elif abs(centre - histogram.mean) > 0.5 * np.sqrt(histogram.variance):
            warn(
                f"the prior's mean, {centre:.4g}, is far from the histogram's, {histogram.mean:.4g}; pass it as mean=",
                MatchWarning,
            )


class Sequential:
    """One replicate of a solution, ready to be swept and matched."""

    def __init__(self, solution: Solution, replicate: int, targets: list[Target]) -> None:
        self._solution, self._gaussian, self._replicate = solution, solution.gaussian, replicate
        self._targets, self.mean = targets, solution.mean(replicate)
        self._buffers: list[Array] = []  # kept between batches: first touching memory costs a third of a sweep

    @cached_property
    def aims(self) -> Targets:
        """The mean and the table of each unknown. Padding and biases, which nobody sees, take the first."""
        size, own, order = (self._gaussian.size, self._solution.latent.own, self._gaussian.factor.structure.order)
        mean, table = np.full(size, self._targets[0].histogram.mean), np.zeros(size, np.int32)
        drift = np.zeros((size, self._solution.drift.shape[1]))
        mean[own], drift[own] = self.mean, self._solution.drift
        for index, target in enumerate(self._targets):
            table[own[target.part]] = index
        tables = LocalDistributions.stack([target.histogram.local_distributions for target in self._targets])
        return Targets(mean[order], drift[order], table[order], tables)

    def deviations(self, streams: Streams) -> Array:
        """Realizations less the mean, one row each."""
        gaussian, solution, aims = self._gaussian, self._solution, self.aims
        steps = gaussian.low_rank.steps if gaussian.low_rank else Steps.none()
        fields = np.empty((len(streams), len(self.mean)))

        def advance(part: slice) -> None:
            picks, trend = random_picks(streams[part], gaussian.size), solution.trend_noise(streams[part])
            try:
                buffer = self._buffers.pop()
            except IndexError:
                buffer = np.empty(0)
            buffer = buffer if len(buffer) >= picks.size else aligned(picks.size)
            swept = buffer[: picks.size].reshape(picks.shape)
            sweep(gaussian.factor, steps, aims, picks, trend, swept)
            unknowns = gaussian.polish(take_rows(swept, gaussian.factor.structure.rank))
            self._buffers.append(buffer)
            transposed(solution.deviations(unknowns, streams[part]), fields[part])

        rounds = -(-len(streams) // (_SWEEP_WIDTH * thread_count()))
        map_threads(advance, even_slices(len(streams), rounds * thread_count()))
        return fields

    def restore(self, change: Array) -> Array:
        """The kriging gain times the data that each row predicts."""
        return transposed(self._gaussian.gain(*self._gaussian.observe(transposed(change))))

    @cached_property
    def nudger(self) -> Nudger | None:
        """None unless every datum reads only a few vertices."""
        latent, local = self._solution.latent, self._solution.local_data(self._replicate)
        return local and Nudger(*local, latent.mesh.points, np.sqrt(latent.variance), latent.backend)

    @cached_property
    def _residuals(self) -> tuple[Array, Array | None, float]:
        return self._solution.residuals(self._replicate)

    def misfit(self, fields: Array) -> Array:
        """Chi-squared for each datum, of each row."""
        moved = self._gaussian.observe(transposed(fields - self.mean))
        pairs = [
            (before, change) for before, change in zip(self._residuals[:2], moved, strict=True) if before is not None
        ]
        total = sum(np.sum((before - change) ** 2, axis=0) for before, change in pairs) + self._residuals[2]
        return np.asarray(total / self._solution.count)
