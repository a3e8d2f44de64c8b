"""Products of small matrices that lie, row after row, within flat arrays.

LLVM leaves a loop over a dozen floats as scalar code, so these write its vectors out: columns go
16, then 8, then 4 at a time. The number of columns must be a multiple of 4. Each array is a view
that starts at its first element, and a matrix's rows are `stride` apart.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from bayesmsm._kernels.linkage import Arguments, Generate

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_FLAGS = ("contract", "reassoc")


class _Chunk(NamedTuple):
    """Writes the code for some columns."""

    builder: ir.IRBuilder
    first: ir.Value
    kind: ir.VectorType

    def address(self, data: ir.Value, offset: ir.Value) -> ir.Value:
        element = self.builder.gep(data, [self.builder.add(offset, self.first)], inbounds=True)
        return self.builder.bitcast(element, self.kind.as_pointer())

    def load(self, data: ir.Value, offset: ir.Value) -> ir.Value:
        return self.builder.load(self.address(data, offset), align=8)

    def store(self, data: ir.Value, offset: ir.Value, value: ir.Value) -> None:
        self.builder.store(value, self.address(data, offset), align=8)

    def splat(self, value: ir.Value) -> ir.Value:
        one = self.builder.insert_element(self.kind(None), value, _LANE(0))
        return self.builder.shuffle_vector(one, one, ir.VectorType(_LANE, self.kind.count)(None))

    def element(self, data: ir.Value, index: ir.Value) -> ir.Value:
        return self.splat(self.builder.load(self.builder.gep(data, [index], inbounds=True)))

    def times(self, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fmul(left, right, flags=_FLAGS)

    def plus(self, left: ir.Value, right: ir.Value) -> ir.Value:
        return self.builder.fadd(left, right, flags=_FLAGS)

    def total(self, value: ir.Value) -> ir.Value:
        size = self.kind.count
        while size > 1:
            size //= 2
            low, high = (
                self.builder.shuffle_vector(value, value, ir.VectorType(_LANE, size)(list(places)))
                for places in (range(size), range(size, 2 * size))
            )
            value = self.plus(low, high)
        return self.builder.extract_element(value, _LANE(0))


class _Operands(NamedTuple):
    matrix: ir.Value
    stride: ir.Value
    by_row: ir.Value
    by_column: ir.Value
    factor: ir.Value
    n_rows: ir.Value


def _define(body: Callable[[_Chunk, _Operands], None]) -> Callable[..., None]:
    """The intrinsic `f(matrix, stride, by_row, by_column, factor, n_rows, n_columns)`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Arguments
    ) -> None:
        *given, n_columns = (
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        operands = _Operands(*given)
        with cgutils.for_range(builder, builder.udiv(n_columns, _INDEX(16))) as loop:
            first = builder.mul(loop.index, _INDEX(16))
            body(_Chunk(builder, first, ir.VectorType(ir.DoubleType(), 16)), operands)
        for width in (8, 4):
            is_left = builder.icmp_unsigned("!=", builder.and_(n_columns, _INDEX(width)), _INDEX(0))
            with builder.if_then(is_left):
                first = builder.and_(n_columns, _INDEX(-2 * width))
                body(_Chunk(builder, first, ir.VectorType(ir.DoubleType(), width)), operands)

    @intrinsic
    def function(
        typing_context: Context,
        matrix: types.Type,
        stride: types.Type,
        by_row: types.Type,
        by_column: types.Type,
        factor: types.Type,
        n_rows: types.Type,
        n_columns: types.Type,
    ) -> tuple[Signature, Generate]:
        whole = types.int64
        return types.void(matrix, whole, by_row, by_column, types.float64, whole, whole), generate

    return function


@_define
def add_to_columns(chunk: _Chunk, given: _Operands) -> None:
    """`by_column += factor * (by_row @ matrix)`."""
    builder, sums = chunk.builder, cgutils.alloca_once(chunk.builder, chunk.kind)
    builder.store(chunk.kind(None), sums)
    with cgutils.for_range(builder, given.n_rows) as row:
        entries = chunk.load(given.matrix, builder.mul(row.index, given.stride))
        product = chunk.times(chunk.element(given.by_row, row.index), entries)
        builder.store(chunk.plus(builder.load(sums), product), sums)
    gain = chunk.times(chunk.splat(given.factor), builder.load(sums))
    chunk.store(
        given.by_column, _INDEX(0), chunk.plus(chunk.load(given.by_column, _INDEX(0)), gain)
    )


@_define
def add_to_rows(chunk: _Chunk, given: _Operands) -> None:
    """`by_row += factor * (matrix @ by_column)`."""
    builder = chunk.builder
    scaled = chunk.times(chunk.splat(given.factor), chunk.load(given.by_column, _INDEX(0)))
    with cgutils.for_range(builder, given.n_rows) as row:
        entries = chunk.load(given.matrix, builder.mul(row.index, given.stride))
        place = builder.gep(given.by_row, [row.index], inbounds=True)
        builder.store(
            chunk.plus(builder.load(place), chunk.total(chunk.times(scaled, entries))), place
        )


@_define
def add_to_matrix(chunk: _Chunk, given: _Operands) -> None:
    """`matrix += factor * outer(by_row, by_column)`."""
    builder = chunk.builder
    scaled = chunk.times(chunk.splat(given.factor), chunk.load(given.by_column, _INDEX(0)))
    with cgutils.for_range(builder, given.n_rows) as row:
        offset, gain = builder.mul(row.index, given.stride), chunk.element(given.by_row, row.index)
        total = chunk.plus(chunk.load(given.matrix, offset), chunk.times(gain, scaled))
        chunk.store(given.matrix, offset, total)
