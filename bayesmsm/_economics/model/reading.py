"""Reading the arguments that both kinds of cost-effectiveness model share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._economics.model.checks import changes_of, check_model
from bayesmsm._economics.model.cycle_rules import read_cycles
from bayesmsm._economics.model.definition import CohortDefinition, all_sources, fits_of
from bayesmsm._economics.model.inputs import Inputs
from bayesmsm._economics.model.places import Places
from bayesmsm._economics.model.population import read_members
from bayesmsm._economics.model.sources import FromLifeTable, Source, read_life_table
from bayesmsm._economics.model.strategies import AMOUNTS, read_strategy
from bayesmsm._economics.model.timeline import read_timeline
from bayesmsm._errors import mapping
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.discounting import read_discount
from bayesmsm._prediction.stepped import AGE


class Structure(NamedTuple):
    """What each kind of model reads for itself."""

    places: Places
    state_names: StateNames
    initial: Floats
    sources: dict[str, Source]
    strategies: Mapping[str, object]  # as written
    is_fitted: bool  # so that by default it is followed in continuous time


def kept(given: Any) -> Any:
    """A copy of an argument, which later changes to the user's own will not reach."""
    if isinstance(given, pd.DataFrame | pd.Series):
        return given.copy()
    if isinstance(given, list):
        return [kept(item) for item in given]
    return {key: kept(item) for key, item in given.items()} if isinstance(given, dict) else given


def read_model(
    arguments: Mapping[str, Any], structure: Structure, inputs: Inputs
) -> CohortDefinition:
    """The checked model."""
    places, own = structure.places, structure.sources
    said_of_all = {name: arguments[name] for name in AMOUNTS}
    common = read_strategy(said_of_all, "The model", places, inputs, own)
    strategies = {
        name: read_strategy(said, f"The strategy {name!r}", places, inputs, own)
        for name, said in (mapping("strategies", structure.strategies) or {"base": {}}).items()
    }
    sources, floor = all_sources(own, strategies), arguments["mortality_floor"]
    fits = fits_of(sources)
    timeline = read_timeline(arguments["start"], arguments["until"], arguments["time_unit"], fits)
    changes = changes_of(sources, [common, *strategies.values()])
    needs_age = (
        floor is not None
        or any(isinstance(source, FromLifeTable) for source in sources)
        or any(change.clock == AGE for _, change in changes)
    )
    cost_discount = qaly_discount = read_discount(
        arguments["discount"], timeline.unit, timeline.start
    )
    if arguments["qaly_discount"] is not None:
        qaly_discount = read_discount(arguments["qaly_discount"], timeline.unit, timeline.start)
    cohort = CohortDefinition(
        places=places,
        state_names=structure.state_names,
        initial=structure.initial,
        timeline=timeline,
        members=read_members(arguments, common.profile, fits, timeline, needs_age=needs_age),
        uses_ages=needs_age,
        sources=own,
        floor=None if floor is None else read_life_table(floor, "mortality_floor"),
        inputs=inputs,
        common=common,
        strategies=strategies,
        cost_discount=cost_discount,
        qaly_discount=qaly_discount,
        cycles=read_cycles(arguments, timeline, is_fitted=structure.is_fitted),
        arguments=kept(dict(arguments)),
    )
    check_model(cohort)
    return cohort
