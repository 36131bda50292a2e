"""Dense data of low rank on top of a sparse factor.

With whitened data y = W x + e and B = W L^-T, the white coordinates z = L'x have the posterior precision
I + B'B = M M'. Neither that matrix nor M is formed. The data's condition number can be enormous, so
products B B' are used only where they cost no digits that matter.
"""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..support.memory import batches
from ..support.progress import progress
from ..support.threads import serial_blas
from ..support.types import Array
from .patches import Patches
from .products import product
from .steps import UpdateBlocks

_PANEL = 64  # columns that the QR factorization takes at a time
_LARGEST_SQUARED = 3e3  # squaring a B with a smaller norm loses under 1e-9, and halves the work
_BATCH_BYTES, _LEAST_BATCH = (
    3e7,
    2048,
)  # rows that one QR factorization absorbs: few enough to copy, many enough for BLAS


def absorb(triangle: Array, rows: Array) -> Array:
    """The R of the QR factorization of an upper triangle with more rows beneath it. May overwrite it."""
    return lapack.dtpqrt(0, min(_PANEL, len(triangle)), triangle, rows, overwrite_a=True)[0]


class LowRank:
    """The update for ``loadings`` = B', of shape (n, r), in elimination order."""

    def __init__(self, loadings: Array) -> None:
        self._patches = Patches.of(loadings)
        if self._patches is not None:
            loadings = self._patches.weights  # in orthonormal coordinates, so with the same B B'
        self._loadings = loadings
        rank = loadings.shape[1]
        self.root = np.eye(rank, order="F")  # R, with R'R = I + B B'
        if blas.dnrm2(loadings.ravel()) < _LARGEST_SQUARED:
            gram = blas.dsyrk(1.0, loadings.T, 1.0, self.root, overwrite_c=True)
            with serial_blas(gram.size):
                self.root = linalg.cholesky(gram, overwrite_a=True, check_finite=False)
        else:
            for part in progress(
                batches(len(loadings), 8 * rank, budget=_BATCH_BYTES, least=_LEAST_BATCH), "weighing data"
            ):
                with serial_blas(loadings.size):
                    self.root = absorb(self.root, loadings[part])

    @property
    def log_determinant(self) -> float:
        """log det (I + B B')."""
        return 2.0 * float(np.log(np.abs(self.root.diagonal())).sum())

    def observe(self, z: Array) -> Array:
        """B z."""
        return product(self._loadings.T, z if self._patches is None else self._patches.project(z))

    def decorrelate(self, innovations: Array) -> Array:
        """R^-T y, whose squares sum to y' (I + B B')^-1 y."""
        return linalg.solve_triangular(self.root, innovations, trans="T", check_finite=False)

    def spread(self, white: Array) -> Array:
        """B' R^-1 w. For w = I this is E, and the posterior covariance of z is I - E E'."""
        spread = product(self._loadings, linalg.solve_triangular(self.root, white, check_finite=False))
        return spread if self._patches is None else self._patches.expand(spread)

    def gain(self, innovations: Array) -> Array:
        """B' (I + B B')^-1 y."""
        return self.spread(self.decorrelate(innovations))

    @cached_property
    def steps(self) -> UpdateBlocks:
        """The blocks of M."""
        return UpdateBlocks.of(self._loadings) if self._patches is None else UpdateBlocks.of_patches(self._patches)
