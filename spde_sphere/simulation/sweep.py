"""Direct sequential simulation with the full neighbourhood, as one backward sweep through the factor.

Let L M be the factor of the precision, with M = I unless there are dense data, and let d = x - mean and
z = L'd. Given the data and all later unknowns, unknown i has the kriging standard deviation 1 / (L_ii M_ii)
and the kriging mean

    mean_i - (sum of L_ki d_k + sum of M_ki z_k / M_ii) / L_ii,  over k > i.

The step draws from a local distribution shifted and scaled to exactly those two, so the ensemble has
exactly the posterior's mean and covariance. Many realizations advance together, which makes the sums BLAS-3.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import blas
from ..linalg.factor import Factor, add_from_later_rows, aligned
from ..linalg.steps import BLOCK, UpdateBlocks
from ..linalg.structure import Layout, blocks
from ..support.seeds import Purpose, Streams
from ..support.threads import bare_kernel, subroutine
from ..support.types import Array
from .local_distributions import MEAN_BINS, QUANTILES, STD_BINS, LocalDistributions

_PANEL = 6  # columns updated one by one between two matrix products


class Aims(NamedTuple):
    """What each unknown aims at, in elimination order."""

    mean: Array
    drift: Array  # (n, p): how the mean moves with each realization's trend coefficients
    table: Array  # which target's local distributions to use
    distributions: LocalDistributions


class _Room(NamedTuple):
    """The working memory of one sweep, with a column for each realization."""

    scratch: Array
    centre: Array
    draws: Array
    places: Array


class _Carried(NamedTuple):
    """What later unknowns have added to the dense data, with a column for each realization."""

    z: Array  # of the current block. Until its turn, a row holds minus the sum of M_ki z_k.
    patch: Array  # from the later blocks of this patch
    later: Array  # from the later patches
    entering: Array  # the same, as this patch sees it


def random_picks(streams: Streams, size: int) -> Array:
    """Random bits that choose the quantile of each step, shape (realizations, size)."""
    bits = np.empty((len(streams), size), np.uint16)
    for row, generator in zip(bits, streams.generators(Purpose.PICKS), strict=True):
        row[:] = generator.bit_generator.random_raw(size // 4 + 1).astype("<u8", copy=False).view("<u2")[:size]
    return bits


def sweep(
    factor: Factor,
    steps: UpdateBlocks | None,
    aims: Aims,
    picks: Array,
    trend: Array,
    out: Array,
    means: Array | None = None,
) -> None:
    """Fill `out`, shape (n, realizations), with deviations from the mean in elimination order, on one thread.

    `steps` is None without dense data. `trend` has shape (p, realizations).
    `means`, if given, has the kriging mean of every step added to it.
    """
    record = np.empty((0, 0)) if means is None else means
    count = out.shape[1]
    room = _Room(factor.scratch(count), aligned(count), aligned(count), np.empty(count, np.uint32))
    carried = None
    if steps is not None:
        widest = np.diff(steps.starts).max()
        carried = _Carried(*(np.zeros((rows, count)) for rows in (BLOCK, widest, steps.weights.shape[1], widest)))
    _sweep(factor.structure.layout, factor.values, steps, aims, picks, trend, out, record, room, carried)


@bare_kernel
def _sweep(
    layout: Layout,
    values: Array,
    steps: UpdateBlocks | None,
    aims: Aims,
    picks: Array,
    trend: Array,
    d: Array,
    record: Array,
    room: _Room,
    carried: _Carried,
) -> None:
    """Without `steps`, the branches that use them and `carried` are not even compiled."""
    count = d.shape[1]
    scratch, centre, draws, places = room
    shapes, nearest, scales = aims.distributions
    quantiles = shapes.reshape(shapes.size)
    for node in range(len(layout.starts) - 2, -1, -1):
        start, stop = layout.starts[node], layout.starts[node + 1]
        diagonal, below, rows = blocks(layout, values, node)
        # Until its turn, a row of d holds minus the sum of L_ki d_k.
        _clear(d[start:stop])
        add_from_later_rows(-1.0, below, d, rows, np.int64(0), scratch, d[start:stop])
        for i in range(stop - 1, start - 1, -1):
            column, row = i - start, d[i]
            std = by_l = 1 / diagonal[column, column]
            if steps is not None:
                std *= _enter_step(steps, carried, i, row)

            mean = aims.mean[i]
            for j in range(count):
                row[j] *= by_l
                centre[j] = mean + row[j]
            for term in range(len(trend)):
                _add(aims.drift[i, term], trend[term], centre)
            if len(record):
                _add(1.0, centre, record[i])
            table = aims.table[i]
            low, per_mean = scales[table, 0], scales[table, 1]
            entries = nearest[table, np.int64(min(std * scales[table, 2], STD_BINS - 1.0))]
            bits = picks[:, i]
            for j in range(count):
                places[j] = np.int32(min(max((centre[j] - low) * per_mean, 0.0), MEAN_BINS - 1.0))
            for j in range(count):
                draws[j] = quantiles[np.uint32(entries[places[j]] * QUANTILES + (bits[j] & (QUANTILES - 1)))]
            _add(std, draws, row)

            panel = column - column % _PANEL
            for earlier in range(panel, column):
                _add(-diagonal[column, earlier], row, d[start + earlier])
            if column == panel:
                done = d[i : i + _PANEL if i + _PANEL < stop else stop]
                blas.multiply_transposed(-1.0, diagonal[panel : panel + len(done), :panel], done, 1.0, d[start:i])
            if steps is not None:
                _leave_step(steps, carried, i, draws)


@subroutine
def _enter_step(steps: UpdateBlocks, carried: _Carried, i: int, row: Array) -> float:
    """Add the pull of the dense data to an unknown's row, and return 1 / M_ii."""
    within = i % BLOCK
    if within == BLOCK - 1 or i == len(steps.triangles) - 1:
        _enter_block(steps, carried, i - within)
    by_m = 1 / steps.triangles[i, within]
    _add(by_m, carried.z[within], row)
    return by_m


@subroutine
def _leave_step(steps: UpdateBlocks, carried: _Carried, i: int, draws: Array) -> None:
    """Set an unknown's z from its draws, and pass that on to the earlier ones."""
    within = i % BLOCK
    own, by_m = carried.z[within], 1 / steps.triangles[i, within]
    for j in range(len(own)):
        own[j] = (own[j] + draws[j]) * by_m
    for earlier in range(within):
        _add(-steps.triangles[i, earlier], own, carried.z[earlier])
    if within == 0:
        _leave_block(steps, carried, i)


@subroutine
def _block(steps: UpdateBlocks, first: int) -> tuple[int, int, int, int]:
    """For the block that begins at unknown `first`: its height, its patch's rows of weights, and its flat offset."""
    height = len(steps.triangles) - first
    top, bottom = steps.starts[first // steps.patch], steps.starts[first // steps.patch + 1]
    return height if height < BLOCK else BLOCK, top, bottom, steps.patch * top + first % steps.patch * (bottom - top)


@subroutine
def _enter_block(steps: UpdateBlocks, carried: _Carried, first: int) -> None:
    """Set z to minus the sum of M_ki z_k over all later blocks."""
    height, top, bottom, offset = _block(steps, first)
    rank = bottom - top
    z = carried.z[:height]
    blas.multiply(-1.0, blas.as_matrix(steps.coupling, offset, height, rank), carried.patch[:rank], 0.0, z)
    if len(steps.weights):
        blas.multiply(-1.0, blas.as_matrix(steps.inflow, offset, height, rank), carried.entering[:rank], 1.0, z)


@subroutine
def _leave_block(steps: UpdateBlocks, carried: _Carried, first: int) -> None:
    """Add a finished block to what its patch carries, and hand a finished patch on to the one before."""
    height, top, bottom, offset = _block(steps, first)
    patch = carried.patch[: bottom - top]
    blas.multiply_transposed(
        1.0, blas.as_matrix(steps.loadings, offset, height, len(patch)), carried.z[:height], 1.0, patch
    )
    if first and first % steps.patch == 0:
        blas.multiply_transposed(1.0, steps.weights[top:bottom], patch, 1.0, carried.later)
        _clear(patch)
        entries = steps.entries[steps.starts[first // steps.patch - 1] : top]
        blas.multiply(1.0, entries, carried.later, 0.0, carried.entering[: len(entries)])


@subroutine
def _clear(matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            matrix[i, j] = 0.0


@subroutine
def _add(factor: float, source: Array, target: Array) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]
