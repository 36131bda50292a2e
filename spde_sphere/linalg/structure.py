"""Symbolic analysis: where the entries of a Cholesky factor lie, before any is computed."""

import heapq
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..support.threads import bare_kernel, subroutine
from ..support.types import Array, Sparse
from .blas import as_matrix
from .ordering import nested_dissection

_KEPT_STRUCTURES = 4  # a fit alternates between the patterns of a few priors and posteriors
_LEAST_SUBTREE_WORK = 1e7  # flops; a smaller subtree is not worth splitting between threads
_LEAST_RUN_WORK = 1e6  # flops; a smaller subtree costs less than a call, and scattered data make very many
_OVERHEAD_COLUMNS = 20.0  # scattering a supernode's update costs as much as this many more columns would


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

    def rows_below(self, node: int) -> Array:
        """The rows under a supernode's diagonal block."""
        return self.rows[self.row_starts[node] : self.row_starts[node + 1]]

    def parents(self) -> Array:
        """The supernode that owns each one's first row below; -1 for a root."""
        has_rows = np.diff(self.row_starts) > 0
        parents = np.full(len(has_rows), -1)
        parents[has_rows] = self.supernode[self.rows[self.row_starts[:-1][has_rows]]]
        return parents

    def tallest(self, nodes: Array | slice = slice(None)) -> int:
        """The most rows below any of these supernodes."""
        return int((self.row_starts[1:][nodes] - self.row_starts[:-1][nodes]).max(initial=0))


@subroutine
def blocks(layout: Layout, values: Array, node: int) -> tuple[Array, Array, Array]:
    """Views of a supernode's diagonal block, of the block below it, and of that block's rows."""
    width = layout.starts[node + 1] - layout.starts[node]
    rows = layout.rows[layout.row_starts[node] : layout.row_starts[node + 1]]
    first = layout.offsets[node]
    return as_matrix(values, first, width, width), as_matrix(values, first + width * width, len(rows), width), rows


@subroutine
def locate_rows(layout: Layout, rows: Array, first: int, places: Array) -> tuple[np.int64, int]:
    """Find ``rows[first:]`` in the panel that owns column ``rows[first]``.

    Fills ``places[first:]`` with row numbers in that panel. Returns the panel's supernode, and the end
    of the run of `rows` that are its columns.
    """
    node = np.int64(layout.supernode[rows[first]])
    start, stop = layout.starts[node], layout.starts[node + 1]
    last = first
    while last < len(rows) and rows[last] < stop:
        places[last] = rows[last] - start
        last += 1
    below = layout.rows[layout.row_starts[node] : layout.row_starts[node + 1]]
    cursor = np.int64(0)
    for i in range(last, len(rows)):
        if below[cursor] != rows[i]:
            cursor = bisect(below, np.int64(rows[i]), cursor)
        places[i] = stop - start + cursor
        cursor += 1
    return node, last


@subroutine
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
        """Independent runs of supernodes, heaviest first, and all other supernodes in order."""
        parent, first, whole, work = _tree(self.layout)
        roots = np.flatnonzero(parent < 0)
        limit = work[roots].sum() / (2 * threads) if threads > 1 else np.inf
        heap = sorted((-work[root], root) for root in roots[work[roots] > _LEAST_RUN_WORK])
        runs, is_top = [], np.ones(len(parent), bool)
        while heap:
            node = heapq.heappop(heap)[1]
            if whole[node] and work[node] <= max(limit, _LEAST_SUBTREE_WORK):
                runs.append(range(first[node], node + 1))
                is_top[first[node] : node + 1] = False
                continue
            children = first[node] + np.flatnonzero(parent[first[node] : node] == node)
            for child in children[work[children] > _LEAST_RUN_WORK]:
                heapq.heappush(heap, (-work[child], child))
        return runs, np.flatnonzero(is_top).tolist()


def analyse(graph: Sparse, positions: Array, parts: Array | None = None) -> Structure:
    """Order a symmetric CSR pattern by nested dissection and lay out its factor."""
    order, starts = nested_dissection(graph, positions, parts)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order), dtype=order.dtype)
    row_starts, rows = _rows_of_supernodes(graph, order, rank, starts)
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
        recent = [item for item in self._known.items() if item[0] != key][1 - _KEPT_STRUCTURES :]
        self._known = dict([*recent, (key, structure)])
        return structure


def _owners(starts: Array) -> Array:
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))


def _rows_of_supernodes(graph: Sparse, order: Array, rank: Array, starts: Array) -> tuple[Array, Array]:
    """The `row_starts` and sorted `rows` of a layout."""
    size, count = len(order), len(starts) - 1
    row_starts = np.zeros(count + 1, np.int64)
    rows = np.empty(8 * size, np.int32)
    family = np.full((2, count), -1)
    seen = np.full(size, -1, np.int32)
    arguments = (graph.indptr, graph.indices, order, rank, starts, _owners(starts), family, seen, row_starts)
    done = 0
    while (done := _fill(*arguments, rows, done)) < count:
        rows = np.concatenate([rows, np.empty_like(rows)])
    pattern = sp.csr_array((np.empty(row_starts[-1], bool), rows[: row_starts[-1]], row_starts), shape=(count, size))
    pattern.sort_indices()
    return row_starts, pattern.indices.astype(np.int32)


@bare_kernel
def _fill(
    indptr: Array,
    indices: Array,
    order: Array,
    rank: Array,
    starts: Array,
    owner: Array,
    family: Array,
    seen: Array,
    row_starts: Array,
    rows: Array,
    first: int,
) -> int:
    """List the rows of each supernode from `first` on: those of the matrix, and those that its children pass up.

    `family` holds each supernode's first child and next sibling. Returns the supernode at which `rows` ran out of room.
    """
    size, count = len(order), len(starts) - 1
    for node in range(first, count):
        end = row_starts[node]
        if end + size > len(rows):
            return node
        stop = starts[node + 1]
        for column in range(starts[node], stop):
            for entry in range(indptr[order[column]], indptr[order[column] + 1]):
                end = _add_row(rank[indices[entry]], stop, node, seen, rows, end)
        child = family[0, node]
        while child >= 0:
            for entry in range(row_starts[child], row_starts[child + 1]):
                end = _add_row(rows[entry], stop, node, seen, rows, end)
            child = family[1, child]
        row_starts[node + 1] = end
        lowest = size
        for entry in range(row_starts[node], end):
            lowest = rows[entry] if rows[entry] < lowest else lowest
        if lowest < size:
            family[1, node] = family[0, owner[lowest]]
            family[0, owner[lowest]] = node
    return count


@subroutine
def _add_row(row: int, stop: int, node: int, seen: Array, rows: Array, end: int) -> int:
    if row < stop or seen[row] == node:
        return end
    seen[row] = node
    rows[end] = row
    return end + 1


@bare_kernel
def _fingerprint(indptr: Array, indices: Array) -> int:
    """A 64-bit hash of a pattern, whatever the order of the entries within its rows."""
    total = np.uint64(0)
    for row in range(len(indptr) - 1):
        for entry in range(indptr[row], indptr[row + 1]):
            bits = np.uint64((row << 32) + indices[entry]) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            total += bits ^ (bits >> np.uint64(32))
    return total  # type: ignore[return-value]


def _tree(layout: Layout) -> tuple[Array, Array, Array, Array]:
    """For each supernode: its parent, first descendant, whether its subtree is one run, and its flops."""
    widths, heights = np.diff(layout.starts), np.diff(layout.row_starts)
    nodes = np.arange(len(widths))
    parent = layout.parents()
    first = nodes.copy()
    members = np.ones_like(nodes)
    work = (widths + _OVERHEAD_COLUMNS) * (heights + widths / 2) ** 2
    _sum_over_subtrees(parent, first, members, work)
    return parent, first, members == nodes - first + 1, work


@bare_kernel
def _sum_over_subtrees(parent: Array, first: Array, members: Array, work: Array) -> None:
    for node in range(len(parent)):
        above = parent[node]
        if above >= 0:
            first[above] = first[node] if first[node] < first[above] else first[above]
            members[above] += members[node]
            work[above] += work[node]
