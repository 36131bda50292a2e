"""SciPy's BLAS and LAPACK for compiled kernels, on row-major matrices.

Matrices are 2-D views whose rows are contiguous; triangles are lower. Fortran sees each as its
transpose, hence the swapped sides and "upper" below. The routines are linked by name, because numba
cannot cache a kernel that holds a function pointer.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from ..support.threads import kernel
from ..support.types import Array

_NO, _YES, _UPPER, _LEFT, _RIGHT = (np.uint8(ord(letter)) for letter in "NTULR")


def _fortran(library: str, name: str) -> Any:
    """A compiled call that passes scalars by reference, and a matrix as pointer and leading dimension."""
    symbol = f"spde_sphere_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int32, pointers = ir.IntType(32), []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                width = builder.extract_value(array.shape, 1)
                stride = builder.sdiv(builder.extract_value(array.strides, 0), width.type(8))
                value = builder.select(builder.icmp_signed(">", stride, width), stride, width)
                pointers.append(array.data)
            if value.type == ir.IntType(64):
                value = builder.trunc(value, int32)
            pointers.append(cgutils.alloca_once_value(builder, value))
        status = cgutils.alloca_once_value(builder, int32(0))
        if library == "lapack":
            pointers.append(status)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(status)

    def call(context: Any, arguments: Any) -> Any:
        return types.int32(arguments), generate

    return intrinsic(call)


_dgemm, _dsymm, _dsyrk, _dtrsm = (_fortran("blas", name) for name in ("dgemm", "dsymm", "dsyrk", "dtrsm"))
_dpotrf, _dpotri = (_fortran("lapack", name) for name in ("dpotrf", "dpotri"))


@kernel
def multiply(alpha: float, a: Array, b: Array, beta: float, out: Array) -> None:
    """out = alpha a b + beta out."""
    if out.size and b.size:
        _dgemm((_NO, _NO, out.shape[1], out.shape[0], b.shape[0], alpha, b, a, beta, out))


@kernel
def multiply_transposed(alpha: float, a: Array, b: Array, beta: float, out: Array) -> None:
    """out = alpha a' b + beta out."""
    if out.size and b.size:
        _dgemm((_NO, _YES, out.shape[1], out.shape[0], b.shape[0], alpha, b, a, beta, out))


@kernel
def multiply_symmetric(alpha: float, a: Array, b: Array, out: Array) -> None:
    """out = alpha a b, reading the lower triangle of a."""
    if out.size:
        _dsymm((_RIGHT, _UPPER, out.shape[1], out.shape[0], alpha, a, b, 0.0, out))


@kernel
def outer_square(a: Array, out: Array) -> None:
    """The lower triangle of out = a a'."""
    if out.size:
        _dsyrk((_UPPER, _YES, a.shape[0], a.shape[1], 1.0, a, 0.0, out))


@kernel
def divide_left(lower: Array, b: Array, transposed: bool) -> None:
    """b = lower^-1 b, or lower^-T b."""
    if b.size:
        _dtrsm((_RIGHT, _UPPER, _YES if transposed else _NO, _NO, b.shape[1], b.shape[0], 1.0, lower, b))


@kernel
def divide_right(lower: Array, b: Array, transposed: bool) -> None:
    """b = b lower^-1, or b lower^-T."""
    if b.size:
        _dtrsm((_LEFT, _UPPER, _YES if transposed else _NO, _NO, b.shape[1], b.shape[0], 1.0, lower, b))


@kernel
def cholesky(a: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor; False if it is not positive definite."""
    return _dpotrf((_UPPER, a.shape[0], a)) == 0


@kernel
def invert_from_cholesky(lower: Array) -> None:
    """Overwrite a Cholesky factor with the lower triangle of (lower lower')^-1."""
    _dpotri((_UPPER, lower.shape[0], lower))
