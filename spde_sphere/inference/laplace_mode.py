"""Newton's search for the posterior mode. Each step kriges Gaussian stand-ins for the data, with any solver.

The log posterior is the log likelihood of the latent values at the data, less a quadratic penalty from the prior
and from any Gaussian data. At a kriged point the penalty's gradient equals the stand-ins' slopes. It is linear, so it
is known on any line through such points, and a step can be shortened without another solve.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..latent.block import Block
from ..latent.trend import Trend
from ..observations.rows import Rows
from ..support.errors import ConvergenceError, InputError
from ..support.types import Array
from .laplace_terms import StandIns, Terms
from .shrinkage import NormalEquations, prior_variances, spreads_of
from .solution import Solution, solve

_MOST_STEPS = 200
_MOST_HALVINGS = 40
_ROUNDING = 1e-13  # of the size of the log likelihood's terms: a loss below it is no loss
_NOISE_FLOOR = 1e-3  # a shorter step that is no shorter than the one before is the solver's rounding error
_MEMORY = 6  # earlier steps that help to choose the next, where the weights are not the true curvature
_FLATTEST = 0.02  # the least curvature trusted among those steps, where one is that of a plain step


@dataclass(frozen=True, eq=False)
class Kriged:
    """The posterior given stand-ins."""

    terms: Terms
    stand_ins: StandIns
    solution: Solution

    def tilted(self, tilt: Array) -> "Kriged":
        """The same with ``tilt @ coefficients`` added to the log posterior."""
        if not tilt.any():
            return self
        old = self.solution
        trend = old.kriged_trend
        shift = trend.root.T @ tilt
        earlier = trend.mix.T @ -old.solver.gram @ old.mix + trend.root.T @ (old.coefficients / trend.prior_variances)
        covered = 2 * float(shift @ earlier)  # by an earlier tilt
        moved = replace(
            old,
            coefficients=old.coefficients + trend.root @ shift,
            mix=old.mix - trend.mix @ shift,
            quadratic=old.quadratic + covered + float(shift @ shift),
        )
        return replace(self, solution=moved)

    def _own(self, of_all_data: Array) -> Array:
        ends = np.cumsum([0, *map(len, self.terms.datasets)])
        return self.terms.gather(lambda member: of_all_data[ends[member.position] : ends[member.position + 1]].T).T

    @cached_property
    def _weights(self) -> Array | None:
        """V^-1 Y at the data with a likelihood, if the solver has it."""
        weights = self.solution.solver.weights
        if weights is None and not all(member.data.errors.is_independent for member in self.terms.members):
            raise InputError("a bias with a likelihood needs a sparse prior or no mesh, and no exact or dense data")
        return None if weights is None else self._own(weights)

    @cached_property
    def _rows(self) -> dict[int, Rows]:
        mesh = self.solution.solver.latent.mesh
        return {member.position: member.data.as_rows(mesh) for member in self.terms.members}

    @cached_property
    def latent(self) -> Array:
        """The mean of each datum's latent value, with any nugget and bias."""
        if self._weights is None:
            return self.terms.gather(lambda member: self.solution.means(self._rows[member.position]))
        return self.stand_ins.values - self._weights @ self.solution.mix / self.stand_ins.weights

    @cached_property
    def drift(self) -> Array:
        """How `latent` changes along each column of the trend's `root`; shape (data, terms)."""
        trend = self.solution.kriged_trend
        if self._weights is not None:
            return self._weights @ trend.mix / self.stand_ins.weights[:, None]
        changes = [self.tilted(tilt).latent - self.latent for tilt in np.linalg.inv(trend.root)]
        return np.reshape(changes, (len(changes), len(self.latent))).T

    @property
    def flat_drift(self) -> Array:
        """The columns of `drift` along which the flat coefficients move."""
        return self.drift[:, self.solution.kriged_trend.shrunk_count :]

    @cached_property
    def variances(self) -> Array:
        """Of each datum's latent value, if the flat coefficients of the trend were known."""
        weights = self.stand_ins.weights
        diagonal = self.solution.solver.inverse_diagonal()
        if diagonal is not None:
            of_shrunk = np.sum(self.drift[:, : self.solution.kriged_trend.shrunk_count] ** 2, axis=1)
            return np.maximum(1 - self._own(diagonal) / weights, 0.0) / weights + of_shrunk
        total = self.terms.gather(lambda member: self.solution.estimate(self._rows[member.position])[1])
        return np.maximum(total - np.sum(self.flat_drift**2, axis=1), 0.0)

    @property
    def total_variances(self) -> Array:
        """The same with the uncertainty of the trend."""
        return self.variances + np.sum(self.flat_drift**2, axis=1)

    @property
    def step(self) -> Array:
        """From where the stand-ins were made to where they lead."""
        return self.latent - self.stand_ins.around

    @property
    def step_size(self) -> float:
        """The longest of those, in its likelihood's unit."""
        return float(np.max(np.abs(self.step) / self.terms.units))


@dataclass(frozen=True, eq=False)
class ModeSearch:
    """The arguments of `solve`, and the size of a step that ends the search."""

    latent: Block
    known_mean: Array
    trend: Trend
    wanted: Rows | None
    tolerance: float
    variances: Array  # of the prior of the shrunk coefficients

    def krige(self, terms: Terms, stand_ins: StandIns, tilt: Array) -> Kriged:
        """One solve. Its pattern is that of the last, so a sparse factor reuses the symbolic analysis."""
        datasets = terms.as_gaussian(stand_ins)
        (solution,) = solve(self.latent, self.known_mean, self.trend, [datasets], self.wanted, self.variances)
        return Kriged(terms, stand_ins, solution).tilted(tilt)

    def reshrunk(self, kriged: Kriged) -> "ModeSearch":
        """The same with the `variances` under which these stand-ins are likeliest."""
        trend, solution = kriged.solution.kriged_trend.trend, kriged.solution
        equations = NormalEquations.of(solution.solver.gram, len(self.variances), solution.count)
        spreads = spreads_of(trend, kriged.terms.datasets)
        return replace(self, variances=prior_variances(equations, trend.groups, spreads, is_scale_known=True))

    def climb(self, terms: Terms, kriged: Kriged, tilt: Array) -> Kriged:
        """From any kriged point with this tilt to the mode, with the weights of Laplace's approximation there."""
        latent = kriged.latent
        pull = kriged.stand_ins.slopes(latent)  # the penalty's gradient
        earlier: list[Array] = []
        last_size = np.inf
        for _ in range(_MOST_STEPS):
            kriged = self.krige(terms, terms.stand_ins(latent, for_step=True), tilt)
            size = kriged.step_size
            if size < self.tolerance or (last_size <= size < _NOISE_FLOOR and terms.is_concave.all()):
                break
            move = np.stack([kriged.step, kriged.stand_ins.slopes(kriged.latent) - pull])
            if not terms.is_concave.all():
                move = _best_combination(terms, latent, pull, [move, *earlier])
            share = _safe_share(terms, latent, pull, move)
            if not share:
                break
            latent = latent + share * move[0]
            pull = pull + share * move[1]
            earlier = [move, *earlier[: _MEMORY - 1]]
            last_size = size
        if not size < max(self.tolerance, _NOISE_FLOOR):
            raise ConvergenceError(
                f"the search for the posterior mode stopped with steps of {size:.2g}; check that the prior's mean and "
                f"variance are on the {terms.members[0].likelihood.link} scale, or give it a trend"
            )
        return kriged if terms.is_concave.all() else self.krige(terms, terms.stand_ins(kriged.latent), tilt)


def _safe_share(terms: Terms, latent: Array, pull: Array, move: Array) -> float:
    """How much of a move, in the latent values and in the pull, raises the log posterior; zero if none does."""
    step, change = move
    before = terms.kernels(latent)
    slack = _ROUNDING * np.abs(before).sum()
    for share in 0.5 ** np.arange(_MOST_HALVINGS):
        penalty = share * step @ (pull + share / 2 * change)
        if np.sum(terms.kernels(latent + share * step) - before) - penalty > -slack:
            return float(share)
    return 0.0


def _best_combination(terms: Terms, latent: Array, pull: Array, moves: list[Array]) -> Array:
    """Newton's move with the true curvature among combinations of these moves, the first of which is new."""
    first, second, _ = terms.derivatives(latent)
    steps, changes = np.swapaxes(moves, 0, 1)
    lengths = np.sqrt(np.abs(np.sum(steps * (changes + np.abs(second) * steps), axis=1)))
    hessian = steps @ (changes - second * steps).T / np.outer(lengths, lengths)
    curvatures, axes = np.linalg.eigh(hessian + hessian.T)
    slopes = axes.T @ (steps @ (first - pull) / lengths)
    shares = axes @ (slopes / np.maximum(np.abs(curvatures) / 2, _FLATTEST)) / lengths
    return np.tensordot(shares, moves, axes=1)
