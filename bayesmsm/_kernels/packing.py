"""`Packed`: a kernel and all of its data, in one array of integers.

With everything in one array, every model and data set has the same compiled interface. This module
alone knows how the array is laid out:

    words[KEY]          the kernel's key, as `linkage` has it
    words[N_OUTPUTS]    how many values it gives
    words[FIELDS:]      three words for each field of the kernel's named tuple, depth first: an
                        integer's value, or an array's offset, rows and columns
    the rest            the arrays themselves, with floats stored bit for bit
"""

from __future__ import annotations

import ctypes
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from bayesmsm._arrays import FloatMatrix, Floats, Ints, offsets
from bayesmsm._kernels.compilation import inner
from bayesmsm._kernels.linkage import (
    PULLBACK,
    TOTAL,
    VALUES,
    Arguments,
    Generate,
    Linked,
    Loaded,
    call,
)

KEY, N_OUTPUTS, FIELDS = range(3)
_WORDS_A_FIELD = 3
_TYPES = {
    int: types.int64,
    Ints: types.int64[::1],
    Floats: types.float64[::1],
    FloatMatrix: types.float64[:, ::1],
}


class Loadable(Protocol):
    """Compiled code that a kernel calls by key, and that each process must load first."""

    def load(self) -> object:
        """Make it reachable."""
        ...


@dataclass(frozen=True, eq=False)
class Packed:
    """A vector function of `x`, with its pullback."""

    kernel: Linked
    words: Ints
    needs: tuple[Loadable, ...]

    @classmethod
    def of(
        cls, kernel: Linked, data: NamedTuple, n_outputs: int, needs: Sequence[Loadable] = ()
    ) -> Packed:
        """Pack a named tuple of integers, arrays and further named tuples for a kernel."""
        layout = _layout(type(data))
        header, parts, offset = [kernel.key, n_outputs], [], FIELDS + _WORDS_A_FIELD * len(layout)
        for read, dtype, rank in layout:
            if not rank:
                header += [int(read(data)), 0, 0]
                continue
            array: np.ndarray = np.ascontiguousarray(read(data), dtype)
            if array.ndim != rank:
                raise TypeError(f"{type(data).__name__} has a field of the wrong rank.")
            header += [offset, len(array), array.shape[1] if rank == 2 else 0]
            if array.size:
                parts.append(array.data)
                offset += array.size
        words = bytearray().join([np.array(header, np.int64).data, *parts])
        return cls(kernel, np.frombuffer(words, np.int64), tuple(dict.fromkeys(needs)))

    @property
    def n_outputs(self) -> int:
        """How many values it gives."""
        return int(self.words[N_OUTPUTS])

    def load(self) -> Loaded:
        """Make the kernel, and all that it calls, reachable in this process."""
        for need in self.needs:
            need.load()
        return self.kernel.load()

    def values(self, x: Floats) -> Floats:
        """The values at `x`."""
        outputs = np.empty(self.n_outputs)
        self._call(VALUES, x, _address(outputs), None)
        return outputs

    def values_by_row(self, points: Floats) -> Floats:
        """The values at each `x` on the last axis."""
        rows = points.reshape(math.prod(points.shape[:-1]), points.shape[-1])
        values = np.array([self.values(row) for row in rows])
        return values.reshape(*points.shape[:-1], self.n_outputs)

    def total(self, x: Floats) -> tuple[float, Floats]:
        """The sum of the values, and its gradient."""
        gradient = np.empty(len(x))
        return self._call(TOTAL, x, None, _address(gradient)), gradient

    def pullback(self, x: Floats, cotangent: Floats) -> Floats:
        """The gradient of the sum of the values weighted by `cotangent`."""
        return self.weighted_total(x, cotangent)[1]

    def weighted_total(self, x: Floats, weights: Floats) -> tuple[float, Floats]:
        """For a likelihood's kernel, the sum of the weighted values; and for any, its gradient."""
        weights, gradient = np.ascontiguousarray(weights, dtype=np.float64), np.empty(len(x))
        return self._call(PULLBACK, x, _address(weights), _address(gradient)), gradient

    def rewrite(self, mode: int, x: Floats, outputs: Floats) -> None:
        """Run a mode of the kernel's own, which reads `outputs` and writes over them."""
        self._call(mode, x, _address(outputs), None)

    def _call(self, mode: int, x: Floats, outputs: int | None, gradient: int | None) -> float:
        x, function = np.ascontiguousarray(x, dtype=np.float64), self.load().from_python
        return function(mode, _address(x), x.size, _address(self.words), outputs, gradient)


def _address(array: np.ndarray) -> int:
    """`array.ctypes.data`, which is several times slower, serves where this way cannot."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    return array.ctypes.data


class Several(NamedTuple):
    """Packed kernels end to end, as a field of another's data."""

    words: Ints
    first_word: Ints  # (kernel + 1,)

    @classmethod
    def of(cls, parts: Sequence[Packed]) -> Several:
        """Join them. Whoever packs the result must list `needs_of` them."""
        words = np.concatenate([np.empty(0, np.int64), *(part.words for part in parts)])
        return cls(words, offsets(np.array([len(part.words) for part in parts])))


def needs_of(parts: Sequence[Packed]) -> list[Loadable]:
    """All that must be loaded to run some packed kernels."""
    return [need for part in parts for need in (part.kernel, *part.needs)]


@inner
def run(words: Ints, mode: int, x: Floats, outputs: Floats, gradient: Floats) -> float:
    """Call a packed kernel from another kernel."""
    return call(words[KEY], mode, x, words, outputs, gradient)


@inner
def run_one(
    several: Several, index: int, mode: int, x: Floats, outputs: Floats, gradient: Floats
) -> float:
    """Call one of several packed kernels."""
    return run(several.words[several.first_word[index] :], mode, x, outputs, gradient)


@inner
def count_outputs(several: Several, index: int) -> int:
    """How many values one of several packed kernels gives."""
    return several.words[several.first_word[index] + N_OUTPUTS]


@functools.cache
def _hints(kind: type) -> dict[str, type]:
    return get_type_hints(kind, include_extras=True)


class _Field(NamedTuple):
    read: Callable[[NamedTuple], Any]
    dtype: type
    rank: int


@functools.cache
def _layout(kind: type, path: str = "") -> list[_Field]:
    """Every field of a named tuple, depth first."""
    fields = []
    for name, hint in _hints(kind).items():
        if hint not in _TYPES:
            fields += _layout(hint, f"{path}{name}.")
            continue
        dtype, rank = (
            np.int64 if hint == Ints else np.float64,
            0 if hint is int else _TYPES[hint].ndim,
        )
        fields.append(_Field(operator.attrgetter(path + name), dtype, rank))
    return fields


def word_of(data: NamedTuple, integer_field: str) -> int:
    """Where a field of a flat named tuple stands, for a graph that sets it when it runs."""
    return FIELDS + _WORDS_A_FIELD * data._fields.index(integer_field)


def _numba_type(hint: type) -> types.Type:
    if hint in _TYPES:
        return _TYPES[hint]
    return types.BaseTuple.from_types([_numba_type(part) for part in _hints(hint).values()], hint)


def unpacker[Data](kind: type[Data]) -> Callable[[Ints], Data]:
    """A kernel function that views packed words as their named tuple, copying nothing."""
    result = _numba_type(kind)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Arguments
    ) -> ir.Value:
        (words,), word = arguments, ir.IntType(64)
        positions = itertools.count(FIELDS, _WORDS_A_FIELD)

        def view(field: types.Type) -> ir.Value:
            if isinstance(field, types.BaseTuple):
                return context.make_tuple(builder, field, [view(member) for member in field])
            start = next(positions)
            first, *shape = (
                builder.load(cgutils.gep_inbounds(builder, words, start + i))
                for i in range(_WORDS_A_FIELD)
            )
            if field == types.int64:
                return first
            array = context.make_array(field)(context, builder)
            data = builder.bitcast(cgutils.gep_inbounds(builder, words, first), array.data.type)
            strides = [builder.mul(shape[1], word(8)), word(8)][-field.ndim :]
            populate_array(array, data, shape[: field.ndim], strides, word(8), None)
            return array._getvalue()  # noqa: SLF001 (how Numba's own guide finishes an array)

        return view(result)

    @intrinsic
    def unpack(typing_context: Context, words: types.Type) -> tuple[Signature, Generate]:
        return result(types.CPointer(types.int64)), generate

    return unpack
