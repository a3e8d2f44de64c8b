"""Where the kernel gets each hazard: from a curve, or from a list of its values at every point.

A curve serves a built-in baseline times a factor, on the time in the state. Any other hazard (on
the forward clock, wrapped, with a time-varying term, or a user's own) is listed, by the same terms
as in the Markov likelihood.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, distinct_rows, expand, offsets, take
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._kernels.packing import Loadable, Packed
from bayesmsm._kernels.semi_markov.curves import PIECES, POWER, TABLE, Curves
from bayesmsm._kernels.semi_markov.passages import NOWHERE
from bayesmsm._kernels.term_sums import TERM_SUMS, TermSums
from bayesmsm._likelihood.mesh import integrate, with_jumps
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.terms import Places, hazard_data
from bayesmsm._likelihood.wrapped import finely_cut
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.transition import Transition


def has_curve(tied: TiedModel, transition: Transition) -> bool:
    """Whether a hazard is read from a curve."""
    is_steady = not transition.is_wrapped and not tied.definition.follows_the_date(
        transition.number
    )
    return (
        is_steady and transition.family.is_built_in and (transition.reset or transition.is_constant)
    )


def _kind(family: Family) -> int:
    if family.is_constant or family.is_power_of_time:
        return POWER
    return PIECES if family.is_weighted_sum else TABLE


def make_curves(
    tied: TiedModel, shortest: float, longest: float, cells_per_log: int
) -> tuple[Curves, Ints, list[Loadable]]:
    """Curves that cover these times; each transition's number among them; and what they call."""
    curved = [transition for transition in tied.transitions if has_curve(tied, transition)]
    distinct = list({transition.baseline: transition for transition in curved}.values())
    keys, curve_of = [one.baseline for one in distinct], np.full(len(tied.transitions), NOWHERE)
    for transition in curved:
        curve_of[transition.number] = keys.index(transition.baseline)
    first, last = (math.floor(math.log(time) * cells_per_log) for time in (shortest, longest))
    times = np.exp(np.arange(first - 2, last + 4) / cells_per_log)
    families = [transition.family for transition in distinct]
    kinds = [_kind(family) for family in families]
    key, n_cells = np.zeros(len(kinds), dtype=np.int64), np.ones(len(kinds), dtype=np.int64)
    constants, needs = [np.empty(0) for _ in kinds], list[Loadable]()
    for k, (family, kind) in enumerate(zip(families, kinds, strict=True)):
        if kind == PIECES:
            constants[k], n_cells[k] = family.constants, family.constants[0]
        elif kind == TABLE:
            constants[k], n_cells[k], key[k] = (
                family.constants,
                len(times) - 3,
                family.compiled().key,
            )
            needs.append(family)
    curves = Curves(
        kind=np.array(kinds),
        family=key,
        first_parameter=offsets(np.array([len(one.shapes) for one in distinct])),
        parameter=np.array([position for one in distinct for position in one.shapes]),
        first_constant=offsets(np.array([len(numbers) for numbers in constants])),
        constant=np.concatenate([[], *constants]),
        first_cell=offsets(n_cells),
        times=times,
    )
    return curves, curve_of, needs


class Wanted(NamedTuple):
    """The passages at whose points one transition is listed. Arrays are (passage,)."""

    stencil: Ints
    spread: Floats
    young: Floats
    old: Floats
    start: Floats  # of the piece
    end: Floats
    is_ageing: Bools
    row: Ints
    path: Ints
    at_end: Bools  # its hazard is wanted there, for a dated jump
    at_exits: Bools


def depends_on_date(timeline: Timeline, transition: Transition) -> bool:
    """Whether more than the time in the state, and the present covariates, decides a hazard."""
    has_past = transition.remembers and timeline.has_pasts
    follows = timeline.definition.follows_the_date(transition.number)
    return follows or has_past or not (transition.reset or transition.is_constant)


def list_hazard(timeline: Timeline, j: int, wanted: Wanted, placed: Placed) -> tuple[Packed, Ints]:
    """The kernel to each passage's amounts and then its hazards; and where each passage's begin."""
    tied, transition, stencils = timeline.tied, timeline.tied.transitions[j], placed.stencils
    is_dated = depends_on_date(timeline, transition)
    alike = [wanted.stencil, wanted.spread, wanted.young, wanted.old, wanted.row]
    alike += [wanted.at_end, wanted.at_exits]
    if is_dated:
        alike.append(wanted.start)
    if transition.remembers and timeline.has_pasts:
        alike.append(wanted.path)
    example, copy_of = distinct_rows(*alike)
    wanted = take(wanted, example)
    n_sources = stencils.n_sources[wanted.stencil]
    n_points = n_sources * (2 + stencils.n_exits[wanted.stencil])
    first_output = offsets(n_points * np.where(wanted.at_end | wanted.at_exits, 2, 1))
    owner, point = expand(n_points)
    index = stencils.first_row[wanted.stencil[owner]] * WIDTH + point
    is_needed = stencils.weight[index] > 0  # at a start the amount is zero
    owner, point, index = owner[is_needed], point[is_needed], index[is_needed]
    is_end = point < n_sources[owner]
    entered, start, end = _times(take(wanted, owner), is_end, placed, index, is_dated=is_dated)

    row = wanted.row[owner]
    n_cells = max(2, int(stencils.n_nodes.max()) // 4)  # so that a finer mesh checks these too
    origin = entered if transition.reset else np.zeros(len(row))
    cells = finely_cut(
        tied, transition, start, end, origin, timeline.covariates.onsets[row], n_cells
    )
    has_hazard = np.where(is_end, wanted.at_end[owner], wanted.at_exits[owner])
    jumps = closes_run(cells.interval) & has_hazard[cells.interval]
    points, is_jump = with_jumps(integrate(cells, constant=False), cells, jumps)
    at = cells.interval[points.span]
    places = Places(row[at], entered[at], is_jump, cells.start[points.span], wanted.path[owner[at]])
    hazards, needs = hazard_data(
        tied, timeline.covariates, points, places, timeline.pasts, transition
    )
    output = first_output[owner[at]] + point[at] + np.where(is_jump, n_points[owner[at]], 0)
    return Packed.of(TERM_SUMS, TermSums(hazards, output), first_output[-1], needs), first_output[
        copy_of
    ]


def _times(
    wanted: Wanted, is_end: Bools, placed: Placed, index: Ints, *, is_dated: bool
) -> tuple[Floats, Floats, Floats]:
    """For each point: when the state was entered, and the stretch that leads up to the point."""
    young, old, forth = wanted.young, wanted.old, placed.stencils.forth[index]
    back = wanted.spread * placed.stencils.back[index]
    elapsed = back + (1 - forth) * young + forth * old
    if not is_dated:  # and then no digit is lost to the date
        return np.zeros(len(index)), back + young, np.maximum(elapsed, back + young)
    first, last = wanted.start, wanted.end
    is_ageing = wanted.is_ageing
    start = np.where(is_ageing, first - elapsed, first + placed.born[index] * (last - first))
    end = np.minimum(start + forth * (last - first), last)
    end = np.where(is_end, np.where(is_ageing, first, last), end)
    entered = start - (back + young)
    # Rounding must not bring a point back to the entry, where the hazard may be infinite.
    just_before = end - np.spacing(np.maximum(np.abs(end), np.abs(entered)))
    entered = np.where(elapsed > 0, np.minimum(entered, just_before), entered)
    start = np.where(back + young == 0, entered, start)
    return entered, start, end
