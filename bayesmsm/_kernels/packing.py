"""Named tuples of arrays, packed into one buffer and viewed again inside a kernel.

With all of a problem in one array, every model and data set has the same compiled interface.
The buffer starts with three words per field: an array's offset, rows and columns, or an integer.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from bayesmsm._arrays import FloatMatrix, Floats, Ints

_TYPES = {
    int: types.int64,
    Ints: types.int64[::1],
    Floats: types.float64[::1],
    FloatMatrix: types.float64[:, ::1],
}


def _fields(structure: Any) -> Iterator[tuple[Any, Any]]:
    for name, hint in get_type_hints(type(structure), include_extras=True).items():
        if hint in _TYPES:
            yield hint, getattr(structure, name)
        else:
            yield from _fields(getattr(structure, name))


def pack(structure: Any) -> Ints:
    """Copy a named tuple of integers, arrays and further named tuples into one buffer."""
    fields = list(_fields(structure))
    header = np.zeros((len(fields), 3), dtype=np.int64)
    parts, offset = [header.ravel()], header.size
    for entry, (hint, value) in zip(header, fields, strict=True):
        if hint is int:
            entry[0] = value
            continue
        array = np.ascontiguousarray(value, dtype=np.int64 if hint == Ints else np.float64)
        if array.ndim != _TYPES[hint].ndim:
            raise TypeError(f"{type(structure).__name__} has a field of the wrong rank.")
        entry[: 1 + array.ndim] = offset, *array.shape
        parts.append(array.ravel().view(np.int64))
        offset += array.size
    return np.concatenate(parts)


def _numba_type(hint: Any) -> Any:
    if hint in _TYPES:
        return _TYPES[hint]
    members = [_numba_type(h) for h in get_type_hints(hint, include_extras=True).values()]
    return types.BaseTuple.from_types(members, hint)


def unpacker(cls: type) -> Any:
    """A kernel function that views a pointer to a packed buffer as a `cls`, copying nothing."""
    result = _numba_type(cls)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer, word = arguments[0], ir.IntType(64)
        positions = iter(range(0, 1 << 20, 3))

        def view(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [view(member) for member in kind])
            start = next(positions)
            first, *shape = (
                builder.load(cgutils.gep_inbounds(builder, buffer, start + i)) for i in range(3)
            )
            if kind == types.int64:
                return first
            array = context.make_array(kind)(context, builder)
            data = builder.bitcast(cgutils.gep_inbounds(builder, buffer, first), array.data.type)
            strides = [builder.mul(shape[1], word(8)), word(8)][-kind.ndim :]
            populate_array(array, data, shape[: kind.ndim], strides, word(8), None)
            return array._getvalue()

        return view(result)

    @intrinsic
    def unpack(typing_context: Any, buffer: Any) -> Any:
        return result(types.CPointer(types.int64)), generate

    return unpack
