"""A cohort through cycles in which death is settled first, with a draw to a lane.

With `H` an exit's amount and `p` its chance, a member dies with chance `d = 1 - prod(1 - p)` over
the fatal exits, which share `d` in proportion to `H`. Other exits are taken with `(1 - d) p`.
"""

from __future__ import annotations

from typing import NamedTuple

from bayesmsm._arrays import Bools, FloatMatrix, Floats
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import exported, inlined, inner
from bayesmsm._kernels.lanes import TINY, WIDTH, get, load, maximum, put, splat, store
from bayesmsm._kernels.uniformisation import Graph


class Exits(NamedTuple):
    """Each transition by cycle; or if it is `reset`, by the cycles spent in its state."""

    amount: Floats  # (transition, cycle, draw) the integrated hazard
    chance: Floats  # (transition, cycle, draw) that as a probability, were it alone
    reset: Bools  # (transition,)
    fatal: Bools  # (transition,)


@exported
def death_first(
    graph: Graph, exits: Exits, shares: Floats, jumps: Floats
) -> tuple[int, int, float]:
    """Fill `shares`, (cycle + 1, state, draw), after its first row, by the rule above.

    `jumps`, (cycle, transition, draw), gets the flows. Return the first state and cycle whose
    survivors' chances `p` of leaving sum past 1, and that sum; or a state of -1.
    """
    n_cycles, n_transitions, n_draws = jumps.shape
    n_states = shares.shape[1]
    # A tunnel, a state with a reset clock, has a slot for each cycle of entry. Others have one.
    members, flows = lanes.empty(n_states * (n_cycles + 1)), lanes.empty(n_transitions)
    for first in range(0, n_draws, WIDTH):
        size = min(WIDTH, n_draws - first)
        for state in range(n_states):
            store(members, state * (n_cycles + 1), get(shares[0, state], first, size))
        for cycle in range(n_cycles):
            for state in range(n_states):
                slots = members[state * (n_cycles + 1) :]
                leaving = _leave(graph, exits, state, cycle, first, size, slots, flows)
                if leaving > 1 + 1e-12:
                    return state, cycle, leaving
            for state in range(n_states):
                slots, arriving = members[state * (n_cycles + 1) :], splat(0.0)
                for j in graph.incoming[graph.first_in[state] : graph.first_in[state + 1]]:
                    put(jumps[cycle, j], first, size, load(flows, j))
                    arriving += load(flows, j)
                newest = _newest_slot(graph, exits, state, cycle + 1)
                store(slots, newest, arriving if newest > 0 else load(slots, 0) + arriving)
                present = splat(0.0)
                for slot in range(newest + 1):
                    present += load(slots, slot)
                put(shares[cycle + 1, state], first, size, present)
    return -1, 0, 0.0


@inner
def _newest_slot(graph: Graph, exits: Exits, state: int, cycle: int) -> int:
    """The slot of those who are new to a state at the start of a cycle."""
    for j in graph.outgoing[graph.first_out[state] : graph.first_out[state + 1]]:
        if exits.reset[j]:
            return cycle
    return 0


@inlined
def _clock(exits: Exits, transition: int, cycle: int, slot: int) -> int:
    """The cycle that a transition's clock shows, for the members in a slot."""
    return cycle - slot if exits.reset[transition] else cycle


@inner
def _leave(
    graph: Graph,
    exits: Exits,
    state: int,
    cycle: int,
    first: int,
    size: int,
    members: FloatMatrix,
    flows: FloatMatrix,
) -> float:
    """Move a state's leavers from `members`, (slot,) lanes, to `flows`, (transition,) lanes.

    Return the largest sum of `p` over the exits that are not fatal.
    """
    outgoing, most = graph.outgoing[graph.first_out[state] : graph.first_out[state + 1]], splat(0.0)
    for j in outgoing:
        store(flows, j, splat(0.0))
    for slot in range(_newest_slot(graph, exits, state, cycle) + 1):
        dying, hazard, moving, here = splat(0.0), splat(0.0), splat(0.0), load(members, slot)
        for j in outgoing:
            if exits.fatal[j]:
                at = _clock(exits, j, cycle, slot)
                dying += (1.0 - dying) * get(exits.chance[j, at], first, size)
                hazard += get(exits.amount[j, at], first, size)
        alive, dead = here * (1.0 - dying), here * dying / maximum(hazard, TINY)
        for j in outgoing:
            at = _clock(exits, j, cycle, slot)
            if exits.fatal[j]:
                store(flows, j, load(flows, j) + dead * get(exits.amount[j, at], first, size))
            else:
                chance = get(exits.chance[j, at], first, size)
                store(flows, j, load(flows, j) + alive * chance)
                moving += chance
        store(members, slot, alive * (1.0 - moving))
        most = maximum(moving, most)
    return lanes.largest(most)
