"""Spherical harmonic transforms at arbitrary points, through ducc0.

Coefficients are complex, orthonormal, with the Condon-Shortley phase, and stored order by order for m >= 0.
"""

import numpy as np
from ducc0 import sht
from scipy.sparse.linalg import LinearOperator, cg

from ..support.threads import thread_count
from ..support.types import Array

_ACCURACY = 3e-13
_HIGHEST_EXACT_DEGREE = 600  # more would only cost time: fields and kernels are far below it


class Transform:
    """Synthesis up to `degree` at fixed places, and its adjoint."""

    def __init__(self, lon: Array, lat: Array, degree: int) -> None:
        self.degree = degree
        self.orders, self.degrees = np.triu_indices(degree + 1)
        self._places = np.radians(np.column_stack([90.0 - lat, lon % 360.0 % 360.0]))

    def _options(self) -> dict[str, object]:
        return {"lmax": self.degree, "loc": self._places, "epsilon": _ACCURACY, "nthreads": thread_count()}

    def synthesis(self, coefficients: Array) -> Array:
        """The field at the places."""
        return sht.synthesis_general(alm=coefficients[None], spin=0, **self._options())[0]

    def gradient(self, coefficients: Array) -> Array:
        """The derivatives of the field southward and eastward on the unit sphere, shape (2, n)."""
        return sht.synthesis_general(alm=coefficients[None], spin=1, mode="DERIV1", **self._options())

    def adjoint(self, values: Array) -> Array:
        """The sum of values times conjugate harmonics: the analysis, if the values carry quadrature weights."""
        return sht.adjoint_synthesis_general(map=np.array(values, float)[None], spin=0, **self._options())[0]

    def analysis(self, field: Array, weights: Array) -> Array:
        """Weighted least-squares coefficients: exact for a field of this degree, even where weights are not."""
        scale = np.where(self.orders, np.sqrt(2.0), 1.0)  # makes the packed real vector orthonormal

        def project(values: Array) -> Array:
            return (scale * self.adjoint(weights * values)).view(float)

        def normal(packed: Array) -> Array:
            return project(self.synthesis(np.ascontiguousarray(packed).view(complex) / scale))

        right = project(field)
        operator = LinearOperator((len(right),) * 2, normal, dtype=float)
        return cg(operator, right, x0=right, rtol=1e-11, maxiter=100)[0].view(complex) / scale

    def variances(self, coefficients: Array) -> Array:
        """What each degree adds to the mean square of the field over the sphere."""
        power = np.where(self.orders, 2.0, 1.0) * np.abs(coefficients) ** 2
        return np.bincount(self.degrees, power) / (4 * np.pi)


def resolved_degree(count: int) -> int:
    """The degree up to which `count` evenly spread nodes can determine or integrate all harmonics."""
    return int(np.sqrt(count / 2.2))


def corrected_weights(lon: Array, lat: Array, solid_angles: Array) -> Array:
    """Adjust areas until they integrate every harmonic up to `resolved_degree` exactly.

    Plain areas miss the Earth's field at satellite altitude by tens of nT. Each step adds
    ``areas * synthesis(target - adjoint(weights))``. Uneven nodes, on which that diverges or turns a
    weight negative, get the highest lower degree that works.
    """
    degree = min(resolved_degree(len(lon)), _HIGHEST_EXACT_DEGREE)
    while degree >= 1:
        transform, weights, previous = Transform(lon, lat, degree), solid_angles.copy(), np.inf
        for _ in range(200):
            error = -transform.adjoint(weights)
            error[0] += np.sqrt(4 * np.pi)
            size = float(np.abs(error).max())
            if size < 1e-12 or size > previous:
                break
            weights += solid_angles * transform.synthesis(error)
            previous = size
        if size < 1e-10 and weights.min() > 0:
            return weights * (4 * np.pi / weights.sum())
        degree = degree * 3 // 4
    return solid_angles
