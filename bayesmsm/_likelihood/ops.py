"""Packed kernels as PyTensor Ops.

`Values` is a vector function of `x` and a kernel's words, with a true pullback. The sum of its
values is rewritten to `Total`, which returns the gradient from the same pass: that is what NUTS
runs. The words name the kernel, so one compiled graph serves every model.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import SOURCE_KEY, source_key
from bayesmsm._kernels.linkage import PULLBACK, TOTAL, VALUES, Linked
from bayesmsm._kernels.packing import N_OUTPUTS, Loadable, Packed, run
from bayesmsm._model.pytensor_settings import cache_by_processor

cache_by_processor()

_CACHE_KEY = SOURCE_KEY + source_key(__file__)

type Variables = Sequence[TensorVariable]
type Shapes = Sequence[tuple[TensorVariable, ...]]
type Arrays = Sequence[np.ndarray]
type Results = Sequence[list[np.ndarray]]


class _KernelOp(Op):
    """The Op keeps the code that the words call, since a new process must load it first."""

    __props__ = ("kernel", "needs")

    def __init__(self, kernel: Linked, needs: tuple[Loadable, ...] = ()) -> None:
        self.kernel, self.needs = kernel, needs

    def __str__(self) -> str:
        return f"{type(self).__name__}({self.kernel.name})"

    def packed(self, words: Ints) -> Packed:
        return Packed(self.kernel, words, self.needs)

    def do_constant_folding(self, fgraph: FunctionGraph, node: Apply) -> bool:
        return False


class Values(_KernelOp):
    """A kernel's values."""

    def make_node(self, x: TensorVariable, words: TensorVariable) -> Apply:
        # A kernel would read the bytes of any other type as doubles.
        return Apply(self, [pt.cast(x, "float64"), pt.as_tensor(words)], [pt.dvector()])

    def perform(self, node: Apply, inputs: Arrays, outputs: Results) -> None:
        x, words = inputs
        outputs[0][0] = self.packed(words).values(x)

    def infer_shape(self, node: Apply, shapes: Shapes) -> Shapes:
        return [(node.inputs[1][N_OUTPUTS],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        return [Pullback(self.kernel, self.needs)(*inputs, cotangents[0]), disconnected_type()]


class Pullback(_KernelOp):
    """The gradient of a weighted sum of a kernel's values."""

    def make_node(self, x: TensorVariable, words: TensorVariable, weights: TensorVariable) -> Apply:
        return Apply(self, [x, words, pt.as_tensor(weights).astype("float64")], [pt.dvector()])

    def perform(self, node: Apply, inputs: Arrays, outputs: Results) -> None:
        x, words, weights = inputs
        outputs[0][0] = self.packed(words).pullback(x, weights)

    def infer_shape(self, node: Apply, shapes: Shapes) -> Shapes:
        return [shapes[0]]


class Total(_KernelOp):
    """The sum of a kernel's values, and its gradient."""

    def make_node(self, x: TensorVariable, words: TensorVariable) -> Apply:
        return Apply(self, [x, words], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Arrays, outputs: Results) -> None:
        x, words = inputs
        total, gradient = self.packed(words).total(x)
        outputs[0][0], outputs[1][0] = np.asarray(total), gradient

    def infer_shape(self, node: Apply, shapes: Shapes) -> Shapes:
        return [(), shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False]]

    def pullback(self, inputs: Variables, outputs: Variables, cotangents: Variables) -> Variables:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0]), disconnected_type()]
        return [cotangents[0] * outputs[1], disconnected_type()]


@register_specialize
@register_canonicalize
@node_rewriter([Sum])
def _sum_in_one_pass(fgraph: FunctionGraph, node: Apply) -> Variables | None:
    values = node.inputs[0].owner
    if values is None or not isinstance(values.op, Values) or node.outputs[0].ndim:
        return None
    total, _ = Total(values.op.kernel, values.op.needs)(*values.inputs)
    return [total]


def _values(x: Floats, words: Ints) -> Floats:
    out = np.empty(words[N_OUTPUTS])
    run(np.ascontiguousarray(words), VALUES, np.ascontiguousarray(x), out, out)
    return out


def _pullback(x: Floats, words: Ints, weights: Floats) -> Floats:
    gradient = np.empty(len(x))
    run(np.ascontiguousarray(words), PULLBACK, np.ascontiguousarray(x), weights.copy(), gradient)
    return gradient


def _total(x: Floats, words: Ints) -> tuple[Floats, Floats]:
    gradient = np.empty(len(x))
    value = run(np.ascontiguousarray(words), TOTAL, np.ascontiguousarray(x), gradient, gradient)
    return np.asarray(value), gradient


_BODIES = {Values: _values, Pullback: _pullback, Total: _total}


@register_funcify_and_cache_key(_KernelOp)
def _for_numba(op: _KernelOp, *args: object, **kwargs: object) -> tuple[object, str]:
    """An Op's body, and a key for the cache that changes with the kernels and with this file."""
    for code in (op.kernel, *op.needs):
        code.load()
    return numba_njit(_BODIES[type(op)]), type(op).__name__ + _CACHE_KEY
