"""Where the kernel gets each hazard: from a curve, or from a list of its values at every point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Ints, take
from bayesmsm._kernels.packing import Loadable, Packed, Several, needs_of
from bayesmsm._kernels.semi_markov.hazards import Sources
from bayesmsm._kernels.semi_markov.passages import NOWHERE
from bayesmsm._likelihood.semi_markov.listing import list_hazard
from bayesmsm._likelihood.semi_markov.pieces import Timeline
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.semi_markov.points import Wanted
from bayesmsm._likelihood.semi_markov.sheets import has_curve, make_curves, make_sheets
from bayesmsm._likelihood.terms import make_predictor


class Readings(NamedTuple):
    """The sources, what they call, and where each exit finds its amounts and hazards."""

    sources: Sources
    needs: list[Loadable]
    amounts: Ints
    hazards: Ints


def find_readings(
    timeline: Timeline, wanted: Wanted, placed: Placed, cells_per_log: int
) -> Readings:
    """Lay out the readings that some exits want."""
    tied = timeline.tied
    curved = [transition for transition in tied.transitions if has_curve(transition)]
    distinct = list({transition.baseline: transition for transition in curved}.values())
    keys, curve_of = [one.baseline for one in distinct], np.full(len(tied.transitions), NOWHERE)
    for transition in curved:
        curve_of[transition.number] = keys.index(transition.baseline)
    laid = make_sheets(distinct, curve_of[wanted.transition], wanted, placed)
    curves, needs = make_curves(distinct, laid.table_times(distinct, cells_per_log))
    sheets, size, amounts, hazards = laid
    kernels, first_listed = list[Packed](), [size]
    for j in np.unique(wanted.transition[curve_of[wanted.transition] == NOWHERE]):
        some = np.flatnonzero(wanted.transition == j)
        kernel, first_amount, first_hazard = list_hazard(timeline, j, take(wanted, some), placed)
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
