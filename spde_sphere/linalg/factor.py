"""A triangular factor of a precision matrix: the object that everything else supplies or reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.threads import bare_kernel, map_slices, serial_blas, subroutine
from ..support.types import Array
from . import blas
from .structure import Layout, Structure, blocks

_SMALL = 2000  # unknowns; a solve with fewer needs many columns to repay a thread
_ENTRIES_A_THREAD = 500_000  # a shorter copy is not worth a thread
_TILE = 2**15  # entries of a transposed copy that stay in the cache
_LEAST_TILE_ROWS = 64  # so that a tile's columns fill whole cache lines


@dataclass(frozen=True, eq=False)
class Factor:
    """L with L L' = Q[order][:, order]. Methods take matrices with one column for each vector.

    Vectors are either in the caller's order (x, b) or white, in elimination order (z).
    """

    structure: Structure
    values: Array

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self.structure.order)

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of L, in elimination order."""
        return self.values[diagonal_places(self.structure.layout)]

    @property
    def log_determinant(self) -> float:
        """log det Q."""
        return 2.0 * float(np.log(self.diagonal).sum())

    def forward(self, b: Array) -> Array:
        """z = L^-1 b."""
        return self.forward_in_place(take_rows(b, self.structure.order))

    def forward_in_place(self, permuted: Array) -> Array:
        """The same for a C-contiguous b that is already in elimination order, which is overwritten."""
        return self._run(_forward, permuted)

    def backward(self, z: Array) -> Array:
        """x = L^-T z, which has covariance Q^-1 when z is white noise. Overwrites z."""
        return take_rows(self._run(_backward, np.ascontiguousarray(z)), self.structure.rank)

    def solve(self, b: Array) -> Array:
        """x = Q^-1 b."""
        return self.backward(self.forward(b))

    def whiten(self, x: Array) -> Array:
        """z = L' x, the inverse of `backward`."""
        return self._run(_whiten, take_rows(x, self.structure.order))

    def _run(self, routine: Callable[..., None], x: Array) -> Array:
        layout = self.structure.layout

        def run(columns: slice) -> None:
            routine(layout, self.values, x, columns.start, columns.stop, self.scratch(columns.stop - columns.start))

        with serial_blas(self.structure.entries):
            map_slices(run, x.shape[1], least=4 if self.size > _SMALL else 64)
        return x

    @cached_property
    def _tallest(self) -> int:
        return self.structure.layout.tallest()

    def scratch(self, columns: int) -> Array:
        """Room for the rows below any one supernode."""
        return aligned(self._tallest * columns).reshape(self._tallest, columns)


def block_diagonal(factors: Sequence[Factor]) -> Factor:
    """The factor of independent sets of unknowns, one after another."""
    orders, rows = [], []
    starts, heights = [np.zeros(1, int)], [np.zeros(1, int)]
    shift = 0
    for factor in factors:
        layout = factor.structure.layout
        orders.append(factor.structure.order + shift)
        starts.append(layout.starts[1:] + shift)
        heights.append(np.diff(layout.row_starts))
        rows.append(layout.rows + shift)
        shift += factor.size
    joint = Layout.of(np.concatenate(starts), np.cumsum(np.concatenate(heights)), np.concatenate(rows))
    return Factor(Structure(np.concatenate(orders), joint), np.concatenate([f.values for f in factors]))


def diagonal_places(layout: Layout) -> Array:
    """Where each diagonal entry is stored."""
    node = layout.supernode
    within = np.arange(len(node)) - layout.starts[node]
    return layout.offsets[node] + within * (np.diff(layout.starts)[node] + 1)


def take_rows(matrix: Array, rows: Array) -> Array:
    """``matrix[rows]`` as a new C-contiguous float64 array, on all threads."""
    result = np.empty((len(rows), matrix.shape[1]))
    source = np.asarray(matrix, float)
    if not source.flags.c_contiguous:
        source = transposed(source.T)
    least = 1 + _ENTRIES_A_THREAD // max(matrix.shape[1], 1)
    map_slices(lambda part: source.take(rows[part], 0, result[part], "clip"), len(rows), least=least)
    return result


def transposed(matrix: Array, out: Array | None = None, rows: Array | None = None) -> Array:
    """``matrix.T``, or ``matrix[rows].T``, as a C-contiguous array, copied in tiles that fit the cache."""
    count = len(matrix if rows is None else rows)
    result = np.empty((matrix.shape[1], count), matrix.dtype) if out is None else out
    source, target = (matrix.T, result) if rows is None and matrix.shape[1] > count else (matrix, result.T)
    width = max(source.shape[1], 1)
    height = max(_TILE // width, _LEAST_TILE_ROWS)

    def copy(part: slice) -> None:
        for first in range(part.start, part.stop, height):
            tile = slice(first, min(first + height, part.stop))
            target[tile] = source[tile] if rows is None else source.take(rows[tile], 0)

    map_slices(copy, len(target), least=1 + _ENTRIES_A_THREAD // width)
    return result


def aligned(size: int) -> Array:
    """An empty vector that begins on a cache line, so that no wide load straddles two."""
    room = np.empty(size + 7)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size]


@subroutine
def add_from_later_rows(
    sign: float, below: Array, x: Array, rows: Array, first: int, scratch: Array, own: Array
) -> None:
    """own += sign * below' x[rows, first:first + k], by way of the k columns of `scratch`."""
    for i in range(len(rows)):
        for j in range(np.uint64(scratch.shape[1])):
            scratch[i, j] = x[rows[i], np.uint64(first) + j]
    blas.multiply_transposed(sign, below, scratch[: len(rows)], 1.0, own)


@bare_kernel
def _forward(layout: Layout, values: Array, x: Array, first: int, last: int, scratch: Array) -> None:
    for node in range(len(layout.starts) - 1):
        own = x[layout.starts[node] : layout.starts[node + 1], first:last]
        if _is_zero(own):  # most of the tree, for a sparse right-hand side
            continue
        diagonal, below, rows = blocks(layout, values, node)
        blas.divide_left(diagonal, own, np.bool_(False))
        blas.multiply(1.0, below, own, 0.0, scratch[: len(rows)])
        for i in range(len(rows)):
            for j in range(np.uint64(scratch.shape[1])):
                x[rows[i], np.uint64(first) + j] -= scratch[i, j]


@subroutine
def _is_zero(block: Array) -> bool:
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            if block[i, j] != 0.0:
                return False
    return True


@bare_kernel
def _backward(layout: Layout, values: Array, x: Array, first: int, last: int, scratch: Array) -> None:
    for node in range(len(layout.starts) - 2, -1, -1):
        own = x[layout.starts[node] : layout.starts[node + 1], first:last]
        diagonal, below, rows = blocks(layout, values, node)
        add_from_later_rows(-1.0, below, x, rows, first, scratch, own)
        blas.divide_left(diagonal, own, np.bool_(True))


@bare_kernel
def _whiten(layout: Layout, values: Array, x: Array, first: int, last: int, scratch: Array) -> None:
    for node in range(len(layout.starts) - 1):
        own = x[layout.starts[node] : layout.starts[node + 1], first:last]
        diagonal, below, rows = blocks(layout, values, node)
        blas.multiply_by_transposed_triangle(diagonal, own)
        add_from_later_rows(1.0, below, x, rows, first, scratch, own)
