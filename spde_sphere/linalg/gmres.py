"""GMRES (Saad and Schultz 1986) for several right-hand sides, which share each product but nothing else."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..support.errors import ConvergenceError
from ..support.progress import progress
from ..support.types import Array

RESTART = 200  # directions kept for each right-hand side
_ROUNDING = 1e-14  # of a right-hand side: no residual can be trusted below that
_WEAKEST = 1e-8  # a Ritz value below this is a stray one, of an operator that is not normal


class GmresResult(NamedTuple):
    """Where the iteration ended."""

    solutions: Array  # one row each
    iterations: int  # of the slowest
    excess: float  # the largest residual over its goal: at most one if all converged
    weakest: float  # the size of the smallest eigenvalue that was met, or that was given


def gmres(
    operator: Callable[[Array], Array], right: Array, tolerance: float, most: int, weakest: float = 1.0
) -> GmresResult:
    """Solve for each row of `right`, in at most `most` products of `operator` with rows.

    The operator should be preconditioned, with eigenvalues near one. A residual hides the error along the
    eigenvectors of small ones, so the goal is `tolerance` times the root of the `weakest` known.
    """
    spaces = [_KrylovSpace(row, tolerance, weakest) for row in right]
    iterations = 0
    with progress(None, "iterations") as bar:
        while iterations < most and (active := [space for space in spaces if space.excess > 1]):
            for space, product in zip(active, operator(np.array([space.latest for space in active])), strict=True):
                space.extend(product)
            iterations += 1
            bar.set_postfix_str(f"residual {max(space.excess for space in active):.2g} times its goal", refresh=False)
            bar.update()
    solutions = np.array([space.solution() for space in spaces])
    excess = float(np.max([space.excess for space in spaces]))
    return GmresResult(solutions, iterations, excess, min(space.weakest for space in spaces))


def log_forms(operator: Callable[[Array], Array], probes: Array, tolerance: float) -> Array:
    """z' log(A) z for each row z, by Arnoldi's process, until a step changes none by more than `tolerance`.

    For random signs, the expected value is log det A (Hutchinson 1990). A must have its eigenvalues to the right.
    """
    spaces = [_KrylovSpace(row, _ROUNDING, 1.0) for row in probes]
    forms = np.full(len(probes), np.inf)
    active = np.arange(len(probes))
    for _ in progress(range(RESTART - 1), "likelihood"):
        before = forms[active]
        for index, product in zip(active, operator(np.array([spaces[k].latest for k in active])), strict=True):
            spaces[index].extend(product)
            forms[index] = spaces[index].log_form()
        active = active[(np.abs(forms[active] - before) > tolerance) & [spaces[k].excess > 1 for k in active]]
        if not len(active):
            return forms
    raise ConvergenceError(
        f"the estimate of the likelihood did not settle in {RESTART} iterations. Very precise data over a small part "
        "of the sphere do that; give them a larger sigma, or use fewer"
    )


class _KrylovSpace:
    """The orthonormal directions for one right-hand side, and the operator in that basis."""

    def __init__(self, right: Array, tolerance: float, weakest: float) -> None:
        self.weakest = weakest
        self._tolerance = tolerance
        self._floor = _ROUNDING * float(np.linalg.norm(right))
        self._earlier = np.zeros(len(right))
        self._basis = np.empty((RESTART + 1, len(right)))  # rows that are never reached take no memory
        self._start(right)

    def _start(self, residual: Array) -> None:
        self._residual = self._first = float(np.linalg.norm(residual))
        self._basis[0] = residual / (self._first or 1.0)
        self._hessenberg = np.zeros((RESTART + 1, RESTART))
        self._count = 0

    @property
    def excess(self) -> float:
        """The residual over its goal."""
        return self._residual / max(self._tolerance * np.sqrt(self.weakest), self._floor)

    @property
    def latest(self) -> Array:
        """The direction whose product comes next."""
        return self._basis[self._count]

    def extend(self, product: Array) -> None:
        """Take in the product of `latest`."""
        self._count = count = self._count + 1
        known = self._basis[:count]
        for _ in range(2):  # the second pass restores what the first loses to cancellation
            overlap = known @ product
            product = product - overlap @ known
            self._hessenberg[:count, count - 1] += overlap
        length = self._hessenberg[count, count - 1] = np.linalg.norm(product)
        self._basis[count] = product / (length or 1.0)
        unreached = self._factored()[0][:, -1]
        self._residual = self._first * abs(unreached[0])
        if self.excess <= 1 or count == RESTART:
            ritz = np.abs(linalg.eigvals(self._hessenberg[:count, :count])).min()
            self.weakest = min(self.weakest, max(float(ritz), _WEAKEST))
        if count == RESTART:
            self._earlier = self.solution()
            self._start(self._first * unreached[0] * (unreached @ self._basis))

    def log_form(self) -> float:
        """z' log(A) z for the right-hand side z, as far as the directions so far can tell."""
        values, vectors = linalg.eig(self._hessenberg[: self._count, : self._count])
        return self._first**2 * float((vectors[0] * np.log(values) @ np.linalg.inv(vectors)[:, 0]).real)

    def _factored(self) -> tuple[Array, Array]:
        return np.linalg.qr(self._hessenberg[: self._count + 1, : self._count], "complete")

    def solution(self) -> Array:
        """The best so far."""
        if not self._count:
            return self._earlier
        rotation, triangle = self._factored()
        steps = linalg.solve_triangular(triangle[:-1], self._first * rotation[0, :-1], check_finite=False)
        return self._earlier + steps @ self._basis[: self._count]
