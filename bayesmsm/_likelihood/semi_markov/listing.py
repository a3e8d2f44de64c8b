"""A hazard that no curve serves, listed at every point by the same terms as in a Markov model."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, distinct_rows, offsets, take
from bayesmsm._kernels.packing import Packed
from bayesmsm._kernels.term_sums import TERM_SUMS, TermSums
from bayesmsm._likelihood.mesh import integrate, with_jumps
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.semi_markov.points import Points, Wanted
from bayesmsm._likelihood.semi_markov.stencils import Fractions
from bayesmsm._likelihood.terms import Places, hazard_data
from bayesmsm._likelihood.wrapped import finely_cut
from bayesmsm._model.transition import Transition


def depends_on_date(timeline: Timeline, transition: Transition) -> bool:
    """Whether more than the time in the state, and the present covariates, decides a hazard."""
    has_past = transition.remembers and timeline.has_pasts
    follows = transition.follows_the_date
    return follows or has_past or not (transition.reset or transition.is_constant)


def list_hazard(
    timeline: Timeline, j: int, wanted: Wanted, placed: Placed
) -> tuple[Packed, Ints, Ints]:
    """The kernel to one transition's readings; and where each exit's amounts and hazards begin."""
    tied, transition, stencils = timeline.tied, timeline.tied.transitions[j], placed.stencils
    is_dated = depends_on_date(timeline, transition)
    alike: list[Floats | Ints | Bools] = [
        wanted.stencil,
        wanted.spread,
        wanted.young,
        wanted.old,
        wanted.row,
    ]
    alike += [wanted.at_end, wanted.at_exits]
    if is_dated:
        alike.append(wanted.start)
    if transition.remembers and timeline.has_pasts:
        alike.append(wanted.path)
    example, copy_of = distinct_rows(*alike)
    wanted = take(wanted, example)
    every = Points.of(wanted, placed)
    n_points = np.diff(every.first)
    first_amount = offsets(n_points * (1 + wanted.has_hazard))
    first_hazard = first_amount[:-1] + n_points
    is_needed = stencils.weight[every.fraction] > 0  # at a start the amount is zero
    points = take(every, is_needed)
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
    each: Wanted, points: Points, is_end: Bools, fractions: Fractions
) -> tuple[Floats, Floats, Floats]:
    """For each point: when the state was entered, and the stretch that leads up to the point."""
    length, elapsed = each.end - each.start, points.elapsed
    start = each.start + np.where(
        each.is_ageing, -elapsed, fractions.born[points.fraction] * length
    )
    end = np.minimum(start + fractions.forth[points.fraction] * length, each.end)
    end = np.where(is_end, np.where(each.is_ageing, each.start, each.end), end)
    entered = start - points.back
    # Rounding must not bring a point back to the entry, where the hazard may be infinite.
    just_before = end - np.spacing(np.maximum(np.abs(end), np.abs(entered)))
    entered = np.where(elapsed > 0, np.minimum(entered, just_before), entered)
    return entered, np.where(points.back == 0, entered, start), end
