"""Each strategy's costs and QALYs, under rows of inputs and parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.following.continuous import StatesContinuously
from bayesmsm._economics.following.cycles import StatesInCycles
from bayesmsm._economics.following.exposure import ENDLESS, Exposure, Follower, Wanted
from bayesmsm._economics.following.partitions import PartitionsContinuously, PartitionsInCycles
from bayesmsm._economics.hazards.cases import Alike, Cases, gather_alike
from bayesmsm._economics.model.amounts import Reward, stretches
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.inputs import Amount, evaluate
from bayesmsm._economics.model.joint_draws import JointDraws
from bayesmsm._economics.model.strategies import START, Arm, Movement
from bayesmsm._errors import ModelError
from bayesmsm._prediction.discounting import Discount
from bayesmsm._prediction.stepped import STATE
from bayesmsm._progress import tracked
from bayesmsm._threads import in_turn

OUTCOMES = ("cost", "qaly", "life_years", "discounted_life_years")
_ROOM, _MOST_ROWS = 4_000_000, 1024
"""For the hazards of a batch, in numbers; and its rows."""
_FIRST_ROWS, _MANY_ROWS = 8, 200
"""A batch's rows, until the room that each needs is known; and those that repay a rehearsal."""
_MOST_THREADS = 5
"""Each holds about 100 MB, and more would mostly wait for the interpreter."""


class Line(NamedTuple):
    """One line of the accounts."""

    on: str  # a state, an event or the start
    kind: str


class Totals(NamedTuple):
    """One strategy's, under some rows of draws."""

    by_group: Floats  # (outcome, draw, everyone and then each subgroup)
    by_line: Floats  # (outcome, line) the mean over the draws, for everyone
    crossing: Floats  # (draw,) the most by which any person's two curves cross

    def require_finite(self) -> None:
        """Life-years alone may be missing."""
        if not np.isfinite(self.by_group[:2]).all():
            raise ModelError(ENDLESS)


class _Payment(NamedTuple):
    """An amount on an exposure; or on none, if it is paid at the start."""

    outcome: int
    line: int
    amount: Amount
    factor: float
    wanted: Wanted | None


class _Job(NamedTuple):
    """One batch."""

    mover: _Mover
    rows: slice  # of the draws
    cases: Cases


class Evaluator:
    """A model, ready to be run under any draws."""

    def __init__(self, cohort: CohortDefinition, cores: int) -> None:
        self.cohort, self.lines, self._cores = cohort, _list_lines(cohort), cores
        movers: list[tuple[Movement, dict[str, Arm]]] = []
        # Strategies that move the cohort alike share the work.
        for name, arm in cohort.arms.items():
            if not any(movement == arm.movement for movement, _ in movers):
                movers.append((arm.movement, {}))
            next(arms for movement, arms in movers if movement == arm.movement)[name] = arm
        self._movers = [_Mover(cohort, *mover, self.lines) for mover in movers]

    def totals(
        self, draws: JointDraws, *, lone: bool, only: Sequence[str] | None = None
    ) -> dict[str, Totals]:
        """By strategy. A `lone` value, with no interval about it, is made more accurate."""
        names, found = list(self.cohort.arms if only is None else only), dict[str, Totals]()
        movers = [mover for mover in self._movers if mover.arms.keys() & names]
        for mover in () if lone else movers:
            mover.rehearse(draws)
        work = [_Job(mover, *batch) for mover in movers for batch in mover.batches(draws)]
        for mover in movers:
            found |= mover.blank(draws.size)
        threads = min(self._cores, _MOST_THREADS)
        results = in_turn(lambda job: job.mover.run(job.cases, lone=lone), work, threads)
        counted = tracked(results, len(work))
        for (mover, rows, _), (parts, exposure) in zip(work, counted, strict=True):
            mover.learn(exposure, lone=lone)
            for name, part in parts.items():
                found[name].by_group[:, rows] += part.by_group
                found[name].by_line[:] += part.by_line / draws.size
                found[name].crossing[rows] = np.maximum(found[name].crossing[rows], part.crossing)
        for name in names:
            found[name].require_finite()
        return {name: found[name] for name in names}

    def trace(self, base_case: JointDraws) -> pd.DataFrame:
        """The mean share in each state over time. The base case must have been totalled."""
        traces: dict[str, pd.DataFrame] = {}
        for mover in self._movers:
            traces |= dict.fromkeys(mover.arms, mover.trace(base_case))
        return pd.concat(
            {name: traces[name] for name in self.cohort.arms}, names=["strategy", "time"]
        )


class _Mover:
    """The strategies that share one movement of the cohort."""

    def __init__(
        self,
        cohort: CohortDefinition,
        movement: Movement,
        arms: dict[str, Arm],
        lines: list[Line],
    ) -> None:
        self._cohort, self.arms, self._lines = cohort, arms, lines
        self._follower, self._people = _follower(cohort, movement), gather_alike(cohort, movement)
        self._size, self._reached = 0, cohort.timeline.start  # as the first batches have found

    def blank(self, n_draws: int) -> dict[str, Totals]:
        """Totals to which batches are added."""
        by_group = (len(OUTCOMES), n_draws, 1 + len(self._cohort.members.subgroups))
        by_line = (len(OUTCOMES), len(self._lines))
        return {
            name: Totals(np.zeros(by_group), np.zeros(by_line), np.zeros(n_draws))
            for name in self.arms
        }

    def batches(self, draws: JointDraws) -> Iterator[tuple[slice, Cases]]:
        """Cases that fit in the room, each with its rows of the draws."""
        if not self._size and len(self._people[0].shares) * draws.size > _FIRST_ROWS:
            first = Cases(self._people[0].take(slice(1)), draws.take(slice(1)))
            self.learn(self.run(first, lone=False)[1], lone=False)
        size = min(max(_ROOM // self._size, 1), _MOST_ROWS) if self._size else _FIRST_ROWS
        size -= size % 32 if size > 32 else 0  # the kernels take so many rows at once
        for people in self._people:
            n_people = min(len(people.shares), max(1, size // draws.size))
            for person in range(0, len(people.shares), n_people):
                some = people.take(slice(person, person + n_people))
                for row in range(0, draws.size, size):
                    rows = slice(row, row + size)
                    yield rows, Cases(some, draws.take(rows))

    def rehearse(self, draws: JointDraws) -> None:
        """Try the follower's short cuts on the first and last people, if there is much to do."""
        if draws.size * sum(len(people.shares) for people in self._people) < _MANY_ROWS:
            return
        for people in self._people[:: max(1, len(self._people) - 1)]:
            n_people = min(len(people.shares), 2)
            rows = min(max(_ROOM // self._size, 1), 32) if self._size else 2
            cases = Cases(people, draws).pilot(n_people, max(1, rows // n_people))
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                self._follower.rehearse(cases, _wanted(self._payments(people)))

    def learn(self, exposure: Exposure, *, lone: bool) -> None:
        """Note the room that a row needs, and how far the base case's trace should go."""
        self._size = self._size or exposure.size
        if lone:
            self._reached = max(self._reached, exposure.reached)

    def run(self, cases: Cases, *, lone: bool) -> tuple[dict[str, Totals], Exposure]:
        """What one batch adds to each strategy's totals, but with `by_line` summed over draws."""
        payments = self._payments(cases.people)
        wanted = _wanted(payments)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            exposure = self._follower.exposure(cases, wanted, lone=lone)
        shares, n_draws = cases.people.shares, cases.draws.size
        by_person = exposure.totals.reshape(len(wanted), len(shares), n_draws)
        means = dict(zip(wanted, _weighted(by_person, shares), strict=True))
        found = self.blank(n_draws)
        for name, totals in found.items():
            for outcome, line, amount, factor, on in payments[name]:
                price = factor * evaluate(amount, cases.draws.inputs)[:, None]
                # No reward earns nothing, even in an endless stay.
                paid = price * np.where(price == 0, 0.0, means[on] if on else shares.sum(axis=0))
                totals.by_group[outcome] += paid
                totals.by_line[outcome, line] += paid[:, 0].sum()
            if exposure.crossing is not None:
                totals.crossing[:] = exposure.crossing.reshape(-1, n_draws).max(axis=0)
        return found, exposure

    def _payments(self, people: Alike) -> dict[str, list[_Payment]]:
        return {name: self._payments_of(arm, people) for name, arm in self.arms.items()}

    def _payments_of(self, arm: Arm, people: Alike) -> list[_Payment]:
        cohort, payments = self._cohort, []
        timeline, places = cohort.timeline, cohort.places

        def pay(outcome: str, line: Line, reward: Reward, discount: Discount) -> None:
            is_time = outcome != "cost" and line.on in places.states
            for amount, clock, *ends in stretches(reward):
                begin, end = timeline.without_age(ends, str(clock), people.age).tolist()
                zero = 0.0 if clock == STATE else timeline.start
                if amount == 0 or end <= zero or begin >= zero + (timeline.until - timeline.start):
                    continue
                on = None
                if line.on != START:
                    on = Wanted(places.names.index(line.on), discount, clock == STATE, begin, end)
                elif begin > zero:
                    continue
                factor = timeline.years if is_time else 1.0
                number = self._lines.index(line)
                payments.append(_Payment(OUTCOMES.index(outcome), number, amount, factor, on))

        for place, kind, cost in arm.costs:
            pay("cost", _line(cohort, place, kind), cost, cohort.cost_discount)
        for place, utility in arm.utilities.items():
            pay("qaly", _line(cohort, place), utility, cohort.qaly_discount)
        for state in places.graph.spell(~places.graph.absorbing):
            pay("life_years", _line(cohort, state), 1.0, cohort.no_discount)
            pay("discounted_life_years", _line(cohort, state), 1.0, cohort.qaly_discount)
        return payments

    def trace(self, base_case: JointDraws) -> pd.DataFrame:
        """The mean over the people."""
        mean = np.zeros(())
        for _, cases in self.batches(base_case):
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                times, shares = self._follower.trace(cases, self._reached)
            mean = mean + shares @ cases.people.shares[:, 0]
        return pd.DataFrame(mean, times, self._cohort.places.states)


def _wanted(payments: dict[str, list[_Payment]]) -> list[Wanted]:
    """The distinct exposures that they are on."""
    return list(dict.fromkeys(one.wanted for own in payments.values() for one in own if one.wanted))


def _weighted(by_person: Floats, shares: Floats) -> Floats:
    """From (wanted, person, draw) to (wanted, draw, group). A group has only its own infinities."""
    is_finite = np.isfinite(by_person).swapaxes(1, 2)
    means = np.where(is_finite, by_person.swapaxes(1, 2), 0.0) @ shares
    if is_finite.all():
        return means
    unknown = math.nan if np.isnan(by_person).any() else math.inf
    return np.where(~is_finite @ (shares > 0), unknown, means)


def _follower(cohort: CohortDefinition, movement: Movement) -> Follower:
    is_partitioned = cohort.places.is_partitioned
    if cohort.cycles is None:
        return (PartitionsContinuously if is_partitioned else StatesContinuously)(cohort, movement)
    kind = PartitionsInCycles if is_partitioned else StatesInCycles
    return kind(cohort, movement, cohort.cycles)


def _line(cohort: CohortDefinition, place: str, kind: str = "") -> Line:
    """An amount with no named kind is of the kind of its place."""
    if place == START:
        return Line(place, kind or "initial")
    return Line(place, kind or ("state" if place in cohort.places.states else "transition"))


def _list_lines(cohort: CohortDefinition) -> list[Line]:
    """Those that any strategy uses, in the order of their places."""
    graph, arms = cohort.places.graph, cohort.arms.values()
    lines = [_line(cohort, state) for state in graph.spell(~graph.absorbing)]
    lines += [_line(cohort, place) for arm in arms for place in arm.utilities]
    lines += [_line(cohort, place, kind) for arm in arms for place, kind, _ in arm.costs]
    order = [*cohort.places.names, START]
    return sorted(dict.fromkeys(lines), key=lambda line: order.index(line.on))
