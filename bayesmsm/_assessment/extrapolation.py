"""Survival that is observed in a study, and what fits make of it far beyond."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, closes_run, take
from bayesmsm._assessment.observed_curves import SURVIVAL, Estimators, Steps, span_of
from bayesmsm._assessment.predictive import groups_of
from bayesmsm._assessment.sightings import real_sightings
from bayesmsm._errors import ModelError, real_number
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._inference.sample import Sample
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.state_sets import to_members
from bayesmsm._prediction.predicted import Predicted
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._prediction.simulation.dispatch import ModelAt
from bayesmsm._prediction.simulation.drawing import opening_weights
from bayesmsm._prediction.typical import typical_people
from bayesmsm._public import contents

_MOST_PERIODS, _EVENTS_A_PERIOD = 10, 20


class Cohort(NamedTuple):
    """A study's subjects, or one group of them, from when enough of every group have entered."""

    label: str
    is_member: Bools  # by subject
    origin: float
    end: float  # of follow-up
    estimator: str
    survival: Steps
    hazard: Steps  # the mean in each of some periods; the last time only ends one

    def predict(
        self, fit: Fit | PointFit, prediction: Callable[..., Quantity], **arguments: object
    ) -> Predicted:
        """Its mean over these subjects, each starting in the state of their first row."""
        fitted = record_of("fit", fit)
        follow_up = _of_histories(fitted.posterior)
        graph, weight = follow_up.graph, follow_up.weight * self.is_member
        already, parts = follow_up.definition.like_first_rows, []
        chances = _first_states(fitted, follow_up) * self.is_member[:, None]
        for state in np.flatnonzero(chances.any(axis=0)):
            _, population, draws = typical_people(fitted, chances[:, state] > 0)
            made = prediction(
                fit,
                start=self.origin,
                already=already,
                population=population,
                draws=draws,
                **arguments,
            )
            share = float(weight @ chances[:, state] / weight.sum())
            parts.append(made.sel(from_state=graph.reported[state]) * share)
        total = contents(functools.reduce(operator.add, parts))
        meaning = contents(made).meaning._replace(context=())
        return total.map(lambda array: array.drop_vars("from_state", errors="ignore"), meaning)


def _first_states(fitted: Sample | Estimate, follow_up: StateFollowUp) -> Floats:
    """The chance of each reported state at each first row.

    Under markers it is as `initial` says, at central values. Otherwise a row that leaves the state
    open counts as the first living state that it allows.
    """
    graph = follow_up.graph
    if follow_up.definition.markers:
        centre = fitted.point if isinstance(fitted, Estimate) else np.median(fitted.pooled, axis=0)
        weights = opening_weights(follow_up, ModelAt(fitted.tied, centre))
        weights = (weights * ~graph.absorbing)[:, graph.first_phase]
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))
    allowed = to_members(follow_up.opening, len(graph.states)) & ~graph.absorbing
    return np.eye(len(graph.reported))[graph.reported_as[allowed.argmax(axis=1)]]


def _of_histories(posterior: Posterior) -> StateFollowUp:
    follow_up = posterior.follow_up.followed
    if not isinstance(follow_up, StateFollowUp):
        raise ModelError("Extrapolation is of survival, and a survey has none.")
    return follow_up


def find_cohorts(posterior: Posterior, by: str | None, until: object) -> list[Cohort]:
    """Everyone, or each group of `by`. The horizon `until` is checked against them."""
    follow_up = _of_histories(posterior)
    real = real_sightings(follow_up)
    estimators = Estimators(follow_up, real)
    if not estimators.final.any() or (estimators.final != follow_up.graph.shown.absorbing).any():
        raise ModelError(
            "Extrapolation is of survival, so the model needs absorbing states, all of them seen "
            "without error. Plot bm.occupancy from each fit instead."
        )
    groups = groups_of(posterior, by) or {"": np.ones(len(follow_up.weight), dtype=bool)}
    members = {label: take(real, is_member[real.subject]) for label, is_member in groups.items()}
    origin, cohorts = max(span_of(seen)[0] for seen in (real, *members.values())), []
    if real_number("until", until) <= origin:
        raise ModelError(f"The horizon must be after {origin:g}, when the curves begin.")
    for label, seen in members.items():
        curves = estimators(seen, origin)
        if not curves:
            raise ModelError(
                f"Nobody with {label} is followed after {origin:g}. Choose another `by`."
            )
        steps, last = curves[SURVIVAL, ""].steps, closes_run(seen.subject)
        n_events = int(estimators.final[seen.state[last & (seen.state >= 0)]].sum())
        n_periods = int(np.clip(n_events // _EVENTS_A_PERIOD, 1, _MOST_PERIODS))
        edges = np.linspace(origin, max(origin, span_of(seen)[1]), n_periods + 1)
        hazard = _mean_hazards(steps, edges if estimators.is_dated else _at_falls(steps, edges))
        end, name = float(seen.time.max()), estimators.names[SURVIVAL]
        cohorts.append(Cohort(label, groups[label], origin, end, name, steps, hazard))
    return cohorts


def _at_falls(survival: Steps, edges: Floats) -> Floats:
    """The nearest times at which it falls. Between those, visits do not say what survival is."""
    falls = survival.times[np.diff(survival.values, prepend=1) < -1e-9]
    if not len(falls):
        return edges
    return np.union1d(edges[0], falls[np.abs(falls - edges[1:, None]).argmin(axis=1)])


def _mean_hazards(survival: Steps, edges: Floats) -> Steps:
    """The fall in log survival over each period."""
    values = np.append(1, survival.at(edges[1:]))
    return Steps(edges, np.append(hazard_between(edges, values), np.nan))


def hazard_between(times: Floats, survival: Floats) -> Floats:
    """The mean hazard between each time and the next; missing once all have died."""
    with np.errstate(all="ignore"):
        rates = -np.diff(np.log(survival)) / np.diff(times)
    return np.where(survival[1:] > 1e-6, rates, np.nan)
