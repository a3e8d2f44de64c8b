"""Hazards made of two others: under a ratio, with a background, and waning."""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._economics.hazards.hazard import CohortHazard, log_lengths
from bayesmsm._economics.hazards.kinks import Kinks, Slope, middles
from bayesmsm._likelihood.mesh import Spans
from bayesmsm._prediction.process.periods import Periods, Start


class Pair(CohortHazard):
    """A function of two hazards."""

    def __init__(self, first: CohortHazard, second: CohortHazard) -> None:
        self.first, self.second = first, second
        self.kinks = Kinks.joined([first.kinks, second.kinks])

    def computable(self, start: Start, edges: Floats) -> int:
        return min(self.first.computable(start, edges), self.second.computable(start, edges))


class Product(Pair):
    """The first times the second, which is a hazard ratio."""

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        logs = self.first.rough_logs(periods, spans)
        log_ratio = self.second.rough_logs(periods, spans) - log_lengths(spans)
        # A ratio of 0 outweighs any hazard; and a span of no length has no ratio.
        return np.where(log_ratio > -np.inf, logs + log_ratio, -np.inf)


class Sum(Pair):
    """The first plus the second, which ignores the time in state."""

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        parts = (one.rough_logs(periods, spans) for one in (self.first, self.second))
        return np.asarray(np.logaddexp(*parts))


class Waned(Pair):
    """The first, until the log of its ratio to the second has gone linearly to 0."""

    def __init__(self, first: CohortHazard, second: CohortHazard, window: Slope) -> None:
        super().__init__(first, second)
        self.window = window
        ends = Kinks.of_steps([window.begin, window.end], in_state=window.in_state)
        self.kinks = Kinks.joined([self.kinks, ends._replace(slopes=(window,))])

    def strength(self, reading: Floats) -> Floats:
        """The share of the log ratio that is left, at some readings of the window's clock."""
        _, begin, end = self.window
        if begin == end:
            return np.where(reading < end, 1.0, 0.0)
        return np.clip((end - reading) / (end - begin), 0.0, 1.0)

    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        strength = self.strength(middles(periods, spans, in_state=self.window.in_state))
        logs = np.zeros((len(strength), 1))
        for hazard, weight in ((self.first, strength), (self.second, 1 - strength)):
            if (counts := weight > 0).any():
                own = hazard.rough_logs(periods, spans.take(counts))
                part = np.zeros((len(strength), own.shape[1]))
                part[counts] = weight[counts, None] * np.minimum(own, 1e300)
                logs = logs + part
        return logs
