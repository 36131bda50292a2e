"""Newton's method with finite differences, for a few parameters and a costly, smooth objective.

It needs fewer evaluations than a quasi-Newton method here, and ends with the Hessian that standard errors need.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..support.types import Array

_STEP = 0.02
_ENOUGH = 0.01  # a gain in log likelihood that no one would notice


class Optimum(NamedTuple):
    """Where the objective is least, and the derivatives there."""

    point: Array
    values: Array
    jacobian: Array  # of all values, (parameters, values)
    hessian: Array  # of the first value
    converged: bool


def minimize_newton(function: Callable[[Array], Array], start: Array, low: Array, high: Array) -> Optimum:
    """Minimize the first entry of `function` in a box. It may be infinite where it cannot be computed."""
    point, reach = np.clip(start, low, high), 1.5
    values = function(point)
    for _ in range(40):
        jacobian, hessian = _derivatives(function, point, values)
        gradient = jacobian[:, 0]
        free = ~(((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0)))
        for _ in range(8):
            step = np.zeros(len(point))
            step[free] = _bounded_step(gradient[free], hessian[np.ix_(free, free)], reach)
            expected = -gradient @ step - step @ hessian @ step / 2
            if expected < _ENOUGH:
                return Optimum(point, values, jacobian, hessian, True)
            trial = np.clip(point + step, low, high)
            if (found := function(trial))[0] < values[0]:
                break
            reach = float(np.linalg.norm(step)) / 3
        else:
            break
        if expected < 1 and abs(values[0] - found[0] - expected) < 0.2 * expected and np.linalg.norm(step) < 0.2:
            return Optimum(trial, found, jacobian, hessian, True)  # the quadratic held, so little is left
        # On an exponential slope, such as that of a vanishing noise, Newton's steps are far too short.
        while values[0] - found[0] > 1.15 * expected and np.linalg.norm(step) > 0.3:
            step = 2 * step
            further = np.clip(point + step, low, high)
            if not (beyond := function(further))[0] < found[0]:
                break
            trial, found = further, beyond
        point, values, reach = trial, found, min(2 * reach, 1.5)
    return Optimum(point, values, jacobian, hessian, False)


def _derivatives(function: Callable[[Array], Array], point: Array, centre: Array) -> tuple[Array, Array]:
    size, steps = len(point), _STEP * np.eye(len(point))
    sides = (1, -1) if size <= 3 else (1,)
    ends, corners = np.empty((2, size, len(centre))), np.zeros((2, size, size))

    def at(offset: Array) -> Array:
        values = function(point + offset)
        return values if np.isfinite(values[0]) else centre + 1.0  # a wall, where digits run out

    for i in reversed(range(size)):  # points that share their first parameters come together, and share a prior
        for side, sign in enumerate((1, -1)):
            ends[side, i] = at(sign * steps[i])
            for j in range(i + 1, size) if sign in sides else ():
                corners[side, i, j] = at(sign * (steps[i] + steps[j]))[0]
    hessian = np.diag(ends[0, :, 0] + ends[1, :, 0] - 2 * centre[0])
    for i, j in combinations(range(size), 2):
        mixed = (corners[:, i, j] - ends[:, i, 0] - ends[:, j, 0] + centre[0])[: len(sides)]
        hessian[i, j] = hessian[j, i] = mixed.mean()
    return (ends[0] - ends[1]) / (2 * _STEP), hessian / _STEP**2


def _bounded_step(gradient: Array, hessian: Array, reach: float) -> Array:
    """Newton's step, damped until it is no longer than `reach`."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes, damping = axes.T @ gradient, 1e-6
    while np.linalg.norm(step := -slopes / (np.abs(curvatures) + damping)) > reach:
        damping *= 1.5
    return axes @ step
