"""The dense solver: conditioning by the covariance matrix of the data themselves.

It needs nothing of the prior but covariances. So it serves a field with no mesh, where it is exact at any place, and
through `unfactored.UnfactoredSolver` a field on a mesh whose precision has no factor.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..latent.block import Block
from ..latent.meshless import MeshlessBlock
from ..linalg.products import product
from ..models.pairwise import MAX_DENSE_NODES
from ..observations.points import LocalData
from ..observations.rows import Rows
from ..support.errors import IllConditionedError, InputError, TooLargeError
from ..support.memory import batches, require_memory
from ..support.progress import progress
from ..support.seeds import Purpose, Streams
from ..support.threads import serial_blas
from ..support.types import Array
from .covariances import BATCH_BYTES, Covariances, FunctionCovariances
from .neighbours import draw_by_neighbours
from .solver import Solver, System

_JITTERS = (0.0, 1e-12, 1e-10, 1e-8)  # of the prior variance, tried in turn on a matrix that is singular to rounding
_LEAST_PIVOT = 1e-13  # of the prior variance: a smaller one is rounding noise
MOST_EXACT_DRAWS = 4000  # places; their covariance matrix factors in about a second


class AtDataSolver(Solver):
    """Textbook kriging, through the Cholesky factor L of V. The prior's `covariances` default to its function's."""

    def __init__(self, latent: Block, system: System, covariances: Covariances | None = None) -> None:
        self.latent = latent
        self._datasets = system.datasets
        self._covariances = covariances or _without_mesh(latent, system)
        self._rows = self._read_by_data()
        self._root = self._factor()
        self._values = np.vstack(system.columns) if len(self._root) else np.empty((0, 1))
        self._white = self._divide(self._values)
        self.gram = self._white.T @ self._white

    def _read_by_data(self) -> list[Rows]:
        return [data.as_rows(self.latent.mesh) for data in self._datasets]

    def _factor(self) -> Array:
        covariance = self._field_covariance()
        scale = covariance.diagonal().copy()
        for data, part in zip(self._datasets, _parts([len(data) for data in self._datasets]), strict=True):
            if data.errors.is_independent:
                np.einsum("ii->i", covariance[part, part])[:] += data.errors.known_sigma**2
            else:
                covariance[part, part] += data.errors.covariance()
        return _cholesky(covariance, scale)

    def _field_covariance(self) -> Array:
        if len(self._rows) == 1:
            return self._covariances.among(self._rows[0])
        sizes = [len(rows) for rows in self._rows]
        blocks = list(zip(self._rows, _parts(sizes), strict=True))
        covariance = np.empty((sum(sizes),) * 2)
        for rows, part in blocks:
            covariance[part, part] = self._covariances.among(rows)
        for (earlier, columns), (rows, part) in combinations(blocks, 2):
            covariance[part, columns] = self._covariances.between(rows, earlier)
            covariance[columns, part] = covariance[part, columns].T
        return covariance

    def _divide(self, columns: Array, *, transposed: bool = False) -> Array:
        """L^-1 or L^-T times columns."""
        if not columns.size:
            return columns
        with serial_blas(self._root.size):
            return linalg.solve_triangular(self._root, columns, lower=True, trans=int(transposed), check_finite=False)

    def _solve(self, columns: Array) -> Array:
        """V^-1 times columns."""
        return self._divide(self._divide(columns), transposed=True)

    def _with_data(self, rows: Rows) -> Array:
        """The covariance of the rows with the data, shape (rows, data)."""
        blocks = [self._covariances.between(rows, each) for each in self._rows]
        return blocks[0] if len(blocks) == 1 else np.hstack([np.empty((len(rows), 0)), *blocks])

    def _batches(self, rows: Rows) -> list[slice]:
        return batches(len(rows), 8 * len(self._root), budget=BATCH_BYTES)

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._root.diagonal()).sum())

    def means(self, rows: Rows, mix: Array) -> Array:
        return self._kriged(rows, self.weights @ mix)

    def _kriged(self, rows: Rows, weights: Array) -> Array:
        means = np.empty((len(rows), weights.shape[1]))
        for part in self._batches(rows):
            means[part] = self._with_data(rows[part]) @ weights
        return means

    def variances(self, rows: Rows) -> Array:
        return self.estimate(rows, np.empty((len(self.gram), 0)))[1]

    def estimate(self, rows: Rows, mix: Array) -> tuple[Array, Array]:
        means, variances = np.empty((len(rows), mix.shape[1])), self._covariances.variances(rows)
        white = self._white @ mix
        for part in progress(self._batches(rows), "kriging"):
            explained = self._divide(self._with_data(rows[part]).T)
            means[part] = np.einsum("ij,ik->jk", explained, white)
            variances[part] -= np.einsum("ij,ij->j", explained, explained)
        return means, np.maximum(variances, 0.0)

    def draw_at(self, rows: Rows, streams: Streams) -> Array:
        """Exact for few places. For many, a draw by neighbours from the prior is conditioned by kriging."""
        assert isinstance(self._covariances, FunctionCovariances)
        field, sites = self._covariances.field_of(rows), self._covariances.sites_of(rows)
        if len(sites) <= MOST_EXACT_DRAWS:
            covariance = field.among(sites)
            explained = self._divide(self._with_data(rows.uncombined()).T)
            scale = covariance.diagonal().copy()
            if explained.size:
                covariance -= product(explained.T, explained)
            return rows.gather(_cholesky(covariance, scale) @ streams.normal(len(sites)).T)
        measured = [self._covariances.sites_of(each) for each in self._rows]
        *seen, fields = draw_by_neighbours(
            self._covariances.latent, [*measured, sites], streams.branch(Purpose.PRIOR_DRAW)
        )
        errors = streams.branch(Purpose.DATA_ERRORS)
        noisy = [
            read.gather(each) + data.errors.draw(errors.branch(k))
            for k, (data, read, each) in enumerate(zip(self._datasets, self._rows, seen, strict=True))
        ]
        return rows.gather(fields) - self._kriged(rows, self._solve(np.vstack([fields[:0], *noisy])))

    @cached_property
    def weights(self) -> Array:
        return self._divide(self._white, transposed=True)

    def inverse_diagonal(self) -> Array:
        with serial_blas(self._root.size):
            inverse = lapack.dtrtri(self._root, lower=True)[0]
        return np.einsum("ij,ij->j", inverse, inverse)

    def data_products(self) -> Callable[[Array], Array]:
        def products(vectors: Array) -> Array:
            white = product(self._root.T, vectors)
            return white.T @ white

        return products


def _without_mesh(latent: Block, system: System) -> FunctionCovariances:
    """The covariances of a field with no mesh, if the dense solver can take the system."""
    assert isinstance(latent, MeshlessBlock)
    if not all(isinstance(data, LocalData) for data in system.datasets):
        raise InputError(
            "a prior with no mesh takes PointData, CellData and AreaData; put it on a mesh for other kinds of data"
        )
    count = sum(map(len, system.datasets))
    advice = "put the prior on a mesh"
    if count > MAX_DENSE_NODES:
        raise TooLargeError(f"{count:,} data are over the limit of {MAX_DENSE_NODES:,} with no mesh; {advice}")
    require_memory(24 * count**2, f"the covariance of {count:,} data", advice)
    return FunctionCovariances(latent)


def _parts(sizes: list[int]) -> list[slice]:
    """Where blocks of these sizes lie when they are stacked."""
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def _cholesky(covariance: Array, scale: Array) -> Array:
    """The lower factor of a symmetric matrix, with the least of `_JITTERS` times `scale` added to its diagonal."""
    if not covariance.size:
        return covariance
    for jitter in _JITTERS:
        work = covariance.copy().T  # in Fortran's order
        np.einsum("ii->i", work)[:] += jitter * scale
        with serial_blas(work.size):
            root, failure = lapack.dpotrf(work, lower=True, overwrite_a=True)
        if not failure and np.all(root.diagonal() ** 2 > _LEAST_PIVOT * scale):
            return root
    raise IllConditionedError(
        "the covariance of the places is not positive definite; use a rougher model or a larger sigma"
    )
