"""A covariance model as the kernels read it: a sum of products of tabulated factors, in space, time and depth."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import CubicSpline

from ...geometry.sites import Sites
from ...models.anisotropy import FADING_DEGREES, Anisotropy
from ...models.base import Model, ScaledModel
from ...models.classical import Nugget
from ...models.coregionalization import Coregionalization, variables_of
from ...models.depth import SpaceDepth
from ...models.spacetime import SpaceTime
from ...support.errors import InputError
from ...support.threads import map_slices
from ...support.types import Array, Sparse
from . import kernels

_OCTAVE = 1 + np.arange(kernels.KNOTS_AN_OCTAVE) / kernels.KNOTS_AN_OCTAVE
_KNOTS = kernels.LAST_KNOT * np.append(np.outer(2.0 ** np.arange(-kernels.OCTAVES, 0), _OCTAVE), 1.0)
_REACH = 2000.0  # in lengths, about the unit of a table: even a covariance that decays as a power has ended there
_INSTANT = 1e-9  # the length of a factor that has none, such as a timescale of zero


class Neighbours(NamedTuple):
    """For each target, the rows of its neighbours, or -1, and the taper of each. See `kernels.regress`."""

    rows: Array
    taper: Array


class Regression(NamedTuple):
    """For each target, the kriging weight of each of the `rows`, and the variance of the error that they leave."""

    rows: Array
    weights: Array
    variances: Array

    def matrix(self, known: int) -> Sparse:
        """The weights, with a column for each of so many known sites."""
        starts = np.arange(len(self.rows) + 1) * self.rows.shape[1]
        return sp.csr_array((self.weights.ravel(), np.maximum(self.rows.ravel(), 0), starts), (len(self.rows), known))

    def substituted(self, columns: Array, *, transposed: bool = False) -> Array:
        """Columns divided by I - `matrix`, or by its transpose, where the targets are the known sites in order."""
        result = np.array(columns, float, order="C")
        kernels.substitute(self.rows, self.weights, result, transposed)
        return result


@dataclass(frozen=True, eq=False)
class Product:
    """Fields in space that share an ellipse, times the factors of the models that extend them."""

    fields: tuple[Model, ...]
    ellipse: Anisotropy | None
    time: SpaceTime | None
    depth: SpaceDepth | None
    variables: Coregionalization | None

    @property
    def lengths(self) -> list[float]:
        """Of the fields. A nugget has none."""
        return [float(part.length) for part in self.fields if isinstance(part, ScaledModel)]

    @property
    def layer_lengths(self) -> tuple[float, float]:
        """In time and in depth, comparable to the `lengths`. They are infinite where the product does not change."""
        in_depth = self.depth.vertical_range / np.sqrt(8 * self.depth.nu) if self.depth else np.inf
        return (self.time.timescale or _INSTANT) if self.time else np.inf, float(in_depth)

    def _unit(self, radius: float | None) -> float:
        if radius is not None and self.ellipse is None:
            return 2 * radius / kernels.DIAMETER
        return _unit_for(max(self.lengths, default=1.0))

    def tables(self, radius: float | None) -> Array:
        """The factors in space, in time and in depth."""

        def in_space(lags: Array) -> Array:
            if self.ellipse is not None:
                scaled = [part for part in self.fields if isinstance(part, ScaledModel)]
                return np.sum([part.variance * part.shape(lags / part.length) for part in scaled], axis=0)
            distances = lags if radius is None else 2 * radius * np.arctan(lags / (2 * radius))
            return np.sum([part.covariance(distances, radius) for part in self.fields], axis=0)

        tables = np.zeros((3, len(_KNOTS), 4))
        tables[kernels.SPACE] = _table(in_space, self._unit(radius))
        if self.time:
            tables[kernels.IN_TIME] = _table(self.time.persistence, _unit_for(self.layer_lengths[0]))
        if self.depth:
            tables[kernels.IN_DEPTH] = _table(self.depth.vertical_correlation, _unit_for(self.layer_lengths[1]))
        return tables

    def flags(self, radius: float | None) -> list[bool]:
        """Which factors the kernels have to apply."""
        layers = [bool(self.time), bool(self.depth), bool(self.depth or self.variables)]
        return [bool(radius and self.ellipse is None), *layers, bool(radius and self.ellipse is not None)]

    def fill(self, features: Array, sites: Sites, radius: float | None) -> None:
        """Write the columns of the features that this product reads."""
        places = sites.places
        features[:, :3] = isotropic_points(sites, self.ellipse, radius) / self._unit(radius)
        if self.depth or self.variables:
            features[:, kernels.AMPLITUDE] = self.depth.amplitudes(sites) if self.depth else 1.0
        if self.time:
            features[:, kernels.TIME] = sites.known_times / _unit_for(self.layer_lengths[0])
        if self.depth:
            features[:, kernels.DEPTH] = sites.known_depths / _unit_for(self.layer_lengths[1])
        if self.variables:
            features[:, kernels.VARIABLE] = sites.layers(self.variables.variables)
        if self.ellipse is not None and radius is not None:
            kernels.fill_tensors(*self.ellipse.log_vector, FADING_DEGREES, places.first, places.second, features)


class TabulatedCovariance:
    """Kriges targets from their neighbours, under one model."""

    def __init__(self, model: Model, radius: float | None) -> None:
        self._products = list(products_of(model))
        self._radius = radius
        self._tables = np.array([product.tables(radius) for product in self._products])
        self._flags = np.array([product.flags(radius) for product in self._products])
        ones = np.ones((len(variables_of(model)) or 1,) * 2)
        self._sills = np.array([each.variables.sills if each.variables else ones for each in self._products])

    def features(self, sets: Sequence[Sites]) -> Array:
        """What the kernels read of the sites, one set after another, with the shape (sites, products, columns)."""
        is_layered = self._flags[:, kernels.IN_TIME :].any()
        width = kernels.FEATURES if self._flags[:, kernels.CURVED].any() else kernels.TENSOR if is_layered else 3
        features = np.zeros((sum(map(len, sets)), len(self._products), width))
        for sites, rows in zip(sets, np.split(features, np.cumsum([len(each) for each in sets])), strict=False):
            for index, product in enumerate(self._products):
                product.fill(rows[:, index], sites, self._radius)
        return features

    def regress(self, known: Array, noise: Array, targets: Array, neighbours: Neighbours) -> Regression:
        """Krige the field at the `targets` from the `known` sites, which have errors of the variances `noise`."""
        rows, taper = neighbours
        size = rows.shape[1] + 1
        weights, variances = np.empty(rows.shape), np.empty(len(rows))

        def solve(part: slice) -> None:
            shapes = (size, kernels.FEATURES), (size, size), (size + 1,), (size + 1,)
            work = tuple(np.zeros((*shape, kernels.LANES)) for shape in shapes)
            problem = known, noise, targets[part], rows[part], taper[part]
            kernels.regress(self._tables, self._sills, self._flags, *problem, weights[part], variances[part], work)

        map_slices(solve, len(rows), least=16 * kernels.LANES)
        return Regression(rows, weights, variances)


def products_of(model: Model, outer: tuple[Model, ...] = ()) -> Iterator[Product]:
    """Expand a model into a sum of products. `outer` holds the models that extend it."""
    by_ellipse: dict[str, list[Model]] = {}
    for part in model.components:
        if isinstance(part, SpaceTime | SpaceDepth | Coregionalization):
            yield from products_of(part.model, (*outer, part))
        elif isinstance(part, ScaledModel | Nugget):
            by_ellipse.setdefault(repr(getattr(part, "anisotropy", None)), []).append(part)
        else:
            raise InputError(f"neighbours need models of distance, with or without time and depth, got {part}")
    kinds = SpaceTime, SpaceDepth, Coregionalization
    factors = [next((each for each in outer if isinstance(each, kind)), None) for kind in kinds]
    for fields in by_ellipse.values():
        yield Product(tuple(fields), getattr(fields[0], "anisotropy", None), *factors)  # type: ignore[arg-type]


def isotropic_points(sites: Sites, ellipse: Anisotropy | None, radius: float | None) -> Array:
    """Cartesian coordinates. On a plane they are those in which the ellipse is a circle."""
    points = sites.places.points(radius)
    if ellipse is not None and radius is None:
        points[:, :2] = np.transpose(ellipse.to_isotropic(x=points[:, 0], y=points[:, 1]))
    return points


def _unit_for(length: float) -> float:
    """A power of two, by which coordinates are divided without rounding."""
    return float(2 ** np.ceil(np.log2(_REACH * length)))


def _table(function: Callable[[Array], Array], unit: float) -> Array:
    """The coefficients for each knot, highest power first. The first and the last interval are flat."""
    values = function(unit * np.sqrt(np.append(0.0, _KNOTS[1:])))
    table = np.zeros((4, len(_KNOTS)))
    table[:, 1:-1] = CubicSpline(_KNOTS[1:], values[1:]).c
    table[3] = values
    return table.T
