"""An approximate square root of the posterior covariance of the harmonics at the sources.

The prior is taken as isotropic, and the data as if they were spread evenly along each circle of latitude, as a polar
orbit spreads them. Then orders do not mix, and each has a small block of its own. Other coverage needs, besides, one
dense block for the low degrees, which the data pin down so well that a gap in them matters most.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from ...observations.information import Information
from ...observations.sensors import Thinning
from ...support.memory import batches
from ...support.progress import progress
from ...support.types import Array

_WEAK_SIGNAL = 0.01  # a squared signal-to-noise ratio below which the prior alone will do
_STRONG_SIGNAL = 0.3  # and one above which a degree is worth a place in the dense block
_DENSE_DEGREE = 59  # at most: a block of 3,600 rows takes seconds
_ZONAL_ROWS = 15_000  # data: about a hundred for each latitude that they resolve
_DENSE_ROWS = 30_000  # data: eight for each row of the largest dense block
_JITTER = 1e-13  # of the diagonal: the rounding of a sum of squares


class Preconditioner:
    """T, with T'T near (K^-1 + N)^-1 for the prior's covariance K and the data's normal operator N."""

    def __init__(self, information: Information, radius: float, std: Array, signal: Array) -> None:
        """For each degree, `std` is that of one harmonic, and `signal` its squared signal-to-noise ratio."""
        self._information = information
        self._radius = radius
        self._signal = signal
        self.std = std[information.harmonics.degrees]
        self._dense = np.empty((0, 0))

        degree = _last_above(signal, _WEAK_SIGNAL)
        n = np.arange(degree + 1)
        # For each order, the places of its cosine terms, and in a second row those of its sine terms.
        self._places = [np.array([(n * n + n)[m:] + shift for shift in sorted({m, -m})]) for m in n]
        blocks = [np.zeros((places.shape[1],) * 2) for places in self._places]
        for rows in self._rows(degree, _ZONAL_ROWS):
            by_harmonic = np.ascontiguousarray(rows.T)
            for block, places in zip(blocks, self._places, strict=True):
                for part in by_harmonic[places]:
                    block += part @ part.T / len(places)
        self._blocks = [linalg.solve_triangular(_root(block), np.eye(len(block)), lower=True) for block in blocks]
        if sum(map(len, information.sensors)) <= _DENSE_ROWS:  # so few data are never even
            self.add_dense_block()

    @property
    def has_dense_block(self) -> bool:
        """Whether `add_dense_block` has been called."""
        return bool(self._dense.size)

    def _rows(self, degree: int, count: int) -> Iterator[Array]:
        """Whitened rows, on harmonics of variance one, of about `count` data that stand for all."""
        information = self._information
        size = (degree + 1) ** 2
        total = sum(map(len, information.sensors))
        for sensors, weights in zip(information.sensors, information.weights, strict=True):
            share = len(sensors) if total <= count else count // len(information.sensors)
            chosen, raised = Thinning(sensors, weights, share).subset(0.5)
            sample = sensors[chosen]
            for part in progress(batches(len(sample), 8 * size, budget=5e7, least=256), "preconditioning"):
                rows = sample[part].harmonic_rows(degree, self._radius)
                rows *= np.sqrt(raised[part, None])
                rows *= self.std[:size]
                yield rows

    def add_dense_block(self) -> None:
        """Follow the true coverage in the low degrees.

        The blocks are inverse Cholesky factors by rising degree, so their first rows are exactly what it replaces.
        """
        degree = min(_last_above(self._signal, _STRONG_SIGNAL), _DENSE_DEGREE)
        gram = np.zeros(((degree + 1) ** 2,) * 2, order="F")
        for rows in self._rows(degree, _DENSE_ROWS):
            gram = blas.dsyrk(1.0, rows.T, 1.0, gram, lower=True, overwrite_c=True)
        self._dense = _root(gram)
        for order, block in enumerate(self._blocks[: degree + 1]):
            block[: degree + 1 - order] = 0.0

    @property
    def log_determinant(self) -> float:
        """log det of T over `std`, which is lower triangular."""
        diagonals = (np.tile(block.diagonal(), len(at)) for block, at in zip(self._blocks, self._places, strict=True))
        return float(sum(np.log(each[each > 0]).sum() for each in diagonals) - np.log(self._dense.diagonal()).sum())

    def whiten(self, rows: Array) -> Array:
        """T times each row."""
        scaled = rows * self.std
        white = scaled.copy()
        for block, places in zip(self._blocks, self._places, strict=True):
            white[:, places] = scaled[:, places] @ block.T
        if size := len(self._dense):
            white[:, :size] = linalg.solve_triangular(self._dense, scaled[:, :size].T, lower=True, check_finite=False).T
        return white

    def colour(self, white: Array) -> Array:
        """T' times each row."""
        rows = white.copy()
        for block, places in zip(self._blocks, self._places, strict=True):
            rows[:, places] = white[:, places] @ block
        if size := len(self._dense):
            low = white[:, :size].T
            rows[:, :size] += linalg.solve_triangular(self._dense, low, lower=True, trans="T", check_finite=False).T
        return rows * self.std


def _last_above(values: Array, threshold: float) -> int:
    return int(np.flatnonzero(values > threshold).max(initial=0))


def _root(gram: Array) -> Array:
    """The lower Cholesky factor of I + gram, which it overwrites."""
    np.fill_diagonal(gram, 1 + (1 + _JITTER) * gram.diagonal())
    return linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
