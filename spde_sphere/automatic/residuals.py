"""How large the leave-one-out residuals are around any place."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.tracks import lie_on_tracks, straightness
from ..inference.vecchia.neighbourhoods import nearest_in
from ..support.memory import batches
from ..support.types import Array

_NEIGHBOURS = (8, 32, 3)  # the counts of places over which residuals are averaged ...
_POOLS = (8, 64)  # ... and the counts of pools, each of ...
_POOLED = 16  # ... so many places
_COLUMNS = [0, 1, 3, 4, 2]  # the order of those five in a calibration's coefficients
_ALONG = 6  # places among which the two on either side of a target are looked for
_PSEUDO_DATA = 1.0  # of the usual size in each average, which keep it from zero
NEIGHBOURHOODS = len(_COLUMNS)


def tapered_neighbours(
    tree: cKDTree, points: Array, counts: tuple[int, ...]
) -> Iterator[tuple[slice, int, Array, Array]]:
    """For some points at a time, and for each of the counts by its index: the nearest so many, and their weights.

    Weights fall to zero at the first that is left out, so a weighted mean is continuous. That of the nearest is one
    among the data, and falls to zero far outside them.
    """
    most = min(max(counts) + 1, tree.n)
    for part in batches(len(points), 40 * most, budget=5e7) if most > 1 else ():
        distances, rows = nearest_in(tree, points[part], most)
        for column, count in enumerate(np.minimum(counts, most - 1)):
            yield part, column, rows[:, :count], 1 - distances[:, :count] / distances[:, count, None]


def relevance(weights: Array) -> Array:
    """How much a neighbourhood with these weights says of its target: nothing, if the target lies far outside it."""
    return 1 - (1 - weights[:, 0]) ** 2


class Residuals:
    """The sizes of the standardized leave-one-out residuals, by place."""

    def __init__(self, points: Array, errors: Array, variances: Array) -> None:
        order = np.lexsort(points.T[::-1])
        is_new = np.append(True, np.any(np.diff(points[order], axis=0) != 0, axis=1))
        places, index = points[order[is_new]], np.cumsum(is_new) - 1
        sizes = (np.abs(errors) / np.sqrt(variances))[order]
        counts, totals = np.bincount(index).astype(float), np.bincount(index, sizes / (sizes.mean() or 1.0))
        self.typical_variance = float(np.median(variances))
        self._near = _Averager(cKDTree(places), totals, counts)
        self._has_tracks = places.shape[1] == 3 and lie_on_tracks(self._near.tree)
        seeds = cKDTree(places[self._near.tree.indices[::_POOLED]])
        pool = nearest_in(seeds, places, 1)[1][:, 0]
        self._wide = _Averager(seeds, np.bincount(pool, totals, seeds.n), np.bincount(pool, counts, seeds.n))

    def on_track(self, points: Array) -> Array:
        """From one on a track of the data to zero beside it. It is zero everywhere if the data have no tracks."""
        found, tree = np.zeros(len(points)), self._near.tree
        for part, _, rows, weights in tapered_neighbours(tree, points, (_ALONG,)) if self._has_tracks else ():
            found[part] = straightness(tree.data[rows] - points[part, None], weights)
        return found

    def roughness(self, points: Array) -> tuple[Array, Array]:
        """The logarithm of the mean size in each neighbourhood, as columns; and how far each point is among data."""
        near, among = self._near.logarithms(points, _NEIGHBOURS)
        return np.hstack([near, self._wide.logarithms(points, _POOLS)[0]])[:, _COLUMNS], among.max(axis=1) ** 2


class _Averager(NamedTuple):
    """The `totals` of so many `counts` of residuals, at each point of the tree."""

    tree: cKDTree
    totals: Array
    counts: Array

    def logarithms(self, points: Array, neighbours: tuple[int, ...]) -> tuple[Array, Array]:
        """Of the mean over each count of neighbours, which fade with their `relevance`; and that relevance."""
        found, relevant = np.zeros((2, len(points), len(neighbours)))
        for part, column, rows, weights in tapered_neighbours(self.tree, points, neighbours):
            total, weight = (np.einsum("ij,ij->i", weights, each[rows]) for each in (self.totals, self.counts))
            relevant[part, column] = relevance(weights)
            found[part, column] = np.log((total + _PSEUDO_DATA) / (weight + _PSEUDO_DATA))
        return relevant * found, relevant
