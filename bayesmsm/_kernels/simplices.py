"""Probabilities that sum to one: of a true state's readings, and of the first true state.

A simplex's members are working values, and one more outcome takes the rest. A fixed member's value
is its log probability. The free ones are multinomial logits against the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import allocating, inner
from bayesmsm._kernels.linkage import VALUES, Linked, cotangent
from bayesmsm._kernels.packing import unpacker


class Simplices(NamedTuple):
    """Sets of outcomes. Each simplex's first slot is the rest."""

    first_slot: Ints  # (simplex + 1,)
    member: Ints  # (slot,) index among the working values, or -1 for the rest
    n_free: int
    room: Floats  # (simplex,) the probability that its fixed members leave


@allocating
def evaluate(simplices: Simplices, values: Floats) -> Floats:
    """The probabilities (slot,): for a free member, `room * exp(value) / (1 + sum exp(value))`.

    The sum is over its simplex's free members.
    """
    out = np.empty(len(simplices.member))
    for simplex in range(len(simplices.first_slot) - 1):
        slots = range(simplices.first_slot[simplex], simplices.first_slot[simplex + 1])
        total = 0.0
        for slot in slots:
            at = simplices.member[slot]
            out[slot] = 1.0 if at < 0 else math.exp(min(values[at], 700.0))
            if at < simplices.n_free:
                total += out[slot]
        for slot in slots:
            if simplices.member[slot] < simplices.n_free:
                out[slot] *= simplices.room[simplex] / total
    return out


@inner
def pull_back(simplices: Simplices, probability: Floats, adjoint: Floats, gradient: Floats) -> None:
    """Add to `gradient` (value,) the effect of `adjoint` (slot,), that of the log probabilities.

    For a free member that is its own adjoint, less its share of its simplex's total.
    """
    for simplex in range(len(simplices.first_slot) - 1):
        slots = range(simplices.first_slot[simplex], simplices.first_slot[simplex + 1])
        room, total = simplices.room[simplex], 0.0
        for slot in slots:
            if simplices.member[slot] < simplices.n_free:
                total += adjoint[slot]
        for slot in slots:
            if 0 <= simplices.member[slot] < simplices.n_free:
                gradient[simplices.member[slot]] += adjoint[slot] - total * probability[slot] / room


class Lookup(NamedTuple):
    """Log weights, each of them the log of a probability or else a constant."""

    simplices: Simplices
    slot: Ints  # (output,) or -1
    constant: Floats  # (output,) where there is no slot


_unpack = unpacker(Lookup)


def _look_up(
    mode: int, x: Floats, size: int, data: Ints, outputs: Floats, gradient: Floats
) -> float:
    """`outputs[i] = log(probability[slot[i]])`, for all the working values `x`."""
    lookup = _unpack(data)
    probability = evaluate(lookup.simplices, numba.carray(x, size))
    adjoint, total = np.zeros(len(probability)), 0.0
    for i, slot in enumerate(lookup.slot):
        log_weight = lookup.constant[i] if slot < 0 else math.log(probability[slot])
        total += log_weight
        if mode == VALUES:
            outputs[i] = log_weight
        elif slot >= 0:
            adjoint[slot] += cotangent(mode, outputs, i)
    if mode != VALUES:
        for i in range(size):
            gradient[i] = 0.0
        pull_back(lookup.simplices, probability, adjoint, numba.carray(gradient, size))
    return total


LOOK_UP = Linked(_look_up)
