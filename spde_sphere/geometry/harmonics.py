"""Spherical harmonic transforms at arbitrary points, through ducc0.

Complex coefficients are orthonormal, with the Condon-Shortley phase, and stored order by order for m >= 0. Real ones
are orthonormal, without that phase, and stored degree by degree.
"""

import numpy as np
from ducc0 import sht
from scipy.sparse.linalg import LinearOperator, cg

from ..support.threads import thread_count
from ..support.types import Array

_ACCURACY = 3e-13  # the best that ducc0 offers, and hardly slower than its worst
_HIGHEST_EXACT_DEGREE = 600  # more would only cost time: fields and kernels are far below it
_NODES_A_HARMONIC = 2.2  # what least squares on an icosphere needs to stay well conditioned
_MOST_CORRECTIONS = 200  # even nodes take about twenty
_SETTLED_ERROR = 1e-12  # of an integral of a harmonic: the rounding of the transforms
_ACCEPTED_ERROR = 1e-10  # where the corrections stall just short of that


class HarmonicTransform:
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
        return self.adjoint_with_spin(np.array(values, float)[None], 0)[0]

    def adjoint_with_spin(self, values: Array, spin: int) -> Array:
        """`adjoint` for one row of values with no spin, or two rows with some; as many rows of coefficients."""
        return sht.adjoint_synthesis_general(map=values, spin=spin, **self._options())

    def adjoint_gradient(self, values: Array) -> Array:
        """The adjoint of `gradient`."""
        return sht.adjoint_synthesis_general(map=values, spin=1, mode="DERIV1", **self._options())[0]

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


class RealHarmonics:
    """The real coefficients up to `degree`, of which those up to any lower degree come first.

    Place n^2 + n + m holds the cosine term of degree n and order m, and n^2 + n - m the sine term.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.size = (degree + 1) ** 2
        self.degrees = np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)
        m, n = np.triu_indices(degree + 1)
        self.complex_degrees = n
        self._cosines = n * n + n + m
        self._sines = n * n + n - m
        self._has_sine = m > 0
        self._scale = (-1.0) ** m * np.where(m, np.sqrt(2.0), 1.0)

    def to_complex(self, real: Array) -> Array:
        """The complex coefficients of the same field."""
        return (real[self._cosines] - 1j * (self._has_sine * real[self._sines])) / self._scale

    def to_real(self, coefficients: Array) -> Array:
        """The inverse of `to_complex`. It also makes an adjoint transform the transpose of a real one."""
        real = np.empty(self.size)
        real[self._sines] = -self._scale * coefficients.imag
        real[self._cosines] = self._scale * coefficients.real
        return real

    def by_degree(self, values: Array) -> Array:
        """Sum the last axis over the orders of each degree."""
        return np.add.reduceat(values, np.arange(self.degree + 1) ** 2, axis=-1)


def resolved_degree(count: int) -> int:
    """The degree up to which `count` evenly spread nodes can determine or integrate all harmonics."""
    return int(np.sqrt(count / _NODES_A_HARMONIC))


def corrected_weights(lon: Array, lat: Array, solid_angles: Array) -> Array:
    """Adjust areas until they integrate every harmonic up to `resolved_degree` exactly.

    Plain areas miss the Earth's field at satellite altitude by tens of nT. Each step adds
    ``areas * synthesis(target - adjoint(weights))``. Uneven nodes, on which that diverges or turns a
    weight negative, get the highest lower degree that works.
    """
    degree = min(resolved_degree(len(lon)), _HIGHEST_EXACT_DEGREE)
    while degree >= 1:
        transform = HarmonicTransform(lon, lat, degree)
        weights = solid_angles.copy()
        previous = np.inf
        for _ in range(_MOST_CORRECTIONS):
            error = -transform.adjoint(weights)
            error[0] += np.sqrt(4 * np.pi)
            size = float(np.abs(error).max())
            if size < _SETTLED_ERROR or size > previous:
                break
            weights += solid_angles * transform.synthesis(error)
            previous = size
        if size < _ACCEPTED_ERROR and weights.min() > 0:
            return weights * (4 * np.pi / weights.sum())
        degree = degree * 3 // 4
    return solid_angles
