"""PyMC variables whose density is one of our kernels, and whose draws are made in Python."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed
from bayesmsm._likelihood.ops import Values
from bayesmsm._model.pytensor_settings import in_double_precision


class Law(ABC):
    """The distribution of a vector or a number, given some other vectors."""

    title: str
    """As the printed model names it."""
    typical: np.ndarray
    """A value of the right length and type, from which a sampler could start."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, *given: Floats) -> np.ndarray:
        """One draw."""

    @abstractmethod
    def log_density(self, value: TensorVariable, *given: TensorVariable) -> TensorVariable:
        """A term for each element."""

    def variable(self, *given: TensorVariable) -> TensorVariable:
        """A random variable, not yet in any model."""
        rng, inputs = pt.random.shared_rng(seed=None), [vector.type() for vector in given]
        inner_rng = rng.type()
        next_rng, seed = pt.random.integers(2**62, rng=inner_rng, return_next_rng=True)
        vectors = "".join(f",(g{k})" for k in range(len(given)))
        result = "(n)" if self.typical.ndim else "()"
        op = LawVariable(
            [inner_rng, *inputs],
            [next_rng, _Draw(self)(seed, *inputs)],
            extended_signature=f"[rng]{vectors}->[rng],{result}",
            name=self.title,
        )
        op.law, op._print_name = self, (self.title, f"\\operatorname{{{self.title}}}")  # noqa: SLF001 (PyMC prints it)
        return op(rng, *given)


class LawVariable(SymbolicRandomVariable):
    """The Op of such a variable."""

    law: Law


@_logprob.register(LawVariable)
@in_double_precision
def _log_density(
    op: LawVariable,
    values: Sequence[TensorVariable],
    rng: object,
    *given: TensorVariable,
    **_: object,
) -> TensorVariable:
    return op.law.log_density(values[0], *given)


@_support_point.register(LawVariable)
def _typical(op: LawVariable, *_: object) -> TensorVariable:
    return pt.as_tensor(op.law.typical)


class _Started:
    """Added to the class of a distribution's Op, to change where samplers start."""

    start: Floats


@_support_point.register(_Started)
def _start(op: _Started, variable: TensorVariable, *_: object) -> TensorVariable:
    return pt.as_tensor(op.start).astype(variable.dtype)


def starting_at(variable: TensorVariable, start: Floats) -> TensorVariable:
    """The same random variable, which samplers start from this value.

    An `initval` would do that too, but `pm.do` and its like refuse a model that has one.
    """
    kind = type(variable.owner.op)
    op: Op = object.__new__(type(kind.__name__, (_Started, kind), {"start": start}))
    vars(op).update(vars(variable.owner.op))
    outputs = [output.type() for output in variable.owner.outputs]
    return Apply(op, variable.owner.inputs, outputs).outputs[variable.index]


class _Draw(Op):
    """A law's draw, from a seed."""

    __props__ = ("law",)

    def __init__(self, law: Law) -> None:
        self.law = law

    def make_node(self, *inputs: TensorVariable) -> Apply:
        typical = self.law.typical
        return Apply(self, list(inputs), [pt.tensor(dtype=typical.dtype, shape=typical.shape)])

    def draw(self, seed: np.ndarray, *given: Floats) -> np.ndarray:
        drawn = self.law.draw(np.random.default_rng(int(seed)), *given)
        return np.asarray(drawn, dtype=self.law.typical.dtype, order="C")

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[object]]) -> None:
        outputs[0][0] = self.draw(*inputs)


@numba_funcify.register(_Draw)
def _for_numba(op: _Draw, *_: object, **__: object) -> object:
    """PyTensor would call Python too, but with a warning that no user could act on."""
    result = numba.typeof(op.law.typical)

    def in_python(inputs: tuple[np.ndarray, ...]) -> np.ndarray:
        return op.draw(*inputs)

    @numba_njit
    def draw(*inputs: np.ndarray) -> np.ndarray:
        with numba.objmode(drawn=result):
            drawn = in_python(inputs)
        return drawn  # noqa: RET504 (Numba allows no return inside the block)

    return draw


def apply_kernel(packed: Packed, x: TensorVariable) -> TensorVariable:
    """A small kernel's values. Its words are constants, which PyMC knows cannot have changed."""
    return Values(packed.kernel, packed.needs)(x, packed.words)
