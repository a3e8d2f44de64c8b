"""`exp(Q gap)` for users who write their own PyMC model."""

from __future__ import annotations

import math

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import MOST_VALUES, Floats
from bayesmsm._errors import ModelError, limited
from bayesmsm._kernels.matrices import TRANSITION_MATRICES, Stack
from bayesmsm._kernels.packing import N_OUTPUTS, Packed, word_of
from bayesmsm._likelihood.ops import Values
from bayesmsm._model.pytensor_settings import in_double_precision

_IN_PARTS = "Ask for each distinct matrix once, or for a part at a time."


@in_double_precision
def transition_matrix(
    rates: TensorVariable | ArrayLike, gap: TensorVariable | ArrayLike
) -> TensorVariable:
    """The transition probabilities `exp(Q gap)`, as a differentiable PyTensor expression.

    Tiny probabilities keep their relative accuracy, and so do their gradients.

    Parameters
    ----------
    rates
        A square matrix, or a stack of them, with the rate from each row's state to each column's.
        The diagonal of `Q` follows from the rest, so give it as zero or as minus the row's sum.
    gap
        A length of time, or an array of them that broadcasts against the stack.

    Examples
    --------
    >>> bm.transition_matrix([[0, 1], [3, 0]], 1e6).eval().round(6).tolist()
    [[0.75, 0.25], [0.75, 0.25]]
    """
    return _exponentials(_as_tensor("rates", rates), _as_tensor("gap", gap))


def _as_tensor(argument: str, given: TensorVariable | ArrayLike) -> TensorVariable:
    if not isinstance(given, Variable):
        given = limited(argument, given, MOST_VALUES, _IN_PARTS)
    return pt.as_tensor(given)


def _exponentials(rates: TensorVariable, gap: TensorVariable) -> TensorVariable:
    if rates.ndim < 2 or len(set(rates.type.shape[-2:]) - {None}) > 1:
        raise ModelError(f"`rates` must be a square matrix, not of shape {rates.type.shape}.")
    if isinstance(gap, Constant) and not (np.isfinite(gap.data) & (gap.data >= 0)).all():
        raise ModelError("`gap` must be finite and not negative.")
    if isinstance(rates, Constant):
        _check_generator(rates.data)
    order = rates.shape[-1]
    amounts = pt.specify_shape(rates, (*[None] * (rates.ndim - 2), order, None)).astype("float64")
    amounts = amounts * gap[..., None, None]
    if math.prod(length or 1 for length in amounts.type.shape) > MOST_VALUES:
        raise ModelError(f"The matrices would hold over {MOST_VALUES:,} numbers. {_IN_PARTS}")
    stack = Stack(order=0)  # this and the number of outputs are known only when the graph runs
    words = pt.as_tensor(Packed.of(TRANSITION_MATRICES, stack, n_outputs=0).words)
    words = words[N_OUTPUTS].set(amounts.size)
    words = words[word_of(stack, "order")].set(order)
    flat = Values(TRANSITION_MATRICES)(amounts.ravel(), words)
    return flat.reshape(amounts.shape, ndim=amounts.ndim)


def _check_generator(rates: Floats) -> None:
    moves = rates * (1 - np.eye(rates.shape[-1]))
    diagonal = np.diagonal(rates, axis1=-2, axis2=-1)
    if not (np.isfinite(rates).all() and (moves >= 0).all()):
        raise ModelError("`rates` must be finite, and not negative off the diagonal.")
    if not ((diagonal == 0) | np.isclose(diagonal, -moves.sum(axis=-1))).all():
        raise ModelError(
            "The diagonal of `rates` must be zero, or minus the sum of the rest of its row. "
            "These should be rates, not probabilities."
        )
