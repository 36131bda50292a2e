"""Lines of closely spaced places, as ships, aircraft and satellites leave them, found from the places alone."""

import numpy as np
from scipy.spatial import cKDTree

from ..support.types import Array

_AROUND = 4  # places, two on either side along a track
_ASKED = 2000  # places that show whether most lie on tracks
_STRAIGHT = 1 - np.cos(np.radians(3.0))  # the bend of a track from one place to the next
_TURN = np.radians(5.0)  # that makes a step along a track as unlikely as being e times as long does
_SHARPEST = np.radians(60.0)  # turn


def lie_on_tracks(tree: cKDTree) -> bool:
    """Whether most of the tree's distinct places lie between their neighbours on one line, and not on a grid."""
    if tree.n <= 10 * _AROUND:
        return False
    points = tree.data[:: tree.n // _ASKED + 1]
    directions = _directions(tree.data[tree.query(points, _AROUND + 1)[1][:, 1:]] - points[:, None])
    cosines = np.einsum("ijk,ilk->ijl", directions, directions)
    is_between = cosines.min(axis=(1, 2)) < _STRAIGHT - 1
    is_one_line = np.mean(cosines**2, axis=(1, 2)) > 0.6  # the four neighbours on a grid give a half
    return bool(is_between.mean() > 1 / 2 and is_one_line.mean() > 1 / 2)


def straightness(offsets: Array, weights: Array) -> Array:
    """One for a point that lies in line with two of its neighbours, between or beyond them, and soon zero beside it.

    `offsets` lead from each point to its neighbours, whose `weights` fall to zero for the farthest.
    """
    directions, gates = _directions(offsets), np.minimum(4 * weights, 1.0)
    between = -np.einsum("ijk,ilk->ijl", directions, directions)
    beyond = np.einsum("ijk,ijlk->ijl", directions, _directions(offsets[:, None] - offsets[:, :, None]))
    in_line = np.exp((np.maximum(between, beyond) - 1) / _STRAIGHT) * gates[:, :, None] * gates[:, None]
    return np.where(offsets[:, 0].any(axis=1), in_line.max(axis=(1, 2)), 1.0)


def are_in_line(tree: cKDTree) -> Array:
    """Whether each of the tree's places lies in line with two of its neighbours."""
    offsets = tree.data[tree.query(tree.data, _AROUND + 1)[1][:, 1:]] - tree.data[:, None]
    return straightness(offsets, np.ones(offsets.shape[:2])) > 1 / 2


def stretches(tree: cKDTree, starts: Array, steps: int) -> Array:
    """From each start, the rows of so many places along its track. Where a track ends, its last place is repeated."""
    points, everyone = tree.data, np.arange(len(starts))
    around = tree.query(points[starts], 2 * _AROUND + 1)[1][:, 1:]
    offsets = points[around] - points[starts, None]
    lengths = np.linalg.norm(offsets, axis=2)
    misses = tree.query(points[starts, None] - offsets)[0] / lengths  # a track goes on as far in the other direction
    stride = offsets[everyone, np.argmin(misses + lengths / lengths[:, -1:] / 10, axis=1)]
    rows, heading = [starts], _directions(stride)
    for _ in range(steps):
        found = tree.query(points[rows[-1]] + stride, 3 * _AROUND)[1]
        offsets = points[found] - points[rows[-1], None]
        turns = np.arccos(np.clip(np.einsum("ijk,ik->ij", _directions(offsets), heading), -1.0, 1.0))
        costs = np.where(turns < _SHARPEST, np.linalg.norm(offsets, axis=2) * np.exp(turns / _TURN), np.inf)
        best, goes_on = (everyone, costs.argmin(axis=1)), np.isfinite(costs.min(axis=1))[:, None]
        stride = np.where(goes_on, offsets[best], 2 * stride)  # a track may have gaps
        heading = _directions(heading + goes_on * _directions(offsets[best]))
        rows.append(np.where(goes_on[:, 0], found[best], rows[-1]))
    return np.transpose(rows)


def _directions(offsets: Array) -> Array:
    return offsets / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), np.finfo(float).tiny)
