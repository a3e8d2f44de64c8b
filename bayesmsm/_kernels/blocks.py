"""How segments are laid out in blocks, a segment to a lane, and how a block's steps are read.

A segment is a run of intervals from one known state to the next, cut into steps. `index` counts
steps from the start of each segment, so one index means a step in every lane that is long enough.
"""

from __future__ import annotations

from typing import NamedTuple

from bayesmsm._arrays import Ints
from bayesmsm._kernels import exposures
from bayesmsm._kernels.compilation import inlined, inner
from bayesmsm._kernels.exposures import Rates, Terms, term_at
from bayesmsm._kernels.lanes import splat, store
from bayesmsm._kernels.steps import MOVES, PAIRED, Step

HOLD, FIRST_HALF, JUMP = 1, 2, 4
"""Flags of a step: the state is held; it opens a fourth-order pair; it ends with a dated jump,
whose hazard is the step's last term."""


class Segments(NamedTuple):
    """Segments in blocks of at most WIDTH, the longest of a block first."""

    first_segment: Ints  # (block + 1,)
    first_step: Ints  # (segment + 1,)
    start: Ints  # (segment,) row of `weights` that holds the starting vector
    first_term: Ints  # (step + 1,)
    flags: Ints  # (step,)
    keep: Ints  # (step,) a bit for each state that can lie on the path
    seen: Ints  # (step,) row of `weights` applied at the end, or -1
    longest: int  # steps in the longest segment


@inlined
def step_number(segments: Segments, block: int, lane: int, index: int) -> int:
    """Where one lane's step stands among the steps of all segments."""
    return segments.first_step[segments.first_segment[block] + lane] + index


@inlined
def end_of_amounts(segments: Segments, at: int) -> int:
    """Where the terms of a step's integrated hazards stop. A dated jump's term is the one there."""
    stop = segments.first_term[at + 1]
    return stop - 1 if segments.flags[at] & JUMP else stop


@inner
def active(segments: Segments, block: int, index: int) -> int:
    """How many segments of a block have a step at this index."""
    first, stop = segments.first_segment[block], segments.first_segment[block + 1]
    while segments.first_step[stop] - segments.first_step[stop - 1] <= index:
        stop -= 1
    return stop - first


@inner
def gather(
    segments: Segments, terms: Terms, rates: Rates, block: int, index: int, step: Step
) -> int:
    """Fill in a step, with `amount[j] = sum_term value(term, j)`; return the states kept."""
    live = 0
    # A lane with no step at this index gets one that changes nothing.
    for j in range(len(step.amount)):
        store(step.amount, j, splat(0.0))
    for state in range(len(step.keep)):
        store(step.keep, state, splat(1.0))
    store(step.lane, MOVES, splat(1.0))
    store(step.lane, PAIRED, splat(0.0))
    for lane in range(active(segments, block, index)):
        at = step_number(segments, block, lane, index)
        flags, keep = segments.flags[at], segments.keep[at]
        live |= keep
        if flags & HOLD:
            step.lane[MOVES, lane] = 0.0
        if flags & FIRST_HALF:
            step.lane[PAIRED, lane] = 1.0
        for state in range(len(step.keep)):
            step.keep[state, lane] = (keep >> state) & 1
        for k in range(segments.first_term[at], end_of_amounts(segments, at)):
            exposures.add_values(rates, term_at(terms, k), step.amount, lane)
    return live


@inner
def scatter(
    segments: Segments,
    terms: Terms,
    rates: Rates,
    block: int,
    index: int,
    step: Step,
    has_shapes: bool,
) -> None:
    """The adjoint of `gather`: pass the adjoints in `step.amount` on to `rates`."""
    for lane in range(active(segments, block, index)):
        at = step_number(segments, block, lane, index)
        for k in range(segments.first_term[at], end_of_amounts(segments, at)):
            exposures.add_adjoints(rates, term_at(terms, k), step.amount, lane, has_shapes)
