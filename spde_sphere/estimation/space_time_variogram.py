"""The empirical variogram by distance and by time lag."""

import datetime
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.times import duration
from ..observations.points import LocalData
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array
from .pairs import pair_means
from .variogram import Variogram, checked_edges, distance_edges, sector, sphere_radius

_MOST_LAGS = 1000  # every task of the search holds the sums of all bins
_SAME_PLACE = 1e-9  # of the last edge; a shorter distance is rounding
_SPANS = 3  # unless the times come in steps, the lags end at this fraction of the record
_UNEVENNESS = 0.2  # gaps within this share of the median are one step; months differ by up to 0.11


@dataclass(frozen=True, eq=False)
class SpaceTimeVariogram:
    """An empirical variogram with a row for each bin of time lag and a column for each bin of distance.

    A bin that has no pair holds NaN. Lags are in the unit of the times, or in days if those are dates.

    Attributes
    ----------
    edges
        A pair at distance d falls in column k if edges[k] <= d < edges[k + 1].
    lag_edges
        A pair whose times differ by t falls in row k if lag_edges[k] <= t < lag_edges[k + 1].
    distance
        The typical distance of each bin's pairs, in the unit of `radius` or of the planar coordinates.
    lag
        The mean time lag of each bin's pairs.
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
    lag_edges: Array
    distance: Array
    lag: Array
    semivariance: Array
    covariance: Array
    counts: Array
    radius: float | None
    direction: float | None = None

    def at_lag(self, row: int) -> Variogram:
        """Take the variogram in space of one bin of time lag, as `fit_variogram` and `plot.variogram` want it.

        Parameters
        ----------
        row
            The index of the bin. By default row 0 holds the pairs at one time, and row k those k steps apart.

        Returns
        -------
        Variogram
            That row.
        """
        row = checks.integer("row", row, 0, len(self.counts) - 1)
        rows = (self.distance[row], self.semivariance[row], self.covariance[row], self.counts[row])
        return Variogram(self.edges, *rows, self.radius, self.direction)


def space_time_variogram(
    data: LocalData,
    *,
    bins: int | ArrayLike = 15,
    max_distance: float | None = None,
    lags: int | ArrayLike = 8,
    max_lag: float | np.timedelta64 | datetime.timedelta | None = None,
    direction: float | None = None,
    tolerance: float = 22.5,
    radius: float | None = None,
) -> SpaceTimeVariogram:
    """Compute the empirical variogram of data that have times, by distance and by time lag.

    The time that it takes is in proportion to the pairs within the last edges of both.

    Parameters
    ----------
    data
        `PointData` or `CellData` with ``time=``.
    bins, max_distance
        As for `variogram`. If `bins` is a number and places recur, as stations do, one more bin comes first, for
        distance zero: its column is the variogram in time alone.
    lags
        The edges of the bins of time lag, or the most bins. These are then centred on zero and on the multiples of
        one width. If the times come in steps, such as days or months, the width is a whole number of steps.
    max_lag
        The longest lag to cover, as a timedelta or in the unit of the times (days for dates). By default the width is
        one step, or, for times that come in no steps, the bins cover a third of the record.
    direction, tolerance, radius
        As for `variogram`. The pairs at one place count for every direction.

    Returns
    -------
    SpaceTimeVariogram
        The semivariance, the covariance and the count of pairs in each bin.

    See Also
    --------
    variogram : The same in space alone.
    SpaceTime : The model that it can check.

    Notes
    -----
    The result's `at_lag` gives one row as a `Variogram`, for `fit_variogram`.

    Examples
    --------
    >>> from spde_sphere import PointData
    >>> data = PointData(x=[0, 1, 0, 1], y=0, time=[0, 0, 1, 1], values=[0, 2, 1, 3])
    >>> space_time_variogram(data, bins=[0, 0.5, 1.5]).semivariance
    array([[nan, 2. ],
           [0.5, 2.5]])
    """
    if not isinstance(data, LocalData) or data.sites.times is None:
        raise InputError("a space-time variogram needs PointData or CellData with time=; `variogram` needs no times")
    radius = sphere_radius(data, radius)
    points = data.places.points(radius)
    times = data.sites.times.numbers
    edges = distance_edges(bins, max_distance, points, radius)
    if not np.ndim(bins) and len(np.unique(points, axis=0)) < len(points):
        edges = np.insert(edges, 1, _SAME_PLACE * edges[-1])
    if np.ndim(lags):
        given = np.asarray(lags)
        spans = [duration("lags", lag) for lag in given] if given.ndim == 1 else given
        lag_edges = checked_edges("lags", spans, "max_lag", max_lag)
    else:
        longest = None if max_lag is None else checks.positive("max_lag", duration("max_lag", max_lag))
        lag_edges = _lag_edges(np.unique(times), checks.integer("lags", lags, 2, _MOST_LAGS), longest)
    centred = (data.values - data.values.mean())[:, None]
    counts, *means = pair_means(
        points, radius, centred, centred, edges, sector(direction, tolerance), times=times, lag_edges=lag_edges
    )
    distance, lag, semivariance, covariance = means
    return SpaceTimeVariogram(edges, lag_edges, distance, lag, semivariance, covariance, counts, radius, direction)


def _lag_edges(times: Array, most: int, longest: float | None) -> Array:
    """The edges of at most so many bins, for sorted distinct times."""
    if len(times) < 2:
        raise InputError("all the data have one time, so there is no variogram in time; use `variogram`")
    span = times[-1] - times[0]
    step = _step(np.diff(times))
    if step is None:
        width = (longest or span / _SPANS) / (most - 1)
    else:
        steps = max(round(min(longest, span) / step), 1) if longest else min(round(span / step), most - 1)
        stride = -(-steps // (most - 1))
        width = stride * step
        most = 1 + -(-steps // stride)
        if stride % 2 == 0:  # an edge at a whole number of steps would split the pairs there by rounding
            return np.append(0.0, width * (np.arange(most) + 0.5) + step / 2)
    return np.append(0.0, width * (np.arange(most) + 0.5))


def _step(gaps: Array) -> float | None:
    """The length that most of the gaps between times have, if there is one."""
    typical = np.quantile(gaps, 0.5, method="lower")
    single = gaps[np.abs(gaps - typical) < _UNEVENNESS * typical]
    return float(single.mean()) if 2 * len(single) >= len(gaps) else None
