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
from bayesmsm._kernels.packing import Loadable, Packed, Several, needs_of
from bayesmsm._kernels.semi_markov.curves import LOG_OF_ZERO, PIECES, POWER, TABLE, Curves, Sheets
from bayesmsm._kernels.semi_markov.hazards import Sources
from bayesmsm._kernels.semi_markov.passages import NOWHERE
from bayesmsm._kernels.term_sums import TERM_SUMS, TermSums
from bayesmsm._likelihood.mesh import integrate, with_jumps
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.semi_markov.stencils import Fractions, in_cache_lines
from bayesmsm._likelihood.terms import Places, hazard_data, make_predictor
from bayesmsm._likelihood.wrapped import finely_cut
from bayesmsm._model.hazards.family import Family
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.transition import Transition

_SHORTEST = 1e-250
"""No curve is read at a shorter time, other than zero."""
_LEAST_RANGE = 25.0
"""Of the logs in a table, so that its first time can stand for zero."""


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


def _make_curves(distinct: list[Transition], times: Floats) -> tuple[Curves, list[Loadable]]:
    """With tables at these times; and what they call."""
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
    return curves, needs


class Wanted(NamedTuple):
    """Some ways out of passages. Arrays are (exit,)."""

    transition: Ints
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

    @property
    def has_hazard(self) -> Bools:
        """Whether its hazard is wanted anywhere."""
        return self.at_end | self.at_exits


class Readings(NamedTuple):
    """The sources, what they call, and where each exit finds its amounts and hazards."""

    sources: Sources
    needs: list[Loadable]
    amounts: Ints
    hazards: Ints


class _Points(NamedTuple):
    """All the points of some exits. Arrays are (point,)."""

    first: Ints  # (exit + 1,)
    owner: Ints
    place: Ints  # among its owner's
    index: Ints  # in `Fractions`
    back: Floats  # the time in the state at the start of the piece
    elapsed: Floats  # and at the point

    @classmethod
    def of(cls, wanted: Wanted, placed: Placed) -> _Points:
        stencils, fractions = placed.stencils, placed.fractions
        counts = in_cache_lines(stencils.n_sources * (2 + stencils.n_exits))[wanted.stencil]
        owner, place = expand(counts)
        index = (stencils.first_row * WIDTH)[wanted.stencil][owner] + place
        back, forth = wanted.spread[owner] * fractions.back[index], fractions.forth[index]
        young = wanted.young[owner]
        elapsed = back + (1 - forth) * young + forth * wanted.old[owner]
        return cls(offsets(counts), owner, place, index, back + young, elapsed)


def find_readings(
    timeline: Timeline, wanted: Wanted, placed: Placed, cells_per_log: int
) -> Readings:
    """Exits that are alike share their readings."""
    tied = timeline.tied
    curved = [transition for transition in tied.transitions if has_curve(tied, transition)]
    distinct = list({transition.baseline: transition for transition in curved}.values())
    keys, curve_of = [one.baseline for one in distinct], np.full(len(tied.transitions), NOWHERE)
    for transition in curved:
        curve_of[transition.number] = keys.index(transition.baseline)
    amounts, hazards = np.full((2, len(wanted.row)), NOWHERE)
    sheets, size, logs = _make_sheets(
        distinct, curve_of[wanted.transition], wanted, placed, amounts, hazards
    )
    first, last = (math.floor(log * cells_per_log) for log in logs)
    curves, needs = _make_curves(distinct, np.exp(np.arange(first - 2, last + 4) / cells_per_log))
    kernels, first_listed = list[Packed](), [size]
    for j in np.unique(wanted.transition[curve_of[wanted.transition] == NOWHERE]):
        some = np.flatnonzero(wanted.transition == j)
        kernel, first_amount, first_hazard = _list_hazard(timeline, j, take(wanted, some), placed)
        amounts[some], hazards[some] = (
            first_listed[-1] + first_amount,
            first_listed[-1] + first_hazard,
        )
        kernels.append(kernel)
        first_listed.append(first_listed[-1] + kernel.n_outputs)
    predictor = make_predictor(tied, timeline.covariates.design)
    sources = Sources(
        predictor, curves, curve_of, sheets, Several.of(kernels), np.array(first_listed)
    )
    hazards = np.where(wanted.has_hazard, hazards, NOWHERE)
    return Readings(sources, [*needs, *needs_of(kernels)], amounts, hazards)


def _make_sheets(
    distinct: list[Transition],
    curve: Ints,
    wanted: Wanted,
    placed: Placed,
    amounts: Ints,
    hazards: Ints,
) -> tuple[Sheets, int, tuple[float, float]]:
    """Also how many readings they make, and the range of logs that tables must cover.

    Each exit's places among those readings are written to `amounts` and `hazards`.
    """
    kinds = np.unique((2 * curve + wanted.has_hazard)[curve != NOWHERE])
    times, first_reading, lowest, highest = list[Floats](), [0], list[float](), list[float]()
    for number, has_hazards in zip(*np.divmod(kinds, 2), strict=True):
        some = np.flatnonzero((curve == number) & (wanted.has_hazard == has_hazards))
        alike = (wanted.stencil, wanted.spread, wanted.young, wanted.old)
        example, copy_of = distinct_rows(*(column[some] for column in alike))
        points = _Points.of(take(wanted, some[example]), placed)
        time, kind = (
            np.pad(points.elapsed, (0, -len(points.elapsed) % WIDTH)),
            _kind(distinct[number].family),
        )
        if kind != PIECES:
            time = np.where(time > 0, np.log(np.maximum(time, _SHORTEST)), LOG_OF_ZERO)
        if kind == TABLE:
            highest.append(
                time.max() if time.max() > LOG_OF_ZERO else _LEAST_RANGE + math.log(_SHORTEST)
            )
            lowest.append(time[time > LOG_OF_ZERO].min(initial=highest[-1] - _LEAST_RANGE))
        amounts[some] = first_reading[-1] + points.first[copy_of]
        hazards[some] = amounts[some] + len(time)
        times.append(time)
        first_reading.append(first_reading[-1] + (1 + has_hazards) * len(time))
    first_time, every = (
        offsets(np.array([len(time) for time in times])),
        np.concatenate([[], *times]),
    )
    sheets = Sheets(kinds // 2, kinds % 2, first_time, np.array(first_reading), every)
    return sheets, first_reading[-1], (min(lowest, default=0.0), max(highest, default=0.0))


def depends_on_date(timeline: Timeline, transition: Transition) -> bool:
    """Whether more than the time in the state, and the present covariates, decides a hazard."""
    has_past = transition.remembers and timeline.has_pasts
    follows = timeline.definition.follows_the_date(transition.number)
    return follows or has_past or not (transition.reset or transition.is_constant)


def _list_hazard(
    timeline: Timeline, j: int, wanted: Wanted, placed: Placed
) -> tuple[Packed, Ints, Ints]:
    """The kernel to one transition's readings; and where each exit's amounts and hazards begin."""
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
    every = _Points.of(wanted, placed)
    n_points = np.diff(every.first)
    first_amount = offsets(n_points * (1 + wanted.has_hazard))
    first_hazard = first_amount[:-1] + n_points
    is_needed = stencils.weight[every.index] > 0  # at a start the amount is zero
    points = _Points(every.first, *(column[is_needed] for column in every[1:]))
    each = take(wanted, points.owner)
    is_end = points.place < stencils.n_sources[each.stencil]
    if is_dated:
        entered, start, end = _on_time_axis(each, points, is_end, placed.fractions)
    else:  # so no digit is lost to the date
        entered, start, end = (
            np.zeros(len(is_end)),
            points.back,
            np.maximum(points.elapsed, points.back),
        )

    n_cells = max(2, int(stencils.n_nodes.max()) // 4)  # so that a finer mesh checks these too
    origin, onsets = entered * transition.reset, timeline.covariates.onsets[each.row]
    cells = finely_cut(tied, transition, start, end, origin, onsets, n_cells)
    jumps = (
        closes_run(cells.interval) & np.where(is_end, each.at_end, each.at_exits)[cells.interval]
    )
    terms, is_jump = with_jumps(integrate(cells, constant=False), cells, jumps)
    at = cells.interval[terms.span]
    places = Places(each.row[at], entered[at], is_jump, cells.start[terms.span], each.path[at])
    data, needs = hazard_data(tied, timeline.covariates, terms, places, timeline.pasts, transition)
    owner = points.owner[at]
    output = np.where(is_jump, first_hazard[owner], first_amount[owner]) + points.place[at]
    kernel = Packed.of(TERM_SUMS, TermSums(data, output), first_amount[-1], needs)
    return kernel, first_amount[copy_of], first_hazard[copy_of]


def _on_time_axis(
    each: Wanted, points: _Points, is_end: Bools, fractions: Fractions
) -> tuple[Floats, Floats, Floats]:
    """For each point: when the state was entered, and the stretch that leads up to the point."""
    length, elapsed = each.end - each.start, points.elapsed
    start = each.start + np.where(each.is_ageing, -elapsed, fractions.born[points.index] * length)
    end = np.minimum(start + fractions.forth[points.index] * length, each.end)
    end = np.where(is_end, np.where(each.is_ageing, each.start, each.end), end)
    entered = start - points.back
    # Rounding must not bring a point back to the entry, where the hazard may be infinite.
    just_before = end - np.spacing(np.maximum(np.abs(end), np.abs(entered)))
    entered = np.where(elapsed > 0, np.minimum(entered, just_before), entered)
    return entered, np.where(points.back == 0, entered, start), end
