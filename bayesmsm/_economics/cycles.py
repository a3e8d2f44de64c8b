"""Moving a cohort through cycles, for many draws at once. Draws are every array's last axis.

A state with a reset clock keeps its members by the cycle in which they entered: its tunnel
states. Only allowed transitions are touched, and no matrix over tunnel states is ever formed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._errors import ModelError
from bayesmsm._kernels import cohorts
from bayesmsm._kernels.forecast import System, make_system, march
from bayesmsm._kernels.uniformisation import make_graph
from bayesmsm._model.graph import StateGraph


class Trace(NamedTuple):
    """The course of a cohort."""

    shares: Floats  # (cycle + 1, state, draw)
    jumps: Floats  # (cycle, transition, draw)


def _new_trace(initial: Floats, amounts: list[Floats]) -> Trace:
    n, size = amounts[0].shape
    trace = Trace(np.empty((n + 1, len(initial), size)), np.empty((n, len(amounts), size)))
    trace.shares[0] = initial[:, None]
    return trace


def death_first(
    graph: StateGraph, amounts: list[Floats], reset: list[bool], initial: Floats
) -> Trace:
    """Settle death; then share out the survivors, each rate turned into a probability on its own.

    `amounts` are integrated hazards by cycle, or for a reset clock by cycle in the state.
    """
    trace = _new_trace(initial, amounts)
    amount = np.array(amounts)
    is_death = graph.absorbing[graph.target]
    exits = cohorts.Exits(amount, -np.expm1(-amount), np.array(reset), is_death)
    state, cycle, total = cohorts.death_first(
        make_graph(graph.source, graph.target, len(initial)), exits, trace.shares, trace.jumps
    )
    if state >= 0:
        raise ModelError(
            f"The probabilities of leaving {graph.states[state]} sum to {total:.3g} in cycle "
            f"{cycle + 1}, in the base case or a draw. Use competing='rates', or shorter cycles."
        )
    return trace


def through_rates(
    graph: StateGraph, halves: list[Floats], reset: list[bool], initial: Floats
) -> Trace:
    """Let the rates act together, with any number of jumps in a cycle.

    `halves` are integrated hazards by half cycle, since entry is on average half-way through one.
    Within a cycle, a tunnel's earlier members are one more state, whose rates give their exits.
    """
    wholes = [half[::2] + half[1::2] for half in halves]
    straddling = {j: halves[j][1:-1:2] + halves[j][2::2] for j in range(len(reset)) if reset[j]}
    trace = _new_trace(initial, wholes)
    n_cycles, n_transitions, size = trace.jumps.shape
    timed: Ints = np.unique(graph.source[reset])
    tunnels = [_Tunnel(graph, state, initial[state], wholes, straddling) for state in timed]
    timed_exits = np.flatnonzero(np.isin(graph.source, timed))
    system = _flows(graph, timed, timed_exits)
    n_real = len(initial) + len(timed)
    amounts = np.empty((1, n_transitions + len(timed_exits), size))
    of_others, of_earlier = np.split(amounts[0], [n_transitions])
    moved = np.empty((size, n_real, n_real + n_transitions, 1))
    for cycle in range(n_cycles):
        for j in range(n_transitions):
            of_others[j] = 2 * halves[j][0] if reset[j] else wholes[j][cycle]
        for tunnel in tunnels:
            of_earlier[timed_exits.searchsorted(tunnel.exits)] = tunnel.release(cycle)
        march(system, amounts, np.empty((0, 0, 0)), np.ones(1, dtype=bool), moved)
        before = np.vstack([trace.shares[cycle], trace.shares[cycle, timed]])
        before[timed] = 0
        after = np.einsum("rd,drs->sd", before, moved[..., 0])
        trace.jumps[cycle] = after[n_real:]
        trace.shares[cycle + 1] = after[: len(initial)]
        for state, tunnel in zip(timed, tunnels, strict=True):
            trace.shares[cycle + 1, state] = tunnel.admit(cycle, after[state])
    return trace


def _flows(graph: StateGraph, timed: Ints, timed_exits: Ints) -> System:
    """Over the states, then each tunnel's earlier members, then a counter for each transition."""
    n_states, n_transitions = len(graph.states), len(graph.names)
    n_real = n_states + len(timed)
    source = np.append(graph.source, n_states + timed.searchsorted(graph.source[timed_exits]))
    transition = np.append(np.arange(n_transitions), timed_exits)
    ends = np.append(graph.target[transition], n_real + transition)
    driver = np.tile(np.arange(len(transition)), 2)
    return make_system(np.tile(source, 2), ends, driver, n_real=n_real, size=n_real + n_transitions)


class _Tunnel:
    """A state's members by cycle of entry; the starting cohort is first.

    `straddling` has each reset clock's hazard from the middle of a cycle to that of the next.
    """

    def __init__(
        self,
        graph: StateGraph,
        state: int,
        share: float,
        wholes: list[Floats],
        straddling: dict[int, Floats],
    ) -> None:
        self.exits = np.flatnonzero(graph.source == state).tolist()
        self._wholes, self._straddling = wholes, straddling
        n_cycles, size = wholes[0].shape
        self._members = np.zeros((n_cycles + 1, size))
        self._members[0] = share

    def _amounts(self, j: int, cycle: int) -> Floats:
        """An exit's hazard over a cycle, by cycle of entry if that matters."""
        if j not in self._straddling:
            return self._wholes[j][cycle][None]
        return np.vstack([self._wholes[j][cycle], self._straddling[j][:cycle][::-1]])

    def release(self, cycle: int) -> Floats:
        """Let members leave. Gives the rate for each exit that would move as many of the pool."""
        members = self._members[: cycle + 1]
        amounts = [self._amounts(j, cycle) for j in self.exits]
        total = sum(amounts[1:], amounts[0])
        leaving = _share(-np.expm1(-total), total)
        gone = np.array([(members * amount * leaving).sum(axis=0) for amount in amounts])
        present = members.sum(axis=0)
        members *= np.exp(-total)
        rate = -np.log(np.maximum(_share(members.sum(axis=0), present), 1e-20))
        return np.abs(rate) * _share(gone, gone.sum(axis=0))

    def admit(self, cycle: int, arrivals: Floats) -> Floats:
        """Take in those who entered during a cycle. Gives the total at its end."""
        self._members[cycle + 1] += arrivals
        return self._members[: cycle + 2].sum(axis=0)


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.maximum(whole, 1e-300)
