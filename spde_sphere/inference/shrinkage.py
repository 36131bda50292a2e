"""The prior variances of a trend's shrunk coefficients, from the normal equations of its terms.

They maximize the evidence, with the flat coefficients integrated out, times a weak prior of their own. That takes a
few factorizations of a matrix with one row a coefficient, so a search for the covariance model need not know of them.

Each standard deviation has a gamma prior, whose scale is the spread of the values. For slopes and classes it is the
exponential prior of Simpson et al. (2017), which keeps the mode on the logarithmic scale away from zero and from
infinity however few the classes are. For a curve it has nearly all its mass at zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..latent.effects import Group
from ..latent.trend import Trend
from ..observations.data import Data
from ..support.types import Array

_SHAPES = {"slope": 1.0, "classes": 1.0, "curve": 0.1}  # about the degrees of freedom that a needless group keeps
_LINKED_SPREAD = 1.0  # of a logarithm or a logit, on which effects of more than a few units are rare
_TOLERANCE = 1e-6  # of a log variance; a search takes differences of the evidence, so this must be smooth
_LONGEST_STEP = 3.0  # of the same
_FLATTEST = 1e-3  # curvature, so that a flat direction gets a finite step
_MOST_STEPS = 60
_ROUNDING = 1e-13  # of a sum of squares, below which what a fit leaves of it is noise


class NormalEquations(NamedTuple):
    """Z' P Z, Z' P y and y' P y for shrunk columns Z, where P is V^-1 less the part that the flat terms take."""

    information: Array
    right_side: Array
    total: float
    freedom: int  # data less flat coefficients

    @classmethod
    def of(cls, gram: Array, shrunk: int, count: int) -> "NormalEquations":
        """From the gram of the values, the `shrunk` columns and the flat ones, in that order, for `count` data."""
        own, flat = slice(0, 1 + shrunk), slice(1 + shrunk, None)
        left = gram[own, own] - gram[own, flat] @ np.linalg.lstsq(gram[flat, flat], gram[flat, own])[0]
        return cls(left[1:, 1:], left[1:, 0], float(left[0, 0]), max(count - (len(gram) - 1 - shrunk), 1))


class _Point(NamedTuple):
    """The posterior of the coefficients, each divided by its prior standard deviation."""

    logarithms: Array
    mean: Array
    covariance: Array
    log_determinant: float
    quadratic: float


def spreads_of(trend: Trend, datasets: Sequence[Data]) -> Array:
    """For each shrunk column, how much the field varies in the data of its variable: the size of a large effect."""

    def spread(surface: str | None) -> float:
        own = [data for data in datasets if surface in (None, getattr(data, "variable", None))] or datasets
        if any(data.likelihood is not None and data.likelihood.link != "identity" for data in own):
            return _LINKED_SPREAD
        return float(np.std(np.concatenate([data.values for data in own]))) or 1.0

    spreads = {surface: spread(surface) for surface in {group.surface for group in trend.groups}}
    return np.array([spreads[group.surface] for group in trend.groups])


def prior_variances(
    equations: NormalEquations, groups: Sequence[Group], spreads: Array, *, is_scale_known: bool = False
) -> Array:
    """The variance for each column, given its group and the spread of the values that it bears on.

    Unless `is_scale_known`, V counts as known up to a factor. The result is then in proportion to V, as a fit that
    profiles that factor out requires.
    """
    distinct = list(dict.fromkeys(groups))
    members = np.array([[group == each for group in groups] for each in distinct], float)
    shapes = np.array([_SHAPES[each.kind] for each in distinct])
    sizes = members @ spreads / members.sum(axis=1)
    least = max(_ROUNDING * equations.total, np.finfo(float).tiny)

    def at(logarithms: Array) -> _Point:
        root = np.exp(logarithms @ members / 2)
        precision = equations.information * np.outer(root, root)
        covariance, log_determinant = _inverse_of_one_plus(precision)
        mean = covariance @ (root * equations.right_side)
        quadratic = max(equations.total - mean @ (root * equations.right_side), least)
        return _Point(logarithms, mean, covariance, log_determinant, quadratic)

    def cost(point: _Point, scale: float) -> float:
        relative = np.sqrt(scale) * np.exp(point.logarithms / 2) / sizes
        return point.log_determinant + point.quadratic / scale + float(np.sum(2 * relative - shapes * point.logarithms))

    scale = 1.0 if is_scale_known else max(equations.total, least) / equations.freedom
    if not is_scale_known and equations.total <= 0:  # the flat terms fit exactly
        return sizes**2 @ members
    point = at(np.log((shapes * sizes) ** 2 / scale))
    for _ in range(_MOST_STEPS):
        scale = 1.0 if is_scale_known else point.quadratic / equations.freedom
        step = _newton_step(point, members, scale, shapes, np.sqrt(scale) * np.exp(point.logarithms / 2) / sizes)
        before = cost(point, scale)
        while (length := np.abs(step).max()) > _TOLERANCE:
            trial = at(point.logarithms + step)
            if length < np.sqrt(_TOLERANCE) or cost(trial, scale) < before:  # a short step's gain is lost to rounding
                break
            step = step / 3
        else:
            break
        point = trial
    return np.exp(point.logarithms) @ members


def _inverse_of_one_plus(matrix: Array) -> tuple[Array, float]:
    """(I + matrix)^-1 and log det (I + matrix), for a matrix that is positive semidefinite but for rounding."""
    root, failure = lapack.dpotrf(matrix + np.eye(len(matrix)), clean=True)
    if not failure:
        inverse = lapack.dtrtri(root)[0]
        return inverse @ inverse.T, 2 * float(np.log(root.diagonal()).sum())
    values, axes = np.linalg.eigh(matrix)
    values = 1 + np.maximum(values, 0.0)
    return axes / values @ axes.T, float(np.log(values).sum())


def _newton_step(point: _Point, members: Array, scale: float, shapes: Array, relative: Array) -> Array:
    """For minus twice the log posterior of the log variances. `relative` is each standard deviation over its scale."""
    left = members @ point.covariance.diagonal()
    squares = members @ point.mean**2 / scale
    gradient = members.sum(axis=1) - left - squares + relative - shapes
    pairs = point.covariance * (point.covariance + 2 * np.outer(point.mean, point.mean) / scale)
    curvatures, axes = np.linalg.eigh(np.diag(left + squares + relative / 2) - members @ pairs @ members.T)
    return -axes @ np.clip(axes.T @ gradient / np.maximum(np.abs(curvatures), _FLATTEST), -_LONGEST_STEP, _LONGEST_STEP)
