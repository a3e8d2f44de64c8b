"""The kernels as PyTensor Ops.

`Values` is a vector function of `x` and packed data, with a true pullback. The sum of its values
is rewritten to `Total`, which returns the gradient from the same pass: that is what NUTS runs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from bayesmsm._kernels import markov as likelihood
from bayesmsm._kernels import squaring
from bayesmsm._kernels import standardisation as coordinates
from bayesmsm._kernels.compilation import source_key
from bayesmsm._kernels.linkage import PULLBACK, TOTAL, VALUES, Linked, call
from bayesmsm._model.hazards.hazard import Hazard
from bayesmsm._model.hazards.smooth import compiled

_KERNELS = {
    "log_likelihood": likelihood.LOG_LIKELIHOOD,
    "log_prior": coordinates.LOG_PRIOR,
    "working": coordinates.TO_WORKING,
    "transition_matrices": squaring.TRANSITION_MATRICES,
}
_WRAPPERS_KEY = source_key(__file__)


class _KernelOp(Op):
    """`families` are those that the data refer to; a new process must load them first."""

    __props__ = ("kernel", "families")

    def __init__(self, kernel: str, families: tuple[Hazard, ...] = ()) -> None:
        self.kernel, self.families = kernel, families

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.kernel}}}"

    def linked(self) -> Linked:
        for family in self.families:
            compiled(family)
        _KERNELS[self.kernel].load()
        return _KERNELS[self.kernel]

    @property
    def sized_by_data(self) -> bool:
        """Whether the data's first word counts the values; else there is one for each x."""
        return self.kernel == "log_likelihood"

    def do_constant_folding(self, fgraph: Any, node: Any) -> bool:
        return False


class Values(_KernelOp):
    """A kernel's values."""

    def make_node(self, x: Any, data: Any) -> Any:
        return Apply(self, [pt.as_tensor(x), pt.as_tensor(data)], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        x, data = inputs
        outputs[0][0] = self.linked().values(x, data, data[0] if self.sized_by_data else len(x))

    def infer_shape(self, node: Any, shapes: Any) -> Any:
        return [(node.inputs[1][0],) if self.sized_by_data else shapes[0]]

    def connection_pattern(self, node: Any) -> Any:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return [Pullback(self.kernel, self.families)(*inputs, cotangents[0]), disconnected_type()]


class Pullback(_KernelOp):
    """The gradient of a weighted sum of a kernel's values."""

    def make_node(self, x: Any, data: Any, cotangent: Any) -> Any:
        return Apply(self, [x, data, pt.as_tensor(cotangent).astype("float64")], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.linked().pullback(*inputs)

    def infer_shape(self, node: Any, shapes: Any) -> Any:
        return [shapes[0]]


class Total(_KernelOp):
    """The sum of a kernel's values, and its gradient."""

    def make_node(self, x: Any, data: Any) -> Any:
        return Apply(self, [x, data], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        total, gradient = self.linked().total(*inputs)
        outputs[0][0], outputs[1][0] = np.asarray(total), gradient

    def infer_shape(self, node: Any, shapes: Any) -> Any:
        return [(), shapes[0]]

    def connection_pattern(self, node: Any) -> Any:
        return [[True, True], [False, False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0]), disconnected_type()]
        return [cotangents[0] * outputs[1], disconnected_type()]


@register_specialize
@register_canonicalize
@node_rewriter([Sum])
def _sum_in_one_pass(fgraph: Any, node: Any) -> Any:
    values = node.inputs[0].owner
    if values is None or not isinstance(values.op, Values) or node.outputs[0].ndim:
        return None
    total: Any = Total(values.op.kernel, values.op.families)(*values.inputs)
    return [total[0]]


def _register(kind: type) -> Callable[[Callable[[int, bool], Any]], None]:
    """Give Numba an Op's body. The key in the cache changes with the kernels and with this file."""

    def register(make: Callable[[int, bool], Any]) -> None:
        @register_funcify_and_cache_key(kind)
        def funcify(op: _KernelOp, *args: Any, **kwargs: Any) -> tuple[Any, str]:
            key = op.linked().key
            return numba_njit(make(key, op.sized_by_data)), f"{kind.__name__}{key}{_WRAPPERS_KEY}"

    return register


@_register(Values)
def _values(key: int, sized_by_data: bool) -> Any:
    def values(x: Any, data: Any) -> Any:
        out = np.empty(data[0] if sized_by_data else len(x))
        call(key, VALUES, np.ascontiguousarray(x), np.ascontiguousarray(data), out, out)
        return out

    return values


@_register(Pullback)
def _pullback(key: int, sized_by_data: bool) -> Any:
    def pullback(x: Any, data: Any, cotangent: Any) -> Any:
        gradient, weights = np.empty(len(x)), cotangent.copy()
        call(key, PULLBACK, np.ascontiguousarray(x), np.ascontiguousarray(data), weights, gradient)
        return gradient

    return pullback


@_register(Total)
def _total(key: int, sized_by_data: bool) -> Any:
    def total(x: Any, data: Any) -> Any:
        out = np.empty(len(x))
        value = call(key, TOTAL, np.ascontiguousarray(x), np.ascontiguousarray(data), out, out)
        return np.asarray(value), out

    return total
