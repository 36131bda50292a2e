"""Direct sequential simulation of a solved field: set up the sweep, and share it among threads."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..inference.factored import FactoredSolver
from ..inference.solution import Solution
from ..linalg.factor import aligned, take_rows, transposed
from ..support.memory import even_slices
from ..support.seeds import Streams
from ..support.threads import map_threads, serial_blas, thread_count
from ..support.types import Array
from .local_distributions import LocalDistributions
from .matching import Target
from .sweep import Aims, random_picks, sweep

_SWEEP_WIDTH = 128  # realizations that one thread advances together


class Sequential:
    """A solution of the factored solver, ready to be swept."""

    def __init__(self, solution: Solution, targets: Sequence[Target]) -> None:
        if not isinstance(solution.solver, FactoredSolver):
            raise TypeError("only the factored solver can sweep")
        self._solution = solution
        self._solver = solution.solver
        self._targets = targets
        self._buffers: list[Array] = []  # kept between batches: first touching memory costs a third of a sweep

    @cached_property
    def aims(self) -> Aims:
        """The mean and the table of each unknown. Padding and biases, which nobody sees, take the first."""
        size, own = self._solver.size, np.asarray(self._solver.latent.own)
        mean = np.full(size, self._targets[0].histogram.mean)
        mean[own] = self._solution.mean
        drift = np.zeros((size, len(self._solution.coefficients)))
        drift[own] = self._solution.kriged_trend.drift
        table = np.zeros(size, np.int32)
        for index, target in enumerate(self._targets):
            table[own[target.part]] = index
        tables = LocalDistributions.stack([target.histogram.local_distributions for target in self._targets])
        order = self._solver.factor.structure.order
        return Aims(mean[order], drift[order], table[order], tables)

    def deviations(self, streams: Streams) -> Array:
        """Realizations less the mean, one row each."""
        solver, solution, aims = self._solver, self._solution, self.aims
        steps = solver.low_rank.steps if solver.low_rank else None
        fields = np.empty((len(streams), len(solution.mean)))
        rank = solver.factor.structure.rank
        own = np.asarray(solver.latent.own)

        def advance(part: slice) -> None:
            picks = random_picks(streams[part], solver.size)
            trend = solution.kriged_trend.noise(streams[part])
            try:
                buffer = self._buffers.pop()
            except IndexError:
                buffer = np.empty(0)
            buffer = buffer if len(buffer) >= picks.size else aligned(picks.size)
            swept = buffer[: picks.size].reshape(picks.shape[::-1])
            sweep(solver.factor, steps, aims, picks, trend, swept)
            if solver.has_exact_data:
                transposed(solver.polish(take_rows(swept, rank)), fields[part], own)
            else:
                transposed(swept, fields[part], rank[own])
            self._buffers.append(buffer)
            if len(trend):
                fields[part] += trend.T @ solution.kriged_trend.drift.T

        rounds = -(-len(streams) // (_SWEEP_WIDTH * thread_count()))
        with serial_blas(solver.factor.structure.entries):
            map_threads(advance, even_slices(len(streams), rounds * thread_count()))
        return fields
