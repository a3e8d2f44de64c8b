"""Predictions and nonparametric estimates, drawn over time or as intervals."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmsm._display import moment
from bayesmsm._errors import ModelError
from bayesmsm._model.state_names import StateNames
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend, with_unit
from bayesmsm._presentation.plots.colours import DASHES, FAINT, INK, Pen, series_pen, state_pens
from bayesmsm._presentation.plots.series import STATE_KEYS, Series, as_transitions, varying


def _name(key: str, value: str, names: StateNames) -> str:
    """One label of a dimension, as a reader should see it."""
    if key == "from_state":
        return f"from {names.alone(value)}"
    if key == "to_state":
        return names.alone(value)
    return names.transition(value) if key == "transition" else str(value)


def _title(keys: list[str], values: tuple[str, ...], names: StateNames) -> str:
    if keys[:2] == ["from_state", "to_state"]:
        pair = f"{_name(keys[0], values[0], names)} to {names.alone(values[1])}"
        return ", ".join([pair, *values[2:]])
    return ", ".join(_name(key, value, names) for key, value in zip(keys, values, strict=True))


def _keys(series: Series) -> list[str]:
    """The dimensions that vary; the last gets the colours, and the others the panels."""
    keys = varying(series.table, (*STATE_KEYS, "profile"))
    if "profile" in series.overlay and "profile" not in keys:
        keys.append("profile")
    return [keys[2], *keys[:2]] if len(keys) == 3 and series.overlay.empty else keys


def _coloured_by(series: Series, ax: AnyAxes) -> str | None:
    """The dimension that gets the colours. Transitions get panels, unless there is only one."""
    keys = _keys(series)
    if series.is_stacked or (not keys and "to_state" in series.table):
        return "to_state"
    one_panel = isinstance(ax, Axes) and len(keys) == 1
    if not keys or (keys[-1] == "transition" and not one_panel):
        return None
    return keys[-1]


def _pens(series: Series, key: str | None, axes: Axes) -> dict[str, Pen]:
    """For each label of the dimension that has the colours."""
    if key is None:
        return {"": series_pen(0)}
    labels = list(series.table[key].unique())
    if key in ("from_state", "to_state") and set(labels) <= set(series.names.states):
        pens = state_pens(series.names.states, canvas.figure_of(axes))
        return {label: pens[label] for label in labels}
    if key in series.overlay:
        labels = list(dict.fromkeys([*labels, *series.overlay[key].dropna()]))
    # A profile that stands for a group has that group's colour, in whatever order it was given.
    ordered = list(dict.fromkeys([*series.profile_order, *labels])) if key == "profile" else labels
    return {label: series_pen(ordered.index(label)) for label in labels}


def _draw_stack(axes: Axes, curves: Mapping[str, pd.DataFrame], pens: dict[str, Pen]) -> Legend:
    legend: Legend = {}
    floor = 0.0
    for name, curve in curves.items():
        top, pen = floor + curve["estimate"].to_numpy(), pens[name]
        legend[name] = axes.fill_between(
            curve["time"],
            floor,
            top,
            facecolor=pen.colour,
            edgecolor="white",
            linewidth=0.6,
            hatch=pen.hatch,
        )
        floor = top
    return legend


def _draw_lines(
    axes: Axes, curves: Mapping[str, pd.DataFrame], pens: dict[str, Pen], series: Series
) -> Legend:
    legend: Legend = {}
    drawstyle = "steps-post" if series.is_step else "default"
    for name, curve in curves.items():
        time, value = curve["time"].to_numpy(), curve["estimate"].to_numpy()
        if value.any() or len(curves) == 1 or series.is_chance:
            (legend[name],) = axes.plot(time, value, drawstyle=drawstyle, **pens[name].line)
            if len(time) == 1:  # a line through one point is not seen
                axes.plot(time, value, "o", color=pens[name].colour, markersize=3, clip_on=False)
            canvas.band(axes, time, curve, pens[name].colour, 0.18, step=series.is_step)
    return legend


def _draw_overlay(
    axes: Axes, overlay: pd.DataFrame, panel: pd.DataFrame, key: str | None, pens: dict[str, Pen]
) -> Legend:
    """The steps that belong in a panel: thin, and in the colour of the curve that they check."""
    legend: Legend = {}
    dashes = dict(zip(overlay["source"].unique(), DASHES * len(overlay), strict=False))
    for state_key in set(STATE_KEYS) & set(overlay):
        overlay = overlay[overlay[state_key].isin(panel[state_key])]
    keys = ["source", *(one for one in (*STATE_KEYS, "profile") if one in overlay)]
    for _, curve in overlay.groupby(keys, sort=False, dropna=False):
        source, label = curve["source"].iloc[0], curve[key].iloc[0] if key in curve else ""
        is_coloured = label in pens and len(pens) > 1
        colour = pens[label].colour if is_coloured else INK
        axes.step(
            curve["time"],
            curve["estimate"],
            where="post",
            color=colour,
            linewidth=0.9,
            linestyle=dashes[source],
            zorder=3,
        )
        if is_coloured and label not in set(panel[key]):  # a group that is no profile
            legend[label] = Line2D([], [], color=colour, linewidth=0.9)
    for source, dash in dashes.items():
        legend[f"{source} (steps)"] = Line2D([], [], linewidth=0.9, **Pen(INK, dash).line)
    return legend


def _headroom(axes: Axes) -> float | None:
    """A little above all that is drawn on these axes, and on any that share their scale."""
    tops = [one.dataLim.y1 for one in axes.get_shared_y_axes().get_siblings(axes)]
    return 1.04 * max(tops) if 0 < max(tops) < math.inf else None


def _scale_values(axes: list[Axes], series: Series) -> None:
    is_signed = (series.table[["estimate", "lower"]] < 0).any(axis=None)
    for one in axes:
        if series.is_chance:
            one.set_ylim(0, 1.02)
        elif series.neutral or is_signed:
            one.axhline(series.neutral, color=FAINT, linewidth=0.8, zorder=0)
        else:
            one.set_ylim(0, None if series.is_stacked else _headroom(one), auto=None)


def over_time(series: Series, ax: AnyAxes) -> Drawn:
    """Lines with bands, or stacked areas, in panels and colours."""
    table, names, key = series.table, series.names, _coloured_by(series, ax)
    panel_keys = [one for one in _keys(series) if one != key]
    parts = list(table.groupby(panel_keys, sort=False)) if panel_keys else [((), table)]
    is_reset = as_transitions(table).get("transition", pd.Series([""])).isin(series.reset)
    axes = canvas.panels(len(parts), ax, sharex=not any(is_reset), sharey="transition" not in table)
    pens = _pens(series, key, axes[0])
    drawn: Legend = {}
    overlaid: Legend = {}
    for one, (values, part) in zip(axes, parts, strict=True):
        curves = dict(list(part.groupby(key, sort=False))) if key else {"": part}
        if series.is_stacked:
            drawn |= _draw_stack(one, curves, pens)
        else:
            drawn |= _draw_lines(one, curves, pens, series)
        overlaid |= _draw_overlay(one, series.overlay, part, key, pens)
        title = _title(panel_keys, values, names)
        if "transition" in part and part["transition"].nunique() == 1:
            title = title or names.transition(part["transition"].iloc[0])
            if part["transition"].iloc[0] in series.reset and not all(is_reset):
                title += ", on time in the state"
        elif key != "to_state" and "to_state" in part and part["to_state"].nunique() == 1:
            title = title or names.alone(part["to_state"].iloc[0])
        if title:
            canvas.name_panel(one, title, 24 if len(axes) > 2 else 36)
        one.margins(x=0, y=0 if series.is_stacked else 0.04)
    _scale_values(axes, series)
    legend = {_name(key, label, names): drawn[label] for label in pens if key and label in drawn}
    if overlaid and series.label:
        colour = INK if key and len(pens) > 1 else next(iter(pens.values())).colour
        legend[f"{series.label} (lines)"] = Line2D([], [], color=colour)
    time_name = "Time since entering the state" if all(is_reset) else series.time_name
    labels = with_unit(time_name, series.time_unit), with_unit(series.name, series.unit)
    return canvas.finish(axes, labels, legend | overlaid, own=ax is None)


def _as_intervals(series: Series, ax: AnyAxes) -> Drawn:
    table, keys = series.table, varying(series.table)
    if keys and not series.is_chance:  # a cell that is zero in every draw and profile says nothing
        table = table[table.groupby(keys)["estimate"].transform("any")]
    if len(table) > canvas.MOST_ROWS:
        raise ModelError(
            f"That would take over {canvas.MOST_ROWS:,} rows. Use `sel` to plot a part."
        )
    if not keys and "profile" in table:
        keys, table = ["row"], table.rename(columns={"profile": "row"})
    rows = [_title(keys, tuple(values), series.names) for values in table[keys].to_numpy()]
    names = list(dict.fromkeys(rows))
    table = table.assign(row=[names.index(row) for row in rows])
    parts = list(table.groupby("profile", sort=False)) if "profile" in table else [("", table)]
    (one,) = canvas.panels(1, ax, size=(canvas.WIDTH, 1.3 + 0.26 * len(table)))
    legend, pens = {}, _pens(series, "profile" if "profile" in table else None, one)
    for k, (name, part) in enumerate(parts):
        offset = 0.7 * (k - (len(parts) - 1) / 2) / len(parts)
        values = part[["estimate", "lower", "upper"]]
        legend[name] = canvas.interval_rows(one, part["row"], values, pens[name], offset)
    canvas.name_rows(one, names, own=ax is None)
    label = series.name
    if "time" in table and len(table):
        label += f" at time {moment(table['time'].iloc[0])}"
    labels = with_unit(label, series.unit), ""
    return canvas.finish([one], labels, legend if len(parts) > 1 else None, own=ax is None)


def plot_series(series: Series, ax: AnyAxes) -> Drawn:
    """Over time if there is any, and otherwise as intervals."""
    return over_time(series, ax) if series.is_timed else _as_intervals(series, ax)
