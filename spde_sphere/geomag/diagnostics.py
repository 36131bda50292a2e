"""Numbers that judge an ensemble of radial fields. `plot.diagnostics` draws them."""

from collections.abc import Sequence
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
from ..support.memory import batches, require_memory
from ..support.types import Array
from .coefficients import analyse

CORE_RADIUS = 3480.0  # km
_INNER_CORE_RADIUS = 1221.5  # km
_RESIDUAL_BYTES = 2e8  # that are held at a time
_VARIOGRAM_NODES = 3000  # whose pairs take a fraction of a second
_DENSITY_REACH = 5  # standard deviations on either side of a vertex's mean, in which its most probable value is sought
_DENSITY_STEPS = 20  # in each of those
_MEGAWEBERS = 1e-9  # in one nT km^2


def tangent_cylinder(hemisphere: str = "north") -> Cap:
    """Find the part of the core's surface inside the cylinder that touches the inner core.

    Parameters
    ----------
    hemisphere
        "north" or "south".

    Returns
    -------
    Cap
        The region around that pole.
    """
    sign = 1 if checks.choice("hemisphere", hemisphere, ("north", "south")) == "north" else -1
    return Cap(lon=0.0, lat=90.0 * sign, angle=float(np.degrees(np.arcsin(_INNER_CORE_RADIUS / CORE_RADIUS))))


class Comparison(NamedTuple):
    """Curves of one statistic.

    Attributes
    ----------
    axis : array
        The values, distances or degrees along the curves.
    realizations : array
        A row for each realization.
    mean : array
        The curve of the ensemble's mean field.
    training : array or None
        The curve of the training image.
    """

    axis: Array
    realizations: Array
    mean: Array
    training: Array | None


class Marginals(NamedTuple):
    """The distribution of the realizations at each vertex.

    Attributes
    ----------
    maximum : array
        Its most probable value, in nT.
    divergence : array
        Its Kullback-Leibler divergence from a Gaussian, in nats.
    """

    maximum: Array
    divergence: Array


class Flux(NamedTuple):
    """The unsigned flux of each realization through a region, in MWb for nT and km.

    Attributes
    ----------
    normal : array
        That with the polarity of the realization's dipole.
    reversed : array
        That against it.
    """

    normal: Array
    reversed: Array


class Diagnostics:
    """An ensemble beside its training image and its data.

    Parameters
    ----------
    mesh
        The nodes of the fields, with their radius in km.
    realizations
        Radial fields in nT, of shape (count, n_vertices).
    training
        One training field on the same mesh, or a stack, which is pooled.
    data
        The data sets that the ensemble should fit.

    Notes
    -----
    `mean` and `std` are maps of the ensemble, `residuals` and `misfits` compare it with the data, and
    `histogram_distance`, `histograms`, `variograms` and `spectra` compare it with the training image. `marginals`
    describes each vertex, and `flux` gives the normal and the reversed flux through a region.
    """

    def __init__(
        self,
        mesh: Nodes,
        realizations: ArrayLike,
        *,
        training: ArrayLike | None = None,
        data: Sequence[Data] | Data = (),
    ) -> None:
        self.mesh = mesh
        self.data = (data,) if isinstance(data, Data) else tuple(data)
        self.realizations = np.atleast_2d(checks.stack("realizations", realizations, mesh.n_vertices))
        self.training = None if training is None else np.atleast_2d(checks.stack("training", training, mesh.n_vertices))

    @cached_property
    def mean(self) -> Array:
        """The mean of the realizations at each vertex, in nT."""
        return self.realizations.mean(axis=0)

    @cached_property
    def std(self) -> Array:
        """The standard deviation of the realizations at each vertex, in nT."""
        if len(self.realizations) < 2:
            raise InputError("a spread needs two realizations or more, got one")
        return self.realizations.std(axis=0, ddof=1)

    def residuals(self, count: int | None = None) -> Array:
        """Subtract what realizations predict from the data.

        Parameters
        ----------
        count
            How many realizations to take, from the first; None takes all. For millions of data, see `misfits`.

        Returns
        -------
        array
            Observed less predicted, in nT, with a row for each realization and the data sets side by side.
        """
        fields = self._compared_with_data(count)
        total = sum(map(len, self.data))
        job = f"the residuals of {len(fields):,} realizations at {total:,} data"
        require_memory(16.0 * len(fields) * total, job, "pass a smaller count, or use misfits()")
        return np.hstack([data.values - data.forward(self.mesh, fields) for data in self.data])

    def misfits(self, count: int | None = None) -> Array:
        """Measure how well realizations fit each data set, in memory that does not grow with their number.

        Parameters
        ----------
        count
            How many realizations to take, from the first; None takes all.

        Returns
        -------
        array
            The rms residual in nT, with a row for each realization and a column for each data set.
        """
        fields = self._compared_with_data(count)
        misfits = np.empty((len(fields), len(self.data)))
        for column, data in enumerate(self.data):
            for part in batches(len(fields), 8 * len(data), budget=_RESIDUAL_BYTES):
                residuals = data.values - data.forward(self.mesh, fields[part])
                misfits[part, column] = np.sqrt(np.mean(residuals**2, axis=1))
        return misfits

    def _compared_with_data(self, count: int | None) -> Array:
        if not self.data:
            raise InputError("residuals need data=")
        return self.realizations if count is None else self.realizations[: checks.integer("count", count, 1)]

    def histogram_distance(self, *, stretch: bool = False) -> float:
        """Compare the pooled realizations with the training image, by area.

        Parameters
        ----------
        stretch
            True compares the shapes alone: the realizations are first stretched about the image's mean, to its
            variance. That suits a `Histogram` that was matched with ``stretch=True``.

        Returns
        -------
        float
            The Kolmogorov-Smirnov distance, from 0 to 1.
        """
        if self.training is None:
            raise InputError("a histogram distance needs training=")
        target, fields = Histogram(self.training, self.mesh.areas), self.realizations
        if stretch:
            variance = np.average((fields - target.mean) ** 2, axis=1, weights=self.mesh.areas).mean()
            fields = target.mean + (fields - target.mean) * np.sqrt(target.variance / variance)
        return target.distance(fields, self.mesh.areas)

    def histograms(self, bins: int = 60, count: int = 50) -> Comparison:
        """Compare area-weighted histograms.

        Parameters
        ----------
        bins
            The number of bins.
        count
            How many realizations to take, from the first.

        Returns
        -------
        Comparison
            Densities in 1 / nT, over the bins' centres in nT.
        """
        edges = np.histogram_bin_edges(self._stacked(count), bins)
        weights = self.mesh.areas / self.mesh.areas.sum() / (edges[1] - edges[0])
        curves = [np.histogram(field, edges, weights=weights)[0] for field in self._stacked(count)]
        return self._compare((edges[1:] + edges[:-1]) / 2, np.array(curves))

    def variograms(self, bins: ArrayLike | int = 25, count: int = 20) -> Comparison:
        """Compare variograms, from up to about 3,000 vertices.

        Parameters
        ----------
        bins
            The number of bins, or their edges in km.
        count
            How many realizations to take, from the first.

        Returns
        -------
        Comparison
            Semivariances in nT squared, over distance in km.
        """
        chance = self.mesh.areas * min(_VARIOGRAM_NODES / self.mesh.areas.sum(), 1 / self.mesh.areas.max())
        chosen = np.random.default_rng(0).random(len(chance)) < chance  # by area, however the nodes crowd
        nodes = Nodes(self.mesh.points[chosen], self.mesh.radius)
        each = [variogram(nodes, field[chosen], bins=bins) for field in self._stacked(count)]
        return self._compare(each[0].distance, np.array([one.semivariance for one in each]))

    def spectra(self, degree: int | None = None, count: int = 50) -> Comparison:
        """Compare Lowes spectra at the mesh's radius.

        Parameters
        ----------
        degree
            The last degree; by default as for `analyse`.
        count
            How many realizations to take, from the first.

        Returns
        -------
        Comparison
            R_n in nT squared, over the degrees from 1.
        """
        radius = self.mesh.require_sphere("a spectrum")
        lowes = analyse(self.mesh, self._stacked(count), degree, radius=radius).lowes_spectrum()
        return self._compare(np.arange(1, lowes.shape[1]), lowes[:, 1:])

    def _stacked(self, count: int) -> Array:
        return np.vstack([self.mean, self.realizations[:count], *([] if self.training is None else [self.training])])

    def _compare(self, axis: Array, curves: Array) -> Comparison:
        end = len(curves) - (0 if self.training is None else len(self.training))
        return Comparison(axis, curves[1:end], curves[0], None if self.training is None else curves[end:].mean(axis=0))

    def marginals(self) -> Marginals:
        """Describe the distribution at each vertex, from a histogram of the realizations there.

        Returns
        -------
        Marginals
            The most probable values, and the divergences, which are corrected for their sampling bias.
        """
        count, size = self.realizations.shape
        bins = int(np.clip(2 * count ** (1 / 3), 4, 40))  # Rice's rule
        steps = 2 * _DENSITY_REACH * _DENSITY_STEPS
        maximum, divergence = np.empty((2, size))
        for part in batches(size, 8 * max(count, steps), budget=5e7):
            z = (self.realizations[:, part] - self.mean[part]) / np.maximum(self.std[part], 1e-300)
            share = _count_by_column(ndtr(z) * bins, bins) / count  # a Gaussian fills these bins evenly
            divergence[part] = xlogy(share, share * bins).sum(axis=1) - (bins - 3) / (2 * count)
            counts = _count_by_column((z + _DENSITY_REACH) * _DENSITY_STEPS, steps)
            density = gaussian_filter1d(
                counts, _DENSITY_STEPS * count ** (-1 / 7), axis=1
            )  # the rate that suits a mode
            peak = (density.argmax(axis=1) + 0.5) / _DENSITY_STEPS - _DENSITY_REACH
            maximum[part] = self.mean[part] + self.std[part] * peak
        return Marginals(maximum, np.maximum(divergence, 0.0))

    def flux(self, region: Region | None = None) -> Flux:
        """Integrate the radial field of each polarity over a region.

        Parameters
        ----------
        region
            By default the northern `tangent_cylinder`.

        Returns
        -------
        Flux
            The normal and the reversed flux of each realization, in MWb.
        """
        region = region or tangent_cylinder()
        north = self.mesh.points[:, 2]
        areas = region.fractions(self.mesh) * region.solid_angle * self.mesh.require_sphere("flux") ** 2
        inside = np.flatnonzero(areas)
        polarity = np.sign(self.realizations @ (self.mesh.areas * north))
        aligned = polarity[:, None] * np.where(north[inside] < 0, -1, 1) * self.realizations[:, inside]
        return Flux(*(_MEGAWEBERS * np.maximum(sign * aligned, 0.0) @ areas[inside] for sign in (1, -1)))


def _count_by_column(places: Array, bins: int) -> Array:
    index = np.clip(places, 0, bins - 1).astype(int) + bins * np.arange(places.shape[1])
    return np.bincount(index.ravel(), minlength=bins * places.shape[1]).reshape(-1, bins).astype(float)
