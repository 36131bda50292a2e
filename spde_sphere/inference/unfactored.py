"""The dense solver on a mesh, for a prior that has products with its covariance but no factor."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..latent.block import Block
from ..latent.harmonic import HarmonicBlock
from ..latent.sums import JointBlock
from ..observations.data import Data
from ..observations.rows import Rows
from ..support.memory import batches, require_memory
from ..support.progress import progress
from ..support.seeds import Purpose, Streams
from ..support.types import Array, Sparse
from .at_data import AtDataSolver
from .covariances import Covariances
from .factored import FactoredSolver
from .solver import MeshSolver, System

_LEAST_NOISE = 1e-7  # of a datum's size: the root of the rounding of a covariance
_NARROW_ROW = 400  # vertices, whose pairs cost less than a transform
_SHORT_ROW = 8  # vertices, whose pairs with those of all other rows do too
_LOCAL_ROW = 50  # vertices that matching may still nudge


class ProductCovariances(Covariances):
    """From products of the prior's covariance with columns on the vertices: one for each row of the first."""

    def __init__(self, latent: Block) -> None:
        self._latent = latent

    def between(self, first: Rows, second: Rows) -> Array:
        matrix = np.empty((len(first), len(second)))
        for part in progress(batches(len(first), 24 * first.operator.shape[1]), "covariances"):
            matrix[part] = (second.operator @ self._latent.covariance_times(first.operator[part].T.toarray("C"))).T
        return matrix

    def among(self, rows: Rows) -> Array:
        matrix = np.empty((len(rows),) * 2)
        is_short = np.zeros(len(rows), bool)
        if isinstance(self._latent, HarmonicBlock):
            is_short = np.diff(rows.operator.indptr) <= _SHORT_ROW
            matrix[np.ix_(is_short, is_short)] = self._latent.covariance_of(rows[is_short].operator)
        matrix[~is_short] = self.between(rows[~is_short], rows)
        matrix[:, ~is_short] = matrix[~is_short].T
        return matrix

    def variances(self, rows: Rows) -> Array:
        return _prior_variances(self._latent, rows.operator)


class UnfactoredSolver(MeshSolver, AtDataSolver):
    """Adds what only a mesh has to the dense solver: whole fields, and products with their covariance."""

    def __init__(self, system: System) -> None:
        latent = system.latent
        count = sum(map(len, system.datasets))
        job = f"conditioning a PowerSpectrum on {count:,} data"
        require_memory(40.0 * count**2, job, "average them into cells, or use a Matern or Markov model")
        operators = [sp.csr_array(data.operator(latent.mesh)) for data in system.datasets]
        self._operator = sp.vstack([sp.csr_array((0, latent.mesh.n_vertices)), *operators], format="csr")
        datasets = [
            _with_more_noise(data, _LEAST_NOISE * (abs(operator) @ system.amplitude))
            for data, operator in zip(system.datasets, operators, strict=True)
        ]
        super().__init__(latent, replace(system, datasets=datasets), ProductCovariances(latent))
        self.fields = self._spread(self.weights)

    def _read_by_data(self) -> list[Rows]:
        return [Rows(self._operator)]

    @cached_property
    def _error_root(self) -> Array:
        blocks = (data.errors.covariance() for data in self._datasets)
        return np.linalg.cholesky(linalg.block_diag(np.empty((0, 0)), *blocks))

    def _spread(self, weights: Array) -> Array:
        """The covariance of the vertices with the data, times columns."""
        if not weights.any():
            return np.zeros((self._operator.shape[1], weights.shape[1]))
        return self.latent.covariance_times(self._operator.T @ weights)

    def estimate(self, rows: Rows, mix: Array) -> tuple[Array, Array]:
        """At the price of one product for each row or for each datum, whichever are fewer."""
        count = len(self._root)
        if len(rows) < count:
            return super().estimate(rows, mix)
        variances = self._covariances.variances(rows)
        for part in progress(batches(count, 24 * max(rows.operator.shape)), "variances"):
            weights = self._divide(np.eye(count, part.stop - part.start, -part.start), transposed=True)
            variances -= np.sum((rows.operator @ self._spread(weights)) ** 2, axis=1)
        return self.means(rows, mix), np.maximum(variances, 0.0)

    def gain(self, fields: Array, streams: Streams | None = None) -> Array:
        values = self._operator @ fields
        if streams is not None:
            values += self._error_root @ streams.normal(len(values), Purpose.DATA_ERRORS).T
        return self._spread(self._solve(values))

    def draw(self, streams: Streams) -> Array:
        fields = self.latent.draw(streams.branch(Purpose.PRIOR_DRAW))
        return fields - self.gain(fields, streams)

    def covariance_times(self, vectors: Array) -> Array:
        before = self.latent.covariance_times(vectors)
        return before - self.gain(before)

    def _residuals(self, mix: Array) -> Array:
        return self._values @ mix - self._operator @ (self.fields @ mix)

    def misfit(self, changes: Array, mix: Array) -> Array:
        residuals = self._residuals(mix)[:, None] - self._operator @ changes
        return np.sum(linalg.solve_triangular(self._error_root, residuals, lower=True) ** 2, axis=0)

    def local_data(self, mix: Array) -> tuple[Sparse, Array] | None:
        is_independent = all(data.errors.is_independent for data in self._datasets)
        if not is_independent or np.diff(self._operator.indptr).max(initial=0) > _LOCAL_ROW:
            return None
        sigma = self._error_root.diagonal()
        return sp.diags_array(1 / sigma) @ self._operator, self._residuals(mix) / sigma


def _with_more_noise(data: Data, sigma: Array) -> Data:
    return data.replace(sigma=np.hypot(data.errors.known_sigma, sigma))


def has_factor(latent: Block) -> bool:
    """Whether the factored solver can take a block."""
    members = latent.members if isinstance(latent, JointBlock) else (latent,)
    return not any(isinstance(member, HarmonicBlock) for member in members)


def _prior_variances(latent: Block, operator: Sparse) -> Array:
    if isinstance(latent, JointBlock):
        pairs = zip(latent.members, latent.mesh.surfaces.values(), strict=True)
        return np.sum([_prior_variances(member, operator[:, part]) for member, (_, part) in pairs], axis=0)
    if not isinstance(latent, HarmonicBlock):
        return FactoredSolver(System(latent, (), (), np.sqrt(latent.variance))).variances(Rows(operator))
    variances = np.empty(operator.shape[0])
    is_narrow = np.diff(operator.indptr) <= _NARROW_ROW
    variances[is_narrow] = latent.variances_of(operator[np.flatnonzero(is_narrow)])
    wide = np.flatnonzero(~is_narrow)
    for part in progress(batches(len(wide), 24 * operator.shape[1]), "variances"):
        vectors = operator[wide[part]].T.toarray(order="C")
        variances[wide[part]] = np.einsum("ij,ij->j", vectors, latent.covariance_times(vectors))
    return variances
