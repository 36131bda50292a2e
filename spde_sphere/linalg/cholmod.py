"""The "cholmod" back end: SuiteSparse through scikit-sparse 0.4, copied into our layout."""

from functools import cache
from importlib import metadata

import numpy as np
import scipy.sparse as sp

from ..support.extras import import_extra
from ..support.threads import kernel, notice_new_libraries
from ..support.types import Array, Sparse
from .structure import Layout, Structure, blocks

BYTES_AN_ENTRY = 36  # CHOLMOD's factor, its two conversions to CSC, and our copy


@cache
def obstacle() -> str | None:
    """Why CHOLMOD cannot be used here, or None if it can."""
    try:
        module = import_extra("sksparse.cholmod", "cholmod")
    except ImportError as error:
        return str(error)
    notice_new_libraries()
    if not hasattr(module, "analyze"):  # 0.5 replaced the whole interface
        version = next((d.version for d in metadata.distributions(name="scikit-sparse")), "of this version")
        return f"scikit-sparse {version} is not supported; the extra spde_sphere[cholmod] installs 0.4"
    return None


def factor_values(matrix: Sparse, structure: Structure) -> Array | None:
    """The entries of the factor in the structure's layout, or None if the matrix is not positive definite."""
    cholmod = import_extra("sksparse.cholmod", "cholmod")
    permuted = sp.csc_matrix(matrix[structure.order][:, structure.order].T)  # the triangle that was analysed
    permuted.sort_indices()  # unsorted indices give silently wrong answers
    wide = structure.entries >= 2**30
    index = np.int64 if wide else np.int32
    permuted.indptr, permuted.indices = permuted.indptr.astype(index), permuted.indices.astype(index)

    indptr, indices, symbolic = structure.analyses.get("cholmod", (None, None, None))
    if not (np.array_equal(indptr, permuted.indptr) and np.array_equal(indices, permuted.indices)):
        symbolic = cholmod.analyze(permuted, mode="supernodal", ordering_method="natural", use_long=wide)
        structure.analyses["cholmod"] = (permuted.indptr, permuted.indices, symbolic)
    try:
        lower = symbolic.cholesky(permuted).L()
    except cholmod.CholmodNotPositiveDefiniteError:
        return None
    values = np.zeros(structure.entries)
    _copy_columns(structure.layout, values, lower.indptr, lower.indices, lower.data)
    return values


@kernel
def _copy_columns(layout: Layout, values: Array, indptr: Array, indices: Array, data: Array) -> None:
    """Copy a CSC triangle, less the zeros with which CHOLMOD pads its own supernodes."""
    place_of = np.empty(len(indptr), np.int32)
    for node in range(len(layout.starts) - 1):
        start, stop = layout.starts[node], layout.starts[node + 1]
        diagonal, below, rows = blocks(layout, values, node)
        for i, row in enumerate(rows):
            place_of[row] = i
        for column in range(start, stop):
            for entry in range(indptr[column], indptr[column + 1]):
                if indices[entry] < stop:
                    diagonal[indices[entry] - start, column - start] = data[entry]
                elif data[entry] != 0.0:
                    below[place_of[indices[entry]], column - start] = data[entry]
