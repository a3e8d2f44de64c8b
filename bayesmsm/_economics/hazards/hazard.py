"""`CohortHazard`: one hazard in each row of a batch, and its integral over any periods."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from bayesmsm._arrays import Floats, offsets
from bayesmsm._economics.hazards.kinks import Kinks
from bayesmsm._likelihood.mesh import Spans
from bayesmsm._prediction.process.periods import Periods, Start

AT_ONCE = 1e200
"""A larger integrated hazard empties its state no faster."""
_CELLS = 16
"""To the whole of a slope; and to a piece of one that starts at a singularity."""


class CohortHazard(ABC):
    """In its arrays, an axis of rows may have length 1, if they are all alike."""

    kinks: Kinks

    @abstractmethod
    def rough_logs(self, periods: Periods, spans: Spans) -> Floats:
        """The logs of its integrals, (span, row), with any slope read at the span's middle."""

    def computable(self, start: Start, edges: Floats) -> int:
        """How many periods pass before the formula of some user's family breaks down."""
        return len(edges) - 1

    def log_amounts(self, periods: Periods, spans: Spans) -> Floats:
        """The same to fourth order, by extrapolating from a sloping span and its halves."""
        logs = self.rough_logs(periods, spans)
        if not (self.kinks.slopes and spans.sloping.any()):
            return logs
        sloping = spans.take(spans.sloping)
        halves = self.rough_logs(
            periods, sloping.divide(np.full(len(sloping.end), 2), graded=False)
        )
        finer = np.logaddexp(halves[::2], halves[1::2])
        gain = finer - logs[spans.sloping]
        logs = np.array(np.broadcast_to(logs, (len(logs), finer.shape[1])))
        logs[spans.sloping] = finer + np.where(np.abs(gain) < 1, gain / 3, 0.0)
        return logs

    def integrated(self, periods: Periods) -> Floats:
        """Over each period, of shape (period, row)."""
        pieces = self.kinks.cut(periods)
        share = (pieces.end - pieces.start) / self.kinks.shortest_slope(periods, pieces)
        share[pieces.sloping & (pieces.start - pieces.origin < pieces.end - pieces.start)] = 1
        cells = pieces.divide(np.maximum(np.ceil(_CELLS * share), 1).astype(np.int64))
        amounts = np.exp(self.log_amounts(periods, cells))
        if len(amounts) > len(periods.end):
            amounts = np.add.reduceat(amounts, offsets(np.bincount(cells.interval))[:-1])
        return np.minimum(amounts, AT_ONCE)


def log_lengths(spans: Spans) -> Floats:
    """Of shape (span, 1)."""
    return np.log(spans.end - spans.start)[:, None]
