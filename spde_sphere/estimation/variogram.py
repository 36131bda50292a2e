"""Empirical variograms and covariances."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.coordinates import EARTH_RADIUS, arc_from_chord
from ..geometry.nodes import Nodes
from ..observations.points import LocalData
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .pairs import PairMeans, Sector, pair_means

_MOST_BINS = 10_000  # every task of the search holds the sums of all bins
_EXTENTS = 3  # by default the bins end at this fraction of the extent: farther pairs come from the margins alone


@dataclass(frozen=True, eq=False)
class Variogram:
    """An empirical variogram. It has one value for each bin of distance, or NaN where a bin has no pair.

    Attributes
    ----------
    edges
        A pair at distance d falls in bin k if edges[k] <= d < edges[k + 1]. Distances are in the unit of `radius`, or
        of the planar coordinates.
    distance
        The typical distance of the bin's pairs: that of their mean chord.
    semivariance
        Half the mean squared difference, in the square of the values' unit.
    covariance
        The mean product of the deviations from the mean of all values.
    counts
        The number of pairs.
    radius
        The radius of the sphere, or None on a plane.
    direction
        The direction of the pairs in degrees, or None for all directions.
    """

    edges: Array
    distance: Array
    semivariance: Array
    covariance: Array
    counts: Array
    radius: float | None
    direction: float | None = None


def variogram(
    source: LocalData | Nodes,
    values: ArrayLike | None = None,
    *,
    bins: int | ArrayLike = 15,
    max_distance: float | None = None,
    direction: float | None = None,
    tolerance: float = 22.5,
    radius: float | None = None,
) -> Variogram:
    """Compute the empirical variogram, by great-circle or planar distance.

    The time is in proportion to the pairs within the last edge, and the memory is constant.

    Parameters
    ----------
    source
        `PointData` or `CellData`, or a mesh. Any times of the data are ignored; see `space_time_variogram`.
    values
        With a mesh, one field, or a stack of fields whose variograms are averaged.
    bins
        The edges of the bins, or the number of equal bins up to `max_distance`.
    max_distance
        The last edge, in the unit of `radius` or of the planar coordinates. The default is a third of the extent.
    direction
        Keeps only the pairs along this direction, in degrees counter-clockwise from east, as seen at their midpoint.
    tolerance
        How far a pair may turn from `direction`, in degrees.
    radius
        The radius of the sphere, for data. The default is the Earth's, in km.

    Returns
    -------
    Variogram
        The semivariance, the covariance and the count of pairs in each bin.

    See Also
    --------
    fit_variogram : Fits a model to it.
    cross_variogram : The same between two variables.
    space_time_variogram : The same by distance and time lag.

    References
    ----------
    Chiles and Delfiner (2012), Geostatistics: Modeling Spatial Uncertainty, second edition, Wiley.

    Examples
    --------
    >>> from spde_sphere import PointData
    >>> variogram(PointData(x=[0, 1, 2], y=[0, 0, 0], values=[0, 2, 6]), bins=[0.5, 1.5, 2.5]).semivariance
    array([ 5., 18.])
    """
    if isinstance(source, LocalData) and values is None:
        radius = sphere_radius(source, radius)
        points = source.places.points(radius)
        fields = source.values[None]
    elif isinstance(source, Nodes) and values is not None and radius is None:
        points, radius = source.points, source.radius
        fields = checks.stack("values", checks.finite("values", values), len(points)).reshape(-1, len(points))
    else:
        raise InputError("variogram takes PointData alone, or a mesh (which has its own radius) and values")
    if not len(fields):
        raise InputError("values holds no field")
    edges = distance_edges(bins, max_distance, points, radius)
    centred = (fields - fields.mean(axis=1, keepdims=True)).T
    means = pair_means(points, radius, centred, centred, edges, sector(direction, tolerance))
    return as_variogram(edges, means, radius, direction)


def as_variogram(edges: Array, means: PairMeans, radius: float | None, direction: float | None) -> Variogram:
    """The means of pairs that were binned by distance alone."""
    counts, distance, _, semivariance, covariance = (values[0] for values in means)
    return Variogram(edges, distance, semivariance, covariance, counts, radius, direction)


def sphere_radius(data: LocalData, radius: float | None) -> float | None:
    """The radius of the sphere that the data lie on, the Earth's by default; None on a plane."""
    return checks.positive("radius", radius or EARTH_RADIUS) if data.places.spherical else None


def sector(direction: float | None, tolerance: float) -> Sector:
    """The pairs within `tolerance` degrees of a direction; all for None."""
    if direction is None:
        return Sector()
    turn = np.radians(checks.number("direction", direction))
    half_width = np.radians(min(checks.positive("tolerance", tolerance), 90))
    return Sector(np.cos(turn), np.sin(turn), np.cos(half_width) ** 2)


def extent(points: Array, radius: float | None) -> float:
    """About the largest distance between the points."""
    return float(arc_from_chord(np.asarray(np.linalg.norm(np.ptp(points, axis=0))), radius))


def distance_edges(bins: int | ArrayLike, max_distance: float | None, points: Array, radius: float | None) -> Array:
    """The checked edges of the bins of distance."""
    if len(points) < 2:
        raise InputError(f"a variogram needs at least two values, got {len(points)}")
    if not np.ndim(bins):
        if max_distance is None and not (max_distance := extent(points, radius) / _EXTENTS):
            raise InputError("all the points lie at one place, so there is no variogram")
        count = checks.integer("bins", bins, 1, _MOST_BINS)
        return np.linspace(0, checks.positive("max_distance", max_distance), count + 1)
    return checked_edges("bins", bins, "max_distance", max_distance)


def checked_edges(name: str, edges: ArrayLike, limit_name: str, limit: object) -> Array:
    """Edges that were given as such, and so without a limit."""
    values = checks.finite(name, edges)
    if limit is not None or values.ndim != 1 or len(values) < 2:
        raise InputError(f"{name} must be a number, with or without {limit_name}, or two or more edges alone")
    checks.require(name, values, np.append(values[0] >= 0, np.diff(values) > 0), "ascending edges from zero on")
    return values
