"""All that a report says differently of a multi-state model and of two infections."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import closes_run
from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._coinfection.predictions import infection_rates, kendall_tau, prevalence
from bayesmsm._data.histories import expect_histories
from bayesmsm._display import round_time
from bayesmsm._errors import counted, expect, listing
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.result import Fit, PointFit, as_fit
from bayesmsm._inference.sample import Sample
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._prediction.durations import time_in_state
from bayesmsm._prediction.people import Typical
from bayesmsm._prediction.probabilities import occupancy
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation.coinfection import plot_prevalence
from bayesmsm._presentation.diagram import plot_diagram
from bayesmsm._presentation.document import Document
from bayesmsm._public import contents

type Predictions = Mapping[str, Quantity | Callable[[Fit | PointFit], Quantity]]


class Usual(NamedTuple):
    """What a report predicts unless it is asked for something else."""

    words: str  # that say for whom, and from when
    predictions: Predictions


@dataclass(frozen=True)
class Account(ABC):
    """How to tell of one kind of fit."""

    fitted: Sample | Estimate

    @abstractmethod
    def write_counts(self, document: Document, counts: pd.DataFrame) -> None:
        """Add the table of what was observed."""

    @abstractmethod
    def write_model(self, document: Document, table: pd.DataFrame) -> None:
        """Introduce the model, and add its table of hazards."""

    def write_fitted(self, document: Document) -> None:
        """Add anything that belongs beside the estimates."""
        return

    @abstractmethod
    def usual_predictions(self, typical: Typical) -> Usual:
        """Predictions over the span of the data, for these people."""

    @abstractmethod
    def opening_sentences(self) -> list[str]:
        """How a methods paragraph begins."""

    def observation_sentences(self) -> list[str]:
        """What was modelled of the way in which the data were seen."""
        return []

    def clock_sentences(self) -> list[str]:
        """What time the hazards ran on, where there is a choice."""
        return []


@dataclass(frozen=True)
class _OfStates(Account):
    follow_up: StateFollowUp

    def write_counts(self, document: Document, counts: pd.DataFrame) -> None:
        document.text(
            "Pairs of consecutive recorded states, from each row's state to each column's:"
        )
        document.table("transition counts", counts)

    def write_model(self, document: Document, table: pd.DataFrame) -> None:
        diagram = plot_diagram(self.fitted.posterior.model)
        document.figure(diagram, "States and transitions. Absorbing states are grey.")
        document.table("model", table.rename_axis("transition"))

    def usual_predictions(self, typical: Typical) -> Usual:
        followed = self.follow_up.followed
        intervals, graph = followed.intervals, followed.graph
        start = float(np.quantile(intervals.start[intervals.first], 0.1, method="lower"))
        end = float(np.quantile(intervals.end[closes_run(intervals.subject)], 0.95))
        until = round_time(end, end - start, 3)
        if until <= start:
            until = float(intervals.end.max())
        commonest = int(pd.Series(followed.opening).mode()[0])  # a set, with a bit for each state
        lowest = (commonest & -commonest).bit_length() - 1
        state = graph.reported[graph.reported_as[lowest]]
        times = np.linspace(start, until, 41)
        shares = _averaged(occupancy, typical, times=times, initial=state, start=start)
        stays = _averaged(time_in_state, typical, until=until, start=start)
        predictions: Predictions = {
            "State occupancy": shares,
            f"Time in each state up to {until:g}": lambda fit: stays(fit).sel(from_state=state),
        }
        return Usual(f"From state {state} at time {start:g}{typical.words}.", predictions)

    def opening_sentences(self) -> list[str]:
        graph, histories = self.follow_up.graph, expect_histories(self.fitted.posterior.data)
        kind = "semi-Markov" if self.fitted.tied.has_reset else "Markov"
        return [
            f"We fitted a continuous-time {kind} model with {counted(len(graph.reported), 'state')}"
            f" and the transitions {listing(graph.names, 200)} to the histories of "
            f"{counted(self.follow_up.n_subjects, 'subject')}, conditioning on each subject's "
            "first observation.",
            contents(histories).describe_scheme().replace("Observed", "States were observed"),
        ]

    def observation_sentences(self) -> list[str]:
        definition, sentences = self.follow_up.definition, []
        if definition.misreading.errors:
            errors = listing(definition.misreading.errors, 200)
            sentences.append(f"States could be misread, independently at each row: {errors}.")
        if definition.first_state.is_estimated:
            sentences.append("The distribution of the first true state was estimated.")
        return sentences

    def clock_sentences(self) -> list[str]:
        tied = self.fitted.tied
        if tied.is_constant:
            return []
        clocks = []
        for transition in tied.transitions:
            clock = "time since entry to the state" if transition.reset else "the study's time axis"
            clocks.append("" if transition.family.is_constant else clock)
        return [f"They ran on {by_value(clocks, tied.definition.names)}."]


@dataclass(frozen=True)
class _OfInfections(Account):
    follow_up: SurveyFollowUp

    def write_counts(self, document: Document, counts: pd.DataFrame) -> None:
        document.table("results", counts)

    def write_model(self, document: Document, table: pd.DataFrame) -> None:
        document.text(self.fitted.definition.heading())
        document.table("model", table.rename_axis("infection"))

    def write_fitted(self, document: Document) -> None:
        with document.recording():
            document.figure(plot_prevalence(as_fit(self.fitted)), "Observed and fitted prevalence.")

    def usual_predictions(self, typical: Typical) -> Usual:
        ages = np.linspace(0, self.follow_up.oldest, 41)[1:]
        predictions: Predictions = {
            "Prevalence": _averaged(prevalence, typical, ages=ages),
            "Conditional prevalence": _averaged(prevalence, typical, ages=ages, kind="conditional"),
            "Transition rates": _averaged(infection_rates, typical, ages=ages),
            "Association": kendall_tau,
        }
        return Usual(f"By age{typical.words}.", predictions)

    def opening_sentences(self) -> list[str]:
        definition = self.follow_up.definition
        first, second = definition.names
        link = (
            "independent" if definition.independent else "associated through a shared gamma frailty"
        )
        return [
            f"We modelled the ages at infection with {first} and {second} as {link}, from one "
            f"serological test of each of {counted(self.follow_up.n_subjects, 'subject')}.",
            "Infection was taken to be lifelong, and its marginal hazards not to have changed over "
            "time.",
        ]


def account_of(fitted: Sample | Estimate) -> Account:
    """The account that suits a fit."""
    follow_up = fitted.posterior.follow_up
    if isinstance(follow_up, SurveyFollowUp):
        return _OfInfections(fitted, follow_up)
    return _OfStates(fitted, expect("fit", follow_up, StateFollowUp, "of histories"))


def _averaged(
    predict: Callable[..., Quantity], typical: Typical, **arguments: object
) -> Callable[[Fit | PointFit], Quantity]:
    return partial(predict, population=typical.population, draws=typical.draws, **arguments)


def by_value(values: Sequence[str], transitions: Sequence[str]) -> str:
    """'Weibull', or 'Weibull (1 -> 2) and constant (2 -> 3)'."""
    groups: dict[str, list[str]] = {}
    for value, name in zip(values, transitions, strict=True):
        groups.setdefault(value, []).append(name)
    if len(groups) == 1:
        return values[0]
    return " and ".join(f"{value} ({listing(names)})" for value, names in groups.items() if value)
