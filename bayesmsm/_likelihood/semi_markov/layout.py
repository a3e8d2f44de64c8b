"""Cohorts and a mesh, laid out as the kernel of `_kernels/semi_markov` reads them.

The kernel's memory holds some ones, the renewals of one run of segments, and then the tape of one
segment, with each stage's cohorts and entries.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, distinct_rows, offsets, take
from bayesmsm._kernels.packing import Packed, needs_of
from bayesmsm._kernels.semi_markov import recursion
from bayesmsm._kernels.semi_markov.passages import NOWHERE
from bayesmsm._kernels.semi_markov.renewals import Renewals
from bayesmsm._likelihood.row_weights import RowWeights, row_weights
from bayesmsm._likelihood.semi_markov.cohorts import Carried, Cohorts, find_cohorts, renewing
from bayesmsm._likelihood.semi_markov.listing import depends_on_date
from bayesmsm._likelihood.semi_markov.network import Places, connect
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import PieceRules, place_points, rules_of
from bayesmsm._likelihood.semi_markov.stencils import in_cache_lines
from bayesmsm._model.state_sets import image


class Tape(NamedTuple):
    """Where masses stand, counted along the tapes of all the segments."""

    cohorts: Cohorts
    rules: PieceRules
    older: Ints  # (older passage,)
    entries: Ints  # (stage,)
    first: Ints  # (segment + 1,)


class _Renewals(NamedTuple):
    stage: Ints  # (renewal,) one that it serves
    of_stage: Ints  # (stage,) or NOWHERE
    first_segment: Ints  # (run + 1,)
    first_renewal: Ints  # (run + 1,)


def lay_out(
    timeline: Timeline, nodes: Ints, grading: int, cells_per_log: int
) -> tuple[Packed, Tape]:
    """The packed kernel with so many `nodes` in each piece of each segment; and its tape."""
    tied, cohorts = timeline.tied, find_cohorts(timeline)
    stages, rules = cohorts.stages, rules_of(timeline, nodes, grading)
    n_nodes = nodes[stages.segment]
    n_entries = n_nodes * np.bitwise_count(stages.entering)
    renewals = _share_renewals(timeline, cohorts, rules)
    within = renewing(timeline, stages, renewals.stage)
    parts = (cohorts.older, cohorts.new, cohorts.ageing, within)
    carried = Carried(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    placed = place_points(timeline, stages, carried, rules)
    n_sources = placed.stencils.n_sources[placed.stencil]
    tape = _tape(cohorts, rules, n_sources[: len(cohorts.older.stage)], n_entries)
    most_entries = int(max(n_entries.max(), n_sources.max()))
    places = _places(tape, renewals, n_entries, most_entries)

    # In the kernel's order each stage's passages come together, and the other two parts last.
    part = np.repeat(np.arange(len(parts)), [len(one.stage) for one in parts])
    order = np.argsort(np.where(part < 2, carried.stage, len(n_nodes)), kind="stable")
    placed = placed._replace(stencil=placed.stencil[order])
    network, readings = connect(
        timeline, cohorts, take(carried, order), placed, places, cells_per_log
    )
    n_older, n_new = (np.bincount(one.stage, minlength=len(n_nodes)) for one in parts[:2])
    first_passage, weights = offsets(n_older + n_new), _weights(timeline)
    n_ageing = np.bincount(stages.segment[cohorts.ageing.stage], minlength=len(nodes))
    n_within = np.bincount(renewals.of_stage[within.stage], minlength=len(renewals.stage))
    first_ageing = first_passage[-1] + offsets(n_ageing)
    data = recursion.SemiMarkovData(
        n_free=tied.parameters.n_free,
        fixed=tied.parameters.fixed,
        sources=readings.sources,
        weights=weights.table,
        network=network,
        renewals=Renewals(
            renewals.first_segment,
            renewals.first_renewal,
            n_entries[renewals.stage],
            places.matrix[renewals.stage],
            first_ageing[-1] + offsets(n_within),
        ),
        stages=recursion.Stages(
            weights=_rows_by_stage(cohorts, weights),
            first_passage=first_passage,
            first_new=first_passage[:-1] + n_older,
            entries=places.entries,
            renewal=renewals.of_stage,
        ),
        segments=recursion.Segments(
            places.first,
            offsets(np.bincount(stages.segment)),
            first_ageing,
            np.diff(tape.first),
        ),
        copies=timeline.copies,
        most_points=int((placed.stencils.n_sources * (2 + placed.stencils.n_exits)).max()),
        most_entries=most_entries,
        most_masses=places.first + int(np.diff(tape.first).max()),
    )
    needs = [*readings.needs, *needs_of(weights.kernels)]
    return Packed.of(recursion.SEMI_MARKOV, data, timeline.n_subjects, needs), tape


def _share_renewals(timeline: Timeline, cohorts: Cohorts, rules: PieceRules) -> _Renewals:
    """Pieces that are alike share a renewal. A run ends where none is needed again."""
    tied, pieces, stages = timeline.tied, timeline.pieces, cohorts.stages
    graph = timeline.definition.graph
    stage = np.flatnonzero(image(stages.entering, graph.direct) & stages.entering)
    piece = stages.piece[stage]
    columns: list[Floats | Ints] = [pieces.length, pieces.entering, pieces.row, rules.of_piece]
    if any(depends_on_date(timeline, transition) for transition in tied.transitions):
        columns.append(pieces.spans.start)
    if tied.remembers and timeline.has_pasts:
        columns.append(pieces.path)
    example, kind = distinct_rows(*(column[piece] for column in columns))
    order, segment = np.argsort(example), stages.segment[stage]
    of_stage = np.full(len(stages.piece), NOWHERE)
    of_stage[stage] = np.argsort(order)[kind]
    every = np.arange(timeline.n_segments)
    needed_until = every.copy()
    np.maximum.at(needed_until, segment[example[kind]], segment)
    first_segment = np.append(0, 1 + np.flatnonzero(np.maximum.accumulate(needed_until) == every))
    first_renewal = segment[example[order]].searchsorted(first_segment)
    return _Renewals(stage[example[order]], of_stage, first_segment, first_renewal)


def _tape(cohorts: Cohorts, rules: PieceRules, n_sources: Ints, n_entries: Ints) -> Tape:
    stage, masses, entries = cohorts.older.stage, offsets(n_sources), offsets(n_entries)
    first_older = offsets(np.bincount(stage))
    first = (masses[first_older] + entries)[offsets(np.bincount(cohorts.stages.segment))]
    older = masses[:-1] + entries[stage]
    return Tape(cohorts, rules, older, masses[first_older[1:]] + entries[:-1], first)


def _places(tape: Tape, renewals: _Renewals, n_entries: Ints, n_ones: int) -> Places:
    ends = offsets(n_entries[renewals.stage] ** 2)
    of_run, after_ones = ends[renewals.first_renewal], int(in_cache_lines(n_ones))
    matrix = after_ones + ends[:-1] - np.repeat(of_run[:-1], np.diff(renewals.first_renewal))
    first = after_ones + int(np.diff(of_run).max())
    shift = first - tape.first[tape.cohorts.stages.segment]
    return Places(
        first,
        older=tape.older + shift[tape.cohorts.older.stage],
        entries=tape.entries + shift,
        n_entries=n_entries,
        matrix=np.append(matrix, NOWHERE)[renewals.of_stage],
    )


def _weights(timeline: Timeline) -> RowWeights:
    spans, row = timeline.pieces.spans, timeline.pieces.row
    design = timeline.covariates.design[row[spans.opens]]
    return row_weights(timeline.tied, timeline.cells, spans.take(spans.opens), design, spans)


def _rows_by_stage(cohorts: Cohorts, weights: RowWeights) -> Ints:
    stages = cohorts.stages
    rows = weights.at_end[np.roll(stages.piece, 1)]
    rows[stages.opens] = weights.at_start
    return rows
