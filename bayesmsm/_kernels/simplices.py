"""Probabilities that sum to one: of a true state's readings, and of the first true state.

A group's members are working values, and one more outcome takes the rest. A fixed member's value
is its log probability. The free ones are multinomial logits against the rest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.compilation import allocating, inner


class Simplices(NamedTuple):
    """Groups of outcomes. Each group's first slot is the rest."""

    first_slot: Ints  # (group + 1,)
    member: Ints  # (slot,) index among the working values, or -1 for the rest
    n_free: int


@allocating
def evaluate(groups: Simplices, values: Floats) -> Floats:
    """The probability of each slot."""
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
    """Add to `gradient` the effect of the adjoints of the log probabilities."""
    for group in range(len(groups.first_slot) - 1):
        slots = range(groups.first_slot[group], groups.first_slot[group + 1])
        room, total = 0.0, 0.0
        for slot in slots:
            if groups.member[slot] < groups.n_free:
                room, total = room + probability[slot], total + adjoint[slot]
        for slot in slots:
            if 0 <= groups.member[slot] < groups.n_free:
                gradient[groups.member[slot]] += adjoint[slot] - total * probability[slot] / room
