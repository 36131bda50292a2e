"""The unknowns' covariance given whitened data: a sparse factor, and a low-rank update for dense rows."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.factor import Factor, transposed
from ..linalg.low_rank import LowRank, product
from ..linalg.selected_inverse import SelectedInverse
from ..observations.whitening import Whitened
from ..support.errors import InputError
from ..support.memory import batches
from ..support.progress import progress
from ..support.seeds import Streams
from ..support.types import Array, Sparse
from .latent import Latent, factor_on
from .sparse_latent import with_pattern

_DATA_NOISE = 1  # the purpose of this random stream
_LARGEST_CLIQUE = 400


class Gaussian:
    """The unknowns are the latent ones, then one bias for each group of data.

    `wanted` holds rows on the vertices whose variances will be asked for, so that one factor serves.
    """

    def __init__(self, latent: Latent, data: Whitened, wanted: Sparse | None = None) -> None:
        self.latent, self.exact = latent, data.exact
        self.size = latent.size + data.biases.shape[1]
        self.rows = sp.hstack([data.operator @ latent.projection, data.biases], format="csr")
        if self.rows.shape[0] or (wanted is not None and latent.is_sparse):
            self.factor = self._factorize(None if wanted is None else self.rows_for(wanted))
        else:
            self.factor = latent.factor()
        self.low_rank = None
        if data.dense is not None:
            loadings = self.rows_for(sp.eye_array(len(latent.own), format="csr"))[:, self.factor.structure.order].T
            self.low_rank = LowRank(self.factor.forward_in_place(np.ascontiguousarray(loadings @ data.dense.operator)))

    def rows_for(self, operator: Sparse) -> Sparse:
        """Rows on the vertices as rows on the unknowns."""
        rows = sp.csr_array(operator @ self.latent.projection)
        rows.resize((rows.shape[0], self.size))
        return rows

    @property
    def prior_precision(self) -> Sparse:
        """Of all unknowns."""
        groups = self.size - self.latent.size
        return sp.block_diag([self.latent.precision, sp.eye_array(groups)], "csr") if groups else self.latent.precision

    @property
    def precision(self) -> Sparse:
        """Given the sparse rows."""
        return self.prior_precision + sp.csr_array(self.rows.T) @ self.rows

    def _factorize(self, wanted: Sparse | None) -> Factor:
        matrix = with_pattern(self.precision, self.latent.links)
        if wanted is not None:
            wanted = abs(wanted[np.flatnonzero(np.diff(wanted.indptr) <= _LARGEST_CLIQUE)])
            matrix = with_pattern(matrix, sp.csr_array(wanted.T) @ wanted)
        positions, parts = self.latent.positions
        if groups := self.size - self.latent.size:
            positions, parts = np.vstack([positions, np.full((groups, 3), np.nan)]), None
        return factor_on(self.latent.mesh, matrix, positions, self.latent.backend, parts)

    @property
    def log_determinant(self) -> float:
        """log det (I + G Q^-1 G') for all whitened rows G."""
        sparse = self.factor.log_determinant - self.latent.log_determinant if self.rows.shape[0] else 0.0
        return sparse + (self.low_rank.log_determinant if self.low_rank else 0.0)

    def solve(self, sparse: Array, dense: Array | None) -> tuple[Array, Array]:
        """The posterior means for columns of whitened data, and the Gram matrix y' Cov(y)^-1 y of those."""
        unknowns, gram = np.zeros((self.size, sparse.shape[1])), np.zeros((sparse.shape[1],) * 2)
        white = np.zeros_like(unknowns)
        if len(sparse):
            aims = sparse.copy()
            for _ in range(4 if self.exact.any() else 1):  # the method of multipliers makes exact data exact
                white = self.factor.forward(self.rows.T @ aims)
                unknowns = self.factor.backward(white.copy())
                misfit = sparse - self.rows @ unknowns
                aims[self.exact] += misfit[self.exact]
            gram = product(unknowns.T, self.prior_precision @ unknowns) + product(misfit.T, misfit)
            self._require_honoured(sparse[self.exact], misfit[self.exact])
        if self.low_rank is not None and dense is not None:
            surprise = self.low_rank.decorrelate(dense - self.low_rank.observe(white))
            unknowns += self.factor.backward(self.low_rank.spread(surprise))
            gram += surprise.T @ surprise
        return unknowns, gram

    @staticmethod
    def _require_honoured(values: Array, misfit: Array) -> None:
        if len(values) and (missed := np.any(np.abs(misfit) > 1 + 1e-6 * np.abs(values), axis=1)).any():
            raise InputError(
                f"no field on this mesh passes through all the exact data ({missed.sum()} are missed): there are "
                "different values at one place, or too many in one triangle; use a finer mesh, or give sigma > 0"
            )

    def covariance_times(self, vectors: Array) -> Array:
        """The unknowns' covariance times columns."""
        white = self.factor.forward(vectors)
        if self.low_rank is not None:
            white -= self.low_rank.gain(self.low_rank.observe(white))
        return self.factor.backward(white)

    def draw(self, streams: Streams) -> Array:
        """Zero-mean Gaussian draws of the unknowns, one column each."""
        white = transposed(streams.normal(self.size))
        if self.low_rank is not None:
            noise = streams.normal(len(self.low_rank.root), _DATA_NOISE).T
            white -= self.low_rank.gain(self.low_rank.observe(white) + noise)
        return self.polish(self.factor.backward(white))

    def polish(self, deviations: Array) -> Array:
        """Remove the trace of freedom that exact data keep in the factor."""
        if self.exact.any():
            rows = self.rows[np.flatnonzero(self.exact)]
            deviations -= self.covariance_times(rows.T @ (rows @ deviations))
        return deviations

    def observe(self, fields: Array) -> tuple[Array, Array | None]:
        """What columns on the vertices add to the whitened sparse and dense data."""
        unknowns = fields
        if self.size > len(fields):
            unknowns = np.zeros((self.size, fields.shape[1]))
            unknowns[self.latent.own] = fields
        dense = self.low_rank.observe(self.factor.whiten(unknowns)) if self.low_rank else None
        return self.rows @ unknowns, dense

    def gain(self, sparse: Array, dense: Array | None) -> Array:
        """How the posterior mean at the vertices moves when the whitened data move."""
        if self.low_rank is None or dense is None:
            white = self.factor.forward(self.rows.T @ sparse)
        elif len(sparse):
            white = self.factor.forward(self.rows.T @ sparse)
            white += self.low_rank.gain(dense - self.low_rank.observe(white))
        else:
            white = self.low_rank.gain(dense)
        return self.latent.to_field(self.factor.backward(white))

    def krige_own_data(self, fields: Array, streams: Streams) -> Array:
        """The kriging mean of the data that columns on the vertices would give, with simulated errors."""
        sparse, dense = self.observe(fields)
        biases = self.rows[:, self.latent.size :]
        counts = [len(sparse), biases.shape[1], 0 if dense is None else len(dense)]
        noise = np.split(streams.normal(sum(counts), _DATA_NOISE).T, np.cumsum(counts)[:-1])
        sparse += ~self.exact[:, None] * noise[0] + biases @ noise[1]
        return self.gain(sparse, None if dense is None else dense + noise[2])

    @cached_property
    def _selected(self) -> SelectedInverse:
        return SelectedInverse(self.factor)

    def variances(self, rows: Sparse) -> Array:
        """The variance of each row's combination of the unknowns."""
        variances, narrow = np.full(rows.shape[0], np.nan), np.diff(rows.indptr) <= _LARGEST_CLIQUE
        if narrow.sum() > 16 or "_selected" in vars(self):
            variances[narrow] = self._selected.variances(rows if narrow.all() else rows[np.flatnonzero(narrow)])
        missing = np.flatnonzero(np.isnan(variances) & narrow)
        if len(missing) > 400 and self.latent.is_sparse:  # a wider pattern is cheaper than so many solves
            variances[missing] = SelectedInverse(self._factorize(rows[missing])).variances(rows[missing])
        missing = np.flatnonzero(np.isnan(variances))
        for part in progress(batches(len(missing), 8 * self.size), "variances"):
            white = self.factor.forward(rows[missing[part]].T.toarray(order="C"))
            variances[missing[part]] = np.einsum("ij,ij->j", white, white)
        if self.low_rank is not None:
            rank = len(self.low_rank.root)
            for part in progress(batches(rank, 8 * max(self.size, rows.shape[0]), least=32), "variances"):
                unit = np.eye(rank, part.stop - part.start, -part.start)
                explained = rows @ self.factor.backward(self.low_rank.spread(unit))
                variances -= np.einsum("ij,ij->i", explained, explained)
        return np.maximum(variances, 0.0)
