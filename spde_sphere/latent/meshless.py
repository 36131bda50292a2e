"""A field with no mesh: its unknowns are its values wherever it is measured or asked for."""

import numpy as np

from ..geometry.nodes import Nodes
from ..geometry.sites import Sites
from ..models.base import Model, leaves
from ..models.spacetime import changes_with_time
from ..support.errors import InputError
from ..support.memory import batches
from ..support.threads import map_threads
from ..support.types import Array
from .block import Block, BlockOptions
from .pair_table import PairTable, is_tabulable

_BLOCK_BYTES = 5e5  # of a piece of a covariance matrix: it and its temporaries stay in the cache
_TABULATED = range(60, 1200)  # sites: fewer are quick anyway, and more would hold on to too much memory


class MeshlessBlock(Block):
    """Has a covariance function in place of a precision."""

    def __init__(self, mesh: Nodes, model: Model, options: BlockOptions) -> None:
        if model.is_intrinsic or any(np.ndim(part.variance) for part in leaves(model)):
            raise InputError(f"with no mesh a model needs one finite variance, got {model}; put it on nodes")
        self.mesh = mesh
        self.model = model
        self.backend = options.backend
        self.options = options
        self.is_timed = changes_with_time(model)
        self._splines: dict[range, Array] = {}

    @property
    def size(self) -> int:
        return 0

    @property
    def variance(self) -> Array:
        return np.full(self.mesh.n_vertices, self.model.variance)

    def variance_at(self, sites: Sites) -> Array:
        """The prior variance at each site."""
        return self.model.variances_at(sites, self.mesh.radius)

    def between(self, first: Sites, second: Sites) -> Array:
        """The covariance of each site of the first with each of the second."""
        matrix = np.empty((len(first), len(second)))

        def fill(part: slice) -> None:
            matrix[part] = self.model.between(first[part], second, self.mesh.radius)

        map_threads(fill, batches(len(first), 8 * len(second), budget=_BLOCK_BYTES, least=32))
        return matrix

    def among(self, sites: Sites) -> Array:
        """The covariance matrix of the sites, at half the cost of `between`."""
        if len(sites) in _TABULATED and is_tabulable(self.model):
            return self._from_table(sites)
        matrix = np.empty((len(sites),) * 2)

        def fill(part: slice) -> None:
            values = self.model.between(sites[part], sites[: part.stop], self.mesh.radius)
            matrix[part, : part.stop] = values
            matrix[: part.start, part] = values[:, : part.start].T

        map_threads(fill, batches(len(sites), 4 * len(sites), budget=_BLOCK_BYTES, least=32))
        return matrix

    def _from_table(self, sites: Sites) -> Array:
        radius = self.mesh.radius
        if (PairTable, radius) not in sites.workspace:
            sites.workspace[PairTable, radius] = PairTable.of(sites.places, radius)
        table = sites.workspace[PairTable, radius]
        if table.knots not in self._splines:
            self._splines[table.knots] = table.spline(self.model, radius)
        return table.matrix(self._splines[table.knots], float(self.model.variance))
