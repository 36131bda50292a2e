"""One axis of a raster: which of its cells holds a coordinate, whatever their order, spacing and longitudes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..support.types import Array

_UNEVEN = 0.01  # of a cell: centres that were written with few digits lie this near an even axis


def evenly_spaced(centres: Array) -> tuple[float, float] | None:
    """The first centre and the step of an ascending axis, if it is even but for rounding; else None."""
    if len(centres) < 2:
        return None
    single = centres.astype(np.float32)
    is_single = np.array_equal(single, centres)
    first, last = (float(str(end)) for end in (single if is_single else centres)[[0, -1]])
    step = float(f"{(last - first) / (len(centres) - 1):.11g}")
    rounding = 2 * float(np.spacing(np.abs(single).max())) * is_single
    slack = min(max(_UNEVEN * step, rounding), step / 4)
    return (
        (first, step) if step > 0 and np.abs(centres - first - step * np.arange(len(centres))).max() <= slack else None
    )


@dataclass(frozen=True, eq=False)
class RasterAxis:
    """The ascending `edges` of cells, and the index at which each cell is `stored`. Equal cells have a `step`."""

    edges: Array
    stored: Array
    step: float | None = None

    @classmethod
    def stepping(cls, start: float, step: float, count: int) -> Self:
        """Equal cells from an outer edge, in either direction."""
        direction = 1 if step > 0 else -1
        return cls((start + step * np.arange(count + 1))[::direction], np.arange(count)[::direction], abs(step))

    @classmethod
    def through(cls, centres: Array, bounds: Array | None, turn: float | None) -> Self:
        """Cells with these centres, and with CF's `bounds` or else edges halfway. Longitudes recur after a `turn`."""
        centres = centres.astype(float)
        shifts = np.zeros(len(centres)) if turn is None else _turns(centres, turn) * turn
        stored = np.argsort(centres + shifts, kind="stable")
        ascending = (centres + shifts)[stored]
        is_single = np.array_equal(centres.astype(np.float32), centres)  # which adding a turn would hide
        even = evenly_spaced(ascending.astype(np.float32) if is_single else ascending)
        if bounds is None:
            ends = 2 * ascending[[0, -1]] - ascending[[1, -2]]
            beyond = np.concatenate([ends[:1], ascending, ends[1:]])
            edges = (beyond[1:] + beyond[:-1]) / 2
        else:
            reaches = bounds - centres[:, None]
            reaches = reaches if turn is None else (reaches + turn / 2) % turn - turn / 2
            low, high = (ascending[:, None] + np.sort(reaches)[stored]).T
            edges = np.append(low, high[-1])
        if even is None:
            return cls(edges, stored)
        first, step = even
        even_edges = first + step * (np.arange(len(edges)) - 0.5)
        is_centred = np.abs(even_edges - edges)[1:-1].max() < step / 4  # a pole may cut the outer cells short
        return cls(even_edges, stored, step) if is_centred else cls(edges, stored)

    def __len__(self) -> int:
        return len(self.stored)

    def closed(self, turn: float) -> Self:
        """Longitudes that go all the way round leave no gap, however they were rounded."""
        gap = self.edges[0] + turn - self.edges[-1]
        is_round = 0 < gap < (self.edges[-1] - self.edges[-2]) / 2
        return replace(self, edges=np.append(self.edges[:-1], self.edges[0] + turn)) if is_round else self

    def reaching(self, pole: float) -> Self:
        """Latitudes that end less than half a cell from a pole, as Gaussian ones do, extend to it."""
        edges = self.edges.copy()
        for end, inner, sign in ((0, 1, -1), (-1, -2, 1)):
            if 0 < pole - sign * edges[end] < abs(edges[end] - edges[inner]) / 2:
                edges[end] = sign * pole
        return replace(self, edges=edges)

    def cell_of(self, values: Array, *, turn: float | None = None, is_northward: bool = False) -> Array:
        """The stored index of the cell around each value, or -1. The outer edges are inside.

        As in GDAL, a value on an inner edge belongs to the cell to its east or its south.
        """
        slack = 8 * np.spacing(np.abs(self.edges).max())  # so that rounding moves no value across an edge
        low, high = self.edges[0] - slack, self.edges[-1] + slack
        if turn is not None:
            values = values - turn * np.floor((values - low) / turn)
        cells = np.searchsorted(self.edges, values - slack if is_northward else values + slack) - 1
        return np.where((low <= values) & (values <= high), self.stored[np.clip(cells, 0, len(self) - 1)], -1)


def _turns(lon: Array, turn: float) -> Array:
    """The whole turns to add to longitudes, so that the widest gap between them lies beyond their ends."""
    order = np.argsort(lon)
    gaps = np.diff(lon[order], append=lon.min() + turn)
    turns = np.zeros(len(lon))
    if gaps[-1] > 0 and gaps.max() > 1.5 * gaps[-1] and gaps.max() > 1.5 * np.sort(gaps)[-2]:  # more than uneven
        turns[order[: gaps.argmax() + 1]] = 1
        turns -= lon.max() > turn / 2  # 350 to 10 is -10 to 10, and 170 to -170 is 170 to 190
    return turns
