"""Solves with a shifted Laplacian in time proportional to its size, by multigrid on nested meshes.

Every level holds a Laplacian scaled so that its lumped mass is the identity. A coarse one is the Galerkin product of
the next finer, so it inherits any varying range, anisotropy or barrier. One V-cycle with a Jacobi step on the way down
and on the way up preconditions conjugate gradients. No step depends on the number of threads.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy import linalg

from ..support.threads import bare_kernel, map_slices
from ..support.types import Array, Sparse
from .chebyshev import ENTRIES_A_THREAD, absolute_row_sums
from .conjugate_gradients import conjugate_gradients

# A Jacobi step divides by a row's absolute sum and multiplies by this. Anything under 2 converges on any mesh, and this
# damps the rough half of the spectrum best on a lattice of equilateral triangles.
_RELAXATION = 1.7
_MOST_ITERATIONS = 3000  # isotropic models take under ten, and strong anisotropy some hundreds


def coarser_levels(
    laplacian: Sparse, root_mass: Array, interpolations: Iterable[Sparse]
) -> tuple[list[Sparse], list[Sparse]]:
    """The Laplacian of each level, finest first, and the prolongation to each but the last from the next."""
    laplacians, prolongations = [laplacian], []
    for interpolation in interpolations:
        coarse_root = np.sqrt(interpolation.T @ root_mass**2)
        entries = np.repeat(root_mass, np.diff(interpolation.indptr))
        entries *= interpolation.data
        entries /= coarse_root[interpolation.indices]
        prolongation = sp.csr_array((entries, interpolation.indices, interpolation.indptr), interpolation.shape)
        laplacians.append(_galerkin(laplacians[-1], prolongation))
        prolongations.append(prolongation)
        root_mass = coarse_root
    return laplacians, prolongations


class Multigrid:
    """The levels for one Laplacian S.

    `root_mass` is the square root of the lumped mass, which S maps to zero. `interpolations` lead to each level from
    the next coarser, finest first. The coarsest level is solved as a dense matrix.
    """

    def __init__(self, laplacian: Sparse, root_mass: Array, interpolations: Iterable[Sparse]) -> None:
        self._laplacians, self._prolongations = coarser_levels(laplacian, root_mass, interpolations)
        self._row_sums = [absolute_row_sums(level) for level in self._laplacians[:-1]]

    def solve(self, shift: float, right: Array, tolerance: float) -> Array:
        """(shift I + S)^-1 times columns, to a relative error of about `tolerance` in that matrix's norm."""
        coarsest = self._laplacians[-1].toarray()
        factor = linalg.cho_factor(coarsest + shift * np.eye(len(coarsest)))
        steps = [_RELAXATION / (sums + _RELAXATION * shift)[:, None] for sums in self._row_sums]

        def cycle(level: int, residual: Array) -> Array:
            if level == len(steps):
                return linalg.cho_solve(factor, residual, check_finite=False)
            laplacian, prolongation = self._laplacians[level], self._prolongations[level]
            guess = steps[level] * residual
            remainder = _combine(laplacian, shift, guess, -1.0, residual)
            guess += prolongation @ cycle(level + 1, prolongation.T @ remainder)
            _combine(laplacian, shift, guess, -1.0, residual, out=remainder)
            remainder *= steps[level]
            guess += remainder
            return guess

        return conjugate_gradients(
            partial(_combine, self._laplacians[0], shift),
            right,
            preconditioner=partial(cycle, 0),
            tolerance=tolerance,
            max_iterations=_MOST_ITERATIONS,
            job="multigrid",
            advice="use a coarser mesh, a shorter range, or less anisotropy",
        ).solution


def _galerkin(matrix: Sparse, prolongation: Sparse) -> Sparse:
    """P' A P, on all threads. On nested meshes its rows are no longer than A's; shorter ones are padded with zeros."""
    restriction = sp.csr_array(prolongation.T)
    size, width = restriction.shape[0], int(np.diff(matrix.indptr).max())
    indices, data = np.empty((size, width), np.int32), np.zeros((size, width))
    factors = [(each.indptr, each.indices, each.data) for each in (restriction, matrix, prolongation)]
    if not all(map_slices(partial(_multiply_rows, *factors, indices, data), size, least=ENTRIES_A_THREAD // width)):
        raise ValueError("the meshes of a multigrid must be nested")
    return sp.csr_array((data.ravel(), indices.ravel(), width * np.arange(size + 1, dtype=np.int32)), (size, size))


@bare_kernel
def _multiply_rows(left: tuple, middle: tuple, right: tuple, indices: Array, data: Array, rows: slice) -> bool:
    """Add some rows of the product of three CSR matrices to rows of fixed width; False if one does not fit."""
    width = indices.shape[1]
    for row in range(rows.start, rows.stop):
        for slot in range(width):
            indices[row, slot] = row
        used = 1
        for first in range(left[0][row], left[0][row + 1]):
            i = left[1][first]
            for second in range(middle[0][i], middle[0][i + 1]):
                j = middle[1][second]
                weight = left[2][first] * middle[2][second]
                for third in range(right[0][j], right[0][j + 1]):
                    slot = 0
                    while slot < used and indices[row, slot] != right[1][third]:
                        slot += 1
                    if slot == width:
                        return False
                    if slot == used:
                        indices[row, slot] = right[1][third]
                        used += 1
                    data[row, slot] += weight * right[2][third]
    return True


def _combine(
    matrix: Sparse, shift: float, x: Array, sign: float = 1.0, offset: Array | None = None, out: Array | None = None
) -> Array:
    """offset + sign * (shift I + matrix) x, on all threads."""
    result = np.empty_like(x) if out is None else out
    added = x[:0] if offset is None else offset
    work = partial(_combine_rows, matrix.indptr, matrix.indices, matrix.data, shift, x, sign, added, result)
    map_slices(work, len(x), least=1 + ENTRIES_A_THREAD // x.shape[1])
    return result


@bare_kernel
def _combine_rows(
    indptr: Array,
    indices: Array,
    data: Array,
    shift: float,
    x: Array,
    sign: float,
    offset: Array,
    out: Array,
    rows: slice,
) -> None:
    for row in range(np.uint64(rows.start), np.uint64(rows.stop)):
        for column in range(np.uint64(x.shape[1])):
            total = shift * x[row, column]
            entry = np.uint64(indptr[row])
            while entry < np.uint64(indptr[row + np.uint64(1)]):  # a range would be vectorized, at a loss in short rows
                total += data[entry] * x[np.uint32(indices[entry]), column]
                entry += np.uint64(1)
            out[row, column] = sign * total + (offset[row, column] if len(offset) else 0.0)
