"""Sixteen numbers that compiled kernels treat as one, in the processor's vector registers.

A loop over so few columns costs more to set up than to run, and so does a call to BLAS. Matrices here are C-contiguous,
with exactly `LANES` columns of float64.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

from ..support.kernel_cache import Recipe
from .blas import Generator

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    """numba's type for one row."""


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_ROW = _Lanes("lanes")


def _instruction(function: Callable[..., tuple[Signature, Generator]]) -> Callable[..., Any]:
    compiled = intrinsic(function)
    compiled.recipe = Recipe(function, {})  # type: ignore[attr-defined]
    return compiled


def _address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: tuple) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@_instruction
def zeros(context: Context) -> tuple[Signature, Generator]:
    """A row of zeros."""
    return _ROW(), lambda *_: ir.Constant(_VECTOR, None)


@_instruction
def read_row(context: Context, matrix: types.Array, row: types.Integer) -> tuple[Signature, Generator]:
    """matrix[row]."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: tuple) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _ROW(matrix, types.int64), generate


@_instruction
def write_row(context: Context, matrix: types.Array, row: types.Integer, values: _Lanes) -> tuple[Signature, Generator]:
    """matrix[row] = values."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: tuple) -> ir.Value:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.int64, _ROW), generate


@_instruction
def add_scaled(context: Context, total: _Lanes, factor: types.Float, values: _Lanes) -> tuple[Signature, Generator]:
    """total + factor * values."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: tuple) -> ir.Value:
        empty, index = ir.Constant(_VECTOR, ir.Undefined), ir.IntType(32)
        first = builder.insert_element(empty, arguments[1], index(0))
        spread = builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, LANES), None))
        prototype = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, [spread, arguments[2], arguments[0]])

    return _ROW(_ROW, types.float64, _ROW), generate
