"""Dense data of low rank on top of a sparse factor.

With whitened data y = W x + e and B = W L^-T, the white coordinates z = L'x have the posterior precision
I + B'B = M M'. Neither that matrix nor M is formed. The data's condition number can be enormous, so
products B B' are used only where they cost no digits that matter.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..support.memory import batches, require_memory
from ..support.progress import progress
from ..support.types import Array

BLOCK = 128


class Steps(NamedTuple):
    """M, in blocks J of `BLOCK` rows: M_JJ is ``triangles[J]``, and M_kJ = loadings[k] . coupling[J]' later."""

    loadings: Array
    triangles: Array
    coupling: Array

    @classmethod
    def none(cls) -> "Steps":
        """M = I."""
        return cls(*np.empty((3, 0, 0)))

    def diagonal(self) -> Array | float:
        """The diagonal of M."""
        rows = np.arange(len(self.triangles))
        return self.triangles[rows, rows % BLOCK] if len(rows) else 1.0


def product(a: Array, b: Array) -> Array:
    """a @ b by SciPy's BLAS. NumPy has a BLAS of its own, whose idle threads would compete with it."""
    (left, turn_left), (right, turn_right) = ((m.T, 0) if m.flags.c_contiguous else (m, 1) for m in (b, a))
    return blas.dgemm(1.0, left, right, trans_a=turn_left, trans_b=turn_right).T


def absorb(triangle: Array, rows: Array) -> Array:
    """The R of the QR factorization of an upper triangle with more rows beneath it. May overwrite it."""
    return lapack.dtpqrt(0, min(64, len(triangle)), triangle, rows, overwrite_a=True)[0]


class LowRank:
    """The update for ``loadings`` = B', of shape (n, r), in elimination order."""

    def __init__(self, loadings: Array) -> None:
        self.loadings, rank = loadings, loadings.shape[1]
        self.root = np.eye(rank, order="F")  # R, with R'R = I + B B'
        if blas.dnrm2(loadings.ravel()) < 3e3:  # squaring loses under 1e-9, and halves the work
            gram = blas.dsyrk(1.0, loadings.T, 1.0, self.root, overwrite_c=True)
            self.root = linalg.cholesky(gram, overwrite_a=True, check_finite=False)
        else:
            for part in progress(batches(len(loadings), 8 * rank, budget=3e7, least=2048), "weighing data"):
                self.root = absorb(self.root, loadings[part])

    @property
    def log_determinant(self) -> float:
        """log det (I + B B')."""
        return 2.0 * float(np.log(np.abs(self.root.diagonal())).sum())

    def observe(self, z: Array) -> Array:
        """B z."""
        return product(self.loadings.T, z)

    def decorrelate(self, innovations: Array) -> Array:
        """R^-T y, whose squares sum to y' (I + B B')^-1 y."""
        return linalg.solve_triangular(self.root, innovations, trans="T", check_finite=False)

    def spread(self, white: Array) -> Array:
        """B' R^-1 w. For w = I this is E, and the posterior covariance of z is I - E E'."""
        return product(self.loadings, linalg.solve_triangular(self.root, white, check_finite=False))

    def gain(self, innovations: Array) -> Array:
        """B' (I + B B')^-1 y."""
        return self.spread(self.decorrelate(innovations))

    @cached_property
    def steps(self) -> Steps:
        """The blocks of M.

        With T = I at first, the QR factorization of [[I, 0], [T B_J, T]] over its first block column
        gives M_JJ', the coupling beside it, and the next T below that.
        """
        size, rank = self.loadings.shape
        require_memory(8 * size * (rank + BLOCK), "sequential simulation with dense data", "use a coarser mesh")
        triangles, coupling = np.zeros((size, BLOCK)), np.empty((size, rank))
        remainder = np.eye(rank, order="F")
        for start in progress(range(0, size, BLOCK), "preparing the sweep"):
            part = slice(start, start + BLOCK)
            seen = blas.dgemm(1.0, remainder, self.loadings[part].T)
            width = seen.shape[1]
            upper, reflectors, scales, _ = lapack.dtpqrt(0, min(32, width), np.eye(width, order="F"), seen)
            beside, remainder, _ = lapack.dtpmqrt(
                0, reflectors, scales, np.zeros((width, rank), order="F"), remainder, trans="T", overwrite_b=True
            )
            signs = np.sign(upper.diagonal())[:, None]
            triangles[part, :width], coupling[part] = (signs * upper).T, signs * beside
        return Steps(self.loadings, triangles, coupling)
