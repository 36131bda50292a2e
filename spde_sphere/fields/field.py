"""What a prior and a posterior can both do."""

from collections.abc import Mapping
from functools import cached_property
from typing import Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..geometry.continuum import require_vertices
from ..geometry.layers import Variables
from ..geometry.lonlat_grid import Grid
from ..geometry.nodes import Nodes
from ..geometry.regions import Region
from ..geometry.sites import Located, Where
from ..inference.factored import FactoredSolver
from ..inference.problem import Problem
from ..observations.data import Data
from ..observations.points import PlacedData
from ..simulation.ensemble import Ensemble
from ..simulation.request import Bounds, HistogramLike, matched_ensemble
from ..support import checks
from ..support.errors import InputError
from ..support.seeds import Streams
from ..support.types import Array, Client, Seed, Sparse
from . import queries
from .distributions import NormalDistributions
from .predictor import Asked, Estimate, Prediction, Predictor, efforts_of, has_places, without_efforts
from .queries import Period, Query, field_shape


class Field(Predictor):
    """A Gaussian field on a mesh: the base of `Prior` and `Posterior`. Results are computed on first use.

    A new measurement, as `quantiles` and `exceedance` mean it, has the median error of the variable's data.

    Notes
    -----
    `mean` and `std` have a value for each vertex, and with several variables or `times` a row for each. `predict_cells`
    gives averages over the cells of a grid, `estimate` any matrix times the field, and `covariance_column` the
    covariance of one vertex with all. `precision` is the sparse precision of the unknowns, and `projection` maps those
    to the vertices.
    """

    problem: Problem

    @property
    def domain(self) -> Nodes:
        """The mesh, with a layer for each step or variable if there are any."""
        return self.problem.latent.mesh

    @property
    def times(self) -> Array | None:
        """The steps of a prior in space and time, as they were given."""
        return None if self.steps is None else self.steps.labels

    @cached_property
    def mean(self) -> Array:
        """The mean at each vertex, with a row for each step or variable if there are any."""
        return checks.frozen(self.problem.mean.reshape(field_shape(self.domain)))

    @cached_property
    def std(self) -> Array:
        """The standard deviation, in the shape of `mean`. It is exact unless the problem is solved iteratively."""
        return checks.frozen(np.sqrt(self.problem.vertex_variances()).reshape(field_shape(self.domain)))

    @property
    def precision(self) -> Sparse:
        """The sparse precision of the unknowns: for a single model on a closed mesh, of the vertices.

        Otherwise see `projection`.
        """
        require_vertices(self.mesh, "a precision matrix")
        latent = self.problem.latent
        solver = self.problem.solution.solver if self.problem.is_conditioned else None
        if latent.is_sparse and solver is None:
            matrix = latent.precision
        elif latent.is_sparse and isinstance(solver, FactoredSolver) and not solver.low_rank:
            matrix = solver.precision
        else:
            raise InputError("the precision is dense here, and is never formed; use covariance_column")
        return sp.csr_array((matrix + matrix.T) / 2).sorted_indices()

    @property
    def projection(self) -> Sparse:
        """The sparse map from the unknowns (each part of a sum, padding, biases) to the vertices."""
        solver = self.problem.solution.solver if self.problem.is_conditioned else None
        return solver.projection if isinstance(solver, FactoredSolver) else self.problem.latent.projection.copy()

    def covariance_column(self, vertex: int | ArrayLike) -> Array:
        """The covariance of one vertex with all others.

        Parameters
        ----------
        vertex
            An index into the flattened field, or an array of them.

        Returns
        -------
        array
            A field for each index.
        """
        size = self.domain.n_vertices
        indices = np.asarray(vertex)
        if indices.dtype.kind not in "iu":
            raise InputError(f"vertex must be an integer index, got {vertex!r}")
        checks.require("vertex", indices, (-size <= indices) & (indices < size), f"an index below {size}")
        units = np.zeros((size, indices.size))
        units[indices.ravel(), np.arange(indices.size)] = 1.0
        return self.problem.covariance_times(units).T.reshape(*indices.shape, *field_shape(self.domain))

    def predict(  # type: ignore[override]
        self,
        *,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        surface: str | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        time: ArrayLike | None = None,
        variable: str | None = None,
        depth: ArrayLike | None = None,
    ) -> Estimate:
        """The field's mean and standard deviation at any places, without observation noise.

        Parameters
        ----------
        lon, lat or x, y
            The places: degrees on a sphere, or the mesh's unit on a plane.
        surface
            Which surface of a joint prior.
        covariates
            The value at each place of every covariate that the trend names.
        time
            For a prior in space and time: one time, or one for each place.
        variable
            Which variable of co-kriging.
        depth
            For a model with depth: one depth, or one for each place.

        Returns
        -------
        Estimate
            In the shape of the coordinates, after an axis for the steps if the prior has times and the places none.
        """
        where = Where(lon=lon, lat=lat, x=x, y=y, surface=surface, covariates=covariates, time=time, variable=variable)
        return self._answer(queries.at_places(self.domain, where | Where(depth=depth), self.steps))

    def predict_cells(
        self, grid: Grid, *, keep: ArrayLike | None = None, surface: str | None = None, variable: str | None = None
    ) -> Estimate[Array]:
        """The averages over the cells of a grid, with their own uncertainty.

        Parameters
        ----------
        grid
            The cells.
        keep
            A mask in the grid's shape. Cells where it is false are NaN, and cost nothing.
        surface, variable
            As for `predict`.

        Returns
        -------
        Estimate
            In the grid's shape, after an axis for the steps if there are times.
        """
        cells = grid.cells(keep)
        query = queries.on_mesh(self.domain, lambda own: grid.operator(own, cells, average=True), surface, variable)
        result = np.full((2, *query.shape[:-1], grid.size), np.nan)
        result[..., cells] = self._answer(query)
        return Estimate(*result.reshape(2, *query.shape[:-1], *grid.shape))

    def average(  # type: ignore[override]
        self,
        region: Region | ArrayLike | None = None,
        *,
        surface: str | None = None,
        period: Period | None = None,
        **where: Unpack[Located],
    ) -> Estimate:
        """An area average, with its own uncertainty.

        Parameters
        ----------
        region
            A `Box`, a `Cap`, or a mask of the vertices; the whole mesh by default.
        surface
            As for `predict`.
        period
            For a prior with times: (first, last) averages the steps from one to the other too. A list of such pairs
            gives one result each.
        where
            Places as for `predict`, to average over in place of an area. `region` may then give each a weight.

        Returns
        -------
        Estimate
            Two numbers; with times, two arrays that have a value for each step or period.
        """
        if set(where) - {"variable"}:
            query = queries.over_places(self.domain, region, {**where, "surface": surface}, self.steps)
        else:
            query = queries.over_region(self.domain, region, surface, where.get("variable"))
        return self._answer(query if period is None else queries.over_periods(query, period, self.steps))

    def estimate(self, operator: Data | ArrayLike | Sparse) -> Estimate[Array]:
        """The mean and standard deviation of any linear readings of the field.

        Parameters
        ----------
        operator
            A dense or sparse matrix with one column a vertex, or a data set, which stands for what it would measure.
            With times, a matrix for the mesh reads each step, and one for the flattened field may read several.

        Returns
        -------
        Estimate
            One value a row, after an axis for the steps if each was read.
        """
        return self._answer(queries.of_operator(self.domain, operator))

    def prediction(self, where: Asked) -> Prediction:
        if efforts := efforts_of(where):
            raise InputError(f"{min(efforts)} is for the response of data with a likelihood")
        variable, names = where.get("variable"), self.domain.names if isinstance(self.domain, Variables) else ()
        if has_places(where):
            query = queries.at_places(self.domain, without_efforts(where), self.steps)
            gaussian = self._answer(query)
        else:
            query = queries.on_mesh(self.domain, lambda own: sp.eye_array(own.n_vertices, format="csr"), None, variable)
            layer = names.index(variable) if variable in names else slice(None)
            gaussian = Estimate(self.mean[layer], self.std[layer])
        centre, std = (np.ravel(each) for each in gaussian)
        layers = names if variable is None and names else [variable]
        noise = np.repeat([self.noise_std(name) for name in layers], len(centre) // len(layers))
        return Prediction(NormalDistributions(centre, std, noise), query, self.problem, Estimate(centre, std))

    def noise_std(self, variable: str | None) -> float:
        """That of the median measurement of a variable; zero if there is none with Gaussian errors."""
        own = [
            data.errors.variances
            for data in self.problem.data
            if isinstance(data, PlacedData) and data.sigma is not None
            if variable is None or data.sites.variable in (None, variable)
        ]
        return float(np.sqrt(np.median(np.concatenate(own)))) if own else 0.0

    def _answer(self, query: Query) -> Estimate:
        means, variances = self.problem.solution.estimate(query.rows)
        return Estimate(means.reshape(query.shape)[()], np.sqrt(variances).reshape(query.shape)[()])

    def sample(
        self,
        count: int = 1,
        *,
        seed: Seed = None,
        start: int = 0,
        noise: bool = False,
        client: Client | None = None,
        **where: Unpack[Asked],
    ) -> Array:
        """Gaussian realizations, at the vertices or at any places.

        Parameters
        ----------
        count
            How many.
        seed
            An int or a Generator. Realization k depends on the seed and on k alone.
        start
            The number of the first realization, to continue an ensemble.
        noise
            True gives new measurements in place of the field.
        client
            A ``distributed.Client`` to spread the work over.
        where
            Places, with their covariates and times, as for `predict`.

        Returns
        -------
        array
            `count` and then the shape of `mean`, or that of `predict`.
        """
        if noise:
            return super().sample(count, seed=seed, start=start, noise=True, **where)
        streams = Streams.of(seed, count, start)
        rows, shape = queries.at_places(self.domain, where, self.steps) if where else (None, field_shape(self.domain))
        ensemble = Ensemble(self.problem, streams.entropy, rows=rows)
        return ensemble.collect(streams.indices, client).reshape(count, *shape)

    def simulate(
        self,
        count: int = 1,
        *,
        histogram: HistogramLike | Mapping[str, HistogramLike],
        seed: Seed = None,
        match: int = 3,
        bounds: Bounds = None,
        path: str | ArrayLike | None = None,
        start: int = 0,
        client: Client | None = None,
    ) -> Array:
        """Draw realizations that follow a histogram, by direct sequential simulation.

        Parameters
        ----------
        count
            How many.
        histogram
            Training values in the unit of the field, a frozen ``scipy.stats`` distribution or a `Histogram`; for a
            joint prior, a dict of those. A `Histogram` with a `spectrum`, as `geomag.training_prior` makes, is
            matched in both.
        match
            Rounds of histogram matching. With 0 the ensemble has exactly the mean and covariance of the
            field, but on a fine mesh a nearly Gaussian histogram. Each round trades a little spread for a
            closer histogram.
        bounds
            (low, high) in the unit of the field, or True for the histogram's own: no value lies outside them.
        path
            For a dense prior, "random" or the order in which to visit the nodes.
        seed, start, client
            As for `sample`.

        Returns
        -------
        array
            `count` and then the shape of `mean`.

        See Also
        --------
        sample : Exact Gaussian realizations.
        Histogram : A target with weights or a spectrum.

        Notes
        -----
        A sparse prior is swept in its order of elimination, and all realizations of a call share the path. Sparse sums,
        most fractional nu, a `PowerSpectrum` on over 20,000 nodes, an unconditioned prior on over three million
        vertices, and iterative solvers have no sweep. Their Gaussian draws are matched instead.

        Matching loses spread fast if the prior's variance disagrees with the histogram's, which gives a `MatchWarning`.
        With point or cell data alone, the vertices that the data read are then nudged until a field with exactly the
        target's histogram fits the data. That keeps values that many vertices share, such as zero rain. If the two
        cannot be reconciled the data win, but `bounds` win over the data, with a warning. In time, the histogram is
        that of the whole record, and single steps may differ from it.

        References
        ----------
        Otzen, Finlay and Hansen (2022), Direct sequential simulation for spherical linear inverse problems, Computers
        and Geosciences 160.

        Oz, Deutsch, Tran and Xie (2003), DSSIM-HR: a FORTRAN 90 program for direct sequential simulation with histogram
        reproduction, Computers and Geosciences 29.
        """
        streams = Streams.of(seed, count, start)
        ensemble = matched_ensemble(self.problem, streams.entropy, histogram, match, bounds, path)
        return ensemble.collect(streams.indices, client).reshape(count, *field_shape(self.domain))
