"""The rule of each piece, and the stencil of each passage."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, distinct_rows, take
from bayesmsm._kernels.semi_markov.passages import Stencils
from bayesmsm._likelihood.semi_markov import stencils
from bayesmsm._likelihood.semi_markov.cohorts import Carried, Stages
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.rules import Rule, powers
from bayesmsm._likelihood.semi_markov.stencils import KNOWN, Batch, Fractions

_ROUNDING = 1e-9
"""A knot within this share of a piece's length from its end is taken to lie there."""


class PieceRules(NamedTuple):
    """The distinct rules, and each piece's."""

    distinct: list[Rule]
    of_piece: Ints


class Placed(NamedTuple):
    """The distinct stencils, as `stencils.pack` gives them, and each passage's."""

    stencils: Stencils
    fractions: Fractions
    stencil: Ints


def rules_of(timeline: Timeline, nodes: Ints, grading: int) -> PieceRules:
    """With so many nodes in each piece of each segment."""
    n_nodes = nodes[timeline.pieces.segment]
    ordinary, sharp, inner = powers(n_nodes, grading)
    left, right = (np.where(is_sharp, sharp, ordinary) for is_sharp in timeline.pieces.sharp_ends())
    columns = (n_nodes, left, right, ordinary, sharp, inner)
    example, of_piece = distinct_rows(*columns)
    return PieceRules([Rule(*row) for row in np.column_stack(columns)[example].tolist()], of_piece)


def steps_of(timeline: Timeline) -> list[Floats]:
    """For each state, the times in it at which some hazard of leaving jumps."""
    graph = timeline.definition.graph
    found = [set[float]() for _ in graph.states]
    for transition, source in zip(timeline.tied.transitions, timeline.ways_out.source, strict=True):
        if transition.reset and transition.family.is_stepwise:
            found[source].update(transition.family.knots)
    return [np.array(sorted(knots)) for knots in found]


def place_points(timeline: Timeline, stages: Stages, carried: Carried, rules: PieceRules) -> Placed:
    """Passages of one kind, between the same rules, share a stencil unless a hazard jumps."""
    source = np.where(carried.kind == KNOWN, 0, rules.of_piece[carried.origin])
    target = np.where(carried.leaves, rules.of_piece[stages.piece[carried.stage]], -1)
    steps = steps_of(timeline)
    has_steps = np.array([len(knots) > 0 for knots in steps])[carried.state] & carried.leaves
    stepping = np.where(has_steps, carried.state, -1)
    example, group = distinct_rows(carried.kind, source, target, stepping)
    batches, stencil, count = list[Batch](), np.empty(len(group), dtype=np.int64), 0
    for k, one in enumerate(example):
        kind, members = int(carried.kind[one]), np.flatnonzero(group == k)
        before, after = rules.distinct[source[one]], rules.distinct[target[one]]
        batches.append(stencils.smooth(kind, before, after if target[one] >= 0 else None))
        stencil[members], count = count, count + 1
        if not has_steps[one]:
            continue
        spread, young, old = take(carried, members).times(timeline, stages)
        first, n_crossed = _crossed(steps[carried.state[one]], spread, young, old)
        for n_knots in np.unique(n_crossed[n_crossed > 0]):
            some = np.flatnonzero(n_crossed == n_knots)
            distinct, which = distinct_rows(spread[some], young[some], old[some])
            at = some[distinct]
            knots = steps[carried.state[one]][first[at, None] + np.arange(n_knots)]
            times = _knot_times(kind, before, knots, spread[at], young[at], old[at])
            batches.append(stencils.cut(kind, before, after, times))
            stencil[members[some]], count = count + which, count + len(at)
    return Placed(*stencils.pack(batches), stencil)


def _crossed(knots: Floats, spread: Floats, young: Floats, old: Floats) -> tuple[Ints, Ints]:
    """The first knot that some of each cohort passes within the piece, and how many there are."""
    margin = _ROUNDING * (old - young)
    first = knots.searchsorted(young + margin, side="right")
    return first, knots.searchsorted(spread + old - margin) - first


def _knot_times(
    kind: int, rule: Rule, knots: Floats, spread: Floats, young: Floats, old: Floats
) -> Floats:
    """When each source reaches each knot, in a piece of length 1: (passage, source, knot)."""
    sources = stencils.sources_of(kind, rule)
    age = spread[:, None] * sources.back + young[:, None]
    waits = (knots[:, None] - age[..., None]) / (old - young)[:, None, None]
    return np.asarray(sources.born[:, None] + waits)
