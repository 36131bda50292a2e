"""Empirical variograms between two variables."""

import numpy as np
from numpy.typing import ArrayLike

from ..observations.points import LocalData
from ..support.errors import InputError
from ..support.types import Array
from .pairs import pair_means
from .variogram import Variogram, as_variogram, distance_edges, sector, sphere_radius


def cross_variogram(
    first: LocalData,
    second: LocalData,
    *,
    pseudo: bool = False,
    bins: int | ArrayLike = 15,
    max_distance: float | None = None,
    direction: float | None = None,
    tolerance: float = 22.5,
    radius: float | None = None,
) -> Variogram:
    """Compute the empirical cross-variogram of two variables u and v.

    It is half the mean of (u_i - u_j)(v_i - v_j) over pairs of the sites at which both were measured. It is negative
    where one rises as the other falls.

    Parameters
    ----------
    first, second
        The data of the two variables. Rows are matched by place and time, and repeats at one site are averaged, unless
        both list the same sites in the same order.
    pseudo
        Gives the pseudo cross-variogram instead (Myers 1991), which needs no shared site: half the mean of
        (u_i - v_j)^2, each less its mean, over all pairs of a datum of each. Give both variables one unit first.
    bins, max_distance, direction, tolerance, radius
        As for `variogram`.

    Returns
    -------
    Variogram
        Its `semivariance` is the cross-variogram, and its `covariance` the cross-covariance of the same pairs, averaged
        over both senses. Their unit is the product of the two variables' units.

    See Also
    --------
    Coregionalization : The model of several variables.

    Notes
    -----
    Its ratio to the root of the product of the two variograms is the correlation at each scale, which tells whether
    co-kriging will help.

    References
    ----------
    Wackernagel (2003), Multivariate Geostatistics, third edition, Springer.

    Examples
    --------
    >>> from spde_sphere import PointData
    >>> zinc, nickel = PointData(x=[0, 1, 2], y=0, values=[0, 2, 6]), PointData(x=[2, 1], y=0, values=[1, 4])
    >>> cross_variogram(zinc, nickel, bins=[0.5, 1.5]).semivariance
    array([-6.])
    """
    for data in (first, second):
        if not isinstance(data, LocalData):
            raise InputError(f"a cross-variogram takes two PointData or CellData, got {type(data).__name__}")
    if first.places.spherical != second.places.spherical:
        raise InputError("one variable has lon and lat and the other x and y; give both the same kind of coordinates")
    radius = sphere_radius(first, radius)
    sides = None
    if pseudo:
        points = np.vstack([first.places.points(radius), second.places.points(radius)])
        left = right = np.concatenate([data.values - data.values.mean() for data in (first, second)])
        sides = np.arange(len(points)) < len(first)
    else:
        rows, left, right = _at_shared_sites(first, second)
        points = first.places[rows].points(radius)
    edges = distance_edges(bins, max_distance, points, radius)
    means = pair_means(points, radius, left[:, None], right[:, None], edges, sector(direction, tolerance), sides=sides)
    return as_variogram(edges, means, radius, direction)


def _at_shared_sites(first: LocalData, second: LocalData) -> tuple[Array, Array, Array]:
    """A row of the first for each site that both have, and each variable's values there, less their mean."""
    if np.array_equal(first.sites.keys(timed=True), second.sites.keys(timed=True)):
        rows = np.arange(len(first))
        values = [first.values, second.values]
    else:
        ours, our_sites = first.sites.distinct(timed=True)
        theirs, their_sites = second.sites.distinct(timed=True)
        _, in_ours, in_theirs = np.intersect1d(ours, theirs, assume_unique=True, return_indices=True)
        rows = np.unique(our_sites, return_index=True)[1][in_ours]
        values = [
            (np.bincount(sites, data.values) / np.bincount(sites))[shared]
            for data, sites, shared in ((first, our_sites, in_ours), (second, their_sites, in_theirs))
        ]
    if len(rows) < 2:
        raise InputError(
            f"a cross-variogram needs two or more sites at which both variables were measured, and there are "
            f"{len(rows)}; pseudo=True compares data at different sites"
        )
    return rows, values[0] - values[0].mean(), values[1] - values[1].mean()
