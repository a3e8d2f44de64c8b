"""A stay that is met at a random point, from the course of a fresh one.

Its age has density `S(u) / mean`. Averaging over that gives its survival as the fresh stay's time
still to come, and its density of each exit as the fresh stay's chance of that exit still to come,
each over the mean. So no rule is needed for the age, and a heavy tail is summed as for any total.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bayesmsm._arrays import Floats, Ints, expand, offsets
from bayesmsm._errors import ModelError
from bayesmsm._kernels.renewal import Stay
from bayesmsm._prediction.process.batch import BatchHazards
from bayesmsm._prediction.process.course import Question
from bayesmsm._prediction.process.lifetime import beyond, follow_for_life
from bayesmsm._prediction.process.periods import Start

type Follow = Callable[[BatchHazards, Question, Start, Floats, int], Stay]

_FIRST_CELL = 2.0**-10
"""Its length, beside a typical stay."""
_NEGLIGIBLE = 1e-10
_GAUSS = 0.5 / math.sqrt(3)
"""The two nodes of a cell lie so far from its middle, as a share of its length."""


def ongoing_stay(
    follow: Follow, hazards: BatchHazards, question: Question, edges: Floats, fineness: int
) -> Stay:
    """The first stay in each state, over the periods between elapsed times."""
    stay = follow(hazards, question, question.origin, edges, fineness)
    source = question.graph.source[question.transitions]
    has_clock = [hazards.is_reset(j) for j in question.transitions]
    states = np.unique(source[has_clock])  # in any other state the age does not matter
    if not len(states):
        return stay
    exits = np.flatnonzero(np.isin(source, states))
    hazards = hazards.only(question.transitions[exits])
    typical = hazards.typical_time(Start(0.0))
    cuts, first_cell = _cut(edges, typical / (1 + question.discount * typical), fineness)

    # These hazards ignore the date, so the fresh stay may begin at zero.
    for_life = question._replace(
        start=0.0, entered=0.0, times=np.append(cuts[1:], np.inf), discount=0.0
    )
    fresh = follow_for_life(
        hazards,
        for_life,
        lambda periods: follow(hazards, for_life, Start(0.0), periods, fineness),
        lambda found: [found.time[states].swapaxes(1, 2), found.exits[exits].swapaxes(1, 2)],
    )
    time_left, exits_left = _to_come(fresh.time[states]), _to_come(fresh.exits[exits])
    mean = time_left[:, :1]
    _require_finite(question, states, mean)
    mean_by_exit = mean[states.searchsorted(source[exits])]

    def by_period(left: Floats, leads: Floats) -> tuple[Floats, Floats]:
        return _integrals(left, leads, cuts, first_cell, question.discount)

    discounts = np.exp(-question.discount * edges[1:, None])
    stay.survival[states] = time_left[:, first_cell[1:]] / mean * discounts
    stay.time[states], stay.time_lead[states] = by_period(
        time_left / mean, fresh.time_lead[states] / mean
    )
    stay.exits[exits], stay.lead[exits] = by_period(
        exits_left / mean_by_exit, fresh.lead[exits] / mean_by_exit
    )
    return stay


def _cut(edges: Floats, typical: float, fineness: int) -> tuple[Floats, Ints]:
    """Cells that grow geometrically; and each period's first, and then their number."""
    ends = np.where(edges[1:] > 0, edges[1:], np.nan)  # the first period may be empty
    starts = np.where(edges[:-1] > 0, edges[:-1], _FIRST_CELL * np.minimum(ends, typical))
    growth = np.nan_to_num(np.log2(ends / starts))
    counts = np.maximum(np.ceil(fineness * growth - 1e-6), 1).astype(np.int64)
    period, place = expand(counts)
    is_last = place == counts[period] - 1
    inner = starts[period] * 2 ** (growth[period] * (place + 1) / counts[period])
    return np.append(0.0, np.where(is_last, edges[1:][period], inner)), offsets(counts)


def _to_come(gains: Floats) -> Floats:
    """From the gains in each period, (..., period, batch), to all that follows its start."""
    tail = beyond(gains.swapaxes(1, 2))
    has_died = gains[:, -1] <= _NEGLIGIBLE * gains.sum(axis=1)  # where a formula broke down
    tail = np.where(np.isinf(tail) & has_died, 0.0, tail)
    return np.asarray(np.cumsum(gains[:, ::-1], axis=1)[:, ::-1] + tail[:, None])


def _require_finite(question: Question, states: Ints, means: Floats) -> None:
    endless = states[np.isinf(means).any(axis=(1, 2))]
    if len(endless):
        graph = question.graph
        raise ModelError(
            "A stay that is met at a random point needs a finite mean stay in "
            f"{graph.reported[graph.reported_as[endless[0]]]!r}, and at some of these values it "
            "has none. Use a family with a lighter tail, or give `already` as a number."
        )


def _integrals(
    left: Floats, leads: Floats, cuts: Floats, first_cell: Ints, discount: float
) -> tuple[Floats, Floats]:
    """The discounted integral over each period of what is `left` at each cut; and its lead.

    The plain integral over a cell is exact, given the fresh stay's `leads`. It is shared between
    two Gauss nodes according to the slope, which is of fourth order.
    """
    n_cells, length = len(cuts) - 1, np.diff(cuts)[:, None]
    at_start, at_end = left[:, :n_cells], left[:, 1 : n_cells + 1]
    whole = np.maximum(at_start * length - leads[:, :n_cells], 0.0)
    tilt = np.minimum((at_start - at_end) * length * _GAUSS / 2, whole / 2)
    period_ends = cuts[first_cell[1:]].repeat(np.diff(first_cell))[:, None]
    amounts, amount_leads = np.zeros((2, *whole.shape))
    for side in (-1, 1):
        time = cuts[:-1, None] + length * (0.5 + side * _GAUSS)
        amount = (whole / 2 - side * tilt) * np.exp(-discount * time)
        amounts += amount
        amount_leads += amount * (period_ends - time)
    first = first_cell[:-1]
    return np.add.reduceat(amounts, first, axis=1), np.add.reduceat(amount_leads, first, axis=1)
