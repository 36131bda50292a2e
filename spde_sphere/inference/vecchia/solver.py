"""The solver that conditions every place on its neighbours alone."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...geometry.continuum import require_vertices
from ...geometry.sites import Sites
from ...latent.meshless import MeshlessBlock
from ...models.base import Model
from ...observations.data import Data
from ...observations.points import PointData
from ...observations.rows import Rows
from ...support.errors import InputError
from ...support.memory import batches
from ...support.progress import progress
from ...support.seeds import Streams
from ...support.types import Array
from ..solver import Solver, System
from .covariance import Neighbours, Regression, TabulatedCovariance
from .neighbourhoods import Metric, Neighbourhoods, distinct_in_random_order, earlier_neighbours

NEIGHBOURS = 24  # by default: twice as many cost four times as much, and lower real errors by under a percent
_EXACT = 1e-12  # of the field's variance: the noise that stands for none
_BYTES_A_TARGET = 5000  # of its neighbours, their distances and their weights


class Ordering(NamedTuple):
    """The distinct sites in random order: a row of each, each row's site, and each site's earlier neighbours."""

    first: Array
    site: Array
    earlier: Neighbours

    @classmethod
    def of(cls, sets: Sequence[Sites], model: Model, radius: float | None, count: int) -> "Ordering":
        """For sites that are neighbours by the metric of a model."""
        metric = Metric(model, radius)
        points = metric.points(sets)
        first, site = distinct_in_random_order(points)
        return cls(first, site, earlier_neighbours(metric.views(points[first]), count))


def takes_neighbours(datasets: Sequence[Data]) -> bool:
    """Whether there are data, and all are of the kind that `NeighbourSolver` takes."""
    return bool(datasets) and all(isinstance(data, PointData) and data.errors.is_independent for data in datasets)


class NeighbourSolver(Solver):
    """Vecchia's (1988) approximation, which is exact if every datum is a neighbour.

    The likelihood is the product, over the sites in random order, of each one's density given its nearest earlier ones.
    With W their kriging weights and D their variances, V^-1 = (I - W)' D^-1 (I - W). A target is kriged from its own
    neighbours. Data at one site enter through their weighted mean, and through their differences, which are pure noise.

    Attributes
    ----------
    noise : array
        The variance of the error of each site's mean.
    at_sites : array
        Each site's mean of each column of the system.
    """

    latent: MeshlessBlock

    def __init__(self, latent: MeshlessBlock, system: System) -> None:
        if not takes_neighbours(system.datasets):
            raise InputError("neighbours take PointData with independent errors; leave neighbours out, or use a mesh")
        self.latent = latent
        self._sets = [data.sites for data in system.datasets if isinstance(data, PointData)]
        self._count = latent.options.neighbours or NEIGHBOURS
        self._ordering = first, site, earlier = self._ordered()
        self._covariance = TabulatedCovariance(latent.model, latent.mesh.radius)
        self._features = self.features_under(self._covariance)

        least = _EXACT * np.concatenate([latent.variance_at(sites) for sites in self._sets])
        self._errors = np.maximum(np.concatenate([data.errors.variances for data in system.datasets]), least)
        precisions = np.bincount(site, 1 / self._errors)
        self._shares = 1 / self._errors / precisions[site]
        self._sums = sp.csr_array((np.ones(len(site)), (site, np.arange(len(site)))))
        self.noise = 1 / precisions
        columns = np.vstack(system.columns)
        self.at_sites = self._sums @ (self._shares[:, None] * columns)
        self._differences = columns - self.at_sites[site]

        self._factor = self._covariance.regress(self._features, self.noise, self._features, earlier)
        self._variances = self._factor.variances + self.noise
        if latent.options.roughness is not None:  # which says less of a term the farther its neighbours are
            fineness = np.log1p(np.arange(len(first))) / np.log1p(len(first))
            self._variances *= latent.options.roughness[first] ** fineness**2
            self._errors = self._errors * latent.options.roughness[first][site]  # of the differences at one site
        self._innovations = self.at_sites - self._factor.matrix(len(first)) @ self.at_sites
        self.gram = self._innovations.T @ (self._innovations / self._variances[:, None])
        self.gram += self._differences.T @ (self._differences / self._errors[:, None])
        self._last_errors: tuple[Sites, Ordering, Regression] | None = None

    def _ordered(self) -> Ordering:
        """A fit asks for the same ordering under every model that it tries, so the sites keep the last one."""
        guide = self.latent.options.guide or self.latent.model
        key = (guide, *self._sets[1:])
        known, count, ordering = self._sets[0].workspace.get(Ordering, ((), 0, None))
        if count != self._count or list(map(id, known)) != list(map(id, key)):
            for sites in self._sets if self.latent.is_timed else ():
                self._require_calendar(sites)
            ordering = Ordering.of(self._sets, guide, self.latent.mesh.radius, self._count)
            self._sets[0].workspace[Ordering] = key, self._count, ordering
        return ordering

    def _require_calendar(self, sites: Sites) -> None:
        if sites.times is not None and self._sets[0].times is not None:
            sites.times.require_calendar_of(self._sets[0].times)

    def features_under(self, covariance: TabulatedCovariance) -> Array:
        """The features of the distinct sites."""
        return covariance.features(self._sets)[self._ordering.first]

    @property
    def log_determinant(self) -> float:
        return float(np.log(self._variances / self.noise).sum() + np.log(self._errors).sum())

    @cached_property
    def weights(self) -> Array:
        scaled = self._innovations / self._variances[:, None]
        by_site = scaled - self._factor.matrix(len(scaled)).T @ scaled
        return self._shares[:, None] * by_site[self._ordering.site] + self._differences / self._errors[:, None]

    def inverse_diagonal(self) -> Array:
        squares = self._factor._replace(weights=self._factor.weights**2).matrix(len(self.noise))
        by_site = 1 / self._variances + squares.T @ (1 / self._variances)
        return self._shares**2 * by_site[self._ordering.site] + (1 - self._shares) / self._errors

    def data_products(self) -> Callable[[Array], Array]:
        factor, variances, errors, shares = self._factor, self._variances, self._errors, self._shares
        sums, site = self._sums, self._ordering.site

        def products(vectors: Array) -> Array:
            totals = sums @ vectors
            white = factor.substituted(totals, transposed=True)
            differences = vectors - shares[:, None] * totals[site]
            return white.T @ (variances[:, None] * white) + differences.T @ (errors[:, None] * differences)

        return products

    @cached_property
    def metric(self) -> Metric:
        """In which neighbours are the nearest."""
        return Metric(self.latent.model, self.latent.mesh.radius)

    @cached_property
    def points(self) -> Array:
        """The distinct sites, in that metric."""
        return self.metric.points(self._sets)[self._ordering.first]

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self.metric, self.points, self._count)

    def _sites_of(self, rows: Rows) -> Sites:
        if rows.sites is None or not rows.are_points:
            require_vertices(self.latent.mesh, "this")
        assert rows.sites is not None
        if self.latent.is_timed:
            self._require_calendar(rows.sites)
        return rows.sites

    def _in_batches(self, sites: Sites, description: str) -> Iterator[tuple[slice, Array, Neighbours]]:
        """Some of the sites at a time, with their features and their neighbours among the data."""
        for part in progress(batches(len(sites), _BYTES_A_TARGET), description):
            neighbours = self._neighbourhoods.around(self.metric.points([sites[part]]))
            yield part, self._covariance.features([sites[part]]), neighbours

    def _kriged(self, sites: Sites, mix: Array) -> tuple[Array, Array]:
        columns = self.at_sites @ mix
        means, variances = np.empty((len(sites), mix.shape[1])), np.empty(len(sites))
        for part, features, neighbours in self._in_batches(sites, "kriging"):
            found = self._covariance.regress(self._features, self.noise, features, neighbours)
            means[part], variances[part] = found.matrix(len(columns)) @ columns, found.variances
        return means, variances

    def means(self, rows: Rows, mix: Array) -> Array:
        return rows.gather(self._kriged(self._sites_of(rows), mix)[0])

    def variances(self, rows: Rows) -> Array:
        return self.estimate(rows, np.empty((len(self.gram), 0)))[1]

    def estimate(self, rows: Rows, mix: Array) -> tuple[Array, Array]:
        sites = self._sites_of(rows)
        means, variances = self._kriged(sites, mix)
        if rows.weights is None:
            return means, variances
        ordering, factor = self._errors_at(sites)
        to_distinct = sp.csr_array((np.ones(len(sites)), (np.arange(len(sites)), ordering.site)))
        weights = sp.csr_array(rows.weights @ to_distinct)
        variances = np.empty(len(rows))
        for part in batches(len(rows), 16 * len(ordering.first)):
            variances[part] = factor.variances @ factor.substituted(weights[part].toarray().T, transposed=True) ** 2
        return rows.gather(means), variances

    def draw_at(self, rows: Rows, streams: Streams) -> Array:
        """Sequential simulation of the error of kriging."""
        ordering, factor = self._errors_at(self._sites_of(rows))
        innovations = np.sqrt(factor.variances)[:, None] * streams.normal(len(ordering.first)).T
        return rows.gather(factor.substituted(innovations)[ordering.site])

    def _errors_at(self, sites: Sites) -> tuple[Ordering, Regression]:
        """How the error at each distinct site follows from those at its earlier neighbours, given the data.

        The first site has the data alone as neighbours, and so has the variance that `estimate` gives it.
        """
        if self._last_errors is None or self._last_errors[0] is not sites:
            ordering = Ordering.of([sites], self.latent.model, self.latent.mesh.radius, self._count)
            distinct, earlier = sites[ordering.first], ordering.earlier
            known = np.vstack([self._features, self._covariance.features([distinct])])
            noise = np.append(self.noise, np.zeros(len(distinct)))
            weights, variances = np.empty(earlier.rows.shape), np.empty(len(distinct))
            for part, features, data in self._in_batches(distinct, "simulation"):
                own = np.where(earlier.rows[part] < 0, -1, earlier.rows[part] + len(self.noise))
                both = Neighbours(np.hstack([data.rows, own]), np.hstack([data.taper, earlier.taper[part]]))
                found = self._covariance.regress(known, noise, features, both)
                weights[part], variances[part] = found.weights[:, data.rows.shape[1] :], found.variances
            self._last_errors = sites, ordering, Regression(earlier.rows, weights, variances)
        return self._last_errors[1:]
