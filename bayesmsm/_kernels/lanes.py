"""A SIMD value for Numba: `WIDTH` floats that are added or multiplied as one.

Kernels give each lane to one segment or one posterior draw and then read as scalar code. The
values are LLVM vectors, so nothing is left to the auto-vectoriser. An array of lanes is an
ordinary C-ordered array of shape (row, WIDTH), and its shape is written "(row,) lanes".

Lanes cannot branch, so a condition that differs between them is a product with a mask of 0 and 1.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bayesmsm._arrays import FloatMatrix, Floats
from bayesmsm._kernels.compilation import allocating, inlined, inner

WIDTH = 32
TINY = 1e-300
"""A number this large is safe to divide by, and to split into a mantissa and a power of two."""
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ("contract",)
_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a small number to a whole one, which then stands in the lowest bits."""
_LOG_TWO_HIGH, _LOG_TWO_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EVEN_TERMS, _ODD_TERMS = (
    tuple(1 / math.factorial(k) for k in range(top, -1, -2)) for top in (10, 11)
)
_LOG_LARGEST = math.log(1e250)

Lanes = Annotated[Floats, "WIDTH floats, held as one value"]
type _Values = Sequence[Value]
type _Operation = Callable[[IRBuilder, Value, Value], Value]
type _Intrinsic = tuple[Signature, Callable[..., Value | None]]  # with what generates its code


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _indices(values: list[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), values)


def _broadcast(builder: IRBuilder, value: Value) -> Value:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _indices([0] * WIDTH))


def _row_pointer(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> Value:
    array = context.make_array(sig.args[0])(context, builder, args[0])
    offset = builder.mul(args[1], ir.IntType(64)(WIDTH))
    return builder.bitcast(cgutils.gep_inbounds(builder, array.data, offset), _VECTOR.as_pointer())


def _add(builder: IRBuilder, left: Value, right: Value) -> Value:
    return builder.fadd(left, right, flags=_FLAGS)


def _larger(builder: IRBuilder, left: Value, right: Value) -> Value:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: IRBuilder, left: Value, right: Value) -> Value:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _less(builder: IRBuilder, left: Value, right: Value) -> Value:
    return builder.uitofp(builder.fcmp_ordered("<", left, right), _VECTOR)


def _define(function: Callable[..., object], build: _Operation) -> None:
    """Make a two-argument function work lane by lane, on lanes or on a float and lanes."""
    accepted = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    type_callable(function)(
        lambda context: lambda left, right: _LANES if (left, right) in accepted else None
    )
    for pair in accepted:
        lower_builtin(function, *pair)(
            lambda context, builder, sig, args: build(
                builder, *(_broadcast(builder, arg) for arg in args)
            )
        )


def maximum(left: Lanes | float, right: Lanes | float) -> Lanes:
    """The larger value in each lane; `right` where either is NaN."""
    return np.where(left > right, left, right)


def minimum(left: Lanes | float, right: Lanes | float) -> Lanes:
    """The smaller value in each lane; `right` where either is NaN."""
    return np.where(left < right, left, right)


def below(left: Lanes | float, right: Lanes | float) -> Lanes:
    """1 in the lanes where `left < right`, and 0 in the others."""
    return np.where(left < right, 1.0, 0.0)


_define(operator.add, _add)
_define(operator.iadd, _add)
_define(operator.sub, lambda builder, left, right: builder.fsub(left, right, flags=_FLAGS))
_define(operator.mul, lambda builder, left, right: builder.fmul(left, right, flags=_FLAGS))
_define(operator.truediv, lambda builder, left, right: builder.fdiv(left, right))
_define(maximum, _larger)
_define(minimum, _smaller)
_define(below, _less)


@intrinsic
def splat(typing_context: Context, value: types.Type) -> _Intrinsic:
    """One float in every lane."""
    return _LANES(types.float64), lambda context, builder, sig, args: _broadcast(builder, args[0])


@intrinsic
def load(typing_context: Context, array: types.Type, row: types.Type) -> _Intrinsic:
    """Read one row of an array of lanes."""

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> Value:
        return builder.load(_row_pointer(context, builder, sig, args), align=8)

    return _LANES(array, types.int64), generate


@intrinsic
def store(
    typing_context: Context, array: types.Type, row: types.Type, value: types.Type
) -> _Intrinsic:
    """Write one row of an array of lanes."""

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> None:
        builder.store(args[2], _row_pointer(context, builder, sig, args), align=8)

    return types.void(array, types.int64, _LANES), generate


def _masked(
    context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values
) -> tuple[Value, Value]:
    """The address of an element of a flat array, and a mask of so many lanes."""
    array = context.make_array(sig.args[0])(context, builder, args[0])
    words = ir.VectorType(ir.IntType(64), WIDTH)
    size = builder.insert_element(words(None), args[2], ir.IntType(32)(0))
    mask = builder.icmp_signed(
        "<", words(list(range(WIDTH))), builder.shuffle_vector(size, size, _indices([0] * WIDTH))
    )
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer()), mask


def _call(builder: IRBuilder, name: str, result: ir.Type, args: _Values) -> Value:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v{WIDTH}f64.p0"),
        args,
    )


@intrinsic
def get(
    typing_context: Context, array: types.Type, first: types.Type, size: types.Type
) -> _Intrinsic:
    """`array[first : first + size]` in the first lanes, and zero in the rest."""

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> Value:
        pointer, mask = _masked(context, builder, sig, args)
        return _call(builder, "load", _VECTOR, [pointer, ir.IntType(32)(8), mask, _VECTOR(None)])

    return _LANES(array, types.int64, types.int64), generate


@intrinsic
def put(
    typing_context: Context,
    array: types.Type,
    first: types.Type,
    size: types.Type,
    value: types.Type,
) -> _Intrinsic:
    """Write the first lanes to `array[first : first + size]`."""

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> None:
        pointer, mask = _masked(context, builder, sig, args)
        _call(builder, "store", ir.VoidType(), [args[3], pointer, ir.IntType(32)(8), mask])

    return types.void(array, types.int64, types.int64, _LANES), generate


def _fold(combine: _Operation) -> _Intrinsic:
    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> Value:
        vector, size = args[0], WIDTH
        while size > 1:
            size //= 2
            low = builder.shuffle_vector(vector, vector, _indices(list(range(size))))
            high = builder.shuffle_vector(vector, vector, _indices(list(range(size, 2 * size))))
            vector = combine(builder, low, high)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_LANES), generate


@intrinsic
def total(typing_context: Context, value: types.Type) -> _Intrinsic:
    """The sum over lanes."""
    return _fold(_add)


@intrinsic
def largest(typing_context: Context, value: types.Type) -> _Intrinsic:
    """The maximum over lanes."""
    return _fold(_larger)


@intrinsic
def _split(typing_context: Context, value: types.Type) -> _Intrinsic:
    """Normal positive numbers as `m 2^e`, with `m` within a factor of root 2 of 1."""
    kind = types.UniTuple(_LANES, 2)

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> Value:
        words = ir.VectorType(ir.IntType(64), WIDTH)
        bits, places = builder.bitcast(args[0], words), words([52] * WIDTH)
        power = builder.ashr(builder.sub(bits, words([0x3FE6A09E667F3BCD] * WIDTH)), places)
        rest = builder.bitcast(builder.sub(bits, builder.shl(power, places)), _VECTOR)
        return context.make_tuple(builder, kind, [rest, builder.sitofp(power, _VECTOR)])

    return kind(_LANES), generate


@intrinsic
def _power_of_two(typing_context: Context, value: types.Type) -> _Intrinsic:
    """`2^k`, from `k + _ROUNDER`."""

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: _Values) -> Value:
        words = ir.VectorType(ir.IntType(64), WIDTH)
        biased = builder.add(builder.bitcast(args[0], words), words([1023] * WIDTH))
        return builder.bitcast(builder.shl(biased, words([52] * WIDTH)), _VECTOR)

    return _LANES(_LANES), generate


@inlined
def exp(value: Lanes) -> Lanes:
    """The exponential, held below 1e250; and 0 in place of any under `TINY`."""
    held = maximum(-700.0, minimum(_LOG_LARGEST, value))
    rounded = held * (1 / math.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    rest = held - power * _LOG_TWO_HIGH - power * _LOG_TWO_LOW
    # The even and odd terms of the series are summed side by side, which halves the wait.
    square, even, odd = rest * rest, splat(_EVEN_TERMS[0]), splat(_ODD_TERMS[0])
    for k in range(1, len(_EVEN_TERMS)):
        even, odd = even * square + _EVEN_TERMS[k], odd * square + _ODD_TERMS[k]
    return (even + odd * rest) * _power_of_two(rounded) * below(math.log(TINY), value)


@inner
def take_logs(array: FloatMatrix, row: int) -> None:
    """Replace one row by its logs, through the series of `log m = 2 artanh((m - 1) / (m + 1))`."""
    value = load(array, row)
    if total(below(TINY, value) * below(value, 1e300)) < WIDTH:
        for lane in range(WIDTH):
            array[row, lane] = math.log(array[row, lane])
        return
    rest, power = _split(value)
    ratio = (rest - 1.0) / (rest + 1.0)
    square, series = ratio * ratio, splat(2 / 21)
    for k in range(9, -1, -1):
        series = series * square + 2 / (2 * k + 1)
    store(array, row, ratio * series + power * math.log(2))


@inlined
def count_rows(size: int) -> int:
    """How many rows of lanes hold so many floats."""
    return (size + WIDTH - 1) // WIDTH


@allocating
def empty(rows: int) -> FloatMatrix:
    """An array of lanes that starts on a cache line."""
    memory = np.empty(rows * WIDTH + 8)
    skip = (8 - (np.int64(memory.ctypes.data) // 8) % 8) % 8
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)
