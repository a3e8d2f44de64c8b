"""Who is at risk, and who jumps, at each instant of exactly observed histories."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, distinct_rows
from bayesmsm._data.rows import Rows

JUMPING, ENTERING, JUMPING_ON_ENTRY, LEAVING = range(4)
"""What happens at one time, in order.

Those who enter are not at risk of the jumps that end earlier stays. A jump at a subject's own
entry, such as a death at time 0, has everyone who is present at risk, even those censored then.
"""


class RiskSets(NamedTuple):
    """Instants in order, several of which may share a time, and the stays between them."""

    times: Floats  # (instant,)
    phase: Ints  # (instant,)
    start: Ints  # (stay,) the instant after which it is at risk
    end: Ints  # its last instant at risk
    source: Ints
    target: Ints  # the same as `source` if it is censored
    weight: Floats

    @classmethod
    def of(cls, rows: Rows, state: Ints) -> RiskSets:
        """From rows in these states. A subject's several jumps at one time happen in turn."""
        jump = ~rows.first & (state != np.roll(state, 1))
        bounds_a_stay = rows.first | jump | rows.last
        rows, state, jump = rows.select(bounds_a_stay), state[bounds_a_stay], jump[bounds_a_stay]
        new_time = rows.first | (rows.time != np.roll(rows.time, 1))
        earliest = rows.latest(new_time)
        phase = np.select(
            [rows.first, ~jump, rows.first[earliest]],
            [ENTERING, LEAVING, JUMPING_ON_ENTRY],
            JUMPING,
        )
        turn = np.where(jump, np.arange(len(jump)) - earliest, 0)
        example, instant = distinct_rows(rows.time, phase, turn)
        later = np.flatnonzero(~rows.first)
        return cls(
            times=rows.time[example],
            phase=phase[example],
            start=instant[later - 1],
            end=instant[later],
            source=state[later - 1],
            target=state[later],
            weight=rows.weight[rows.subject[later]],
        )

    def _under_way(self, stays: Bools, start: Ints, end: Ints) -> Floats:
        """The weight of stays in (start, end] at each instant: exactly zero if there are none."""

        def total(weight: Floats | None) -> Floats:
            begun = np.bincount(start[stays] + 1, weight, len(self.times) + 1)
            ended = np.bincount(end[stays] + 1, weight, len(self.times) + 1)
            return np.cumsum(begun - ended, dtype=float)[:-1]

        return np.where(total(None) > 0, total(self.weight[stays]).clip(0), 0.0)

    def at_risk(self, state: int) -> Floats:
        """The weight in a state just before each instant."""
        return self._under_way(self.source == state, self.start, self.end)

    def staying(self, state: int) -> Floats:
        """The part of `at_risk` that does not jump."""
        last_stayed = np.where(self.source == self.target, self.end, self.end - 1)
        return self._under_way(self.source == state, self.start, last_stayed)

    def events(self, source: int, target: int) -> Floats:
        """The weight that makes one jump at each instant."""
        jumping = (self.source == source) & (self.target == target)
        return np.bincount(self.end[jumping], self.weight[jumping], len(self.times)).astype(float)

    def pairs(self) -> list[list[int]]:
        """The source and target of each kind of jump that is seen."""
        moved = self.source != self.target
        return np.unique(np.column_stack([self.source, self.target])[moved], axis=0).tolist()

    def curve(self, at_risk: Floats, events: Floats, estimate: Floats, se: Floats) -> pd.DataFrame:
        """One row for each time with events, and for the start and the end of follow-up."""
        shown = events > 0
        shown[[0, -1]] = True
        columns = {"at_risk": at_risk, "events": events, "estimate": estimate, "se": se}
        table = pd.DataFrame({"time": self.times, **columns})[shown]
        return one_row_a_time(with_earlier_events(table))


def with_earlier_events(table: pd.DataFrame) -> pd.DataFrame:
    """Those who had the event earlier at the same time were at risk at that time too."""
    earlier = table.groupby("time")["events"].cumsum() - table["events"]
    return table.assign(at_risk=table["at_risk"] + earlier)


def one_row_a_time(table: pd.DataFrame) -> pd.DataFrame:
    """A curve with its instants merged: all the events of a time, and the value after them."""
    merged = {"at_risk": "max", "events": "sum", "estimate": "last", "se": "last"}
    return table.groupby("time", as_index=False).agg(merged)
