"""Where hazards are not smooth, and periods cut there."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._likelihood.mesh import Spans, cut_at_terms
from bayesmsm._prediction.process.periods import Periods


class Slope(NamedTuple):
    """A time during which an effect changes steadily, so that no integral is in closed form."""

    in_state: bool  # or else it is on the time axis
    begin: float
    end: float


class Kinks(NamedTuple):
    """All that a mesh must know of a hazard."""

    dates: tuple[float, ...] = ()  # at which it jumps or bends
    birthdays: tuple[float, ...] = ()  # the same for a life table's steps
    ages: tuple[float, ...] = ()  # the same in a stay
    slopes: tuple[Slope, ...] = ()
    zeros: tuple[float, ...] = ()  # dates at which it is singular
    is_singular_on_entry: bool = False
    is_stepwise: bool = True  # it is constant between kinks, unless it slopes
    is_reset: bool = False  # it depends on the time since entry
    last_change: float = -math.inf  # from then on, it ignores the date

    @property
    def is_dated(self) -> bool:
        """Whether it ever changes along the time axis."""
        return self.last_change > -math.inf

    @classmethod
    def joined(cls, several: Iterable[Kinks]) -> Kinks:
        """Those of several hazards together."""
        each = list(several)
        return cls(
            tuple({date for one in each for date in one.dates}),
            tuple({date for one in each for date in one.birthdays}),
            tuple({age for one in each for age in one.ages}),
            tuple({slope for one in each for slope in one.slopes}),
            tuple({zero for one in each for zero in one.zeros}),
            any(one.is_singular_on_entry for one in each),
            all(one.is_stepwise for one in each),
            any(one.is_reset for one in each),
            max((one.last_change for one in each), default=-math.inf),
        )

    @classmethod
    def of_steps(cls, readings: Iterable[float], *, in_state: bool) -> Kinks:
        """Those of something that changes at these readings of one clock."""
        changes = tuple(readings)
        if in_state:
            return cls(ages=changes, is_reset=bool(changes))
        return cls(dates=changes, last_change=max(changes, default=-math.inf))

    def cut(self, periods: Periods) -> Spans:
        """The periods, in pieces over which all is smooth."""
        cuts = [
            _within(np.array([*self.dates, *self.birthdays]), periods.time, periods),
            _within(np.array(self.ages), periods.already, periods),
        ]
        pieces = cut_at_terms({}, periods.begin, periods.end, np.empty(0), cuts)
        time, already = periods.time[pieces.interval], periods.already[pieces.interval]
        origin = np.fmax(pieces.origin, -already) if self.is_singular_on_entry else pieces.origin
        if self.zeros:
            origin = np.fmax(origin, max(self.zeros) - time)
        has_length = pieces.end > pieces.start
        sloping = has_length & np.isfinite(self.shortest_slope(periods, pieces))
        paired = sloping | (has_length & (not self.is_stepwise))
        return pieces._replace(origin=origin, sloping=sloping, paired=paired)

    def shortest_slope(self, periods: Periods, pieces: Spans) -> Floats:
        """For each piece, the length of the shortest slope that it is on; or infinity."""
        lengths = np.full(len(pieces.start), np.inf)
        for slope in self.slopes:
            reading = middles(periods, pieces, in_state=slope.in_state)
            is_on = (slope.begin < reading) & (reading < slope.end)
            lengths[is_on] = np.minimum(lengths[is_on], slope.end - slope.begin)
        return lengths


def middles(periods: Periods, spans: Spans, *, in_state: bool) -> Floats:
    """The date, or the time in state, at the middle of each span."""
    zero = periods.already if in_state else periods.time
    return zero[spans.interval] + (spans.start + spans.end) / 2


def _within(readings: Floats, zero: Floats, periods: Periods) -> Floats:
    """The elapsed times of the readings in each period, (period, cut), padded with later ones."""
    readings = np.append(np.sort(readings), np.inf)
    first, stop = (readings.searchsorted(zero + edge) for edge in (periods.begin, periods.end))
    crossed = first[:, None] + np.arange((stop - first).max(initial=0))
    return np.asarray(readings[np.minimum(crossed, len(readings) - 1)] - zero[:, None])
