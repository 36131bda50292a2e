"""Turn any mix of data sets into rows with independent errors of size one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..geometry.layers import Steps
from ..geometry.nodes import Nodes
from ..latent.block import Block
from ..observations.data import Data
from ..observations.magnetic import MagneticData
from ..observations.points import PlacedData
from ..observations.reduction import DenseRows, compress, floored_sigma, reduce_magnetic, require_dense_rows
from ..support.errors import InputError
from ..support.memory import batches
from ..support.types import Array, Sparse

# An exact datum gets a sigma this small against the field's local freedom, and is then polished.
# A weight on one diagonal entry costs no digits; on several entries it costs twice this many.
_FLOOR_ONE_ENTRY = 1e-7
_FLOOR_SPARSE = 1e-4
_FLOOR_DENSE = 1e-7  # against the size of the field
# A row couples all its vertices in the factor, so wide ones are cheaper as dense rows: if they are few, even fairly
# narrow ones are.
WIDEST_ROW = 400
NARROW_ROW = 50
_FEW_ROWS = 200
_ALL = slice(None)


class SparseRows(NamedTuple):
    """Whitened data that join the precision."""

    operator: Sparse  # (rows, vertices)
    on_unknowns: Sparse  # (rows, unknowns)
    biases: Sparse  # (rows, groups)
    values: Array  # (rows, k)
    sigma: Array  # by which each row was divided
    exact: Array  # which rows stand for exact data

    def require_honoured(self, misfit: Array) -> None:
        """Refuse exact data that the mean, with this whitened misfit in each row, does not pass through."""
        missed = np.any(np.abs(misfit[self.exact]) > 1 + 1e-6 * np.abs(self.values[self.exact]), axis=1)
        if missed.any():
            raise InputError(
                f"no field on this mesh passes through all the exact data ({missed.sum()} are missed): there are "
                "different values at one place, or too many in one triangle; use a finer mesh, or give sigma > 0"
            )


@dataclass(frozen=True, eq=False)
class Whitened:
    """Sparse rows, which join the precision, and dense rows, which become a low-rank update."""

    sparse: SparseRows
    pieces: list[tuple[slice, DenseRows]]  # each with the vertices that it reads: all, or those of one step
    local: tuple[Sparse, Array] | None  # rows and values, where only a dense prior made short rows dense
    log_determinant: float  # of the error covariance

    @cached_property
    def dense(self) -> DenseRows | None:
        """All the pieces as rows on all vertices."""
        size = self.sparse.operator.shape[1]
        if len(self.pieces) < 2 and all(len(rows.operator) == size for _, rows in self.pieces):
            return self.pieces[0][1] if self.pieces else None
        values = np.vstack([rows.values for _, rows in self.pieces])
        require_dense_rows(len(values), size)
        operator = np.zeros((size, len(values)))
        start = 0
        for at, rows in self.pieces:
            operator[at, start : start + len(rows.values)] = rows.operator
            start += len(rows.values)
        return DenseRows(operator, values, np.vstack([rows.leftover for _, rows in self.pieces]))


def whiten(latent: Block, datasets: Sequence[Data], columns: Sequence[Array], amplitude: Array) -> Whitened:
    """Whiten the operators and, for each data set, k columns of values.

    `amplitude` is roughly the size of the field at each vertex, its mean included.
    """
    collector = _Collector(latent, amplitude, has_data=bool(datasets))
    magnetic = [
        (data, values) for data, values in zip(datasets, columns, strict=True) if isinstance(data, MagneticData)
    ]
    for data, values in zip(datasets, columns, strict=True):
        if not isinstance(data, MagneticData):
            collector.add(data, values)
    if magnetic:
        collector.add_magnetic([data for data, _ in magnetic], [values for _, values in magnetic])

    local = None
    if collector.local and len(collector.local) == len(datasets):
        local = (sp.vstack([rows for rows, _ in collector.local], "csr"), np.vstack([v for _, v in collector.local]))
    sparse = _stack_sparse(collector.sparse, latent, columns[0].shape[1] if columns else 1)
    return Whitened(sparse, collector.dense, local, collector.log_determinant)


def _stack_sparse(parts: Sequence[SparseRows], latent: Block, count: int) -> SparseRows:
    return SparseRows(
        sp.vstack([sp.csr_array((0, latent.mesh.n_vertices)), *(part.operator for part in parts)], format="csr"),
        sp.vstack([sp.csr_array((0, latent.size)), *(part.on_unknowns for part in parts)], format="csr"),
        sp.csr_array(sp.block_diag([sp.csr_array((0, 0)), *(part.biases for part in parts)], format="csr")),
        np.vstack([np.empty((0, count)), *(part.values for part in parts)]),
        np.concatenate([np.empty(0), *(part.sigma for part in parts)]),
        np.concatenate([np.empty(0, bool), *(part.exact for part in parts)]),
    )


class _Collector:
    """Sorts the rows of each data set into sparse and dense ones."""

    def __init__(self, latent: Block, amplitude: Array, *, has_data: bool) -> None:
        self._latent = latent
        self._mesh = latent.mesh
        self._amplitude = amplitude
        # The prior's variance at each vertex given all others.
        self._freedom = None
        if latent.is_sparse and has_data:
            self._freedom = latent.projection.power(2) @ (1 / latent.precision_diagonal)
        self.sparse: list[SparseRows] = []
        self.dense: list[tuple[slice, DenseRows]] = []
        self.local: list[tuple[Sparse, Array]] = []
        self.log_determinant = 0.0

    def add(self, data: Data, values: Array) -> None:
        operator, errors = data.operator(self._mesh), data.errors
        counts = np.diff(operator.indptr) if sp.issparse(operator) else np.count_nonzero(operator, axis=1)
        widest = NARROW_ROW if np.count_nonzero(counts > NARROW_ROW) <= _FEW_ROWS else WIDEST_ROW
        wide = (counts > widest) | (self._freedom is None)
        size = abs(operator) @ self._amplitude
        if isinstance(self._mesh, Steps) and isinstance(data, PlacedData) and (errors.full is not None or wide.any()):
            self._mesh.split(data.sites.times, "data with an error_covariance, or with wide cells,")  # or refuse them
        if errors.full is not None or (wide.any() and not errors.is_independent):
            self._add_correlated(operator, values, errors.covariance(), size)
            return
        if wide.any():
            rows = operator if wide.all() else operator[np.flatnonzero(wide)]
            sigma = self._floored(errors.known_sigma[wide], _FLOOR_DENSE * size[wide])
            scaled = sp.diags_array(1 / sigma) @ rows, values[wide] / sigma[:, None]
            self._add_dense(*scaled)
            if counts.max() <= NARROW_ROW:
                self.local.append((sp.csr_array(scaled[0]), scaled[1]))
        if not wide.all():
            keep = np.flatnonzero(~wide)
            self._add_sparse(data[keep] if wide.any() else data, values[keep])

    def _add_sparse(self, data: Data, values: Array) -> None:
        rows = data.as_rows(self._mesh)
        operator, errors = rows.operator, data.errors
        spread_out = (np.diff(operator.indptr) > 1) | self._latent.is_shared | (not errors.is_independent)
        freedom = np.sqrt((operator * operator) @ self._freedom)
        sigma = self._floored(errors.known_sigma, np.where(spread_out, _FLOOR_SPARSE, _FLOOR_ONE_ENTRY) * freedom)
        self.sparse.append(
            SparseRows(
                _divided(operator, sigma),
                _divided(self._latent.to_unknowns(rows), sigma),
                _divided(errors.loadings, sigma),
                values / sigma[:, None],
                sigma,
                errors.known_sigma == 0,
            )
        )

    def add_magnetic(self, datasets: Sequence[MagneticData], columns: Sequence[Array]) -> None:
        if not isinstance(self._mesh, Steps):
            self._add_reduced(datasets, columns, self._mesh, _ALL)
            return
        by_step: dict[int, list[tuple[MagneticData, Array]]] = {}
        for data, values in zip(datasets, columns, strict=True):
            for step, rows in self._mesh.split(data.sites.times, "MagneticData"):
                by_step.setdefault(step, []).append((data[rows], values[rows]))
        for step, pairs in by_step.items():
            self._add_reduced(
                [data for data, _ in pairs], [v for _, v in pairs], self._mesh.mesh, self._mesh.part(step)
            )

    def _add_reduced(self, datasets: Sequence[MagneticData], columns: Sequence[Array], mesh: Nodes, at: slice) -> None:
        sigmas = [self._floored(floored_sigma(data, mesh, self._amplitude[at]), 0.0) for data in datasets]
        self.dense.append((at, reduce_magnetic(datasets, sigmas, columns, mesh, self._amplitude[at])))

    def _floored(self, sigma: Array, floor: Array | float) -> Array:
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
        require_dense_rows(len(values), self._mesh.n_vertices)
        rows = operator.toarray() if sp.issparse(operator) else operator
        self._add_dense(*(linalg.solve_triangular(root, part, lower=True) for part in (rows, values)))

    def _add_dense(self, rows: Sparse, values: Array) -> None:
        """Rows that each read a single step are kept with that step."""
        if isinstance(self._mesh, Steps):
            rows = sp.csr_array(rows)
            reads = sp.coo_array(rows)
            pairs = np.unique(reads.row.astype(np.int64) * self._mesh.count + reads.col // self._mesh.mesh.n_vertices)
            if np.array_equal(pairs // self._mesh.count, np.arange(len(values))):
                steps = pairs % self._mesh.count
                for step in np.unique(steps).tolist():
                    index, at = np.flatnonzero(steps == step), self._mesh.part(step)
                    self.dense.append((at, _dense_rows(rows[index][:, at], values[index])))
                return
        self.dense.append((_ALL, _dense_rows(rows, values)))


def _divided(rows: Sparse, sigma: Array) -> Sparse:
    """Each row over its sigma. A sparse product would visit every column, for each data set of a long record."""
    scaled = sp.csr_array(rows, dtype=float, copy=True)
    scaled.data *= np.repeat(1 / sigma, np.diff(scaled.indptr))
    scaled.eliminate_zeros()
    return scaled


def _dense_rows(rows: Sparse, values: Array) -> DenseRows:
    size, count = rows.shape[1], values.shape[1]
    require_dense_rows(min(len(values), size), size)

    def dense(part: slice) -> Array:
        return rows[part].toarray() if sp.issparse(rows) else rows[part]

    if len(values) <= size:
        return DenseRows(dense(_ALL).T, values, np.empty((0, count)))
    parts = batches(len(values), 8 * size, least=256)
    return compress((np.hstack([dense(part), values[part]]) for part in parts), size, count)
