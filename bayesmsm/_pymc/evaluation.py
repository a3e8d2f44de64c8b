"""Evaluating parts of a user's graph a few times, which would not repay compiling them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor
from pymc.pytensorf import compile as compile_with_draws
from pymc.pytensorf import replace_rng_nodes
from pytensor.compile import Mode
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats

_IN_PYTHON = Mode(linker="py", optimizer="fast_compile")


def _simplified(outputs: Sequence[TensorVariable]) -> list[TensorVariable]:
    """A copy with `log(exp(x))` as `x`, which keeps values whose exponential no float can hold."""
    return rewrite_graph(clone_replace(list(outputs)), include=["canonicalize"])


def evaluate_shape(tensor: TensorVariable) -> tuple[int, ...]:
    """A tensor's shape, without drawing it."""
    return tuple(_simplified([tensor.shape])[0].eval(mode=_IN_PYTHON).tolist())


def draw_in_python(outputs: Sequence[TensorVariable], count: int) -> list[Floats] | None:
    """Joint draws from the prior, the same on every call; or None if it gives none."""
    try:
        own = replace_rng_nodes(_simplified(outputs))  # so that the user's seeds are left alone
        function = compile_with_draws([], own, random_seed=0, mode=_IN_PYTHON)
        with np.errstate(all="ignore"):
            draws = [function() for _ in range(count)]
    except NotImplementedError:
        return None
    return [np.array(column) for column in zip(*draws, strict=True)]


def needed_variables(
    outputs: Sequence[TensorVariable], free: Sequence[TensorVariable]
) -> list[TensorVariable]:
    """Those of a model's free variables from which the outputs follow."""
    reached = set(ancestors(outputs, blockers=free))
    return [variable for variable in free if variable in reached]


def at_draws(
    outputs: Sequence[TensorVariable],
    draws: Mapping[TensorVariable, np.ndarray],
    shape: tuple[int, ...],
) -> list[Floats]:
    """The outputs at each draw of some variables. Both have `shape` for their first axes."""
    inputs = {variable: variable.type() for variable in draws}
    own = _simplified(clone_replace(list(outputs), inputs))
    function = pytensor.function(
        list(inputs.values()),
        own,
        mode=_IN_PYTHON,
        on_unused_input="ignore",
        allow_input_downcast=True,
    )
    with np.errstate(all="ignore"):
        rows = [function(*(some[index] for some in draws.values())) for index in np.ndindex(shape)]
    columns = (np.array(column) for column in zip(*rows, strict=True))
    return [column.reshape((*shape, *column.shape[1:])) for column in columns]
