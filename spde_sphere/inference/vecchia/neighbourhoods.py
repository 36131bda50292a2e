"""Which data each place is kriged from.

The sites are kept in a random order, so the first so many of them are a thinned copy of all. A target takes its nearest
sites, and a few more from each of several ever thinner copies. Those surround it even in a wide gap, and so carry the
long scales. The farthest of each group fade out, which keeps maps continuous where a neighbourhood changes.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...geometry.sites import Sites
from ...models.base import Model
from ...models.coregionalization import variables_of
from ...support.memory import batches
from ...support.threads import thread_count
from ...support.types import Array
from . import kernels
from .covariance import Neighbours, isotropic_points, products_of

_COPIES = 4  # thinned ones; from a million sites each then has a twentieth of the last
_FROM_A_COPY = 8  # neighbours, which is the fewest that lie on all sides of most targets
_FLATTENED = 1e-3  # the factor by which layers are drawn together, so that a target finds its own profile or station
_APART = 1e6  # in lengths: the distance between variables, so that a target finds its own
_GROWTH = 1.5  # of the sites in one tree over those in the last, while earlier neighbours are found
_UNTAPERED = 0.7  # the share of a group, nearest first, that counts in full
_STRONGEST_TAPER = 1e12


class Metric:
    """Coordinates in which the nearest sites are about the most correlated under a model."""

    def __init__(self, model: Model, radius: float | None) -> None:
        products = list(products_of(model))
        self._radius = radius
        ellipse = products[0].ellipse
        self._ellipse = ellipse if ellipse is not None and ellipse.is_strong else None
        self._variables = variables_of(model)
        self._length = min((length for product in products for length in product.lengths), default=1.0)
        rates = [np.divide(min(each.lengths, default=self._length), each.layer_lengths) for each in products]
        self._in_time, self._in_depth = np.max(rates, axis=0)

    def points(self, sets: Sequence[Sites]) -> Array:
        """Three columns of space, and one more for each kind of layer."""
        return np.vstack([self._points(sites) for sites in sets])

    def _points(self, sites: Sites) -> Array:
        columns = [isotropic_points(sites, self._ellipse, self._radius)]
        if self._in_time:
            columns.append(self._in_time * sites.known_times)
        if self._in_depth:
            columns.append(self._in_depth * sites.known_depths)
        if self._variables:
            columns.append(_APART * self._length * sites.layers(self._variables))
        return np.column_stack(columns)

    def views(self, points: Array) -> list[Array]:
        """The points as they are, and with their layers flattened if they have any."""
        factors = np.full(points.shape[1], _FLATTENED)
        factors[:3] = 1.0
        if self._variables:
            factors[-1] *= _FLATTENED / _APART
        return [points, points * factors] if len(factors) > 3 else [points]


def distinct_rows(points: Array) -> tuple[Array, Array]:
    """The first row of each distinct point, in the order of the rows, and each row's index among those."""
    order = np.lexsort(points.T)
    is_new = np.append(True, np.any(np.diff(points[order], axis=0) != 0, axis=1))[: len(points)]
    first = order[is_new]
    index = np.empty(len(points), int)
    index[order] = np.argsort(np.argsort(first))[np.cumsum(is_new) - 1]
    return np.sort(first), index


def distinct_in_random_order(points: Array) -> tuple[Array, Array]:
    """The same in a seeded random order."""
    first, index = distinct_rows(points)
    shuffled = np.random.default_rng(0).permutation(len(first))
    return first[shuffled], np.argsort(shuffled)[index]


def earlier_neighbours(views: Sequence[Array], count: int) -> Neighbours:
    """For each point, about `count` nearest among the points before it, in each view."""
    size = len(views[0])
    rows = np.full((size, len(views), count), -1, np.int32)
    for view, points in enumerate(views):
        start = 0
        while start < size:
            stop = min(max(int(_GROWTH * start), 4 * count), size)
            tree = _tree(points[:stop])
            asked = min(int(_GROWTH * count) + 2 if start else stop, stop)
            own = tree.indices[tree.indices >= start]  # nearby points one after another, for the cache
            for part in batches(len(own), 40 * asked, budget=5e7):
                found = nearest_in(tree, points[own[part]], asked)[1]
                found[found >= own[part, None]] = -1
                kept = np.take_along_axis(found, np.argsort(found < 0, axis=1, kind="stable")[:, :count], axis=1)
                rows[own[part], view, : kept.shape[1]] = kept
            start = stop
    return _joined([Neighbours(each, np.zeros(each.shape, np.float32)) for each in rows.swapaxes(0, 1)])


class Neighbourhoods:
    """Finds the neighbours of any target among distinct `points`, which are in random order."""

    def __init__(self, metric: Metric, points: Array, count: int) -> None:
        self._metric = metric
        self._points = points
        self._count = count

    @cached_property
    def _trees(self) -> list[cKDTree]:
        return [_tree(view) for view in self._metric.views(self._points)]

    @cached_property
    def _thinned_trees(self) -> list[cKDTree]:
        if len(self._points) <= self._count:
            return []
        sizes = np.geomspace(len(self._points), _FROM_A_COPY, _COPIES + 1)[1:].round().astype(int)
        return [_tree(self._points[:size]) for size in sizes]

    def around(self, points: Array) -> Neighbours:
        """The nearest sites in each view, and those from the thinned copies."""
        views = zip(self._trees, self._metric.views(points), strict=True)
        nearest = [tapered(tree, view, self._count) for tree, view in views]
        return _joined([*nearest, *(tapered(tree, points, _FROM_A_COPY) for tree in self._thinned_trees)])


def _tree(points: Array) -> cKDTree:
    return cKDTree(points, balanced_tree=False)


def nearest_in(tree: cKDTree, points: Array, count: int) -> tuple[Array, Array]:
    """The distances and the rows of so many nearest points of the tree, with a row for each of the `points`."""
    workers = thread_count() if len(points) > 1000 else 1  # starting threads takes as long as that many queries
    distances, rows = tree.query(points, count, workers=workers)
    return distances.reshape(len(points), count), rows.reshape(len(points), count)


def tapered(tree: cKDTree, points: Array, count: int, skip: int = 0) -> Neighbours:
    """The nearest sites after `skip` of them. The taper grows without bound toward the first that is left out."""
    distances, rows = (each[:, skip:] for each in nearest_in(tree, points, min(count + skip + 1, tree.n)))
    if rows.shape[1] <= count:
        return Neighbours(rows.astype(np.int32), np.zeros(rows.shape, np.float32))
    beyond = distances**2 - distances[:, :1] ** 2
    rank = beyond[:, :-1] / np.maximum(beyond[:, -1:], np.finfo(float).tiny)  # from 0 to 1, and continuous
    taper = (np.maximum(rank - _UNTAPERED, 0.0) / (1 - rank + _STRONGEST_TAPER**-0.5)) ** 2
    return Neighbours(rows[:, :-1].astype(np.int32), taper.astype(np.float32))


def _joined(groups: Sequence[Neighbours]) -> Neighbours:
    rows, taper = map(np.hstack, zip(*groups, strict=True))
    if len(groups) > 1:
        kernels.drop_repeats(rows, taper)
    return Neighbours(rows, taper)
