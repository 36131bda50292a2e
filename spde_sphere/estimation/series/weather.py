"""The weather in space, and the scale, level and slopes of each step, from the steps one by one.

Each step has coefficients of its own, which are integrated out, and a variance of its own from a scaled inverse
chi-squared distribution. Its anomalies then follow a multivariate t distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import gammaln

from ...inference.series.chain import inverse_root
from ...models.base import Model
from ...support.types import Array
from .fields import Network

_MOST_STATIONS = 300  # in the search, which then has pairs at all distances
_MOST_AT_A_STEP = 200  # stations, which give a step's scale to 5%
_SEARCHED_VALUES = 20_000  # settle five parameters to a few percent
_MOST_SEARCHED_STEPS = 500
_FREEDOMS = (1.0, 1e4)  # of the distribution of the variances, from wild to none
_RIDGE = 1e-9  # of the information on a step's level, for covariates that its stations do not tell apart
_FIELDS = ((1.5, 1.0), (0.5, 0.3))  # the smoothness, and the first range in extents


class StepRegression(NamedTuple):
    """Generalized least squares at one step."""

    freedom: int
    quadratic: float
    log_determinant: float
    coefficients: Array
    variances: Array  # of the coefficients
    root: Array  # the inverse root of the covariance
    white: Array  # that root times the residuals
    basis: Array  # orthonormal columns that span that root times the loadings

    @classmethod
    def of(cls, covariance: Array, values: Array, loadings: Array) -> "StepRegression":
        """The first of the loadings is the level's, and the others are of about its size."""
        root = inverse_root(covariance)
        white, terms = root @ values, root @ loadings
        information = terms.T @ terms
        spread = inverse_root(information + _RIDGE * information[0, 0] * np.eye(len(information)))
        basis = terms @ spread.T
        along = basis.T @ white
        white -= basis @ along
        log_determinant = -2 * float(np.log(root.diagonal()).sum() + np.log(spread.diagonal()).sum())
        freedom, variances = max(len(values) - len(along), 0), np.sum(spread**2, axis=0)
        return cls(freedom, float(white @ white), log_determinant, spread.T @ along, variances, root, white, basis)


class StepEstimates(NamedTuple):
    """What each step says by itself. Coefficients have a column for each effect."""

    scales: Array
    coefficients: Array
    errors: Array  # the standard deviations of the coefficients


class Anomalies(NamedTuple):
    """Tables of steps by stations, with what lasts taken out."""

    values: Array
    loadings: Array  # of the level and the slopes, along a third axis
    is_seen: Array
    is_varied: Array  # for each step, whether its data differ. A day that is dry everywhere says nothing of ranges

    def at(self, step: int, stations: Array, covariance: Array) -> tuple[Array, StepRegression]:
        """The regression on the first of these stations that have data, and their indices. It is theirs alone."""
        seen = np.flatnonzero(self.is_seen[step, stations])[:_MOST_AT_A_STEP]
        values, loadings = self.values[step, stations[seen]], self.loadings[step, stations[seen]]
        return seen, StepRegression.of(covariance[seen][:, seen], values, loadings)


def fit_weather(
    network: Network, anomalies: Anomalies, scales: int, least: float, start: Model | None
) -> tuple[Model, StepEstimates]:
    """The covariance in space at a typical step, with so many Matern fields, and the estimates of all steps.

    Its variance is no less than about `least`, however exactly the anomalies vanish.
    """
    stations = network.order[:_MOST_STATIONS]
    counts = np.minimum(anomalies.is_seen[:, stations].sum(axis=1), _MOST_AT_A_STEP)
    usable = np.flatnonzero(anomalies.is_varied & (counts > anomalies.loadings.shape[2]))
    wanted = min(len(usable), _MOST_SEARCHED_STEPS, round(_SEARCHED_VALUES / counts[usable].mean()))
    steps = np.sort(np.random.default_rng(0).permutation(usable)[:wanted])
    variance = np.mean(np.var(anomalies.values[usable], axis=1, where=anomalies.is_seen[usable]))
    guess = network.first_guess(max(float(variance), least), _FIELDS[-scales:])

    def loss(covariances: list[Array]) -> tuple[float, list[Array]]:
        found = [anomalies.at(step, stations, covariances[0]) for step in steps]
        freedoms, quadratics, log_determinants = np.array([each[:3] for _, each in found]).T
        prior_freedom, value = _best_freedom(freedoms, quadratics)
        gradient = np.zeros_like(covariances[0])
        for seen, each in found:
            weight = np.sqrt((prior_freedom + each.freedom) / (prior_freedom + each.quadratic))
            taken = each.root.T @ np.column_stack([each.basis, weight * each.white])
            gradient[seen[:, None], seen] += each.root.T @ each.root - taken @ taken.T
        return value + log_determinants.sum() / 2, [gradient / 2]

    (model,) = network.best_models([guess], [start or guess], loss, stations)
    covariance = network.covariance(model, network.order)
    every = (anomalies.at(step, network.order, covariance)[1][:5] for step in range(len(counts)))
    freedoms, quadratics, _, coefficients, variances = map(np.array, zip(*every, strict=True))
    prior_freedom = _best_freedom(freedoms[usable], quadratics[usable])[0]
    squares = (prior_freedom + quadratics) / (prior_freedom + freedoms)
    squares *= max(least / float(squares.mean() * model.variance), 1.0)
    typical = float(squares.mean())
    estimates = StepEstimates(np.sqrt(squares / typical), coefficients, np.sqrt(squares[:, None] * variances))
    return scaled(model, typical), estimates


def scaled(model: Model, factor: float) -> Model:
    """With every variance multiplied."""
    return model.mapped(lambda part: part.replace(variance=factor * part.variance))


def _best_freedom(freedoms: Array, quadratics: Array) -> tuple[float, float]:
    """The degrees of freedom of the steps' variances, and minus the log likelihood there, less the determinants."""

    def loss(logarithm: float) -> float:
        half, own = np.exp(logarithm) / 2, freedoms / 2
        terms = (
            gammaln(half) - gammaln(half + own) + own * np.log(half) + (half + own) * np.log1p(quadratics / half / 2)
        )
        return float(terms.sum())

    best = optimize.minimize_scalar(loss, bounds=np.log(_FREEDOMS), method="bounded")
    return float(np.exp(best.x)), float(best.fun)
