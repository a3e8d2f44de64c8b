"""`PartitionedSurvival`: three states, read off two survival curves."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmsm._data.labels import ByLabel
from bayesmsm._data.life_table import LifeTable
from bayesmsm._economics.model.amounts import GivenAmount
from bayesmsm._economics.model.cohort_model import GivenCost
from bayesmsm._economics.model.cycle_rules import Weights
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.inputs import GivenInput, Inputs
from bayesmsm._economics.model.places import Partitions
from bayesmsm._economics.model.reading import Structure, read_model
from bayesmsm._economics.model.sources import FromFit, GivenHazard, read_source, refuse_ensemble
from bayesmsm._errors import ModelError, mapping, quoted
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.discounting import GivenDiscount
from bayesmsm._prediction.people import Population
from bayesmsm._prediction.waning import Waning
from bayesmsm._public import Public


class PartitionedSurvival(Public[CohortDefinition]):
    """A cost-effectiveness model whose states are read off two survival curves.

    The states are `"progression_free"`, `"progressed"` and `"dead"`. Where the first curve lies
    above the second it is capped, and the result's `crossings` say how often. Other arguments are
    as for `CohortModel`. Two fits are by default followed exactly, in continuous time.

    Parameters
    ----------
    progression_free, overall
        Each is a `Curve`, a curve's arguments, a rate, or a fit of one transition; or a mapping
        from each strategy to one. These two names are also keys of a strategy, where they replace
        the model's curves, and of `hazard_ratios`.
    costs, utilities
        By state; or once, on `"progression_free ->"` (progression or death) or on `"-> dead"`.
    mortality_floor
        Neither curve's hazard falls below this life table's.

    Examples
    --------
    >>> model = bm.PartitionedSurvival(
    ...     progression_free=bm.Curve(rate=0.3),
    ...     overall=bm.Curve(rate=0.2),
    ...     utilities={"progression_free": 0.9, "progressed": 0.6},
    ...     cycle_length=0,
    ...     time_unit="years",
    ... )
    >>> round(float(bm.cost_effectiveness(model).summary()["qaly"].iloc[0]), 3)
    4.0
    """

    def __init__(
        self,
        progression_free: GivenHazard,
        overall: GivenHazard,
        *,
        utilities: ByLabel[GivenAmount],
        costs: ByLabel[GivenCost] | None = None,
        initial_cost: GivenCost = 0,
        hazard_ratios: Mapping[str, GivenAmount | Waning] | None = None,
        profile: Mapping[str, object] | None = None,
        strategies: Mapping[str, Mapping[str, object]] | None = None,
        inputs: Mapping[str, GivenInput] | None = None,
        correlations: Sequence[tuple[str, str, float]] = (),
        start: float = 0,
        until: float = math.inf,
        age: float | str | None = None,
        mortality_floor: LifeTable | None = None,
        population: Population = None,
        population_weight: str | None = None,
        subgroups: str | Sequence[str] | None = None,
        cycle_length: float | None = None,
        weights: Weights | None = None,
        weigh_transitions: bool = False,
        discount: GivenDiscount = 0,
        qaly_discount: GivenDiscount | None = None,
        time_unit: str | None = None,
        state_names: ByLabel[str] | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._contents = define_partitioned(arguments)
        self._contents.inputs.require_all_used()


def define_partitioned(arguments: Mapping[str, Any]) -> CohortDefinition:
    """From all the arguments of `PartitionedSurvival`."""
    places, inputs = Partitions(), Inputs(arguments["inputs"], arguments["correlations"])
    strategies, sources = mapping("strategies", arguments["strategies"]), {}
    for name in places.hazards:
        curve = arguments[name]
        refuse_ensemble(curve)
        if _is_by_strategy(curve, strategies):
            curve, strategies = _share_out(name, mapping(name, curve), strategies)
        sources[name] = read_source(name, curve, None, inputs)
    names = {
        places.find(state, "state_names")[0]: name
        for state, name in mapping("state_names", arguments["state_names"]).items()
    }
    structure = Structure(
        places,
        StateNames.read(places.graph, names),
        np.array([1.0, 0.0, 0.0]),
        sources,
        strategies,
        is_fitted=all(isinstance(source, FromFit) for source in sources.values()),
    )
    return read_model(arguments, structure, inputs)


def _is_by_strategy(given: object, strategies: Mapping[str, object]) -> bool:
    """Whether a mapping holds curves, and not one curve's arguments."""
    if not isinstance(given, Mapping):
        return False
    has_curves = any(isinstance(value, Public | Mapping) for value in given.values())
    return "hazard" not in given and (has_curves or not strategies.keys().isdisjoint(given))


def _share_out(
    name: str, curves: dict[str, object], strategies: dict[str, Any]
) -> tuple[object, dict[str, Any]]:
    """The first strategy's curve becomes the model's, and the others replace it."""
    strategies = strategies or {strategy: {} for strategy in curves}
    if curves.keys() != strategies.keys():
        raise ModelError(
            f"`{name}` has curves for {quoted(curves)}, but the strategies are "
            f"{quoted(strategies)}. Give one for each."
        )
    first, shared = next(iter(strategies)), {}
    for strategy, said in strategies.items():
        shared[strategy] = mapping("strategies", said)
        if name in shared[strategy]:
            raise ModelError(f"The strategy {strategy!r} has two curves for `{name}`. Keep one.")
        if strategy != first:
            shared[strategy][name] = curves[strategy]
    return curves[first], shared
