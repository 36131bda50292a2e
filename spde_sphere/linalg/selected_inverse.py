"""The entries of Q^-1 on the pattern of its factor (Takahashi, Fagan and Chen 1973), by supernodes.

From the root down, with Y = L21 L11^-1:  S21 = -S22 Y  and  S11 = (L11 L11')^-1 - Y' S21.
"""

import numpy as np

from ..support.memory import require_memory
from ..support.threads import bare_kernel, map_slices, map_threads, serial_blas, subroutine, thread_count
from ..support.types import Array, Sparse
from . import blas, paths
from .factor import Factor, diagonal_places
from .structure import Layout, bisect, blocks, locate_rows

_LEAST_FLOPS = 1e9  # an inverse that costs fewer is quicker than planning how to avoid it


class SelectedInverse:
    """Covariances of all pairs of unknowns that share an entry of the factor.

    They are computed once they are needed. Until solves for single rows have cost as much, those take their place.
    """

    def __init__(self, factor: Factor) -> None:
        self.structure = factor.structure
        self._state: Factor | Array = factor  # the entries replace the factor, which may then be freed
        widths, heights = np.diff(self.structure.layout.starts), np.diff(self.structure.layout.row_starts)
        self._spare_flops = float(np.sum(widths * (2 / 3 * widths**2 + 3.0 * widths * heights + 2.0 * heights**2)))

    @property
    def values(self) -> Array:
        """The entries, in the layout of the factor."""
        state = self._state
        self._state = values = _inverted(state) if isinstance(state, Factor) else state
        return values

    def diagonal(self) -> Array:
        """The variance of each unknown."""
        return self.values[diagonal_places(self.structure.layout)][self.structure.rank]

    def variances(self, rows: Sparse) -> Array:
        """a Q^-1 a' for each row a of a CSR matrix; it may be NaN if it needs an entry outside the pattern."""
        state = self._state
        if isinstance(state, Factor) and self._spare_flops > _LEAST_FLOPS:
            planned = paths.plan(self.structure, rows, self._spare_flops)
            if planned is not None:
                self._spare_flops -= planned[1]
                return paths.variances(state, rows, planned[0])
        result = np.empty(rows.shape[0])
        columns = self.structure.rank[rows.indices]
        arguments = (self.structure.layout, self.values, rows.indptr, columns, rows.data, result)
        map_slices(lambda part: _quadratic_forms(*arguments, part.start, part.stop), len(result), least=5000)
        return result


def _inverted(factor: Factor) -> Array:
    structure, layout = factor.structure, factor.structure.layout
    require_memory(9 * structure.entries, "the standard deviation", "use a coarser mesh")
    values = np.empty(structure.entries)
    runs, top = structure.subtrees(thread_count())

    def invert(run: range | list[int]) -> None:
        nodes = np.array(run[::-1], dtype=int)
        tallest = layout.tallest(nodes)
        largest = (layout.offsets[nodes + 1] - layout.offsets[nodes]).max(initial=0)
        scratch = (np.empty(tallest**2), np.empty(largest), np.empty(tallest, np.uint32))
        _invert(layout, factor.values, values, nodes, *scratch)

    with serial_blas(structure.entries):
        invert(top)
        map_threads(invert, runs)
    return values


@bare_kernel
def _invert(
    layout: Layout, factor: Array, inverse: Array, nodes: Array, square: Array, oblong: Array, places: Array
) -> None:
    for node in nodes:
        diagonal, below, rows = blocks(layout, factor, node)
        known = blas.as_matrix(square, 0, len(rows), len(rows))
        first = np.int64(0)
        while first < len(rows):
            owner, last = locate_rows(layout, rows, first, places)
            width = layout.starts[owner + 1] - layout.starts[owner]
            for i in range(first, len(rows)):
                base = np.uint64(layout.offsets[owner] + places[i] * width)
                for j in range(np.uint64(first), np.uint64(i + 1 if i < last else last)):
                    known[i, j] = inverse[base + places[j]]
            first = last

        own, cross, _ = blocks(layout, inverse, node)
        ratio = blas.as_matrix(oblong, 0, len(rows), len(own))
        _copy(below, ratio)
        _copy(diagonal, own)
        blas.divide_right(diagonal, ratio, np.bool_(False))
        blas.multiply_symmetric(-1.0, known, ratio, cross)
        blas.invert_from_cholesky(own)
        blas.multiply_transposed(-1.0, ratio, cross, 1.0, own)


@subroutine
def _copy(source: Array, target: Array) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@bare_kernel
def _quadratic_forms(
    layout: Layout, inverse: Array, indptr: Array, columns: Array, weights: Array, result: Array, start: int, stop: int
) -> None:
    for index in range(start, stop):
        total = 0.0
        for a in range(indptr[index], indptr[index + 1]):
            column = columns[a]
            node = np.int64(layout.supernode[column])
            first, end = layout.starts[node], layout.starts[node + 1]
            rows = blocks(layout, inverse, node)[2]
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
            if total != total:
                break
        result[index] = total
