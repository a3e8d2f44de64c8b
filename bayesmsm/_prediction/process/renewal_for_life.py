"""All stays after the first, for life.

Where no later stay depends on its date, the chain of jumps gives the totals exactly. Otherwise
stays begin at the nodes of a grid that reaches towards infinity, and each exit is shared between
the two nodes about it so as to keep its mean time. That is of second order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, expand, offsets
from bayesmsm._kernels.renewal import Stay
from bayesmsm._kernels.uniformisation import Graph
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Course, Question
from bayesmsm._prediction.process.lifetime import beyond, follow_for_life
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.process.stays import (
    StayTotals,
    delays,
    expected_visits,
    follow_each,
    later_transitions,
    open_graph,
    opening_stay,
    stay_totals,
)

_ENDLESS = 1e100
"""So many visits mean a set of states that is never left."""
_CELLS = 4
"""In the coarsest grid, to a period that holds all the entries."""
_NEGLIGIBLE = 1e-5
"""A share of a total so small that the rough pass gives it well enough."""


class _Gains(NamedTuple):
    """Arrays of shape (batch, starting state, ..., period)."""

    edges: Floats
    entries: Floats  # to each state that can be left
    time: Floats
    jumps: Floats


def later_stays_for_life(
    hazards: BatchHazards, question: Question, first: StayTotals, fineness: int
) -> Course:
    """Their totals from each starting state, given the first stay."""
    question = question._replace(times=np.array([np.inf]))
    later = later_transitions(question.graph, question.transitions)
    if hazards.ignore_the_date(later, since=question.start):
        time, jumps = _by_chain(hazards.only(later), question, first, fineness)
    else:
        time, jumps = _by_grid(hazards, question, fineness)
    return Course(np.zeros((*time.shape, 1)), time[..., None], jumps[..., None])


def _times(left: Floats, right: Floats) -> Floats:
    """A product in which nothing times infinity is nothing."""
    return np.where((left == 0) | (right == 0), 0.0, left * right)


def _by_chain(
    hazards: BatchHazards, question: Question, first: StayTotals, fineness: int
) -> tuple[Floats, Floats]:
    graph = open_graph(question)
    fresh = question._replace(entered=question.start, is_ongoing=False, present=None)
    stay = StayTotals(*(total[..., -1] for total in stay_totals(hazards, fresh, fineness)))
    leak = stay.survival + question.discount * stay.time if question.discount else stay.survival
    onward = expected_visits(graph, stay.exits, leak)
    onward[onward > _ENDLESS] = np.inf
    leaves = np.arange(leak.shape[1])[:, None] == graph.source

    def visits_after(jumps: Floats) -> Floats:
        """From jumps (batch, start, transition) to the visits to each state that they lead to."""
        return np.asarray(_times(jumps[..., None], onward[:, None, graph.target]).sum(axis=2))

    def exits(visits: Floats, each: Floats) -> Floats:
        return _times(visits[..., graph.source], each[:, None])

    visits = visits_after(np.where(leaves, first.exits[:, None, :, -1], 0.0))
    time = _times(visits, stay.time[:, None])
    if not question.by_delay:
        return time, exits(visits, stay.exits)
    # A jump is delayed by its own stay, and by each stay that led to it.
    direct = exits(visits, stay.delay)
    inherited = visits_after(direct + np.where(leaves, first.delay[:, None, :, -1], 0.0))
    return time, direct + exits(inherited, stay.exits)


def _by_grid(hazards: BatchHazards, question: Question, fineness: int) -> tuple[Floats, Floats]:
    """A rough pass finds what converges and where the entries lie; a second places nodes there."""

    def wanted(gains: _Gains) -> list[Floats]:
        parts = [gains.time] if question.wants_time else []
        if question.wants_jumps:
            parts.append(gains.jumps)
        return parts

    def roughly(edges: Floats) -> _Gains:
        return _march(hazards, question, edges, np.ones(len(edges) - 1, dtype=np.int64), 1)

    asked = repr(question)
    if asked not in hazards.memory:
        hazards.memory[asked] = follow_for_life(hazards, question, roughly, wanted, earliest=-10)
    rough = hazards.memory[asked]
    to_come = np.max([np.cumsum(_shares(part)[::-1])[::-1] for part in wanted(rough)], axis=0)
    n_periods = min(int((to_come > _NEGLIGIBLE).sum()) + 2, len(to_come))
    is_whole = n_periods == len(to_come)
    guides = [rough.entries]
    if question.wants_time or question.by_delay:  # what follows an entry may grow with its date
        guides.append(rough.entries * rough.edges[1:])
    if any(np.isinf(beyond(guide)).any() for guide in guides):
        guides += wanted(rough)
    share = np.max([_shares(guide) for guide in guides], axis=0)[:n_periods]
    counts = np.maximum(np.ceil(_CELLS * fineness * share ** (1 / 3)), 1).astype(np.int64)
    counts[-3:] = counts[-3:].max()  # so that a geometric series stays one
    fine = _march(hazards, question, rough.edges[: n_periods + 1], counts, fineness)

    def total(rough_gains: Floats, gains: Floats) -> Floats:
        rough_rest = rough_gains[..., n_periods:].sum(axis=-1) + beyond(rough_gains)
        rest = beyond(gains) if is_whole else rough_rest
        return np.where(np.isinf(rough_rest), np.inf, gains.sum(axis=-1) + rest)

    return total(rough.time, fine.time), total(rough.jumps, fine.jumps)


def _shares(gains: Floats) -> Floats:
    """For each period, its largest share of any finite total."""
    finite = np.where(np.isinf(beyond(gains))[..., None], 0.0, gains)
    shares = finite / np.maximum(finite.sum(axis=-1, keepdims=True), 1e-300)
    return np.asarray(shares.reshape(-1, shares.shape[-1]).max(axis=0))


def _march(
    hazards: BatchHazards, question: Question, edges: Floats, counts: Ints, fineness: int
) -> _Gains:
    """Follow the stays that begin at each node, with so many cells to each period."""
    graph = open_graph(question)
    later = hazards.only(later_transitions(question.graph, question.transitions))
    period, place = expand(counts)
    nodes = edges[period] + np.diff(edges)[period] * place / counts[period]
    # Between close kinks the cells must shrink too, or two meshes would agree there.
    kinks = hazards.kinks(question.origin, edges[-1])
    between = np.linspace(kinks[:-1], kinks[1:], fineness, endpoint=False)
    nodes = np.union1d(nodes, [*kinks, *between.ravel(), edges[-1]])
    n, width = len(graph.first_out) - 1, np.diff(nodes)[:, None]
    living = np.diff(graph.first_out) > 0

    # These are of shape (start, state or transition, node or cell, batch).
    arrivals = np.zeros((n, n, len(nodes), hazards.size))
    entries, time = np.zeros((2, n, n, len(width), hazards.size))
    jumps = np.zeros((n, len(graph.source), len(width), hazards.size))
    opening = opening_stay(hazards, question, nodes, fineness, on_grid=True)
    own_state = np.broadcast_to(np.eye(n)[..., None], (n, n, hazards.size))
    _deposit(arrivals, graph, own_state, _by_node(opening, graph, width))
    courses = (
        (Start(question.start + nodes[node]), nodes[node:] - nodes[node])
        for node in range(len(width))
    )
    for node, stay in enumerate(follow_each(later, question, courses, fineness)):
        if not arrivals[:, living, node:].any():
            break
        exits = _by_node(stay, graph, width[node:])
        leak = stay.survival[:, -1] + question.discount * stay.time.sum(axis=1)
        np.add.at(leak, graph.source, exits[:, 1:].sum(axis=1))
        onward = expected_visits(graph, exits[:, 0].T, leak.T)
        visits = np.einsum("rsb,bst->rtb", arrivals[:, :, node], onward) * living[:, None]
        _deposit(arrivals[:, :, node:], graph, visits, exits)
        counted = delays(stay, nodes[node + 1 :]) if question.by_delay else stay.exits
        entries[:, :, node] = visits
        time[:, :, node:] += visits[:, :, None] * stay.time
        jumps[:, :, node:] += visits[:, graph.source, None] * counted
    first_cell = offsets(np.bincount(edges.searchsorted(nodes[:-1], side="right") - 1))[:-1]
    by_period = (np.add.reduceat(part, first_cell, axis=2) for part in (entries, time, jumps))
    return _Gains(edges, *(np.moveaxis(part, -1, 0) for part in by_period))


def _by_node(stay: Stay, graph: Graph, width: Floats) -> Floats:
    """The exits in each cell, shared between its two ends: (transition, node, batch)."""
    early = np.minimum(stay.lead / width, stay.exits)
    exits = np.pad(early, [(0, 0), (0, 1), (0, 0)])
    late, first = stay.exits - early, stay.exits[:, 0]
    # That difference has no digits left for a stay far shorter than its first cell.
    brevity = stay.time[graph.source, 0] / width[0]
    late[:, 0] = np.where(brevity < 1e-9, first * brevity, late[:, 0])
    exits[:, 1:] += late
    return exits


def _deposit(arrivals: Floats, graph: Graph, visits: Floats, exits: Floats) -> None:
    """Add the arrivals that follow some visits, of shape (start, state, batch)."""
    for j, (source, target) in enumerate(zip(graph.source, graph.target, strict=True)):
        arrivals[:, target] += visits[:, source, None] * exits[j]
