"""Following a state-transition model exactly, with the solvers that predictions use."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._economics.following.exposure import Exposure, Follower, Wanted
from bayesmsm._economics.following.fine_cycles import FineCycles
from bayesmsm._economics.following.young import young_totals
from bayesmsm._economics.hazards.batch import StrategyHazards
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.strategies import Movement
from bayesmsm._prediction.accuracy import choose_fineness, set_goal
from bayesmsm._prediction.discounting import Discount
from bayesmsm._prediction.process.course import Course, Question
from bayesmsm._prediction.process.markov import markov_course
from bayesmsm._prediction.process.periods import Start
from bayesmsm._prediction.process.semi_markov import semi_markov_course
from bayesmsm._prediction.process.stays import later_transitions

_ROWS_OF_A_TRACE = 101
_PILOT_DRAWS, _PILOT_PEOPLE = 16, 4
_BATCH, _BATCH_OF_RENEWALS = 256, 64

type Compute = Callable[[StrategyHazards, int], Floats]
"""From a batch and a fineness to an array whose first axis is the row."""


class Continuously(Follower):
    """What both kinds of model share: the choice of a mesh."""

    @abstractmethod
    def _shares(self, hazards: StrategyHazards, times: Floats, fineness: int) -> Floats:
        """Of shape (row, time, state)."""

    def question(self, times: Floats) -> Question:
        """Of the process's course up to some times."""
        graph, start = self.assembly.graph, self.timeline.start
        return Question(graph, start, start, times, np.arange(len(graph.names)))

    def needs_renewals(self, hazards: StrategyHazards) -> bool:
        """Whether the time in some state after the first matters."""
        return any(map(hazards.is_reset, self._later))

    def has_dated_stays(self, hazards: StrategyHazards) -> bool:
        """Whether the date matters to some stay after the first."""
        return not hazards.ignore_the_date(self._later)

    @property
    def _later(self) -> Ints:
        graph = self.assembly.graph
        return later_transitions(graph, np.arange(len(graph.names)))

    def converged(self, compute: Compute, cases: Cases, *, lone: bool, totals: bool) -> Floats:
        """On a mesh that is fine enough for the first case and for some from the tails."""
        pilot = StrategyHazards.of(self.assembly, cases.pilot(_PILOT_PEOPLE, _PILOT_DRAWS))
        renewal, is_dated = self.needs_renewals(pilot), self.has_dated_stays(pilot)
        goal = set_goal(renewal=renewal, is_dated=is_dated, totals=totals, lone=lone)
        fineness, found = choose_fineness(compute, [pilot], goal)
        if pilot.size == cases.size:
            return found
        return cases.in_parts(
            lambda part: compute(StrategyHazards.of(self.assembly, part), fineness),
            _BATCH_OF_RENEWALS if renewal else _BATCH,
        )

    def shown_until(self, wanted: Sequence[Wanted], totals: Floats) -> float:
        """For life, a trace shows four mean lifetimes, or else a century."""
        timeline, living = self.timeline, np.flatnonzero(~self.cohort.places.graph.absorbing)
        if math.isfinite(timeline.until):
            return timeline.until
        life = sum(totals[wanted.index(Wanted(int(s), self.cohort.no_discount)), 0] for s in living)
        return float(timeline.start + (4 * life if 0 < life < np.inf else 100 / timeline.years))

    def trace(self, cases: Cases, end: float) -> tuple[Floats, Floats]:
        times = np.linspace(self.timeline.start, end, _ROWS_OF_A_TRACE)
        shares = self.converged(
            lambda hazards, fineness: self._shares(hazards, times, fineness),
            cases,
            lone=not self.cohort.members.is_mixed,
            totals=False,
        )
        return times, np.moveaxis(shares, 0, -1)


class StatesContinuously(Continuously):
    """A cohort that moves between states."""

    def __init__(self, cohort: CohortDefinition, movement: Movement) -> None:
        super().__init__(cohort, movement)
        self._fine_cycles = FineCycles(cohort, movement)

    def _suits_cycles(self, hazards: StrategyHazards) -> bool:
        return self.needs_renewals(hazards) and self.has_dated_stays(hazards)

    def trace(self, cases: Cases, end: float) -> tuple[Floats, Floats]:
        is_suited = self._suits_cycles(StrategyHazards.of(self.assembly, cases))
        if not is_suited or (shares := self._fine_cycles.shares(cases, end)) is None:
            return super().trace(cases, end)
        return np.linspace(self.timeline.start, end, shares.shape[1]), np.moveaxis(shares, 0, -1)

    def _course(self, hazards: StrategyHazards, question: Question, fineness: int) -> Course:
        follow = semi_markov_course if self.needs_renewals(hazards) else markov_course
        shares = self.assembly.graph.on_entry(self.cohort.initial)
        return follow(hazards, question._replace(shares=shares), fineness)

    def _shares(self, hazards: StrategyHazards, times: Floats, fineness: int) -> Floats:
        shares = self._course(hazards, self.question(times), fineness).probability[:, 0]
        return self.assembly.graph.sum_phases(shares, axis=1).swapaxes(1, 2)

    def exposure(self, cases: Cases, wanted: Sequence[Wanted], *, lone: bool) -> Exposure:
        def compute(hazards: StrategyHazards, fineness: int) -> Floats:
            totals = np.empty((hazards.size, len(wanted)))
            for discount in dict.fromkeys(one.discount for one in wanted):
                own = [k for k, one in enumerate(wanted) if one.discount is discount]
                totals[:, own] = self._totals(hazards, [wanted[k] for k in own], fineness)
            return totals

        pilot = StrategyHazards.of(self.assembly, cases.pilot(_PILOT_PEOPLE, _PILOT_DRAWS))
        totals = None
        if self._suits_cycles(pilot):
            typical = pilot.typical_time(Start(self.timeline.start))
            totals = self._fine_cycles.totals(cases, pilot.cases, wanted, typical, lone=lone)
        if totals is None:
            totals = self.converged(compute, cases, lone=lone, totals=True)
        return Exposure(totals.T, self.shown_until(wanted, totals.T), size=1)

    def _so_far(
        self, hazards: StrategyHazards, discount: Discount, times: Floats, fineness: int
    ) -> Floats:
        """The discounted total on each place up to rising times: (row, place, time)."""
        graph = self.assembly.graph

        def at_one_rate(rate: float, times: Floats) -> Floats:
            question = self.question(times)._replace(
                discount=rate, wants_time=True, wants_jumps=True
            )
            course = self._course(hazards, question, fineness)
            time, jumps = course.time[:, 0], course.jumps[:, 0]
            return np.hstack([graph.sum_phases(time, axis=1), graph.sum_moves(jumps, axis=1)])

        return discount.totals(at_one_rate, times)

    def _totals(self, hazards: StrategyHazards, wanted: list[Wanted], fineness: int) -> Floats:
        """Those that share one discount: (row, wanted)."""
        start, until, discount = self.timeline.start, self.timeline.until, wanted[0].discount
        ends = [(start, until) if one.in_state else (one.begin, one.end) for one in wanted]
        times, which = np.unique(np.clip(ends, start, until), return_inverse=True)
        so_far = np.zeros((hazards.size, len(self.cohort.places.names), len(times)))
        if (times > start).any():
            so_far[..., times > start] = self._so_far(
                hazards, discount, times[times > start], fineness
            )
        places, (begin, end) = [one.place for one in wanted], which.reshape(-1, 2).T
        totals = so_far[:, places, end] - so_far[:, places, begin]
        timed = [k for k, one in enumerate(wanted) if one.in_state]
        for state in {self.stay_of(wanted[k].place) for k in timed}:
            own = [k for k in timed if self.stay_of(wanted[k].place) == state]
            ages = np.unique([age for k in own for age in (wanted[k].begin, wanted[k].end)])
            ages = ages[(ages > 0) & (ages < until - start)]
            young = self._young(hazards, discount, state, ages, fineness)
            for k in own:
                one = wanted[k]
                below = np.c_[np.zeros(hazards.size), young[:, one.place], totals[:, k]]
                first, last = np.append(0.0, ages).searchsorted([one.begin, one.end])
                totals[:, k] = np.maximum(below[:, last] - below[:, first], 0.0)
        return totals

    def _young(
        self, hazards: StrategyHazards, discount: Discount, state: int, ages: Floats, fineness: int
    ) -> Floats:
        """The part of each total from stays in a state, before each age: (row, place, age)."""
        graph, n_states = self.assembly.graph, len(self.cohort.places.states)
        young = np.zeros((hazards.size, len(self.cohort.places.names), len(ages)))
        if not len(ages):
            return young
        shown, exits = graph.reported_as[state], np.flatnonzero(graph.source == state)
        ways_in = n_states + np.flatnonzero(graph.shown.target == shown)

        def entries(times: Floats, fineness: int) -> Floats:
            return np.asarray(
                self._so_far(hazards, discount, times, fineness)[:, ways_in].sum(axis=1)
            )

        question = self.question(np.array([self.timeline.until]))._replace(transitions=exits)
        young[:, [shown, *(n_states + graph.move[exits])]] = young_totals(
            hazards, question, state, self.cohort.initial[shown], entries, discount, ages, fineness
        )
        return young
