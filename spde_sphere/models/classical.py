"""The classical families, for the dense back end. h is the distance over `scale`.

A family takes the great-circle distance where that is positive definite (Gneiting 2013), and otherwise
the chord, for which every family here is, since all are valid in three dimensions.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..geometry.coordinates import chord_from_arc
from ..geometry.nodes import Nodes
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .anisotropy import Anisotropy
from .base import Model, ScaledModel
from .pairwise import isotropic_matrix, paciorek_schervish_matrix, require_dense_size
from .spde import MaternShape

# kappa times the length that each convention names, as a function of nu
_CONVENTIONS = {"sklearn": lambda nu: np.sqrt(2 * nu), "gstat": lambda nu: 1.0, "karspeck": lambda nu: 2 * np.sqrt(nu)}


def matern_range(length: Any, *, nu: float, convention: str) -> Any:
    """Our `range` for a Matern length in the "sklearn", "gstat" or "karspeck" convention.

    Examples
    --------
    >>> float(matern_range(650.0, nu=1.5, convention="sklearn"))
    1300.0
    """
    factor = _CONVENTIONS[checks.choice("convention", convention, _CONVENTIONS)](checks.positive("nu", nu))
    return checks.positive_field("length", length) * (np.sqrt(8 * nu) / factor)


def matern_length(range: Any, *, nu: float, convention: str) -> Any:
    """The inverse of `matern_range`."""
    return checks.positive_field("range", range) / matern_range(1.0, nu=nu, convention=convention)


class _Euclidean(ScaledModel):
    def uses_chord(self, radius: float) -> bool:
        """Whether distances on this sphere are measured through it."""
        return True

    def _correlation(self, distance: Array, radius: float | None) -> Array:
        chordal = radius is not None and self.uses_chord(radius)
        return self.shape((chord_from_arc(distance, radius) if chordal else distance) / self.length)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _Family(_Euclidean):
    scale: Any
    limits: ClassVar[dict[str, tuple[float, float]]] = {}  # shape parameters: above the first, up to the second

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (low, high) in self.limits.items():
            object.__setattr__(self, name, value := checks.number(name, getattr(self, name)))
            if not low < value <= high:
                raise InputError(f"{name} must be above {low:g} and at most {high:g}, got {value:g}")


class ClassicalMatern(MaternShape, _Euclidean):
    """The Bessel form of the Matern model, with the parameters of `Matern`. Uses the chord for nu > 0.5."""

    def uses_chord(self, radius: float) -> bool:
        return self.nu > 0.5


class Exponential(_Family):
    """exp(-h)."""

    def uses_chord(self, radius: float) -> bool:
        return False

    def shape(self, lag: Array) -> Array:
        return np.exp(-lag)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GeneralizedExponential(_Family):
    """exp(-h^power), with 0 < power <= 2. Uses the chord for power > 1."""

    power: float = 1.0
    limits: ClassVar = {"power": (0.0, 2.0)}

    def uses_chord(self, radius: float) -> bool:
        return self.power > 1

    def shape(self, lag: Array) -> Array:
        return np.exp(-(lag**self.power))


class Gaussian(_Family):
    """exp(-h^2). Uses the chord."""

    def shape(self, lag: Array) -> Array:
        return np.exp(-(lag**2))


class Spherical(_Family):
    """1 - 3h/2 + h^3/2 up to h = 1, then zero."""

    def uses_chord(self, radius: float) -> bool:
        return False

    def shape(self, lag: Array) -> Array:
        return np.maximum(1 - lag, 0.0) ** 2 * (1 + lag / 2)


class Cubic(_Family):
    """1 - 7h^2 + 35h^3/4 - 7h^5/2 + 3h^7/4 up to h = 1. Uses the chord if `scale` reaches past the antipode."""

    def uses_chord(self, radius: float) -> bool:
        return self.scale > np.pi * radius

    def shape(self, lag: Array) -> Array:
        return np.maximum(1 - lag, 0.0) ** 4 * (1 + lag * (4 + lag * (3 + 0.75 * lag)))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GeneralizedCauchy(_Family):
    """(1 + h^power)^(-decay / power), with 0 < power <= 2. Uses the chord for power > 1."""

    power: float = 1.0
    decay: float = 1.0
    limits: ClassVar = {"power": (0.0, 2.0), "decay": (0.0, np.inf)}

    def uses_chord(self, radius: float) -> bool:
        return self.power > 1

    def shape(self, lag: Array) -> Array:
        return (1 + lag**self.power) ** (-self.decay / self.power)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RationalQuadratic(_Family):
    """(1 + h^2 / (2 alpha))^-alpha. Uses the chord."""

    alpha: float = 1.0
    limits: ClassVar = {"alpha": (0.0, np.inf)}

    def shape(self, lag: Array) -> Array:
        return (1 + lag**2 / (2 * self.alpha)) ** -self.alpha


class ExponentialSine(_Family):
    """exp(-h) sin(h) / h. Uses the chord."""

    def shape(self, lag: Array) -> Array:
        return np.exp(-lag) * np.sinc(lag / np.pi)


class CardinalSine(_Family):
    """sin(h) / h. Uses the chord."""

    def shape(self, lag: Array) -> Array:
        return np.sinc(lag / np.pi)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Spartan(_Family):
    """Spectral density 1 / (1 + rigidity k^2 + k^4) in three dimensions, rigidity > -2. Uses the chord.

    After Hristopulos and Elogne (2007). It oscillates for rigidity < 2 and is exponential at 2.
    """

    rigidity: float = 0.0
    limits: ClassVar = {"rigidity": (-2.0, np.inf)}

    def shape(self, lag: Array) -> Array:
        decay, wave = np.sqrt(2 + self.rigidity) / 2, np.sqrt(abs(2 - self.rigidity)) / 2
        if self.rigidity <= 2:
            return np.exp(-decay * lag) * np.sinc(wave * lag / np.pi)
        gap = np.maximum(2 * wave * lag, 1e-300)
        return np.exp((wave - decay) * lag) * -np.expm1(-gap) / gap


@dataclass(frozen=True, eq=False)
class Nugget(Model):
    """Variation that is independent from node to node. Measurement error belongs in the data's `sigma`."""

    variance: Any = 1.0
    is_sparse = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", checks.positive_field("variance", self.variance))

    def matrix(self, mesh: Nodes) -> Array:
        require_dense_size(mesh.n_vertices)
        return np.diag(checks.one_each("variance", self.variance, mesh.n_vertices))

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        return checks.number("variance", self.variance) * (distance == 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Power(Model):
    """The variogram slope * distance^power, with 0 < power < 2. Uses the chord for power > 1.

    It has no sill, so its `Prior` needs ``trend="constant"``: ordinary kriging.
    """

    slope: float = 1.0
    power: float = 1.0
    anisotropy: Anisotropy | None = None
    is_intrinsic = True
    variance = np.inf

    def __post_init__(self) -> None:
        checks.positive("slope", self.slope)
        if checks.positive("power", self.power) >= 2:
            raise InputError(f"power must be below 2, got {self.power:g}")

    def matrix(self, mesh: Nodes) -> Array:
        """A covariance with this variogram; all others differ by terms that an unknown mean absorbs."""
        if self.anisotropy is None:
            matrix = isotropic_matrix(mesh, lambda distance: -self._variogram(distance, mesh.radius))
        else:
            ones = np.ones(mesh.n_vertices)
            matrix = paciorek_schervish_matrix(mesh, ones, self.anisotropy, lambda lag: -self._variogram(lag, None))
        means = matrix.mean(axis=0)
        matrix -= means
        matrix -= means[:, None]
        return matrix

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        raise InputError(f"{self} has no sill and so no covariance; use its variogram")

    def _variogram(self, distance: Array, radius: float | None) -> Array:
        return self.slope * (chord_from_arc(distance, radius) if self.power > 1 else distance) ** self.power


class Linear(Power):
    """The variogram slope * distance; see `Power`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power != 1:
            raise InputError(f"a Linear variogram has power 1, got {self.power:g}; use Power")
