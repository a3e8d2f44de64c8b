"""A cohort's time in each state and jumps between them, in cycles or in continuous time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.cohort_model import CohortDefinition
from bayesmsm._economics.cycle_rules import MOST_CYCLES, Cycles, cycle_weights
from bayesmsm._economics.cycles import Trace, death_first, through_rates
from bayesmsm._economics.scenarios import Scenarios, fit_forecast, with_ratios
from bayesmsm._economics.strategies import Arm
from bayesmsm._errors import ModelError
from bayesmsm._prediction.meaning import Meaning

LIFETIME_CYCLES = 2048
"""About as many as a cohort that is followed for life is expected to need."""
ENDLESS = (
    "Costs or QALYs do not converge over a lifetime, in the base case or in some draws: part of "
    "the cohort never dies, or too slowly. Give a finite `until`, or a `discount`."
)
# The shares of a cohort that may be left alive after a lifetime.
_LEFT, _LEFT_DISCOUNTED = 1e-6, 1e-9


class Exposure(NamedTuple):
    """What rewards are paid on: the time in each state, and then the jumps on each transition."""

    for_costs: Floats  # (place, scenario), discounted as costs are
    for_qalys: Floats
    alive: Floats  # (scenario,) undiscounted time
    trace: pd.DataFrame  # of the first scenario


def follow(cohort: CohortDefinition, arm: Arm, scenarios: Scenarios) -> Exposure:
    """The cohort under one strategy."""
    if cohort.cycles is None:
        return _exactly(cohort, arm, scenarios)
    return _in_cycles(cohort, cohort.cycles, arm, scenarios)


def _trace(
    cohort: CohortDefinition, cycles: Cycles, arm: Arm, scenarios: Scenarios, n: int
) -> Trace:
    parts, move = (2, through_rates) if cycles.competing == "rates" else (1, death_first)
    edges: Floats = np.arange(parts * n + 1, dtype=np.float64) * (cycles.length / parts)
    ratios = dict(zip(cohort.graph.names, arm.hazard_ratios, strict=True))
    amounts = [
        hazard.under(name, ratios, edges, scenarios, arm.profile)
        for name, hazard in zip(cohort.graph.names, cohort.hazards, strict=True)
    ]
    return move(cohort.graph, amounts, [hazard.reset for hazard in cohort.hazards], cohort.initial)


def _lifetime_trace(
    cohort: CohortDefinition, cycles: Cycles, arm: Arm, scenarios: Scenarios
) -> Trace:
    """Double the cycles until those still alive no longer count."""
    rate = min(cohort.cost_discount.rate, cohort.qaly_discount.rate)
    has_tunnels = any(hazard.reset for hazard in cohort.hazards)
    most = MOST_CYCLES // 8 if has_tunnels else MOST_CYCLES
    n = 64
    while n <= most:
        trace = _trace(cohort, cycles, arm, scenarios, n)
        left = trace.shares[-1, ~cohort.graph.absorbing].sum(axis=0).max()
        is_settled = left * math.exp(-rate * n * cycles.length) < _LEFT_DISCOUNTED
        if is_settled and (left < _LEFT or n >= LIFETIME_CYCLES // 2):
            return trace
        n *= 2
    raise ModelError(f"{ENDLESS} Longer cycles may also help.")


def _in_cycles(
    cohort: CohortDefinition, cycles: Cycles, arm: Arm, scenarios: Scenarios
) -> Exposure:
    if cycles.number is None:
        trace = _lifetime_trace(cohort, cycles, arm, scenarios)
    else:
        trace = _trace(cohort, cycles, arm, scenarios, cycles.number)
    times = np.arange(len(trace.shares)) * cycles.length
    weights = cycle_weights(cycles.weights, len(trace.jumps))
    rates = np.array([[cohort.cost_discount.rate], [cohort.qaly_discount.rate]])
    row_worth = np.exp(-rates * times) * weights
    if cycles.weigh_transitions:
        jump_worth = row_worth[:, 1:]
    else:
        jump_worth = np.exp(-rates * (times[:-1] + cycles.event_timing * cycles.length))
    time = np.tensordot(row_worth * cycles.length, trace.shares, 1)
    jumps = np.tensordot(jump_worth, trace.jumps, 1)
    for_costs, for_qalys = np.concatenate([time, jumps], axis=1)
    living = trace.shares[:, ~cohort.graph.absorbing].sum(axis=1)
    alive = cycles.length * weights @ living
    if cycles.number is None:
        alive = np.where(living[-1] < _LEFT, alive, np.nan)
    shown = pd.DataFrame(trace.shares[..., 0], cohort.timeline.start + times, cohort.graph.states)
    return Exposure(for_costs, for_qalys, alive, shown)


def _exactly(cohort: CohortDefinition, arm: Arm, scenarios: Scenarios) -> Exposure:
    graph, timeline = cohort.graph, cohort.timeline
    (fit,) = cohort.fits
    forecast, values = fit_forecast(fit, scenarios, timeline.start, arm.profile)
    latent = forecast.graph
    values = with_ratios(values, latent, dict(zip(graph.names, arm.hazard_ratios, strict=True)))
    question = forecast.until(timeline.until)._replace(shares=latent.on_entry(cohort.initial))
    by_rate = {}
    for rate in {0.0, cohort.cost_discount.rate, cohort.qaly_discount.rate}:
        totals = forecast.under(values).answer(
            question._replace(discount=rate, wants_time=True, wants_jumps=True),
            lambda course: np.hstack(
                [latent.sum_phases(course.time[:, 0], 1), latent.sum_moves(course.jumps[:, 0], 1)]
            ),
            {"place": graph.states + graph.names},
            Meaning("Exposure"),
        )
        by_rate[rate] = np.vstack([totals.estimate[..., 0], totals.draws[0, ..., 0]]).T
    alive = by_rate[0.0][: len(graph.states)][~graph.absorbing].sum(axis=0)
    end = timeline.until
    if math.isinf(end):  # the trace shows four mean lifetimes, or else a century
        end = timeline.start + (4 * alive[0] if 0 < alive[0] < np.inf else 100 / timeline.years)
    times = np.linspace(timeline.start, end, 101)
    shares = forecast.under(values[:1]).answer(
        question._replace(times=times),
        lambda course: latent.sum_phases(course.probability[:, 0], 1),
        {"state": graph.states},
        Meaning("Trace"),
    )
    shown = pd.DataFrame(shares.estimate.to_numpy().T, times, graph.states)
    return Exposure(
        by_rate[cohort.cost_discount.rate], by_rate[cohort.qaly_discount.rate], alive, shown
    )
