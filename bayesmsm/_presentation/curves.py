"""Predictions and nonparametric estimates, drawn over time or as intervals."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmsm._data.nonparametric.steps import StepCurves
from bayesmsm._errors import ModelError
from bayesmsm._prediction.predicted import Form, Predicted, mark
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import AnyAxes, Drawn, Legend, plain, with_unit

_LEGENDS = {"from_state": "From", "to_state": "State"}


def _name(key: str, value: object) -> str:
    return f"{_LEGENDS[key]} {value}" if key in _LEGENDS else str(value)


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


def _coloured_by(keys: list[str], ax: AnyAxes, *, stacked: bool) -> str | None:
    """The dimension that gets the colours. Transitions get panels, unless there is only one."""
    if stacked:
        return "to_state"
    one_panel = isinstance(ax, Axes) and len(keys) == 1
    if not keys or (keys[-1] == "transition" and not one_panel):
        return None
    return keys[-1]


def _draw_stack(axes: Axes, curves: Mapping[str, pd.DataFrame]) -> Legend:
    legend: Legend = {}
    floor = 0.0
    for index, (name, curve) in enumerate(curves.items()):
        time, top = curve["time"], floor + curve["estimate"].to_numpy()
        shade, hatch = canvas.colour(index), "//" * (index // 8)
        legend[name] = axes.fill_between(
            time, floor, top, facecolor=shade, edgecolor="white", linewidth=0.6, hatch=hatch
        )
        floor = top
    return legend


def _draw_lines(axes: Axes, curves: Mapping[str, pd.DataFrame], *, step: bool) -> Legend:
    legend: Legend = {}
    drawstyle = "steps-post" if step else "default"
    for index, (name, curve) in enumerate(curves.items()):
        time, value = curve["time"].to_numpy(), curve["estimate"].to_numpy()
        if value.any() or len(curves) == 1:
            style = canvas.line_style(index)
            (legend[name],) = axes.plot(time, value, drawstyle=drawstyle, **style)
            canvas.band(axes, time, curve, style["color"], 0.18, step=step)
    return legend


def over_time(
    table: pd.DataFrame, labels: tuple[str, str], ax: AnyAxes, *, stacked: bool, step: bool
) -> Drawn:
    """Draw a long table of `time`, `estimate`, `lower` and `upper`, in panels and colours."""
    keys = _keys(table)
    by_colour = _coloured_by(keys, ax, stacked=stacked)
    parts = _split(table, [key for key in keys if key != by_colour])
    axes = canvas.panels(len(parts), ax, sharex=True, sharey="transition" not in table)
    series = list(table[by_colour].unique()) if by_colour else []
    drawn: Legend = {}
    for one, (title, part) in zip(axes, parts, strict=True):
        curves = {name: part[part[by_colour] == name] for name in series} or {"": part}
        drawn |= _draw_stack(one, curves) if stacked else _draw_lines(one, curves, step=step)
        canvas.name_panel(one, title, 34)
        one.margins(x=0, y=0 if stacked else 0.04)
    is_ratio = mark("ratio") in labels[1]
    for one in axes:
        if is_ratio or (table[["estimate", "lower"]] < 0).any(axis=None):
            one.axhline(1 if is_ratio else 0, color=canvas.FAINT, linewidth=0.8, zorder=0)
        else:
            one.set_ylim(bottom=0)
    if stacked:
        series.reverse()
    legend = {name: drawn[name] for name in series if name in drawn}
    return canvas.finish(axes, labels, legend, own=ax is None, title=_LEGENDS.get(str(by_colour)))


def _as_intervals(table: pd.DataFrame, label: str, ax: AnyAxes) -> Drawn:
    keys = [key for key in _keys(table) if key != "profile"]
    if keys:  # a cell that is zero in every draw and profile says nothing
        table = table[table.groupby(keys)["estimate"].transform("any")]
    if len(table) > canvas.MOST_ROWS:
        raise ModelError(
            f"That would take over {canvas.MOST_ROWS:,} rows. Use `sel` to plot a part."
        )
    rows = [", ".join(map(_name, keys, values)) for values in table[keys].to_numpy()]
    names = list(dict.fromkeys(rows))
    table = table.assign(row=[names.index(row) for row in rows])
    parts = _split(table, ["profile"] if "profile" in table else [])
    (one,) = canvas.panels(1, ax, size=(6.4, 1.1 + 0.26 * len(table)))
    legend = {}
    for k, (name, part) in enumerate(parts):
        offset = 0.7 * (k - (len(parts) - 1) / 2) / len(parts)
        values = part[["estimate", "lower", "upper"]]
        legend[name] = canvas.interval_rows(one, part["row"], values, k, offset)
    canvas.name_rows(one, names)
    return canvas.finish([one], (label, ""), legend if len(parts) > 1 else None, own=ax is None)


def _joint_summary(quantities: Mapping[str, Predicted], level: float) -> pd.DataFrame:
    """One table of finite values, in which several quantities stand as profiles."""
    if len({quantity.draws.dims for quantity in quantities.values()}) > 1:
        raise ModelError("Predictions drawn together must have the same dimensions.")
    tables = []
    for name, quantity in quantities.items():
        table = quantity.summary(level)
        if len(quantities) > 1:
            table["profile"] = f"{name}, " + table["profile"] if "profile" in table else name
        tables.append(table)
    table = pd.concat(tables, ignore_index=True).replace([np.inf, -np.inf], np.nan)
    return table.dropna(subset="time") if "time" in table else table


def plot_quantities(
    quantities: Mapping[str, Predicted], ax: AnyAxes, level: float, stacked: bool | None
) -> Drawn:
    """Lines with bands over time; stacked areas for a cohort; intervals where there is no time."""
    table = _joint_summary(quantities, level)
    meaning = next(iter(quantities.values())).meaning
    form = meaning.form.combined if len(quantities) > 1 else meaning.form
    label = with_unit(meaning.name, meaning.unit)
    timed = "time" in table and table["time"].nunique() > 1
    if stacked and not (timed and "to_state" in table):
        raise ModelError("Only a quantity over `to_state` and several times can be stacked.")
    if form is Form.TRANSITIONS:
        table = _as_transitions(table)
    if not timed:
        return _as_intervals(table, label, ax)
    if {"from_state", "to_state"} <= set(table):  # leave out the states that nobody leaves
        leaves = (table["from_state"] != table["to_state"]) & (table["estimate"] != 0)
        table = table[table["from_state"].isin(table["from_state"][leaves]) | ~leaves.any()]
    if stacked is None:
        stacked = form is Form.SHARES and "to_state" in _keys(table)
    labels = with_unit("Age" if form is Form.INFECTIONS else "Time", meaning.time_unit), label
    return over_time(table, labels, ax, stacked=stacked, step=False)


def plot_steps(estimate: StepCurves, ax: AnyAxes, level: float) -> Drawn:
    """Step functions with their pointwise bands."""
    table = _as_transitions(estimate.summary(level))
    labels = with_unit("Time", estimate.time_unit), plain(estimate.label, 40)
    return over_time(table, labels, ax, stacked=False, step=True)
