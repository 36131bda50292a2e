"""The "cholmod" back end: SuiteSparse through scikit-sparse 0.4 or 0.5, copied into our layout."""

from collections.abc import Callable
from functools import cache
from importlib import metadata
from types import ModuleType

import numpy as np
import scipy.sparse as sp

from ..support.extras import import_extra
from ..support.threads import kernel, notice_new_libraries
from ..support.types import Array, Sparse
from .structure import Layout, Structure, blocks

_MOST_NARROW_ENTRIES = 2**30  # for indices of 32 bits, with room for the zeros that pad CHOLMOD's supernodes
BYTES_AN_ENTRY = 36  # CHOLMOD's factor, its two conversions to CSC, and our copy


@cache
def obstacle() -> str | None:
    """Why CHOLMOD cannot be used here, or None if it can."""
    try:
        module = import_extra("sksparse.cholmod", "cholmod")
    except ImportError as error:
        return str(error)
    notice_new_libraries()
    if not hasattr(module, "analyze") and not hasattr(module, "CholeskyFactor"):
        version = next((d.version for d in metadata.distributions(name="scikit-sparse")), "of this version")
        return (
            f"scikit-sparse {version} is not supported, unlike 0.4 and 0.5; the extra spde_sphere[cholmod] installs 0.4"
        )
    return None


def factor_values(matrix: Sparse, structure: Structure) -> Array | None:
    """The entries of the factor in the structure's layout, or None if the matrix is not positive definite."""
    cholmod = import_extra("sksparse.cholmod", "cholmod")
    permuted = sp.csc_array(matrix[structure.order][:, structure.order].T)  # the triangle that was analysed
    permuted.sort_indices()  # unsorted indices give silently wrong answers
    index = np.int64 if structure.entries >= _MOST_NARROW_ENTRIES else np.int32
    permuted.indptr, permuted.indices = permuted.indptr.astype(index), permuted.indices.astype(index)

    indptr, indices, factorize = structure.analyses.get("cholmod", (None, None, None))
    try:
        if not (np.array_equal(indptr, permuted.indptr) and np.array_equal(indices, permuted.indices)):
            factorize = _analyse(cholmod, permuted)
            structure.analyses["cholmod"] = (permuted.indptr, permuted.indices, factorize)
        lower = factorize(permuted)
    except cholmod.CholmodNotPositiveDefiniteError:
        return None
    values = np.zeros(structure.entries)
    _copy_columns(structure.layout, values, lower.indptr, lower.indices, lower.data)
    return values


def _analyse(cholmod: ModuleType, pattern: sp.csc_array) -> Callable[[sp.csc_array], sp.csc_array]:
    """A function that gives the lower factor of any matrix with this pattern, in its own order."""
    if hasattr(cholmod, "analyze"):  # scikit-sparse 0.4, which takes SciPy's matrices and not its arrays
        wide = pattern.indptr.dtype == np.int64
        symbolic = cholmod.analyze(_as_matrix(pattern), mode="supernodal", ordering_method="natural", use_long=wide)
        return lambda matrix: symbolic.cholesky(_as_matrix(matrix)).L()
    symbolic = cholmod.CholeskyFactor(pattern, lower=True, order="natural", supernodal_mode="supernodal")

    def factorize(matrix: sp.csc_array) -> sp.csc_array:
        numeric = symbolic.copy()  # so that the analysis, which is kept, does not hold on to a factor
        numeric.factorize(matrix)
        return numeric.get_factor(kind="LL", lower=True)

    return factorize


def _as_matrix(array: sp.csc_array) -> sp.csc_matrix:
    """The same entries, with indices of the same width: SciPy's constructor would narrow them."""
    matrix = sp.csc_matrix(array)
    matrix.indptr, matrix.indices = array.indptr, array.indices
    return matrix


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
