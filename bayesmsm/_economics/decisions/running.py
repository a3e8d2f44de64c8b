"""Running a model and its scenarios, and saying what looks wrong."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._economics.decisions.outliving import outliving
from bayesmsm._economics.decisions.record import Analysis, Details, Outcomes
from bayesmsm._economics.decisions.tables import against
from bayesmsm._economics.evaluation import Evaluator
from bayesmsm._economics.model.amounts import stretches
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.inputs import evaluate
from bayesmsm._economics.model.joint_draws import draw_jointly
from bayesmsm._economics.model.scenarios import BASE_CASE
from bayesmsm._errors import ModelError, blaming, warn
from bayesmsm._public import Public, contents


def analyse(model: Public[CohortDefinition], draws: int | None, seed: int, cores: int) -> Analysis:
    """The base case, and any draws."""
    cohort = contents(model)
    joint, evaluator = draw_jointly(cohort, draws, seed), Evaluator(cohort, cores)
    parts = [list(evaluator.totals(joint.take(slice(1)), lone=True).values())]
    trace = evaluator.trace(joint.take(slice(1)))
    if joint.size > 1:
        parts.append(list(evaluator.totals(joint.take(slice(1, None)), lone=False).values()))
    by_group = np.concatenate([np.stack([one.by_group for one in part], -1) for part in parts], 1)
    everyone, *subgroups = (Outcomes(*group) for group in np.moveaxis(by_group, 2, 0))
    details = Details(
        evaluator.lines,
        np.array([np.stack([one.by_line for one in part], axis=1) for part in parts]),
        dict(zip(cohort.members.subgroups, subgroups, strict=True)),
        np.vstack([np.column_stack([one.crossing for one in part]) for part in parts]),
    )
    facts = {"seed": str(seed)}
    analysis = Analysis(
        model, everyone, trace, joint, seed, facts, known_details=details, cores=cores
    )
    _warn_of_utilities(cohort, joint.inputs)
    for doubt in outliving(cohort, trace):
        warn(doubt)
    if analysis.plainly_crosses:
        warn(f"The curves cross. {analysis.crossing_in_words()[0]} Try other families for them.")
    return analysis


def _warn_of_utilities(cohort: CohortDefinition, inputs: pd.DataFrame) -> None:
    highest = max(
        evaluate(step.amount, inputs).max()
        for arm in cohort.arms.values()
        for place, utility in arm.utilities.items()
        if place in cohort.places.states
        for step in stretches(utility)
    )
    if highest > 1:
        warn(
            f"A utility reaches {highest:.2f} in some draws. A Beta distribution would keep it "
            "under 1."
        )


def scenario_table(analysis: Analysis, *, probabilistic: bool) -> pd.DataFrame:
    """The table of `CostEffectiveness.scenarios`."""
    if not analysis.scenarios:
        raise ModelError("There are no scenarios. Give `scenarios` to bm.cost_effectiveness.")
    names, rows = analysis.names, analysis.rows(probabilistic=probabilistic)
    found = {BASE_CASE: analysis.outcomes.take(rows)}
    for name, other in analysis.scenarios.items():
        if probabilistic:
            is_uncertain = other.draws.working or other.cohort.inputs.uncertain
            with blaming(f"In the scenario {name!r}"):
                draws = analysis.n_draws if is_uncertain else 0
                other = analyse(other.model, draws, analysis.seed, analysis.cores)
        own = other.outcomes.take(other.rows(probabilistic=bool(other.n_draws)))
        found[name] = Outcomes(*(outcome[:, other.names.get_indexer(names)] for outcome in own))
    tables = {}
    for name, outcomes in found.items():
        tables[name] = pd.DataFrame(np.mean(outcomes, axis=1).T, names, Outcomes._fields)
        if len(names) > 1:
            threshold = next(iter(analysis.questions.thresholds), None)
            gains = against(outcomes, names, analysis.comparator(), threshold, level=None)
            gains = gains.drop(columns=["life_years", "discounted_life_years"])
            renamed = {"cost": "incremental_cost", "qaly": "incremental_qaly"}
            tables[name] = tables[name].join(gains.rename(columns=renamed))
    return pd.concat(tables, names=["scenario"])
