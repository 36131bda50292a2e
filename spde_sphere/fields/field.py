"""What a prior and a posterior can both do."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.coordinates import Places
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.regions import Region
from ..geometry.surfaces import on_surface
from ..observations.data import Data
from ..observations.linear import checked_operator, require_columns
from ..support import checks
from ..support.errors import InputError, MatchWarning, warn
from ..support.seeds import Streams, entropy
from ..support.types import Array, Seed, Sparse
from .ensemble import Recipe
from .latent import Latent
from .simulate import checked_path, checked_targets, warn_of_mismatch
from .solution import Solution


class Estimate(NamedTuple):
    """A mean and its standard deviation."""

    mean: Any
    std: Any


class Field(ABC):
    """A Gaussian field on a mesh: the base of `Prior` and `Posterior`. Results are computed on first use."""

    mesh: Nodes
    _datasets: tuple[Data, ...]  # constraints and data
    _replicate = 0

    @cached_property
    @abstractmethod
    def _latent(self) -> Latent: ...

    @cached_property
    @abstractmethod
    def _solution(self) -> Solution: ...

    @abstractmethod
    def _along(self, path: Array) -> Self:
        """The same field, factored so that a sweep follows `path`."""

    @abstractmethod
    def _expected_mean(self) -> Array:
        """The prior's mean, with any fitted trend."""

    def __getstate__(self) -> dict[str, Any]:
        """Factors are rebuilt where they are needed: that is faster than sending them."""
        cached = ("_latent", "_solution", "_replicate", "mean", "std")
        return {name: value for name, value in vars(self).items() if name not in cached}

    @cached_property
    def mean(self) -> Array:
        """The mean at each vertex."""
        return checks.frozen(self._solution.mean(self._replicate) if self._datasets else self._expected_mean())

    @cached_property
    def std(self) -> Array:
        """The exact standard deviation at each vertex."""
        variance = None if self._datasets else self._latent.field_variance()
        return checks.frozen(np.sqrt(self._solution.vertex_variances if variance is None else variance))

    @property
    def precision(self) -> Sparse:
        """The sparse precision of the unknowns: for a single model on a closed mesh, of the vertices.

        Otherwise see `projection`.
        """
        if not self._latent.is_sparse or (self._datasets and self._solution.gaussian.low_rank):
            raise InputError("the precision is dense here, and is never formed; use covariance_column")
        matrix = self._solution.gaussian.precision if self._datasets else self._latent.precision
        return sp.csr_array((matrix + matrix.T) / 2).sorted_indices()

    @property
    def projection(self) -> Sparse:
        """The sparse map from the unknowns (components, padding, biases) to the vertices."""
        identity = sp.eye_array(self.mesh.n_vertices, format="csr")
        return self._solution.gaussian.rows_for(identity) if self._datasets else self._latent.projection.copy()

    def covariance_column(self, vertex: int | ArrayLike) -> Array:
        """The covariance of one vertex with all; for several vertices, one row each."""
        size, indices = self.mesh.n_vertices, np.asarray(vertex)
        if indices.dtype.kind not in "iu":
            raise InputError(f"vertex must be an integer index, got {vertex!r}")
        checks.require("vertex", indices, (-size <= indices) & (indices < size), f"an index below {size}")
        units = np.zeros((size, indices.size))
        units[indices.ravel(), np.arange(indices.size)] = 1.0
        columns = (self._solution if self._datasets else self._latent).covariance_times(units)
        return columns.T.reshape(*indices.shape, size)

    def predict(
        self,
        *,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        surface: str | None = None,
    ) -> Estimate:
        """The field's mean and exact standard deviation at any places, without observation noise."""
        places = Places.of(lon, lat, x, y)
        mean, std = self._estimate(on_surface(self.mesh, surface, lambda own: own.operator_at(places)))
        return Estimate(mean.reshape(places.shape)[()], std.reshape(places.shape)[()])

    def predict_cells(self, grid: Grid, *, keep: ArrayLike | None = None, surface: str | None = None) -> Estimate:
        """The averages over the cells of a `Grid`, with their own uncertainty; NaN where `keep` is false."""
        cells, result = grid.cells(keep), np.full((2, grid.size), np.nan)
        result[:, cells] = self._estimate(
            on_surface(self.mesh, surface, lambda own: grid.operator(own, cells, average=True))
        )
        return Estimate(*result.reshape(2, *grid.shape))

    def average(self, region: Region | ArrayLike | None = None, *, surface: str | None = None) -> Estimate:
        """The area average over the mesh, a `Box`, a `Cap`, or the vertices where a mask is true."""

        def weights(mesh: Nodes) -> Array:
            if isinstance(region, Region):
                return region.fractions(mesh)[None]
            areas = mesh.areas * checks.one_each("region", 1.0 if region is None else region, mesh.n_vertices)
            if not areas.sum() > 0:
                raise InputError("the region holds no vertex")
            return areas[None] / areas.sum()

        mean, std = self._estimate(on_surface(self.mesh, surface, weights))
        return Estimate(float(mean[0]), float(std[0]))

    def estimate(self, operator: Any) -> Estimate:
        """The mean and standard deviation of ``operator @ field``, for a matrix or for what data would read."""
        matrix = operator.operator(self.mesh) if isinstance(operator, Data) else checked_operator(operator)
        return self._estimate(sp.csr_array(require_columns(matrix, self.mesh)))

    def _estimate(self, operator: Sparse) -> Estimate:
        return Estimate(operator @ self.mean, np.sqrt(self._solution.variances(operator)))

    def _draw(self, streams: Streams) -> Array:
        """Gaussian fields less the mean, one column each."""
        if not self._datasets:
            return self._latent.draw(streams)
        return self._solution.deviations(self._solution.gaussian.draw(streams), streams)

    def sample(self, count: int = 1, *, seed: Seed = None, start: int = 0, client: Any = None) -> Array:
        """Gaussian realizations, shape (count, n_vertices).

        Parameters
        ----------
        seed
            An int or a Generator. Realization k depends on the seed and on k alone.
        start
            The number of the first realization, to continue an ensemble.
        client
            A ``distributed.Client`` to spread the work over.
        """
        streams = Streams.of(seed, count, start)
        return Recipe(self, streams.entropy).collect(streams.indices, client)

    def simulate(
        self,
        count: int = 1,
        *,
        histogram: Any,
        seed: Seed = None,
        match: int = 3,
        bounds: Any = None,
        path: str | ArrayLike | None = None,
        start: int = 0,
        client: Any = None,
    ) -> Array:
        """Realizations by direct sequential simulation, shape (count, n_vertices).

        Parameters
        ----------
        histogram
            Training values, a frozen ``scipy.stats`` distribution or a `Histogram`; for a joint prior, a
            dict of those.
        match
            Rounds of histogram matching. With 0 the ensemble has exactly the mean and covariance of the
            field, but on a fine mesh a nearly Gaussian histogram. Each round trades a little spread for a
            closer histogram.
        bounds
            (low, high), or True for the histogram's own: no value lies outside them.
        path
            For a dense prior, "random" or the order in which to visit the nodes.
        seed, start, client
            As for `sample`.
        """
        streams = Streams.of(seed, count, start)
        return self._recipe(streams.entropy, histogram, match, bounds, path).collect(streams.indices, client)

    def _recipe(self, seed: Seed, histogram: Any, match: int, bounds: Any, path: Any = None) -> Recipe:
        targets, seed = checked_targets(self.mesh, histogram, bounds), entropy(seed)
        source = self if path is None else self._along(checked_path(path, self.mesh.n_vertices, seed))
        recipe = Recipe(source, seed, targets, checks.integer("match", match, 0))
        if match:
            warn_of_mismatch(targets, self._latent.variance, self._expected_mean())
        elif not recipe.sweeps:
            warn("the sweep does not apply to this prior, so match=0 gives Gaussian draws; use match=3", MatchWarning)
        return recipe
