"""The data sets of one map, seen together: where they lie, and a sample of them that spans all distances."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
from scipy.spatial import cKDTree

from ..estimation.series.fit import is_series
from ..geometry.continuum import Continuum, Plane, Sphere
from ..geometry.coordinates import EARTH_RADIUS, Places
from ..geometry.hulls import places_in_hull
from ..geometry.regions import Region
from ..geometry.times import Times
from ..inference.laplace import has_likelihood
from ..inference.series.table import StationTable
from ..inference.vecchia.neighbourhoods import distinct_rows
from ..models.anisotropy import SECTION, Anisotropy
from ..observations.areas import AreaData
from ..observations.data import Data
from ..observations.points import CellData, PointData, sides_of
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array

Datasets = tuple[PointData, ...]

_CORE = 80  # rows of a sample to each of its centres, half of which lie as close together as all data do
_FEWEST_OF_A_SET = 30  # rows in a sample, from which a set's noise is known to about a quarter
_STRAYS = 0.02  # the share of the places, at either end of an axis, that the size of a survey ignores
_FEWEST_LEFT = 3  # places beyond the terms of the trend, for a range, a variance and a noise
_ROUGH_PLACES = 8  # of an area, which give a model's parameters to a few percent
_ROUGH_IN_ALL = 800  # places that a few areas may share, at no cost that matters


class Observations:
    """Data sets on one surface. Rows are counted through all sets, one after another.

    An average over an area has all that a point has, and lies at its centroid.
    """

    def __init__(self, datasets: Sequence[PointData], radius: float | None) -> None:
        self.datasets = tuple(datasets)
        self.radius = radius
        named = list(dict.fromkeys(data.variable for data in datasets if data.variable is not None))
        self.variables: list[str | None] = [*named] or [None]
        self.names = [data.variable or self.variables[0] for data in datasets]
        self.points = np.vstack([data.places.points(radius) for data in datasets])

    @classmethod
    def checked(cls, given: Sequence[Data], radius: float | None, noise: float | None) -> "Observations":
        """From the arguments of `krige`."""
        if not given:
            raise InputError("krige takes one or more PointData, CellData or AreaData, got nothing")
        datasets = [placed(data) for data in given]
        if not all(datasets):
            raise InputError("a data set holds no observation, which is too few to krige")
        if len({data.places.spherical for data in datasets}) > 1:
            raise InputError("some data have lon and lat and others x and y; convert them to one system")
        for layer in ("time", "depth"):
            if len({getattr(data, layer) is None for data in datasets}) > 1:
                raise InputError(f"some data sets have {layer}s and others none; give all of them {layer}=")
        names = {data.variable for data in datasets}
        if None in names and len(names) > 2:
            raise InputError("in co-kriging every data set needs its variable=")
        if noise is not None:
            datasets = [
                data if data.likelihood else data.replace(sigma=checks.number("noise", noise)) for data in datasets
            ]
        return cls(datasets, radius if datasets[0].places.spherical else None)

    @cached_property
    def canonical(self) -> "Observations":
        """The same in an order that depends on the rows alone, and without exact copies."""
        return Observations([data[_canonical_rows(data)] for data in self.datasets], self.radius)

    def require_enough(self, terms: int) -> None:
        """Refuse data from which no model can be fitted."""
        for name in self.variables:
            values = self.values(name)
            of = f" of {name}" if len(self.variables) > 1 else ""
            if len(values) < terms + _FEWEST_LEFT:
                raise InputError(
                    f"{len(values)} observations{of} are too few to fit a model; that takes {terms + _FEWEST_LEFT} "
                    "at the very least, and a few dozen to do well. Give a model, or more data"
                )
            if not np.ptp(values) and all(data.likelihood is None for data in self.datasets):
                raise InputError(f"the values{of} are constant ({values[0]:g}), so there is nothing to map")
        if len(self.stations[0]) < _FEWEST_LEFT:
            raise InputError(f"the data lie at {len(self.stations[0])} place(s), which are too few to fit a model")

    def variable_named(self, name: str | None) -> str | None:
        """The first for None."""
        return self.variables[0] if name is None else checks.choice("variable", name, self.variables)

    def values(self, variable: str | None) -> Array:
        """Those of one variable."""
        return np.concatenate([self.datasets[index].values for index in self.indices(variable)])

    def measured(self, variable: str | None, *, limits: bool = False) -> Array:
        """The values of one variable that are not censored, and if asked each distinct limit once."""
        values = self.values(variable)
        is_limit = np.concatenate([sides_of(self.datasets[index]) for index in self.indices(variable)]) != 0
        return np.append(values[~is_limit], np.unique(values[is_limit & (limits or is_limit.all())]))

    def indices(self, variable: str | None) -> list[int]:
        """Of the data sets of one variable."""
        return [index for index, name in enumerate(self.names) if name == variable]

    def of(self, variable: str | None) -> "Observations":
        """The data sets of one variable alone."""
        return Observations([self.datasets[index] for index in self.indices(variable)], self.radius)

    @property
    def is_gaussian(self) -> bool:
        """Whether no data set has a likelihood or censored values."""
        return not has_likelihood(self.datasets)

    @property
    def areal(self) -> list[AreaData]:
        """The data sets that hold averages over areas."""
        return [data for data in self.datasets if isinstance(data, AreaData)]

    @cached_property
    def rough(self) -> "Observations":
        """The same with few places to an area, which is enough to fit and to calibrate a model."""
        if not self.areal:
            return self
        count = max(_ROUGH_PLACES, _ROUGH_IN_ALL // sum(map(len, self.areal)))
        return Observations([d.reduced(count) if isinstance(d, AreaData) else d for d in self.datasets], self.radius)

    @cached_property
    def footprint(self) -> "Observations":
        """The places that a mesh has to follow: the points, and several in each area."""
        if not self.areal:
            return self
        places = [data.areas.places if isinstance(data, AreaData) else data.places for data in self.rough.datasets]
        return Observations([PointData(**each.keywords, values=each.first) for each in places], self.radius)  # type: ignore[arg-type]

    @property
    def is_earth(self) -> bool:
        """Whether lengths are in km."""
        return self.radius == EARTH_RADIUS

    @cached_property
    def steps(self) -> Times | None:
        """The distinct times, in order; None unless there are several."""
        found = [data.sites.times for data in self.datasets if data.sites.times is not None]
        for times in found:
            times.require_calendar_of(found[0])
        first = np.unique(np.concatenate([[], *(times.numbers for times in found)]), return_index=True)[1]
        return Times.of("time", np.concatenate([times.labels for times in found])[first]) if len(first) > 1 else None

    @cached_property
    def depths(self) -> Array | None:
        """The distinct depths, in order; None unless there are several."""
        found = np.unique(np.concatenate([[], *(data.depth for data in self.datasets if data.depth is not None)]))
        return found if len(found) > 1 else None

    @cached_property
    def table(self) -> StationTable:
        """Of steps by stations, for data in time."""
        return StationTable([data.sites for data in self.datasets])

    @cached_property
    def are_series(self) -> bool:
        """Whether the data are records from a network of stations."""
        return self.steps is not None and is_series(self.table)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def domain(self) -> Continuum:
        """The surface, with no mesh."""
        return Plane() if self.radius is None else Sphere(self.radius)

    @cached_property
    def stations(self) -> tuple[Array, Array]:
        """The distinct points in the order of their first rows, and each row's index among them."""
        first, index = distinct_rows(self.points)
        return self.points[first], index

    @cached_property
    def sides(self) -> Array:
        """How far the places spread along each Cartesian axis, but for strays."""
        low, high = np.quantile(self.stations[0], [_STRAYS, 1 - _STRAYS], axis=0, method="nearest")
        return high - low if np.any(high > low) else np.ptp(self.points, axis=0)

    @property
    def extent(self) -> float:
        """About the largest distance between the places, but for strays."""
        return float(np.linalg.norm(self.sides))

    @cached_property
    def gap(self) -> float:
        """The median distance from a place to the next."""
        points = self.stations[0]
        return float(np.median(cKDTree(points).query(points, 2)[0][:, 1]))

    def lengths(self, ellipse: Anisotropy | None) -> tuple[float, float]:
        """An extent that does not depend on the axes, and the `gap`, where a planar ellipse is a circle."""
        if ellipse is None or self.radius is not None:
            points = self.stations[0]
            distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
            centre = points[distances <= np.quantile(distances, 1 - _STRAYS)].mean(axis=0)
            reach = np.quantile(np.linalg.norm(points - centre, axis=1), 1 - _STRAYS, method="nearest")
            return 2 * float(reach), self.gap
        x, y = ellipse.to_isotropic(x=self.points[:, 0], y=self.points[:, 1])
        return Observations([PointData(x=x, y=y, values=x)], None).lengths(None)

    def area(self, region: Region | None, count: int) -> Places:
        """About `count` places that fill a region evenly, or else the convex hull of the data."""
        if region is not None and self.radius is None:
            raise InputError(f"a {type(region).__name__} lies on the sphere, and these data on a plane; give x= and y=")
        return region.places(count) if region else places_in_hull(self.footprint.stations[0], self.radius, count)

    @property
    def section(self) -> Anisotropy | None:
        """The ellipse that makes a long, shallow planar layout square; None for any other."""
        along, down = self.sides[:2]
        if self.radius is not None or not 0 < SECTION * min(along, down) < max(along, down):
            return None
        return Anisotropy(along / down) if along > down else Anisotropy(down / along, 90.0)

    def split(self, values: Array) -> list[Array]:
        """One value a row, as an array for each data set."""
        return np.split(values, np.cumsum([len(data) for data in self.datasets])[:-1])

    def take(self, mask: Array) -> "Observations":
        """The masked rows."""
        return Observations(self.rows_of(mask), self.radius)

    def rows_of(self, mask: Array) -> Datasets:
        """The masked rows of each data set."""
        return tuple(data[part] for data, part in zip(self.datasets, self.split(mask), strict=True))

    def sample(self, size: int) -> "Observations":
        """About `size` rows, to fit a model to.

        They are the nearest rows around some random centres, and ever fewer farther out: the chance of a row falls with
        the square of its rank by distance. So the sample shows every scale, from the data's spacing to their extent.
        """
        if len(self) <= size:
            return self
        generator = np.random.default_rng(0)
        nearness = self._with_layers()
        first, site = distinct_rows(nearness)
        places = nearness[first]
        distance, centre = cKDTree(places[generator.permutation(len(places))[: size // _CORE]]).query(places)
        order = np.lexsort((distance, centre))
        rank = np.empty(len(places))
        rank[order] = 1 + np.arange(len(places)) - np.searchsorted(centre[order], centre[order])
        keys = (rank**2 * generator.random(len(places)))[site]
        mask = keys <= np.partition(keys, size - 1)[size - 1]
        for part, own in zip(self.split(mask), self.split(keys), strict=True):
            part[np.argsort(own, kind="stable")[:_FEWEST_OF_A_SET]] = True
        return self.take(mask)

    def _with_layers(self) -> Array:
        """The points, and the ranks of any times and depths. A profile's next layer is nearer than the next place."""
        layers = np.hstack([np.reshape(data.sites.layer_coordinates, (-1, len(data))) for data in self.datasets])
        ranks = [np.unique(each, return_inverse=True)[1] for each in layers]
        return np.column_stack([self.points, *(each * len(self.stations[0]) / len(self) * self.gap for each in ranks)])


def placed(data: Data) -> PointData:
    """A data set as `krige` works on it. Cells become areas, or points if they hold the values at their centres."""
    if isinstance(data, CellData) and len(data) and data.average:
        data = AreaData.of_cells(data)
    elif isinstance(data, CellData):
        centres = PointData(lon=data.lon, lat=data.lat, values=data.values, time=data.time)
        centres.kept = data.kept
        data = centres.with_errors(data.errors)
    if not isinstance(data, PointData | AreaData):
        raise InputError(
            "krige takes one or more PointData, CellData or AreaData, got "
            f"{type(data).__name__}; use fit and Prior for other kinds"
        )
    return cast(PointData, data)


def _canonical_rows(data: PointData) -> Array:
    """The rows by value and then by all else, which is the same order in any unit, and each of them once.

    Counts at one place are often equal by chance. They are taken for copies only if every row occurs as often, or if no
    place has two different ones.
    """
    covariates = [np.unique(values, return_inverse=True)[1] for _, values in sorted(data.covariates.items())]
    site = [data.places.first, data.places.second, *data.sites.layer_coordinates]
    site += [data.areas.widths(None)] if isinstance(data, AreaData) else []
    errors = [] if data.sigma is None else [data.sigma]
    efforts = [] if data.likelihood is None else [np.broadcast_to(data.likelihood.effort, len(data))]
    table = np.array([data.values, *site, *covariates, *errors, *efforts, data.sides])
    order = np.lexsort(table[::-1])
    starts = np.flatnonzero(np.append(True, np.any(np.diff(table[:, order]) != 0, axis=0)))
    if not data.errors.is_independent:
        return order
    counts = np.diff(starts, append=len(data))
    has_ties = data.is_censored or (data.likelihood is not None and np.isfinite(data.likelihood.least_value))
    if has_ties and len(distinct_rows(np.transpose(site))[0]) < len(starts):
        return order[np.repeat(starts, counts // np.gcd.reduce(counts))]
    return order[starts]
