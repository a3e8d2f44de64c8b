"""Passages joined up for the kernel: where each reads its masses and hazards, and writes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, expand, offsets
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.packing import Loadable, Packed
from bayesmsm._kernels.semi_markov.passages import NOWHERE, Exits, Network, Passages, Stencils
from bayesmsm._likelihood.semi_markov import sources
from bayesmsm._likelihood.semi_markov.cohorts import Carried, Cohorts
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.semi_markov.stencils import AGEING, KNOWN, NEW

_SHORTEST = 1e-250
"""No curve is read at a shorter time, other than zero."""


class Places(NamedTuple):
    """In the kernel's memory."""

    first: int  # of a segment's room
    older: Ints  # (older passage,) its masses
    entries: Ints  # (stage,)
    n_entries: Ints  # (stage,)
    matrix: Ints  # (stage,) of its renewal, or NOWHERE
    room: Ints  # (segment,) its size


class Called(NamedTuple):
    """What a network calls."""

    kernels: list[Packed]  # of the listed transitions
    needs: list[Loadable]  # of the curves


def connect(
    timeline: Timeline,
    cohorts: Cohorts,
    carried: Carried,
    placed: Placed,
    places: Places,
    cells_per_log: int,
) -> tuple[Network, Called]:
    """`carried` holds every passage, with the older ones in the order that `cohorts` has."""
    graph, pieces, stages = timeline.definition.graph, timeline.pieces, cohorts.stages
    stage, piece = carried.stage, stages.piece[carried.stage]
    is_renewal, is_ageing = (carried.kind == NEW) & carried.leaves, carried.kind == AGEING
    is_new = (carried.kind == NEW) & ~is_renewal
    own_entries = _among_entries(cohorts, places, stage, carried.state)
    source = np.where(is_new, places.entries[stage] + own_entries, 0)  # else the run of ones
    source[~(is_new | is_renewal | is_ageing)] = places.older
    stride = np.where(is_renewal, places.n_entries[stage], 0)
    ways_out = np.bincount(graph.source, minlength=len(graph.states))
    n_ways = np.where(stages.closes[stage], 0, ways_out[carried.state])
    spread, young, old = carried.times(timeline, stages)
    passages = Passages(
        stencil=placed.stencil,
        state=carried.state,
        row=pieces.row[piece],
        spread=spread,
        young=young,
        old=old,
        length=pieces.length[piece],
        source=source,
        survivors=_masses_of(places, carried.successor),
        is_pooled=cohorts.older.kind[carried.successor] == KNOWN,
        stride=stride,
        first_exit=offsets(n_ways),
    )

    owner, way = expand(n_ways)
    transition = np.argsort(graph.source, kind="stable")[
        offsets(ways_out)[carried.state[owner]] + way
    ]
    target, at = graph.target[transition], stage[owner]
    corner = np.where(
        is_renewal, places.matrix[stage] + own_entries * stride, places.entries[stage]
    )
    enters = carried.leaves[owner] & _holds(stages.entering[at], target)
    jumps = _holds(stages.jumping[at], target) & ~(is_renewal | is_ageing)[owner]
    exits = Exits(
        transition,
        listed=np.full(len(owner), NOWHERE),
        entries=np.where(
            enters, corner[owner] + _among_entries(cohorts, places, at, target), NOWHERE
        ),
        jumped=_masses_of(places, np.where(jumps, cohorts.youngest[at + 1, target], NOWHERE)),
    )
    shortest, longest = _range_of_times(placed.stencils, passages)
    curves, curve_of, needs = sources.make_curves(timeline.tied, shortest, longest, cells_per_log)
    kernels = list[Packed]()
    for j in np.unique(transition[curve_of[transition] == NOWHERE]):
        some = np.flatnonzero(transition == j)
        whose, where = owner[some], piece[owner[some]]
        wanted = sources.Wanted(
            *(column[whose] for column in (placed.stencil, spread, young, old)),
            start=pieces.spans.start[where],
            end=pieces.spans.end[where],
            is_ageing=is_ageing[whose],
            row=pieces.row[where],
            path=pieces.path[where],
            at_end=jumps[some],
            at_exits=enters[some],
        )
        kernel, first_output = sources.list_hazard(timeline, j, wanted, placed)
        exits.listed[some] = sum(earlier.n_outputs for earlier in kernels) + first_output
        kernels.append(kernel)
    return Network(placed.stencils, passages, exits, curves, curve_of), Called(kernels, needs)


def _holds(sets: Ints, state: Ints) -> Bools:
    return np.asarray((sets >> state) & 1 == 1)


def _masses_of(places: Places, older: Ints) -> Ints:
    return np.where(older == NOWHERE, NOWHERE, places.older[older])


def _among_entries(cohorts: Cohorts, places: Places, stage: Ints, state: Ints) -> Ints:
    """Where a state's nodes start among a stage's entries, which are in order of state."""
    entering = cohorts.stages.entering[stage]
    n_nodes = places.n_entries[stage] // np.maximum(np.bitwise_count(entering), 1)
    return np.asarray(n_nodes * np.bitwise_count(entering & ((1 << state) - 1)))


def _range_of_times(stencils: Stencils, passages: Passages) -> tuple[float, float]:
    """Bounds on the positive times in a state at all the points."""
    first = stencils.first_row * WIDTH

    def extremes(fractions: Floats) -> tuple[Floats, Floats]:
        least = np.minimum.reduceat(np.where(fractions > 0, fractions, 1.0), first)
        return least[passages.stencil], np.maximum.reduceat(fractions, first)[passages.stencil]

    (least_back, most_back), (least_forth, most_forth) = map(
        extremes, (stencils.back, stencils.forth)
    )
    parts = np.array([passages.spread * least_back, passages.young, passages.old * least_forth])
    longest = (passages.spread * most_back + passages.old * np.maximum(most_forth, 1)).max() or 1.0
    shortest = parts[parts > 0].min(initial=1e-9 * longest)
    return max(float(shortest), _SHORTEST), float(longest)
