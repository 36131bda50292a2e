"""Point data as a table of steps by stations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...geometry.sites import Sites
from ...support.types import Array


class StationTable:
    """Where each of the sites, one set after another, lies in a table of their distinct times and places.

    A station that moves is a new station.

    Attributes
    ----------
    stations, times
        The distinct places, and the ascending distinct times as numbers.
    step, station
        Each site's index among those.
    """

    def __init__(self, sets: Sequence[Sites]) -> None:
        self.sets = sets
        self.times, self.step = np.unique(np.concatenate([sites.known_times for sites in sets]), return_inverse=True)
        own = [sites.stations for sites in sets]
        self.stations, indices = merged_places([places for places, _ in own])
        self.station = np.concatenate([merged[index] for merged, (_, index) in zip(indices, own, strict=True)])
        self.shape = len(self.times), len(self.stations)
        self.cell = self.step * len(self.stations) + self.station

    def __len__(self) -> int:
        return len(self.cell)

    @cached_property
    def counts(self) -> Array:
        """How many sites lie in each cell."""
        return self.sums(np.ones(len(self))).astype(np.int32)

    def sums(self, values: Array) -> Array:
        """The table of the sums of values that have one row a site."""
        adding = sp.csc_array(
            (np.ones(len(self)), self.cell, np.arange(len(self) + 1)), (np.prod(self.shape), len(self))
        )
        return (adding @ values).reshape(*self.shape, *values.shape[1:])

    def at_sites(self, table: Array) -> Array:
        """Each site's entry of a table."""
        return table[self.step, self.station]

    def by_step(self) -> list[Array]:
        """The indices of the sites of each step."""
        return np.split(np.argsort(self.step, kind="stable"), np.cumsum(np.bincount(self.step))[:-1])


def merged_places(sets: Sequence[Sites]) -> tuple[Sites, list[Array]]:
    """The distinct places of all sets, and each site's index among them. A place may go by several longitudes."""
    places = joined_places(sets)
    points = places.places.points(1.0 if places.places.spherical else None)
    _, first, index = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    return places[first], np.split(index.ravel(), np.cumsum([len(sites) for sites in sets])[:-1])


def joined_places(sets: Sequence[Sites]) -> Sites:
    """The places of one set after another."""
    first = np.concatenate([sites.places.first for sites in sets])
    second = np.concatenate([sites.places.second for sites in sets])
    return Sites(replace(sets[0].places, first=first, second=second, shape=first.shape))
