"""Calls between separately compiled functions, by key.

A key means the same in every process, so it can stand in cached machine code and in packed data
where an address cannot. The PyTensor graph reaches the kernels this way and so stays tiny. The
kernels reach any hazard family, observation or prior this way, and so are compiled once for all.
"""

from __future__ import annotations

import ctypes
import hashlib
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import SOURCE_KEY, c_function, inlined, inner

_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)
SIGNATURE = types.float64(types.int64, _FLOATS, types.int64, _INTS, _FLOATS, _FLOATS)
"""Every linked function is `f(mode, x, size of x, data, outputs, gradient)`.

It is a vector function of `x`. Its arrays arrive as bare pointers: they can be indexed, but do not
know their lengths.
"""
type Arguments = Sequence[ir.Value]
type Generate = Callable[[BaseContext, ir.IRBuilder, Signature, Arguments], ir.Value]
"""What writes the machine code of an intrinsic."""

VALUES = 0
"""Mode: write the function's values to `outputs`."""
TOTAL = 1
"""Mode: return the sum of the values, and write its gradient."""
PULLBACK = 2
"""Mode: read `outputs` as weights, and write the gradient of the weighted sum of the values."""

_PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, *[ctypes.c_void_p] * 3
)
_CAPACITY = 4096
_SYMBOL = "bayesmsm_linked_functions"
_TABLE = np.zeros((_CAPACITY + 1, 2), dtype=np.int64)  # key and address; a zero key ends it
_LOADED: dict[int, Loaded] = {}
_LOCK = threading.Lock()
llvmlite.binding.add_symbol(_SYMBOL, _TABLE.ctypes.data)


class Loaded(NamedTuple):
    """A linked function in this process."""

    from_python: Callable[..., float]  # it takes addresses in place of arrays
    code: CFunc


class Linked:
    """A function of the common signature, compiled or loaded from the cache on first use."""

    def __init__(
        self, function: Callable[..., float], prepare: Callable[[], None] | None = None
    ) -> None:
        self._function, self._prepare = function, prepare
        self.name = function.__name__
        identity = f"{SOURCE_KEY} {function.__module__} {self.name}"
        self.key = int(hashlib.sha256(identity.encode()).hexdigest()[:15], 16)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Linked) and other.key == self.key

    def __hash__(self) -> int:
        return self.key

    def load(self) -> Loaded:
        """Make the function reachable by its key."""
        if self.key not in _LOADED:
            with _LOCK:
                if self.key not in _LOADED:
                    if len(_LOADED) == _CAPACITY:
                        raise MemoryError(f"More than {_CAPACITY} linked functions in one process.")
                    compiled = c_function(self._function, SIGNATURE, self._prepare)
                    _TABLE[len(_LOADED), 1] = compiled.address
                    _TABLE[len(_LOADED), 0] = self.key
                    _LOADED[self.key] = Loaded(_PROTOTYPE(compiled.address), compiled)
        return _LOADED[self.key]


@intrinsic
def _table(typing_context: Context) -> tuple[Signature, Generate]:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Arguments
    ) -> ir.Value:
        if _SYMBOL in builder.module.globals:
            return builder.module.globals[_SYMBOL]
        return cgutils.add_global_variable(builder.module, ir.IntType(64), _SYMBOL)

    return _INTS(), generate


@intrinsic
def _call_address(
    typing_context: Context,
    address: types.Type,
    mode: types.Type,
    x: types.Type,
    data: types.Type,
    outputs: types.Type,
    gradient: types.Type,
) -> tuple[Signature, Generate]:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Arguments
    ) -> ir.Value:
        address, mode = arguments[:2]
        x, *others = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[2:], arguments[2:], strict=True)
        )
        passed = [mode, x.data, x.nitems, *(array.data for array in others)]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(address, kind.as_pointer()), passed)

    return types.float64(types.int64, types.int64, x, data, outputs, gradient), generate


@inner
def call(
    key: int, mode: int, x: Floats, data: Ints | Floats, outputs: Floats, gradient: Floats
) -> float:
    """Call a loaded function from a kernel, on contiguous arrays."""
    table = _table()
    slot = 0
    while table[slot] != key:
        if table[slot] == 0:
            outputs[:] = np.nan
            gradient[:] = np.nan
            return np.nan
        slot += 2
    return _call_address(table[slot + 1], mode, x, data, outputs, gradient)


@inlined
def cotangent(mode: int, outputs: Floats, index: int) -> float:
    """The weight of one value in the sum whose gradient a linked function is asked for."""
    return outputs[index] if mode == PULLBACK else 1.0
