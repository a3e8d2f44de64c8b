"""Probabilities that sum to one: of a true state's readings, and of the first true state.

A group's members are working values, and one more outcome takes the rest. A fixed member's value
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
    """Groups of outcomes. Each group's first slot is the rest."""

    first_slot: Ints  # (group + 1,)
    member: Ints  # (slot,) index among the working values, or -1 for the rest
    n_free: int


@allocating
def evaluate(groups: Simplices, values: Floats) -> Floats:
    """The probabilities (slot,): for a free member, `room * exp(value) / (1 + sum exp(value))`.

    The sum is over its group's free members, and `room` is what the fixed ones leave.
    """
    out = np.empty(len(groups.member))
    for group in range(len(groups.first_slot) - 1):
        slots = range(groups.first_slot[group], groups.first_slot[group + 1])
        room, total = 1.0, 0.0
        for slot in slots:
            at = groups.member[slot]
            out[slot] = 1.0 if at < 0 else math.exp(min(values[at], 700.0))
            if at >= groups.n_free:
                room -= out[slot]
            else:
                total += out[slot]
        for slot in slots:
            if groups.member[slot] < groups.n_free:
                out[slot] *= room / total
    return out


@inner
def pull_back(groups: Simplices, probability: Floats, adjoint: Floats, gradient: Floats) -> None:
    """Add to `gradient` (value,) the effect of `adjoint` (slot,), that of the log probabilities.

    For a free member that is its own adjoint, less its share of its group's total.
    """
    for group in range(len(groups.first_slot) - 1):
        slots = range(groups.first_slot[group], groups.first_slot[group + 1])
        room, total = 0.0, 0.0
        for slot in slots:
            if groups.member[slot] < groups.n_free:
                room, total = room + probability[slot], total + adjoint[slot]
        for slot in slots:
            if 0 <= groups.member[slot] < groups.n_free:
                gradient[groups.member[slot]] += adjoint[slot] - total * probability[slot] / room


class Lookup(NamedTuple):
    """Log weights, each of them the log of a probability or else a constant."""

    groups: Simplices
    slot: Ints  # (output,) or -1
    constant: Floats  # (output,) where there is no slot


_unpack = unpacker(Lookup)


def _look_up(
    mode: int, x: Floats, size: int, data: Ints, outputs: Floats, gradient: Floats
) -> float:
    """`outputs[i] = log(probability[slot[i]])`, for all the working values `x`."""
    lookup = _unpack(data)
    probability = evaluate(lookup.groups, numba.carray(x, size))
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
        pull_back(lookup.groups, probability, adjoint, numba.carray(gradient, size))
    return total


LOOK_UP = Linked(_look_up)
