"""Predictions and nonparametric estimates that are to be drawn together, as long tables."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._data.dates import units_differ
from bayesmsm._data.labels import natural_order
from bayesmsm._data.nonparametric.steps import StepCurves
from bayesmsm._display import moment
from bayesmsm._errors import ModelError, listing, warn
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.meaning import Form, Meaning, mark
from bayesmsm._prediction.predicted import Predicted

STATE_KEYS = ("transition", "from_state", "to_state")
_FEW_TUNNELS = 4
_NO_OVERLAY = pd.DataFrame(columns=["source", "time", "estimate"])

type Curves = Mapping[str, Predicted | StepCurves]
"""By label."""


class Series(NamedTuple):
    """All that a picture of predictions or estimates needs."""

    table: pd.DataFrame  # its dimensions, then `estimate`, `lower` and `upper`
    name: str  # of the values
    unit: str | None = None
    time_name: str = "Time"
    time_unit: str | None = None
    names: StateNames = StateNames()
    is_step: bool = False
    is_stacked: bool = False
    neutral: float = 0  # the value that means no effect
    is_chance: bool = False
    overlay: pd.DataFrame = _NO_OVERLAY  # step functions to lay over it, by `source`
    label: str = ""  # of the one prediction that they lie over
    reset: tuple[str, ...] = ()  # the transitions whose `time` is time in the state
    profile_order: tuple[str, ...] = ()  # for their colours, if it is not that of the table

    @property
    def is_timed(self) -> bool:
        """Whether it is drawn over time, rather than as intervals."""
        return "time" in self.table and self.table["time"].nunique() > 1

    @property
    def has_intervals(self) -> bool:
        """Whether any band or interval will be seen."""
        return not self.is_stacked and bool((self.table["upper"] > self.table["lower"]).any())


def as_transitions(table: pd.DataFrame) -> pd.DataFrame:
    """With one column for a pair of states."""
    if not {"from_state", "to_state"} <= set(table):
        return table
    joined = table["from_state"] + " -> " + table["to_state"]
    return table.drop(columns=["from_state", "to_state"]).assign(transition=joined)


def varying(table: pd.DataFrame, keys: tuple[str, ...] = STATE_KEYS) -> list[str]:
    """Those of these columns that have several values."""
    return [key for key in keys if key in table and table[key].nunique() > 1]


def in_a_few_tunnels(table: pd.DataFrame) -> pd.DataFrame:
    """The rows for some of many tunnel states: more of the early ones, which differ most."""
    tunnels = np.unique(table["tunnel"])
    if len(tunnels) <= _FEW_TUNNELS:
        return table
    last = max(len(tunnels) / 2, _FEW_TUNNELS)  # later ones are reached in only a few cycles
    places = np.geomspace(1, last, _FEW_TUNNELS).round().astype(int) - 1
    return table[table["tunnel"].isin(tunnels[places])]


def _prediction_table(quantity: Predicted, level: float) -> pd.DataFrame:
    """Its summary, with any state that was selected."""
    table = quantity.summary(level)
    if quantity.meaning.is_chance:
        table = table.assign(lower=np.nan, upper=np.nan)
    if "probability" in table:  # each quantile is drawn as a profile would be
        shares = table.pop("probability").map(lambda share: f"{100 * share:.4g}% dead")
        table["profile"] = table["profile"] + ", " + shares if "profile" in table else shares
    if "tunnel" in table:  # and so is each tunnel state of some cycle matrices
        table = in_a_few_tunnels(table).copy()
        cycles = table.pop("tunnel").map(lambda k: f"cycle {k} in the state")
        table["profile"] = table["profile"] + ", " + cycles if "profile" in table else cycles
    for dim in ("from_state", "to_state"):
        if quantity.selected(dim) is not None:
            table[dim] = str(quantity.selected(dim))
    return table


def _step_table(estimate: StepCurves, level: float) -> pd.DataFrame:
    return estimate.summary(level).rename(columns={"group": "profile"})


def _as_profiles(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One table of finite values, in which several sources stand as profiles."""
    parts = []
    for name, table in tables.items():
        if len(tables) > 1:
            table = table.assign(
                profile=f"{name}, " + table["profile"] if "profile" in table else name
            )
        parts.append(table)
    joined = pd.concat(parts, ignore_index=True).replace([np.inf, -np.inf], np.nan)
    for key in set(STATE_KEYS) & set(joined):
        # A state that was selected goes with its source, unless all sources have the same one.
        is_selected = all(
            key not in table or table[key].nunique() == 1 for table in tables.values()
        )
        if is_selected and joined[key].nunique(dropna=False) > 1:
            joined = joined.drop(columns=key)
    return joined.dropna(subset="time") if "time" in joined else joined


def common_unit(units: Mapping[str, str | None]) -> str | None:
    """The one unit of time that all have, if any has one."""
    known = {name: unit for name, unit in units.items() if unit}
    first = next(iter(known.values()), None)
    if any(units_differ(first, unit) for unit in known.values()):
        found = listing(f"{name!r} is in {unit}" for name, unit in known.items())
        raise ModelError(f"These cannot share a time axis: {found}. Put all the data in one unit.")
    return first


def _require_same_dimensions(shapes: Mapping[str, list[str]]) -> None:
    if len({tuple(dims) for dims in shapes.values()}) > 1:
        found = "; ".join(
            f"{name!r} has {listing(dims) or 'none'}" for name, dims in shapes.items()
        )
        raise ModelError(
            f"Predictions drawn together must have the same dimensions, but {found}. Use `sel` to "
            "pick matching parts."
        )


def _of_steps(estimates: Mapping[str, StepCurves], level: float) -> Series:
    _require_same_dimensions(
        {name: [key for key in one.keys if key != "group"] for name, one in estimates.items()}
    )
    table = _as_profiles({name: _step_table(one, level) for name, one in estimates.items()})
    table = as_transitions(table)
    return Series(
        table,
        " or ".join(dict.fromkeys(one.label for one in estimates.values())),
        time_unit=common_unit({name: one.time_unit for name, one in estimates.items()}),
        names=StateNames(tuple(table["to_state"].unique()) if "to_state" in table else ()),
        is_step=True,
    )


def _own_settings(meaning: Meaning) -> dict[str, str]:
    """Each 'column=value' that only one profile has, in the order of groups; and that profile."""
    counts = Counter(setting for _, setting in meaning.covariates)
    own = {setting: name for name, setting in meaning.covariates if name and counts[setting] == 1}
    by_value = {setting.partition("=")[2]: setting for setting in own}
    if len({setting.partition("=")[0] for setting in own}) != 1:
        return own
    return {by_value[value]: own[by_value[value]] for value in natural_order(by_value)}


def _overlay(
    name: str, estimate: StepCurves, table: pd.DataFrame, meanings: list[Meaning]
) -> pd.DataFrame:
    """The steps that go with some predictions. A group takes the label of its own profile."""
    steps = _step_table(estimate, 0.95).assign(source=name)
    if "transition" in table:
        steps = as_transitions(steps)
    if lacking := [key for key in varying(table) if key not in steps]:
        raise ModelError(
            f"The prediction has several values of `{lacking[0]}`, and {name!r} is for only one. "
            f"Pick it with .sel({lacking[0]}=...); in a specification, with `select`."
        )
    for key in set(STATE_KEYS) & set(steps):
        if key not in table or not steps[key].isin(table[key]).any():
            raise ModelError(
                f"{name!r} ({estimate.name}) has a curve for each `{key}`, and none matches the "
                "prediction. Lay Kaplan-Meier or Turnbull over bm.survival, Aalen-Johansen over "
                "bm.occupancy, and Nelson-Aalen over bm.cumulative_hazard."
            )
        steps = steps[steps[key].isin(table[key])]
    moves = as_transitions(steps).get("transition", [])
    if any(set(moves) & set(one.reset) for one in meanings):
        raise ModelError(
            f"{name!r} runs on the study's time axis, but the prediction on time in the state. "
            "bm.plot(fit, kind='cumulative_hazard') compares them on each transition's own clock."
        )
    _warn_if_starts_differ(name, steps["time"], meanings)
    if "profile" in steps and len(meanings) == 1:
        steps["profile"] = steps["profile"].replace(_own_settings(meanings[0]))
    return steps


def _warn_if_starts_differ(name: str, times: pd.Series, meanings: list[Meaning]) -> None:
    first, span = times.min(), times.max() - times.min()
    for start in {one.start for one in meanings if one.start is not None}:
        if abs(start - first) > 0.01 * span:
            warn(
                f"{name!r} starts at time {moment(first)}, but the prediction at {moment(start)}, "
                f"so the curves are not of the same people. Predict with start={moment(first)}."
            )


def gather(curves: Curves, level: float, stacked: bool | None) -> Series:
    """Check that these can share a picture, and say how it is to be drawn."""
    quantities = {name: one for name, one in curves.items() if isinstance(one, Predicted)}
    estimates = {name: one for name, one in curves.items() if isinstance(one, StepCurves)}
    if estimates and (stacked or (stacked is not None and not quantities)):
        raise ModelError("`stacked` is for predictions only.")
    if not quantities:
        return _of_steps(estimates, level)
    _require_same_dimensions(
        {name: list(map(str, one.draws.dims[2:])) for name, one in quantities.items()}
    )
    table = _as_profiles({name: _prediction_table(one, level) for name, one in quantities.items()})
    meanings = [one.meaning for one in quantities.values()]
    first, units = meanings[0], {name: one.meaning.time_unit for name, one in quantities.items()}
    # With one of its two states selected, the other tells the transitions apart.
    n_states = len({"from_state", "to_state"} & set(next(iter(quantities.values())).draws.dims))
    if first.form is Form.TRANSITIONS and n_states != 1:
        table = as_transitions(table)
    series = Series(
        _without_the_absorbed(table),
        " or ".join(dict.fromkeys(one.name for one in meanings)),
        first.unit if all(one.unit == first.unit for one in meanings) else None,
        "Age" if first.form is Form.INFECTIONS else "Time",
        common_unit(units | {name: one.time_unit for name, one in estimates.items()}),
        functools.reduce(StateNames.joined, [one.names for one in meanings]),
        neutral=1 if first.name.endswith(mark("ratio")) and not first.is_chance else 0,
        reset=() if first.start else first.reset,
        is_chance=all(one.is_chance for one in meanings),
    )
    if len(meanings) == 1:
        series = series._replace(profile_order=tuple(_own_settings(first).values()))
    has_states = all("to_state" in one.draws.dims for one in quantities.values())
    can_stack = series.is_timed and has_states and "to_state" in table
    if stacked and not can_stack:
        raise ModelError("Only a quantity over `to_state` and several times can be stacked.")
    if stacked is None:
        is_cohort = first.form is Form.SHARES and len(curves) == 1
        stacked = is_cohort and can_stack and "to_state" in varying(table)
    if estimates and not series.is_timed:
        raise ModelError("A nonparametric estimate goes over a prediction at several `times`.")
    if estimates:
        parts = [_overlay(name, one, table, meanings) for name, one in estimates.items()]
        series = series._replace(overlay=pd.concat(parts, ignore_index=True))
        if len(quantities) == 1:
            series = series._replace(label=next(iter(quantities)))
        if "profile" not in table:  # groups of the overlay are then told from it
            series = series._replace(table=series.table.assign(profile=next(iter(quantities))))
    return series._replace(is_stacked=stacked)


def _without_the_absorbed(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the starting states that nobody leaves."""
    if len(varying(table, ("from_state", "to_state"))) < 2 or "time" not in table:
        return table
    leaves = (table["from_state"] != table["to_state"]) & (table["estimate"] != 0)
    return table[table["from_state"].isin(table["from_state"][leaves]) | ~leaves.any()]
