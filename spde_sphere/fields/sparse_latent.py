"""A sum of Markov fields on a mesh, padded where it has a border."""

from functools import cached_property, reduce
from operator import iadd
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from ..geometry.graded import padded
from ..geometry.mesh import Mesh
from ..linalg.factor import Factor
from ..models.base import Model
from ..models.discrete import Discretization
from ..models.spde import SpectralModel
from ..support import checks
from ..support.memory import require_memory
from ..support.seeds import Streams
from ..support.types import Array, Sparse
from .components import NuggetComponent, SpectralComponent, factor_bytes
from .latent import Latent, factor_on

_paddings: WeakKeyDictionary[Mesh, dict[float, tuple[Mesh, Array]]] = WeakKeyDictionary()


def _padding(mesh: Mesh, model: Model) -> tuple[Mesh, Array | slice]:
    """A mesh that reaches well beyond the border, and the user's vertex nearest to each of its own."""
    if mesh.is_global:
        return mesh, slice(None)
    margin = float(np.linalg.norm(np.ptp(mesh.points, axis=0)))
    for part in model.components:
        if isinstance(part, SpectralModel) and mesh.radius is None:
            ratio = np.max(np.exp(np.abs(np.log(part.anisotropy.ratio)))) if part.anisotropy else 1.0
            while margin < 2 * np.max(getattr(part, "range", 4 * part.length)) * np.sqrt(ratio):
                margin *= 8  # in steps, so that a fit keeps its mesh and its symbolic analysis
    known = _paddings.setdefault(mesh, {})
    if margin not in known:
        outer = padded(mesh, margin)
        known[margin] = outer, cKDTree(mesh.points).query(outer.points)[1]
    return known[margin]


class SparseLatent(Latent):
    """The unknowns are the values of each Markov field at each vertex, field after field."""

    is_sparse = True

    def __init__(
        self, mesh: Mesh, model: Model, backend: str, rescale: bool, barrier: Array | None, matrix_free: bool | None
    ) -> None:
        self.mesh, self.backend, self.own = mesh, backend, np.arange(mesh.n_vertices, dtype=np.int32)
        self.variance = checks.one_each("variance", model.variance, mesh.n_vertices)
        self._outer, source = _padding(mesh, model)
        self._components: list[SpectralComponent | NuggetComponent] = []
        for part in model.components:
            variance = checks.one_each("variance", part.variance, mesh.n_vertices)[source]
            if isinstance(part, SpectralModel):
                discrete = Discretization.of(part, self._outer, source, barrier)
                component = SpectralComponent(self._outer, discrete, backend, matrix_free)
                self._components.append(component.rescaled(variance) if rescale else component)
            else:
                self._components.append(NuggetComponent(variance))
        self._copies = sum(component.copies for component in self._components)
        self.size, self.shared = self._copies * self._outer.n_vertices, self._copies > 1

    @cached_property
    def projection(self) -> Sparse:
        visible = sp.eye_array(self.mesh.n_vertices, self._outer.n_vertices, format="csr")
        return sp.hstack([visible] * self._copies, format="csr")

    @cached_property
    def precision(self) -> Sparse:
        rings = max(component.rings for component in self._components)
        require_memory(30 * self.size * (1 + 3 * rings * (rings + 1)), "the precision matrix", "use a coarser mesh")
        blocks = [block for component in self._components for block in component.precisions()]
        return sp.block_diag(blocks, format="csr") if self.shared else blocks[0]

    @cached_property
    def positions(self) -> tuple[Array, None]:
        return np.tile(self._outer.points, (self._copies, 1)), None

    @cached_property
    def links(self) -> Sparse | None:
        if not self.shared:
            return None
        return sp.csr_array(self.projection.T @ self.mesh.mass_matrix(lumped=False) @ self.projection)  # type: ignore[attr-defined]

    @cached_property
    def _factor(self) -> Factor:
        return factor_on(self._outer, with_pattern(self.precision, self.links), self.positions[0], self.backend)

    def factor(self) -> Factor:
        return self._factor

    @cached_property
    def log_determinant(self) -> float:
        return sum(component.log_determinant() for component in self._components)

    def draw(self, streams: Streams, purpose: int = 0) -> Array:
        draws = (component.draw(streams, purpose + 10 * k) for k, component in enumerate(self._components))
        return reduce(iadd, draws)[: self.mesh.n_vertices]

    def covariance_times(self, vectors: Array) -> Array:
        extended = np.pad(vectors, [(0, self._outer.n_vertices - len(vectors)), (0, 0)])
        return reduce(iadd, (component.covariance_times(extended) for component in self._components))[: len(vectors)]

    def field_variance(self) -> Array | None:
        if not self.shared:
            return None
        return np.sum([component.variance() for component in self._components], axis=0)[: self.mesh.n_vertices]


def require_factor_room(size: int, model: Model) -> None:
    """Refuse, before anything is assembled, a model whose factor on `size` vertices cannot fit."""
    rings = [term.rings for part in model.components if isinstance(part, SpectralModel) for term in part.terms]
    copies = len(rings) + sum(not isinstance(part, SpectralModel) for part in model.components)
    job, advice = f"the Cholesky factor of {size * copies:,} unknowns", "use a coarser mesh, or a smaller or whole nu"
    require_memory(factor_bytes(size, max(rings, default=0), copies), job, advice)


def with_pattern(matrix: Sparse, pattern: Sparse | None) -> Sparse:
    """The matrix, with entries far too small to matter wherever `pattern` has one. SciPy drops true zeros."""
    if pattern is None:
        return matrix
    filler = sp.csr_array(
        (np.full(pattern.nnz, 1e-60 * matrix.diagonal().min()), pattern.indices, pattern.indptr), pattern.shape
    )
    filler.resize(matrix.shape)
    return matrix + filler
