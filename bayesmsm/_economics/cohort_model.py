"""`CohortModel`: transitions, rewards and strategies, checked before anything is computed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._assessment.ensemble import Ensemble
from bayesmsm._data.dates import days_in
from bayesmsm._data.labels import ByLabel, Label
from bayesmsm._data.life_table import LifeTable
from bayesmsm._display import Section
from bayesmsm._economics.cycle_rules import Cycles, Weights, count_cycles
from bayesmsm._economics.hazards import CohortHazard, GivenHazard, Timeline, read_hazard
from bayesmsm._economics.inputs import Amount, GivenInput, Inputs
from bayesmsm._economics.strategies import Strategy, make_arm, read_strategy
from bayesmsm._errors import (
    ModelError,
    choice,
    counted,
    expect,
    listing,
    mapping,
    positive_number,
    quoted,
    real_number,
)
from bayesmsm._model.graph import ByState, StateGraph
from bayesmsm._model.model import Model
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.discounting import Annual, continuous_rate
from bayesmsm._prediction.source import Predictable, parameters_of
from bayesmsm._public import Public, contents

_WHY_UNIT = "QALYs are in years"


class Discount(NamedTuple):
    """A continuous rate per unit of time, and any words for it, after a comma."""

    rate: float
    words: str

    def __str__(self) -> str:
        return self.words.removeprefix(", ") or "not discounted"


@dataclass(frozen=True, eq=False)
class CohortDefinition:
    """What is inside a `CohortModel`."""

    graph: StateGraph
    state_names: StateNames
    initial: Floats  # each state's share at the start
    timeline: Timeline
    hazards: list[CohortHazard]
    fits: list[Predictable]  # the distinct ones behind the hazards
    inputs: Inputs
    common: Strategy
    strategies: dict[str, Strategy]
    cost_discount: Discount
    qaly_discount: Discount
    cycles: Cycles | None  # None if one whole fit is followed in continuous time

    def method(self) -> str:
        """How the cohort is followed, in a few sentences."""
        timeline = self.timeline
        shares = zip(self.graph.states, self.initial, strict=True)
        first = listing(
            f"{self.state_names.of(state)} ({share:.0%})" for state, share in shares if share
        )
        if timeline.age is not None:
            first += f" at age {timeline.age:g}"
        span = timeline.until - timeline.start
        horizon = "life" if math.isinf(timeline.until) else f"{span:g} {timeline.unit}"
        how = (
            "exactly, in continuous time"
            if self.cycles is None
            else self.cycles.words(timeline.unit)
        )
        return (
            f"The cohort starts in {first}, and is followed for {horizon} {how}. Costs are "
            f"{self.cost_discount}, and QALYs {self.qaly_discount}; life-years are not discounted."
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The transitions, and any amounts and inputs."""
        transitions = {
            "hazard": [hazard.words for hazard in self.hazards],
            "clock": ["reset" if hazard.reset else "forward" for hazard in self.hazards],
        }
        rows = [
            (name, kind, place, str(amount).removesuffix(".0"))
            for name, strategy in [("(all)", self.common), *self.strategies.items()]
            for kind, place, amount in strategy.rows()
        ]
        keys = ["strategy", "kind", "on"]
        tables = {
            "transitions": pd.DataFrame(transitions, pd.Index(self.graph.names, name="transition")),
            "amounts": pd.DataFrame(rows, columns=[*keys, "amount"]).set_index(keys),
            "inputs": self.inputs.table(),
        }
        return {name: table for name, table in tables.items() if len(table)}

    def sections(self) -> list[Section]:
        """The printed model."""
        states = counted(len(self.graph.states), "state")
        heading = f"Cohort model with {states}, comparing {listing(self.strategies)}."
        return [f"{heading} {self.method()}", *self.tables().values()]


class CohortModel(Public[CohortDefinition]):
    """A cost-effectiveness model of a cohort. `cost_effectiveness` runs it.

    Any amount may be a number, or arithmetic on `inputs` such as `"drug + monitoring"`.

    Parameters
    ----------
    transitions
        A fit or `model.at(...)`. Or a mapping from each transition to a rate, a `Curve`, a
        `LifeTable`, a fit, or a curve's arguments: `{"hazard": "weibull", "scale": "a", ...}`.
    costs, utilities
        By state: cost per unit of time, and utility, which every living state needs. By transition,
        `"a -> b"` or `"-> b"`: a cost or a change in QALYs each time that it happens.
    initial_cost, hazard_ratios, profile
        A cost at time zero; factors on transitions; the covariates of any fit.
    strategies
        By name, mappings with any of the five above. A strategy adds its costs, multiplies its
        hazard ratios, and replaces the utilities and covariates that it names.
    inputs, correlations
        By name: a number, a distribution (whose mean is the base case), or `(value, distribution)`;
        and triples such as `("a", "b", 0.5)`, the correlation of two inputs' normal scores.
    initial, start, until, age
        The first state or shares; the ends on the time axis; and years of age at `start`.
    cycle_length
        By default 1; but a whole fit is by default followed exactly, in continuous time.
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
        utilities: ByLabel[Amount],
        costs: ByLabel[Amount] | None = None,
        initial_cost: Amount = 0,
        hazard_ratios: Mapping[str, Amount] | None = None,
        profile: Mapping[str, object] | None = None,
        strategies: Mapping[str, Mapping[str, object]] | None = None,
        inputs: Mapping[str, GivenInput] | None = None,
        correlations: Sequence[tuple[str, str, float]] = (),
        initial: ByState | Label | None = None,
        start: float = 0,
        until: float = math.inf,
        age: float | None = None,
        cycle_length: float | None = None,
        clock: Mapping[str, str] | None = None,
        competing: str | None = None,
        weights: Weights | None = None,
        weigh_transitions: bool = False,
        discount: float | Annual = 0,
        qaly_discount: float | Annual | None = None,
        time_unit: str | None = None,
        state_names: ByLabel[str] | None = None,
    ) -> None:
        model, given = _read_transitions(transitions)
        graph = model.graph.shown
        shares = model.graph.sum_phases(model.starting_shares(initial), axis=0)
        fits = list(dict.fromkeys(hazard for hazard in given if isinstance(hazard, Predictable)))
        timeline = _read_timeline(start, until, age, _time_unit(time_unit, fits), given)
        named = Inputs(inputs, correlations)
        clocks = graph.spread("clock", mapping("clock", clock), None)
        hazards = [
            read_hazard(name, given[j], clocks[j], named, timeline)
            for j, name in enumerate(graph.names)
        ]
        said_of_all = {
            "hazard_ratios": hazard_ratios,
            "costs": costs,
            "utilities": utilities,
            "initial_cost": initial_cost,
            "profile": profile,
        }
        if qaly_discount is None:
            qaly_discount = discount
        is_exact = cycle_length is None and isinstance(transitions, Predictable)
        self._contents = CohortDefinition(
            graph=graph,
            state_names=StateNames.read(
                graph, model.state_names.given if state_names is None else state_names
            ),
            initial=shares,
            timeline=timeline,
            hazards=hazards,
            fits=fits,
            inputs=named,
            common=read_strategy(said_of_all, "The model", graph, named),
            strategies={
                name: read_strategy(said, f"The strategy {name!r}", graph, named)
                for name, said in (mapping("strategies", strategies) or {"base": {}}).items()
            },
            cost_discount=Discount(*continuous_rate(discount, timeline.unit)),
            qaly_discount=Discount(*continuous_rate(qaly_discount, timeline.unit)),
            cycles=_read_cycles(
                timeline, cycle_length, competing, weights, weigh_transitions, is_exact=is_exact
            ),
        )
        named.require_all_used()
        _check_strategies(self._contents)


def _read_transitions(transitions: object) -> tuple[MultiState, list[object]]:
    """The model of the states, and what was given for each transition."""
    if isinstance(transitions, Ensemble):
        raise ModelError(
            "A cohort model follows one fit, not an Ensemble. Pick each by its name, as in "
            "fits['weibull'], and report them as scenarios."
        )
    if isinstance(transitions, Predictable):
        model = multi_state(parameters_of(transitions).definition)
    else:
        model = contents(Model(list(mapping("transitions", transitions))))
    return model, model.graph.shown.spread("transitions", transitions, None)


def _time_unit(given: object, fits: list[Predictable]) -> str:
    units = [unit for fit in fits if (unit := parameters_of(fit).time_unit)]
    if given is not None:
        units.insert(0, expect("time_unit", given, str, "text"))
    days_in(units[0] if units else None, _WHY_UNIT)
    if len({days_in(unit, _WHY_UNIT) for unit in units}) > 1:
        raise ModelError(f"The model mixes the units {quoted(units)}. Fit everything in one.")
    return units[0]


def _read_timeline(
    start: object, until: object, age: object, unit: str, hazards: list[object]
) -> Timeline:
    first, last = real_number("start", start), real_number("until", until, infinite=True)
    if last <= first:
        raise ModelError(f"`until` is a point on the time axis, so it must be after {start}.")
    has_life_table = any(isinstance(hazard, LifeTable) for hazard in hazards)
    if age is not None and not has_life_table:
        raise ModelError("`age` is for a life table. A fit's covariates go in `profile`.")
    if has_life_table and math.isinf(last):
        raise ModelError("A life table ends, so the model needs a finite `until`.")
    years = days_in(unit, _WHY_UNIT) / days_in("years", _WHY_UNIT)
    return Timeline(first, last, None if age is None else real_number("age", age), unit, years)


def _read_cycles(
    timeline: Timeline,
    cycle_length: object,
    competing: object,
    weights: Weights | None,
    weigh_transitions: object,
    *,
    is_exact: bool,
) -> Cycles | None:
    if is_exact and (competing is not None or weights is not None or weigh_transitions):
        raise ModelError("`competing` and the weights are for cycles. Give a `cycle_length`.")
    length = 1.0 if cycle_length is None else positive_number("cycle_length", cycle_length)
    rule = (
        "rates" if competing is None else choice("competing", competing, ["rates", "death_first"])
    )
    weigh = expect("weigh_transitions", weigh_transitions, bool, "True or False")
    if is_exact:
        return None
    if weights is None:
        weights = "trapezoid"
    number = count_cycles(timeline.until - timeline.start, length, weights)
    return Cycles(length, number, rule, weights, weigh)


def _check_strategies(cohort: CohortDefinition) -> None:
    """Refuse rewards and covariates that make no sense in the base case."""
    graph = cohort.graph
    base_case = cohort.inputs.draw(0, np.random.default_rng(0))
    fitted = [parameters_of(fit) for fit in cohort.fits]
    needed = {name for parameters in fitted for name in parameters.definition.needed_columns}
    usable = {name for fit in fitted for name in fit.definition.profile_keys(fit.calendar)}
    ends = np.flatnonzero(graph.absorbing)
    for strategy in cohort.strategies.values():
        arm = make_arm(cohort.common, strategy, graph, base_case)
        valued = cohort.common.utilities | strategy.utilities
        if missing := [state for state in graph.spell(~graph.absorbing) if state not in valued]:
            raise ModelError(f"`utilities` needs a value for {quoted(missing)}, even if 0.")
        if np.abs(arm.utilities[: len(graph.states)]).max() > 1:
            raise ModelError("A utility is at most 1, for full health. Divide percentages by 100.")
        if absent := needed - arm.profile.keys():
            raise ModelError(f"The cohort's `profile` needs a value for {quoted(sorted(absent))}.")
        if unused := arm.profile.keys() - usable:
            raise ModelError(
                f"`profile` sets {quoted(sorted(unused))}, which no fit uses. Remove it."
            )
        if math.isinf(cohort.timeline.until) and (
            arm.costs[ends].any() or arm.utilities[ends].any()
        ):
            raise ModelError(
                "An absorbing state would earn its reward for ever. For an amount paid once, "
                "write '-> state'; or give a finite `until`."
            )
