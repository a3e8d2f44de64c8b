"""`cost_effectiveness`: running a cohort model, in cycles or in continuous time."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics import cycles
from bayesmsm._economics.cohort_model import MOST_CYCLES, CohortModel
from bayesmsm._economics.decision import CostEffectiveness
from bayesmsm._economics.sources import Draws, draw_fit, fitted_rows
from bayesmsm._economics.strategies import Values, combine
from bayesmsm._economics.weights import cycle_weights, event_timing
from bayesmsm._errors import ModelError, expect, warn, whole_number
from bayesmsm._model.known import KnownModel
from bayesmsm._prediction.process.course import Question
from bayesmsm._prediction.process.hazards import Hazards

MOST_DRAWS = 1_000_000
_BATCH, _ROOM, _LIFE, _LEFT = 1024, 4_000_000, 2048, 1e-9
_ENDLESS = (
    "Costs or QALYs do not converge over a lifetime, in the base case or in some draws: part of "
    "the cohort never dies, or too slowly. Give a finite `until`, or a `discount`."
)


class _Exposure(NamedTuple):
    """What rewards are paid on. Rows of draws are each array's last axis."""

    discounted: Floats  # (cost or QALY, state and then transition) time in states, and jumps
    alive: Floats  # undiscounted time
    trace: pd.DataFrame  # of the first row


def cost_effectiveness(
    model: CohortModel, *, draws: int | None = None, seed: int = 0
) -> CostEffectiveness:
    """Each strategy's costs and QALYs: in the base case, and over draws of all that is uncertain.

    Parameters
    ----------
    draws
        Joint draws of the fits' parameters and the inputs, the same for every strategy. By default
        1,000 if anything is uncertain; 0 gives the base case alone.

    Examples
    --------
    >>> drug = {"hazard_ratios": {"alive -> dead": 0.5}, "initial_cost": 40_000}
    >>> model = bm.CohortModel(
    ...     bm.Model(["alive -> dead"]).at({"rate": 0.1}),
    ...     utilities={"alive": 0.8},
    ...     strategies={"usual": {}, "drug": drug},
    ...     time_unit="years",
    ... )
    >>> round(float(bm.cost_effectiveness(model).summary().loc["drug", "icer"]))
    5000
    """
    fits = expect("model", model, CohortModel, "a bm.CohortModel")._fits
    sampled = [fit for fit in fits if not isinstance(fit, KnownModel)]
    uncertain = bool(sampled or model._inputs.uncertain)
    size = 1000 * uncertain if draws is None else whole_number("draws", draws, 0)
    if size > MOST_DRAWS * uncertain:
        raise ModelError(
            f"`draws` needs a fit or an input with a distribution, and is at most {MOST_DRAWS:,}."
        )
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    every = Draws(
        model._inputs.draw(size, rng), {id(fit): draw_fit(fit, size, rng) for fit in sampled}
    )
    totals, n = np.empty((3, size + 1, len(model._strategies))), len(model._graph.states)
    traces: dict[str, pd.DataFrame] = {}
    highest, room = 0.0, _ROOM // ((model._cycles or _LIFE) * len(model._sources))
    batch = size + 1 if model._exact else max(1, min(_BATCH, room))
    for rows in (slice(first, first + batch) for first in range(0, size + 1, batch)):
        exposures: dict[str, _Exposure] = {}  # strategies that move the cohort alike share one
        for k, (name, terms) in enumerate(model._strategies.items()):
            values = combine(model._common, terms, model._graph, every.inputs.iloc[rows])
            if (key := repr((terms.hazard_ratios, terms.profile))) not in exposures:
                exposures[key] = (_exactly if model._exact else _in_cycles)(
                    model, values, every.take(rows)
                )
            highest = max(highest, values.utilities[:n].max())
            values.utilities[:n] *= model._years
            rewards = np.array([values.costs, values.utilities])
            earned = rewards * np.where(rewards == 0, 0, exposures[key].discounted)
            totals[:2, rows, k] = earned.sum(axis=1)
            totals[0, rows, k] += values.initial_cost
            totals[2, rows, k] = exposures[key].alive * model._years
            traces.setdefault(name, exposures[key].trace)
    if highest > 1:
        warn(
            f"A utility reaches {highest:.2f} in some draws. A Beta distribution would keep it "
            "under 1."
        )
    if not np.isfinite(totals[:2]).all():
        raise ModelError(_ENDLESS)
    return CostEffectiveness(
        model, totals, pd.concat(traces, names=["strategy", "time"]), every.inputs, seed
    )


def _trace(model: CohortModel, values: Values, draws: Draws, n: int) -> cycles.Trace:
    parts = 2 if model._competing == "rates" else 1
    edges: Floats = np.arange(parts * n + 1, dtype=np.float64) * (model._length / parts)
    amounts = [
        source.amounts(edges, draws, values.profile) * ratio
        for source, ratio in zip(model._sources, values.hazard_ratios, strict=True)
    ]
    follow = cycles.through_rates if parts == 2 else cycles.death_first
    return follow(
        model._graph, amounts, [source.reset for source in model._sources], model._initial
    )


def _in_cycles(model: CohortModel, values: Values, draws: Draws) -> _Exposure:
    living, rates = ~model._graph.absorbing, np.array([rate for rate, _ in model._discounts])
    n = model._cycles or 64
    while True:
        trace = _trace(model, values, draws, n)
        left = trace.shares[-1, living].sum(axis=0)
        settled = left.max() * math.exp(-rates.min() * n * model._length) < _LEFT
        if model._cycles or (settled and (left.max() < 1e-6 or n >= _LIFE // 2)):
            break
        if (n := 2 * n) > MOST_CYCLES / (8 if any(s.reset for s in model._sources) else 1):
            raise ModelError(f"{_ENDLESS} Longer cycles may also help.")
    times, weights = np.arange(n + 1) * model._length, cycle_weights(model._weights, n)
    worth = np.exp(-rates[:, None] * times) * weights
    once = worth[:, 1:]
    if not model._weigh_transitions:
        once = np.exp(-rates[:, None] * (times[:-1] + event_timing(model._weights) * model._length))
    discounted = [
        np.tensordot(worth * model._length, trace.shares, 1),
        np.tensordot(once, trace.jumps, 1),
    ]
    alive = model._length * weights @ trace.shares[:, living].sum(axis=1)
    return _Exposure(
        np.concatenate(discounted, axis=1),
        alive if model._cycles else np.where(left < 1e-6, alive, np.nan),
        pd.DataFrame(trace.shares[..., 0], model._start + times, model._graph.states),
    )


def _exactly(model: CohortModel, values: Values, draws: Draws) -> _Exposure:
    request, rows = fitted_rows(model._fits[0], draws, model._start, values.profile)
    rows = np.hstack([rows, np.log(np.maximum(values.hazard_ratios.T, 1e-300))])
    request.source = replace(request.source, values=rows, shape=(1, len(rows) - 1), has_point=True)
    graph, found = model._graph, {}
    for rate in {0.0, *(rate for rate, _ in model._discounts)}:
        question = request.question(
            np.array([model._until]),
            discount=rate,
            wants_time=True,
            wants_jumps=True,
            shares=model._initial,
        )

        def compute(hazards: Hazards, level: int, question: Question = question) -> Floats:
            course = request.course(hazards, question, level)
            return np.hstack([course.time[:, 0, :, 0], course.jumps[:, 0, :, 0]])

        result = request.evaluate(compute, {"place": graph.states + graph.names}, "", totals=True)
        found[rate] = np.vstack([result.estimate, result.draws[0]]).T
    alive = found[0.0][: len(graph.states)][~graph.absorbing].sum(axis=0)
    span = 4 * alive[0] if np.isfinite(alive[0]) and alive[0] > 0 else 100 / model._years
    times = np.linspace(
        model._start, model._start + span if math.isinf(model._until) else model._until, 101
    )
    request.source = replace(request.source, values=rows[:1], shape=(1, 0))
    question = request.question(times, shares=model._initial)
    shares = request.evaluate(
        lambda hazards, level: request.course(hazards, question, level).probability[:, 0],
        {"state": graph.states, "time": times},
        "",
    ).estimate.to_numpy()
    return _Exposure(
        np.array([found[rate] for rate, _ in model._discounts]),
        alive,
        pd.DataFrame(shares.T, times, graph.states),
    )
