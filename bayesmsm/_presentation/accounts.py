"""All that a report says differently of a multi-state model and of two infections."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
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
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._inference.sample import Sample
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.durations import time_in_state
from bayesmsm._prediction.people import Typical, typical_people
from bayesmsm._prediction.probabilities import occupancy
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation.canvas import Drawn
from bayesmsm._presentation.coinfection import plot_prevalence
from bayesmsm._public import contents

type Predictions = Mapping[str, Quantity | Callable[[Fit | PointFit], Quantity]]


class Account(NamedTuple):
    """How to tell of one kind of fit."""

    counts_name: str  # of the table of what was observed
    counts_text: str  # that introduces it, if it needs any
    hazards_of: str  # what a row of the model's table is
    diagram: str  # the caption of one, or "" to introduce the model in words
    plots: Mapping[str, Callable[[Fit | PointFit], Drawn]]  # beside the estimates, by caption
    predictions: Predictions  # unless others are asked for
    predicted_for: str  # whom they are for, and from when
    design: list[str]  # the sentences with which a methods paragraph begins
    observation: list[str]  # those on what was modelled of how the data were seen
    clocks: list[str]  # and on the time that hazards ran on


def account_of(fitted: Sample | Estimate) -> Account:
    """The account that suits a fit."""
    follow_up = fitted.posterior.follow_up
    if isinstance(follow_up, SurveyFollowUp):
        return _of_infections(follow_up, typical_people(fitted))
    return _of_states(fitted, expect("fit", follow_up, StateFollowUp, "of histories"))


def _of_infections(follow_up: SurveyFollowUp, typical: Typical) -> Account:
    definition, ages = follow_up.definition, np.linspace(0, follow_up.oldest, 41)[1:]
    link = "independent" if definition.independent else "associated through a shared gamma frailty"
    return Account(
        counts_name="results",
        counts_text="",
        hazards_of="infection",
        diagram="",
        plots={"Observed and fitted prevalence.": plot_prevalence},
        predictions={
            "Prevalence": _averaged(prevalence, typical, ages=ages),
            "Conditional prevalence": _averaged(prevalence, typical, ages=ages, kind="conditional"),
            "Transition rates": _averaged(infection_rates, typical, ages=ages),
            "Association": kendall_tau,
        },
        predicted_for=f"By age{typical.words}.",
        design=[
            f"We modelled the ages at infection with {' and '.join(definition.names)} as {link}, "
            f"from one serological test of each of {counted(follow_up.n_subjects, 'subject')}.",
            "Infection was taken to be lifelong, and its marginal hazards not to have changed over "
            "time.",
        ],
        observation=[],
        clocks=[],
    )


def _of_states(fitted: Sample | Estimate, follow_up: StateFollowUp) -> Account:
    graph, typical = follow_up.graph, typical_people(fitted)
    state, start, until = _usual_course(follow_up.followed)
    times = np.linspace(start, until, 41)
    shares = _averaged(occupancy, typical, times=times, initial=state, start=start)
    stays = _averaged(time_in_state, typical, until=until, start=start)
    kind = "semi-Markov" if fitted.tied.has_reset else "Markov"
    scheme = contents(expect_histories(fitted.posterior.data)).describe_scheme()
    return Account(
        counts_name="transition counts",
        counts_text="Pairs of consecutive recorded states, from each row's state to each column's:",
        hazards_of="transition",
        diagram="States and transitions. Absorbing states are grey.",
        plots={},
        predictions={
            "State occupancy": shares,
            f"Time in each state up to {until:g}": lambda fit: stays(fit).sel(from_state=state),
        },
        predicted_for=f"From state {state} at time {start:g}{typical.words}.",
        design=[
            f"We fitted a continuous-time {kind} model with {counted(len(graph.reported), 'state')}"
            f" and the transitions {listing(graph.names, 200)} to the histories of "
            f"{counted(follow_up.n_subjects, 'subject')}, conditioning on each subject's first "
            "observation.",
            scheme.replace("Observed", "States were observed"),
        ],
        observation=_observation_sentences(follow_up.definition),
        clocks=_clock_sentences(fitted.tied),
    )


def _usual_course(followed: StateFollowUp) -> tuple[str, float, float]:
    """The commonest first state, an early start and a late end."""
    intervals, graph = followed.intervals, followed.graph
    start = float(np.quantile(intervals.start[intervals.first], 0.1, method="lower"))
    end = float(np.quantile(intervals.end[closes_run(intervals.subject)], 0.95))
    until = round_time(end, end - start, 3)
    if until <= start:
        until = float(intervals.end.max())
    commonest = int(pd.Series(followed.opening).mode()[0])  # a set, with a bit for each state
    lowest = (commonest & -commonest).bit_length() - 1
    return graph.reported[graph.reported_as[lowest]], start, until


def _observation_sentences(definition: MultiState) -> list[str]:
    sentences = []
    if definition.misreading.errors:
        errors = listing(definition.misreading.errors, 200)
        sentences.append(f"States could be misread, independently at each row: {errors}.")
    if definition.first_state.is_estimated:
        sentences.append("The distribution of the first true state was estimated.")
    return sentences


def _clock_sentences(tied: TiedModel) -> list[str]:
    if tied.is_constant:
        return []
    clocks = []
    for transition in tied.transitions:
        clock = "time since entry to the state" if transition.reset else "the study's time axis"
        clocks.append("" if transition.family.is_constant else clock)
    return [f"They ran on {by_value(clocks, tied.definition.names)}."]


def _averaged(
    predict: Callable[..., Quantity], typical: Typical, **arguments: object
) -> Callable[[Fit | PointFit], Quantity]:
    return partial(predict, population=typical.population, draws=typical.draws, **arguments)


def by_value(values: Sequence[str], transitions: Sequence[str]) -> str:
    """'Weibull', or 'Weibull (1 -> 2) and constant (2 -> 3)'."""
    by_value: dict[str, list[str]] = {}
    for value, name in zip(values, transitions, strict=True):
        by_value.setdefault(value, []).append(name)
    if len(by_value) == 1:
        return values[0]
    return " and ".join(f"{value} ({listing(names)})" for value, names in by_value.items() if value)
