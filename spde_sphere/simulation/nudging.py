"""Improve the fit to point-like data by moving only the vertices that they read."""

import numpy as np
import scipy.sparse as sp

from ..linalg.backends import factorize
from ..linalg.structure import analyse
from ..support.types import Array, Sparse

_DAMPING = 0.3  # keeps close pairs of noisy data from tilting a triangle
_EXACT = 1e4  # a datum counts as exact when the field's spread is this many times its error
_NEARLY_EXACT = _EXACT / 100  # from here on a datum is met, whatever the tilt
_LEAST_DAMPING = 1e-6  # keeps the system positive definite where data share a triangle


class Nudger:
    """Whitened data ``values = rows @ field + error`` whose rows are short. Fields are rows too."""

    def __init__(self, rows: Sparse, values: Array, points: Array, std: Array, backend: str) -> None:
        self._read = np.flatnonzero(np.bincount(rows.indices))
        self.count = len(values)
        signal = abs(rows) @ std
        tame = 1 / np.maximum(signal / _EXACT, 1.0)
        self._rows = sp.csr_array(sp.diags_array(tame) @ rows[:, self._read])
        self._values = tame * values
        size = abs(self._rows)
        damping = size.T @ (np.where(signal > _NEARLY_EXACT, _LEAST_DAMPING, _DAMPING) * size.sum(axis=1))
        normal = sp.csr_array(self._rows.T @ self._rows + sp.diags_array(damping))
        self._factor = factorize(normal, analyse(normal, points[self._read]), backend)

    def _residuals(self, fields: Array) -> Array:
        return self._values[:, None] - self._rows @ fields[:, self._read].T

    def misfit(self, fields: Array) -> Array:
        """Chi-squared for each datum, of each field."""
        return np.mean(self._residuals(fields) ** 2, axis=0)

    def nudge(self, fields: Array, goal: Array) -> Array:
        """Move each field down a damped least-squares step, just far enough to reach its `goal` misfit."""
        residuals = self._residuals(fields)
        step = self._factor.solve(self._rows.T @ residuals)
        effect = self._rows @ step
        a = np.mean(effect**2, axis=0) + np.finfo(float).tiny  # a step t lowers the misfit by 2 b t - a t^2
        b = np.mean(effect * residuals, axis=0)
        excess = np.maximum(np.mean(residuals**2, axis=0) - goal, 0.0)
        fields[:, self._read] += (step * (b - np.sqrt(np.maximum(b * b - a * excess, 0.0))) / a).T
        return fields
