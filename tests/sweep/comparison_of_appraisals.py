"""A random appraisal, as the package takes it."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayesmsm as bm
from sweep.appraisals import as_curve
from sweep.wrappers import YEARS

CURVES = ("progression_free", "overall")
PARTITIONS = ("progression_free", "progressed", "dead", "progression_free ->", "-> dead")


def _readings(process, question, change):
    """The clock's first reading, and those at the change's two ends."""
    elapsed = np.array([0.0, change.begin, change.end])
    if change.clock == "age":
        return question.people[0]["a"] + (question.start + elapsed) * YEARS[process.time_unit]
    return elapsed + (question.start if change.clock == "model" else 0.0)


def _written(process, question, change, **more):
    first, begin, end = _readings(process, question, change)
    if begin == end and not more:
        return bm.Steps({first: change.before, begin: change.after}, clock=change.clock)
    return bm.Waning(change.before, begin, end, clock=change.clock, **more)


def _who(process, question, columns):
    """The arguments that say who the people are."""
    appraisal, profile = question.appraisal, {}
    if appraisal.path and "x" in columns:
        profile["x"] = _written(process, question, appraisal.path)
    if appraisal.waning and "x" in columns:
        profile["x"] = _written(process, question, appraisal.waning, to=appraisal.waning.after)
    population = pd.DataFrame(list(question.people))
    if process.time_unit:
        population["age"] = population["a"] + question.start * YEARS[process.time_unit]
    return {"profile": profile, "population": population if columns or process.time_unit else None}


def _shared(process, question, columns, places, hazards):
    appraisal, unit = question.appraisal, process.time_unit or "years"
    options = {
        "costs": {places[k]: _written(process, question, one) for k, one in appraisal.costs},
        "hazard_ratios": {
            hazards[j]: _written(process, question, one) for j, one in appraisal.ratios
        },
        "discount": _written(process, question, appraisal.discount),
        "cycle_length": 0,
    }
    if appraisal.n_cycles:
        options["cycle_length"] = (question.times[0] - question.start) / appraisal.n_cycles
        options["weights"] = appraisal.weights
    if floor := appraisal.floor:
        ages = ["0", f"{_readings(process, question, floor)[1]:.12f}+"]
        rates = np.array([floor.before, floor.after]) / YEARS[unit]
        options["mortality_floor"] = bm.LifeTable(
            pd.DataFrame({"age": ages, "mortality_rate": rates})
        )
    timing = {"start": question.start, "until": question.times[0], "time_unit": unit}
    return options | timing | _who(process, question, columns)


def _directly_or_by_replacing(case, hazards, stand_ins, replacing):
    """The model's hazards and its strategy. Under odd seeds, the strategy brings the true ones."""
    if case.seed % 2:
        return stand_ins, {"base": replacing}
    return hazards, {"base": {}}


def ask(case, question, build_model):
    process = case.process
    states = [str(state + 1) for state in range(process.n_states)]
    initial = dict(zip(states, question.cohort, strict=True))
    if question.quantity == "occupancy_on_a_path":
        who = _who(process, question, process.columns)
        shares = bm.occupancy(
            build_model(case), question.times, start=question.start, initial=initial, **who
        )
        return shares.estimate.to_numpy().ravel()
    if question.quantity == "partitioned":
        curves, places = [as_curve(process, k) for k in range(2)], PARTITIONS
        columns = {name for curve in curves for name in curve.columns}
        true = [build_model(replace(case, process=curve)) for curve in curves]
        hazards, strategies = _directly_or_by_replacing(
            case, true, [1 / process.stay] * 2, dict(zip(CURVES, true, strict=True))
        )
        model = bm.PartitionedSurvival(
            *hazards,
            strategies=strategies,
            utilities=dict.fromkeys(PARTITIONS[:2], 1),
            **_shared(process, question, columns, places, CURVES),
        )
    else:
        names = [each.name for each in process.transitions]
        places = states + names
        true = build_model(case)
        hazards, strategies = _directly_or_by_replacing(
            case, true, dict.fromkeys(names, 1 / process.stay), {"transitions": true}
        )
        model = bm.CohortModel(
            hazards,
            strategies=strategies,
            utilities={states[state]: 1 for state in process.living},
            initial=initial,
            **_shared(process, question, process.columns, places, names),
        )
    costs = bm.cost_effectiveness(model).breakdown("state").loc["base", "cost"]
    return costs[[places[k] for k, _ in sorted(question.appraisal.costs)]].to_numpy()
