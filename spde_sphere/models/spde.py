"""Models defined by a function of the Laplacian, which have sparse precisions."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline
from scipy.special import gammaln, kve, roots_legendre

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, PerVertex
from .base import ScaledModel
from .cross import ShapeTable
from .legendre import endless_series
from .rational import partial_fractions

_FLAT_RADIUS = 1000.0  # in lengths: a sphere this large stands in for the plane
_CLOSED_FORMS = (0.5, 1.5, 2.5)  # of nu, which need no Bessel function
_WORTH_A_TABLE = 5000  # lags: about as many as a table has knots
_SMOOTHEST = 30.0  # nu, beyond which the Bessel function overflows
_WHOLE = 1e-6  # how near a whole number nu counts as one

# Sums over the degrees of a sphere. The bulk of the variance lies in wavenumbers below so many knees.
_BULK = 8
_PLANAR_TOTAL = 1e-5  # a length in radii below which the sum is the plane's integral, to 1e-10
_PLANAR_SHAPE = 1e-4  # ... and below which the correlation is the plane's, to 1e-8
_EXTRA_DEGREES = 2000  # beyond the bulk, from where the terms are smooth enough to integrate
_TAIL_PHASE = 600  # degrees times the angle: so many oscillations let the series be tapered off
_MOST_DEGREES = 2e6  # which bounds the cost at tiny angles
_TOTAL_KNOTS = 60  # of the spline for totals at many lengths, which are smooth in their logarithms
_DIRECT_ANGLES = 2000  # up to so many are summed directly; more are read from a spline of as many knots
_NEAR_LAGS = (1e-3, 60.0)  # in lengths: the spline's knots are geometric in this span, where the shape bends
_NEAR_ANGLE = 0.3  # radians, beyond which its knots are even

# The integral of a Markov density.
_TAIL_KNEES = 4  # beyond so many knees it is smooth in 1 / eigenvalue, and takes a short Gauss rule
_TAIL_NODES = 16
_BULK_NODES = 100_000  # of the trapezoid rule below that, which has to follow a sharp resonance
_ROUNDING = 1e-12


class MarkovTerm(NamedTuple):
    """The density of one Markov field: `weight` over a product of polynomials, lowest power first."""

    weight: float
    factors: tuple[tuple[float, ...], ...]

    @property
    def rings(self) -> int:
        """How many rings of neighbours its precision couples."""
        return sum(len(factor) - 1 for factor in self.factors)

    def density(self, eigenvalues: Array) -> Array:
        """Its value."""
        return self.weight / np.prod([Polynomial(factor)(eigenvalues) for factor in self.factors], axis=0)


class SpectralModel(ScaledModel):
    """A field whose modes have the variance ``density(length**2 * eigenvalue of minus the Laplacian)``."""

    is_sparse = True

    @abstractmethod
    def density(self, eigenvalues: Array) -> Array:
        """The spectral density, up to a constant."""

    @property
    @abstractmethod
    def terms(self) -> tuple[MarkovTerm, ...]:
        """Markov densities that sum to `density`, exactly or nearly."""

    @property
    def knee(self) -> float:
        """The wavenumber, per length, beyond which the density just decays."""
        return 1.0

    @abstractmethod
    def _integral_above(self, eigenvalue: float) -> float: ...

    def spectrum(self, degree: int, radius: float) -> Array:
        """Compute how the variance is shared among the spherical-harmonic degrees.

        Parameters
        ----------
        degree
            The last degree that is wanted.
        radius
            That of the sphere, in the unit of the model's length.

        Returns
        -------
        array
            The variance in each degree from 0 to `degree`, in the squared units of the field.
        """
        reach = checks.number(self.length_name, self.length) / checks.positive("radius", radius)
        return self.variance * self._by_degree(reach, checks.integer("degree", degree, 0) + 1) / self._total(reach)

    def unscaled_variance(self, lengths: Array, radius: float | None) -> Array | float:
        """The variance, by local length, of the field that `density` itself defines."""
        if radius is None:
            return self._total(0.0)
        low, high = lengths.min() / radius, lengths.max() / radius
        if high < low * (1 + 1e-9):
            return self._total(low)
        reach = np.geomspace(low, high, _TOTAL_KNOTS)
        return np.exp(CubicSpline(np.log(reach), np.log([self._total(r) for r in reach]))(np.log(lengths / radius)))

    def _by_degree(self, reach: float, count: int) -> Array:
        n = np.arange(count)
        return reach**2 * (2 * n + 1) * self.density(reach**2 * n * (n + 1)) / (4 * np.pi)

    def _total(self, reach: float) -> float:
        """The sum of `_by_degree` over all degrees: terms while they matter, then their integral."""
        if reach < _PLANAR_TOTAL * self.knee:
            return self._integral_above(0.0) / (4 * np.pi)
        count = int(_BULK * self.knee / reach) + _EXTRA_DEGREES
        tail = self._integral_above(reach**2 * (count**2 - 0.25)) / (4 * np.pi)
        return float(self._by_degree(reach, count).sum() + tail)

    def _correlation(self, distance: Array, radius: float | None) -> Array:
        if radius is None or self.length < _PLANAR_SHAPE * radius:
            return self.shape(distance / self.length)
        return self._on_sphere(np.abs((distance / radius + np.pi) % (2 * np.pi) - np.pi), float(self.length) / radius)

    def _on_sphere(self, angles: Array, reach: float) -> Array:
        if angles.size <= _DIRECT_ANGLES:
            return self._series(angles.ravel(), reach).reshape(angles.shape)
        if reach not in self._splines:
            near = np.geomspace(*_NEAR_LAGS, _DIRECT_ANGLES // 2) * reach / self.knee
            far = np.linspace(min(near[-1] * 1.01, _NEAR_ANGLE + 0.001), np.pi, _DIRECT_ANGLES // 2)
            knots = np.concatenate([[0], near[near < _NEAR_ANGLE], far])
            self._splines[reach] = CubicSpline(knots, self._series(knots, reach))
        return self._splines[reach](angles)

    @cached_property
    def _splines(self) -> dict[float, CubicSpline]:
        """The correlation by angle, for each length in radii that was asked for. A matrix asks block by block."""
        return {}

    def _series(self, angles: Array, reach: float) -> Array:
        bulk = _BULK * self.knee / reach
        enough = min(1e5 + 200 * bulk, _MOST_DEGREES)  # at any angle: what lies beyond holds no variance to speak of
        needed = np.minimum(bulk + _TAIL_PHASE / np.maximum(angles, _ROUNDING), enough)
        counts = np.where(angles > 0, 2 ** np.ceil(np.log2(needed)), 0).astype(int)
        variances = self._by_degree(reach, counts.max(initial=0)) / self._total(reach)
        correlations = np.ones(len(angles))
        for count in np.unique(counts[counts > 0]):
            correlations[counts == count] = endless_series(variances, angles[counts == count], count)
        return correlations


def matern_shape(lag: Array, nu: float) -> Array:
    """2^(1 - nu) / Gamma(nu) * lag^nu K_nu(lag)."""
    if nu in _CLOSED_FORMS:
        return np.exp(-lag) * (1 + (nu > 1) * lag + (nu > 2) * lag**2 / 3)
    safe = np.clip(lag, 10 ** (-200 / max(nu, 1)), 1e8)
    logarithm = (1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(safe) - safe + np.log(kve(nu, safe))
    return np.where(lag > 0, np.minimum(np.exp(logarithm), 1.0), 1.0)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MaternShape(ScaledModel):
    """The parameters that `Matern` and `ClassicalMatern` share."""

    range: PerVertex
    nu: float = 1.0
    length_name: ClassVar[str] = "range"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))
        if self.nu > _SMOOTHEST:
            raise InputError(f"nu must be at most {_SMOOTHEST:g}, got {self.nu:g}; the limit of large nu is Gaussian")

    @property
    def length(self) -> PerVertex:
        """1 / kappa."""
        return self.range / np.sqrt(8 * self.nu)

    def shape(self, lag: Array) -> Array:
        is_large_matrix = np.ndim(lag) == 2 and np.size(lag) > _WORTH_A_TABLE
        if self.nu in _CLOSED_FORMS or not is_large_matrix:
            return matern_shape(lag, self.nu)
        return self._table(lag)

    @cached_property
    def _table(self) -> ShapeTable:
        return ShapeTable(partial(matern_shape, nu=self.nu))


class Matern(MaternShape, SpectralModel):
    """The field that solves (kappa^2 - Laplacian)^((nu + 1) / 2) x = white noise (Lindgren, Rue and Lindstrom 2011).

    On a plane, with h = kappa * distance, the covariance is::

        variance * 2^(1 - nu) / Gamma(nu) * h^nu * K_nu(h)

    On the unit sphere degree n has the variance (2n + 1) / (kappa^2 + n(n + 1))^(nu + 1), scaled so that
    the degrees sum to `variance`.

    Parameters
    ----------
    range
        sqrt(8 nu) / kappa, where the correlation is near 0.14. It is in the units of the mesh, km on a sphere, and is
        a number or one value a vertex.
    nu
        The smoothness. On a mesh a whole number is exact, and any other is a sum of one to four Markov fields.
    variance
        The sill, in the squared units of the field: a number or one value a vertex.
    anisotropy
        An `Anisotropy`, or None for circles.

    See Also
    --------
    Markov : Other sparse models.
    ClassicalMatern : The Bessel form on the sphere.
    matern_range : Converts the lengths of other programs.

    Notes
    -----
    A nu of 0.5 takes three Markov fields, 1.5 and 2.5 take two, and 3.5 one, which brings the error of the spectrum
    under 1.2% of the variance. A sum of k fields takes k^2 times the memory and up to k^3 times the time.

    References
    ----------
    Lindgren, Rue and Lindstrom (2011), An explicit link between Gaussian fields and Gaussian Markov random fields: the
    stochastic partial differential equation approach, Journal of the Royal Statistical Society B 73.

    Bolin, Simas and Xiong (2024), Covariance-based rational approximations of fractional SPDEs for computationally
    efficient Bayesian inference, Journal of Computational and Graphical Statistics 33.

    Examples
    --------
    >>> Matern(range=800.0, nu=1.0, variance=2.0).covariance([0.0, 800.0]).round(2)
    array([2.  , 0.28])
    """

    def density(self, eigenvalues: Array) -> Array:
        return (1.0 + eigenvalues) ** -(self.nu + 1)

    @property
    def terms(self) -> tuple[MarkovTerm, ...]:
        if abs(self.nu - round(self.nu)) < _WHOLE and self.nu > 0.5:
            return (MarkovTerm(1.0, ((1.0, 1.0),) * (round(self.nu) + 1)),)
        whole = ((1.0, 1.0),) * int(self.nu + 1)
        return tuple(MarkovTerm(weight, (*whole, (1 + pole, 1.0))) for weight, pole in partial_fractions(self.nu + 1))

    def _integral_above(self, eigenvalue: float) -> float:
        return (1.0 + eigenvalue) ** -self.nu / self.nu


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Markov(SpectralModel):
    """The field whose spectral density is 1 / P(scale^2 n(n + 1) / radius^2) in degree n, for a polynomial P.

    On a plane it is 1 / P(scale^2 k^2) at the wavenumber k. A negative coefficient can make the covariance oscillate.

    Parameters
    ----------
    scale
        A length in the units of the mesh, km on a sphere: a number or one value a vertex.
    coefficients
        Those of P, lowest power first. P has degree two or more and is positive on [0, inf).
    variance, anisotropy
        As for `Matern`.

    See Also
    --------
    Matern : The case of a power of a linear polynomial.

    References
    ----------
    Lindgren, Rue and Lindstrom (2011), An explicit link between Gaussian fields and Gaussian Markov random fields: the
    stochastic partial differential equation approach, Journal of the Royal Statistical Society B 73.

    Examples
    --------
    >>> model = Markov(scale=0.2, coefficients=[1, -1, 0.5], variance=2.0)
    >>> model.covariance([0.1, 0.8], radius=1.0).round(4)
    array([ 1.7092, -0.1596])
    """

    scale: PerVertex
    coefficients: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        given = checks.finite("coefficients", self.coefficients)
        coefficients = np.trim_zeros(given.ravel(), "b").tolist()
        object.__setattr__(self, "coefficients", tuple(coefficients))
        if coefficients:
            polynomial = Polynomial(coefficients)
            places = np.maximum(np.append(polynomial.deriv().roots().real, 0.0), 0.0)
            places = np.append(places, 1 + 2 * np.abs(polynomial.roots()).max(initial=0.0))
            low = polynomial(places) <= _ROUNDING * Polynomial(np.abs(coefficients))(places)
            if low.any():
                raise InputError(
                    f"coefficients {coefficients} give a polynomial that is not positive on [0, inf): "
                    f"P({places[low][0]:.4g}) = {polynomial(places[low][0]):.4g}"
                )
        if given.ndim != 1 or len(coefficients) < 3:
            raise InputError(
                f"coefficients must give a positive polynomial of degree 2 or more, got {given.tolist()}; "
                "a lower degree has infinite variance"
            )

    def density(self, eigenvalues: Array) -> Array:
        return self.terms[0].density(eigenvalues)

    @property
    def terms(self) -> tuple[MarkovTerm, ...]:
        return (MarkovTerm(1.0, (tuple(self.coefficients),)),)

    @cached_property
    def knee(self) -> float:
        return float(np.sqrt(np.abs(Polynomial(self.coefficients).roots()).max()))

    def shape(self, lag: Array) -> Array:
        radius = _FLAT_RADIUS / self.knee
        return self._on_sphere(np.minimum(lag / radius, np.pi), 1 / radius)

    def _integral_above(self, eigenvalue: float) -> float:
        beyond = max(eigenvalue, (_TAIL_KNEES * self.knee) ** 2)
        nodes, weights = roots_legendre(_TAIL_NODES)
        inverse = (nodes + 1) / (2 * beyond)
        tail = weights @ (self.density(1 / inverse) / inverse**2) / (2 * beyond)
        if beyond == eigenvalue:
            return float(tail)
        grid = np.append(eigenvalue, np.geomspace(max(eigenvalue, _ROUNDING * beyond), beyond, _BULK_NODES))
        return float(tail + np.trapezoid(self.density(grid), grid))
