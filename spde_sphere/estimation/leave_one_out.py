"""Leave-one-out validation of Gaussian data, in closed form."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..fields.prior import Prior
from ..geometry.continuum import has_vertices
from ..inference.laplace import has_likelihood
from ..inference.problem import Problem
from ..inference.solution import KrigedTrend
from ..inference.unresolved import with_unresolved_errors
from ..latent.block import Block
from ..latent.kronecker import KroneckerBlock
from ..latent.sums import SumBlock
from ..observations.data import Data, checked_data
from ..observations.points import LocalData
from ..support.errors import InputError, UndeterminedTrendError
from ..support.memory import batches, require_memory
from ..support.progress import progress
from ..support.types import Array
from .validation_results import Validation

# The share of a datum's precision that the trend may leave, below which ...
_FEW_DIGITS = 1e-5  # ... a solver's own diagonal has too few digits
_NOTHING = 1e-10  # ... the trend hangs on that datum alone
_BYTES_A_PAIR = 32  # the covariance, its factor, its inverse and one temporary


def leave_one_out(prior: Prior, data: Data) -> Validation:
    """Predict each observation from all the others, in closed form, for the price of one conditioning.

    With P the inverse of the data's covariance, less the part that the trend takes, and r the data less the prior's
    mean, observation i is missed by (P r)_i / P_ii, with the variance 1 / P_ii.

    Parameters
    ----------
    prior
        The model. Its parameters are not fitted again, but its trend is.
    data
        One data set with Gaussian errors. Noisy point data on a factored sparse prior may be of any size. Others
        use their dense covariance matrix.

    Returns
    -------
    Validation
        In the order of the data.
    """
    problem = prior.problem
    if not checked_data([data]) or len(data) <= len(problem.trend.flat):
        raise InputError(f"{len(data)} observations are too few to leave one out with {len(problem.trend)} trend terms")
    if has_likelihood([data]):
        kind = "censored" if data.likelihood is None else type(data.likelihood).__name__
        raise InputError(f"leave_one_out needs Gaussian errors, and these data are {kind}; use cross_validate")
    solution = prior.condition(data).problem.solution
    diagonal = None if problem.constraints else solution.solver.inverse_diagonal()
    weights = solution.solver.weights
    if diagonal is not None and weights is not None:
        left = diagonal - np.sum((weights @ solution.kriged_trend.mix) ** 2, axis=1)
        is_last_resort = not has_vertices(problem.latent.mesh)
        if is_last_resort:
            _require_trend(left / diagonal)
        if is_last_resort or np.all(left > _FEW_DIGITS * diagonal):
            return Validation(data.values, data.values - weights @ solution.mix / left, left**-0.5)
    return _from_covariance(problem, data, solution.kriged_trend)


def _from_covariance(problem: Problem, data: Data, trend: KrigedTrend) -> Validation:
    require_memory(_BYTES_A_PAIR * len(data) ** 2, f"leave-one-out of {len(data):,} such data", "use cross_validate")
    latent = problem.latent
    covariance = with_unresolved_errors(latent, data).errors.covariance()
    if isinstance(data, LocalData) and not problem.constraints:  # between vertices or steps, they read the unknowns
        operator = latent.to_unknowns(data.as_rows(latent.mesh))
        times: Callable[[Array], Array] = partial(_solve_prior, latent)
    else:
        operator = data.as_rows(latent.mesh).operator if latent.is_timed else data.operator(latent.mesh)
        times = problem.covariance_times
    for part in progress(batches(len(data), 8 * latent.size), "data covariance"):
        rows = operator[part].toarray() if sp.issparse(operator) else operator[part]
        covariance[:, part] += operator @ times(np.ascontiguousarray(rows.T))
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(covariance), np.eye(len(data)))
    except linalg.LinAlgError:
        raise InputError("the exact data determine each other, so none can be left out; give sigma > 0") from None
    terms, precisions = trend.trend.seen_by(data), 1 / trend.prior_variances
    projected = inverse @ terms
    before = inverse.diagonal().copy()
    inverse -= projected @ np.linalg.solve(terms.T @ projected + np.diag(precisions), projected.T)
    _require_trend(inverse.diagonal() / before)
    error = inverse @ (data.values - data.forward(latent.mesh, problem.mean)) / inverse.diagonal()
    return Validation(data.values, data.values - error, inverse.diagonal() ** -0.5)


def _solve_prior(latent: Block, columns: Array) -> Array:
    """The covariance of the unknowns times columns, with no factor larger than that of one part at one step."""
    if isinstance(latent, SumBlock):
        pairs = zip(latent.members, np.split(columns, latent.starts[1:-1]), strict=True)
        return np.vstack([_solve_prior(member, part) for member, part in pairs])
    return latent.solve(columns) if isinstance(latent, KroneckerBlock) else latent.factor.solve(columns)


def _require_trend(shares: Array) -> None:
    if np.any(shares < _NOTHING):
        raise UndeterminedTrendError(f"without observation {np.argmin(shares)} the trend cannot be determined")
