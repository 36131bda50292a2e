"""Solves with H = (I + S)^2 + G'G, for a Laplacian S and short rows G, by multigrid on nested meshes.

Linear interpolation is too rough for a Galerkin product of this fourth-order matrix, so each level squares its own
Laplacian. The rows are interpolated exactly, however heavy they are. Coarser levels smooth more often, which keeps such
a cycle a good preconditioner (Bramble, Pasciak and Xu 1991), and the coarsest is factored. The smoother is a Chebyshev
polynomial. No step depends on the number of threads.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..support.threads import bare_kernel, map_slices, subroutine
from ..support.types import Array, Sparse
from .backends import factorize
from .chebyshev import absolute_row_sums
from .conjugate_gradients import conjugate_gradients
from .factor import Factor
from .multigrid import coarser_levels
from .narrow import solve_vector
from .structure import analyse

_STEPS = 2  # of the smoother on the finest level, before and after the coarse correction; each coarser has one more
_SPAN = 1.75  # times the squared steps: the ratio of the eigenvalues that they damp, which took the fewest iterations
_STRETCH = 16_000  # vertices, whose values stay in the cache
_LEAST_STRETCHES = 5  # a product with fewer does not repay a thread
_MOST_ITERATIONS = 2000  # isotropic models take some tens, and strong anisotropy some hundreds


class SquaredLevel:
    """H on one mesh. `sizes` count its vertices, and then those of each coarser mesh, with which it begins."""

    def __init__(self, laplacian: Sparse, rows: Sparse, sizes: Sequence[int]) -> None:
        self.laplacian = laplacian
        # The vertices that each mesh adds are numbered along one path over the surface. Taking the same stretch of
        # that path from all meshes at once keeps neighbours in the cache.
        ends = np.array([0, *reversed(sizes)])
        cuts = np.linspace(ends[:-1], ends[1:], 2 + sizes[0] // _STRETCH).round().astype(np.int64)
        self._stretches = np.stack([cuts[:-1], cuts[1:]], axis=-1)
        self.weights = sp.csr_array(rows.T) @ rows
        self._row_of = self.weights.tocoo(copy=False).row  # a loop over entries is faster than one over uneven rows

    def for_all_rows(self, work: Callable[[Array], None]) -> None:
        """Share the rows among threads, as the starts and stops of runs."""
        map_slices(
            lambda part: work(self._stretches[part].reshape(-1, 2)), len(self._stretches), least=_LEAST_STRETCHES
        )

    def add_product(self, matrix: Sparse, x: Array, offset: Array, out: Array) -> Array:
        """offset + matrix @ x, for a matrix with a row for each vertex."""
        self.for_all_rows(partial(_product_rows, _arrays(matrix), x, offset, out))
        return out

    def root_times(self, x: Array, out: Array | None = None) -> Array:
        """(I + S) x."""
        return self.add_product(self.laplacian, x, x, np.empty_like(x) if out is None else out)

    def times(self, x: Array, right: Array | None = None, room: Array | None = None) -> Array:
        """H x; or with `right`, that less H x. The result is the second row of `room`."""
        half, result = np.empty((2, len(x))) if room is None else room
        matrices = _arrays(self.laplacian), (*_arrays(self.weights), self._row_of)
        self.root_times(x, half)
        self.for_all_rows(partial(_square_rows, *matrices, x, half, x[:0] if right is None else right, result))
        return result

    def rows_at(self, vertices: Array) -> tuple[Sparse, Array]:
        """Some rows of H, with a column for each vertex that they reach, and those vertices, ascending."""
        near = np.union1d(vertices, self.laplacian[vertices].indices)
        laplacian, weights = self.laplacian[near], self.weights[vertices]
        reach = np.union1d(near, np.append(laplacian.indices, weights.indices))

        def narrowed(rows: Sparse) -> Sparse:
            return sp.csr_array(
                (rows.data, np.searchsorted(reach, rows.indices), rows.indptr), (rows.shape[0], len(reach))
            )

        root = narrowed(laplacian) + sp.eye_array(len(reach), format="csr")[np.searchsorted(reach, near)]
        first = root[np.searchsorted(near, vertices)][:, np.searchsorted(reach, near)]
        return first @ root + narrowed(weights), reach

    def bound(self) -> Array:
        """A diagonal matrix that is at least (I + S)^2, by Gershgorin's theorem."""
        sums, bound = 1 + absolute_row_sums(self.laplacian), np.empty(self.laplacian.shape[0])
        self.for_all_rows(partial(_bound_rows, *_arrays(self.laplacian), sums, bound))
        return bound


class _Smoother:
    """Steps x += w B^-1 (b - H x), where B is at least H.

    B is diagonal but for the rows of G that outweigh the Laplacian, as precise data do. Those tie the corners of their
    triangles together, so B keeps them whole and is factored on their vertices.
    """

    def __init__(self, level: SquaredLevel, rows: Sparse, points: Array, steps: int, backend: str) -> None:
        self._level = level
        diagonal = level.bound()
        size = abs(rows)
        is_heavy = size @ (level.weights.diagonal() > diagonal) > 0
        diagonal += size.T @ (size.sum(axis=1) * ~is_heavy)
        heavy = rows[np.flatnonzero(is_heavy)]
        self._tied = np.flatnonzero(np.bincount(heavy.indices))
        self._factor: Factor | None = None
        if len(self._tied):
            heavy = heavy[:, self._tied]
            block = sp.csr_array(heavy.T @ heavy + sp.diags_array(diagonal[self._tied]))
            self._factor = factorize(block, analyse(block, points[self._tied]), backend)
        self._inverse = 1 / diagonal
        self._inverse[self._tied] = 0.0
        lowest = 1 / (_SPAN * steps**2)
        roots = lowest + (1 - lowest) * np.cos(np.pi * (np.arange(steps) + 0.5) / (2 * steps)) ** 2
        self._lengths = 1 / roots

    def smooth(self, right: Array, room: Array, x: Array | None = None) -> Array:
        """Improve x in place, or else start from zero."""
        for length in self._lengths:
            residual = right if x is None else self._level.times(x, right, room)
            x = np.zeros(len(right)) if x is None else x
            self._level.for_all_rows(partial(_step_rows, length, self._inverse, residual, x))
            if self._factor is not None:
                x[self._tied] += length * solve_vector(self._factor, residual[self._tied])
        assert x is not None
        return x


class SquaredMultigrid:
    """The levels of H, from the arguments of `Multigrid`, the rows G, and the finest mesh's `points`."""

    def __init__(
        self,
        laplacian: Sparse,
        root_mass: Array,
        interpolations: Iterable[Sparse],
        rows: Sparse,
        points: Array,
        backend: str,
    ) -> None:
        laplacians, self._prolongations = coarser_levels(laplacian, root_mass, interpolations)
        self._restrictions = [sp.csr_array(prolongation.T) for prolongation in self._prolongations]
        # The latest vertex of a row is of the finest level, whose vertices are numbered along the surface.
        rows = rows[np.argsort(np.maximum.reduceat(rows.indices, rows.indptr[:-1]), kind="stable")]
        sizes = [each.shape[0] for each in laplacians]
        self._levels = [SquaredLevel(laplacian, rows, sizes)]
        self._smoothers = []
        for depth, (coarser, prolongation) in enumerate(zip(laplacians[1:], self._prolongations, strict=True)):
            self._smoothers.append(_Smoother(self._levels[-1], rows, points, _STEPS + depth, backend))
            rows = rows @ prolongation
            self._levels.append(SquaredLevel(coarser, rows, sizes[depth + 1 :]))
        coarsest = self._levels[-1].rows_at(np.arange(sizes[-1]))[0]
        self._coarsest = factorize(coarsest, analyse(coarsest, points[: coarsest.shape[0]]), backend)
        self.finest = self._levels[0]

    def solve(self, right: Array, tolerance: float) -> Array:
        """H^-1 times a vector, to a relative error of about `tolerance` in the norm of H."""
        rooms = [np.empty((2, level.laplacian.shape[0])) for level in self._levels]

        def cycle(depth: int, loads: Array) -> Array:
            if depth == len(self._smoothers):
                return solve_vector(self._coarsest, loads)
            level, smoother, room = self._levels[depth], self._smoothers[depth], rooms[depth]
            x = smoother.smooth(loads, room)
            coarse = np.zeros(rooms[depth + 1].shape[1])
            self._levels[depth + 1].add_product(self._restrictions[depth], level.times(x, loads, room), coarse, coarse)
            level.add_product(self._prolongations[depth], cycle(depth + 1, coarse), x, x)
            return smoother.smooth(loads, room, x)

        solved = conjugate_gradients(
            lambda column: self.finest.times(column[:, 0], room=rooms[0])[:, None],
            right[:, None],
            preconditioner=lambda column: cycle(0, column[:, 0])[:, None],
            tolerance=tolerance,
            max_iterations=_MOST_ITERATIONS,
            job="multigrid",
            advice="use a coarser mesh, a larger sigma, or less anisotropy",
        )
        return solved.solution[:, 0]


def _arrays(matrix: Sparse) -> tuple[Array, Array, Array]:
    return matrix.indptr, matrix.indices, matrix.data


@subroutine
def _row_times(matrix: tuple, row: int, x: Array) -> float:
    indptr, indices, data = matrix
    total = 0.0
    entry, stop = np.uint64(indptr[row]), np.uint64(indptr[row + np.uint64(1)])
    while entry < stop:  # a range would be vectorized, at a loss in short rows
        total += data[entry] * x[np.uint32(indices[entry])]
        entry += np.uint64(1)
    return total


@bare_kernel
def _product_rows(matrix: tuple, x: Array, offset: Array, out: Array, runs: Array) -> None:
    for run in range(len(runs)):
        for row in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
            out[row] = offset[row] + _row_times(matrix, row, x)


@bare_kernel
def _square_rows(
    laplacian: tuple, weights: tuple, x: Array, half: Array, right: Array, out: Array, runs: Array
) -> None:
    indptr, indices, data, row_of = weights
    sign = -1.0 if len(right) else 1.0
    for run in range(len(runs)):
        for row in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
            product = half[row] + _row_times(laplacian, row, half)
            out[row] = right[row] - product if len(right) else product
        for entry in range(np.uint64(indptr[runs[run, 0]]), np.uint64(indptr[runs[run, 1]])):
            out[np.uint32(row_of[entry])] += sign * data[entry] * x[np.uint32(indices[entry])]


@bare_kernel
def _bound_rows(indptr: Array, indices: Array, data: Array, sums: Array, out: Array, runs: Array) -> None:
    for run in range(len(runs)):
        for row in range(runs[run, 0], runs[run, 1]):
            out[row] = sums[row]
            for entry in range(indptr[row], indptr[row + 1]):
                out[row] += abs(data[entry]) * sums[indices[entry]]


@bare_kernel
def _step_rows(length: float, inverse: Array, residual: Array, x: Array, runs: Array) -> None:
    for run in range(len(runs)):
        for row in range(np.uint64(runs[run, 0]), np.uint64(runs[run, 1])):
            x[row] += length * inverse[row] * residual[row]
