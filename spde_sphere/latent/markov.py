"""The unknowns of a spectral model: one or a few independent Markov fields on a mesh."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..geometry.layers import Layers
from ..geometry.mesh import Mesh
from ..geometry.nodes import Nodes
from ..linalg.selected_inverse import SelectedInverse
from ..models.discrete import Discretization
from ..models.spde import Matern, SpectralModel
from ..observations.rows import Rows
from ..support import checks
from ..support.memory import require_memory
from ..support.seeds import Purpose, Streams
from ..support.types import Array, Sparse
from .block import Block, BlockOptions
from .factoring import estimated_bytes, factor_on, joined, neighbours_within, with_pattern
from .hidden_mesh import HiddenMesh
from .markov_fields import MarkovFields
from .subgrid import interpolation_variance

_PRECISION_BYTES = 30  # for each entry, while the matrix is assembled


class MarkovBlock(Block):
    """The unknowns are the values of each Markov field on the hidden mesh, field after field."""

    is_sparse = True
    mesh: Mesh

    def __init__(self, hidden: HiddenMesh, model: SpectralModel, options: BlockOptions) -> None:
        self.hidden = hidden
        self.mesh = hidden.visible
        self.model = model
        self.backend = options.backend
        self.copies = len(model.terms)
        self.rings = model.terms[0].rings
        self.is_shared = self.copies > 1 or not hidden.is_visible
        self.is_coarse = not hidden.is_visible
        self.has_shortfall = options.subgrid
        self.options = options
        is_icosphere = hidden.is_visible and self.mesh.level is not None
        self.has_multigrid = is_icosphere and isinstance(model, Matern) and model.nu == 1

    @cached_property
    def fields(self) -> MarkovFields:
        """The model on the hidden mesh."""
        mesh = self.hidden.mesh
        discrete = Discretization.of(self.model, mesh, self.hidden.spread, self.options.barrier)
        if self.options.rescale:
            found = MarkovFields(mesh, discrete, self.backend).variance()
            wanted = self.hidden.spread("variance", self.model.variance)
            discrete = replace(discrete, amplitude=discrete.amplitude * np.sqrt(wanted / found))
        return MarkovFields(mesh, discrete, self.backend, self.options.matrix_free)

    @property
    def size(self) -> int:
        return self.copies * self.hidden.mesh.n_vertices

    @cached_property
    def variance(self) -> Array:
        return checks.one_each("variance", self.model.variance, self.mesh.n_vertices)

    @property
    def own(self) -> Array | None:
        return super().own if self.hidden.is_visible else None

    @cached_property
    def projection(self) -> Sparse:
        return sp.hstack([self.hidden.interpolation] * self.copies, format="csr")

    def unresolved_variance(self, rows: Rows) -> Array:
        if not self.options.subgrid or rows.points is None:
            return super().unresolved_variance(rows)
        weights = sp.csr_array(rows.operator @ self.hidden.interpolation)
        return interpolation_variance(self.hidden, self.model, weights, rows.points.places.points(self.mesh.radius))

    def variance_shortfall(self, rows: Rows, found: Array) -> Array:
        """All of the prior's shortfall where the data say nothing, and less as they say more."""
        if not self.options.subgrid or rows.points is None:
            return super().variance_shortfall(rows, found)
        carried = self._variances(sp.csr_array(rows.operator @ self.hidden.interpolation))
        shortfall = rows.operator @ self.variance - self.unresolved_variance(rows) - carried
        return shortfall * np.minimum(found / carried, 1.0)

    @cached_property
    def _selected(self) -> list[SelectedInverse]:
        """Covariances of the prior, for all pairs of unknowns that one triangle of the visible mesh reads."""
        if self.hidden.is_visible:
            return [SelectedInverse(factor) for factor in self.fields.factors]
        mesh, links = self.hidden.mesh, within_triangles(self.mesh, self.hidden.interpolation)
        matrices = (with_pattern(precision, links) for precision in self.fields.precisions())
        return [SelectedInverse(factor_on(mesh, matrix, mesh.points, self.backend)) for matrix in matrices]

    def _variances(self, weights: Sparse) -> Array:
        return np.sum([selected.variances(weights) for selected in self._selected], axis=0)

    @cached_property
    def precision(self) -> Sparse:
        size = _PRECISION_BYTES * self.size * neighbours_within(self.rings)
        require_memory(size, "the precision matrix", "use a coarser mesh")
        precisions = self.fields.precisions()
        return joined(precisions) if self.copies > 1 else precisions[0]

    @property
    def precision_diagonal(self) -> Array:
        return self.fields.squared_diagonal() if self.has_multigrid else super().precision_diagonal

    @property
    def positions(self) -> Array:
        return np.tile(self.hidden.mesh.points, (self.copies, 1))

    @cached_property
    def links(self) -> Sparse | None:
        return within_triangles(self.mesh, self.projection) if self.is_shared else None

    @property
    def factor_bytes(self) -> float:
        return estimated_bytes(self.hidden.inner.n_vertices, self.rings, self.copies)

    @cached_property
    def log_determinant(self) -> float:
        return self.fields.log_determinant()

    def draw(self, streams: Streams, purpose: int = Purpose.FIELD) -> Array:
        return self.hidden.show(self.fields.draw(streams, purpose))

    def covariance_times(self, vectors: Array) -> Array:
        return self.hidden.show(self.fields.covariance_times(self.hidden.interpolation.T @ vectors))

    def field_variance(self) -> Array | None:
        rows = self.hidden.interpolation
        return np.sum([SelectedInverse(factor).variances(rows) for factor in self.fields.factors], axis=0)


def within_triangles(mesh: Nodes, projection: Sparse) -> Sparse:
    """The pairs of unknowns that add to the corners of one triangle, or to one node where there are no triangles."""
    single = mesh.mesh if isinstance(mesh, Layers) else mesh
    pairs = single.mass_matrix(lumped=False) if isinstance(single, Mesh) else sp.eye_array(single.n_vertices)
    if isinstance(mesh, Layers):
        pairs = sp.kron(sp.eye_array(mesh.count), pairs, format="csr")
    return sp.csr_array(abs(projection).T @ pairs @ abs(projection))
