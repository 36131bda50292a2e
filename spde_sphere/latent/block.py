"""The unknowns behind a field: field = mean + projection @ unknowns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..linalg.factor import Factor, transposed
from ..models.base import Model
from ..observations.rows import Rows
from ..support.caching import Lazy
from ..support.errors import InputError
from ..support.seeds import Purpose, Streams
from ..support.types import Array, Sparse
from .factoring import factor_on, with_pattern


@dataclass(frozen=True, eq=False)
class BlockOptions:
    """The checked arguments of `Prior` that shape its unknowns."""

    backend: str
    dense: bool = False
    rescale: bool = False
    barrier: Array | None = None
    matrix_free: bool | None = None
    iterative: bool | None = None
    subgrid: bool = False
    padding: bool = True
    shared_nugget: bool = False  # whether other steps or variables share a nugget, which then needs its unknowns
    meshes: tuple[Mesh | None, ...] = ()  # of each part of a sum
    neighbours: int | None = None
    guide: Model | None = None  # under which neighbours are found. A fit holds it, so that its objective is smooth
    roughness: Array | None = None  # around each datum, by which a fit with neighbours weighs its term down


class Block(Lazy, ABC):
    """A zero-mean Gaussian vector of unknowns, and the sparse map from it to the vertices of `mesh`.

    Making a block costs nothing: its matrices and factors are built on first use.
    """

    mesh: Nodes
    backend: str
    is_sparse = False  # whether it has a sparse `precision`
    is_shared = False  # whether a vertex's value is the sum of several unknowns
    is_coarse = False  # whether each unknown adds to many vertices
    has_shortfall = False  # whether `variance_shortfall` can be other than zero
    has_multigrid = False  # whether data can be weighed without a factor, on nested meshes
    is_timed = False  # whether the field changes with time
    is_intrinsic = False  # whether only differences of the field have a variance

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of unknowns."""

    @property
    @abstractmethod
    def variance(self) -> Array:
        """The model's variance at each vertex."""

    @property
    def own(self) -> Array | None:
        """For each vertex, one unknown that adds to that vertex alone; None if there are no such unknowns."""
        return np.arange(self.mesh.n_vertices, dtype=np.int32)

    @cached_property
    def projection(self) -> Sparse:
        """Shape (vertices, unknowns)."""
        return sp.eye_array(self.mesh.n_vertices, self.size, format="csr")

    def to_field(self, unknowns: Array) -> Array:
        """projection @ unknowns, ignoring any rows beyond ours. May be a view."""
        own = None if self.is_shared else self.own
        if own is not None and own[-1] == len(own) - 1:
            return unknowns[: len(own)]
        return self.projection @ unknowns[: self.size]

    def to_unknowns(self, rows: Rows) -> Sparse:
        """The same readings as rows on the unknowns."""
        return sp.csr_array(rows.operator @ self.projection)

    def unresolved_variance(self, rows: Rows) -> Array:
        """The variance of what each row reads beyond the unknowns, which is independent from site to site."""
        return np.zeros(len(rows))

    def variance_shortfall(self, rows: Rows, found: Array) -> Array:
        """What to add to the posterior variances `found`, where the mesh does not give the prior its due variance."""
        return np.zeros(len(rows))

    @cached_property
    def precision(self) -> Sparse:
        """The precision of the unknowns, if `is_sparse`."""
        raise NotImplementedError

    @property
    def precision_diagonal(self) -> Array:
        """The diagonal of the precision."""
        return self.precision.diagonal()

    @property
    def positions(self) -> Array:
        """Where each unknown lies, which orders a sparse factor. NaN for one that reaches many others."""
        raise NotImplementedError

    @property
    def groups(self) -> Array | None:
        """A label for each unknown, if there are sets of them that no sparse data couple."""
        return None

    @cached_property
    def links(self) -> Sparse | None:
        """Pairs whose covariance the variance of the field needs, beyond those that the precision couples."""
        return None

    @cached_property
    def factor(self) -> Factor:
        """The factor of the precision."""
        return factor_on(self.mesh, with_pattern(self.precision, self.links), self.positions, self.backend)

    @property
    def factor_bytes(self) -> float:
        """About the memory that a sparse precision and its factor will take, before either exists."""
        return 0.0

    @cached_property
    def log_determinant(self) -> float:
        """log det of the precision."""
        return self.factor.log_determinant

    def draw(self, streams: Streams, purpose: int = Purpose.FIELD) -> Array:
        """Gaussian fields, shape (vertices, realizations)."""
        return self.to_field(self.factor.backward(transposed(streams.normal(self.size, purpose))))

    def covariance_times(self, vectors: Array) -> Array:
        """The field's covariance times columns on the vertices."""
        return self.to_field(self.factor.solve(self.projection.T @ vectors))

    def field_variance(self) -> Array | None:
        """The exact variance at each vertex, where that is cheaper than through a solver."""
        return None

    def along(self, path: Array) -> "Block":
        """The same unknowns, factored so that a sweep visits them along `path`."""
        raise InputError("path needs a single dense prior (dense=True); a sparse one is swept in its own order")
