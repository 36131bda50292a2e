"""Minus the log likelihood as a function of the parameters, and the search for its minimum."""

import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..fields.posterior import Posterior
from ..fields.prior import Prior
from ..inference.laplace import Nudge, has_likelihood
from ..inference.problem import Problem
from ..observations.data import Data, checked_data
from ..observations.rows import Rows
from ..support.errors import ConvergenceError, IllConditionedError, ResolutionWarning
from ..support.progress import progress
from ..support.types import Array
from .composite import Piece
from .newton import NEGLIGIBLE, Slopes, minimize_newton, second_differences
from .non_gaussian import Trials
from .parameters import Parameters
from .penalty import Penalty

_FORWARD_STEP = 0.005  # of first differences, whose error the information matrix then removes
_COSTLY = 5000  # data; from here on a last step is not checked unless it promises more than _TRUSTED
_TRUSTED = 0.3  # in log likelihood; of such a gain the information matrix misses under a tenth
_TRUSTED_FOR_A_START = 3.0  # the next finer mesh will move the maximum farther than that anyway
_FEW_DATA = 300  # up to which the information matrix is too rough for standard errors
_FLATTEST = 1e-4  # curvature: a standard error of 100 in a logarithm says "unknown" well enough


class Maximum(NamedTuple):
    """The best values, the covariance of their logarithms, and what a user should know."""

    values: dict[str, float]
    covariance: Array
    evaluations: int
    at_bound: tuple[str, ...]
    converged: bool
    log_likelihood: float  # where the last step was trusted, as its quadratic foretold
    coarser: Mapping[str, float] | None = None  # the best values on a mesh of twice the spacing
    posterior: Posterior[Prior] | None = None  # where the last evaluation was at these very values


@dataclass(frozen=True)
class _Evaluation:
    """What is kept of one evaluation. For each replicate, `weights` is V^-1 times the values less their trend."""

    point: Array
    log_scale: float  # the overall scale that it was made at
    values: Array  # minus the log likelihood with any penalty, and the log of the best overall scale
    weights: list[Array]
    products: list[Callable[[Array], Array]]  # vectors -> vectors' V vectors
    nudges: Sequence[Nudge | None] = ()  # for data that are not Gaussian: where evaluations close by set out from

    @property
    def has_weights(self) -> bool:
        return bool(self.weights)


class MarginalLikelihood:
    """The objective of a fit, on offsets from the logarithms of the starting values.

    A variance is searched as variance / length^(2 nu), which data determine far better than either. Where
    nothing fixes the overall scale of the covariances, it has a closed form and leaves the search.
    """

    def __init__(
        self, pieces: Sequence[Piece], parameters: Parameters, restricted: bool, penalty: Penalty | None
    ) -> None:
        self._pieces = pieces
        self._datasets = [data for piece in pieces for step in piece.steps for data in step]
        self._parameters = parameters
        self._restricted = restricted
        self._penalty = penalty
        self._names = list(parameters.all)
        self._origin = np.log([each.start for each in parameters.all.values()])
        self._powers = np.array([each.power for each in parameters.all.values()])
        self._of_model = np.isin(self._names, list(parameters.of_model))

        self.free = [name for name, each in parameters.all.items() if not each.is_fixed]
        self._is_profiled = (
            all(map(_has_no_scale, self._datasets))
            and not any(each.power and (each.is_fixed or each.is_bounded) for each in parameters.all.values())
            and not parameters.holds_model
            and (penalty is None or not penalty.sets_scale)
        )
        if self._is_profiled:
            self.free.remove(next(name for name in self.free if parameters.all[name].power == 1))
        self._mapping = np.eye(len(self._names))[:, [self._names.index(name) for name in self.free]]
        for name, each in parameters.all.items():
            if each.follows and each.follows[0] in self.free and not (each.is_fixed or each.is_bounded):
                self._mapping[self._names.index(name), self.free.index(each.follows[0])] = each.follows[1]

        self._last_priors: tuple[bytes | None, list[Prior]] = (None, [])
        self._recent: deque[_Evaluation] = deque(maxlen=2)  # the search goes on from one of its last two
        self._foretold = (np.zeros(len(self.free)), 0.0, np.zeros(len(self.free)))  # a point, its log scale, and slopes
        self._solved: Posterior[Prior] | None = None  # of the last evaluation, if it can serve as the result
        self._trials = Trials(restricted=restricted)
        self._freedom = 0.0
        self.evaluations = 0
        self._bar = progress(None, "likelihood evaluations")

    def _values(self, logarithms: Array) -> dict[str, float]:
        return dict(zip(self._names, np.exp(logarithms).tolist(), strict=True))

    def _cost_of_prior(self, point: Array) -> Array:
        if self._penalty is None:
            return np.zeros(1)
        values = self._values(self._origin + self._mapping @ point)
        noise = [values[name] for name in self._parameters.sigmas.values()]
        return np.array([self._penalty.cost(self._parameters.model(values), noise)])

    def _evaluate(self, point: Array, log_scale: float, near: Sequence[Nudge | None] = ()) -> _Evaluation:
        self._solved = None
        logarithms = self._origin + self._mapping @ point + self._powers * log_scale
        values = self._values(logarithms)
        key = logarithms[self._of_model].tobytes()
        self._bar.update()
        totals, weights, products, nudges = np.zeros(3), [], [], []
        try:
            if key != self._last_priors[0]:
                model = self._parameters.model(values)
                self._last_priors = key, [piece.prior.with_model(model) for piece in self._pieces]
            for problem in self._problems(values, near):
                totals += problem.evidence(restricted=self._restricted)
                weights.append(problem.solution.weights())
                products.append(problem.solution.solver.data_products())
                nudges.append(self._trials.nudge(problem.solution))
                is_whole = not near and len(self._datasets) == len(problem.data) and not problem.latent.is_shared
                self._solved = Posterior.solved(self._last_priors[1][0], problem) if is_whole else None
        except (IllConditionedError, ConvergenceError):
            if not self.evaluations:
                raise
            return _Evaluation(point, log_scale, np.array([np.inf, 0.0]), [], [])
        self.evaluations += 1
        self._freedom, log_determinant, quadratic = totals
        scale = quadratic / self._freedom if self._is_profiled else 1.0
        cost = (self._freedom * np.log(2 * np.pi * scale) + log_determinant + quadratic / scale) / 2
        found = np.array([cost + self._cost_of_prior(point)[0], log_scale + np.log(scale)])
        pairs = [(w, p) for w, p in zip(weights, products, strict=True) if w is not None and p is not None]
        pairs = pairs if len(pairs) == len(weights) else []
        return _Evaluation(
            point, log_scale, found, [w for w, _ in pairs], [p for _, p in pairs], nudges if all(nudges) else ()
        )

    def _problems(self, values: Mapping[str, float], near: Sequence[Nudge | None]) -> Iterator[Problem]:
        for prior, piece in zip(self._last_priors[1], self._pieces, strict=True):
            replicates = (checked_data(self._parameters.data(step, values)) for step in piece.steps)
            if self._parameters.are_covariances:
                no_variances = Rows(sp.csr_array((0, prior.domain.n_vertices)))
                yield from prior.problem.given_each(replicates, no_variances)
            else:
                yield from self._trials.given_each(prior.problem, replicates, near)

    def __call__(self, point: Array) -> Array:
        known, log_scale, rates = self._foretold
        self._recent.append(self._evaluate(point, log_scale + float(rates @ (point - known))))
        return self._recent[-1].values

    def slopes(self, point: Array, values: Array) -> Slopes:
        """From one more evaluation a parameter, where the solver gives its weights; else from second differences."""
        centre = next(each for each in self._recent if np.array_equal(each.point, point))
        self._recent.clear()
        slopes = self._slopes_at(centre)
        if slopes.is_rough:
            self._foretold = point, values[1], slopes.jacobian[:, 1]
        return slopes

    def _slopes_at(self, centre: _Evaluation) -> Slopes:
        if centre.has_weights and (self._parameters.are_covariances or centre.nudges):
            differences = [self._difference(centre, index) for index in reversed(range(len(centre.point)))][::-1]
            if all(each is not None for each in differences):
                return self._average_information(centre, [each for each in differences if each is not None])
        return self._second_differences(centre)

    def _second_differences(self, centre: _Evaluation) -> Slopes:
        return second_differences(
            lambda trial: self._evaluate(trial, centre.log_scale).values, centre.point, centre.values
        )

    def _difference(self, centre: _Evaluation, index: int) -> tuple[Array, list[Array]] | None:
        """The rate of change of the values and of the weights along one parameter."""
        point = centre.point + _FORWARD_STEP * np.eye(len(centre.point))[index]
        moved = self._evaluate(point, centre.log_scale, centre.nudges)
        if not moved.has_weights:
            return None
        changes = [
            (after - before) / _FORWARD_STEP for before, after in zip(centre.weights, moved.weights, strict=True)
        ]
        return (moved.values - centre.values) / _FORWARD_STEP, changes

    def _average_information(self, centre: _Evaluation, differences: Sequence[tuple[Array, list[Array]]]) -> Slopes:
        """The mean of the observed and the expected Hessian (Gilmour, Thompson and Cullis 1995).

        It is w_i' V w_j / 2, where w_i is the change of the weights along parameter i. The overall scale is one more
        direction, along which the weights just shrink.
        """
        information = np.zeros((len(differences) + 1,) * 2)
        for index, (weights, products) in enumerate(zip(centre.weights, centre.products, strict=True)):
            information += products(np.column_stack([*(changes[index] for _, changes in differences), -weights]))
        information /= 2 * np.exp(centre.values[1] - centre.log_scale)
        hessian = information[:-1, :-1]
        if self._is_profiled:
            hessian -= np.outer(information[-1, :-1], information[-1, :-1]) / information[-1, -1]
        if self._penalty is not None:
            hessian += second_differences(self._cost_of_prior, centre.point, self._cost_of_prior(centre.point)).hessian
        own = np.flatnonzero(np.isin(self.free, self._parameters.of_likelihoods))
        if len(own):  # these shape the errors' distribution, of which the weights show the variance alone
            axes = np.eye(len(self.free))[own]
            hessian[np.ix_(own, own)] = second_differences(
                lambda offset: self._evaluate(centre.point + offset @ axes, centre.log_scale, centre.nudges).values,
                np.zeros(len(own)),
                centre.values,
            ).hessian
        jacobian = np.reshape([rates for rates, _ in differences], (-1, 2))
        jacobian[:, 0] -= _FORWARD_STEP / 2 * hessian.diagonal()
        return Slopes(jacobian, hessian, is_rough=True)

    def maximize(self, *, roughly: bool = False) -> Maximum:
        """Search within the bounds; `roughly` where the result is only the start of another search."""
        parameters = [self._parameters.all[name] for name in self.free]
        low = np.log([each.low / each.start for each in parameters])
        high = np.log([each.high / each.start for each in parameters])
        count = sum(map(len, self._datasets))
        trusted = _TRUSTED_FOR_A_START if roughly else _TRUSTED if count > _COSTLY else NEGLIGIBLE
        with self._bar, warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            best = minimize_newton(self, np.zeros(len(self.free)), low, high, trusted)
            if best.converged and count <= _FEW_DATA and not (roughly or self._parameters.are_covariances):
                best = minimize_newton(self, best.point, low, high)  # cheap here, and settles the last decimals
            if best.slopes.is_rough and count <= _FEW_DATA and not roughly:
                best = best._replace(slopes=self._second_differences(self._evaluate(best.point, best.values[1])))
        posterior = self._solved if count > _COSTLY and self._was_last_at(best.point, best.values[1]) else None
        log_scale = best.values[1] if posterior is None else self._recent[-1].log_scale

        inside = (best.point > low + 1e-9) & (best.point < high - 1e-9)
        sensitivity = (self._mapping + np.outer(self._powers, best.slopes.jacobian[:, 1]))[:, inside]
        curvatures, axes = np.linalg.eigh(best.slopes.hessian[np.ix_(inside, inside)])
        root = sensitivity @ axes / np.sqrt(np.maximum(curvatures, _FLATTEST))
        covariance = root @ root.T + self._is_profiled * np.outer(self._powers, self._powers) * 2 / self._freedom
        values = self._values(self._origin + self._mapping @ best.point + self._powers * log_scale)
        values.update({name: each.start for name, each in self._parameters.all.items() if each.is_fixed})
        at_bound = tuple(name for name, ok in zip(self.free, inside, strict=True) if not ok)
        return Maximum(
            values,
            covariance,
            self.evaluations,
            at_bound,
            best.converged,
            float(self._cost_of_prior(best.point)[0] - best.values[0]),
            posterior=posterior,
        )

    def _was_last_at(self, point: Array, log_scale: float) -> bool:
        """Whether the last evaluation was at this point, and at a scale that is as likely as this one."""
        if not self._recent or not np.array_equal(self._recent[-1].point, point):
            return False
        return bool(self._freedom / 4 * (self._recent[-1].log_scale - log_scale) ** 2 < NEGLIGIBLE)


def _has_no_scale(data: Data) -> bool:
    """Whether the errors are exact or yet to be estimated, so that they fix no overall scale."""
    return not has_likelihood([data]) and data.errors.is_independent and (data.sigma is None or not data.sigma.any())
