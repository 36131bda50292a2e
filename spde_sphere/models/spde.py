"""Models defined by a function of the Laplacian, which have sparse precisions."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline
from scipy.special import gammaln, kve, roots_legendre

from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .base import ScaledModel
from .legendre import endless_series
from .rational import partial_fractions

_FLAT_RADIUS = 1000.0  # in lengths: a sphere this large stands in for the plane


class Term(NamedTuple):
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
    def terms(self) -> tuple[Term, ...]:
        """Markov densities that sum to `density`, exactly or nearly."""

    @property
    def knee(self) -> float:
        """The wavenumber, per length, beyond which the density just decays."""
        return 1.0

    @abstractmethod
    def _integral_above(self, eigenvalue: float) -> float: ...

    def spectrum(self, degree: int, radius: float) -> Array:
        """The variance in each spherical-harmonic degree from 0 to `degree`."""
        reach = checks.number(self.length_name, self.length) / checks.positive("radius", radius)
        return self.variance * self._by_degree(reach, checks.integer("degree", degree, 0) + 1) / self._total(reach)

    def unscaled_variance(self, lengths: Array, radius: float | None) -> Array | float:
        """The variance, by local length, of the field that `density` itself defines."""
        if radius is None:
            return self._total(0.0)
        low, high = lengths.min() / radius, lengths.max() / radius
        if high < low * (1 + 1e-9):
            return self._total(low)
        reach = np.geomspace(low, high, 60)
        return np.exp(CubicSpline(np.log(reach), np.log([self._total(r) for r in reach]))(np.log(lengths / radius)))

    def _by_degree(self, reach: float, count: int) -> Array:
        n = np.arange(count)
        return reach**2 * (2 * n + 1) * self.density(reach**2 * n * (n + 1)) / (4 * np.pi)

    def _total(self, reach: float) -> float:
        """The sum of `_by_degree` over all degrees: terms while they matter, then their integral."""
        if reach < 1e-5 * self.knee:
            return self._integral_above(0.0) / (4 * np.pi)
        count = int(8 * self.knee / reach) + 2000
        tail = self._integral_above(reach**2 * (count**2 - 0.25)) / (4 * np.pi)
        return float(self._by_degree(reach, count).sum() + tail)

    def _correlation(self, distance: Array, radius: float | None) -> Array:
        if radius is None or self.length < 1e-4 * radius:
            return self.shape(distance / self.length)
        return self._on_sphere(np.abs((distance / radius + np.pi) % (2 * np.pi) - np.pi), self.length / radius)

    def _on_sphere(self, angles: Array, reach: float) -> Array:
        if angles.size <= 2000:
            return self._series(angles.ravel(), reach).reshape(angles.shape)
        tables = vars(self).setdefault("_tables", {})
        if reach not in tables:
            near = np.geomspace(1e-3, 60, 1000) * reach / self.knee
            knots = np.concatenate([[0], near[near < 0.3], np.linspace(min(near[-1] * 1.01, 0.301), np.pi, 1000)])
            tables[reach] = CubicSpline(knots, self._series(knots, reach))
        return tables[reach](angles)

    def _series(self, angles: Array, reach: float) -> Array:
        bulk = 8 * self.knee / reach
        needed = np.minimum(bulk + 600 / np.maximum(angles, 1e-12), min(1e5 + 200 * bulk, 2e6))
        counts = np.where(angles > 0, 2 ** np.ceil(np.log2(needed)), 0).astype(int)
        variances = self._by_degree(reach, counts.max(initial=0)) / self._total(reach)
        correlations = np.ones(len(angles))
        for count in np.unique(counts[counts > 0]):
            correlations[counts == count] = endless_series(variances, angles[counts == count], count)
        return correlations


def matern_shape(lag: Array, nu: float) -> Array:
    """2^(1 - nu) / Gamma(nu) * lag^nu K_nu(lag)."""
    if nu in (0.5, 1.5, 2.5):
        return np.exp(-lag) * (1 + (nu > 1) * lag + (nu > 2) * lag**2 / 3)
    safe = np.clip(lag, 10 ** (-200 / max(nu, 1)), 1e8)
    logarithm = (1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(safe) - safe + np.log(kve(nu, safe))
    return np.where(lag > 0, np.minimum(np.exp(logarithm), 1.0), 1.0)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MaternShape(ScaledModel):
    """The parameters that `Matern` and `ClassicalMatern` share."""

    range: Any
    nu: float = 1.0
    length_name: ClassVar[str] = "range"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nu", checks.positive("nu", self.nu))
        if self.nu > 30:
            raise InputError(f"nu must be at most 30, got {self.nu:g}; the limit of large nu is Gaussian")

    @property
    def length(self) -> Any:
        """1 / kappa."""
        return self.range / np.sqrt(8 * self.nu)

    def shape(self, lag: Array) -> Array:
        return matern_shape(lag, self.nu)


class Matern(MaternShape, SpectralModel):
    """The field that solves (kappa^2 - Laplacian)^((nu + 1) / 2) x = white noise.

    On the unit sphere degree n has the variance (2n + 1) / (kappa^2 + n(n + 1))^(nu + 1), scaled so that
    the degrees sum to `variance` (Lindgren, Rue and Lindstrom 2011).

    Parameters
    ----------
    range
        sqrt(8 nu) / kappa, where the correlation is near 0.14. A number or one value a vertex.
    nu
        Smoothness. Whole numbers are exact; others are a sum of a few Markov fields.
    variance
        A number or one value a vertex.
    anisotropy
        An `Anisotropy`.

    Examples
    --------
    >>> Matern(range=800.0, nu=1.0, variance=2.0).covariance([0.0, 800.0]).round(2)
    array([2.  , 0.28])
    """

    def density(self, eigenvalues: Array) -> Array:
        return (1.0 + eigenvalues) ** -(self.nu + 1)

    @property
    def terms(self) -> tuple[Term, ...]:
        if abs(self.nu - round(self.nu)) < 1e-6 and self.nu > 0.5:
            return (Term(1.0, ((1.0, 1.0),) * (round(self.nu) + 1)),)
        whole = ((1.0, 1.0),) * int(self.nu + 1)
        return tuple(Term(weight, (*whole, (1 + pole, 1.0))) for weight, pole in partial_fractions(self.nu + 1))

    def _integral_above(self, eigenvalue: float) -> float:
        return (1.0 + eigenvalue) ** -self.nu / self.nu


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Markov(SpectralModel):
    """The field whose spectral density is 1 / P(scale^2 n(n + 1) / radius^2), for a polynomial P.

    Parameters
    ----------
    scale
        A length. A number or one value a vertex.
    coefficients
        Of P, lowest power first. P has degree two or more and is positive on [0, inf).
    variance, anisotropy
        As for `Matern`.

    Examples
    --------
    >>> model = Markov(scale=0.2, coefficients=[1, -1, 0.5], variance=2.0)
    >>> model.covariance([0.1, 0.8], radius=1.0).round(4)
    array([ 1.7092, -0.1596])
    """

    scale: Any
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
            low = polynomial(places) <= 1e-12 * Polynomial(np.abs(coefficients))(places)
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
    def terms(self) -> tuple[Term, ...]:
        return (Term(1.0, (tuple(self.coefficients),)),)

    @cached_property
    def knee(self) -> float:
        return float(np.sqrt(np.abs(Polynomial(self.coefficients).roots()).max()))

    def shape(self, lag: Array) -> Array:
        radius = _FLAT_RADIUS / self.knee
        return self._on_sphere(np.minimum(lag / radius, np.pi), 1 / radius)

    def _integral_above(self, eigenvalue: float) -> float:
        beyond = max(eigenvalue, 16 * self.knee**2)
        nodes, weights = roots_legendre(16)
        inverse = (nodes + 1) / (2 * beyond)  # the tail is smooth in 1 / eigenvalue
        tail = weights @ (self.density(1 / inverse) / inverse**2) / (2 * beyond)
        if beyond == eigenvalue:
            return float(tail)
        grid = np.append(eigenvalue, np.geomspace(max(eigenvalue, 1e-12 * beyond), beyond, 100_000))
        return float(tail + np.trapezoid(self.density(grid), grid))
