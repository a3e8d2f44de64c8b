"""`Observer`: prompted visits, misreadings and markers, drawn for the rows of a simulated study."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, closes_run, expand, latest_at, opens_run
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.observations.category import CategoryMarker
from bayesmsm._model.parameters.table import ParameterTable
from bayesmsm._prediction.simulation.jumps import Jumps
from bayesmsm._prediction.simulation.schedules import Schedule, require_few_visits
from bayesmsm._prediction.simulation.template import Template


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
                if isinstance(marker, CategoryMarker):  # whose levels keep their order
                    found[marker.column] = pd.Categorical(found[marker.column], marker.levels)
        return found

    def with_prompted(
        self, jumps: Jumps, plan: Schedule, kinds: Schedule, rng: np.random.Generator
    ) -> Schedule:
        """A plan, with the visits that are prompted before each subject's last planned one.

        Each is seen as one of `kinds` is, which came about as long after a first row.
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
        elapsed = time - jumps.time[opens_run(jumps.subject)][subject]
        drawn = kinds.take(_near(kinds.time, elapsed, rng))
        exact = plan.next_after(subject, time)[1]
        drawn = drawn._replace(
            subject=subject, time=time, exact=exact, prompted=np.ones_like(exact)
        )
        return plan.join(drawn._replace(vague=np.where(exact, 0, drawn.vague)))


def _near(times: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each wanted time, the number of a random one of the nearest tenth of the `times`."""
    order, size = np.argsort(times, kind="stable"), max(len(times) // 10, 1)
    first = np.clip(times[order].searchsorted(wanted) - size // 2, 0, len(times) - size)
    return np.asarray(order[first + rng.integers(size, size=len(wanted))])
