"""The method of Guyot et al. (2012): the records that give one Kaplan-Meier curve."""

from __future__ import annotations

import bisect
import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._errors import counted, warn, whole_number

_CARRIED = 5
"""Rounding leaves several solutions in an interval, so the best few are carried forward."""


class Points(NamedTuple):
    """Of a survival curve, in order."""

    times: Floats
    survival: Floats


class AtRisk(NamedTuple):
    """The numbers at risk at some times, from zero on."""

    times: Floats
    numbers: Ints


class _Interval(NamedTuple):
    """From one number at risk to the next, or to the end."""

    start: float
    end: float
    points: Points
    risk_after: int | None  # None for the last
    events: int | None  # in the whole curve, if they were reported

    def excess(self, partial: _Partial) -> int:
        """How far records through it overshoot what was reported. More censoring lowers this."""
        if self.risk_after is not None:
            return int(partial.risk - self.risk_after)
        return 0 if self.events is None else len(partial.died) - self.events


class _Partial(NamedTuple):
    """Records up to some time."""

    risk: int
    level: float  # of their Kaplan-Meier curve
    died: Floats
    lost: Floats
    misses: Floats  # of the curve, at each point so far

    def extended(self, interval: _Interval, count: int) -> _Partial:
        """Through one more interval, with so many censored at even gaps."""
        times, survival = interval.points
        censored = np.linspace(interval.start, interval.end, count + 2)[1:-1]
        deaths = np.zeros(len(times), int)
        levels = np.empty(len(times))
        level, dead = self.level, 0
        for k, gone in enumerate(np.searchsorted(censored, times)):
            left = self.risk - gone - dead
            if left > 0 and level > 0:
                deaths[k] = min(max(round(left * (1 - survival[k] / level)), 0), left)
                level *= 1 - deaths[k] / left
                dead += int(deaths[k])
            levels[k] = level
        censored = censored[: self.risk - dead]
        return _Partial(
            self.risk - dead - len(censored),
            level,
            np.append(self.died, np.repeat(times, deaths)),
            np.append(self.lost, censored),
            np.append(self.misses, levels - survival),
        )

    def solutions(self, interval: _Interval) -> list[_Partial]:
        """Those ways through an interval that have about the right number censored."""
        attempt = functools.partial(self.extended, interval)
        if interval.risk_after is None and interval.events is None:
            count = 0  # censor at the earlier rate, but leave someone to the end
            if interval.start:
                count = round(len(self.lost) * (interval.end - interval.start) / interval.start)
            return [attempt(max(0, min(count, attempt(0).risk - 1)))]
        count = bisect.bisect_left(
            range(self.risk), True, key=lambda count: interval.excess(attempt(count)) <= 0
        )
        return [attempt(near) for near in range(max(0, count - 2), min(self.risk, count + 3) + 1)]


def rebuild(points: Points, at_risk: AtRisk, events: object, notes: list[str]) -> pd.DataFrame:
    """Each person's `_time`, and whether they `_died` then."""
    total = None if events is None else whole_number("events", events, 0)
    is_informative = at_risk.numbers > 0  # a zero says no more than the end
    starts, numbers = take(at_risk, is_informative)
    end = max(points.times[-1], starts[-1])
    kept = [_Partial(int(numbers[0]), 1.0, np.empty(0), np.empty(0), np.empty(0))]
    for k, (start, stop) in enumerate(pairwise([*starts, np.inf])):
        inside = take(points, (start <= points.times) & (points.times < stop))
        risk_after = numbers[k + 1] if k + 1 < len(numbers) else None
        interval = _Interval(start, min(stop, end), inside, risk_after, total)
        kept = _best_through(interval, kept, tolerance=2 + 0.05 * numbers[k])
    best = kept[0]
    misses = np.abs(best.misses)
    if misses.max() > 0.05 + 1 / numbers[0]:
        warn(
            f"The records miss the curve by {misses.max():.2f} at time "
            f"{points.times[misses.argmax()]:g}. Too few are at risk there for its steps: "
            "check both tables."
        )
    notes.append(
        f"{counted(len(best.died), 'event')} among {numbers[0]:,}; the curve is matched within "
        f"{misses.max():.3f}."
    )
    ends = np.concatenate([best.died, best.lost, np.full(best.risk, end)])
    died = np.arange(len(ends)) < len(best.died)
    return pd.DataFrame({"_time": ends, "_died": died.astype(int)})


def _best_through(interval: _Interval, kept: list[_Partial], tolerance: float) -> list[_Partial]:
    """Of the solutions nearest to what was reported, the few nearest to the curve, best first."""
    found = [solution for partial in kept for solution in partial.solutions(interval)]
    least = min(abs(interval.excess(solution)) for solution in found)
    if least > tolerance:
        what = "number of events"
        if interval.risk_after is not None:
            what = f"number at risk at time {interval.end:g}"
        warn(
            f"The curve misses the {what} by {least}. Check that the curve and the numbers "
            "use one unit of time, and belong together."
        )
    nearest = [solution for solution in found if abs(interval.excess(solution)) == least]
    return sorted(nearest, key=lambda solution: solution.misses @ solution.misses)[:_CARRIED]
