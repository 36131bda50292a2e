"""The unknowns behind a field: field = mean + projection @ unknowns.

A field may be the sum of several components, each on a padded mesh, and may cover several surfaces.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from ..geometry.nodes import Nodes
from ..linalg.backends import factorize, factorize_covariance
from ..linalg.factor import Factor, block_diagonal, transposed
from ..linalg.structure import StructureCache
from ..models.base import Model
from ..support.seeds import Streams
from ..support.types import Array, Sparse

_structures: WeakKeyDictionary[Nodes, StructureCache] = WeakKeyDictionary()


def factor_on(mesh: Nodes, matrix: Sparse, positions: Array, backend: str, parts: Array | None = None) -> Factor:
    """Factor a matrix, reusing the symbolic analysis of any earlier one with its pattern on this mesh."""
    return factorize(matrix, _structures.setdefault(mesh, StructureCache()).analyse(matrix, positions, parts), backend)


class Latent(ABC):
    """A zero-mean Gaussian vector and the sparse map from it to the vertices.

    Attributes
    ----------
    own : array
        For each vertex, one unknown that adds to that vertex alone.
    shared : bool
        Whether other unknowns add to it too.
    variance : array
        The model's variance at each vertex.
    """

    mesh: Nodes
    backend: str
    size: int
    own: Array
    variance: Array
    shared: bool = False
    is_sparse: bool = False

    @cached_property
    def projection(self) -> Sparse:
        """Shape (vertices, unknowns)."""
        index = np.arange(len(self.own) + 1, dtype=np.int32)
        return sp.csr_array((np.ones(len(self.own)), self.own.astype(np.int32), index), (len(self.own), self.size))

    def to_field(self, unknowns: Array) -> Array:
        """projection @ unknowns, ignoring any rows beyond ours. May be a view."""
        if not self.shared and self.own[-1] == len(self.own) - 1:
            return unknowns[: len(self.own)]
        return self.projection @ unknowns[: self.size]

    @cached_property
    def precision(self) -> Sparse:
        """The precision of the unknowns, if `is_sparse`."""
        raise NotImplementedError

    @cached_property
    def positions(self) -> tuple[Array, Array | None]:
        """Where the unknowns lie, and labels for sets that no data couple; if `is_sparse`."""
        raise NotImplementedError

    @cached_property
    def links(self) -> Sparse | None:
        """Pairs whose covariance the variance of the field needs, beyond those the precision couples."""
        return None

    @abstractmethod
    def factor(self) -> Factor:
        """The factor of the precision."""

    @property
    def log_determinant(self) -> float:
        """log det of the precision."""
        return self.factor().log_determinant

    def draw(self, streams: Streams, purpose: int = 0) -> Array:
        """Gaussian fields, shape (vertices, realizations)."""
        return self.to_field(self.factor().backward(transposed(streams.normal(self.size, purpose))))

    def covariance_times(self, vectors: Array) -> Array:
        """The field's covariance times columns."""
        return self.to_field(self.factor().solve(self.projection.T @ vectors))

    def field_variance(self) -> Array | None:
        """The exact variance at each vertex, where that is cheaper than through `factor`."""
        return None


class DenseLatent(Latent):
    """One unknown a node, with a dense covariance. A sweep visits them along `path`."""

    def __init__(self, mesh: Nodes, model: Model, backend: str, path: Array | None = None) -> None:
        self.mesh, self.backend, self.size, self.own = (mesh, backend, mesh.n_vertices, np.arange(mesh.n_vertices))
        covariance = model.matrix(mesh)
        if model.is_intrinsic:
            covariance += covariance.diagonal().mean()  # the unknown mean absorbs it
        self.variance = covariance.diagonal().copy()
        if path is None:  # scattered, so that a sweep lays down the large scales first
            path = np.random.default_rng(0).permutation(self.size)
        self._factor = factorize_covariance(covariance, path)

    def factor(self) -> Factor:
        return self._factor

    def field_variance(self) -> Array:
        return self.variance


class JointLatent(Latent):
    """Independent fields on several surfaces."""

    def __init__(self, mesh: Nodes, members: Sequence[Latent]) -> None:
        self.mesh, self.backend, self._members = mesh, members[0].backend, members
        starts = np.cumsum([0, *(member.size for member in members)])
        self.size = int(starts[-1])
        self.own = np.concatenate([member.own + start for member, start in zip(members, starts, strict=False)])
        self.variance = np.concatenate([member.variance for member in members])
        self.shared, self.is_sparse = any(m.shared for m in members), all(m.is_sparse for m in members)

    @cached_property
    def projection(self) -> Sparse:
        return sp.block_diag([member.projection for member in self._members], format="csr")

    @cached_property
    def precision(self) -> Sparse:
        return sp.block_diag([member.precision for member in self._members], format="csr")

    @cached_property
    def positions(self) -> tuple[Array, Array]:
        labels = np.repeat(np.arange(len(self._members)), [member.size for member in self._members])
        return np.vstack([member.positions[0] for member in self._members]), labels

    @cached_property
    def links(self) -> Sparse | None:
        blocks = [sp.csr_array((m.size, m.size)) if m.links is None else m.links for m in self._members]
        return sp.block_diag(blocks, format="csr") if self.shared else None

    @cached_property
    def _factor(self) -> Factor:
        return block_diagonal([member.factor() for member in self._members])

    def factor(self) -> Factor:
        return self._factor

    @property
    def log_determinant(self) -> float:
        return sum(member.log_determinant for member in self._members)

    def draw(self, streams: Streams, purpose: int = 0) -> Array:
        return np.vstack([member.draw(streams, 1000 * (k + 1)) for k, member in enumerate(self._members)])
