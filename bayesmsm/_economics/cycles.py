"""Moving a cohort through cycles, for many draws at once. Draws are every array's last axis.

A state with a reset clock keeps its members by the cycle in which they entered: its tunnel
states. Only allowed transitions are touched, and no matrix over tunnel states is ever formed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._kernels import cohorts
from bayesmsm._kernels.forecast import make_system, march
from bayesmsm._kernels.uniformisation import make_graph
from bayesmsm._model.graph import StateGraph


class Trace(NamedTuple):
    """The course of a cohort."""

    shares: Floats  # (cycle + 1, state, draw)
    jumps: Floats  # (cycle, transition, draw)


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.maximum(whole, 1e-300)


class _Cohort:
    """Members by state and, in tunnels, by cycle of entry; the starting cohort is first."""

    def __init__(
        self, graph: StateGraph, reset: list[bool], initial: Floats, n: int, size: int
    ) -> None:
        self.graph, self.reset = graph, reset
        self.tunnels = np.unique(graph.source[reset]).tolist()
        self.exits = [np.flatnonzero(graph.source == s).tolist() for s in range(len(initial))]
        self._members = [
            np.zeros((n + 1 if s in self.tunnels else 1, size)) for s in range(len(initial))
        ]
        self.trace = Trace(np.empty((n + 1, len(initial), size)), np.empty((n, len(reset), size)))
        for members, share in zip(self._members, initial, strict=True):
            members[0] = share
        self.trace.shares[0] = initial[:, None]

    def members(self, state: int, cycle: int) -> Floats:
        return self._members[state][: cycle + 1]

    def admit(self, cycle: int, arrivals: Floats) -> None:
        for state, members in enumerate(self._members):
            members[min(cycle + 1, len(members) - 1)] += arrivals[state]
            self.trace.shares[cycle + 1, state] = (
                members[0] if len(members) == 1 else members[: cycle + 2].sum(axis=0)
            )


def death_first(
    graph: StateGraph, amounts: list[Floats], reset: list[bool], initial: Floats
) -> Trace:
    """Settle death; then share out the survivors, each rate turned into a probability on its own.

    `amounts` are integrated hazards by cycle, or for a reset clock by cycle in the state.
    """
    n, size = amounts[0].shape
    trace = Trace(np.empty((n + 1, len(initial), size)), np.empty((n, len(reset), size)))
    trace.shares[0], amount = initial[:, None], np.array(amounts)
    exits = cohorts.Exits(
        amount, -np.expm1(-amount), np.array(reset), graph.absorbing[graph.target]
    )
    state, cycle, total = cohorts.death_first(
        make_graph(graph.source, graph.target, len(initial)), exits, *trace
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
    wholes = [own[::2] + own[1::2] for own in halves]
    offset = [own[1:-1:2] + own[2::2] for own in halves]
    (n, size), n_states = wholes[0].shape, len(initial)
    cohort = _Cohort(graph, reset, initial, n, size)
    earlier = np.flatnonzero(np.isin(graph.source, cohort.tunnels))
    source = np.append(
        graph.source, n_states + np.searchsorted(cohort.tunnels, graph.source[earlier])
    )
    which, n_real = np.append(np.arange(len(reset)), earlier), n_states + len(cohort.tunnels)
    ends = np.append(graph.target[which], n_real + which)  # each flow also feeds a counter
    driver = np.tile(np.arange(len(which)), 2)
    system = make_system(np.tile(source, 2), ends, driver, n_real=n_real, size=n_real + len(reset))
    amounts, out = np.empty((1, len(which), size)), np.empty((size, n_real, n_real + len(reset), 1))
    for cycle in range(n):
        amounts[0, : len(reset)] = [
            2 * halves[j][0] if tunnel else wholes[j][cycle] for j, tunnel in enumerate(reset)
        ]
        before = np.vstack([cohort.trace.shares[cycle], cohort.trace.shares[cycle, cohort.tunnels]])
        before[cohort.tunnels] = 0
        for state in cohort.tunnels:
            members, exits = cohort.members(state, cycle), cohort.exits[state]
            now = [
                np.vstack([wholes[j][cycle], offset[j][:cycle][::-1][: cycle * reset[j]]])
                for j in exits
            ]
            total = sum(now[1:], now[0])
            leaving, present = _share(-np.expm1(-total), total), members.sum(axis=0)
            gone = np.array([(members * own * leaving).sum(axis=0) for own in now])
            members *= np.exp(-total)
            rate = -np.log(np.maximum(_share(members.sum(axis=0), present), 1e-20))
            amounts[0, len(reset) + earlier.searchsorted(exits)] = np.abs(rate) * _share(
                gone, gone.sum(axis=0)
            )
        march(system, amounts, np.empty((0, 0, 0)), np.ones(1, dtype=bool), out)
        after = np.einsum("rd,drs->sd", before, out[..., 0])
        for state in set(range(n_states)) - set(cohort.tunnels):
            cohort.members(state, cycle)[:] = 0
        cohort.trace.jumps[cycle] = after[n_real:]
        cohort.admit(cycle, after[:n_states])
    return cohort.trace
