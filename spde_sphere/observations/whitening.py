"""Turn any mix of data sets into rows with independent errors of size one."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..geometry.nodes import Nodes
from ..support.errors import InputError
from ..support.memory import batches
from ..support.types import Array, Sparse
from .data import Data
from .magnetic import MagneticData
from .reduction import DenseRows, compress, reduce_magnetic, require_dense_rows

# An exact datum gets a sigma this small against the field's local freedom, and is then polished.
# A weight on one diagonal entry costs no digits; on several entries it costs twice this many.
_FLOOR_ONE_ENTRY, _FLOOR_SPARSE, _FLOOR_DENSE = 1e-7, 1e-4, 1e-7


@dataclass
class Whitened:
    """Sparse rows, which join the precision, and dense rows, which become a low-rank update."""

    operator: Sparse  # (rows, vertices)
    biases: Sparse  # (rows, groups)
    values: Array  # (rows, k)
    exact: Array  # which sparse rows stand for exact data
    dense: DenseRows | None
    local: tuple[Sparse, Array] | None  # rows and values, where only a dense prior made short rows dense
    log_determinant: float  # of the error covariance


@dataclass
class _Collector:
    mesh: Nodes
    size: Array
    freedom: Array | None
    shared: bool
    sparse: list[tuple[Sparse, Sparse, Array, Array]] = field(default_factory=list)
    dense: list[DenseRows] = field(default_factory=list)
    local: list[tuple[Sparse, Array]] = field(default_factory=list)
    log_determinant: float = 0.0

    def add(self, data: Data, values: Array) -> None:
        operator, errors = data.operator(self.mesh), data.errors
        counts = np.diff(operator.indptr) if sp.issparse(operator) else np.count_nonzero(operator, axis=1)
        # A row couples all its vertices in the factor. A few wide ones are cheaper as dense rows.
        wide = (counts > (50 if np.count_nonzero(counts > 50) <= 200 else 400)) | (self.freedom is None)
        size = abs(operator) @ self.size
        if errors.full is not None or (wide.any() and not errors.is_independent):
            self._add_correlated(operator, values, errors.covariance(), size)
            return
        if wide.any():
            rows = operator if wide.all() else operator[np.flatnonzero(wide)]
            sigma = self.floored(errors.known_sigma[wide], _FLOOR_DENSE * size[wide])
            scaled = sp.diags_array(1 / sigma) @ rows, values[wide] / sigma[:, None]
            self._add_dense(*scaled)
            if counts.max() <= 50:
                self.local.append((sp.csr_array(scaled[0]), scaled[1]))
        if self.freedom is not None and not wide.all():
            keep = np.flatnonzero(~wide)
            rows = sp.csr_array(operator[keep] if wide.any() else operator)
            share = np.where(
                (counts[keep] > 1) | self.shared | (not errors.is_independent), _FLOOR_SPARSE, _FLOOR_ONE_ENTRY
            )
            given = errors.known_sigma[keep]
            sigma = self.floored(given, share * np.sqrt((rows * rows) @ self.freedom))
            scale = sp.diags_array(1 / sigma, format="csr")
            self.sparse.append((scale @ rows, scale @ errors.loadings[keep], values[keep] / sigma[:, None], given == 0))

    def floored(self, sigma: Array, floor: Array | float) -> Array:
        sigma = np.maximum(sigma, floor)
        if not sigma.all():
            raise InputError(f"row {np.argmin(sigma)} of the operator is all zero, so it cannot be exact")
        self.log_determinant += 2 * float(np.log(sigma).sum())
        return sigma

    def _add_correlated(self, operator: Sparse, values: Array, covariance: Array, size: Array) -> None:
        covariance.flat[:: len(covariance) + 1] += (_FLOOR_DENSE * size) ** 2
        try:
            root = linalg.cholesky(covariance, lower=True, overwrite_a=True)
        except linalg.LinAlgError:
            raise InputError("the error covariance is not positive definite; add a sigma or repair it") from None
        self.log_determinant += 2 * float(np.log(root.diagonal()).sum())
        require_dense_rows(len(values), self.mesh.n_vertices)
        rows = operator.toarray() if sp.issparse(operator) else operator
        self._add_dense(*(linalg.solve_triangular(root, part, lower=True) for part in (rows, values)))

    def _add_dense(self, rows: Sparse, values: Array) -> None:
        size, count = self.mesh.n_vertices, values.shape[1]
        require_dense_rows(min(len(values), size), size)

        def dense(part: slice) -> Array:
            return rows[part].toarray() if sp.issparse(rows) else rows[part]

        if len(values) <= size:
            self.dense.append(DenseRows(dense(slice(None)).T, values, np.empty((0, count))))
        else:
            parts = batches(len(values), 8 * size, least=256)
            self.dense.append(compress((np.hstack([dense(p), values[p]]) for p in parts), size, count))


def whiten(
    datasets: Sequence[Data], columns: Sequence[Array], mesh: Nodes, size: Array, freedom: Array | None, shared: bool
) -> Whitened:
    """Whiten the operators and, for each data set, k columns of values.

    Parameters
    ----------
    size
        The prior's standard deviation at each vertex, roughly.
    freedom
        The prior's variance at each vertex given all others; None if the precision is not sparse.
    shared
        Whether a vertex's value is the sum of several unknowns.
    """
    collector, count = _Collector(mesh, size, freedom, shared), columns[0].shape[1] if columns else 1
    magnetic = []
    for data, values in zip(datasets, columns, strict=True):
        if isinstance(data, MagneticData):
            floor = 1e-9 * sum(size[part].mean() * data.ratio(source) ** 2 for source, part in mesh.surfaces.values())
            magnetic.append((data, collector.floored(data.errors.known_sigma, floor), values))
        else:
            collector.add(data, values)
    if magnetic:
        collector.dense.append(reduce_magnetic(*map(list, zip(*magnetic, strict=True)), mesh, size))  # type: ignore[call-arg,arg-type]

    empty = (sp.csr_array((0, mesh.n_vertices)), sp.csr_array((0, 0)), np.empty((0, count)), np.empty(0, bool))
    operators, biases, stacked, exact = zip(empty, *collector.sparse, strict=True)
    dense = collector.dense[0] if collector.dense else None
    if len(collector.dense) > 1:
        dense_operators, dense_values, leftovers = zip(*collector.dense, strict=True)
        dense = DenseRows(np.hstack(dense_operators), np.vstack(dense_values), np.vstack(leftovers))
    local = None
    if collector.local and len(collector.local) == len(datasets):
        local = (sp.vstack([rows for rows, _ in collector.local], "csr"), np.vstack([v for _, v in collector.local]))
    return Whitened(
        sp.vstack(operators, format="csr"),
        sp.csr_array(sp.block_diag(biases, format="csr")),
        np.vstack(stacked),
        np.concatenate(exact),
        dense,
        local,
        collector.log_determinant,
    )
