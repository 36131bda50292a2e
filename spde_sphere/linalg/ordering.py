"""Geometric nested dissection (George 1973): order a graph by cutting its positions in halves."""

import numpy as np

from ..support.threads import fast_kernel, kernel, map_slices, map_threads, thread_count
from ..support.types import Array, Sparse

_LEAF = 24  # a set this small is one dense block
_SEARCH_ABOVE = 400  # larger sets try several directions and keep the shortest cut
_ANGLES = np.radians([0.0, 90.0, 30.0, -30.0, 60.0, -60.0])
_LOW, _HIGH, _SEPARATOR = 0, 1, 2


def nested_dissection(graph: Sparse, positions: Array, parts: Array | None = None) -> tuple[Array, Array]:
    """Order the vertices so that the Cholesky factor stays sparse.

    Parameters
    ----------
    graph
        Symmetric CSR matrix; only its pattern is read.
    positions
        Shape (n, 3). A row of NaN marks an unknown with no place of its own, such as the bias of one
        ship. It is eliminated just after the smallest region that holds all its neighbours.
    parts
        A label for each vertex. Parts are dissected separately.

    Returns
    -------
    order, starts
        The vertices in elimination order, and the bounds of the leaves and separators in that order.
    """
    size = graph.shape[0]
    roaming = np.isnan(positions[:, 0])
    positions = np.array(positions, order="C")
    if roaming.any():
        links = abs(graph[np.flatnonzero(roaming)][:, np.flatnonzero(~roaming)]).sign()
        positions[roaming] = links @ positions[~roaming] / np.maximum(links.sum(axis=1), 1)[:, None]
    reach = np.empty(size)
    arrays = (graph.indptr, graph.indices, positions, roaming, reach)
    map_slices(lambda part: _measure_reach(*arrays, part.start, part.stop), size, least=20_000)

    labels = np.zeros(size, int) if parts is None else parts
    order = np.argsort(labels, kind="stable").astype(np.int32)
    edges = np.concatenate([[0], np.flatnonzero(np.diff(labels[order])) + 1, [size]])
    is_start = np.zeros(size + 1, bool)
    is_start[edges] = True
    state = (order, is_start, np.full(size, -1, np.int64), np.empty(size), np.empty(size, np.uint8))

    def dissect(bounds: Array, down_to: int) -> Array:
        return _dissect(*arrays, *state, bounds[0], bounds[1], down_to)

    share = max(size // thread_count() * 5 // 4, _LEAF)
    pending = [pair for bounds in np.column_stack([edges[:-1], edges[1:]]) for pair in dissect(bounds, share)]
    map_threads(lambda bounds: dissect(bounds, _LEAF), pending)
    return order, np.flatnonzero(is_start)


@fast_kernel
def _measure_reach(
    indptr: Array, indices: Array, positions: Array, roaming: Array, reach: Array, start: int, stop: int
) -> None:
    """The distance to each vertex's farthest neighbour: a vertex farther from a cut cannot touch it."""
    for vertex in range(start, stop):
        longest = 0.0
        for entry in range(indptr[vertex], indptr[vertex + 1]):
            other = indices[entry]
            if not roaming[other]:
                square = 0.0
                for axis in range(3):
                    square += (positions[vertex, axis] - positions[other, axis]) ** 2
                longest = max(longest, square)
        reach[vertex] = 1.001 * np.sqrt(longest)


@fast_kernel
def _principal_axes(positions: Array, members: Array, axes: Array) -> None:
    """Fill axes[0] and axes[1] with the two main directions of a sample, by power iteration."""
    sample = members[:: max(1, len(members) // 256)]
    total, scatter = np.zeros(3), np.zeros((3, 3))
    for vertex in sample:
        for i in range(3):
            offset = positions[vertex, i] - positions[sample[0], i]
            total[i] += offset
            for j in range(3):
                scatter[i, j] += offset * (positions[vertex, j] - positions[sample[0], j])
    for i in range(3):
        for j in range(3):
            scatter[i, j] -= total[i] * total[j] / len(sample)
    for axis in range(2):
        widest = 0
        for i in range(3):
            if scatter[i, i] > scatter[widest, widest]:
                widest = i
        for i in range(3):
            axes[axis, i] = 1.0 if i == widest else 0.0
        for _ in range(8):
            for i in range(3):
                total[i] = _dot(scatter, i, axes, axis)
            length = np.sqrt(total[0] ** 2 + total[1] ** 2 + total[2] ** 2) + 1e-300
            for i in range(3):
                axes[axis, i] = total[i] / length
        for i in range(3):
            for j in range(3):
                scatter[i, j] -= length * axes[axis, i] * axes[axis, j]


@fast_kernel
def _dot(a: Array, i: int, b: Array, j: int) -> float:
    return a[i, 0] * b[j, 0] + a[i, 1] * b[j, 1] + a[i, 2] * b[j, 2]


@kernel
def _project(positions: Array, members: Array, axes: Array, angle: float, key: Array) -> None:
    for i in range(3):
        axes[2, i] = np.cos(angle) * axes[0, i] + np.sin(angle) * axes[1, i]
    for vertex in members:
        key[vertex] = _dot(positions, vertex, axes, 2)


@kernel
def _median(key: Array, members: Array) -> float:
    """A key near the median, from a histogram."""
    low, high = np.inf, -np.inf
    for vertex in members:
        low, high = min(low, key[vertex]), max(high, key[vertex])
    if not high > low:
        return high
    bins = min(len(members), 4096)
    counts, scale = np.zeros(bins + 1, np.int32), bins / (high - low)
    for vertex in members:
        counts[int((key[vertex] - low) * scale)] += 1
    below, index = counts[0], 1
    while index < bins - 1 and 2 * below + counts[index] < len(members):
        below, index = below + counts[index], index + 1
    return low + index / scale


@kernel
def _cut(graph: tuple, members: Array, stamp: Array, key: Array, side: Array) -> int:
    """Mark each member as low, high or separator; return the size of the separator."""
    indptr, indices, roaming, reach = graph
    middle, count = _median(key, members), 0
    for vertex in members:
        high = key[vertex] >= middle
        side[vertex] = _HIGH if high else _LOW
        if roaming[vertex] or (not high and middle - key[vertex] <= reach[vertex]):
            for entry in range(indptr[vertex], indptr[vertex + 1]):
                other = indices[entry]
                across = stamp[other] == stamp[vertex] and (key[other] >= middle) != high
                if across and (roaming[vertex] or not roaming[other]):
                    side[vertex] = _SEPARATOR
                    count += 1
                    break
    return count


@kernel
def _dissect(
    indptr: Array,
    indices: Array,
    positions: Array,
    roaming: Array,
    reach: Array,
    order: Array,
    is_start: Array,
    stamp: Array,
    key: Array,
    side: Array,
    start: int,
    stop: int,
    down_to: int,
) -> Array:
    """Dissect order[start:stop] until its pieces have `down_to` vertices; return those above leaf size."""
    graph, axes = (indptr, indices, roaming, reach), np.empty((3, 3))
    pending, spare = [(start, stop)], np.empty(stop - start, np.int32)
    pieces, found = np.empty(((stop - start) // _LEAF + 1, 2), np.int64), 0
    while pending:
        start, stop = pending.pop()
        if stop - start <= down_to:
            if stop - start > _LEAF:
                pieces[found, 0], pieces[found, 1] = start, stop
                found += 1
            continue
        members = order[start:stop]
        for vertex in members:
            stamp[vertex] = start * (len(order) + 1) + stop
        _principal_axes(positions, members, axes)
        best, shortest = 0.0, len(order) + 1
        for angle in _ANGLES[: len(_ANGLES) if len(members) > _SEARCH_ABOVE else 0]:
            _project(positions, members, axes, angle, key)
            length = _cut(graph, members, stamp, key, side)
            if length < shortest:
                best, shortest = angle, length
        _project(positions, members, axes, best, key)
        _cut(graph, members, stamp, key, side)

        low, high = 0, 0
        for vertex in members:
            low, high = low + (side[vertex] == _LOW), high + (side[vertex] == _HIGH)
        if max(low, high) == len(members):
            continue
        cursor = np.array([0, low, low + high])
        for vertex in members:
            spare[cursor[side[vertex]]] = vertex
            cursor[side[vertex]] += 1
        # Sorting a separator along its length gives later updates long contiguous runs.
        separator = spare[low + high : len(members)]
        _project(positions, separator, axes, best + np.pi / 2, key)
        along = np.argsort(key[separator])
        for i in range(len(members)):
            members[i] = spare[i] if i < low + high else separator[along[i - low - high]]
        is_start[start + low] = is_start[start + low + high] = True
        pending.append((start, start + low))
        pending.append((start + low, start + low + high))
    return pieces[:found]
