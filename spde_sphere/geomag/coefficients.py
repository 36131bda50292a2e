"""Gauss coefficients of an internal field: synthesis, analysis and spectra."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..estimation.spectra import analyse_fields
from ..geometry.coordinates import EARTH_RADIUS, Places
from ..geometry.harmonics import HarmonicTransform
from ..geometry.nodes import Nodes
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array

_SHELL_NODES = 12  # Chebyshev nodes that interpolate exp(t) for |t| <= 1 to rounding


def coefficient_index(degree: int | Array, order: int | Array) -> Array:
    """The place of g (order >= 0) or h (order < 0) in the order g10, g11, h11, g20, ..."""
    return np.asarray(degree**2 - 1 + 2 * np.abs(order) - (order > 0))


class GaussCoefficients:
    """Schmidt semi-normalized coefficients in nT: one model, or a stack of epochs or realizations.

    Parameters
    ----------
    values
        Shape (..., degree * (degree + 2)), in the order g10, g11, h11, g20, ..., as in ChaosMagPy.
    radius
        The reference radius, in km.
    epochs
        Ascending decimal years, one for each model.
    order
        Of the piecewise polynomial through the epochs: 2 is linear, and a piece spans `order` epochs.

    Examples
    --------
    >>> dipole = GaussCoefficients([-30000.0, 0.0, 0.0])
    >>> dipole.field(lon=0.0, lat=90.0, radius=6371.2)[0].round(3)
    np.float64(-60000.0)
    """

    def __init__(
        self, values: ArrayLike, *, radius: float = EARTH_RADIUS, epochs: ArrayLike | None = None, order: int = 2
    ) -> None:
        self.values = checks.frozen(checks.finite("values", values))
        self.radius = checks.positive("radius", radius)
        count = self.values.shape[-1] if self.values.ndim else 0
        self.degree = round(np.sqrt(count + 1)) - 1
        self.order = checks.integer("order", order, 1)
        if not count or self.degree * (self.degree + 2) != count:
            raise InputError(f"values must hold degree * (degree + 2) coefficients (3, 8, 15, ...), got {count}")
        self.epochs = None if epochs is None else checks.frozen(checks.finite("epochs", epochs).ravel())
        if self.epochs is not None:
            if len(self.epochs) != len(self.rows):
                raise InputError(f"lengths differ: epochs has {len(self.epochs)}, values has {len(self.rows)} models")
            checks.require("epochs", self.epochs, np.append(True, np.diff(self.epochs) > 0), "ascending")

    def __repr__(self) -> str:
        return f"<GaussCoefficients: degree {self.degree}, {len(self.rows)} model(s)>"

    def __getitem__(self, index: int | slice | Sequence[int] | Array) -> "GaussCoefficients":
        """Some models of a stack."""
        epochs = None if self.epochs is None else self.epochs[index]
        return GaussCoefficients(self.rows[index], radius=self.radius, epochs=epochs)

    @property
    def rows(self) -> Array:
        """The coefficients in nT with one row for each model, whatever the shape of the stack."""
        return self.values.reshape(-1, self.values.shape[-1])

    @property
    def degrees(self) -> Array:
        """The degree of each coefficient."""
        return np.sqrt(np.arange(self.values.shape[-1]) + 1).astype(int)

    def at(self, epoch: float) -> "GaussCoefficients":
        """Interpolate between the epochs.

        Parameters
        ----------
        epoch
            A decimal year within them.

        Returns
        -------
        GaussCoefficients
            The model at that time.
        """
        if self.epochs is None or not self.epochs[0] <= checks.number("epoch", epoch) <= self.epochs[-1]:
            span = "no epochs" if self.epochs is None else f"epochs from {self.epochs[0]:g} to {self.epochs[-1]:g}"
            raise InputError(f"epoch {epoch:g} is not covered: the model has {span}")
        step = max(self.order - 1, 1)
        latest = int(np.searchsorted(self.epochs, epoch, side="right")) - 1
        first = max(min(latest // step * step, len(self.epochs) - self.order), 0)
        piece = slice(first, first + self.order)
        values = _interpolation_weights(self.epochs[piece], np.array([epoch]))[0] @ self.rows[piece]
        return GaussCoefficients(values, radius=self.radius, epochs=[epoch])

    def truncated(self, degree: int, first: int = 1) -> "GaussCoefficients":
        """Keep a band of degrees.

        Parameters
        ----------
        degree
            The last degree. Any that the model lacks are zero.
        first
            The first degree; those below it become zero.

        Returns
        -------
        GaussCoefficients
            The same models within that band.
        """
        values = np.zeros((*self.values.shape[:-1], checks.integer("degree", degree, 1) * (degree + 2)))
        kept = slice(checks.integer("first", first, 1, degree) ** 2 - 1, min(values.shape[-1], self.values.shape[-1]))
        values[..., kept] = self.values[..., kept]
        return GaussCoefficients(values, radius=self.radius, epochs=self.epochs, order=self.order)

    def lowes_spectrum(self, radius: float | None = None) -> Array:
        """Compute R_n, the mean square of the vector field in each degree.

        Parameters
        ----------
        radius
            The radius of the sphere in km; by default the reference radius.

        Returns
        -------
        array
            R_n in nT squared, of shape (models..., degree + 1). Degree 0 has none.
        """
        n = np.arange(self.degree + 1)
        ratio = self.radius / (self.radius if radius is None else checks.positive("radius", radius))
        power = np.insert(np.add.reduceat(self.values**2, n[1:] ** 2 - 1, axis=-1), 0, 0.0, axis=-1)
        return (n + 1) * ratio ** (2 * n + 4) * power

    def radial_field(self, mesh: Nodes) -> Array:
        """Synthesize the radial field on a mesh.

        Parameters
        ----------
        mesh
            Nodes on a sphere, with its radius in km.

        Returns
        -------
        array
            B_r in nT, of shape (models..., n_vertices).
        """
        ratio = self.radius / mesh.require_sphere("synthesis")
        transform = HarmonicTransform(mesh.lon, mesh.lat, self.degree)
        gain = (transform.degrees + 1) * ratio ** (transform.degrees + 2.0)
        fields = [transform.synthesis(gain * row) for row in self._complex(transform)]
        return np.reshape(fields, (*self.values.shape[:-1], mesh.n_vertices))

    def field(self, *, lon: ArrayLike, lat: ArrayLike, radius: ArrayLike) -> Array:
        """Synthesize the vector field at any places.

        Parameters
        ----------
        lon, lat
            Geocentric degrees.
        radius
            The distance from the centre in km, for all places or for each.

        Returns
        -------
        array
            B_r, B_theta and B_phi in nT, of shape (3, models..., places...).
        """
        places = Places.of(lon, lat)
        radii = np.asarray(checks.positive_field("radius", radius))
        shape = checks.same_shape(lon=places.first.reshape(places.shape), radius=radii)
        east, north, radii = (
            np.broadcast_to(a, shape).ravel()
            for a in (places.first.reshape(places.shape), places.second.reshape(places.shape), radii)
        )
        result = np.zeros((3, len(self.rows), len(radii)))
        for inside, nodes, weights in _shells(np.log(self.radius / radii), 2 / (self.degree + 2)):
            transform = HarmonicTransform(east[inside], north[inside], self.degree)
            for model, row in enumerate(self._complex(transform)):
                for node, weight in zip(nodes, weights.T, strict=True):
                    potential = row * np.exp((transform.degrees + 2) * node)
                    result[0][model, inside] += weight * transform.synthesis((transform.degrees + 1) * potential)
                    result[1:, model, inside] -= weight * transform.gradient(potential)
        return result.reshape(3, *self.values.shape[:-1], *shape)

    def _complex(self, transform: HarmonicTransform) -> Array:
        n, m = transform.degrees[1:], transform.orders[1:]
        pairs = self.rows[:, coefficient_index(n, m)] - 1j * (m > 0) * self.rows[:, coefficient_index(n, -m)]
        return np.insert(pairs * _to_orthonormal(n, m), 0, 0.0, axis=1)


def analyse(
    mesh: Nodes, fields: ArrayLike, degree: int | None = None, *, radius: float = EARTH_RADIUS
) -> GaussCoefficients:
    """Find the Gauss coefficients of radial fields by least squares. Any monopole is left out.

    Parameters
    ----------
    mesh
        Nodes over the whole sphere, with its radius in km.
    fields
        One radial field in nT, or a stack.
    degree
        The last degree. It is at most, and by default, the highest that the nodes resolve.
    radius
        The reference radius of the coefficients, in km.

    Returns
    -------
    GaussCoefficients
        One model for each field.
    """
    transform, coefficients = analyse_fields(mesh, fields, degree)
    n, m = transform.degrees[1:], transform.orders[1:]
    ratio = mesh.require_sphere("analysis") / radius
    pairs = coefficients[..., 1:] * ratio ** (n + 2.0) / ((n + 1) * _to_orthonormal(n, m))
    values = np.empty((*pairs.shape[:-1], transform.degree * (transform.degree + 2)))
    values[..., coefficient_index(n, -m)] = -pairs.imag
    values[..., coefficient_index(n, m)] = pairs.real
    return GaussCoefficients(values, radius=radius)


def _to_orthonormal(n: Array, m: Array) -> Array:
    return (-1.0) ** m * np.sqrt(np.where(m, 2, 4) * np.pi / (2 * n + 1))


def _shells(heights: Array, thickness: float) -> Iterator[tuple[Array, Array, Array]]:
    """Points by shell, with a few heights in it and the weights that interpolate between them.

    A transform takes one radius. Across a thin shell every degree varies like exp(t) for |t| <= 1, which
    Chebyshev nodes interpolate to rounding.
    """
    shell = np.floor((heights - heights.min(initial=np.inf)) / thickness)
    for inside in (np.flatnonzero(shell == each) for each in np.unique(shell)):
        own = heights[inside]
        nodes, index = np.unique(own.round(15), return_inverse=True)
        if len(nodes) <= _SHELL_NODES:
            yield inside, nodes, np.eye(len(nodes))[index]
        else:
            nodes = own.min() + np.ptp(own) * np.sin(np.linspace(0, np.pi / 2, _SHELL_NODES)) ** 2
            yield inside, nodes, _interpolation_weights(nodes, own)


def _interpolation_weights(nodes: Array, at: Array) -> Array:
    others = [np.delete(nodes, k) for k in range(len(nodes))]
    return np.column_stack(
        [np.prod((at[:, None] - rest) / (node - rest), axis=1) for node, rest in zip(nodes, others, strict=True)]
    )
