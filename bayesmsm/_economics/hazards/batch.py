"""A strategy's hazards in the form that predictions follow in continuous time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._economics.hazards.assembly import Assembly, Process
from bayesmsm._economics.hazards.cases import Cases
from bayesmsm._economics.hazards.hazard import CohortHazard
from bayesmsm._economics.hazards.kinks import Kinks
from bayesmsm._likelihood.mesh import Spans
from bayesmsm._prediction.process.batch import PROBES, BatchHazards
from bayesmsm._prediction.process.periods import Periods, Start


@dataclass(frozen=True)
class StrategyHazards(BatchHazards):
    """Those of a batch of cases, with any mortality floor applied."""

    assembly: Assembly
    cases: Cases
    process: Process
    opened: tuple[int, ...]  # the transitions that are not closed
    memory: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, assembly: Assembly, cases: Cases) -> StrategyHazards:
        """With every transition open."""
        return cls(
            assembly, cases, assembly.process(cases), tuple(range(len(assembly.graph.names)))
        )

    @property
    def size(self) -> int:
        return self.cases.size

    def _deaths(self) -> list[Ints]:
        """The open transitions to death from each state, if they have a floor."""
        graph, opened = self.process.graph, np.array(self.opened, dtype=np.int64)
        fatal = opened[graph.absorbing[graph.target[opened]] & (self.process.floor is not None)]
        return [fatal[graph.source[fatal] == state] for state in np.unique(graph.source[fatal])]

    def _parts(self) -> list[CohortHazard]:
        hazards, floor = [self.process.hazards[j] for j in self.opened], self.process.floor
        return [*hazards, floor] if floor and self._deaths() else hazards

    @property
    def all_kinks(self) -> Kinks:
        """Those of the open transitions."""
        return Kinks.joined(hazard.kinks for hazard in self._parts())

    @property
    def is_stepwise(self) -> bool:
        return self.all_kinks.is_stepwise

    def is_reset(self, j: int) -> bool:
        return self.process.hazards[j].kinks.is_reset

    def ignore_the_date(self, transitions: Ints, since: float = -math.inf) -> bool:
        return self.only(transitions).all_kinks.last_change <= since

    def only(self, transitions: Ints) -> StrategyHazards:
        return replace(self, opened=tuple(transitions.tolist()))

    def _some(self, name: str, people: slice, draws: slice) -> StrategyHazards:
        if name not in self.memory:
            cases = Cases(self.cases.people.take(people), self.cases.draws.take(draws))
            self.memory[name] = self if cases.size == self.size else self.of(self.assembly, cases)
        return replace(self.memory[name], opened=self.opened)

    def first(self) -> StrategyHazards:
        return self._some("first", slice(1), slice(1))

    def probes(self) -> StrategyHazards:
        n_draws = self.cases.draws.size
        people = math.ceil(self.cases.n_people * min(n_draws, PROBES) / PROBES)
        return self._some(
            "probes", slice(0, None, people), slice(0, None, math.ceil(n_draws / PROBES))
        )

    def pieces(self, periods: Periods) -> Spans:
        return self.all_kinks.cut(periods)

    def kinks(self, start: Start, horizon: float) -> Floats:
        kinks = self.all_kinks
        elapsed = np.union1d(
            np.array(kinks.dates) - start.time, np.array(kinks.ages) - start.already
        )
        return np.asarray(elapsed[(elapsed > 0) & (elapsed < horizon)])

    def log_amounts(self, periods: Periods, spans: Spans) -> Floats:
        logs = np.full((len(spans.start), len(self.process.hazards), self.size), -np.inf)
        for j in self.opened:
            logs[:, j] = self.process.hazards[j].log_amounts(periods, spans)
        if self.process.floor is not None:
            least = self.process.floor.log_amounts(periods, spans)[:, None]
            for fatal in self._deaths():
                own = np.maximum(logs[:, fatal], least - 700)  # so that rates of 0 share alike
                total = np.logaddexp.reduce(own, axis=1, keepdims=True)
                logs[:, fatal] = np.where(total < least, own + (least - total), logs[:, fatal])
        return logs

    def computable(self, start: Start, edges: Floats) -> int:
        return min((one.computable(start, edges) for one in self._parts()), default=len(edges) - 1)
