"""Symbolic analysis: where the entries of a Cholesky factor lie, before any is computed."""

import heapq
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..support.threads import kernel
from ..support.types import Array, Sparse
from .ordering import nested_dissection


class Layout(NamedTuple):
    """A lower triangle stored as supernodes: runs of columns that share their rows.

    Supernode s has the columns ``starts[s]:starts[s + 1]`` and, below its diagonal block, the rows
    ``rows[row_starts[s]:row_starts[s + 1]]``. Its entries are one row-major panel that begins at
    ``offsets[s]``, the square diagonal block first. Offsets are 64-bit, so a factor may exceed 2^31 entries.
    """

    starts: Array
    row_starts: Array
    rows: Array
    offsets: Array
    supernode: Array  # of each column

    @classmethod
    def of(cls, starts: Array, row_starts: Array, rows: Array) -> "Layout":
        """Derive the offsets and owners."""
        widths = np.diff(starts)
        offsets = np.concatenate([[0], np.cumsum(widths * (widths + np.diff(row_starts)))])
        return cls(starts, row_starts, rows, offsets, _owners(starts))


@kernel
def rows_below(layout: Layout, node: int) -> Array:
    """The rows under a supernode's diagonal block."""
    return layout.rows[layout.row_starts[node] : layout.row_starts[node + 1]]


@kernel
def blocks(layout: Layout, values: Array, node: int) -> tuple[Array, Array]:
    """Views of a supernode's diagonal block and of the block below it."""
    width = layout.starts[node + 1] - layout.starts[node]
    entries = values[layout.offsets[node] : layout.offsets[node + 1]]
    panel = entries.reshape(len(entries) // width, width)
    return panel[:width], panel[width:]


@kernel
def locate_rows(layout: Layout, rows: Array, first: int, places: Array) -> tuple[int, int]:
    """Find ``rows[first:]`` in the panel that owns column ``rows[first]``.

    Fills ``places[first:]`` with row numbers in that panel. Returns the panel's supernode, and the end
    of the run of `rows` that are its columns.
    """
    node = layout.supernode[rows[first]]
    start, stop = layout.starts[node], layout.starts[node + 1]
    last = first
    while last < len(rows) and rows[last] < stop:
        places[last] = rows[last] - start
        last += 1
    below, cursor = rows_below(layout, node), 0
    for i in range(last, len(rows)):
        if below[cursor] != rows[i]:
            cursor = bisect(below, rows[i], cursor)
        places[i] = stop - start + cursor
        cursor += 1
    return node, last


@kernel
def bisect(rows: Array, row: int, low: int) -> int:
    """The first index from `low` on at which sorted `rows` reach `row`."""
    high = len(rows)
    while low < high:
        middle = (low + high) >> 1
        if rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low


@dataclass(eq=False)
class Structure:
    """An elimination order and the layout of the factor. One serves every matrix with its pattern."""

    order: Array
    layout: Layout
    analyses: dict[str, Any] = field(default_factory=dict)  # what a back end keeps for the next matrix

    @cached_property
    def rank(self) -> Array:
        """The place of each unknown in the elimination order."""
        rank = np.empty_like(self.order)
        rank[self.order] = np.arange(len(rank), dtype=rank.dtype)
        return rank

    @property
    def entries(self) -> int:
        """Stored entries of the factor."""
        return int(self.layout.offsets[-1])

    def subtrees(self, threads: int) -> tuple[list[range], list[int]]:
        """Independent runs of supernodes, heaviest first, and the supernodes above them in order."""
        parent, first, whole, work = _tree(self.layout)
        roots = np.flatnonzero(parent < 0)
        limit = work[roots].sum() / (2 * threads) if threads > 1 else np.inf
        heap = sorted((-work[root], root) for root in roots)
        runs, top = [], []
        while heap:
            node = heapq.heappop(heap)[1]
            if whole[node] and work[node] <= max(limit, 1e7):
                runs.append(range(first[node], node + 1))
                continue
            top.append(int(node))
            for child in first[node] + np.flatnonzero(parent[first[node] : node] == node):
                heapq.heappush(heap, (-work[child], child))
        return runs, sorted(top)


def analyse(graph: Sparse, positions: Array, parts: Array | None = None) -> Structure:
    """Order a symmetric CSR pattern by nested dissection and lay out its factor."""
    order, starts = nested_dissection(graph, positions, parts)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order), dtype=order.dtype)
    row_starts, rows = _fill(graph.indptr, graph.indices, order, rank, starts, _owners(starts))
    return Structure(order, Layout.of(starts, row_starts, rows))


class StructureCache:
    """The last few analyses of patterns on one set of positions.

    Only an identical pattern is a hit, so the order, and with it every seeded draw, does not depend on
    what was computed before.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[int, ...], Structure] = {}

    def analyse(self, graph: Sparse, positions: Array, parts: Array | None = None) -> Structure:
        """As `analyse`."""
        key = (graph.shape[0], graph.nnz, _fingerprint(graph.indptr, graph.indices))
        structure = self._known.get(key) or analyse(graph, positions, parts)
        recent = [item for item in self._known.items() if item[0] != key][-3:]
        self._known = dict([*recent, (key, structure)])
        return structure


def _owners(starts: Array) -> Array:
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))


@kernel
def _fill(indptr: Array, indices: Array, order: Array, rank: Array, starts: Array, owner: Array) -> tuple[Array, Array]:
    """Rows of each supernode: those of the matrix, and those that its children pass up."""
    size, count = len(order), len(starts) - 1
    row_starts, rows = np.zeros(count + 1, np.int64), np.empty(8 * size, np.int32)
    first_child, sibling = np.full(count, -1), np.full(count, -1)
    seen, end = np.full(size, -1, np.int32), 0
    for node in range(count):
        if end + size > len(rows):
            rows = np.concatenate((rows, np.empty_like(rows)))
        stop = starts[node + 1]
        for vertex in order[starts[node] : stop]:
            for entry in range(indptr[vertex], indptr[vertex + 1]):
                row = rank[indices[entry]]
                if row >= stop and seen[row] != node:
                    seen[row], rows[end] = node, row
                    end += 1
        child = first_child[node]
        while child >= 0:
            for row in rows[row_starts[child] : row_starts[child + 1]]:
                if row >= stop and seen[row] != node:
                    seen[row], rows[end] = node, row
                    end += 1
            child = sibling[child]
        row_starts[node + 1] = end
        if end > row_starts[node]:
            rows[row_starts[node] : end].sort()
            parent = owner[rows[row_starts[node]]]
            sibling[node], first_child[parent] = first_child[parent], node
    return row_starts, rows[:end].copy()


@kernel
def _fingerprint(indptr: Array, indices: Array) -> int:
    """A 64-bit hash of a pattern, whatever the order of the entries within its rows."""
    total = np.uint64(0)
    for row in range(len(indptr) - 1):
        for column in indices[indptr[row] : indptr[row + 1]]:
            bits = np.uint64((row << 32) + column) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            total += bits ^ (bits >> np.uint64(32))
    return total  # type: ignore[return-value]


@kernel
def _tree(layout: Layout) -> tuple[Array, Array, Array, Array]:
    """For each supernode: its parent, first descendant, whether its subtree is one run, and its flops."""
    count = len(layout.starts) - 1
    parent, first, members = np.full(count, -1), np.arange(count), np.full(count, 1)
    work = np.zeros(count)
    for node in range(count):
        below, width = rows_below(layout, node), layout.starts[node + 1] - layout.starts[node]
        work[node] += (width + 20.0) * (len(below) + width / 2) ** 2
        if len(below):
            above = parent[node] = layout.supernode[below[0]]
            first[above] = min(first[above], first[node])
            members[above] += members[node]
            work[above] += work[node]
    return parent, first, members == np.arange(count) - first + 1, work
