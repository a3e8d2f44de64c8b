"""Predictions and nonparametric estimates, drawn over time or as intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmsm._data.nonparametric.steps import StepEstimate
from bayesmsm._errors import ModelError
from bayesmsm._prediction.quantity import Quantity
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import AnyAxes, plain, with_unit

_LEGENDS = {"from_state": "From", "to_state": "State"}


def _name(key: str, value: Any) -> str:
    return {"from_state": f"From {value}", "to_state": f"State {value}"}.get(key, str(value))


def _as_transitions(table: pd.DataFrame) -> pd.DataFrame:
    if not {"from_state", "to_state"} <= set(table):
        return table
    joined = table["from_state"] + " -> " + table["to_state"]
    return table.drop(columns=["from_state", "to_state"]).assign(transition=joined)


def _keys(table: pd.DataFrame) -> list[str]:
    """The dimensions that vary; the last gets the colours, and the others the panels."""
    order = ["transition", "from_state", "to_state", "profile", "group"]
    keys = [key for key in order if key in table and table[key].nunique() > 1]
    return [keys[2], *keys[:2]] if len(keys) == 3 else keys


def _split(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    if not keys:
        return [("", table)]
    groups = table.groupby(keys, sort=False)
    return [(", ".join(map(_name, keys, values)), part) for values, part in groups]


def over_time(
    table: pd.DataFrame, labels: tuple[str, str], ax: AnyAxes, *, stacked: bool, step: bool
) -> Any:
    keys = _keys(table)
    one_panel = isinstance(ax, Axes) and len(keys) == 1
    by_colour = None if not keys or (keys[-1] == "transition" and not one_panel) else keys[-1]
    by_colour = "to_state" if stacked else by_colour
    parts = _split(table, [key for key in keys if key != by_colour])
    axes = canvas.panels(len(parts), ax, sharex=True, sharey="transition" not in table)
    series = list(table[by_colour].unique()) if by_colour else [""]
    legend, ratio = dict[Any, Any](), "(ratio)" in labels[1]
    for one, (title, part) in zip(axes, parts, strict=True):
        floor = 0.0
        for index, name in enumerate(series):
            curve = part[part[by_colour] == name] if by_colour else part
            time, value = curve["time"].to_numpy(), curve["estimate"].to_numpy()
            if stacked:
                legend[name] = one.fill_between(
                    time,
                    floor,
                    floor + value,
                    facecolor=canvas.colour(index),
                    edgecolor="white",
                    linewidth=0.6,
                    hatch="//" * (index // 8),
                )
                floor = floor + value
            elif value.any() or len(series) == 1:
                style = canvas.line_style(index)
                (legend[name],) = one.plot(
                    time, value, drawstyle="steps-post" if step else "default", **style
                )
                one.fill_between(
                    time,
                    curve["lower"],
                    curve["upper"],
                    step="post" if step else None,
                    color=style["color"],
                    alpha=0.18,
                    linewidth=0,
                )
        one.set_title(plain(title, 34), fontsize="medium")
        one.margins(x=0, y=0 if stacked else 0.04)
    for one in axes:
        if not (table[["estimate", "lower"]] < 0).any(axis=None) and not ratio:
            one.set_ylim(bottom=0)
        else:
            one.axhline(float(ratio), color=canvas.FAINT, linewidth=0.8, zorder=0)
    ordered = {
        name: legend[name] for name in (series[::-1] if stacked else series) if name in legend
    }
    return canvas.finish(
        axes,
        labels,
        ordered if by_colour else None,
        own=ax is None,
        title=_LEGENDS.get(str(by_colour)),
    )


def _as_intervals(table: pd.DataFrame, label: str, ax: AnyAxes) -> Any:
    keys = [key for key in _keys(table) if key != "profile"]
    if keys:  # a cell that is zero in every draw and profile says nothing
        table = table[table.groupby(keys)["estimate"].transform("any")]
    rows = [", ".join(map(_name, keys, values)) for values in table[keys].to_numpy()]
    names = list(dict.fromkeys(rows))
    parts = _split(
        table.assign(row=[names.index(row) for row in rows]), ["profile"] * ("profile" in table)
    )
    (one,) = canvas.panels(1, ax, size=(6.4, 1.1 + 0.26 * len(table)))
    legend = {}
    for k, (name, part) in enumerate(parts):
        offset = 0.7 * (k - (len(parts) - 1) / 2) / len(parts)
        legend[name] = canvas.interval_rows(
            one, part["row"], part[["estimate", "lower", "upper"]], k, offset
        )
    canvas.name_rows(one, names)
    return canvas.finish([one], (label, ""), legend if len(parts) > 1 else None, own=ax is None)


def plot_quantities(
    quantities: Mapping[str, Quantity], ax: AnyAxes, level: float, stacked: bool | None
) -> Any:
    """Lines with bands over time; stacked areas for a cohort; intervals where there is no time."""
    meaning = next(iter(quantities.values()))._meaning
    if len({quantity.draws.dims for quantity in quantities.values()}) > 1:
        raise ModelError("Predictions drawn together must have the same dimensions.")
    tables = {str(name): quantity.summary(level=level) for name, quantity in quantities.items()}
    table = pd.concat(tables, names=["group"]).reset_index("group").reset_index(drop=True)
    if len(tables) > 1:
        named = table["group"] + ", " + table["profile"] if "profile" in table else table["group"]
        table, meaning = (
            table.assign(profile=named),
            meaning._replace(form=meaning.form.replace("shares", "")),
        )
    table = table.drop(columns="group")
    table = table.replace([np.inf, -np.inf], np.nan).dropna(subset=["time"] * ("time" in table))
    label, timed = (
        with_unit(meaning.name, meaning.unit),
        "time" in table and table["time"].nunique() > 1,
    )
    if stacked and not (timed and "to_state" in table):
        raise ModelError("Only a quantity over `to_state` and several times can be stacked.")
    if meaning.form == "transitions":
        table = _as_transitions(table)
    if not timed:
        return _as_intervals(table, label, ax)
    if {"from_state", "to_state"} <= set(table):  # leave out the states that nobody leaves
        leaves = (table["from_state"] != table["to_state"]) & (table["estimate"] != 0)
        table = table[table["from_state"].isin(table["from_state"][leaves]) | ~leaves.any()]
    if stacked is None:
        stacked = meaning.form == "shares" and "to_state" in _keys(table)
    labels = with_unit("Age" if meaning.form == "infections" else "Time", meaning.time_unit), label
    return over_time(table, labels, ax, stacked=stacked, step=False)


def plot_steps(estimate: StepEstimate, ax: AnyAxes, level: float) -> Any:
    """Step functions with their pointwise bands."""
    table = _as_transitions(estimate.summary(level=level))
    labels = with_unit("Time", estimate._time_unit), plain(estimate._label, 40)
    return over_time(table, labels, ax, stacked=False, step=True)
