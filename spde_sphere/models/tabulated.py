"""Covariances given as numbers, for the dense back end."""

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.nodes import Nodes
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .base import Model
from .legendre import finite_series
from .pairwise import require_dense_size


class PowerSpectrum(Model):
    """The covariance sum of variances[n] P_n(cos angle).

    Parameters
    ----------
    variances
        What each degree, from 0, adds to the variance: (2n + 1) C_n / (4 pi) for an angular spectrum C_n.

    Examples
    --------
    >>> PowerSpectrum([0.0, 2.0]).covariance([0.0, np.pi], radius=1.0)
    array([ 2., -2.])
    """

    def __init__(self, variances: ArrayLike) -> None:
        self.variances = checks.frozen(checks.finite("variances", variances))
        checks.require("variances", self.variances, self.variances >= 0, "zero or more")
        if self.variances.ndim != 1 or not self.variances.any():
            raise InputError("variances must be one value a degree, not all zero")
        self.variance = float(self.variances.sum())

    def __repr__(self) -> str:
        return f"<PowerSpectrum: degree {len(self.variances) - 1}, variance {self.variance:.6g}>"

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        if radius is None:
            raise InputError("a PowerSpectrum needs a sphere, and this surface is planar")
        return finite_series(self.variances, np.cos(distance / radius).ravel()).reshape(distance.shape)


class CovarianceMatrix(Model):
    """A user's own symmetric, positive semi-definite matrix, with a row for each node."""

    def __init__(self, matrix: ArrayLike) -> None:
        require_dense_size(len(matrix) if np.ndim(matrix) else 0)  # type: ignore[arg-type]
        self.values = checks.frozen(checks.symmetric("matrix", matrix))
        self.variance = self.values.diagonal()
        checks.require("the matrix's diagonal", self.variance, self.variance >= 0, "zero or more")

    def __repr__(self) -> str:
        return f"<CovarianceMatrix: {len(self.values)} nodes>"

    def matrix(self, mesh: Nodes) -> Array:
        if len(self.values) != mesh.n_vertices:
            raise InputError(f"the covariance matrix has {len(self.values)} rows for {mesh.n_vertices} nodes")
        return self.values.copy()

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        raise InputError("a CovarianceMatrix is no function of distance")
