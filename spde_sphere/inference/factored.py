"""Conditioning by a sparse Cholesky factor, with a low-rank update for dense data. Only this solver can sweep."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..latent.block import Block
from ..latent.factoring import factor_on, joined, with_pattern
from ..linalg.factor import Factor, transposed
from ..linalg.products import product
from ..observations.rows import Rows
from ..support.memory import require_memory
from ..support.seeds import Purpose, Streams
from ..support.types import Array, Sparse
from .solver import MeshSolver, System, mixed
from .updated_factor import UpdatedFactor
from .whitening import WIDEST_ROW, SparseRows, whiten

_MULTIPLIER_ROUNDS = 4  # each gains about eight digits on exact data
_LEAST_REMAINDER = 1e-5  # of one less a leverage; below it, too few digits are left


class FactoredSolver(MeshSolver):
    """The unknowns are the latent ones, then one bias for each group of data."""

    def __init__(self, system: System) -> None:
        self.latent = latent = system.latent
        job = f"the Cholesky factor for {latent.mesh.n_vertices:,} vertices"
        require_memory(latent.factor_bytes, job, "use a coarser mesh, or a smaller or whole nu")
        data = whiten(latent, system.datasets, system.columns, system.amplitude)
        self._sparse = data.sparse
        self._local = data.local
        self._log_determinant_of_errors = data.log_determinant
        self.size = latent.size + data.sparse.biases.shape[1]
        self._rows = sp.hstack([data.sparse.on_unknowns, data.sparse.biases], format="csr")

        if self._rows.shape[0] or (system.wanted is not None and latent.is_sparse):
            self.factor = self._factorize(None if system.wanted is None else self._to_unknowns(system.wanted))
        else:
            self.factor = latent.factor
        self._dense = data.dense
        if data.dense is None:
            self._covariance = UpdatedFactor(self.factor)
        else:
            self._covariance = UpdatedFactor(self.factor, self.projection, data.dense.operator)
            if latent.own is not None:  # then the update stands in for the operator, which is as large
                self._dense = data.dense._replace(operator=np.empty((0, 0)))
        self.low_rank = self._covariance.low_rank
        self._unknowns, self.gram = self._solve()
        self.fields = latent.to_field(self._unknowns)

    def _to_unknowns(self, rows: Rows) -> Sparse:
        matrix = self.latent.to_unknowns(rows)
        matrix.resize((len(rows), self.size))
        return matrix

    @property
    def projection(self) -> Sparse:
        """From all unknowns to the vertices."""
        return self._to_unknowns(Rows.at_vertices(self.latent.mesh))

    @property
    def _prior_precision(self) -> Sparse:
        groups = self.size - self.latent.size
        return joined([self.latent.precision, sp.eye_array(groups, format="csr")]) if groups else self.latent.precision

    @property
    def precision(self) -> Sparse:
        """Of all unknowns, given the sparse rows."""
        return self._prior_precision + sp.csr_array(self._rows.T) @ self._rows

    def _factorize(self, wanted: Sparse | None) -> Factor:
        """The factor, on a pattern that holds the covariances which the `wanted` rows need.

        If there are no such rows, as in the trials of a fit, it need not hold those of the field either.
        """
        needs_links = wanted is None or wanted.shape[0] > 0
        matrix = with_pattern(self.precision, self.latent.links if needs_links else None)
        if wanted is not None and needs_links:
            wanted = abs(wanted[np.flatnonzero(np.diff(wanted.indptr) <= WIDEST_ROW)])
            matrix = with_pattern(matrix, sp.csr_array(wanted.T) @ wanted)
        positions, groups = self.latent.positions, self.latent.groups
        if biases := self.size - self.latent.size:
            positions = np.vstack([positions, np.full((biases, 3), np.nan)])
            groups = None
        return factor_on(self.latent.mesh, matrix, positions, self.latent.backend, groups)

    def _solve(self) -> tuple[Array, Array]:
        """The posterior mean of the unknowns for each column, and the Gram matrix."""
        values, exact = self._sparse.values, self._sparse.exact
        unknowns = np.zeros((self.size, values.shape[1]))
        white = np.zeros_like(unknowns)
        gram = np.zeros((values.shape[1],) * 2)
        if len(values):
            aims = values.copy()
            for _ in range(_MULTIPLIER_ROUNDS if exact.any() else 1):  # the method of multipliers
                white = self.factor.forward(self._rows.T @ aims)
                unknowns = self.factor.backward(white.copy())
                misfit = values - self._rows @ unknowns
                aims[exact] += misfit[exact]
            gram = product(unknowns.T, self._prior_precision @ unknowns) + product(misfit.T, misfit)
            self._sparse.require_honoured(misfit)
        if self.low_rank is not None and self._dense is not None:
            surprise = self.low_rank.decorrelate(self._dense.values - self.low_rank.observe(white))
            unknowns += self.factor.backward(self.low_rank.spread(surprise))
            gram += surprise.T @ surprise + self._dense.leftover.T @ self._dense.leftover
        return unknowns, gram

    @property
    def log_determinant(self) -> float:
        sparse = self.factor.log_determinant - self.latent.log_determinant if self._rows.shape[0] else 0.0
        return self._log_determinant_of_errors + sparse + (self.low_rank.log_determinant if self.low_rank else 0.0)

    def means(self, rows: Rows, mix: Array) -> Array:
        return self._to_unknowns(rows) @ mixed(self._unknowns, mix)

    def variances(self, rows: Rows) -> Array:
        return self._variances(self._to_unknowns(rows))

    def _variances(self, rows: Sparse) -> Array:
        return self._covariance.variances(rows, self._factorize if self.latent.is_sparse else None)

    def covariance_times(self, vectors: Array) -> Array:
        return self.latent.to_field(self._covariance.times(self.projection.T @ vectors))

    def draw(self, streams: Streams) -> Array:
        return self.latent.to_field(self._draw_unknowns(streams))

    def draw_at(self, rows: Rows, streams: Streams) -> Array:
        return self._to_unknowns(rows) @ self._draw_unknowns(streams)

    def _draw_unknowns(self, streams: Streams) -> Array:
        white = transposed(streams.normal(self.size))
        if self.low_rank is not None:
            noise = streams.normal(len(self.low_rank.root), Purpose.DATA_ERRORS).T
            white -= self.low_rank.gain(self.low_rank.observe(white) + noise)
        return self.polish(self.factor.backward(white))

    @property
    def has_exact_data(self) -> bool:
        """Whether `polish` has anything to do."""
        return bool(self._sparse.exact.any())

    def polish(self, deviations: Array) -> Array:
        """Remove from columns on the unknowns the trace of freedom that exact data keep in the factor."""
        if self.has_exact_data:
            rows = self._rows[np.flatnonzero(self._sparse.exact)]
            deviations -= self._covariance.times(rows.T @ (rows @ deviations))
        return deviations

    def _observe_dense(self, fields: Array) -> Array:
        """What columns on the vertices add to the whitened dense data."""
        if self.low_rank is None or self._dense is None:
            return np.empty((0, fields.shape[1]))
        if self.latent.own is None:
            return product(self._dense.operator.T, fields)
        unknowns = fields
        if self.size > len(fields):
            unknowns = np.zeros((self.size, fields.shape[1]))
            unknowns[self.latent.own] = fields
        return self.low_rank.observe(self.factor.whiten(unknowns))

    def gain(self, fields: Array, streams: Streams | None = None) -> Array:
        sparse, dense = self._sparse.operator @ fields, self._observe_dense(fields)
        if streams is not None:
            counts = [len(sparse), self._sparse.biases.shape[1], len(dense)]
            noise = np.split(streams.normal(sum(counts), Purpose.DATA_ERRORS).T, np.cumsum(counts)[:-1])
            sparse += ~self._sparse.exact[:, None] * noise[0] + self._sparse.biases @ noise[1]
            dense += noise[2]
        if self.low_rank is not None and not len(sparse):
            white = self.low_rank.gain(dense)
        else:
            white = self.factor.forward(self._rows.T @ sparse)
            if self.low_rank is not None:
                white += self.low_rank.gain(dense - self.low_rank.observe(white))
        return self.latent.to_field(self.factor.backward(white))

    def _residuals(self, mix: Array) -> Array:
        return self._sparse.values @ mix - self._rows @ (self._unknowns @ mix)

    def misfit(self, changes: Array, mix: Array) -> Array:
        column = mix[:, None]
        total = np.sum((self._residuals(column) - self._sparse.operator @ changes) ** 2, axis=0)
        if self.low_rank is not None and self._dense is not None:
            seen = self.low_rank.observe(self.factor.whiten(self._unknowns @ column))
            total += np.sum((self._dense.values @ column - seen - self._observe_dense(changes)) ** 2, axis=0)
            total += np.sum((self._dense.leftover @ mix) ** 2)
        return total

    def local_data(self, mix: Array) -> tuple[Sparse, Array] | None:
        if self._dense is None:
            return self._sparse.operator, self._residuals(mix)
        if self._local is None:
            return None
        rows, values = self._local
        return rows, values @ mix - rows @ (self.fields @ mix)

    @property
    def _is_noisy_and_sparse(self) -> bool:
        return self._dense is None and not self._sparse.exact.any()

    @cached_property
    def weights(self) -> Array | None:
        if not self._is_noisy_and_sparse:
            return None
        return self._residuals(np.eye(len(self.gram))) / self._sparse.sigma[:, None]

    def inverse_diagonal(self) -> Array | None:
        if not self._is_noisy_and_sparse:
            return None
        remainder = 1 - self._variances(self._rows)
        return remainder / self._sparse.sigma**2 if remainder.min() > _LEAST_REMAINDER else None

    def data_products(self) -> Callable[[Array], Array] | None:
        return partial(_data_products, self.latent, self._sparse) if self._is_noisy_and_sparse else None


def _data_products(latent: Block, data: SparseRows, vectors: Array) -> Array:
    white = vectors * data.sigma[:, None]
    loads, biases = data.operator.T @ white, data.biases.T @ white
    return white.T @ white + biases.T @ biases + product(loads.T, latent.covariance_times(loads))
