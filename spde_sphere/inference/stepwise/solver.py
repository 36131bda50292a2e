"""Conjugate gradients for a field in space and time. Time and memory grow linearly with the steps."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...geometry.layers import Steps
from ...latent.block import Block
from ...latent.kronecker import ChangingBlock
from ...linalg.conjugate_gradients import conjugate_gradients
from ...linalg.low_rank import product
from ...observations.data import Data
from ...observations.points import LocalData
from ...observations.rows import Rows
from ...support.errors import TooLargeError
from ...support.memory import batches, even_slices, require_memory
from ...support.progress import progress
from ...support.seeds import Purpose, Streams
from ...support.threads import map_threads, thread_count
from ...support.types import Array, Sparse
from ..solver import MeshSolver, System, mixed
from ..whitening import whiten
from .precision import LASTING, StepwisePrecision, parts_of

MOST_FLOPS = 1e11  # of a factor of all steps at once: a few seconds
_MOST_DENSE_DATA = 3000  # that such a factor takes as a low-rank update
# Errors of a solve, in the norm of the posterior precision. No linear reading errs by more standard deviations.
_MEAN_ERROR = 1e-3
_DRAW_ERROR = 5e-2
_SAMPLED_ERROR = 2e-3  # rms for each unknown, of a draw for variances: far below the error of sampling
_LOOSEST = 1e-4  # relative residual
_TIGHTEST = 1e-13
# Variances rest on as many draws as have this many values, within these limits.
_SAMPLED_VALUES = 20_000_000
_DENSE_ENTRIES_A_VALUE = 150  # of magnetic and other dense rows, which cost a draw as much as one unknown
_FEWEST_DRAWS = 48
_MOST_DRAWS = 2000
_MOST_PERIODS = 250  # means over several steps that are solved one by one, since no single step explains them
_BATCH_BYTES = 2.6e8  # of the columns that are iterated together, on all threads


def fits_one_factor(latent: Block, datasets: Sequence[Data]) -> bool:
    """Whether a problem with times is small enough for the factored solver."""
    changing = [part for part in parts_of(latent) if isinstance(part, ChangingBlock)]
    dense = sum(len(data) for data in datasets if not isinstance(data, LocalData))
    if dense > _MOST_DENSE_DATA:
        return False
    is_independent = changing == [latent] and not changing[0].persistence.any()
    flops = sum(part.factor_flops for part in changing) * len(parts_of(latent)) ** 2
    return flops <= MOST_FLOPS or (is_independent and not dense)


class StepwiseSolver(MeshSolver):
    """Means and draws are iterated. Variances are exact for few rows, and else partly from `draws` draws.

    The relative standard error of such a standard deviation is at most 1 / sqrt(2 draws).
    """

    def __init__(self, system: System, mesh: Steps) -> None:
        self.latent = system.latent
        self._mesh = mesh
        require_memory(self.latent.factor_bytes, f"the factors of {mesh.count} steps", "use a coarser mesh")
        self._data = data = whiten(self.latent, system.datasets, system.columns, system.amplitude)
        self._precision = StepwisePrecision(self.latent, mesh, data)
        work = self._precision.size + sum(rows.operator.size for _, rows in data.pieces) // _DENSE_ENTRIES_A_VALUE
        self.draws = int(np.clip(_SAMPLED_VALUES // work, _FEWEST_DRAWS, _MOST_DRAWS))
        self._values = np.vstack([data.sparse.values, *(rows.values for _, rows in data.pieces)])
        self._leftover = np.vstack([self._values[:0], *(rows.leftover for _, rows in data.pieces)])

        size = float(np.linalg.norm(self._values, axis=0).max(initial=0.0))
        self._unknowns = self._solve(self._precision.spread(self._values), _MEAN_ERROR / max(size, 1e3))
        self.fields = self.latent.to_field(self._unknowns)
        self._residuals = self._values - self._precision.observe(self._unknowns)
        self.gram = product(self._unknowns.T, self._precision.prior_times(self._unknowns))
        self.gram += self._residuals.T @ self._residuals + self._leftover.T @ self._leftover

    def _solve(self, loads: Array, tolerance: float, loosest: float = _LOOSEST) -> Array:
        """Each thread takes columns of its own, since a step's factor is too small to share."""

        def iterate(part: slice) -> None:
            loads[:, part] = conjugate_gradients(
                self._precision.times,
                loads[:, part],
                preconditioner=self._precision.precondition,
                tolerance=float(np.clip(tolerance, _TIGHTEST, loosest)),
                job="the solve in space and time",
                advice="use a larger sigma, a shorter timescale, or fewer steps at a time",
            ).solution

        if loads.any():
            self._precision.prepare()
            rounds = int(np.ceil(loads.nbytes / _BATCH_BYTES))
            map_threads(iterate, even_slices(loads.shape[1], rounds * thread_count()))
        return loads

    @cached_property
    def _size_of_data(self) -> float:
        """The size of the whitened data that a draw from the prior would give."""
        seen = self._precision.observe(self._precision.draw_prior(Streams(0, range(1))))
        return float(np.sqrt(np.sum(seen**2) + len(seen) + 1))

    @property
    def log_determinant(self) -> float:
        raise TooLargeError(
            f"the likelihood of {self._mesh.count} steps on this mesh needs too large a factor; take fewer steps at "
            "a time, as fit does, or a coarser mesh"
        )

    def _to_unknowns(self, rows: Rows) -> Sparse:
        matrix = self.latent.to_unknowns(rows)
        matrix.resize((len(rows), self._precision.size))
        return matrix

    def means(self, rows: Rows, mix: Array) -> Array:
        return self._to_unknowns(rows) @ mixed(self._unknowns, mix)

    def _errors(self, streams: Streams) -> Array:
        errors = streams.normal(len(self._values), Purpose.DATA_ERRORS).T
        errors[np.flatnonzero(self._data.sparse.exact)] = 0.0
        return errors

    def _draw_unknowns(self, streams: Streams, *, roughly: bool = False) -> Array:
        """A draw from the prior, less the kriged version of the data that it would give."""
        draws = self._precision.draw_prior(streams.branch(Purpose.PRIOR_DRAW))
        loads = self._precision.spread(self._precision.observe(draws) + self._errors(streams))
        error = _SAMPLED_ERROR * np.sqrt(len(draws)) if roughly else _DRAW_ERROR
        draws -= self._solve(loads, error / self._size_of_data, _SAMPLED_ERROR if roughly else _LOOSEST)
        return draws

    def draw(self, streams: Streams) -> Array:
        return self.latent.to_field(self._draw_unknowns(streams))

    def draw_at(self, rows: Rows, streams: Streams) -> Array:
        return self._to_unknowns(rows) @ self._draw_unknowns(streams)

    @cached_property
    def _sampled(self) -> tuple[Array, Array]:
        """Posterior draws, and the precision times them."""
        size = self._precision.size
        require_memory(12 * size * self.draws, "the standard deviation", "use a coarser mesh or fewer steps")
        streams = Streams(0, range(self.draws)).branch(Purpose.VARIANCES)
        draws = np.empty((size, self.draws))
        loads = np.empty_like(draws, np.float32)  # rounding is far below the sampling error
        for part in progress(batches(self.draws, 8 * size, budget=_BATCH_BYTES), "variances"):
            draws[:, part] = batch = self._draw_unknowns(streams[part], roughly=True)
            loads[:, part] = self._precision.times(batch)
        return draws, loads

    def variances(self, rows: Rows) -> Array:
        """A row's variance given all steps but its own is exact. The draws give only the spread of its mean."""
        matrix = self._to_unknowns(rows)
        entries = sp.coo_array(matrix)
        step_of = self._precision.step_of[entries.col]
        own_step = np.full(len(rows), LASTING)
        np.maximum.at(own_step, entries.row, step_of)
        span_periods = np.any((step_of != LASTING) & (step_of < own_step[entries.row] - 1))
        if len(rows) <= self.draws or (span_periods and len(rows) <= _MOST_PERIODS):
            return self._exact_variances(matrix)
        draws, loads = self._sampled
        order = np.argsort(own_step, kind="stable")
        steps, starts = np.unique(own_step[order], return_index=True)
        variances = np.zeros(len(rows))

        def add(step: int, index: Array) -> None:
            values = matrix[index] @ draws
            if step != LASTING:
                unknowns = self._precision.unknowns_of[step]
                within = _columns(matrix[index], unknowns)
                block = self._precision.block(step, wanted=within)
                values -= within @ block.times(loads[unknowns].astype(float))
                variances[index] = block.variances(within)
            variances[index] += np.mean(values**2, axis=1)

        map_threads(lambda pair: add(*pair), zip(steps.tolist(), np.split(order, starts[1:]), strict=True))
        return variances

    def _exact_variances(self, rows: Sparse) -> Array:
        variances = np.empty(rows.shape[0])
        for part in batches(rows.shape[0], 8 * rows.shape[1], budget=_BATCH_BYTES):
            solved = self._solve(rows[part].T.toarray(order="C"), _LOOSEST)  # a variance errs by its square
            variances[part] = rows[part].multiply(solved.T).sum(axis=1)
        return variances

    def covariance_times(self, vectors: Array) -> Array:
        loads = self._to_unknowns(Rows.at_vertices(self._mesh)).T @ vectors
        return self.latent.to_field(self._solve(loads, _LOOSEST**2))

    def _observe(self, fields: Array) -> Array:
        dense = (product(rows.operator.T, fields[at]) for at, rows in self._data.pieces)
        return np.vstack([self._data.sparse.operator @ fields, *dense])

    def gain(self, fields: Array, streams: Streams | None = None) -> Array:
        seen = self._observe(fields)
        if streams is not None:
            biases = self._data.sparse.biases
            seen += self._errors(streams)
            seen[: biases.shape[0]] += biases @ streams.branch(Purpose.DATA_ERRORS).normal(biases.shape[1]).T
        return self.latent.to_field(self._solve(self._precision.spread(seen), _DRAW_ERROR / self._size_of_data))

    def misfit(self, changes: Array, mix: Array) -> Array:
        residuals = (self._residuals @ mix)[:, None] - self._observe(changes)
        return np.sum(residuals**2, axis=0) + np.sum((self._leftover @ mix) ** 2)

    def local_data(self, mix: Array) -> tuple[Sparse, Array] | None:
        return None if self._data.pieces else (self._data.sparse.operator, self._residuals @ mix)


def _columns(rows: Sparse, ascending: Array) -> Sparse:
    """``rows[:, ascending]``, at a cost that does not grow with the other columns."""
    entries = sp.coo_array(rows)
    place = np.minimum(np.searchsorted(ascending, entries.col), len(ascending) - 1)
    found = ascending[place] == entries.col
    return sp.csr_array((entries.data[found], (entries.row[found], place[found])), (rows.shape[0], len(ascending)))
