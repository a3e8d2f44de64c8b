"""Passages joined up for the kernel: where each reads its masses and hazards, and writes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Ints, expand, offsets
from bayesmsm._kernels.semi_markov.passages import NOWHERE, Exits, Network, Passages
from bayesmsm._likelihood.semi_markov.cohorts import Carried, Cohorts
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.semi_markov.points import Wanted
from bayesmsm._likelihood.semi_markov.sources import Readings, find_readings
from bayesmsm._likelihood.semi_markov.stencils import AGEING, KNOWN, NEW


class Places(NamedTuple):
    """In the kernel's memory."""

    first: int  # of a segment's tape
    older: Ints  # (older passage,) its masses
    entries: Ints  # (stage,)
    n_entries: Ints  # (stage,)
    matrix: Ints  # (stage,) of its renewal, or NOWHERE


def connect(
    timeline: Timeline,
    cohorts: Cohorts,
    carried: Carried,
    placed: Placed,
    places: Places,
    cells_per_log: int,
) -> tuple[Network, Readings]:
    """`carried` holds every passage, with the older ones in the order that `cohorts` has."""
    graph, pieces, stages = timeline.definition.graph, timeline.pieces, cohorts.stages
    stage, piece = carried.stage, stages.piece[carried.stage]
    is_renewal, is_ageing = (carried.kind == NEW) & carried.leaves, carried.kind == AGEING
    is_new = (carried.kind == NEW) & ~is_renewal
    own_entries = _among_entries(cohorts, places, stage, carried.state)
    source = np.where(is_new, places.entries[stage] + own_entries, 0)  # else the run of ones
    source[~(is_new | is_renewal | is_ageing)] = places.older
    stride = np.where(is_renewal, places.n_entries[stage], 0)
    ways_out, n_states = timeline.ways_out, len(graph.states)
    n_out, n_moves = (np.bincount(one.source, minlength=n_states) for one in (ways_out, graph))
    # A state's visits come last among its ways out. Before the first row, nobody counted them.
    n_ways = np.where(is_ageing, n_moves[carried.state], n_out[carried.state])
    n_ways[stages.closes[stage]] = 0
    passages = Passages(
        stencil=placed.stencil,
        state=carried.state,
        row=pieces.row[piece],
        length=pieces.length[piece],
        source=source,
        survivors=_masses_of(places, carried.successor),
        is_pooled=cohorts.older.kind[carried.successor] == KNOWN,
        stride=stride,
        first_exit=offsets(n_ways),
    )

    owner, way = expand(n_ways)
    transition = np.argsort(ways_out.source, kind="stable")[
        offsets(n_out)[carried.state[owner]] + way
    ]
    target, is_move, at = ways_out.target[transition], ways_out.is_move[transition], stage[owner]
    corner = np.where(
        is_renewal, places.matrix[stage] + own_entries * stride, places.entries[stage]
    )
    enters = is_move & carried.leaves[owner] & _holds(stages.entering[at], target)
    jumps = is_move & _holds(stages.jumping[at], target) & ~(is_renewal | is_ageing)[owner]
    where, (spread, young, old) = piece[owner], carried.times(timeline, stages)
    wanted = Wanted(
        transition,
        placed.stencil[owner],
        spread[owner],
        young[owner],
        old[owner],
        start=pieces.spans.start[where],
        end=pieces.spans.end[where],
        is_ageing=is_ageing[owner],
        row=pieces.row[where],
        path=pieces.path[where],
        at_end=jumps,
        at_exits=enters,
    )
    readings = find_readings(timeline, wanted, placed, cells_per_log)
    entries = corner[owner] + _among_entries(cohorts, places, at, target)
    exits = Exits(
        transition,
        readings.amounts,
        readings.hazards,
        entries=np.where(enters, entries, NOWHERE),
        jumped=_masses_of(places, np.where(jumps, cohorts.youngest[at + 1, target], NOWHERE)),
    )
    return Network(placed.stencils, passages, exits), readings


def _holds(sets: Ints, state: Ints) -> Bools:
    return np.asarray((sets >> state) & 1 == 1)


def _masses_of(places: Places, older: Ints) -> Ints:
    return np.where(older == NOWHERE, NOWHERE, places.older[older])


def _among_entries(cohorts: Cohorts, places: Places, stage: Ints, state: Ints) -> Ints:
    """Where a state's nodes start among a stage's entries, which are in order of state."""
    entering = cohorts.stages.entering[stage]
    n_nodes = places.n_entries[stage] // np.maximum(np.bitwise_count(entering), 1)
    return np.asarray(n_nodes * np.bitwise_count(entering & ((1 << state) - 1)))
