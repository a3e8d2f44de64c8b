"""The stretches of time over which a process is followed.

They are in the time elapsed since a start, so a short stay keeps its digits at any date.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, expand


class Start(NamedTuple):
    """Where a process is followed from."""

    time: float
    already: float = 0.0  # the time spent in the state by then


class Periods(NamedTuple):
    """Consecutive periods of elapsed time, for one start or for several in turn."""

    begin: Floats
    end: Floats
    time: Floats  # of each period's start
    already: Floats
    course: Ints  # which start it belongs to

    @classmethod
    def of(cls, start: Start, edges: Floats) -> Periods:
        """The periods between elapsed times."""
        return cls.of_several([(start, edges)])

    @classmethod
    def of_several(cls, courses: Sequence[tuple[Start, Floats]]) -> Periods:
        """The periods of each start in turn, so that one pass serves them all."""
        course, _ = expand(np.array([len(edges) - 1 for _, edges in courses]))
        time, already = np.array([start for start, _ in courses], dtype=float)[course].T
        begin = np.concatenate([edges[:-1] for _, edges in courses])
        end = np.concatenate([edges[1:] for _, edges in courses])
        return cls(begin, end, time, already, course)

    def clock_origin(self, period: Ints, *, reset: bool) -> Floats:
        """The elapsed time at which a clock reads zero."""
        return -(self.already if reset else self.time)[period]
