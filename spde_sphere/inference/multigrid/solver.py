"""Conditioning a Matern field with nu = 1 on an icosphere, by conjugate gradients and multigrid.

The unknowns u are the field over its amplitude. With the whitened data y = G u + e, their posterior precision is
H = (I + S)^2 + G'G. The mean solves H u = G'y. A draw solves H u = (I + S) w + G'e for white noise w and e, whose
right-hand side has the covariance H (Papandreou and Yuille 2010).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...latent.markov import MarkovBlock
from ...latent.markov_fields import LARGEST_FACTORED
from ...observations.points import LocalData
from ...observations.rows import Rows
from ...support.errors import InputError
from ...support.memory import even_slices, require_memory
from ...support.progress import progress
from ...support.seeds import Purpose, Streams
from ...support.threads import map_threads
from ...support.types import Array, Sparse
from ..factored import FactoredSolver
from ..solver import MeshSolver, System
from ..whitening import NARROW_ROW, whiten
from .variances import patchwise_variances

# Errors of a solve, in the norm of the posterior precision. No linear reading errs by more standard deviations.
_ERROR = 1e-3
_RESTORING_ERROR = 5e-3  # of a round of matching, of which a single vertex gets a tenth at most, as measured
_SAMPLED_ERROR = 0.5  # of a draw for variances, spread over all the vertices: far below the error of sampling
_LOOSEST = 1e-4  # relative error, at which a variance has eight digits
DRAWS = 48  # for variances, which give a standard deviation the relative error 1 / sqrt(2 DRAWS) at most
_BYTES_A_VERTEX = 500  # of the levels and one solve, as measured
_MOST_SOLVES = 4  # at a time, each with a dozen vectors of its own


def takes_multigrid(system: System) -> bool:
    """Whether the prior asks for multigrid, or is too large for a factor; an error if it asks in vain."""
    latent = system.latent
    if not (isinstance(latent, MarkovBlock) and latent.has_multigrid and system.datasets):
        return False
    asked = latent.options.iterative
    if not (latent.size > LARGEST_FACTORED if asked is None else asked):
        return False
    for data in system.datasets:
        is_local = isinstance(data, LocalData) and data.errors.is_independent
        if not is_local or np.diff(data.operator(latent.mesh).indptr).max() > NARROW_ROW:
            if asked:
                raise InputError(
                    f"iterative=True takes points, or cells of up to {NARROW_ROW} vertices, with independent errors "
                    f"and no constraints; {data} are not such data, so leave it out"
                )
            return False
    return True


class MultigridSolver(MeshSolver):
    """Means and draws are iterated. Variances are exact for up to `DRAWS` rows, and else partly from so many draws."""

    def __init__(self, system: System) -> None:
        assert isinstance(system.latent, MarkovBlock)
        self.latent = latent = system.latent
        self._system = system
        needed = (_BYTES_A_VERTEX + 8 * system.columns[0].shape[1]) * latent.size
        require_memory(needed, f"multigrid on {latent.size:,} vertices", "use a coarser mesh")
        self._data = data = whiten(latent, system.datasets, system.columns, system.amplitude).sparse
        self._amplitude = latent.fields.amplitude
        self._rows = self._to_unknowns(data.operator)
        self._multigrid = latent.fields.multigrid_with(self._rows)
        self._mesh = latent.mesh

        # A trend's terms come in any scale, so each column gets at least the digits that a typical field would need.
        typical = float(np.linalg.norm(data.operator @ np.sqrt(latent.variance)))

        def krige(column: int) -> Array:
            values = data.values[:, column]
            return self._solve(self._rows.T @ values, _ERROR / max(float(np.linalg.norm(values)), typical))

        self.fields = self._each_column(krige, data.values.shape[1])
        self._residuals = data.values - data.operator @ self.fields
        data.require_honoured(self._residuals)
        rough = np.array([self._multigrid.finest.root_times(field / self._amplitude) for field in self.fields.T])
        self.gram = rough @ rough.T + self._residuals.T @ self._residuals

    def _to_unknowns(self, operator: Sparse) -> Sparse:
        rows = sp.csr_array(operator)
        return sp.csr_array(
            (rows.data * self._amplitude[rows.indices], rows.indices, rows.indptr), rows.shape, copy=True
        )

    def _solve(self, loads: Array, tolerance: float) -> Array:
        """The field whose unknowns are H^-1 times the loads."""
        return self._amplitude * self._multigrid.solve(loads, min(tolerance, _LOOSEST))

    def _each_column(self, make: Callable[[int], Array], count: int) -> Array:
        """Fields side by side. Several take a thread each, and a single one takes all."""
        fields = np.empty((count, self.latent.size))

        def fill(part: slice) -> None:
            for column in range(part.start, part.stop):
                fields[column] = make(column)

        map_threads(fill, even_slices(count, _MOST_SOLVES))
        return fields.T

    @cached_property
    def log_determinant(self) -> float:
        """No iteration gives this, so the likelihood costs what it would cost without one."""
        return FactoredSolver(self._system).log_determinant

    def _errors(self, streams: Streams) -> Array:
        """Simulated errors of the whitened data, one row for each realization."""
        return streams.normal(len(self._data.exact), Purpose.DATA_ERRORS) * ~self._data.exact

    def draw(self, streams: Streams, error: float = _ERROR) -> Array:
        def make(column: int) -> Array:
            own = streams[column : column + 1]
            loads = self._multigrid.finest.root_times(own.normal(self.latent.size)[0])
            loads += self._rows.T @ self._errors(own)[0]
            return self._solve(loads, error / np.sqrt(self.latent.size))  # the size of a draw in the norm of H

        return self._each_column(make, len(streams))

    def gain(self, fields: Array, streams: Streams | None = None) -> Array:
        seen = self._data.operator @ fields
        error = _RESTORING_ERROR if streams is None else _ERROR
        if streams is not None:
            seen += self._errors(streams).T
        sizes = np.maximum(np.linalg.norm(seen, axis=0), 1.0)  # each bounds its solution in the norm of H
        return self._each_column(lambda k: self._solve(self._rows.T @ seen[:, k], error / sizes[k]), len(sizes))

    def covariance_times(self, vectors: Array) -> Array:
        return self._each_column(lambda k: self._solve(self._amplitude * vectors[:, k], _LOOSEST**2), vectors.shape[1])

    @cached_property
    def _sampled(self) -> Array:
        """Posterior draws of the unknowns, one column each. Single precision is far below the error of sampling."""
        require_memory(4.0 * self.latent.size * DRAWS, "the standard deviation", "predict at a few places")
        streams = Streams(0, range(DRAWS)).branch(Purpose.VARIANCES)
        draws = np.empty((self.latent.size, DRAWS), np.float32)
        for part in progress(even_slices(DRAWS, DRAWS // _MOST_SOLVES), "draws for variances"):
            draws[:, part] = self.draw(streams[part], _SAMPLED_ERROR) / self._amplitude[:, None]
        return draws

    def variances(self, rows: Rows) -> Array:
        matrix = self._to_unknowns(rows.operator)
        if len(rows) > DRAWS:
            return patchwise_variances(self._mesh, self._multigrid.finest, matrix, self._sampled, self.latent.backend)

        def exact(row: int) -> float:
            loads = matrix[[row]].toarray()[0]
            return float(loads @ self._multigrid.solve(loads, _LOOSEST))

        parts = map_threads(lambda part: [*map(exact, range(len(rows))[part])], even_slices(len(rows), _MOST_SOLVES))
        return np.array([variance for part in parts for variance in part])

    def misfit(self, changes: Array, mix: Array) -> Array:
        return np.sum(((self._residuals @ mix)[:, None] - self._data.operator @ changes) ** 2, axis=0)

    def local_data(self, mix: Array) -> tuple[Sparse, Array]:
        return self._data.operator, self._residuals @ mix

    @cached_property
    def weights(self) -> Array | None:
        return None if self._data.exact.any() else self._residuals / self._data.sigma[:, None]
