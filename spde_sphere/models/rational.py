"""A fractional power as a sum of a few Markov densities (after Bolin, Simas and Xiong 2024)."""

from functools import cache

import numpy as np
from scipy.optimize import minimize, nnls

from ..support.types import Array

_TOLERANCE = 0.012  # of the variance, summed over all wavenumbers
_HIGHEST = 2e4  # 1 + eigenvalue / kappa^2 on a mesh with about 100 vertices to the range


@cache
def partial_fractions(alpha: float) -> tuple[tuple[float, float], ...]:
    """Positive (weight, pole) with u^-alpha ~ u^-floor(alpha) * sum of weight / (u + pole), for u >= 1.

    The fit minimizes the error of the spectral density, whose integral bounds the error of the covariance
    at every distance. It depends on alpha alone, so a likelihood stays smooth in the range.
    """
    u = np.geomspace(1.0, _HIGHEST, 300)
    share = (alpha - 1) * u ** (1 - alpha) * np.log(u[1])  # of the variance
    emphasis = np.sqrt(share)

    def fit(log_poles: Array) -> tuple[Array, Array]:
        basis = u[:, None] ** (alpha % 1) / (u[:, None] + np.exp(log_poles))
        scale = basis.max(axis=0)
        weights = nnls(emphasis[:, None] * basis / scale, emphasis)[0] / scale
        return weights, basis @ weights - 1

    for order in range(1, 5):
        log_poles = minimize(
            lambda trial: np.log(share @ fit(trial)[1] ** 2),
            np.linspace(-1.0, min(2.5 * order - 2, 11.0), order),
            bounds=[(-12.0, 16.0)] * order,
        ).x
        weights, error = fit(log_poles)
        if share @ np.abs(error) < _TOLERANCE:
            break
    return tuple((float(w), float(np.exp(p))) for w, p in zip(weights, log_poles, strict=True) if w > 0)
