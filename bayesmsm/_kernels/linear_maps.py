"""Sparse linear maps of the working values: `out[i] = offset[i] + sum of coefficient * value`."""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import inner
from bayesmsm._kernels.linkage import VALUES, Linked, cotangent
from bayesmsm._kernels.packing import unpacker


class LinearMap(NamedTuple):
    """An offset for each output, and the terms of all their sums."""

    offset: Floats  # (output,)
    output: Ints  # (term,)
    value: Ints  # (term,) index among the working values
    coefficient: Floats  # (term,)


@inner
def apply(linear: LinearMap, values: Floats, out: Floats) -> None:
    """Write `out`, (output,)."""
    for i in range(len(out)):
        out[i] = linear.offset[i]
    for term in range(len(linear.output)):
        out[linear.output[term]] += linear.coefficient[term] * values[linear.value[term]]


@inner
def pull_back(linear: LinearMap, adjoint: Floats, gradient: Floats) -> None:
    """Add to `gradient`, (value,), from the `adjoint` of the outputs."""
    for term in range(len(linear.output)):
        gradient[linear.value[term]] += linear.coefficient[term] * adjoint[linear.output[term]]


_unpack = unpacker(LinearMap)


def _linear(
    mode: int, x: Floats, size: int, words: Ints, outputs: Floats, gradient: Floats
) -> float:
    """The map as a kernel of its own."""
    linear = _unpack(words)
    out, total = np.empty(len(linear.offset)), 0.0
    apply(linear, numba.carray(x, size), out)
    for i in range(len(out)):
        total += out[i]
        if mode == VALUES:
            outputs[i] = out[i]
        else:
            out[i] = cotangent(mode, outputs, i)
    if mode != VALUES:
        by_value = numba.carray(gradient, size)
        by_value[:] = 0.0
        pull_back(linear, out, by_value)
    return total


LINEAR = Linked(_linear)
