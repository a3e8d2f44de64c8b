"""A cohort through cycles in which death is settled first, with a draw to a lane."""

from __future__ import annotations

from typing import NamedTuple

from bayesmsm._arrays import Bools, FloatMatrix, Floats
from bayesmsm._kernels import lanes
from bayesmsm._kernels.compilation import exported, inner
from bayesmsm._kernels.lanes import WIDTH, get, load, maximum, put, splat, store
from bayesmsm._kernels.uniformisation import Graph


class Exits(NamedTuple):
    """Each transition by cycle; or if it is `reset`, by the cycles spent in its state."""

    amount: Floats  # (transition, cycle, draw) the integrated hazard
    chance: Floats  # (transition, cycle, draw) that as a probability, were it alone
    reset: Bools  # (transition,)
    fatal: Bools


@exported
def death_first(
    graph: Graph, exits: Exits, shares: Floats, jumps: Floats
) -> tuple[int, int, float]:
    """Fill `shares` (cycle + 1, state, draw) after its first row, and `jumps`.

    Return the first state and cycle whose survivors' probabilities of leaving sum past 1, and that
    sum; or a state of -1.
    """
    n_cycles, n_moves, n_draws = jumps.shape
    n = shares.shape[1]
    # A state with a reset clock keeps its members by the cycle in which they entered.
    members, flows = lanes.empty(n * (n_cycles + 1)), lanes.empty(n_moves)
    for first in range(0, n_draws, WIDTH):
        size = min(WIDTH, n_draws - first)
        for state in range(n):
            store(members, state * (n_cycles + 1), get(shares[0, state], first, size))
        for cycle in range(n_cycles):
            for state in range(n):
                own = members[state * (n_cycles + 1) :]
                leaving = _leave(graph, exits, state, cycle, first, size, own, flows)
                if leaving > 1 + 1e-12:
                    return state, cycle, leaving
            for state in range(n):
                own, arriving = members[state * (n_cycles + 1) :], splat(0.0)
                for j in graph.incoming[graph.first_in[state] : graph.first_in[state + 1]]:
                    put(jumps[cycle, j], first, size, load(flows, j))
                    arriving += load(flows, j)
                newest = (cycle + 1) * _is_tunnel(graph, exits, state)
                store(own, newest, arriving if newest else load(own, 0) + arriving)
                present = splat(0.0)
                for slot in range(newest + 1):
                    present += load(own, slot)
                put(shares[cycle + 1, state], first, size, present)
    return -1, 0, 0.0


@inner
def _is_tunnel(graph: Graph, exits: Exits, state: int) -> bool:
    found = False
    for j in graph.outgoing[graph.first_out[state] : graph.first_out[state + 1]]:
        found |= exits.reset[j]
    return found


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
    """Move a state's leavers to `flows`; return the largest sum of a survivor's probabilities."""
    outgoing, most = graph.outgoing[graph.first_out[state] : graph.first_out[state + 1]], splat(0.0)
    for j in outgoing:
        store(flows, j, splat(0.0))
    for slot in range(cycle * _is_tunnel(graph, exits, state) + 1):
        dying, hazard, moving, here = splat(0.0), splat(0.0), splat(0.0), load(members, slot)
        for j in outgoing:
            if exits.fatal[j]:
                at = cycle - slot * exits.reset[j]
                dying += (1.0 - dying) * get(exits.chance[j, at], first, size)
                hazard += get(exits.amount[j, at], first, size)
        alive, dead = here * (1.0 - dying), here * dying / maximum(hazard, 1e-300)
        for j in outgoing:
            at = cycle - slot * exits.reset[j]
            if exits.fatal[j]:
                store(flows, j, load(flows, j) + dead * get(exits.amount[j, at], first, size))
            else:
                chance = get(exits.chance[j, at], first, size)
                store(flows, j, load(flows, j) + alive * chance)
                moving += chance
        store(members, slot, alive * (1.0 - moving))
        most = maximum(moving, most)
    return lanes.largest(most)
