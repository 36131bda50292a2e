"""Empirical variograms and covariances, streamed over all pairs in constant memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.coordinates import EARTH_RADIUS, arc_from_chord, chord_from_arc
from ..geometry.nodes import Nodes
from ..observations.points import LocalData
from ..support import checks
from ..support.errors import InputError
from ..support.memory import even_slices
from ..support.progress import progress
from ..support.threads import fast_kernel, map_threads
from ..support.types import Array


@dataclass(frozen=True, eq=False)
class Variogram:
    """One value for each bin of distance; NaN where a bin has no pair.

    Attributes
    ----------
    edges
        A pair at distance d falls in bin k if edges[k] <= d < edges[k + 1].
    distance
        The typical distance of the bin's pairs: that of their mean chord.
    semivariance
        Half the mean squared difference.
    covariance
        The mean product of the deviations from the mean of all values.
    counts
        The number of pairs.
    radius
        None on a plane.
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
    """The empirical variogram, by great-circle or planar distance.

    Parameters
    ----------
    source, values
        `PointData` or `CellData`; or a mesh, with one field or a stack whose variograms are averaged.
    bins, max_distance
        The edges; or the number of equal bins up to `max_distance`, by default a third of the extent.
    direction, tolerance
        Keep the pairs within `tolerance` degrees of `direction`, counter-clockwise from east, as seen
        at their midpoint.
    radius
        Of the sphere, for data; the Earth's by default.

    Examples
    --------
    >>> from spde_sphere import PointData
    >>> variogram(PointData(x=[0, 1, 2], y=[0, 0, 0], values=[0, 2, 6]), bins=[0.5, 1.5, 2.5]).semivariance
    array([ 5., 18.])
    """
    if isinstance(source, LocalData) and values is None:
        radius = checks.positive("radius", radius or EARTH_RADIUS) if source.places.spherical else None
        points, fields = source.places.points(radius), source.values[None]
    elif isinstance(source, Nodes) and values is not None and radius is None:
        points, radius = source.points, source.radius
        fields = checks.stack("values", checks.finite("values", values), len(points)).reshape(-1, len(points))
    else:
        raise InputError("variogram takes PointData alone, or a mesh (which has its own radius) and values")
    if len(points) < 2:
        raise InputError(f"a variogram needs at least two values, got {len(points)}")
    edges = _edges(bins, max_distance, points, radius)
    chords = edges if radius is None else np.where(edges > np.pi * radius, 3 * radius, chord_from_arc(edges, radius))
    turn = 0.0 if direction is None else np.radians(checks.number("direction", direction))
    opening = -1.0 if direction is None else np.cos(np.radians(min(checks.positive("tolerance", tolerance), 90))) ** 2

    axes = points[:, np.argsort(-np.ptp(points, axis=0))[0]]  # sorted along it, far pairs need no look
    order = np.argsort(axes)
    reach = np.searchsorted(axes[order], axes[order] + chords[-1], side="right")
    centred = (fields - fields.mean(axis=1, keepdims=True))[:, order].T.copy()
    first_bin = np.searchsorted(chords, np.linspace(0, chords[-1], 4097), side="right") - 1
    arguments = (points[order].T.copy(), centred, reach, chords, first_bin, radius is not None, turn, opening)
    parts = even_slices(len(points), 1 + int((reach - np.arange(len(reach))).sum() // 2e7))
    with progress(None, "variogram", len(parts)) as bar:
        sums = map_threads(lambda part: (_accumulate(*arguments, part.start, part.stop), bar.update())[0], parts)
    counts, chord, squares, products = np.sum(sums, axis=0).T
    share = 1 / np.where(counts > 0, counts, np.nan)
    distance, semivariance = arc_from_chord(chord * share, radius), squares * share / (2 * len(fields))
    return Variogram(
        edges, distance, semivariance, products * share / len(fields), counts.astype(int), radius, direction
    )


def extent(points: Array, radius: float | None) -> float:
    """About the largest distance between the points."""
    return float(arc_from_chord(np.asarray(np.linalg.norm(np.ptp(points, axis=0))), radius))


def _edges(bins: int | ArrayLike, max_distance: float | None, points: Array, radius: float | None) -> Array:
    if not np.ndim(bins):
        if max_distance is None and not (max_distance := extent(points, radius) / 3):
            raise InputError("all the points lie at one place, so there is no variogram")
        return np.linspace(
            0, checks.positive("max_distance", max_distance), checks.integer("bins", bins, 1, 10_000) + 1
        )
    edges = checks.finite("bins", bins)
    if max_distance is not None or edges.ndim != 1 or len(edges) < 2:
        raise InputError("bins must be a number, with or without max_distance, or two or more edges alone")
    checks.require("bins", edges, np.append(edges[0] >= 0, np.diff(edges) > 0), "ascending edges from zero on")
    return edges


@fast_kernel
def _accumulate(
    points: Array,
    values: Array,
    reach: Array,
    chords: Array,
    first_bin: Array,
    spherical: bool,
    turn: float,
    opening: float,
    start: int,
    stop: int,
) -> Array:
    sums, lengths = np.zeros((len(chords) - 1, 4)), np.empty(points.shape[1])
    scale, cosine, sine = (len(first_bin) - 1) / chords[-1], np.cos(turn), np.sin(turn)
    for i in range(start, stop):
        x, y, z = points[0, i], points[1, i], points[2, i]
        xs, ys, zs = points[0][i + 1 : reach[i]], points[1][i + 1 : reach[i]], points[2][i + 1 : reach[i]]
        for j in range(len(xs)):
            lengths[j] = np.sqrt((xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2)
        for j in range(len(xs)):
            length = lengths[j]
            if not chords[0] <= length < chords[-1]:
                continue
            if opening >= 0:
                east, north = xs[j] - x, ys[j] - y
                if spherical:  # both times the distance of the midpoint from the axis
                    mx, my, mz = xs[j] + x, ys[j] + y, zs[j] + z
                    east, north = mx * north - my * east, (zs[j] - z) * np.sqrt(mx * mx + my * my + mz * mz)
                if (east * cosine + north * sine) ** 2 < opening * (east * east + north * north):
                    continue
            k = max(first_bin[int(length * scale)] - 1, 0)
            while length >= chords[k + 1]:
                k += 1
            sums[k, 0] += 1
            sums[k, 1] += length
            for field in range(values.shape[1]):
                a, b = values[i, field], values[i + 1 + j, field]
                sums[k, 2] += (a - b) ** 2
                sums[k, 3] += a * b
    return sums
