"""A solve for one vector in plain loops. Most supernodes are small, and calls to BLAS would take most of the time."""

import numpy as np

from ..support.threads import bare_kernel
from ..support.types import Array
from .factor import Factor
from .structure import Layout, blocks


def solve_vector(factor: Factor, loads: Array) -> Array:
    """``factor.solve`` for a vector."""
    x = loads.take(factor.structure.order)
    _forward(factor.structure.layout, factor.values, x)
    _backward(factor.structure.layout, factor.values, x)
    return x.take(factor.structure.rank)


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
