"""The magnetic operator in three fast steps: an analysis, a damping by degree, and a synthesis at the data.

A transform takes one radius, but the damping h^(n + 2) has a low rank K as a matrix of altitudes by degrees. So
any spread of altitudes takes K transforms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from ..geometry.harmonics import HarmonicTransform, RealHarmonics
from ..geometry.nodes import Nodes
from ..support.threads import map_threads
from ..support.types import Array
from .green import COMPONENTS
from .sensors import SIGNS, Sensors

_KNOTS = 2049  # between them a cubic follows h^(n + 2) to rounding, for every degree that is not damped away
_CUBIC_REACH = 2  # knots on either side that decide the value between two
_LEAST_SPAN = 1e-9  # of log h: keeps the knots apart
_LEAST_POWER = 1e-30  # of a degree, against the strongest: keeps a division by its root finite


class Sources:
    """From the radial fields on the surfaces of a mesh to the real harmonics of their sum at `radius`, the highest.

    The analysis is by quadrature, so it is exactly the expansion of the Green's function, aliasing included.
    """

    def __init__(self, mesh: Nodes, degrees: Sequence[int]) -> None:
        """`degrees` has the last degree of each surface."""
        self.size = mesh.n_vertices
        self.radius = source_radius(mesh)
        self.harmonics = RealHarmonics(max(degrees))
        self._surfaces = []
        for (surface, part), degree in zip(mesh.surfaces.values(), degrees, strict=True):
            harmonics = RealHarmonics(degree)
            damping = (source_radius(surface) / self.radius) ** (harmonics.degrees + 2.0)
            transform = HarmonicTransform(surface.lon, surface.lat, degree)
            self._surfaces.append(_Surface(part, surface.weights, harmonics, transform, damping))

    def each_surface(self, field: Array) -> Array:
        """The coefficients of one field, with a row for each surface."""
        rows = np.zeros((len(self._surfaces), self.harmonics.size))
        for row, (part, weights, harmonics, transform, damping) in zip(rows, self._surfaces, strict=True):
            if field[part].any():
                row[: harmonics.size] = damping * harmonics.to_real(transform.adjoint(weights * field[part]))
        return rows

    def analyse(self, fields: Array) -> Array:
        """A row of coefficients for each column on the vertices."""
        return np.array(map_threads(lambda field: self.each_surface(field).sum(axis=0), fields.T))

    def transposed(self, coefficients: Array) -> Array:
        """The transpose of `analyse`: a column on the vertices for each row of coefficients."""
        fields = np.empty((self.size, len(coefficients)))

        def fill(index: int) -> None:
            for part, weights, harmonics, transform, damping in self._surfaces:
                own = harmonics.to_complex(damping * coefficients[index, : harmonics.size])
                fields[part, index] = weights * transform.synthesis(own)

        map_threads(fill, range(len(coefficients)))
        return fields


class _Surface(NamedTuple):
    part: slice
    weights: Array
    harmonics: RealHarmonics
    transform: HarmonicTransform
    damping: Array


def source_radius(mesh: Nodes) -> float:
    """The radius of the highest surface."""
    return max(surface.require_sphere("MagneticData") for surface, _ in mesh.surfaces.values())


class Altitudes:
    """How the weight of the data is spread over log h, where h is `radius` over a datum's radius."""

    def __init__(self, sensors: Sequence[Sensors], weights: Sequence[Array], radius: float) -> None:
        self.radius = radius
        radii = np.concatenate([each.radius.ravel() for each in sensors])
        mass = np.concatenate([np.tile(weight, each.ends) for each, weight in zip(sensors, weights, strict=True)])
        logs = self.logs(radii)
        self.knots: Array = np.unique(logs[:: 1 + len(logs) // (2 * _KNOTS)])
        self.is_exact = len(self.knots) < _KNOTS and bool(np.isin(logs, self.knots).all())
        if self.is_exact:
            self.mass: Array = np.bincount(np.searchsorted(self.knots, logs), mass)
            return
        step = max(np.ptp(logs), _LEAST_SPAN) / (_KNOTS - 1)
        self.knots = logs.min() + step * np.arange(_KNOTS)
        nearest: Array = np.bincount(np.rint((logs - logs.min()) / step).astype(int), mass, _KNOTS)
        window = np.ones(2 * _CUBIC_REACH + 1)
        self.mass = np.asarray(np.convolve(nearest, window / len(window), "same"))

    def logs(self, radii: Array) -> Array:
        """log h."""
        return np.log(self.radius / radii)

    def damping(self, degree: int) -> Array:
        """h^(n + 2), shape (knots, degrees)."""
        return np.exp(np.outer(self.knots, np.arange(degree + 1) + 2.0))

    def sensitivity(self, degree: int) -> Array:
        """For each degree, about the chi-squared that a mean square of one at the sources gives in the data."""
        return self.mass @ self.damping(degree) ** 2


class Profiles:
    """h^(n + 2) as the sum over k of ``at(radii)[k] * by_degree[k, n]``.

    The rank is the lowest at which a field with the mean squares `variances` is missed by a chi-squared of `tolerance`.
    """

    def __init__(self, altitudes: Altitudes, variances: Array, tolerance: float) -> None:
        self.altitudes = altitudes
        self.harmonics = RealHarmonics(len(variances) - 1)
        size = np.sqrt(np.maximum(variances, max(_LEAST_POWER * variances.max(), np.finfo(float).tiny)))
        signal = altitudes.damping(self.harmonics.degree) * size
        _, singular, directions = linalg.svd(np.sqrt(altitudes.mass)[:, None] * signal, full_matrices=False)
        directions = directions[: last_needed(singular**2, tolerance) + 1]
        self.by_degree = directions / size
        self._table = directions @ signal.T
        self._spline = None if altitudes.is_exact else CubicSpline(altitudes.knots, self._table, axis=1)

    def __len__(self) -> int:
        return len(self.by_degree)

    def at(self, radii: Array) -> Array:
        """The profiles at some of the data's radii, shape (rank, radii)."""
        logs = self.altitudes.logs(radii)
        if self._spline is None:
            return self._table[:, np.searchsorted(self.altitudes.knots, logs)]
        return np.ascontiguousarray(self._spline(logs))

    def factors(self, *, horizontal: bool) -> Array:
        """What multiplies each complex coefficient, before its synthesis or its gradient; a row for each profile."""
        n = self.harmonics.complex_degrees
        return self.by_degree[:, n] / -(n + 1.0) if horizontal else self.by_degree[:, n]


def last_needed(terms: Array, tolerance: float) -> int:
    """The index after which the terms sum to no more than `tolerance`."""
    return max(int(np.count_nonzero(np.cumsum(terms[::-1]) > tolerance)) - 1, 0)


class SensorGroup:
    """Places at which one kind of transform serves several sensors: the radial one, or both horizontal ones."""

    def __init__(self, sensors: Sensors, profiles: Profiles) -> None:
        self.sensors = sensors
        self.is_horizontal = sensors.component != "r"
        self.readers: dict[int, int] = {}  # from the index of some sensors to their row of the transform's values
        self._profiles = profiles.at(sensors.radius.ravel())
        self._factors = profiles.factors(horizontal=self.is_horizontal)
        self._transform = HarmonicTransform(sensors.lon.ravel(), sensors.lat.ravel(), profiles.harmonics.degree)
        self._signs = np.array(SIGNS[: sensors.ends])[:, None]

    def predict(self, coefficients: Array) -> Array:
        """From complex coefficients to one row of radial data, or two of horizontal ones."""
        transform = self._transform.gradient if self.is_horizontal else self._transform.synthesis
        values = np.zeros((1 + self.is_horizontal, self.sensors.lon.size))
        for profile, factor in zip(self._profiles, self._factors, strict=True):
            values += profile * transform(factor * coefficients)
        return np.sum(self._signs * values.reshape(len(values), *self.sensors.lon.shape), axis=1)

    def adjoint(self, values: Array) -> Array:
        """The adjoint of `predict`."""
        at_ends = (self._signs * values[:, None]).reshape(len(values), -1)
        total = np.zeros(self._factors.shape[1], complex)
        for profile, factor in zip(self._profiles, self._factors, strict=True):
            if self.is_horizontal:
                total += factor * self._transform.adjoint_gradient(profile * at_ends)
            else:
                total += factor * self._transform.adjoint(profile * at_ends[0])
        return total

    def gather(self, values: Sequence[Array]) -> Array:
        """The values of its readers, out of those of all sensors, in the rows that `adjoint` takes."""
        rows = np.zeros((1 + self.is_horizontal, len(self.sensors)))
        for index, row in self.readers.items():
            rows[row] += values[index]
        return rows


class Continuation:
    """The operator from real harmonics at the sources to the data of several sensors."""

    def __init__(self, sensors: Sequence[Sensors], profiles: Profiles) -> None:
        self.harmonics = profiles.harmonics
        self.groups: list[SensorGroup] = []
        for index, each in enumerate(sensors):
            alike = (group for group in self.groups if group.is_horizontal == (each.component != "r"))
            group = next((group for group in alike if group.sensors.shares_places(each)), None)
            if group is None:
                group = SensorGroup(each, profiles)
                self.groups.append(group)
            group.readers[index] = max(COMPONENTS.index(each.component) - 1, 0)

    def predict(self, coefficients: Array) -> list[Array]:
        """The data of each of the sensors."""
        predicted = {}
        for group in self.groups:
            rows = group.predict(self.harmonics.to_complex(coefficients))
            predicted.update({index: rows[row] for index, row in group.readers.items()})
        return [predicted[index] for index in sorted(predicted)]

    def transposed(self, values: Sequence[Array]) -> Array:
        """The transpose of `predict`."""
        return self.harmonics.to_real(np.sum([group.adjoint(group.gather(values)) for group in self.groups], axis=0))


def continue_upward(mesh: Nodes, sensors: Sensors, fields: Array, accuracy: float) -> Array:
    """The data that columns on the vertices predict, to a relative `accuracy`, in time that grows like their sum."""
    altitudes = Altitudes([sensors], [np.ones(len(sensors))], source_radius(mesh))
    sources = Sources(mesh, [kernel_degree(surface, sensors, accuracy) for surface, _ in mesh.surfaces.values()])
    coefficients = sources.analyse(fields)
    sensitivity = altitudes.sensitivity(sources.harmonics.degree)
    # Each field counts alike, however small its signal.
    variances = sources.harmonics.by_degree(coefficients**2)
    signals = variances @ sensitivity
    if not signals.any():
        return np.zeros((len(sensors), len(coefficients)))
    variances = np.max(variances[signals > 0] / signals[signals > 0, None], axis=0)
    degree = max(last_needed(variances * sensitivity, accuracy**2), 1)
    continuation = Continuation([sensors], Profiles(altitudes, variances[: degree + 1], accuracy**2))
    return np.column_stack(map_threads(lambda row: continuation.predict(row)[0], coefficients))


def kernel_degree(surface: Nodes, sensors: Sensors, accuracy: float) -> int:
    """The degree that is damped to `accuracy` on the way from a surface to the lowest sensor."""
    return max(int(np.ceil(np.log(accuracy) / np.log(source_radius(surface) / sensors.radius.min()))), 1)
