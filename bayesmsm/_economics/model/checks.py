"""Refusing a cost-effectiveness model that makes no sense, before anything is computed."""

from __future__ import annotations

import math

import numpy as np

from bayesmsm._arrays import is_list
from bayesmsm._economics.model.amounts import stretches
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.inputs import evaluate
from bayesmsm._economics.model.places import PROGRESSION_FREE
from bayesmsm._economics.model.sources import FromLifeTable, FromRate, Source
from bayesmsm._economics.model.strategies import START, Arm, Strategy, runs_on_time_in_state
from bayesmsm._errors import DataError, ModelError, quoted, warn
from bayesmsm._model.backgrounds import LONG_LIFE
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._prediction.stepped import AGE, MODEL, Stepped
from bayesmsm._prediction.waning import Fading

_ROUNDING = 1e-9


def changes_of(
    sources: list[Source], strategies: list[Strategy]
) -> list[tuple[str, Stepped | Fading]]:
    """Everything that steps or wanes, with the argument that it is in."""
    given: list[tuple[str, object]] = [
        ("transitions", source.rate) for source in sources if isinstance(source, FromRate)
    ]
    for strategy in strategies:
        given += [("transitions", hazard) for hazard in strategy.hazards.values()]
        given += [(argument, amount) for argument, _, amount in strategy.rows()]
    return [(argument, one) for argument, one in given if isinstance(one, Stepped | Fading)]


def check_model(cohort: CohortDefinition) -> None:
    """All that can be checked from the base case."""
    _check_changes(cohort)
    _check_life_tables(cohort)
    _check_people(cohort)
    for name, arm in cohort.arms.items():
        _check_rewards(cohort, arm)
        _check_replacements(cohort, arm)
        _check_profile(cohort, arm, cohort.strategies[name])
        if cohort.places.is_partitioned:
            _check_partitions(arm)


def _check_changes(cohort: CohortDefinition) -> None:
    start, ages = cohort.timeline.start, cohort.members.ages
    strategies = [cohort.common, *cohort.strategies.values()]
    for argument, change in changes_of(cohort.every_source, strategies):
        if isinstance(change, Stepped) and change.clock == MODEL:
            change.require_begun(start, f"`{argument}`")
        if isinstance(change, Stepped) and change.clock == AGE and ages is not None:
            change.require_begun(ages.min(), f"`{argument}`")
        last = change.end if isinstance(change, Fading) else max(change.times[1:], default=math.inf)
        if change.clock == MODEL and 0 < last <= start:
            warn(
                f"A change in `{argument}` is over by time {last:g}, before the cohort starts at "
                f"{start:g}. Its times are points on the time axis, not gaps."
            )


def _check_life_tables(cohort: CohortDefinition) -> None:
    """A floor, or the oldest of a mix, may run past a table that reaches a great age."""
    timeline, ages, graph = cohort.timeline, cohort.members.ages, cohort.places.graph
    if ages is None:
        return
    driving = [one.mortality for one in cohort.every_source if isinstance(one, FromLifeTable)]
    span = (timeline.until - timeline.start) * timeline.years
    for mortality in cohort.life_tables:
        cohort.members.strata(mortality)
        youngest, oldest = mortality.edges[[0, -1]]
        needed = ages.max() + span
        if oldest >= LONG_LIFE:
            needed = ages.min() + span if mortality in driving else ages.max()
        if math.isinf(needed) and math.isfinite(oldest):
            raise ModelError("A life table ends, so the model needs a finite `until`.")
        if ages.min() < youngest - _ROUNDING or needed > oldest + _ROUNDING:
            raise DataError(
                f"The life table covers {mortality.span()}, but the model runs from "
                f"{ages.min():g} to {ages.max() + span:g}. Extend it, or give an earlier `until`."
            )
    cannot_die = ~graph.absorbing & ~graph.direct[:, graph.absorbing].any(axis=1)
    if cohort.floor and cannot_die.any():
        raise ModelError(
            f"{quoted(graph.spell(cannot_die))} has no transition to death for `mortality_floor` "
            "to raise. Add one, with a rate of 0 if need be; `transitions` may map each of the "
            "others to a fit."
        )


def _keys_of(fits: list[Predictable]) -> set[str]:
    """What a profile may set for some fits."""
    records = [parameters_of(fit) for fit in fits]
    return {name for one in records for name in one.definition.profile_keys(one.calendar)}


def _check_people(cohort: CohortDefinition) -> None:
    usable = _keys_of(cohort.fits)
    if cohort.arguments["population"] is not None and not usable and cohort.members.ages is None:
        raise ModelError(
            "Nothing in the model differs between people: it has no `age`, and no fit with "
            "covariates. Leave `population` out."
        )
    usable |= {name for mortality in cohort.life_tables for name in mortality.by}
    _refuse_unused(cohort.common.profile.keys() - usable - {cohort.arguments["age"]})


def _refuse_unused(names: set[str]) -> None:
    if names:
        raise ModelError(f"`profile` sets {quoted(sorted(names))}, which no fit uses. Remove it.")


def _check_profile(cohort: CohortDefinition, arm: Arm, strategy: Strategy) -> None:
    fits = arm.movement.fits
    if any(map(is_list, arm.movement.profile.values())):
        raise ModelError(
            "A cohort has one `profile`. Give each covariate one value, or give a `population`."
        )
    _refuse_unused(strategy.profile.keys() - _keys_of(fits))
    needed = {name for fit in fits for name in parameters_of(fit).definition.needed_columns}
    if not cohort.members.for_fits and (absent := needed - arm.movement.profile.keys()):
        raise ModelError(
            f"The cohort's `profile` needs a value for {quoted(sorted(absent))}. Or give a "
            "`population` with such a column."
        )


def _check_rewards(cohort: CohortDefinition, arm: Arm) -> None:
    graph, base_case = cohort.places.graph, cohort.inputs.base_case()
    if missing := [state for state in graph.spell(~graph.absorbing) if state not in arm.utilities]:
        raise ModelError(f"`utilities` needs a value for {quoted(missing)}, even if 0.")
    rewards = [(place, cost, False) for place, _, cost in arm.costs]
    rewards += [(place, utility, True) for place, utility in arm.utilities.items()]
    for place, reward, is_utility in rewards:
        values = np.array([evaluate(one.amount, base_case) for one in stretches(reward)])
        if is_utility and place in graph.states and np.abs(values).max() > 1:
            raise ModelError("A utility is at most 1, for full health. Divide percentages by 100.")
        if math.isinf(cohort.timeline.until) and place in graph.absorbing_names and values.any():
            raise ModelError(
                "An absorbing state would earn its reward for ever. For an amount paid once, "
                "write '-> state'; or give a finite `until`."
            )
        if place == START and runs_on_time_in_state(reward):
            raise ModelError("`initial_cost` is paid once, so it cannot change by time in state.")
    for ratio in (one for ratios in arm.movement.ratios.values() for one in ratios):
        if isinstance(ratio, Fading) and evaluate(ratio.effect, base_case)[0] <= 0:
            raise ModelError("A hazard ratio wanes on the log scale, so it must be above 0.")


def _check_replacements(cohort: CohortDefinition, arm: Arm) -> None:
    base_case = cohort.inputs.base_case()
    for name, fading in arm.movement.replacements.items():
        ends = (fading.effect, arm.movement.sources[name])
        steps = [step for end in ends if isinstance(end, FromRate) for step in stretches(end.rate)]
        if fading.start < fading.end and any(
            evaluate(one.amount, base_case)[0] == 0 for one in steps
        ):
            raise ModelError(
                f"{name} wanes on the log scale, so neither of its rates can be 0. Use bm.Steps."
            )


def _check_partitions(arm: Arm) -> None:
    """Only the first state's time of entry is known."""
    movement = arm.movement
    given: list[object] = [movement.waning, *movement.replacements.values()]
    given += [ratio for ratios in movement.ratios.values() for ratio in ratios]
    given += [one.rate for one in movement.sources.values() if isinstance(one, FromRate)]
    rewards = [*((place, cost) for place, _, cost in arm.costs), *arm.utilities.items()]
    given += [reward for place, reward in rewards if not place.startswith(PROGRESSION_FREE)]
    if any(map(runs_on_time_in_state, given)):
        raise ModelError(
            "Two survival curves do not say when anyone progressed, so only amounts on "
            f"{PROGRESSION_FREE!r} can change by time in state. Use the model's clock, or a "
            "bm.CohortModel."
        )
