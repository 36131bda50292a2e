"""The entries of Q^-1 on the pattern of its factor (Takahashi, Fagan and Chen 1973), by supernodes.

From the root down, with Y = L21 L11^-1:  S21 = -S22 Y  and  S11 = (L11 L11')^-1 - Y' S21.
"""

import numpy as np

from ..support.memory import require_memory
from ..support.threads import fast_kernel, kernel, map_slices, map_threads, thread_count
from ..support.types import Array, Sparse
from . import blas
from .factor import Factor, diagonal_places
from .structure import Layout, bisect, blocks, locate_rows, rows_below


class SelectedInverse:
    """Covariances of all pairs of unknowns that share an entry of the factor."""

    def __init__(self, factor: Factor) -> None:
        self.structure = structure = factor.structure
        require_memory(9 * structure.entries, "the standard deviation", "use a coarser mesh")
        self.values = np.empty(structure.entries)
        runs, top = structure.subtrees(thread_count())

        def invert(nodes: range | list[int]) -> None:
            _invert(structure.layout, factor.values, self.values, np.array(nodes[::-1], dtype=int))

        invert(top)
        map_threads(invert, runs)

    def diagonal(self) -> Array:
        """The variance of each unknown."""
        return self.values[diagonal_places(self.structure.layout)][self.structure.rank]

    def variances(self, rows: Sparse) -> Array:
        """a Q^-1 a' for each row a of a CSR matrix; NaN where that needs an entry outside the pattern."""
        result, columns = np.empty(rows.shape[0]), self.structure.rank[rows.indices]
        arguments = (self.structure.layout, self.values, rows.indptr, columns, rows.data, result)
        map_slices(lambda part: _quadratic_forms(*arguments, part.start, part.stop), len(result), least=5000)
        return result


@fast_kernel
def _invert(layout: Layout, factor: Array, inverse: Array, nodes: Array) -> None:
    tallest, largest = 0, 0
    for node in nodes:
        tallest = max(tallest, len(rows_below(layout, node)))
        largest = max(largest, layout.offsets[node + 1] - layout.offsets[node])
    square, oblong, places = np.empty(tallest**2), np.empty(largest), np.empty(tallest, np.uint32)
    for node in nodes:
        rows = rows_below(layout, node)
        known = square[: len(rows) ** 2].reshape(len(rows), len(rows))
        first = np.int64(0)
        while first < len(rows):
            owner, last = locate_rows(layout, rows, first, places)
            width = layout.starts[owner + 1] - layout.starts[owner]
            for i in range(first, len(rows)):
                base = np.uint64(layout.offsets[owner] + places[i] * width)
                for j in range(np.uint64(first), np.uint64(min(i + 1, last))):
                    known[i, j] = inverse[base + places[j]]
            first = last

        diagonal, below = blocks(layout, factor, node)
        own, cross = blocks(layout, inverse, node)
        ratio = oblong[: below.size].reshape(below.shape)
        _copy(below, ratio)
        _copy(diagonal, own)
        blas.divide_right(diagonal, ratio, np.bool_(False))
        blas.multiply_symmetric(-1.0, known, ratio, cross)
        blas.invert_from_cholesky(own)
        blas.multiply_transposed(-1.0, ratio, cross, 1.0, own)


@kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def _quadratic_forms(
    layout: Layout, inverse: Array, indptr: Array, columns: Array, weights: Array, result: Array, start: int, stop: int
) -> None:
    for index in range(start, stop):
        total = 0.0
        for a in range(indptr[index], indptr[index + 1]):
            column = columns[a]
            node = layout.supernode[column]
            first, end, rows = layout.starts[node], layout.starts[node + 1], rows_below(layout, node)
            for b in range(indptr[index], indptr[index + 1]):
                row = columns[b]
                if row < column:
                    continue
                place = row - first
                if row >= end:
                    found = bisect(rows, np.int64(row), np.int64(0))
                    if found == len(rows) or rows[found] != row:
                        total = np.nan
                        break
                    place = end - first + found
                covariance = inverse[layout.offsets[node] + place * (end - first) + column - first]
                total += (1.0 if row == column else 2.0) * weights[a] * weights[b] * covariance
            if np.isnan(total):
                break
        result[index] = total
