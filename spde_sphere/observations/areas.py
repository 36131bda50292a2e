"""Averages of the field over areas of any shape, such as districts."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.areas import Areas
from ..geometry.continuum import has_vertices
from ..geometry.coordinates import Places
from ..geometry.nodes import Nodes
from ..geometry.sites import Where
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Sparse
from .errors import GroupBias
from .likelihoods import Likelihood, checked_likelihood
from .points import CellData, LocalData, sides_of
from .rows import Rows


class AreaData(LocalData):
    """Averages of the field over areas of any shape, each given by places that fill it.

    `gis.area_data` makes these from a layer of polygons. With no mesh, the covariance of two averages is the weighted
    mean of the covariances between about 64 places of each, which keep the moments of those given.

    Parameters
    ----------
    lon, lat or x, y
        The places that fill the areas, such as the cells of a raster. A few hundred an area are plenty.
    area_index
        For each place, the index in `values` of the area that it belongs to.
    weights
        For each place, how much it counts in the average: the size of its cell, or its population. Equal by default.
    values
        The average over each area. Areas whose value is NaN or masked are dropped, with a warning.
    sigma, bias, error_covariance, covariates, time, depth, variable, likelihood, units, crs
        As for `PointData`, with one entry an area. A covariate is its average over the area. A likelihood is about
        the average of the field on the scale of its link.

    Attributes
    ----------
    lon, lat or x, y : array
        The centroid of each area.

    See Also
    --------
    CellData : Averages over the cells of a grid.

    References
    ----------
    Kyriakidis (2004), A geostatistical framework for area-to-point spatial interpolation, Geographical Analysis 36.

    Examples
    --------
    >>> import spde_sphere as ss
    >>> x, y = np.meshgrid(np.arange(0.05, 2, 0.1), np.arange(0.05, 1, 0.1))
    >>> halves = AreaData(x=x, y=y, area_index=x.astype(int), values=[1.0, 3.0], sigma=0.0)
    >>> posterior = ss.Prior(ss.Plane(), ss.Exponential(scale=1.0), trend="constant").condition(halves)
    >>> print(posterior.predict(x=x, y=y).mean[x < 1].mean().round(1))
    1.0
    """

    areas: Areas
    is_censored = False

    def __init__(
        self,
        *,
        values: ArrayLike,
        area_index: ArrayLike,
        weights: ArrayLike = 1.0,
        sigma: ArrayLike | None = None,
        lon: ArrayLike | None = None,
        lat: ArrayLike | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        bias: GroupBias | Sequence[GroupBias] | None = None,
        error_covariance: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        time: ArrayLike | None = None,
        depth: ArrayLike | None = None,
        variable: str | None = None,
        likelihood: Likelihood | None = None,
        units: str | None = None,
        crs: str | None = None,
    ) -> None:
        self.units = units
        self.crs = crs
        values = checks.floats("values", values).ravel()
        self.areas = _checked_areas(Places.of(lon, lat, x, y), area_index, weights, len(values))
        centres: dict[str, Any] = self.areas.centres.keywords
        where = Where(time=time, depth=depth, covariates=covariates, variable=variable)
        coordinates = self._store_sites(cast(Where, where | centres))
        if likelihood is not None:
            self.likelihood = checked_likelihood(likelihood, sigma=sigma, error_covariance=error_covariance)
            coordinates.update(likelihood.per_datum)
        self._store(values, sigma, bias, error_covariance, expect_gaps=False, **coordinates)
        if self.likelihood is not None:
            self.likelihood.check(self.values, self.kept)

    @classmethod
    def of_cells(cls, cells: CellData) -> Self:
        """Return the averages over the `cells` of a grid as averages over areas, with the same errors."""
        areas = cells.grid.areas(cells.kept)
        places: dict[str, Any] = areas.places.keywords
        data = cls(**places, area_index=areas.owners, weights=areas.shares, values=cells.values, time=cells.time)
        data.kept = cells.kept
        return data.with_errors(cells.errors)

    @property
    def covariates(self) -> Mapping[str, Array]:
        """Each covariate by name: float64, or text if it is categorical."""
        return dict(self.sites.covariates)

    @property
    def variable(self) -> str | None:
        """The name of what was measured."""
        return self.sites.variable

    @property
    def sides(self) -> Array:
        """Zeros, since no average is a limit."""
        return sides_of(self)

    def reduced(self, count: int) -> Self:
        """Return a copy with about `count` places an area, which is quicker to fit a model to."""
        other = copy.copy(self)
        other.areas = self.areas.reduced(count)
        return other[:]

    def _keep(self, rows: Array | slice) -> None:
        super()._keep(rows)
        self.areas = self.areas[rows]

    def _build(self, mesh: Nodes) -> Sparse:
        if not has_vertices(mesh):
            return super()._build(mesh)
        return self.areas.weights @ mesh.operator_at(self.areas.places)

    def as_rows(self, mesh: Nodes) -> Rows:
        if has_vertices(mesh):
            return super().as_rows(mesh)
        return Rows.over(mesh, self.sites, lambda: self.areas)

    def _geometry(self) -> tuple[Any, ...]:
        areas = self.areas
        return *super()._geometry(), areas.places.first, areas.places.second, areas.owners, areas.shares


def _checked_areas(places: Places, area_index: ArrayLike, weights: ArrayLike, count: int) -> Areas:
    index, sizes = checks.finite("area_index", area_index), checks.finite("weights", weights)
    shape = checks.same_shape(places=places.first.reshape(places.shape), area_index=index, weights=sizes)
    index, sizes = (np.broadcast_to(each, shape).ravel() for each in (index, sizes))
    checks.require("area_index", index, np.isin(index, np.arange(count)), f"the index of one of the {count} values")
    checks.require("weights", sizes, sizes >= 0, "zero or more")
    owners = index.astype(np.intp)
    empty = np.flatnonzero(np.bincount(owners, sizes, count) == 0)
    if len(empty):
        raise InputError(
            f"{len(empty)} of {count} areas are empty, the first at index {empty[0]}: no place of positive weight "
            "has that area_index. Fill them with finer places, or leave their values out"
        )
    return Areas.of(places, owners, sizes)
