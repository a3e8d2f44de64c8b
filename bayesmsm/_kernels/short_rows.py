"""Sums of products along short rows of flat arrays, four floats at a time.

LLVM leaves a loop of a dozen floats as scalar code. A row's `size` must be a multiple of `STEP`.
"""

from __future__ import annotations

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from bayesmsm._kernels.linkage import Arguments, Generate

STEP = 4
_VECTOR = ir.VectorType(ir.DoubleType(), STEP)
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_FLAGS = ("contract",)


def _row(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, array: ir.Value, first: ir.Value
) -> ir.Value:
    """The address of `array[first]`, as that of a vector."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [first], inbounds=True), _VECTOR.as_pointer())


@intrinsic
def add_scaled(
    typing_context: Context,
    target: types.Type,
    first: types.Type,
    factor: types.Type,
    source: types.Type,
    start: types.Type,
    size: types.Type,
) -> tuple[Signature, Generate]:
    """`target[first : first + size] += factor * source[start : start + size]`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Arguments
    ) -> None:
        written = _row(context, builder, target, arguments[0], arguments[1])
        read = _row(context, builder, source, arguments[3], arguments[4])
        factors = _VECTOR(None)
        for lane in range(STEP):
            factors = builder.insert_element(factors, arguments[2], _LANE(lane))
        with cgutils.for_range(builder, builder.udiv(arguments[5], _INDEX(STEP))) as loop:
            place = builder.gep(written, [loop.index], inbounds=True)
            other = builder.load(builder.gep(read, [loop.index], inbounds=True), align=8)
            gain = builder.fmul(factors, other, flags=_FLAGS)
            total = builder.fadd(builder.load(place, align=8), gain, flags=_FLAGS)
            builder.store(total, place, align=8)

    whole = types.int64
    return types.void(target, whole, types.float64, source, whole, whole), generate


@intrinsic
def dot(
    typing_context: Context,
    one: types.Type,
    first: types.Type,
    other: types.Type,
    start: types.Type,
    size: types.Type,
) -> tuple[Signature, Generate]:
    """`one[first : first + size] @ other[start : start + size]`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Arguments
    ) -> ir.Value:
        rows = (
            _row(context, builder, one, arguments[0], arguments[1]),
            _row(context, builder, other, arguments[2], arguments[3]),
        )
        sums = cgutils.alloca_once(builder, _VECTOR)
        builder.store(_VECTOR(None), sums)
        with cgutils.for_range(builder, builder.udiv(arguments[4], _INDEX(STEP))) as loop:
            left, right = (
                builder.load(builder.gep(row, [loop.index], inbounds=True), align=8) for row in rows
            )
            product = builder.fmul(left, right, flags=_FLAGS)
            builder.store(builder.fadd(builder.load(sums), product, flags=_FLAGS), sums)
        parts = [builder.extract_element(builder.load(sums), _LANE(k)) for k in range(STEP)]
        return builder.fadd(builder.fadd(parts[0], parts[2]), builder.fadd(parts[1], parts[3]))

    whole = types.int64
    return types.float64(one, whole, other, whole, whole), generate
