"""Which observations cross-validation holds out together."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..geometry.quadrature_grids import equal_area_grid
from ..geometry.tracks import are_in_line, lie_on_tracks, stretches
from ..observations.data import Data
from ..observations.points import PlacedData
from ..support import checks
from ..support.errors import InputError
from ..support.types import Array, Seed

_NARROWEST_PATCH = 1 / 200  # of the radius: narrower ones would be half a million, and are cubes in space instead
_BLOCKS = (4, 16, 64, 256, 1024)  # places that are held out together, whose gaps double in width from one to the next
_FEWEST_BLOCKS = 30  # that the data have to hold of a size, so that a fold loses no large share of them at once
_STRETCH = 100  # places along a track, so that few of them have the rest of it among their neighbours
_DECIMALS = 12  # of a unit vector: longitudes that differ by a turn, and all those of a pole, are one station


def assign_folds(
    data: Data, radius: float | None, folds: int, block: float | None, groups: str | ArrayLike | None, seed: Seed
) -> Array:
    """The fold of each observation; see `cross_validate`."""
    if block is not None and groups is not None:
        raise InputError("give block or groups, and not both")
    kind = checks.choice("groups", groups, ("station", "time", "period")) if isinstance(groups, str) else None
    if block is not None:
        labels, noun = _patches(_placed(data, "block"), radius, checks.positive("block", block)), "blocks"
    elif kind == "station":
        labels, noun = _stations(_placed(data, "groups='station'")), "stations"
    elif kind is not None:
        labels, noun = _times(_placed(data, f"groups={kind!r}")), "times"
    elif groups is not None:
        labels, noun = _labels(data, groups), "groups"
    else:
        labels, noun = np.arange(len(data)), "observations"
    distinct, group = np.unique(labels, axis=0, return_inverse=True)
    count = len(distinct)
    if count < checks.integer("folds", folds, 2):
        raise InputError(f"{count} {noun} are too few for {folds} folds")
    if kind == "period":
        return group.ravel() * folds // count
    return (np.random.default_rng(seed).permutation(count) % folds)[group.ravel()]


def _placed(data: Data, option: str) -> PlacedData:
    if not isinstance(data, PlacedData):
        raise InputError(f"{option} needs data with coordinates, got {type(data).__name__}")
    return data


def _patches(data: PlacedData, radius: float | None, width: float) -> Array:
    points = data.places.points(radius)
    if radius is None or width <= _NARROWEST_PATCH * radius:
        return np.floor(points / width)
    centres = equal_area_grid(max(4, round(4 * np.pi * (radius / width) ** 2)), radius).points
    return cKDTree(centres).query(points)[1]


def _stations(data: PlacedData) -> Array:
    places = data.places
    return np.round(places.points(1.0), _DECIMALS) + 0.0 if places.spherical else places.points(None)


def _times(data: PlacedData) -> Array:
    if data.sites.times is None:
        raise InputError("the data have no times to hold out; give them time=")
    return data.sites.times.numbers


def _labels(data: Data, groups: ArrayLike) -> Array:
    labels = np.ravel(np.asarray(groups))
    if len(labels) != len(data):
        raise InputError(
            f"groups must have one label for each of the {len(data)} observations, got {len(labels)}; if rows were "
            "dropped, take groups[data.kept]"
        )
    return labels.astype(str) if labels.dtype == object else labels


def folds_at_every_distance(points: Array, count: int) -> Array:
    """The fold of each of some distinct places. Half are held out singly, and half in blocks of every size.

    So the held-out places lie at every distance from the others, as the targets of a map do. A block is a random place
    with its nearest neighbours, and so does not depend on the axes. Where the places lie on tracks, stretches replace
    the smaller blocks and most single places, since most targets lie beside a track and do not share its error.
    """
    generator, tree = np.random.default_rng(0), cKDTree(points)
    folds = generator.permutation(len(points)) % count

    def centres(wanted: float) -> tuple[Array, Array]:
        """Random places, and a fold for each as a column."""
        rows = generator.permutation(len(points))[: round(wanted)]
        return rows, (generator.integers(count) + np.arange(len(rows)))[:, None] % count

    if on_tracks := lie_on_tracks(tree):
        folds[~are_in_line(tree)] = -1  # held out alone, these would pass for places beside a track
        starts, own = centres(1.5 * len(points) / _STRETCH)  # they overlap, and so many leave a quarter of the places
        folds[stretches(tree, starts, _STRETCH)] = own
    sizes = [size for size in _BLOCKS if size * _FEWEST_BLOCKS <= len(points)]
    for size in (size for size in sizes if size > _STRETCH * on_tracks):
        middles, own = centres(np.log(2) / len(sizes) * len(points) / size)  # and so many of these leave half
        folds[tree.query(points[middles], size)[1]] = own
    return folds
