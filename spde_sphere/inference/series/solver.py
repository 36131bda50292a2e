"""The `Solver` for a `StationSeries`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...geometry.continuum import require_vertices
from ...geometry.sites import Sites
from ...latent.block import Block
from ...latent.meshless import MeshlessBlock
from ...models.series import StationSeries
from ...observations.data import Data
from ...observations.points import PointData
from ...observations.rows import Rows
from ...support.memory import batches
from ...support.seeds import Purpose, Streams
from ...support.types import Array
from ..solver import Solver, System
from .averages import covariances_of_sums
from .changes import Changes
from .draws import PriorDraws
from .posterior import SeriesPosterior
from .table import StationTable

_BATCH_BYTES = 1e8  # of a stack of tables of steps by stations; a solve holds about six at once


def is_station_series(latent: Block, datasets: Sequence[Data]) -> bool:
    """Whether `SeriesSolver` takes these data: points with independent errors, under a `StationSeries`."""
    are_plain = all(isinstance(data, PointData) and data.errors.is_independent for data in datasets)
    is_series = isinstance(latent, MeshlessBlock) and isinstance(latent.model, StationSeries)
    return is_series and bool(datasets) and are_plain


class SeriesSolver(Solver):
    """Exact kriging of records from stations, in a time that is linear in the steps."""

    latent: MeshlessBlock

    def __init__(self, latent: MeshlessBlock, system: System) -> None:
        assert isinstance(latent.model, StationSeries)
        self.latent = latent
        self._sites = [data.sites for data in system.datasets if isinstance(data, PointData)]
        for sites in self._sites[1:]:
            self._check(sites)
        self._sigma = np.concatenate([data.errors.known_sigma for data in system.datasets])
        self._changes = Changes(latent.model, StationTable(self._sites), self._sigma**2, latent.mesh.radius)
        self._posterior = SeriesPosterior(self._changes)
        columns = np.vstack(system.columns)
        self._fitted, self._weights = self._posterior.fit(columns)
        gram = columns.T @ self._weights
        self.gram = (gram + gram.T) / 2

    def _check(self, sites: Sites) -> None:
        """Refuse places or times of another kind than those of the data, as the model does."""
        self.latent.between(sites[:1], self._sites[0][:1])

    def _sites_of(self, rows: Rows) -> Sites:
        if rows.sites is None or not rows.are_points:
            require_vertices(self.latent.mesh, "this")
        assert rows.sites is not None
        self._check(rows.sites)
        return rows.sites

    def _batches(self, count: int) -> list[slice]:
        return batches(count, 8 * self._changes.table.counts.size, budget=_BATCH_BYTES)

    @property
    def log_determinant(self) -> float:
        return self._posterior.log_determinant

    @cached_property
    def weights(self) -> Array:
        return self._weights

    @property
    def table(self) -> StationTable:
        """Of the data."""
        return self._changes.table

    def roughly_left_out(self, mix: Array) -> tuple[Array, Array]:
        """The error of each datum's prediction from all others, for the values ``Y @ mix``, and its variance.

        The variances are those of a full and exact table with known effects and patterns, so they are a little small.
        """
        variances = self._changes.left_out_variances()
        return self.weights @ mix * variances, variances

    def means(self, rows: Rows, mix: Array) -> Array:
        return rows.gather(self._posterior.means(self._sites_of(rows), self._fitted) @ mix)

    def variances(self, rows: Rows) -> Array:
        sites = self._sites_of(rows)
        if rows.weights is None:
            return self._posterior.variances(sites)
        variances = np.empty(len(rows))
        for part in self._batches(len(rows)):
            prior, with_data = covariances_of_sums(self._changes, sites, rows.weights[part])
            variances[part] = prior - np.sum(with_data * self._posterior.fit(with_data)[1], axis=0)
        return np.maximum(variances, 0.0)

    def draw_at(self, rows: Rows, streams: Streams) -> Array:
        """Draws from the prior, less the kriged version of the data that they would give."""
        sites = self._sites_of(rows)
        prior = PriorDraws(self.latent, self._sites, sites, self._changes.in_time.breaks)
        draws = np.empty((len(rows), len(streams)))
        for part in self._batches(len(streams)):
            seen, fields = prior.draw(streams[part].branch(Purpose.PRIOR_DRAW))
            seen += self._sigma[:, None] * streams[part].normal(len(seen), Purpose.DATA_ERRORS).T
            draws[:, part] = rows.gather(fields - self._posterior.means(sites, self._posterior.fit(seen)[0]))
        return draws
