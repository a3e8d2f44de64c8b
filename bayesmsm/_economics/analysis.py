"""`cost_effectiveness`: each strategy's costs and QALYs, in each scenario."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.cohort_model import CohortDefinition, CohortModel
from bayesmsm._economics.decision import CostEffectiveness, Outcomes
from bayesmsm._economics.exposure import ENDLESS, LIFETIME_CYCLES, Exposure, follow
from bayesmsm._economics.scenarios import Scenarios, draw_fit
from bayesmsm._economics.strategies import make_arm
from bayesmsm._errors import ModelError, expect, limited_number, warn, whole_number
from bayesmsm._inference.settings import require_room
from bayesmsm._model.known import Known
from bayesmsm._prediction.source import parameters_of
from bayesmsm._progress import tracked
from bayesmsm._public import contents

MOST_DRAWS = 1_000_000
_USUAL_DRAWS = 1000
_BATCH = 1024
_ROOM = 4_000_000
"""For a batch's hazards, over all cycles and transitions."""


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
    cohort = contents(expect("model", model, CohortModel, "a bm.CohortModel"))
    scenarios = _draw_scenarios(cohort, draws, seed)
    outcomes, trace = _run(cohort, scenarios)
    if not (np.isfinite(outcomes.cost).all() and np.isfinite(outcomes.qaly).all()):
        raise ModelError(ENDLESS)
    return CostEffectiveness(model, np.array(outcomes), trace, scenarios.inputs, seed)


def read_cohort_draws(draws: object) -> int:
    """Check the `draws` of a cohort model."""
    return limited_number("draws", draws, 0, MOST_DRAWS, "Ten thousand are usually enough.")


def _draw_scenarios(cohort: CohortDefinition, draws: int | None, seed: int) -> Scenarios:
    records = {fit: parameters_of(fit) for fit in cohort.fits}
    sampled = {fit: record for fit, record in records.items() if not isinstance(record, Known)}
    is_uncertain = bool(sampled or cohort.inputs.uncertain)
    size = _USUAL_DRAWS if is_uncertain else 0
    if draws is not None:
        size = read_cohort_draws(draws)
    if size and not is_uncertain:
        raise ModelError("`draws` needs a fit or an input with a distribution. Leave it out.")
    n_parameters = sum(record.tied.parameters.n_working for record in sampled.values())
    n_outcomes = len(Outcomes._fields) * len(cohort.strategies)
    require_room(size * (len(cohort.inputs.table()) + n_parameters + n_outcomes))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    inputs = cohort.inputs.draw(size, rng)
    return Scenarios(inputs, {fit: draw_fit(record, size, rng) for fit, record in sampled.items()})


def _batches(cohort: CohortDefinition, count: int) -> list[slice]:
    size = count
    if cohort.cycles is not None:
        room = _ROOM // ((cohort.cycles.number or LIFETIME_CYCLES) * len(cohort.hazards))
        size = max(1, min(_BATCH, room))
    return [slice(first, first + size) for first in range(0, count, size)]


def _run(cohort: CohortDefinition, scenarios: Scenarios) -> tuple[Outcomes, pd.DataFrame]:
    """The outcomes in every scenario, and the trace of the base case."""
    count = len(scenarios.inputs)
    n_states, years = len(cohort.graph.states), cohort.timeline.years
    cost, qaly, life_years = np.empty((3, count, len(cohort.strategies)))
    traces: dict[str, pd.DataFrame] = {}
    highest_utility = 0.0
    batches = _batches(cohort, count)
    for rows in tracked(batches, len(batches)):
        batch = scenarios.take(rows)
        exposures: dict[str, Exposure] = {}  # strategies that move the cohort alike share one
        for k, (name, strategy) in enumerate(cohort.strategies.items()):
            arm = make_arm(cohort.common, strategy, cohort.graph, batch.inputs)
            movement = repr((strategy.hazard_ratios, strategy.profile))
            if movement not in exposures:
                exposures[movement] = follow(cohort, arm, batch)
            exposure = exposures[movement]
            in_states, on_jumps = np.split(arm.utilities, [n_states])
            cost[rows, k] = _earned(arm.costs, exposure.for_costs) + arm.initial_cost
            qaly[rows, k] = _earned(np.vstack([in_states * years, on_jumps]), exposure.for_qalys)
            life_years[rows, k] = exposure.alive * years
            traces.setdefault(name, exposure.trace)
            highest_utility = max(highest_utility, in_states.max())
    if highest_utility > 1:
        warn(
            f"A utility reaches {highest_utility:.2f} in some draws. A Beta distribution would "
            "keep it under 1."
        )
    return Outcomes(cost, qaly, life_years), pd.concat(traces, names=["strategy", "time"])


def _earned(rewards: Floats, exposure: Floats) -> Floats:
    """The total over places. No reward earns nothing, even in an endless stay."""
    return (rewards * np.where(rewards == 0, 0, exposure)).sum(axis=0)
