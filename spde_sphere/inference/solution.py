"""From a solver's zero-mean answer to the posterior with its known mean and its unknown trend.

A trend F has a flat prior. Its columns are kriged like data, which gives the generalized least-squares coefficients,
and adds to the covariance the term ``drift @ drift.T``, with one column a term. Terms that are shrunk go the same way,
with the precision of their Gaussian prior added to the normal equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..geometry.continuum import require_vertices
from ..latent.block import Block
from ..latent.trend import Trend
from ..latent.variables import unresolved_scores, with_shared_nuggets
from ..observations.data import Data
from ..observations.rows import Rows
from ..support.errors import UndeterminedTrendError
from ..support.seeds import Purpose, Streams
from ..support.types import Array
from .choice import solver_for
from .shrinkage import NormalEquations, prior_variances, spreads_of
from .solver import MeshSolver, Solver, System, mixed
from .unresolved import Unresolved, with_unresolved_errors

_ROUNDING = 1e-12  # the share of a datum's precision that is left where the trend hangs on it alone


class Evidence(NamedTuple):
    """The three terms of minus twice a Gaussian log likelihood."""

    freedom: int
    log_determinant: float
    quadratic: float

    @property
    def log_likelihood(self) -> float:
        """Their sum, with its constants."""
        return -0.5 * (self.freedom * float(np.log(2 * np.pi)) + self.log_determinant + self.quadratic)

    @property
    def profiled(self) -> float:
        """The log likelihood once all covariances are scaled by their best common factor."""
        scale = float(np.log(self.quadratic / self.freedom))
        return Evidence(self.freedom, self.log_determinant + self.freedom * scale, self.freedom).log_likelihood


@dataclass(frozen=True, eq=False)
class KrigedTrend:
    """What is uncertain about a trend, which all replicates share."""

    trend: Trend
    solver: Solver
    root: Array  # times its transpose, the covariance of the coefficients
    mix: Array  # (k, terms): the solver's columns that hold the terms times `root`
    log_determinant: float  # of the information F' V^-1 F of the flat terms
    prior_variances: Array  # of each coefficient; infinite where the prior is flat
    shrunk_log_determinant: float  # what the shrunk terms add to log det V

    @property
    def shrunk_count(self) -> int:
        """How many coefficients are shrunk. So many first columns of `root` leave the flat ones as they are."""
        return int(np.isfinite(self.prior_variances).sum())

    @cached_property
    def drift(self) -> Array:
        """At the vertices: what kriging leaves of each independent direction of the trend."""
        return self.trend.at_vertices @ self.root - mixed(on_mesh(self.solver).fields, self.mix)

    @cached_property
    def left_out_precisions(self) -> Array | None:
        """The diagonal of V^-1, less the part that the trend takes."""
        diagonal = self.solver.inverse_diagonal()
        if diagonal is None or self.solver.weights is None:
            return None
        return np.maximum(diagonal - np.sum((self.solver.weights @ self.mix) ** 2, axis=1), _ROUNDING * diagonal)

    def noise(self, streams: Streams) -> Array:
        """How far each realization lies along each column of `drift`, shape (terms, realizations)."""
        return np.ascontiguousarray(streams.normal(len(self.root), Purpose.TREND).T)


@dataclass(frozen=True, eq=False)
class Solution:
    """The posterior for one set of values."""

    solver: Solver
    kriged_trend: KrigedTrend
    known_mean: Array
    datasets: Sequence[Data]
    coefficients: Array  # of the trend
    mix: Array  # (k,): the combination of the solver's columns that is these values less their trend
    quadratic: float

    @property
    def count(self) -> int:
        """Of the data."""
        return sum(map(len, self.datasets))

    @property
    def mesh_solver(self) -> MeshSolver:
        """The solver, or an error if its field has no vertices."""
        return on_mesh(self.solver)

    @cached_property
    def mean(self) -> Array:
        """At the vertices."""
        kriged = mixed(self.mesh_solver.fields, self.mix)
        return self.known_mean + self.kriged_trend.trend.at_vertices @ self.coefficients + kriged

    def vertex_variances(self) -> Array:
        """At the vertices."""
        return self.mesh_solver.vertex_variances + np.sum(self.kriged_trend.drift**2, axis=1)

    def covariance_times(self, vectors: Array) -> Array:
        """The field's covariance times columns."""
        own = self.mesh_solver.covariance_times(vectors)
        return own + self.kriged_trend.drift @ (self.kriged_trend.drift.T @ vectors)

    def weights(self) -> Array | None:
        """V^-1 times the values less their mean and trend, if the solver has that."""
        return None if self.solver.weights is None else mixed(self.solver.weights, self.mix)

    def left_out(self) -> tuple[Array, Array] | None:
        """The error of each datum's prediction from all the others, and its variance, if that is cheap to have."""
        precisions, weights = self.kriged_trend.left_out_precisions, self.weights()
        return None if precisions is None or weights is None else (weights / precisions, 1 / precisions)

    def means(self, rows: Rows) -> Array:
        """The mean of each row, without the cost of its variance."""
        return self._complete(rows, self.solver.means(rows, self._mixes))[0]

    def estimate(self, rows: Rows) -> tuple[Array, Array]:
        """The mean and the variance of each row."""
        kriged, variances = self.solver.estimate(rows, self._mixes)
        means, drift, unresolved = self._complete(rows, kriged)
        variances = np.maximum(variances + self.solver.latent.variance_shortfall(rows, variances), 0.0)
        return means, (1 - unresolved.share) ** 2 * (variances + np.sum(drift**2, axis=1)) + unresolved.variance

    def draw_at(self, rows: Rows, streams: Streams) -> Array:
        """What the rows read of realizations, mean included, one column each."""
        means, drift, unresolved = self._complete(rows, self.solver.means(rows, self._mixes))
        resolved = self.solver.draw_at(rows, streams) + drift @ self.kriged_trend.noise(streams)
        draws = means[:, None] + (1 - unresolved.share)[:, None] * resolved
        if rows.points is not None and unresolved.variance.any():
            shortfall = np.zeros(len(rows))
            if self.solver.latent.has_shortfall:
                shortfall = self.solver.latent.variance_shortfall(rows, self.solver.variances(rows))
            variance = np.maximum(unresolved.variance + (1 - unresolved.share) ** 2 * shortfall, 0.0)
            scores = unresolved_scores(self.solver.latent, rows, streams.branch(Purpose.SUBGRID))
            draws += np.sqrt(variance)[:, None] * scores
        return draws

    @property
    def _mixes(self) -> Array:
        return np.column_stack([self.mix, self.kriged_trend.mix])

    def _complete(self, rows: Rows, kriged: Array) -> tuple[Array, Array, Unresolved]:
        """From the solver's means for `_mixes` to each row's mean, its drift, and its unresolved part."""
        terms = self.kriged_trend.trend.of(rows)
        resolved = rows.operator @ self.known_mean + terms @ self.coefficients + kriged[:, 0]
        unresolved = Unresolved.of(self.solver.latent, self.datasets, rows)
        means = resolved + unresolved.share * (unresolved.measured - resolved)
        return means, terms @ self.kriged_trend.root - kriged[:, 1:], unresolved

    def add_trend_noise(self, deviations: Array, streams: Streams) -> Array:
        """Give columns on the vertices the uncertainty of the trend, in place."""
        if len(self.coefficients):
            deviations += self.kriged_trend.drift @ self.kriged_trend.noise(streams)
        return deviations

    def evidence(self, *, restricted: bool = False) -> Evidence:
        """With the flat coefficients at their best, or integrated out like the shrunk ones if `restricted`."""
        trend = self.kriged_trend
        log_determinant = (
            self.solver.log_determinant + trend.shrunk_log_determinant + restricted * trend.log_determinant
        )
        flat_count = len(self.coefficients) - trend.shrunk_count
        return Evidence(self.count - restricted * flat_count, log_determinant, self.quadratic)

    def profiled(self) -> float:
        """The restricted log likelihood, once all covariances are scaled by their best common factor."""
        return self.evidence(restricted=True).profiled


def solve(
    latent: Block,
    mean: Array,
    trend: Trend,
    replicates: Sequence[Sequence[Data]],
    wanted: Rows | None = None,
    variances: Array | None = None,
    spreads: Array | None = None,
) -> list[Solution]:
    """Condition on each replicate. They differ in their values alone, so they share one solver.

    `variances` are those of the prior of the trend's shrunk coefficients. By default each replicate estimates its own.
    Stand-ins for other data give those data's `spreads_of` for that, and their errors then count as known in scale.
    """
    latent = with_shared_nuggets(latent, replicates[0])
    trend = trend.for_data(replicates[0])
    count, terms, shrunk = len(replicates), len(trend), int(trend.is_shrunk.sum())
    columns = []
    for same in zip(*replicates, strict=True):
        values = np.column_stack([data.values for data in same])
        columns.append(np.hstack([values - same[0].forward(latent.mesh, mean)[:, None], trend.seen_by(same[0])]))

    # Take out the ordinary least-squares trend first, so that a large mean costs no digits.
    # The solver gets the values, then the shrunk columns, and then the flat ones made orthonormal.
    basis, first_guess, log_volume = np.eye(terms), np.zeros((terms, count)), 0.0
    if terms:
        stacked, is_flat = np.vstack(columns), ~trend.is_shrunk
        orthonormal = trend.flat.orthonormal_basis(stacked[:, count:][:, is_flat])
        log_volume = np.linalg.slogdet(orthonormal)[1]
        flat = basis[:, is_flat] @ orthonormal
        first_guess = flat @ ((stacked[:, count:] @ flat).T @ stacked[:, :count])
        basis = np.hstack([basis[:, ~is_flat], flat])
        change = np.block([[np.eye(count), np.zeros((count, terms))], [-first_guess, basis]])
        columns = [block @ change for block in columns]

    datasets = [with_unresolved_errors(latent, data) for data in replicates[0]]
    solver = solver_for(System(latent, datasets, columns, np.sqrt(latent.variance + mean**2), wanted))
    size = sum(map(len, datasets))

    def solutions(indices: Array, variances: Array) -> list[Solution]:
        spread, logarithms = _inverse_root(solver.gram[count:, count:], variances)
        update = spread @ (spread.T @ solver.gram[count:, indices])
        coefficients = first_guess[:, indices] + basis @ update
        mixes = np.vstack([np.eye(count)[:, indices], -update])
        quadratics = solver.gram.diagonal()[indices] - np.sum(solver.gram[count:, indices] * update, axis=0)
        root, priors = basis @ spread, np.full(terms, np.inf)
        priors[trend.is_shrunk] = variances
        kriged = KrigedTrend(
            trend.given(coefficients[:, 0], root @ root.T, priors, size) if shrunk else trend,
            solver,
            root,
            np.vstack([np.zeros((count, terms)), spread]),
            float(logarithms[shrunk:].sum() - 2 * log_volume),
            priors,
            float(logarithms[:shrunk].sum()),
        )
        return [
            Solution(solver, kriged, mean, replicates[index], coefficients[:, k], mixes[:, k], float(quadratics[k]))
            for k, index in enumerate(indices)
        ]

    if not shrunk:
        return solutions(np.arange(count), np.empty(0))

    def estimated(index: int) -> Array:
        own = np.r_[index, count : count + terms]
        equations = NormalEquations.of(solver.gram[np.ix_(own, own)], shrunk, size)
        sizes = spreads_of(trend, replicates[index]) if spreads is None else spreads
        return prior_variances(equations, trend.groups, sizes, is_scale_known=spreads is not None)

    return [solutions(np.array([k]), estimated(k) if variances is None else variances)[0] for k in range(count)]


def _inverse_root(information: Array, variances: Array) -> tuple[Array, Array]:
    """An upper triangular root of the coefficients' covariance, and each one's term of the log determinant.

    The first coefficients have a prior with these `variances`, and their terms are relative to that prior's.
    """
    scales = np.concatenate([np.sqrt(variances), np.ones(len(information) - len(variances))])
    prior = np.diag(np.arange(len(information)) < len(variances))
    try:
        root = linalg.cholesky(information * np.outer(scales, scales) + prior)
    except linalg.LinAlgError:
        raise UndeterminedTrendError("the data cannot determine the trend; use fewer terms") from None
    return scales[:, None] * np.linalg.inv(root), 2 * np.log(root.diagonal())


def on_mesh(solver: Solver) -> MeshSolver:
    """The solver, or an error if its field has no vertices."""
    require_vertices(solver.latent.mesh, "a result at the vertices")
    assert isinstance(solver, MeshSolver)
    return solver
