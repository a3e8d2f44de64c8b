"""`Sightings`: real or replicated histories, in the one form that checks summarise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, closes_run, opens_run, take
from bayesmsm._assessment.measurements import Measurements
from bayesmsm._data.rows import EXACT, PANEL, Rows
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.state_sets import is_single, is_within, only_member
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._prediction.simulation.drawing import replicate
from bayesmsm._prediction.simulation.recording import sightings

UNKNOWN, ABSORBED = -1, -2
_NO_TABLE = pd.DataFrame()


class Sightings(NamedTuple):
    """Rows in order of subject and time, with a negative state where no one state is recorded."""

    subject: Ints
    time: Floats
    state: Ints
    is_dated: Bools  # any jump into the row's state happened at its time

    def from_time(self, origin: float) -> Sightings:
        """As if nobody had entered before this time. Those with a single row are left out."""
        first, last = opens_run(self.subject), closes_run(self.subject)
        is_early = (self.time[first] < origin)[np.cumsum(first) - 1]
        is_carried = is_early & (self.time <= origin) & ~last & (np.roll(self.time, -1) > origin)
        kept = take(self, ~is_early | is_carried | (self.time > origin))
        kept = kept._replace(time=np.maximum(kept.time, origin))
        return take(kept, ~(opens_run(kept.subject) & closes_run(kept.subject)))

    def as_rows(self, weight: Floats) -> Rows:
        """In the form that the nonparametric estimators take. `weight` is by subject."""
        nothing = np.zeros(len(self.time), dtype=bool)
        return Rows(
            table=_NO_TABLE,
            subjects=[],
            states=[],
            weight=weight,
            entered=np.full(len(weight), np.nan),
            position=np.arange(len(self.time)),
            subject=self.subject,
            time=self.time,
            state=self.state,
            scheme=np.where(self.is_dated, EXACT, PANEL),
            repeat=nothing,
            certain=nothing,
            jumped=nothing,
            prompted=nothing,
        )


def state_of(sets: Ints, graph: StateGraph) -> Ints:
    """Each recorded set's one state, or else whether it holds only absorbing ones."""
    absorbed = (sets != 0) & is_within(sets, graph.absorbing)
    unknown = np.where(absorbed, ABSORBED, UNKNOWN)
    return np.where(is_single(sets) & (sets != 0), only_member(sets), unknown)


def real_sightings(follow_up: StateFollowUp) -> Sightings:
    """The rows that the likelihood used."""
    follow_up = follow_up.as_reported()
    rows = follow_up.intervals
    known = np.where(rows.hold & (rows.recorded == 0), rows.seen, rows.recorded)
    state = state_of(follow_up.by_row(follow_up.opening, known), follow_up.graph)
    subject, time = follow_up.subjects_and_times()
    every = Sightings(subject, time, state, follow_up.by_row(False, rows.jump))
    return take(every, follow_up.by_row(True, rows.hold | (rows.recorded != 0)))


def only_brackets(follow_up: StateFollowUp) -> bool:
    """Whether the data are interval-censored times: one event, and just the rows on either side."""
    follow_up = follow_up.as_reported()
    intervals, graph = follow_up.intervals, follow_up.graph
    if (~graph.absorbing).sum() > 1 or follow_up.definition.is_hidden or follow_up.has_visits:
        return False
    has_ended = (intervals.recorded != 0) & is_within(intervals.recorded, graph.absorbing)
    return bool((has_ended & ~intervals.jump).any() and np.bincount(intervals.subject).max() <= 2)


def replicated_sightings(
    follow_up: StateFollowUp, values: ModelAt, rng: np.random.Generator
) -> tuple[Sightings, Measurements]:
    """The same subjects, simulated afresh and seen as they really were."""
    graph, truth = follow_up.graph.shown, replicate(follow_up, values, rng)
    plan, dated = truth.plan, graph.latent(truth.origin.dated)
    if only_brackets(follow_up):  # a survivor's row is marked exact, but nobody was watching
        plan, dated = plan._replace(exact=np.zeros_like(plan.exact)), np.zeros_like(dated)
    rows = sightings(truth, plan, dated, rng)
    state, vague = rows["state"].to_numpy(), rows["vague"].to_numpy()
    sets = np.where(vague == 0, 1 << np.maximum(state, 0), vague)
    is_dated = (rows["observed"] != "panel").to_numpy()
    every = Sightings(
        rows["subject"].to_numpy(), rows["time"].to_numpy(), state_of(sets, graph), is_dated
    )
    definition = truth.observer.definition
    cells = truth.observer.measure(rows, rng) if definition.markers else rows
    return take(every, state >= 0), Measurements.of_simulated(rows, cells, definition)
