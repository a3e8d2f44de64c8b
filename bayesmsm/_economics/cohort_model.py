"""`CohortModel`: transitions, rewards and strategies, before anything is computed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._data.dates import days_in
from bayesmsm._display import Displayed, Section
from bayesmsm._economics.inputs import Amount, Inputs
from bayesmsm._economics.life_table import LifeTable
from bayesmsm._economics.sources import Fitted, Setting, make_source, profile_keys
from bayesmsm._economics.strategies import KEYS, combine, read_terms
from bayesmsm._economics.weights import cycle_weights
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
from bayesmsm._model.formulas.design import needed_columns
from bayesmsm._model.model import Model
from bayesmsm._prediction.discounting import Annual, continuous_rate
from bayesmsm._prediction.probabilities import starting_shares
from bayesmsm._prediction.source import time_unit_of

MOST_CYCLES = 20_000


class CohortModel(Displayed):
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

    Examples
    --------
    >>> model = bm.CohortModel({"alive -> dead": 0.1}, utilities={"alive": 1}, time_unit="years")
    >>> round(float(bm.cost_effectiveness(model).summary()["qaly"].iloc[0]), 3)
    10.008
    """

    def __init__(
        self,
        transitions: Fitted | Mapping[str, Any],
        *,
        utilities: Mapping[Any, Amount],
        costs: Mapping[Any, Amount] | None = None,
        initial_cost: Amount = 0,
        hazard_ratios: Mapping[str, Amount] | None = None,
        profile: Mapping[str, Any] | None = None,
        strategies: Mapping[str, Mapping[str, Any]] | None = None,
        inputs: Mapping[str, Any] | None = None,
        correlations: Sequence[tuple[str, str, float]] = (),
        initial: Mapping[Any, float] | str | int | None = None,
        start: float = 0,
        until: float = math.inf,
        age: float | None = None,
        cycle_length: float | None = None,
        clock: Mapping[str, str] | None = None,
        competing: str | None = None,
        weights: str | Sequence[float] | None = None,
        weigh_transitions: bool = False,
        discount: float | Annual = 0,
        qaly_discount: float | Annual | None = None,
        time_unit: str | None = None,
    ) -> None:
        if isinstance(transitions, Fitted):
            model, given = transitions.model, [transitions] * len(transitions.model.transitions)
        else:
            model = Model(list(mapping("transitions", transitions)))
            given = model._graph.spread("transitions", transitions, None)
        self._graph, self._initial = model._graph, starting_shares(model, initial)
        self._fits = list({id(own): own for own in given if isinstance(own, Fitted)}.values())
        self._time_unit = _time_unit(time_unit, self._fits)
        self._years = days_in(self._time_unit, "QALYs are in years") / days_in("years", "")
        self._start, self._until = (
            real_number("start", start),
            real_number("until", until, infinite=True),
        )
        if self._until <= self._start:
            raise ModelError(f"`until` is a point on the time axis, so it must be after {start}.")
        tabled = any(isinstance(own, LifeTable) for own in given)
        if age is not None and not tabled:
            raise ModelError("`age` is for a life table. A fit's covariates go in `profile`.")
        if tabled and math.isinf(self._until):
            raise ModelError("A life table ends, so the model needs a finite `until`.")
        self._inputs = Inputs(inputs, correlations)
        self._age = None if age is None else real_number("age", age)
        setting = Setting(self._start, self._age, self._years)
        self._sources = [
            make_source(
                name, own, how and choice("clock", how, ["forward", "reset"]), self._inputs, setting
            )
            for name, own, how in zip(
                model.transitions,
                given,
                self._graph.spread("clock", mapping("clock", clock), None),
                strict=True,
            )
        ]
        common = dict(
            zip(KEYS, (hazard_ratios, costs, utilities, initial_cost, profile), strict=True)
        )
        self._common = read_terms(common, "The model", self._graph, self._inputs)
        self._strategies = {
            name: read_terms(own, f"The strategy {name!r}", self._graph, self._inputs)
            for name, own in (mapping("strategies", strategies) or {"base": {}}).items()
        }
        self._discounts = [
            continuous_rate(own, self._time_unit)
            for own in (discount, discount if qaly_discount is None else qaly_discount)
        ]
        self._exact = cycle_length is None and isinstance(transitions, Fitted)
        if self._exact and (competing is not None or weights is not None or weigh_transitions):
            raise ModelError("`competing` and the weights are for cycles. Give a `cycle_length`.")
        self._length = (
            1.0 if cycle_length is None else positive_number("cycle_length", cycle_length)
        )
        self._competing = choice(
            "competing", "rates" if competing is None else competing, ["rates", "death_first"]
        )
        self._weights = "trapezoid" if weights is None else weights
        self._weigh_transitions = expect(
            "weigh_transitions", weigh_transitions, bool, "True or False"
        )
        self._cycles = None if self._exact else self._count_cycles()
        self._check_terms()

    def _count_cycles(self) -> int | None:
        count = (self._until - self._start) / self._length
        if math.isinf(count):
            if not isinstance(self._weights, str):
                raise ModelError("`weights` given one by one need a finite `until`.")
            cycle_weights(self._weights, 2)
            return None
        if count > MOST_CYCLES or not math.isclose(count, round(count), rel_tol=1e-9):
            raise ModelError(
                f"From `start` to `until` is {count:g} cycles, but must be a whole number, at most "
                f"{MOST_CYCLES:,}. Change `until` or `cycle_length`."
            )
        cycle_weights(self._weights, round(count))
        return round(count)

    def _check_terms(self) -> None:
        self._inputs.require_all_used()
        graph, base = self._graph, self._inputs.draw(0, np.random.default_rng(0))
        needed = {name for fit in self._fits for name in needed_columns(fit.model._formulas)}
        usable = {name for fit in self._fits for name in profile_keys(fit)}
        living = np.array(graph.states)[~graph.absorbing]
        for own in self._strategies.values():
            values = combine(self._common, own, graph, base)
            if missing := [s for s in living if s not in self._common.utilities | own.utilities]:
                raise ModelError(f"`utilities` needs a value for {quoted(missing)}, even if 0.")
            if np.abs(values.utilities[: len(graph.states)]).max() > 1:
                raise ModelError(
                    "A utility is at most 1, for full health. Divide percentages by 100."
                )
            if absent := needed - values.profile.keys():
                raise ModelError(
                    f"The cohort's `profile` needs a value for {quoted(sorted(absent))}."
                )
            if unused := values.profile.keys() - usable:
                raise ModelError(f"`profile` sets {quoted(unused)}, which no fit uses. Remove it.")
            ends = np.flatnonzero(graph.absorbing)
            if math.isinf(self._until) and (
                values.costs[ends].any() or values.utilities[ends].any()
            ):
                raise ModelError(
                    "An absorbing state would earn its reward for ever. For an amount paid once, "
                    "write '-> state'; or give a finite `until`."
                )

    def _method(self) -> str:
        horizon = (
            "for life"
            if math.isinf(self._until)
            else f"for {self._until - self._start:g} {self._time_unit}"
        )
        rule = f"the {self._weights} rule" if isinstance(self._weights, str) else "given weights"
        how = (
            "exactly, in continuous time"
            if self._exact
            else (
                f"in cycles of {self._length:g}, with "
                f"{rule}{', on one-off amounts too' * self._weigh_transitions}. "
                + (
                    "Competing exits act through their rates"
                    if self._competing == "rates"
                    else "Death is settled first in each cycle"
                )
            )
        )
        costs, qalys = (
            words.removeprefix(", ") or "not discounted" for _, words in self._discounts
        )
        first = listing(
            f"{s} ({p:.0%})" for s, p in zip(self._graph.states, self._initial, strict=True) if p
        )
        aged = "" if self._age is None else f" at age {self._age:g}"
        return (
            f"The cohort starts in {first}{aged}, and is followed {horizon} {how}. Costs are "
            f"{costs}, and QALYs {qalys}; life-years are not discounted."
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        transitions = pd.DataFrame(
            {
                "hazard": [s.words for s in self._sources],
                "clock": ["reset" if s.reset else "forward" for s in self._sources],
            },
            pd.Index(self._graph.names, name="transition"),
        )
        rows = [
            (name, key, place, str(amount).removesuffix(".0"))
            for name, terms in [("(all)", self._common), *self._strategies.items()]
            for key, own in terms._asdict().items()
            for place, amount in (
                own if isinstance(own, dict) else {"": own} if own else {}
            ).items()
        ]
        amounts = pd.DataFrame(rows, columns=["strategy", "kind", "on", "amount"])
        tables = {
            "transitions": transitions,
            "amounts": amounts.set_index(["strategy", "kind", "on"]),
            "inputs": self._inputs.table(),
        }
        return {name: table for name, table in tables.items() if len(table)}

    def _sections(self) -> list[Section]:
        names = listing(self._strategies)
        return [
            f"Cohort model with {counted(len(self._graph.states), 'state')}, comparing {names}. "
            f"{self._method()}",
            *self._tables().values(),
        ]


def _time_unit(given: Any, fits: list[Fitted]) -> str:
    units = [unit for fit in fits if (unit := time_unit_of(fit))]
    units = units if given is None else [expect("time_unit", given, str, "text"), *units]
    days_in(units[0] if units else None, "QALYs are in years")
    if len({days_in(unit, "QALYs are in years") for unit in units}) > 1:
        raise ModelError(f"The model mixes the units {quoted(units)}. Fit everything in one.")
    return units[0]
