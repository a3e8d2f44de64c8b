"""`CohortModel`: transitions, rewards and strategies, checked before anything is computed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from bayesmsm._data.labels import ByLabel, Label
from bayesmsm._data.life_table import LifeTable
from bayesmsm._economics.model.amounts import GivenAmount
from bayesmsm._economics.model.cycle_rules import Weights
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._economics.model.inputs import GivenInput, Inputs
from bayesmsm._economics.model.places import Places
from bayesmsm._economics.model.reading import Structure, read_model
from bayesmsm._economics.model.sources import GivenHazard, read_source, refuse_ensemble
from bayesmsm._errors import mapping
from bayesmsm._model.graph import ByState
from bayesmsm._model.model import Model
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.discounting import GivenDiscount
from bayesmsm._prediction.people import Population
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._prediction.waning import Waning
from bayesmsm._public import Public, contents

type GivenCost = GivenAmount | Mapping[str, GivenAmount]


class CohortModel(Public[CohortDefinition]):
    """A cost-effectiveness model of a cohort. `cost_effectiveness` runs it.

    Any amount may be a number, or arithmetic on `inputs` such as `"drug + monitoring"`; or `Steps`
    of those, by time, age or time in state.

    Parameters
    ----------
    transitions
        A fit or `model.at(...)`. Or a mapping from each transition to a rate, a `Curve`, a
        `LifeTable`, a fit, or a curve's arguments: `{"hazard": "weibull", "scale": "a", ...}`.
    costs, utilities
        By state: cost per unit of time, and utility, which every living state needs. By transition,
        `"a -> b"`, `"-> b"` or `"a ->"`: a cost or a change in QALYs each time that it happens. A
        cost may be split into named kinds: `{"drug": 900, "care": 50}`.
    initial_cost, hazard_ratios, profile
        A cost at time zero; factors on transitions; the covariates of any fit. A ratio or a
        covariate may be a `Waning`.
    strategies
        By name, mappings with any of the five above, `transitions` and `clock`. A strategy adds its
        costs, multiplies its hazard ratios, and replaces all else that it names.
    inputs, correlations
        By name: a number, a distribution (whose mean is the base case), or `(value, distribution)`;
        and triples such as `("a", "b", 0.5)`, the correlation of two inputs' normal scores.
    initial, start, until, age
        The first state or shares; the ends on the time axis; and years of age at `start`, or their
        column in `population`, which is by default `"age"`.
    mortality_floor
        A `LifeTable`. Where a living state's total death rate is lower, it is raised to that.
    population, population_weight, subgroups
        People with their own ages and covariates, whose mean is taken: a table, a file or
        `Histories`. The other two name its columns: of weights, and of groups to report apart.
    cycle_length
        0 follows the cohort exactly, in continuous time. That is the default for a whole fit; for
        any other model it is 1. The last cycle may be short.
    clock
        `{"a -> b": "reset"}` runs a curve on time in state. Otherwise it runs from `start`.
    competing
        `"rates"`, the default, or `"death_first"`.
    weights
        `"trapezoid"` (the default), `"simpson"`, `"start"`, `"end"`, `"all"`, `"simpson_swapped"`,
        or one for each row of the trace. With `weigh_transitions` they weigh one-off amounts too.
    discount, qaly_discount
        As for `time_in_state`. QALYs take `discount` unless they have their own.
    time_unit
        That of all rates, times and state costs. By default the fit's. QALYs are always in years.
    state_names
        What plots and reports call the states, as for `Model`. By default a whole fit's names.

    Examples
    --------
    >>> model = bm.CohortModel({"alive -> dead": 0.1}, utilities={"alive": 1}, time_unit="years")
    >>> round(float(bm.cost_effectiveness(model).summary()["qaly"].iloc[0]), 3)
    10.008
    """

    def __init__(
        self,
        transitions: Predictable | Mapping[str, GivenHazard],
        *,
        utilities: ByLabel[GivenAmount],
        costs: ByLabel[GivenCost] | None = None,
        initial_cost: GivenCost = 0,
        hazard_ratios: Mapping[str, GivenAmount | Waning] | None = None,
        profile: Mapping[str, object] | None = None,
        strategies: Mapping[str, Mapping[str, object]] | None = None,
        inputs: Mapping[str, GivenInput] | None = None,
        correlations: Sequence[tuple[str, str, float]] = (),
        initial: ByState | Label | None = None,
        start: float = 0,
        until: float = math.inf,
        age: float | str | None = None,
        mortality_floor: LifeTable | None = None,
        population: Population = None,
        population_weight: str | None = None,
        subgroups: str | Sequence[str] | None = None,
        cycle_length: float | None = None,
        clock: Mapping[str, str] | None = None,
        competing: str | None = None,
        weights: Weights | None = None,
        weigh_transitions: bool = False,
        discount: GivenDiscount = 0,
        qaly_discount: GivenDiscount | None = None,
        time_unit: str | None = None,
        state_names: ByLabel[str] | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name != "self"}
        self._contents = define_cohort(arguments)
        self._contents.inputs.require_all_used()


def define_cohort(arguments: Mapping[str, Any]) -> CohortDefinition:
    """From all the arguments of `CohortModel`."""
    transitions, names = arguments["transitions"], arguments["state_names"]
    refuse_ensemble(transitions)
    if isinstance(transitions, Predictable):
        model = multi_state(parameters_of(transitions).definition)
    else:
        model = contents(Model(list(mapping("transitions", transitions))))
    graph, inputs = model.graph.shown, Inputs(arguments["inputs"], arguments["correlations"])
    given = graph.spread("transitions", transitions, None)
    clocks = graph.spread("clock", mapping("clock", arguments["clock"]), None)
    structure = Structure(
        Places(graph),
        StateNames.read(graph, model.state_names.given if names is None else names),
        model.graph.sum_phases(model.starting_shares(arguments["initial"]), axis=0),
        {
            name: read_source(name, given[j], clocks[j], inputs)
            for j, name in enumerate(graph.names)
        },
        arguments["strategies"],
        is_fitted=isinstance(transitions, Predictable),
    )
    return read_model(arguments, structure, inputs)
