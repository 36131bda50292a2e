"""The Cholesky factor M of I + B'B, in the blocks that a sweep applies. It is never formed whole.

Going down the rows, a square root T of (I + B B')^-1 over the rows so far is all that later rows need of earlier ones.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..support.memory import require_memory
from ..support.progress import progress
from ..support.types import Array
from .patches import Patches
from .products import product

BLOCK = 128  # rows; it divides a patch
_PANEL = 32  # columns that the QR factorization takes at a time
_JOB, _ADVICE = "sequential simulation with dense data", "use a coarser mesh"


class UpdateBlocks(NamedTuple):
    """M by patches of `patch` rows, and within them by blocks of `BLOCK` rows.

    Patch p has the rows ``starts[p]:starts[p + 1]`` of `weights` and `entries`. With that many columns, `loadings`,
    `coupling` and `inflow` hold a row for each of its unknowns, flattened. For unknown i and a later one k, M_ki is

    - ``triangles[k, i % BLOCK]`` in the same block,
    - ``loadings[k] @ coupling[i]`` in the same patch,
    - ``loadings[k] @ weights(k) @ entries(i).T @ inflow[i]`` otherwise, with the rows of their patches.
    """

    triangles: Array
    loadings: Array
    coupling: Array
    inflow: Array
    weights: Array
    entries: Array
    starts: Array
    patch: int

    @classmethod
    def of(cls, loadings: Array) -> Self:
        """For B' as one patch."""
        size, rank = loadings.shape
        require_memory(8 * size * (rank + BLOCK), _JOB, _ADVICE)
        triangles, coupling = np.zeros((size, BLOCK)), np.empty((size, rank))
        _factorize(loadings, triangles, coupling)
        nothing = np.empty((0, 0))
        return cls(
            triangles, loadings.ravel(), coupling.ravel(), np.empty(0), nothing, nothing, np.array([0, rank]), size
        )

    @classmethod
    def of_patches(cls, patches: Patches) -> Self:
        """For B' in patches U V. With T V' = Q R, a patch alone has the loadings U R', and changes T along Q."""
        size, height = sum(map(len, patches.bases)), len(patches.bases[0])
        require_memory(8 * (size * BLOCK + 3 * sum(basis.size for basis in patches.bases)), _JOB, _ADVICE)
        loadings = np.concatenate([basis.ravel() for basis in patches.bases])
        coupling, inflow = np.empty_like(loadings), np.empty_like(loadings)
        triangles, entries = np.zeros((size, BLOCK)), np.empty_like(patches.weights)
        remainder = np.eye(patches.weights.shape[1])
        for p, basis in enumerate(progress(patches.bases, "preparing the sweep")):
            rows = slice(*patches.starts[p : p + 2])
            flat = slice(height * rows.start, height * rows.start + basis.size)
            own_inflow, own_coupling = inflow[flat].reshape(basis.shape), coupling[flat].reshape(basis.shape)
            directions, upper = linalg.qr(
                product(patches.weights[rows], remainder.T).T, mode="economic", check_finite=False
            )
            change = _factorize(product(basis, upper.T), triangles[p * height : (p + 1) * height], own_inflow)
            product(own_inflow, upper, own_coupling)
            product(directions.T, remainder, entries[rows])
            change -= np.eye(len(change))
            remainder += product(product(directions, change), entries[rows])
        return cls(triangles, loadings, coupling, inflow, patches.weights, entries, patches.starts, height)

    def diagonal(self) -> Array:
        """The diagonal of M."""
        rows = np.arange(len(self.triangles))
        return self.triangles[rows, rows % BLOCK]


def _factorize(loadings: Array, triangles: Array, coupling: Array) -> Array:
    """Fill in the blocks for these rows of B', and return the last T.

    With T = I at first, the QR factorization of [[I, 0], [T B_J, T]] over its first block column
    gives M_JJ', the coupling beside it, and the next T below that.
    """
    size, rank = loadings.shape
    remainder = np.eye(rank, order="F")
    for start in progress(range(0, size, BLOCK), "preparing the sweep"):
        part = slice(start, start + BLOCK)
        seen = blas.dgemm(1.0, remainder, loadings[part].T)
        width = seen.shape[1]
        upper, reflectors, scales, _ = lapack.dtpqrt(0, min(_PANEL, width), np.eye(width, order="F"), seen)
        beside, remainder, _ = lapack.dtpmqrt(
            0, reflectors, scales, np.zeros((width, rank), order="F"), remainder, trans="T", overwrite_b=True
        )
        signs = np.sign(upper.diagonal())[:, None]
        triangles[part, :width] = (signs * upper).T
        coupling[part] = signs * beside
    return remainder
