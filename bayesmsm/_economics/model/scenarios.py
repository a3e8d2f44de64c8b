"""Scenarios: other models, written as changes to one."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from numbers import Real
from typing import Any

from bayesmsm._economics.curve import Curve
from bayesmsm._economics.model.cohort_model import CohortModel, define_cohort
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.partitioned import PartitionedSurvival, define_partitioned
from bayesmsm._economics.model.places import OVERALL, PROGRESSION_FREE
from bayesmsm._economics.model.sources import refuse_ensemble
from bayesmsm._economics.model.strategies import AMOUNTS
from bayesmsm._errors import ModelError, blaming, check_keys, limited, mapping, quoted
from bayesmsm._model.graph import parse_transition
from bayesmsm._prediction.source import Predictable
from bayesmsm._public import Public, contents, wrap

BASE_CASE = "base case"
MOST_SCENARIOS = 1000
_BY_KEY = {*AMOUNTS, "transitions", "clock", "inputs", "strategies"}
"""The arguments whose mappings are changed key by key."""


def read_scenarios(
    model: Public[CohortDefinition], given: object
) -> dict[str, Public[CohortDefinition]]:
    """Each one's whole model."""
    cohort, models = contents(model), {}
    named = limited("scenarios", mapping("scenarios", given), MOST_SCENARIOS, "Run them in parts.")
    if BASE_CASE in named:
        raise ModelError(f"{BASE_CASE!r} names the model itself. Give that scenario another name.")
    for name, scenario in named.items():
        with blaming(f"In the scenario {name!r}"):
            if not isinstance(scenario, Public):
                scenario = _changed(cohort, mapping("scenarios", scenario))
            other = contents(scenario)
            if not isinstance(other, CohortDefinition):
                raise ModelError("Give changes to the model's arguments, or another whole model.")
            if other.strategies.keys() != cohort.strategies.keys():
                raise ModelError(
                    f"The strategies are {quoted(other.strategies)}, but must be the model's own: "
                    f"{quoted(cohort.strategies)}."
                )
        models[name] = scenario
    return models


def _changed(cohort: CohortDefinition, changes: dict[str, Any]) -> Public[CohortDefinition]:
    is_partitioned = cohort.places.is_partitioned and "transitions" not in changes
    is_partitioned |= not changes.keys().isdisjoint({PROGRESSION_FREE, OVERALL})
    kind = PartitionedSurvival if is_partitioned else CohortModel
    parameters = inspect.signature(kind).parameters
    check_keys(changes, list(parameters), "It")
    if is_partitioned == cohort.places.is_partitioned:
        arguments = _merged(_as_mapping(cohort, changes), changes)
        _carry_clocks(cohort, arguments, changes)
    else:  # its states differ, so all that it names is replaced whole
        kept = {name: one for name, one in cohort.arguments.items() if name != "state_names"}
        given = kept | _merged({"inputs": kept["inputs"]}, changes)
        arguments = {name: given.get(name, one.default) for name, one in parameters.items()}
    for name, value in arguments.items():
        if value is None or value is inspect.Parameter.empty:
            if parameters[name].default is inspect.Parameter.empty:
                raise ModelError(f"The model needs `{name}`.")
            arguments[name] = parameters[name].default
    if "correlations" not in changes:  # an input that is now one number, or is gone, has none
        now = mapping("inputs", arguments["inputs"])
        fixed = {name for name in cohort.inputs.uncertain if isinstance(now.get(name, 0), Real)}
        arguments["correlations"] = [
            one for one in arguments["correlations"] if fixed.isdisjoint(one[:2])
        ]
    other = (define_partitioned if is_partitioned else define_cohort)(arguments)
    new_inputs = mapping("inputs", changes.get("inputs"))
    other.inputs.require_all_used(name for name, value in new_inputs.items() if value is not None)
    return wrap(kind, other)


def _as_mapping(cohort: CohortDefinition, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The model's arguments; with a whole fit by transition, if only some of those change."""
    whole = cohort.arguments.get("transitions")
    if not (isinstance(whole, Predictable) and isinstance(changes.get("transitions"), Mapping)):
        return cohort.arguments
    return cohort.arguments | {  # a mapping has other defaults, so those are now stated
        "transitions": dict.fromkeys(cohort.places.hazards, whole),
        "initial": dict(zip(cohort.places.states, cohort.initial, strict=True)),
        "cycle_length": cohort.cycles.length if cohort.cycles else 0,
        "state_names": dict(cohort.state_names.given),
    }


def _carry_clocks(
    cohort: CohortDefinition, arguments: dict[str, Any], changes: Mapping[str, Any]
) -> None:
    """A curve that replaces a transition keeps its clock, and anything else needs none."""
    if "clock" in changes or not isinstance(changes.get("transitions"), Mapping):
        return
    places = cohort.places
    clocks = {
        name: clock
        for key, clock in mapping("clock", arguments["clock"]).items()
        for name in places.find_hazards(key, "clock")
    }
    for key, hazard in changes["transitions"].items():
        for name in {" -> ".join(pair) for pair in parse_transition(key)} & set(places.hazards):
            clocks.pop(name, None)
            if isinstance(hazard, Curve | Mapping) and cohort.sources[name].reset:
                clocks[name] = "reset"
    arguments["clock"] = clocks


def _merged(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a model, or the keys of a strategy, after some changes."""
    merged = dict(arguments)
    for argument, change in changes.items():
        old = merged.get(argument)
        if argument == "transitions":
            refuse_ensemble(change)
            if isinstance(change, Mapping) and isinstance(old, Public):
                raise ModelError(
                    "A strategy whose `transitions` are one whole fit can have only all of them "
                    "changed. Give another fit, or write the strategy's by transition."
                )
        if argument in _BY_KEY and isinstance(change, Mapping):
            change = _merged_by_key(
                argument, mapping(argument, old if isinstance(old, Mapping) else None), change
            )
        merged[argument] = change
    return merged


def _merged_by_key(
    argument: str, old: dict[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    for key, value in mapping(argument, changes).items():
        key = next((own for own in old if "".join(own.split()) == "".join(key.split())), key)
        is_nested = isinstance(value, Mapping) and isinstance(old.get(key), Mapping)
        if value is None and key not in old:
            raise ModelError(f"`{argument}` has no {key!r} to remove, only {quoted(old)}.")
        if value is None:
            del old[key]
        elif is_nested and argument == "strategies":
            old[key] = {
                name: one for name, one in _merged(old[key], value).items() if one is not None
            }
        elif is_nested and argument == "costs":  # which are by kind
            old[key] = _merged_by_key(f"costs of {key}", dict(old[key]), value)
        else:
            old[key] = value
    return old
