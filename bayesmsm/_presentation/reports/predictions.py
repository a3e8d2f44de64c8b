"""Predictions in a report: a picture, a table, and captions that say what was really drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._data.nonparametric.steps import StepCurves, StepEstimate
from bayesmsm._display import Precision
from bayesmsm._errors import ModelError, mapping
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.meaning import HORIZON, Form, at_time
from bayesmsm._prediction.predicted import Predicted
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation.plots.curves import plot_series
from bayesmsm._presentation.plots.series import (
    Curves,
    Series,
    as_transitions,
    gather,
    in_a_few_tunnels,
)
from bayesmsm._presentation.reports import columns, references
from bayesmsm._presentation.reports.accounts import Account, Predictions, Shown
from bayesmsm._presentation.reports.columns import Column
from bayesmsm._presentation.reports.document import Document
from bayesmsm._presentation.reports.phrases import percent, sentence
from bayesmsm._public import contents

_HEADINGS = {
    "profile": "Profile",
    "group": "Group",
    "transition": "Transition",
    "from_state": "From",
    "to_state": "State",
}
_IN_OTHER_WORDS = {
    "Marginal prevalence": ": the share with each infection, with or without the other",
    "Conditional prevalence": ": the share with one infection, by whether they have the other",
    "Joint prevalence": ": the share with neither infection, with one alone, and with both",
    "Kendall's tau": " between the ages at the two infections",
}
_FEW_TIMES, _MOST_QUOTED, _MOST_PANELS = 4, 4, 18
_SOURCES = {
    "Kaplan-Meier": references.KAPLAN_MEIER,
    "Turnbull": references.TURNBULL,
    "Aalen-Johansen": references.AALEN_JOHANSEN,
}


def cite(estimator: str) -> str:
    """An estimator's name, with its source if there is one to give."""
    return f"{estimator} ({_SOURCES[estimator]})" if estimator in _SOURCES else estimator


def _curves(title: str, shown: object) -> Curves:
    items: dict[str, Any] = mapping(title, shown) if isinstance(shown, Mapping) else {"": shown}
    if not items or not all(isinstance(one, Quantity | StepEstimate) for one in items.values()):
        raise ModelError(
            f"`{title}` must be a prediction, a nonparametric estimate, or a mapping from labels "
            f"to several, not {type(shown).__name__}."
        )
    return {name: contents(one) for name, one in items.items()}


def _what(one: Predicted | StepCurves) -> str:
    """What it is, and for whom, as a sentence."""
    if isinstance(one, StepCurves):
        return sentence(one.label)
    title = one.meaning.title + _IN_OTHER_WORDS.get(one.meaning.name, "")
    return sentence("; ".join([title, *one.meaning.phrases]))


def _headed(title: str, what: str) -> str:
    """A caption's beginning, without a title that would only say the same."""
    return what if title.casefold().rstrip("s") in what.casefold() else f"{sentence(title)} {what}"


def _centre(one: Predicted) -> str:
    if one.meaning.is_chance:
        return "Probability"
    is_mean = one.point is None and one.meaning.identity
    return "Mean" if is_mean else "Estimate"


def _how_drawn(series: Series, curves: Curves) -> str:
    predicted = [one for one in curves.values() if isinstance(one, Predicted)]
    centres = {_centre(one) for one in predicted}
    centre = "posterior means" if centres == {"Mean"} else "estimates"
    if series.is_chance:
        words = "Each value is the share of the draws in which that holds."
    elif series.is_stacked:
        words = f"The areas are {centre}, stacked; their uncertainty is not drawn."
    elif series.has_intervals:
        words = f"Lines are {centre}, and bands pointwise 95% intervals."
    else:
        words = f"Lines are {centre}."
    for one in curves.values():
        if predicted and isinstance(one, StepCurves):
            words += f" Steps are the data's {one.label}."
    return words


def _draw(document: Document, title: str, shown: Shown) -> None:
    curves = _curves(title, shown)
    series = gather(curves, 0.95, None)
    series = series._replace(names=series.names.joined(document.names))
    subjects = [one for one in curves.values() if isinstance(one, Predicted)] or curves.values()
    what = " ".join(dict.fromkeys(map(_what, subjects)))
    caption = f"{_headed(title, what)} {_how_drawn(series, curves)}"
    document.figure(title, plot_series(series, None), caption)


def draw_hazards(document: Document, hazards: Quantity, of_each: str) -> None:
    """A figure of hazards or of cumulative hazards, each on its own clock."""
    predicted = contents(hazards)
    meaning, series = predicted.meaning, gather({"": predicted}, 0.95, None)
    table, which = series.table, f"each {of_each}"
    if "transition" in table:
        elapsed = table["time"] - (meaning.start or 0)
        table = table.assign(
            time=table["time"].mask(table["transition"].isin(meaning.reset), elapsed)
        )
        if table["transition"].nunique() > _MOST_PANELS:
            table = table[table["transition"].isin(table["transition"].unique()[:_MOST_PANELS])]
            which = f"the first {_MOST_PANELS} transitions"
    series = series._replace(table=table, reset=meaning.reset)
    what = ", ".join([f"The {meaning.name.lower()} of {which}", *meaning.context])
    how = _how_drawn(series, {"": predicted})
    if any(phrase.startswith("averaged") for phrase in meaning.context) and "transition" in table:
        how += " Among those still at risk it can be lower, as those at high risk leave first."
    if table.get("transition", pd.Series()).nunique() > 1:
        how += " Each panel has its own scale."
    document.figure(meaning.name, plot_series(series, None), f"{what}. {how}")


def _telling_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Without those that the model's structure settles: zeros, and stays in absorbing states."""
    is_zero = (table[["estimate", "lower", "upper"]].fillna(0) == 0).all(axis=1)
    is_told = ~is_zero
    if {"from_state", "to_state"} <= set(table) and table["to_state"].nunique() > 1:
        leaves = is_told & (table["from_state"] != table["to_state"])
        is_certain = ~(table["upper"] > table["lower"])
        is_told &= (
            table["from_state"].isin(table["from_state"][leaves]) | ~is_certain | ~leaves.any()
        )
    return table[is_told] if is_told.any() else table


def _label_columns(table: pd.DataFrame, names: StateNames, time_heading: str) -> list[Column]:
    shown = []
    for key, heading in _HEADINGS.items():
        if key not in table:
            continue
        labels = table[key] if key in ("profile", "group") else table[key].map(names.transition)
        is_move = key == "to_state" and all(" -> " in str(label) for label in table[key])
        shown.append(columns.words("Transition" if is_move else heading, labels))
    if "probability" in table:  # of a quantile
        shares = [f"{100 * share:.4g}%" for share in table["probability"]]
        shown.append(columns.words("Share dead", shares))
    if "tunnel" in table:
        shown.append(columns.times("Cycle in the state", table["tunnel"]))
    if "time" in table:
        shown.append(columns.times(time_heading, table["time"]))
    return shown


def _shown_rows(one: Predicted | StepCurves, whole: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The part of a summary that goes on the page, and any sentence on what is left out."""
    if isinstance(one, StepCurves):
        return as_transitions(one.at(one.round_times, 0.95).dropna(subset="estimate")), ""
    table, left_out = whole, ""
    times = table["time"].unique() if "time" in table else []
    if len(times) > _FEW_TIMES:
        finite = np.array([time for time in times if np.isfinite(time)])
        targets = finite[-1] - np.array([0.75, 0.5]) * np.ptp(finite)
        nearest = finite[np.abs(finite[:, None] - targets).argmin(axis=0)]
        table = table[table["time"].isin([*nearest, times[-1]])]
        left_out = " Only some of the times are shown."
    if "tunnel" in table and len(few := in_a_few_tunnels(table)) < len(table):
        table = few
        left_out += " Only some of the cycles in the state are shown."
    if not one.meaning.is_chance:
        telling = _telling_rows(table)
        if len(telling) < len(table):
            left_out += (
                " Rows that the model's structure settles, such as impossible moves, are left out."
            )
        table = telling
    return as_transitions(table) if one.meaning.form is Form.TRANSITIONS else table, left_out


def _tabulate(document: Document, title: str, one: Predicted | StepCurves) -> str | None:
    """Add a table. If it holds one value, a sentence that states it is given back."""
    whole = one.summary(0.95)
    table, left_out = _shown_rows(one, whole)
    names, unit, heading, centre = document.names, None, "Time", "Estimate"
    if isinstance(one, Predicted):
        names, unit, centre = one.meaning.names.joined(names), one.meaning.time_unit, _centre(one)
        heading = "Age" if one.meaning.form is Form.INFECTIONS else heading
    else:
        unit = one.time_unit
    shown = _label_columns(table, names, f"{heading} ({unit})" if unit else heading)
    shown = shown or [columns.words("Quantity", [title])]
    has_intervals = "lower" in table and (table["upper"] > table["lower"]).any()
    precision = Precision.of(
        table["estimate"], table["upper"] - table["lower"] if has_intervals else (), may_hide=True
    )
    if centre == "Probability":
        shown.append(columns.chances(centre, table["estimate"]))
    else:
        shown.append(columns.numbers(centre, table["estimate"], precision))
    if has_intervals:
        shown.append(columns.intervals(table["lower"], table["upper"], precision))
    how = ""
    if isinstance(one, Predicted) and centre == "Mean":
        how = f" Means and intervals are the posterior's, from {one.n_draws:,} draws."
    caption = f"{_headed(title, _what(one))}{how}{left_out}"
    label = document.table(caption, shown, document.keep(f"prediction {title}", whole))
    if len(whole) != 1 or not isinstance(one, Predicted):
        return None
    row = whole.iloc[0]
    horizon = [phrase for phrase in one.meaning.context if phrase.startswith(HORIZON)]
    if one.meaning.is_chance:
        value = _chance(row["estimate"], one)
    else:
        value = precision.with_interval(row["estimate"], row["lower"], row["upper"])
        value += f" {one.meaning.unit or ''}"
    return f"{title}: {value.strip()} ({'; '.join([*horizon, label])})."


def _chance(share: float, one: Predicted) -> str:
    """No number of draws shows that something is certain."""
    if not one.meaning.identity:
        return "true" if share else "false"
    how_many = {0.0: "none of", 1.0: "all"}.get(share, f"{percent(share)} of")
    return f"true in {how_many} {one.n_draws:,} draws"


def _write_one(document: Document, title: str, shown: Shown) -> list[str]:
    curves = _curves(title, shown)
    is_long = [
        isinstance(one, StepCurves) or one.draws.sizes.get("time", 0) > _FEW_TIMES
        for one in curves.values()
    ]
    if any(is_long) and len(curves) > 1:  # the picture is what was asked for
        _draw(document, title, shown)
    elif any(is_long):
        with document.working_on(title):
            _draw(document, title, shown)
    found = []
    has_prediction = any(isinstance(one, Predicted) for one in curves.values())
    n_tables = sum(isinstance(one, Predicted) or not has_prediction for one in curves.values())
    for name, one in curves.items():
        if isinstance(one, StepCurves):
            document.remarks(one.notes)
            document.estimators.append(cite(one.name.split()[0]))
        if isinstance(one, StepCurves) and has_prediction:
            document.keep(f"prediction {title} {name}", one.summary(0.95))
        else:
            found.append(_tabulate(document, f"{title}, {name}" if n_tables > 1 else title, one))
    return [text for text in found if text]


def write_predictions(document: Document, account: Account, given: Predictions | None) -> list[str]:
    """Those that were asked for, or else the usual ones. Any findings are given back."""
    document.section("Predictions")
    end = account.fitted.posterior.follow_up.followed.intervals.end.max()
    document.text(
        f"The data end at {at_time(end, account.fitted.time_unit)}. Any prediction past that, or "
        "for life, rests on the assumed form of the hazards, which its interval does not question."
    )
    found = []
    for title, item in (account.usual_predictions() if given is None else given).items():
        document.text(str(title), "heading")
        with document.working_on(str(title), optional=given is None):
            found += _write_one(document, str(title), item(account.fit) if callable(item) else item)
    return [] if given is None else found[:_MOST_QUOTED]
