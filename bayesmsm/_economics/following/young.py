"""Totals over the early part of each stay in a state, in continuous time.

Let `y(t)` be what one stay that begins at `t` gives before some age, and `E(t)` the discounted
number of entries by then. The total is the integral of `y dE`. Each `y` has a mesh of its own, so
an age of a week is as accurate as one of years.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._economics.hazards.batch import StrategyHazards
from bayesmsm._prediction.discounting import Discount
from bayesmsm._prediction.process.course import Question
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.process.stays import follow_each

_CELLS, _FINEST = 6, 16
"""Of dates of entry, in the coarsest grid; and the greatest fineness that is used."""
_MOST_KINKS = 64
_NEGLIGIBLE = 1e-7
"""A share of the entries that are still to come."""

type Entries = Callable[[Floats, int], Floats]
"""From rising times and a fineness to `E`, of shape (row, time)."""


def young_totals(
    hazards: StrategyHazards,
    question: Question,
    state: int,
    initial: float,
    entries: Entries,
    discount: Discount,
    ages: Floats,
    fineness: int,
) -> Floats:
    """The time in a state and then each of its exits, before each age: (row, 1 + exit, age).

    The question's open transitions are those exits, and its one time is the horizon.
    """
    edges = _dates_of_entry(hazards, question, entries, discount, ages, min(fineness, _FINEST))
    dates = np.insert(edges, np.arange(1, len(edges)), (edges[:-1] + edges[1:]) / 2)
    leaving = hazards.only(question.transitions)
    each = _stays(leaving, question, state, dates, discount, ages, min(fineness, _FINEST))
    times, which = np.unique(np.append(dates[1:], question.times), return_inverse=True)
    entered = np.pad(entries(times, fineness)[:, which].T, [(1, 0), (0, 0)])[..., None, None]

    def trapezoids(step: int) -> Floats:
        heights, widths = each[::step], np.diff(entered[:-1:step], axis=0)
        return np.asarray(((heights[:-1] + heights[1:]) / 2 * widths).sum(axis=0))

    later = np.where(each[-1] > 0, each[-1] * (entered[-1] - entered[-2]), 0.0)
    return np.asarray(initial * each[0] + (4 * trapezoids(1) - trapezoids(2)) / 3 + later)


def _dates_of_entry(
    hazards: StrategyHazards,
    question: Question,
    entries: Entries,
    discount: Discount,
    ages: Floats,
    fineness: int,
) -> Floats:
    """The edges of cells, up to the horizon, or to when `y` stops changing or `E` rising."""
    start, last = question.start, float(question.times[0])
    typical = hazards.typical_time(question.origin)
    if math.isinf(last):
        last = max(hazards.only(question.transitions).all_kinks.last_change, discount.times[-1])
        if last > start + typical:
            times = np.append(start + typical * 2.0 ** np.arange(24), np.inf)
            so_far = entries(times, 1)
            is_over = (so_far >= (1 - _NEGLIGIBLE) * so_far[:, -1:]).all(axis=0)
            last = min(last, times[min(int(is_over.argmax()), len(times) - 2)])
    if last == start:
        return np.array([start])
    shares = np.linspace(0, 1, _CELLS * fineness + 1)[:-1] ** 2
    edges = start + typical * np.expm1(shares * math.log1p((last - start) / typical))
    changes = np.array([*hazards.all_kinks.dates, *discount.times[1:], *question.times])
    kinks = np.unique(changes[:, None] - np.append(0.0, ages))
    kinks = kinks[(start < kinks) & (kinks < last)]
    return np.union1d([*edges, last], kinks[:: 1 + len(kinks) // _MOST_KINKS])


def _stays(
    hazards: StrategyHazards,
    question: Question,
    state: int,
    dates: Floats,
    discount: Discount,
    ages: Floats,
    fineness: int,
) -> Floats:
    """`y`, discounted to its own date: (date, row, 1 + exit, age)."""
    totals = np.zeros((len(dates), hazards.size, 1 + len(question.transitions), len(ages)))
    dates = dates[dates < question.times[0]]
    reach = np.minimum(ages, question.times[0] - dates[:, None])
    courses = [
        (Start(date), np.union1d(ends, np.clip(discount.times - date, 0, ends[-1])))
        for date, ends in zip(dates, reach, strict=True)
    ]
    for rate in np.unique(discount.rates):
        asked = question._replace(discount=float(rate))
        stays = follow_each(hazards, asked, courses, fineness, on_grid=False)
        for k, (stay, (_, edges)) in enumerate(zip(stays, courses, strict=True)):
            begin, middle = dates[k] + edges[:-1], dates[k] + (edges[:-1] + edges[1:]) / 2
            applies = discount.rates[discount.times.searchsorted(middle, side="right") - 1] == rate
            log_scale = discount.log_worth(begin) - discount.log_worth(dates[k]) + rate * edges[:-1]
            weights = (edges[1:, None] <= reach[k]) * (applies * np.exp(log_scale))[:, None]
            gains = np.vstack([stay.time[state][None], stay.exits])
            totals[k] += np.einsum("spr,pa->rsa", gains, weights)
    return totals
