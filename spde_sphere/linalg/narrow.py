"""Solves and products for few columns, in plain loops. Most supernodes are too small to repay a call to BLAS."""

import numpy as np

from ..support.threads import bare_kernel, subroutine
from ..support.types import Array, Sparse
from .factor import Factor, aligned
from .lanes import LANES, add_scaled, read_row, write_row, zeros
from .structure import Layout, blocks

_FEW_COLUMNS = 3  # are solved sooner one by one than in lanes


def solve_vector(factor: Factor, loads: Array) -> Array:
    """``factor.solve`` for a vector."""
    x = loads.take(factor.structure.order)
    _forward(factor.structure.layout, factor.values, x)
    _backward(factor.structure.layout, factor.values, x)
    return x.take(factor.structure.rank)


def solve_columns(factor: Factor, loads: Array) -> Array:
    """``factor.solve`` on one thread."""
    if loads.shape[1] <= _FEW_COLUMNS:
        return np.column_stack([solve_vector(factor, column) for column in loads.T])
    result, room = np.empty(loads.shape), aligned(factor.size * LANES).reshape(-1, LANES)
    for first in range(0, loads.shape[1], LANES):
        arrays = np.ascontiguousarray(loads), first, room, result
        _solve_lanes(factor.structure.layout, factor.values, factor.structure.rank, *arrays)
    return result


def times_columns(matrix: Sparse, columns: Array) -> Array:
    """A square CSR matrix times columns, on one thread."""
    if columns.shape[1] == 1:
        return matrix @ columns
    result, room = np.empty(columns.shape), aligned((len(columns) + 1) * LANES).reshape(-1, LANES)
    for first in range(0, columns.shape[1], LANES):
        _multiply_lanes(matrix.indptr, matrix.indices, matrix.data, np.ascontiguousarray(columns), first, room, result)
    return result


@bare_kernel
def _forward(layout: Layout, values: Array, x: Array) -> None:
    for node in range(len(layout.starts) - 1):
        own = x[layout.starts[node] : layout.starts[node + 1]]
        diagonal, below, rows = blocks(layout, values, node)
        for i in range(np.uint64(len(own))):
            total = 0.0
            for j in range(i):
                total += diagonal[i, j] * own[j]
            own[i] = (own[i] - total) / diagonal[i, i]
        for i in range(np.uint64(len(rows))):
            total = 0.0
            for j in range(np.uint64(len(own))):
                total += below[i, j] * own[j]
            x[rows[i]] -= total


@bare_kernel
def _backward(layout: Layout, values: Array, x: Array) -> None:
    for node in range(len(layout.starts) - 2, -1, -1):
        own = x[layout.starts[node] : layout.starts[node + 1]]
        diagonal, below, rows = blocks(layout, values, node)
        for i in range(len(rows) - 1, -1, -1):
            known = x[rows[i]]
            for j in range(np.uint64(len(own))):
                own[j] -= below[np.uint64(i), j] * known
        for i in range(len(own) - 1, -1, -1):
            own[i] = known = own[i] / diagonal[i, i]
            for j in range(np.uint64(i)):
                own[j] -= diagonal[np.uint64(i), j] * known


@subroutine
def _take(source: Array, row: int, first: int, room: Array, place: int) -> None:
    """Copy a row's columns from `first` on to a row of `room`, and fill that up with zeros."""
    write_row(room, place, zeros())
    for lane in range(np.uint64(min(LANES, source.shape[1] - first))):
        room[place, lane] = source[row, np.uint64(first) + lane]


@subroutine
def _put(room: Array, place: int, target: Array, row: int, first: int) -> None:
    """The reverse of `_take`."""
    for lane in range(np.uint64(min(LANES, target.shape[1] - first))):
        target[row, np.uint64(first) + lane] = room[place, lane]


@bare_kernel
def _solve_lanes(layout: Layout, values: Array, rank: Array, loads: Array, first: int, x: Array, out: Array) -> None:
    for row in range(len(rank)):
        _take(loads, row, first, x, np.int64(rank[row]))
    for node in range(len(layout.starts) - 1):
        own = x[layout.starts[node] : layout.starts[node + 1]]
        diagonal, below, rows = blocks(layout, values, node)
        for i in range(np.uint64(len(own))):
            total = read_row(own, i)
            for j in range(i):
                total = add_scaled(total, -diagonal[i, j], read_row(own, j))
            write_row(own, i, add_scaled(zeros(), 1 / diagonal[i, i], total))
        _pass_down(below, own, x, rows)
    for node in range(len(layout.starts) - 2, -1, -1):
        own = x[layout.starts[node] : layout.starts[node + 1]]
        diagonal, below, rows = blocks(layout, values, node)
        _pass_up(below, own, x, rows)
        for i in range(len(own) - 1, -1, -1):
            known = add_scaled(zeros(), 1 / diagonal[i, i], read_row(own, i))
            write_row(own, i, known)
            for j in range(np.uint64(i)):
                write_row(own, j, add_scaled(read_row(own, j), -diagonal[np.uint64(i), j], known))
    for row in range(len(rank)):
        _put(x, np.int64(rank[row]), out, row, first)


@subroutine
def _four_from(first: int, count: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """Four rows at a time keep the processor busy. Beyond the last row, that one is repeated."""
    last = count - 1
    second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
    return np.uint64(first), np.uint64(second), np.uint64(third), np.uint64(fourth)


@subroutine
def _pass_down(below: Array, own: Array, x: Array, rows: Array) -> None:
    """x[rows] -= below @ own."""
    for first in range(0, len(rows), 4):
        a, b, c, d = _four_from(first, len(rows))
        at_a, at_b, at_c, at_d = read_row(x, rows[a]), read_row(x, rows[b]), read_row(x, rows[c]), read_row(x, rows[d])
        for j in range(np.uint64(len(own))):
            known = read_row(own, j)
            at_a, at_b = add_scaled(at_a, -below[a, j], known), add_scaled(at_b, -below[b, j], known)
            at_c, at_d = add_scaled(at_c, -below[c, j], known), add_scaled(at_d, -below[d, j], known)
        write_row(x, rows[a], at_a)
        write_row(x, rows[b], at_b)
        write_row(x, rows[c], at_c)
        write_row(x, rows[d], at_d)


@subroutine
def _pass_up(below: Array, own: Array, x: Array, rows: Array) -> None:
    """own -= below' @ x[rows]."""
    for first in range(0, len(rows), 4):
        a, b, c, d = _four_from(first, len(rows))
        at_a = add_scaled(zeros(), -1.0, read_row(x, rows[a]))
        at_b = add_scaled(zeros(), -1.0 * (b > a), read_row(x, rows[b]))
        at_c = add_scaled(zeros(), -1.0 * (c > b), read_row(x, rows[c]))
        at_d = add_scaled(zeros(), -1.0 * (d > c), read_row(x, rows[d]))
        for j in range(np.uint64(len(own))):
            total = add_scaled(add_scaled(read_row(own, j), below[a, j], at_a), below[b, j], at_b)
            write_row(own, j, add_scaled(add_scaled(total, below[c, j], at_c), below[d, j], at_d))


@bare_kernel
def _multiply_lanes(
    indptr: Array, indices: Array, data: Array, columns: Array, first: int, x: Array, out: Array
) -> None:
    size = len(columns)
    for row in range(size):
        _take(columns, row, first, x, row)
    for row in range(size):
        total = zeros()
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            total = add_scaled(total, data[entry], read_row(x, indices[entry]))
        write_row(x, size, total)
        _put(x, size, out, row, first)
