"""A triangular factor of a precision matrix: the object that everything else supplies or reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..support.threads import fast_kernel, kernel, map_slices
from ..support.types import Array
from . import blas
from .structure import Layout, Structure, blocks, rows_below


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

    def _run(self, routine: Any, x: Array) -> Array:
        layout, least = self.structure.layout, 4 if self.size > 2000 else 64
        map_slices(lambda part: routine(layout, self.values, x, part.start, part.stop), x.shape[1], least=least)
        return x


def block_diagonal(factors: Sequence[Factor]) -> Factor:
    """The factor of independent sets of unknowns, one after another."""
    orders, starts, heights, rows, shift = [], [np.zeros(1, int)], [np.zeros(1, int)], [], 0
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
    least = 1 + 500_000 // max(matrix.shape[1], 1)
    map_slices(lambda part: source.take(rows[part], 0, result[part], "clip"), len(rows), least=least)
    return result


def transposed(matrix: Array, out: Array | None = None) -> Array:
    """``matrix.T`` as a C-contiguous array, copied in tiles that fit the cache."""
    result = np.empty(matrix.shape[::-1], matrix.dtype) if out is None else out
    long = int(matrix.shape[1] > matrix.shape[0])
    source, target = (matrix.T, result.T) if long else (matrix, result)
    least = 1 + 500_000 // max(source.shape[1], 1)
    map_slices(lambda part: _transpose(source, target, part.start, part.stop), len(source), least=least)
    return result


@kernel
def _transpose(source: Array, target: Array, start: int, stop: int) -> None:
    for first in range(start, stop, 64):
        for j in range(source.shape[1]):
            for i in range(np.uint64(first), np.uint64(min(first + 64, stop))):
                target[j, i] = source[i, j]


@kernel
def aligned(size: int) -> Array:
    """An empty vector that begins on a cache line, so that no wide load straddles two."""
    room = np.empty(size + 7)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + size]


@kernel
def row_scratch(layout: Layout, columns: int) -> Array:
    """Room for the rows below any one supernode."""
    tallest = 0
    for node in range(len(layout.starts) - 1):
        tallest = max(tallest, layout.row_starts[node + 1] - layout.row_starts[node])
    return aligned(tallest * columns).reshape(tallest, columns)


@fast_kernel
def gather(x: Array, rows: Array, first: int, scratch: Array) -> Array:
    """``x[rows, first:first + k]`` in the k columns of `scratch`."""
    for i in range(len(rows)):
        source, target = x[rows[i], first:], scratch[i]
        for j in range(len(target)):
            target[j] = source[j]
    return scratch[: len(rows)]


@fast_kernel
def _forward(layout: Layout, values: Array, x: Array, first: int, last: int) -> None:
    scratch = row_scratch(layout, last - first)
    for node in range(len(layout.starts) - 1):
        own = x[layout.starts[node] : layout.starts[node + 1], first:last]
        if _is_zero(own):  # most of the tree, for a sparse right-hand side
            continue
        rows = rows_below(layout, node)
        diagonal, below = blocks(layout, values, node)
        blas.divide_left(diagonal, own, np.bool_(False))
        blas.multiply(1.0, below, own, 0.0, scratch[: len(rows)])
        for i in range(len(rows)):
            source, target = scratch[i], x[rows[i], first:]
            for j in range(len(source)):
                target[j] -= source[j]


@kernel
def _is_zero(block: Array) -> bool:
    for i in range(block.shape[0]):
        for j in range(block.shape[1]):
            if block[i, j] != 0.0:
                return False
    return True


@kernel
def _backward(layout: Layout, values: Array, x: Array, first: int, last: int) -> None:
    scratch = row_scratch(layout, last - first)
    for node in range(len(layout.starts) - 2, -1, -1):
        own = x[layout.starts[node] : layout.starts[node + 1], first:last]
        diagonal, below = blocks(layout, values, node)
        blas.multiply_transposed(-1.0, below, gather(x, rows_below(layout, node), first, scratch), 1.0, own)
        blas.divide_left(diagonal, own, np.bool_(True))


@kernel
def _whiten(layout: Layout, values: Array, x: Array, first: int, last: int) -> None:
    scratch = row_scratch(layout, last - first)
    for node in range(len(layout.starts) - 1):
        own = x[layout.starts[node] : layout.starts[node + 1], first:last]
        diagonal, below = blocks(layout, values, node)
        blas.multiply_transposed(1.0, diagonal, own.copy(), 0.0, own)
        blas.multiply_transposed(1.0, below, gather(x, rows_below(layout, node), first, scratch), 1.0, own)
