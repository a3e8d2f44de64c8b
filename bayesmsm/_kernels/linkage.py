"""Calls between separately compiled functions, by key.

A key means the same in every process, so it can stand in cached machine code and in packed data
where an address cannot. The PyTensor graph reaches the kernels this way and so stays tiny, and
the kernels reach any hazard family this way and so are compiled once for all models.
"""

from __future__ import annotations

import ctypes
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import SOURCE_KEY, c_function, inner

_FLOATS, _INTS = types.CPointer(types.float64), types.CPointer(types.int64)
SIGNATURE = types.float64(types.int64, _FLOATS, types.int64, _INTS, _FLOATS, _FLOATS)
"""Every linked function is `f(mode, x, size of x, data, outputs, gradient)`."""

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
_LOADED: dict[int, Any] = {}
_LOCK = threading.Lock()
llvmlite.binding.add_symbol(_SYMBOL, _TABLE.ctypes.data)


class Linked:
    """A function of the common signature, compiled or loaded from the cache on first use."""

    def __init__(
        self, function: Callable[..., float], prepare: Callable[[], None] | None = None
    ) -> None:
        self._function, self._prepare = function, prepare
        name = f"{SOURCE_KEY} {function.__name__}"
        self.key = int(hashlib.sha256(name.encode()).hexdigest()[:15], 16)

    def load(self) -> Any:
        """Make the function reachable by its key, and return it for calling from Python."""
        if self.key not in _LOADED:
            with _LOCK:
                if self.key not in _LOADED:
                    if len(_LOADED) == _CAPACITY:
                        raise MemoryError(f"More than {_CAPACITY} hazard families in one process.")
                    compiled = c_function(self._function, SIGNATURE, self._prepare)
                    _TABLE[len(_LOADED), 1] = compiled.address
                    _TABLE[len(_LOADED), 0] = self.key
                    _LOADED[self.key] = _PROTOTYPE(compiled.address), compiled
        return _LOADED[self.key][0]

    def values(self, x: Floats, data: Ints, size: int) -> Floats:
        """The function's `size` values at `x`."""
        x, outputs = np.ascontiguousarray(x, dtype=np.float64), np.empty(size)
        self.load()(VALUES, x.ctypes.data, x.size, data.ctypes.data, outputs.ctypes.data, None)
        return outputs

    def total(self, x: Floats, data: Ints) -> tuple[float, Floats]:
        """The sum of the values, and its gradient."""
        x, gradient = np.ascontiguousarray(x, dtype=np.float64), np.empty(len(x))
        value = self.load()(
            TOTAL, x.ctypes.data, x.size, data.ctypes.data, None, gradient.ctypes.data
        )
        return value, gradient

    def pullback(self, x: Floats, data: Ints, cotangent: Floats) -> Floats:
        """The gradient of the sum of the values weighted by `cotangent`."""
        x, gradient = np.ascontiguousarray(x, dtype=np.float64), np.empty(len(x))
        weights = np.ascontiguousarray(cotangent, dtype=np.float64)
        self.load()(
            PULLBACK,
            x.ctypes.data,
            x.size,
            data.ctypes.data,
            weights.ctypes.data,
            gradient.ctypes.data,
        )
        return gradient


@intrinsic
def _table(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _SYMBOL in builder.module.globals:
            return builder.module.globals[_SYMBOL]
        return cgutils.add_global_variable(builder.module, ir.IntType(64), _SYMBOL)

    return _INTS(), generate


@intrinsic
def _call_address(
    typing_context: Any, address: Any, mode: Any, x: Any, data: Any, outputs: Any, gradient: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[2:], arguments[2:], strict=True)
        ]
        passed = [arguments[1], arrays[0].data, arrays[0].nitems, *(a.data for a in arrays[1:])]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), passed)

    return types.float64(types.int64, types.int64, x, data, outputs, gradient), generate


@inner
def call(key: int, mode: int, x: Floats, data: Any, outputs: Floats, gradient: Floats) -> float:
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
