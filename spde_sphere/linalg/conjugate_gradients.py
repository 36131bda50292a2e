"""Preconditioned conjugate gradients (Hestenes and Stiefel 1952) on many right-hand sides at once."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..support.errors import ConvergenceError
from ..support.progress import progress
from ..support.types import Array

Operator: TypeAlias = Callable[[Array], Array]


class ConjugateGradientResult(NamedTuple):
    """The solutions, one in each column, and the iterations that each took."""

    solution: Array
    iterations: Array


def conjugate_gradients(
    operator: Operator,
    right: Array,
    *,
    preconditioner: Operator | None = None,
    start: Array | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 1000,
    job: str = "the iterative solve",
    advice: str = "use a coarser mesh or a larger sigma",
) -> ConjugateGradientResult:
    """Solve A x = b for each column b, where A is symmetric and positive definite.

    The columns share the products with A and nothing else. Each has its own step lengths and leaves the
    iteration when it has converged, so that, to rounding, its solution does not depend on its neighbours.

    Parameters
    ----------
    operator
        Returns A times a C-contiguous matrix of shape (n, j), for any j from 1 to k, and leaves that matrix as it is.
    right
        The right-hand sides, of shape (n, k).
    preconditioner
        Returns M^-1 times such a matrix, for a symmetric positive definite M near A. The default is M = I.
    start
        First guesses, of shape (n, k). The default is zero.
    tolerance
        A column has converged when its residual r has r' M^-1 r <= tolerance^2 b' M^-1 b. For M near A
        that bounds the relative error in the norm of A, whatever the units of the unknowns.
    max_iterations
        The most products with A that the iteration may take.
    job, advice
        The label of the progress bar, which is also the subject of an error, and the remedy that the error offers.

    Returns
    -------
    ConjugateGradientResult
        The solutions, of shape (n, k), and the count of iterations of each.

    Raises
    ------
    ConvergenceError
        If a column misses the tolerance, or A or M proves not to be positive definite.
    """
    precondition = preconditioner or np.copy
    residual = np.array(right, float, order="C")
    solution = np.zeros_like(residual)
    iterations = np.zeros(residual.shape[1], int)
    active = np.flatnonzero(residual.any(axis=0))
    if not len(active):
        return ConjugateGradientResult(solution, iterations)

    residual = residual.take(active, axis=1)
    direction = np.array(precondition(residual), order="C")
    initial = energy = _column_products(residual, direction)
    guess = np.zeros_like(residual) if start is None else np.asarray(start, float).take(active, axis=1)
    if start is not None:
        residual -= operator(guess)
        direction = np.array(precondition(residual), order="C")
        energy = _column_products(residual, direction)

    with progress(None, job) as bar:
        for iteration in range(max_iterations + 1):
            _require_positive((initial > 0) & (energy >= -(tolerance**2) * initial), job, iteration, advice)
            done = energy <= tolerance**2 * initial
            if done.any():
                solution[:, active[done]] = guess[:, done]
                iterations[active[done]] = iteration
                active, initial, energy = (vector[~done] for vector in (active, initial, energy))
                guess, residual, direction = (matrix.compress(~done, axis=1) for matrix in (guess, residual, direction))
            if not len(active):
                return ConjugateGradientResult(solution, iterations)
            if iteration == max_iterations:
                break

            product = operator(direction)
            curvature = _column_products(direction, product)
            _require_positive(curvature > 0, job, iteration, advice)
            step = energy / curvature
            change = step * direction
            guess += change
            residual -= np.multiply(step, product, out=change)
            del change, product  # which may be as large as the memory allows
            preconditioned = precondition(residual)
            previous = energy
            energy = _column_products(residual, preconditioned)
            direction *= energy / previous
            direction += preconditioned
            bar.update()

    raise ConvergenceError(
        f"{job} did not converge: after {max_iterations} iterations {len(active)} of {len(iterations)} right-hand "
        f"sides have a relative residual of up to {np.sqrt(energy / initial).max():.1e}, "
        f"and {tolerance:g} is needed; {advice}"
    )


def _column_products(left: Array, right: Array) -> Array:
    return np.einsum("ij,ij->j", left, right)


def _require_positive(positive: Array, job: str, iteration: int, advice: str) -> None:
    if not positive.all():
        raise ConvergenceError(
            f"{job} broke down after {iteration} iterations: the system is not finite and positive definite "
            f"in float64; {advice}"
        )
