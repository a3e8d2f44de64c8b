"""`Observer`: prompted visits, misreadings and markers, drawn for the rows of a simulated study."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, closes_run, expand, latest_at
from bayesmsm._data.columns import is_empty
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._prediction.simulation.jumps import Jumps
from bayesmsm._prediction.simulation.schedules import Schedule, require_few_visits


class Template(NamedTuple):
    """Where simulated rows find the covariates that the observations read."""

    table: pd.DataFrame
    subject: Ints  # these three list the rows from which each subject's own covariates hold
    time: Floats
    row: Ints
    borrowed: list[str]  # columns that belong to a visit, and so come from the one that is copied

    @classmethod
    def of_people(cls, covariates: pd.DataFrame, start: Floats, columns: list[str]) -> Template:
        """For people whose covariates never change."""
        each = np.arange(len(start))
        return cls(covariates[columns], each, start, each, [])

    @classmethod
    def of_histories(cls, follow_up: StateFollowUp) -> Template:
        """Its table has each row of the follow-up. One that lacks a value takes a neighbour's."""
        definition, intervals = follow_up.definition, follow_up.intervals
        subject, time = follow_up.subjects_and_times()
        starts = np.flatnonzero(~closes_run(subject))
        if not definition.observed_columns:
            table = pd.DataFrame(index=range(len(subject)))
            return cls(table, subject[starts], time[starts], starts, [])
        positions = follow_up.by_row(intervals.start_row[intervals.first], intervals.end_row)
        table = follow_up.cells.at(positions)[definition.observed_columns].reset_index(drop=True)
        table = table.mask(table.apply(is_empty))
        table = table.groupby(subject).ffill().groupby(subject).bfill().ffill().bfill()
        lasting = [
            *definition.needed_columns,
            *(definition.visits.covariates if definition.visits else []),
        ]
        varies = (table != table.groupby(subject).transform("first")).any()
        borrowed = [name for name in table if varies[name] and name not in lasting]
        return cls(table, subject[starts], time[starts], starts, borrowed)

    def at(self, who: Ints, when: Floats, copied: Ints | None = None) -> pd.DataFrame:
        """The covariates of some rows. `copied` gives the real row behind each, or -1."""
        own = self.row[latest_at(self.subject, self.time, who, when)]
        found = self.table.iloc[own].reset_index(drop=True)
        if copied is not None:
            for name in self.borrowed:
                found[name] = self.table[name].array.take(np.where(copied < 0, own, copied))
        return found


class Observer(NamedTuple):
    """A model's observations, under one set of values."""

    definition: MultiState  # tied
    table: ParameterTable
    values: Floats
    template: Template

    def _covariates(self, rows: pd.DataFrame) -> pd.DataFrame:
        return self.template.at(*(rows[name].to_numpy() for name in ("subject", "time", "row")))

    def error_chances(self, rows: pd.DataFrame) -> Floats:
        """Of each reading, on rows with a `subject`, a `time`, a true `state` and a real `row`."""
        misreading, state = self.definition.misreading, np.maximum(rows["state"].to_numpy(), 0)
        covariates = self._covariates(rows) if misreading.covariates else rows
        return misreading.chances(state, covariates, self.table, self.values)

    def measure(self, rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """The observations' covariates and markers, on rows that say which `markers` are read."""
        found, reported = self._covariates(rows), self.definition.graph.reported
        for k, marker in enumerate(self.definition.markers):
            numbers = [marker.states.index(s) if s in marker.states else -1 for s in reported]
            state = np.array([*numbers, -1])[rows["true"]]
            read = np.flatnonzero(((rows["markers"].to_numpy() >> k) & 1 == 1) & (state >= 0))
            found[marker.column] = np.nan
            if len(read):
                drawn = marker.draw(state[read], found.iloc[read], self.table, self.values, rng)
                found[marker.column] = pd.Series(drawn, read)
        return found

    def with_prompted(
        self, jumps: Jumps, plan: Schedule, kinds: Schedule, rng: np.random.Generator
    ) -> Schedule:
        """A plan, with the visits that are prompted before each subject's last planned one.

        Each is seen as a random one of `kinds` is.
        """
        visits, template, graph = self.definition.visits, self.template, self.definition.graph
        if visits is None:
            return plan
        who, start = (
            np.append(jumps.subject, template.subject),
            np.append(jumps.time, template.time),
        )
        order = np.lexsort((start, who))
        who, start = who[order], start[order]
        last = np.full(who.max() + 1, -np.inf)
        last[plan.subject] = plan.time
        end = np.minimum(np.where(closes_run(who), np.inf, np.roll(start, -1)), last[who])
        state = graph.first_phase[jumps.state[latest_at(jumps.subject, jumps.time, who, start)]]
        rates = visits.rates(state, template.at(who, start), self.table, self.values)
        expected = rates * np.maximum(end - start, 0)
        require_few_visits(expected.sum())
        stretch, _ = expand(rng.poisson(expected))
        subject, time = who[stretch], rng.uniform(start[stretch], end[stretch])
        drawn = kinds.take(rng.integers(len(kinds.time), size=len(time)))
        exact = plan.next_after(subject, time)[1]
        drawn = drawn._replace(
            subject=subject, time=time, exact=exact, prompted=np.ones_like(exact)
        )
        return plan.join(drawn._replace(vague=np.where(exact, 0, drawn.vague)))
