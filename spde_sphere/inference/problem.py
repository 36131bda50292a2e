"""A prior's unknowns with any data: light enough to send to another process, and solved on first use."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby, islice

import numpy as np

from ..geometry.continuum import has_vertices, require_vertices
from ..latent.block import Block
from ..latent.trend import Trend
from ..observations.data import Data
from ..observations.points import refuse_contradictions
from ..observations.rows import Rows
from ..support.caching import Lazy
from ..support.errors import InputError
from ..support.seeds import Streams
from ..support.types import Array
from .laplace import Start, approximate, has_likelihood
from .series.solver import is_station_series
from .solution import Evidence, Solution, solve

# Replicates that are solved together: as many as keep their means within this many values.
_MOST_VALUES = 30_000_000
_MOST_REPLICATES = 1000


class Problem(Lazy):
    """field = known_mean + trend @ coefficients + the latent field, given the constraints and the data.

    Without data the coefficients count as zero.
    """

    def __init__(self, latent: Block, known_mean: Array, trend: Trend, constraints: Sequence[Data] = ()) -> None:
        self.latent = latent
        self.known_mean = known_mean
        self.trend = trend
        self.constraints = tuple(constraints)
        self.data: tuple[Data, ...] = ()
        self._before: Problem | None = None

    @property
    def before(self) -> "Problem":
        """The same without its data."""
        return self._before or self

    @property
    def is_conditioned(self) -> bool:
        """Whether there are data or constraints. If not, the latent block answers most questions by itself."""
        return bool(self.constraints or self.data)

    def given(self, data: Sequence[Data]) -> "Problem":
        """The problem with these data in place of its own."""
        if not data:
            return self.before
        problem = Problem(self.latent, self.known_mean, self.trend, self.constraints)
        problem.data = tuple(data)
        problem._before = self.before
        return problem

    def given_each(self, replicates: Iterable[Sequence[Data]], wanted: Rows | None = None) -> Iterator["Problem"]:
        """`given` for each replicate, solved. Neighbours that differ in their values alone share a solver."""
        most = int(np.clip(_MOST_VALUES // max(self.latent.mesh.n_vertices, 1), 1, _MOST_REPLICATES))
        for _, run in groupby(
            replicates, key=lambda datasets: [data.design(timed=self.latent.is_timed) for data in datasets]
        ):
            while alike := list(islice(run, most)):
                for data, solution in zip(alike, self._solve(alike, wanted), strict=True):
                    problem = self.given(data)
                    problem.solution = solution
                    yield problem

    def given_near(self, data: Sequence[Data], start: Start | None, wanted: Rows | None = None) -> "Problem":
        """`given` for a fit's trial with likelihoods, solved from the `start` of the last trial's solution."""
        problem = self.given(data)
        complete = (*self.constraints, *data)
        problem.solution = approximate(self.latent, self.known_mean, self.trend, complete, wanted, start)
        return problem

    def along(self, path: Array) -> "Problem":
        """The same, factored so that a sweep follows `path`."""
        return Problem(self.latent.along(path), self.known_mean, self.trend, self.constraints).given(self.data)

    @cached_property
    def solution(self) -> Solution:
        """The solver's answer."""
        if not self.data and self.latent.is_intrinsic:
            raise InputError("the model has no sill, so only a posterior has a variance; condition on data first")
        return self._solve([self.data])[0]

    def _solve(self, replicates: Sequence[Sequence[Data]], wanted: Rows | None = None) -> list[Solution]:
        for datasets in replicates:
            if not is_station_series(self.latent, datasets):  # which takes the mean of a station's values at one step
                refuse_contradictions(datasets)
        trend = self.trend if replicates[0] else Trend(self.latent.mesh)
        complete = [(*self.constraints, *datasets) for datasets in replicates]
        if not complete[0]:
            return solve(self.latent, self.known_mean, trend, [()], wanted) * len(replicates)
        if any(map(has_likelihood, complete)):
            return [approximate(self.latent, self.known_mean, trend, datasets, wanted) for datasets in complete]
        return solve(self.latent, self.known_mean, trend, complete, wanted)

    @property
    def mean(self) -> Array:
        """At the vertices."""
        require_vertices(self.latent.mesh, "the mean at the vertices")
        return self.solution.mean if self.is_conditioned else self.known_mean

    @property
    def expected_mean(self) -> Array:
        """The prior's mean at the vertices, with any fitted trend."""
        if not self.data:
            return self.known_mean
        return self.known_mean + self.solution.kriged_trend.trend.at_vertices @ self.solution.coefficients

    def vertex_variances(self) -> Array:
        """The exact variance at each vertex."""
        variances = None if self.is_conditioned else self.latent.field_variance()
        return self.solution.vertex_variances() if variances is None else variances

    def covariance_times(self, vectors: Array) -> Array:
        """The field's covariance times columns."""
        require_vertices(self.latent.mesh, "a covariance column")
        return (self.solution if self.is_conditioned else self.latent).covariance_times(vectors)

    def draw(self, streams: Streams) -> Array:
        """Gaussian fields less the mean, one column each."""
        if not self.is_conditioned:
            return self.latent.draw(streams)
        return self.solution.add_trend_noise(self.solution.mesh_solver.draw(streams), streams)

    def draw_at(self, rows: Rows, streams: Streams) -> Array:
        """What the rows read of Gaussian fields, mean included, one column each."""
        if self.is_conditioned or not has_vertices(self.latent.mesh) or self.latent.unresolved_variance(rows).any():
            return self.solution.draw_at(rows, streams)
        return rows.operator @ (self.known_mean[:, None] + self.latent.draw(streams))

    def evidence(self, *, restricted: bool = False) -> Evidence:
        """Of the data given the constraints: p(data, constraints) / p(constraints)."""
        joint = self.solution.evidence(restricted=restricted)
        if not self.constraints:
            return joint
        alone = self.before.solution.evidence()
        return Evidence(
            joint.freedom - alone.freedom,
            joint.log_determinant - alone.log_determinant,
            joint.quadratic - alone.quadratic,
        )
