"""What all covariance models share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.coordinates import EARTH_RADIUS
from ..geometry.nodes import Nodes
from ..geometry.sites import Sites
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, PerVertex
from .anisotropy import Anisotropy
from .cross import anisotropic_correlations, distances
from .pairwise import isotropic_matrix, paciorek_schervish_matrix


class Model(ABC):
    """A covariance model. Models are values: `replace` and ``+`` return new ones.

    Attributes
    ----------
    variance
        The covariance at distance zero, in the squared units of the field: a number or one value a vertex.
    is_sparse
        Whether the model has a sparse precision on a mesh, and so suits large meshes.
    is_intrinsic
        Whether it has a variogram but no covariance.

    See Also
    --------
    Matern : The usual choice.
    Prior : Puts a model on a mesh.

    Notes
    -----
    `covariance` and `variogram` give a model's values at any distances. On a sphere, a family that is not positive
    definite in the great-circle distance takes the chord.

    With anisotropy or a length that varies, a dense model is the covariance of Paciorek and Schervish, on chords. That
    is positive definite for families that are valid in every dimension. So it excludes the spherical, cubic, sine and
    Spartan ones, unless the ellipse is constant on a plane. A matrix that is singular to rounding gets at most 1e-8 of
    its diagonal added.

    References
    ----------
    Gneiting (2013), Strictly and non-strictly positive definite functions on spheres, Bernoulli 19.

    Paciorek and Schervish (2006), Spatial modelling using a new class of nonstationary covariance functions,
    Environmetrics 17.

    Chiles and Delfiner (2012), Geostatistics: Modeling Spatial Uncertainty, second edition, Wiley.
    """

    variance: PerVertex
    is_sparse: bool = False
    is_intrinsic: bool = False

    def covariance(self, distance: ArrayLike, radius: float | None = EARTH_RADIUS) -> Array:
        """The covariance of the field's values at two places.

        Parameters
        ----------
        distance
            Of any shape, in the units of `radius`. With anisotropy, distances are those of `Anisotropy.to_isotropic`.
        radius
            That of the sphere along whose great circles they are measured, in km; None for a plane.

        Returns
        -------
        array
            The covariances, of the same shape, in the squared units of the field.
        """
        return self._covariance(*_checked_distance(distance, radius))

    def variogram(self, distance: ArrayLike, radius: float | None = EARTH_RADIUS) -> Array:
        """Half the variance of the difference between two places: covariance(0) - covariance(distance).

        Parameters
        ----------
        distance
            Of any shape, in the units of `radius`. With anisotropy, distances are those of `Anisotropy.to_isotropic`.
        radius
            That of the sphere along whose great circles they are measured, in km; None for a plane.

        Returns
        -------
        array
            The semivariances, of the same shape, in the squared units of the field.
        """
        return self._variogram(*_checked_distance(distance, radius))

    def matrix(self, mesh: Nodes) -> Array:
        """The dense covariance matrix of the nodes.

        Parameters
        ----------
        mesh
            Any nodes or mesh. Parameters that vary must have one value for each of its vertices.

        Returns
        -------
        array
            The covariances, of shape (vertices, vertices).
        """
        return isotropic_matrix(mesh, lambda distance: self._covariance(distance, mesh.radius))

    def between(self, first: Sites, second: Sites, radius: float | None) -> Array:
        """The covariance of each site of the first with each of the second."""
        return self._covariance(distances(first.places, second.places, radius), radius)

    def amplitudes(self, sites: Sites) -> Array:
        """The factor by which an extension multiplies the field of its `inner` model at each site."""
        return np.ones(len(sites))

    def variances_at(self, sites: Sites, radius: float | None) -> Array:
        """The variance at each site."""
        if self.inner is None:
            return np.full(len(sites), self.between(sites[:1], sites[:1], radius).sum())
        return self.amplitudes(sites) ** 2 * self.inner.variances_at(sites, radius)

    def nearness(self, sites: Sites, radius: float | None) -> Array:
        """Coordinates in which the sites that lie closest are about the most correlated."""
        return sites.places.points(radius) if self.inner is None else self.inner.nearness(sites, radius)

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters.

        Parameters
        ----------
        changes
            New values, by the names that the model's class takes. They are checked in the same way.

        Returns
        -------
        Model
            A model of the same class.
        """
        return replace(self, **changes)  # type: ignore[type-var]

    def __add__(self, other: "Model") -> "Sum":
        return Sum((*self.components, *other.components)) if isinstance(other, Model) else NotImplemented

    @property
    def components(self) -> tuple["Model", ...]:
        """The terms of a sum; else the model alone."""
        return (self,)

    @property
    def inner(self) -> "Model | None":
        """The model that this one extends: in time, in depth or to several variables."""
        return None

    def mapped(self, change: Callable[["Model"], "Model"]) -> "Model":
        """The same sum or extension, with `change` applied to each model of a single field in space."""
        return change(self) if self.inner is None else self.replace(model=self.inner.mapped(change))

    @abstractmethod
    def _covariance(self, distance: Array, radius: float | None) -> Array: ...

    def _variogram(self, distance: Array, radius: float | None) -> Array:
        return self._covariance(np.zeros(()), radius) - self._covariance(distance, radius)


def leaves(model: Model) -> Iterator[Model]:
    """The models of a single field in space that make up any model."""
    for part in model.components:
        yield from (part,) if part.inner is None else leaves(part.inner)


def extensions(model: Model) -> Iterator[Model]:
    """The parts that extend another model, at any level of nesting."""
    for part in model.components:
        if part.inner is not None:
            yield part
            yield from extensions(part.inner)


def _checked_distance(distance: ArrayLike, radius: float | None) -> tuple[Array, float | None]:
    distances = checks.finite("distance", distance)
    checks.require("distance", distances, distances >= 0, "zero or more")
    return distances, None if radius is None else checks.positive("radius", radius)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ScaledModel(Model):
    """A correlation function of distance over a length. Length, variance and anisotropy may vary by vertex.

    The covariance is ``variance * shape(distance / length)``. Where the ellipses vary, a dense matrix follows Paciorek
    and Schervish (2006), which keeps it positive definite.

    Parameters
    ----------
    variance
        The sill, in the squared units of the field: a number or one value a vertex.
    anisotropy
        An `Anisotropy`, or None for circles.
    """

    variance: PerVertex = 1.0
    anisotropy: Anisotropy | None = None
    length_name: ClassVar[str] = "scale"

    def __post_init__(self) -> None:
        for name in (self.length_name, "variance"):
            object.__setattr__(self, name, checks.positive_field(name, getattr(self, name)))
        if not isinstance(self.anisotropy, Anisotropy | None):
            raise InputError(f"anisotropy must be an Anisotropy(ratio, angle), got {self.anisotropy!r}")

    def __repr__(self) -> str:
        own_first = sorted(fields(self), key=lambda field: field.name in ("variance", "anisotropy"))
        values = {field.name: getattr(self, field.name) for field in own_first}
        listed = (f"{name}={_brief(value)}" for name, value in values.items() if value is not None)
        return f"{type(self).__name__}({', '.join(listed)})"

    @property
    def length(self) -> PerVertex:
        """The distance that `shape` takes as its unit."""
        return getattr(self, self.length_name)

    @abstractmethod
    def shape(self, lag: Array) -> Array:
        """The correlation in flat space at `lag` lengths."""

    def _correlation(self, distance: Array, radius: float | None) -> Array:
        return self.shape(distance / self.length)

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        if np.ndim(self.length) or np.ndim(self.variance):
            raise InputError(f"{self} varies by vertex, so its covariance is no function of distance alone")
        return self.variance * self._correlation(distance, radius)

    def between(self, first: Sites, second: Sites, radius: float | None) -> Array:
        if self.anisotropy is None:
            return super().between(first, second, radius)
        length = checks.number(self.length_name, self.length)
        shape = anisotropic_correlations(first.places, second.places, radius, length, self.anisotropy, self.shape)
        return checks.number("variance", self.variance) * shape

    def nearness(self, sites: Sites, radius: float | None) -> Array:
        if self.anisotropy is None or radius is not None or np.ndim(self.anisotropy.log_vector[0]):
            return super().nearness(sites, radius)
        along, across = self.anisotropy.to_isotropic(x=sites.places.first, y=sites.places.second)
        return np.column_stack([along, across, np.zeros(len(sites))])

    def matrix(self, mesh: Nodes) -> Array:
        std = np.sqrt(checks.one_each("variance", self.variance, mesh.n_vertices))
        if self.anisotropy is None and not np.ndim(self.length):
            matrix = isotropic_matrix(mesh, lambda distance: self._correlation(distance, mesh.radius))
        else:
            lengths = checks.one_each(self.length_name, self.length, mesh.n_vertices)
            matrix = paciorek_schervish_matrix(mesh, lengths, self.anisotropy or Anisotropy(1.0), self.shape)
        matrix *= std
        matrix *= std[:, None]
        return matrix


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"<{value.size} values>"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Model):
    """Independent fields added together, for nested structures. Write ``short + long``.

    The covariance is the sum of the parts' covariances, and so is the variogram.

    Parameters
    ----------
    models
        One or more models. Any sums among them are flattened.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> (ss.Matern(range=100.0, variance=0.5) + ss.Matern(range=3000.0, variance=2.0)).variance
    2.5
    """

    models: tuple[Model, ...]

    def __post_init__(self) -> None:
        if not self.models or not all(isinstance(model, Model) for model in self.models):
            raise InputError(f"a Sum needs one or more models, got {self.models!r}")
        models = tuple(term for model in self.models for term in model.components)
        object.__setattr__(self, "models", models)
        if len({np.shape(model.variance) for model in models} - {()}) > 1:
            raise InputError(f"the parts of a sum must be for the same vertices or variables, got {models!r}")
        object.__setattr__(self, "variance", sum(model.variance for model in models))
        object.__setattr__(self, "is_sparse", all(model.is_sparse for model in models))
        object.__setattr__(self, "is_intrinsic", any(model.is_intrinsic for model in models))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.models))

    @property
    def components(self) -> tuple[Model, ...]:
        return self.models

    def mapped(self, change: Callable[[Model], Model]) -> Model:
        return Sum(tuple(model.mapped(change) for model in self.models))

    def matrix(self, mesh: Nodes) -> Array:
        total = self.models[0].matrix(mesh)
        for model in self.models[1:]:
            total += model.matrix(mesh)
        return total

    def between(self, first: Sites, second: Sites, radius: float | None) -> Array:
        return np.sum([model.between(first, second, radius) for model in self.models], axis=0)

    def variances_at(self, sites: Sites, radius: float | None) -> Array:
        return np.sum([model.variances_at(sites, radius) for model in self.models], axis=0)

    def nearness(self, sites: Sites, radius: float | None) -> Array:
        return max((model.nearness(sites, radius) for model in self.models), key=lambda points: points.shape[1])

    def _covariance(self, distance: Array, radius: float | None) -> Array:
        return np.sum([model.covariance(distance, radius) for model in self.models], axis=0)

    def _variogram(self, distance: Array, radius: float | None) -> Array:
        return np.sum([model.variogram(distance, radius) for model in self.models], axis=0)
