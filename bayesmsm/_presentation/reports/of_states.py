"""The account of a multi-state model of histories."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import closes_run
from bayesmsm._data.histories import expect_histories
from bayesmsm._display import round_time
from bayesmsm._errors import counted, listing
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import multi_state
from bayesmsm._prediction.durations import time_in_state
from bayesmsm._prediction.meaning import at_time
from bayesmsm._prediction.probabilities import occupancy
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.rates import cumulative_hazard, hazard
from bayesmsm._presentation.plots.diagram import plot_diagram
from bayesmsm._presentation.reports import references
from bayesmsm._presentation.reports.accounts import Account, Predictions
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.histories import time_scale, write_histories
from bayesmsm._presentation.reports.measurements import (
    draw_one_subject,
    observation_methods,
    write_measurements,
)
from bayesmsm._presentation.reports.phrases import in_prose, percent_with_interval
from bayesmsm._presentation.reports.predictions import draw_hazards
from bayesmsm._public import contents

_MOST_LISTED = 5


def diagram_caption(graph: StateGraph) -> str:
    """That of the picture of a graph."""
    caption = "The states, and the transitions that the model allows."
    return f"{caption} Square boxes are absorbing." if graph.absorbing.any() else caption


class _Course(NamedTuple):
    """Whom the usual predictions follow, and for how long."""

    state: str  # the commonest first one
    start: float  # an early one
    landmark: float  # a round time later, by when follow-up has ended for about half
    until: float  # a late end


def _usual_course(followed: StateFollowUp) -> _Course:
    intervals, graph = followed.intervals, followed.graph
    start = float(np.quantile(intervals.start[intervals.first], 0.1, method="lower"))
    middle, end = np.quantile(intervals.end[closes_run(intervals.subject)], [0.6, 0.95]).tolist()
    until = round_time(end, end - start, 3)
    if until <= start:
        until = float(intervals.end.max())
    rounded = (start + round_time(middle - start, middle - start, figures) for figures in (1, 2))
    landmark = next((time for time in rounded if start < time <= until), until)
    opening = intervals.before[intervals.first] if followed.definition.markers else followed.opening
    commonest = int(pd.Series(opening).mode()[0])  # a set, with a bit for each state
    lowest = (commonest & -commonest).bit_length() - 1
    return _Course(graph.reported[graph.reported_as[lowest]], start, landmark, until)


class OfStates(Account):
    """The usual predictions follow the commonest first state over the span of the data."""

    hazards_of = "transition"

    def __init__(self, fit: Fit | PointFit, follow_up: StateFollowUp) -> None:
        super().__init__(fit)
        self._follow_up, self._graph = follow_up, follow_up.graph.shown
        self._course = _usual_course(follow_up.followed)
        self._histories = contents(expect_histories(self.fitted.posterior.data))
        self._process = "semi-Markov" if any(follow_up.definition.on_time_in_state) else "Markov"
        self._already = follow_up.definition.like_first_rows
        self._at_landmark: Quantity | None = None

    def write_data(self, document: Document) -> None:
        write_histories(document, self._histories, self._follow_up.as_reported())
        write_measurements(document, self._follow_up, multi_state(self.fitted.definition))

    def write_structure(self, document: Document) -> None:
        definition = self._follow_up.definition
        model = (
            f"The model is {self._process}, with {counted(len(self._graph.reported), 'state')}, "
            f"{counted(len(self._graph.names), 'transition')} and {self.families()} hazards"
        )
        if definition.needed_columns:
            model += f" that depend on {listing(definition.needed_columns, 6)}"
        if definition.graph.has_phases:
            model += f"; time in {self._with_phases()} matters through hidden phases"
        if any(wrappers.has_cure for wrappers in definition.wrappers):
            model += "; some are cured"
        if definition.backgrounds.tables:
            model += "; a life table's rates are added"
        if definition.misreading.can_happen:
            model += "; states may be misread"
        if definition.markers:
            model += (
                f"; states are seen through {listing((m.column for m in definition.markers), 6)}"
            )
        if definition.visits:
            model += "; states prompt visits"
        label = document.figure(
            "states", plot_diagram(self.fitted.posterior.model), diagram_caption(self._graph)
        )
        document.summary.basis.append(f"{model} ({label}).")

    def _with_phases(self) -> str:
        return in_prose(map(self.names.in_prose, self._follow_up.graph.phases))

    def write_hazards(self, document: Document) -> None:
        _, start, _, until = self._course
        times, tied = np.linspace(start, until, 121), self.fitted.tied
        has_jumps = tied.design.time_terms or any(
            one.family.is_stepwise and not one.family.is_constant for one in tied.transitions
        )
        with document.working_on("hazards"):
            # A hazard may be infinite at its origin, and only a reset clock has a start.
            entered = start if self.fitted.definition.has_stays else 0
            later = times[1:] if has_jumps else np.append(times[1], times[3::3])
            rates = self.averaged(hazard, times=later, start=entered)
            draw_hazards(document, rates, "transition")
        with document.working_on("cumulative hazards"):
            totals = self.averaged(cumulative_hazard, times=times[::3], start=start)
            draw_hazards(document, totals, "transition")

    def write_against_data(self, document: Document) -> None:
        """Histories are compared with simulated ones too, as part of the predictive check."""
        definition = multi_state(self.fitted.definition)
        draw_one_subject(document, self.fit, self._follow_up.followed, definition)

    def _occupancy(self, times: list[float]) -> Quantity:
        """At these times. The landmark is found with them, since it then costs no more."""
        state, start, landmark, _ = self._course
        shares = self.averaged(
            occupancy, times=[*times, landmark], initial=state, start=start, already=self._already
        )
        self._at_landmark = shares.sel(time=landmark)
        return shares.sel(time=times)

    def usual_predictions(self) -> Predictions:
        state, start, _, until = self._course

        def stays(_: object) -> Quantity:
            return self.averaged(
                time_in_state, until=until, start=start, already=self._already
            ).sel(from_state=state)

        return {
            "State occupancy": lambda _: self._occupancy(np.linspace(start, until, 41).tolist()),
            f"Time in each state up to {until:g}": stays,
        }

    def findings(self) -> list[str]:
        state, start, landmark, _ = self._course
        shares = self._at_landmark or self._occupancy([landmark])
        table = shares.summary().query("estimate > 0")
        which = "their likeliest" if len(table) > _MOST_LISTED else "their"
        if len(table) > _MOST_LISTED:
            table = table.nlargest(_MOST_LISTED, "estimate").sort_index()
        parts = [
            f"{self.names.alone(row.to_state)} "
            f"{percent_with_interval(row.estimate, row.lower, row.upper)}"
            for row in table.itertuples()
        ]
        unit = self.fitted.time_unit
        who, when = (
            f"those who start in {self.names.in_prose(state)}",
            f"At {at_time(landmark, unit)}",
        )
        if self._already:
            who = f"those who are found in {self.names.in_prose(state)}"
        if start:
            who += f" at {at_time(start, unit)}"
            when = f"After a further {at_time(landmark - start, unit or 'units of time')}"
        states = "true states" if self._follow_up.definition.is_hidden else "states"
        return [f"Take {who}{self.for_whom}. {when} {which} {states} are: {', '.join(parts)}."]

    def design(self) -> list[str]:
        graph, is_exact = self._graph, self._follow_up.intervals.hold.all()
        sources = (
            references.MULTI_STATE if is_exact else f"{references.PANEL_DATA}; {references.MSM}"
        )
        states = listing(map(self.names.of, graph.reported), 60)
        is_stated = self._follow_up.definition.first_state.is_stated
        given = "the time of each subject's" if is_stated else "each subject's"
        return [
            f"We fitted a continuous-time {self._process} multi-state model ({sources}) to the "
            f"histories of {counted(self._follow_up.n_subjects, 'subject')}, conditioning on "
            f"{given} first observation.",
            f"It had {counted(len(graph.reported), 'state')} ({states}) and the transitions "
            f"{listing(map(self.names.transition, graph.names), 200)}.",
            self._histories.describe_scheme(self.names.in_prose).replace(
                "Observed", "States were observed", 1
            ),
            *time_scale(self._histories),
        ]

    def refinements(self) -> list[str]:
        definition, tied, sentences = self._follow_up.definition, self.fitted.tied, []
        if definition.misreading.errors:
            pairs = (error.split(" -> ") for error in definition.misreading.errors)
            errors = [f"{self.names.of(true)} as {self.names.of(read)}" for true, read in pairs]
            sentences.append(
                f"States could be misread, independently at each observation "
                f"({references.MISCLASSIFICATION}): {listing(errors, 200)}."
            )
        sentences += observation_methods(definition, self._histories.options.prompted is None)
        if definition.first_state.is_estimated:
            sentences.append("The distribution of the first true state was estimated.")
        for state, count in definition.graph.phases.items():
            sentences.append(
                f"A stay in {self.names.in_prose(state)} passed through up to {count} hidden "
                f"phases, each with its own rates of leaving ({references.PHASES})."
            )
        if definition.is_ongoing:
            sentences.append(
                "Each first observation was taken to fall at a random point in a stay."
            )
        if not tied.is_constant:
            clocks = []
            for transition in tied.transitions:
                clock = (
                    "time since entry to the state" if transition.reset else "the study's time axis"
                )
                clocks.append("" if transition.is_constant else clock)
            sentences.append(f"Hazards ran on {self.by_hazard(clocks)}.")
        return sentences
