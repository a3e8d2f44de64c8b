"""Sets of states, each an integer with one bit for every latent state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesmsm._arrays import Bools, Ints

_FEW_STATES = 10


def to_sets(members: Bools) -> Ints:
    """Rows of truth values, as sets."""
    return np.asarray(members.astype(np.int64) @ (1 << np.arange(members.shape[-1])))


def to_members(sets: Ints, n_states: int) -> Bools:
    """Sets, as rows of truth values."""
    return ((sets[:, None] >> np.arange(n_states)) & 1).astype(bool)


def is_single(sets: Ints) -> Bools:
    """Whether each set has one member, or none."""
    return np.asarray((sets & (sets - 1)) == 0)


def is_within(sets: Ints | int, states: Bools) -> Bools:
    """Whether each set has no member outside these states."""
    return np.asarray(sets & ~to_sets(states) == 0)


def only_member(sets: Ints) -> Ints:
    """The state in each set of one."""
    return np.bitwise_count(sets - 1).astype(np.int64)


def image(sets: Ints, relation: Bools) -> Ints:
    """The states related to any member of each set."""
    image = np.zeros_like(sets)
    for state, related in enumerate(to_sets(relation)):
        image |= ((sets >> state) & 1) * related
    return image


def imaging(relation: Bools) -> Callable[[Ints], Ints]:
    """`image` under one relation, for many calls. With few states it looks each set up."""
    if len(relation) > _FEW_STATES:
        return lambda sets: image(sets, relation)
    return image(np.arange(1 << len(relation)), relation).take


def members_of_set(states: int, n_states: int) -> Bools:
    """One set, as truth values."""
    return to_members(np.array([states]), n_states)[0]
