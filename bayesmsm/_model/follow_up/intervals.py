"""Follow-up of a multi-state process: intervals, with what is known of the state at their ends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._model.definition import Definition
from bayesmsm._model.follow_up.follow_up import FollowUp, Intervals
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.observations.cells import NO_CELLS, Cells
from bayesmsm._model.observations.effects import Usual
from bayesmsm._model.observations.misreading import written_states
from bayesmsm._model.observations.observation import FIRST_STATE, MISREADING, NO_READING, Evidence
from bayesmsm._model.state_sets import image, is_single, to_members, to_sets


@dataclass(frozen=True)
class StateIntervals(Intervals):
    """Sets of states have a bit for each latent state."""

    before: Ints  # the set of states possible at the start
    seen: Ints  # and at the end
    recorded: Ints  # the set written down at the end, or 0 if the state is empty
    keep: Ints  # the states that can lie on the path
    hold: Bools  # the state is known not to change before the end
    jump: Bools  # it ends with a dated jump
    opens: Bools  # it starts a segment: the state at its start is known, or the subject is new
    ongoing: Bools  # it starts at a first row, within a stay whose unknown age matters
    first_readings: Floats  # (interval, observation) at its start, if that is a first row
    readings: Floats  # (interval, observation) at its end
    start_row: Ints  # of the user's table
    end_row: Ints

    @property
    def from_initial(self) -> Bools:
        """Whether each starts at a first row whose own probability counts."""
        return self.first_readings[:, FIRST_STATE] != NO_READING

    @property
    def is_read(self) -> Bools:
        """Whether the states at either end have weights other than 0 and 1."""
        has_reading = (self.first_readings != NO_READING) | (self.readings != NO_READING)
        return self.ongoing | has_reading.any(axis=1)

    @property
    def first_label(self) -> Ints:
        """The state written on a first row, if it may be wrong; else -1."""
        return written_states(self.first_readings[:, MISREADING])

    @property
    def label(self) -> Ints:
        """Likewise at the end."""
        return written_states(self.readings[:, MISREADING])


@dataclass(frozen=True, kw_only=True)
class StateFollowUp(FollowUp):
    """What a multi-state model uses of some histories."""

    definition: MultiState
    intervals: StateIntervals
    opening: Ints  # (subject,) the set written down at the first row
    dated: int  # the set of states that nobody enters between two rows
    cells: Cells = NO_CELLS
    has_visits: bool = False  # every visit that a state prompted has a row
    n_single: int = 0  # the last so many subjects have one row, as an interval of no length
    whose: Ints | None = None  # (subject,) if each is one interval of a real subject: theirs

    @property
    def covariate_path(self) -> Ints:
        """For each interval, the real subject whose covariates lead up to it."""
        subject = self.intervals.subject
        return subject if self.whose is None else self.whose[subject]

    @property
    def graph(self) -> StateGraph:
        """The model's graph."""
        return self.definition.graph

    @property
    def is_still(self) -> Bools:
        """Whether no latent state can change within each interval."""
        intervals = self.intervals
        has_phases = intervals.keep & to_sets(self.graph.is_phase) != 0
        return (intervals.hold & ~has_phases) | is_single(intervals.keep)

    @property
    def entering(self) -> Ints:
        """For each interval, the set of states that may be entered unseen within it."""
        intervals = self.intervals
        entered = image(intervals.keep, self.graph.direct) & intervals.keep & ~self.dated
        return np.where(self.is_still | (intervals.end == intervals.start), 0, entered)

    @property
    def has_unseen_entries(self) -> bool:
        """Whether the clock of some hazard may have been reset at a time that is not known."""
        if not any(self.definition.resets):
            return False
        intervals, timed = self.intervals, to_sets(self.definition.timed_states)
        return bool(
            (self.entering & timed).any() or (intervals.before & timed)[intervals.ongoing].any()
        )

    def row_readings(self) -> Floats:
        """Those of each row: (row, observation)."""
        intervals = self.intervals
        opening = np.flatnonzero(intervals.first)
        return np.insert(intervals.readings, opening, intervals.first_readings[opening], axis=0)

    def _evidence(self) -> list[Evidence]:
        """For each observation."""
        intervals, weight = self.intervals, self.weight[self.subjects_and_times()[0]]
        at_risk = self.weight[intervals.subject] * (intervals.end - intervals.start)
        found = []
        for column in self.row_readings().T:
            is_read = column != NO_READING
            found.append(
                Evidence(self.cells, column[is_read], weight[is_read], intervals.start_row, at_risk)
            )
        return found

    def with_observations_tied(self, names: Sequence[str] | None) -> MultiState:
        if not self.definition.awaited_kinds:
            return self.definition
        return self.definition.with_observations(
            observation.tied(self.cells.at(observation.covariate_rows(evidence)[0]), names)
            for observation, evidence in zip(
                self.definition.observations, self._evidence(), strict=True
            )
        )

    def usual_values(self, tied: Definition) -> list[Usual]:
        pairs = zip(multi_state(tied).observations, self._evidence(), strict=True)
        return [usual for observation, evidence in pairs for usual in observation.usual(evidence)]

    def as_reported(self) -> StateFollowUp:
        """The same with no phases, for all that looks at the data and not at the hazards."""
        graph = self.graph
        if not graph.has_phases:
            return self
        latent = self.intervals
        intervals = replace(
            latent,
            before=graph.to_reported(latent.before),
            seen=graph.to_reported(latent.seen),
            recorded=graph.to_reported(latent.recorded),
            keep=graph.to_reported(latent.keep),
        )
        return replace(
            self,
            definition=self.definition.bare(keep_observations=True),
            intervals=intervals,
            opening=graph.to_reported(self.opening),
            dated=int(graph.to_reported(np.array(self.dated))),
        )

    @property
    def followed(self) -> Self:
        if not self.n_single:
            return self
        return self.part(slice(len(self.subjects) - self.n_single))

    def part(self, which: slice) -> Self:
        first, stop, _ = which.indices(len(self.subjects))
        n_single = max(0, stop - max(first, len(self.subjects) - self.n_single))
        return replace(super().part(which), opening=self.opening[which], n_single=n_single)

    def _events(self, j: int) -> tuple[Floats, Bools]:
        """Between visits, it is taken to have come midway if some way between the states needs it.

        It is the states as they were written that count, even if they may have been misread.
        """
        if self.graph.has_phases:
            return self.as_reported()._events(j)  # noqa: SLF001 (of the same class)
        intervals, graph = self.intervals, self.graph
        written = self.by_row(self.opening, intervals.recorded)
        written = written[np.maximum.accumulate(np.where(written != 0, np.arange(len(written)), 0))]
        is_opening = self.by_row(True, np.zeros(len(intervals.end), dtype=bool))
        before = to_members(written[~np.roll(is_opening, -1)], len(graph.states))
        after = to_members(written[~is_opening], len(graph.states))
        source, target = graph.source[j], graph.target[j]
        has_moved, is_direct = ~(before & after).any(axis=1), before[:, source] & after[:, target]
        has_direct_way = ((before @ graph.direct) & after).any(axis=1)
        is_on_the_way = (before @ graph.reachable[:, source]) & (after @ graph.reachable[target])
        is_event = has_moved & np.where(has_direct_way, is_direct, is_on_the_way & ~intervals.hold)
        is_dated = intervals.jump & after[:, target]
        return np.where(is_dated, intervals.end, (intervals.start + intervals.end) / 2), is_event

    def by_row[T: np.generic](self, at_first: ArrayLike, at_ends: NDArray[T]) -> NDArray[T]:
        """A value for each row, from those of subjects' first rows and of intervals' ends."""
        return np.insert(at_ends, np.flatnonzero(self.intervals.first), at_first)

    def subjects_and_times(self) -> tuple[Ints, Floats]:
        """Those of each row."""
        intervals, first = self.intervals, self.intervals.first
        subject = self.by_row(intervals.subject[first], intervals.subject)
        return subject, self.by_row(intervals.start[first], intervals.end)
