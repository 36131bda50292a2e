"""Numbers that judge an ensemble of radial fields. `plot.diagnostics` draws them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, xlogy

from ..estimation.variogram import variogram
from ..geometry.nodes import Nodes
from ..geometry.regions import Cap, Region
from ..observations.data import Data
from ..simulation.histogram import Histogram
from ..support import checks
from ..support.errors import InputError
from ..support.memory import batches
from ..support.types import Array
from .coefficients import analyse

CORE_RADIUS, _INNER_CORE_RADIUS = 3480.0, 1221.5  # km


def tangent_cylinder(hemisphere: str = "north") -> Cap:
    """The cap of the core surface inside the cylinder that touches the inner core."""
    sign = 1 if checks.choice("hemisphere", hemisphere, ("north", "south")) == "north" else -1
    return Cap(lon=0.0, lat=90.0 * sign, angle=float(np.degrees(np.arcsin(_INNER_CORE_RADIUS / CORE_RADIUS))))


class Comparison(NamedTuple):
    """A curve over `axis` for each of the `realizations`, for their `mean` field, and for the `training` image."""

    axis: Array
    realizations: Array
    mean: Array
    training: Array | None


class Marginals(NamedTuple):
    """For each vertex: the `maximum` of its distribution, and that one's `divergence` in nats from a Gaussian."""

    maximum: Array
    divergence: Array


class Flux(NamedTuple):
    """Unsigned flux of each realization, in MWb for nT and km, with the polarity of its dipole and against it."""

    normal: Array
    reversed: Array


class Diagnostics:
    """An ensemble beside its training image and its data.

    Parameters
    ----------
    realizations
        Shape (count, n_vertices).
    training
        One training field on the same mesh, or a stack, which is pooled.
    data
        The data sets that the ensemble should fit.
    """

    def __init__(
        self,
        mesh: Nodes,
        realizations: ArrayLike,
        *,
        training: ArrayLike | None = None,
        data: tuple[Data, ...] | Data = (),
    ) -> None:
        self.mesh, self.data = mesh, (data,) if isinstance(data, Data) else tuple(data)
        self.realizations = np.atleast_2d(checks.stack("realizations", realizations, mesh.n_vertices))
        self.training = None if training is None else np.atleast_2d(checks.stack("training", training, mesh.n_vertices))

    @cached_property
    def mean(self) -> Array:
        """At each vertex."""
        return self.realizations.mean(axis=0)

    @cached_property
    def std(self) -> Array:
        """At each vertex."""
        if len(self.realizations) < 2:
            raise InputError("a spread needs two realizations or more, got one")
        return self.realizations.std(axis=0, ddof=1)

    def residuals(self) -> Array:
        """Observed less predicted, shape (count, all data)."""
        if not self.data:
            raise InputError("residuals need data=")
        return np.hstack([data.values - data.forward(self.mesh, self.realizations) for data in self.data])

    def histogram_distance(self) -> float:
        """The Kolmogorov-Smirnov distance between the pooled realizations and the training image, by area."""
        if self.training is None:
            raise InputError("a histogram distance needs training=")
        return Histogram(self.training, self.mesh.areas).distance(self.realizations, self.mesh.areas)

    def histograms(self, bins: int = 60, count: int = 50) -> Comparison:
        """Area-weighted densities of the first `count` realizations, over the bins' centres."""
        edges = np.histogram_bin_edges(self._stacked(count), bins)
        weights = self.mesh.areas / self.mesh.areas.sum() / (edges[1] - edges[0])
        curves = [np.histogram(field, edges, weights=weights)[0] for field in self._stacked(count)]
        return self._compare((edges[1:] + edges[:-1]) / 2, np.array(curves))

    def variograms(self, bins: ArrayLike | int = 25, count: int = 20) -> Comparison:
        """Semivariances of the first `count` realizations, from up to about 3,000 vertices, over distance."""
        chance = self.mesh.areas * min(3000 / self.mesh.areas.sum(), 1 / self.mesh.areas.max())
        chosen = np.random.default_rng(0).random(len(chance)) < chance  # by area, however the nodes crowd
        nodes = Nodes(self.mesh.points[chosen], self.mesh.radius)
        each = [variogram(nodes, field[chosen], bins=bins) for field in self._stacked(count)]
        return self._compare(each[0].distance, np.array([one.semivariance for one in each]))

    def spectra(self, degree: int | None = None, count: int = 50) -> Comparison:
        """Lowes spectra of the first `count` realizations at the mesh's radius, over degrees from 1."""
        radius = self.mesh.require_sphere("a spectrum")
        lowes = analyse(self.mesh, self._stacked(count), degree, radius=radius).lowes_spectrum()
        return self._compare(np.arange(1, lowes.shape[1]), lowes[:, 1:])

    def _stacked(self, count: int) -> Array:
        return np.vstack([self.mean, self.realizations[:count], *([] if self.training is None else [self.training])])

    def _compare(self, axis: Array, curves: Array) -> Comparison:
        end = len(curves) - (0 if self.training is None else len(self.training))
        return Comparison(axis, curves[1:end], curves[0], None if self.training is None else curves[end:].mean(axis=0))

    def marginals(self) -> Marginals:
        """From a histogram at each vertex. The Kullback-Leibler divergence is corrected for its sampling bias."""
        count, size = self.realizations.shape
        bins, maximum, divergence = int(np.clip(2 * count ** (1 / 3), 4, 40)), np.empty(size), np.empty(size)
        for part in batches(size, 8 * max(count, 200), budget=5e7):
            z = (self.realizations[:, part] - self.mean[part]) / np.maximum(self.std[part], 1e-300)
            share = _count_by_column(ndtr(z) * bins, bins) / count  # a Gaussian fills these bins evenly
            divergence[part] = xlogy(share, share * bins).sum(axis=1) - (bins - 3) / (2 * count)
            density = gaussian_filter1d(_count_by_column((z + 5) * 20, 200), 20 * count ** (-1 / 7), axis=1)
            maximum[part] = self.mean[part] + self.std[part] * ((density.argmax(axis=1) + 0.5) / 20 - 5)
        return Marginals(maximum, np.maximum(divergence, 0.0))

    def flux(self, region: Region | None = None) -> Flux:
        """Through a region, by default the northern `tangent_cylinder`."""
        region, north = region or tangent_cylinder(), self.mesh.points[:, 2]
        areas = region.fractions(self.mesh) * region.solid_angle * self.mesh.require_sphere("flux") ** 2
        inside, polarity = np.flatnonzero(areas), np.sign(self.realizations @ (self.mesh.areas * north))
        aligned = polarity[:, None] * np.where(north[inside] < 0, -1, 1) * self.realizations[:, inside]
        return Flux(*(1e-9 * np.maximum(sign * aligned, 0.0) @ areas[inside] for sign in (1, -1)))


def _count_by_column(places: Array, bins: int) -> Array:
    index = np.clip(places, 0, bins - 1).astype(int) + bins * np.arange(places.shape[1])
    return np.bincount(index.ravel(), minlength=bins * places.shape[1]).reshape(-1, bins).astype(float)
