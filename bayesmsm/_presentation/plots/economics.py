"""Pictures of a cost-effectiveness analysis."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesmsm._economics.decisions.decision import CostEffectiveness
from bayesmsm._economics.decisions.frontier import FRONTIER
from bayesmsm._economics.decisions.information import evppi
from bayesmsm._economics.decisions.one_way import tornado
from bayesmsm._economics.decisions.record import Analysis
from bayesmsm._errors import choice
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend
from bayesmsm._presentation.plots.colours import DASHES, FAINT, INK, MAIN, series_pen
from bayesmsm._presentation.plots.curves import over_time
from bayesmsm._presentation.plots.series import Series
from bayesmsm._presentation.plots.ticks import as_money
from bayesmsm._presentation.plots.tornado import plot_tornado
from bayesmsm._public import contents

POINTS = 500
"""The most draws that the plane shows."""
_THRESHOLD = "Threshold (cost per QALY)"


def _marks(analysis: Analysis) -> list[tuple[str, float, dict[str, Any]]]:
    """The analysis's first few thresholds, each with its label and the style of its line."""
    return [
        (
            f"{threshold:,.10g} per QALY",
            threshold,
            {"color": FAINT, "linestyle": dash, "linewidth": 1.2},
        )
        for threshold, dash in zip(analysis.questions.thresholds, DASHES[1:], strict=False)
    ]


def _mark_thresholds(analysis: Analysis, axes: Axes) -> Legend:
    return {name: axes.axvline(threshold, **style) for name, threshold, style in _marks(analysis)}


def _plane(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax, size=(canvas.WIDTH, 4.4))
    table = analysis.means() if analysis.n_draws else analysis.base_case()
    origin = analysis.comparator() if len(table) > 1 else 0
    table[["cost", "qaly"]] -= table[["cost", "qaly"]].iloc[origin]
    cost = analysis.outcomes.cost[1 : POINTS + 1]
    qaly = analysis.outcomes.qaly[1 : POINTS + 1]
    legend: Legend = {}
    for k, (name, row) in enumerate(table.iterrows()):
        shade, marker = series_pen(k).colour, series_pen(k).marker
        cloud = qaly[:, k] - qaly[:, origin], cost[:, k] - cost[:, origin]
        axes.plot(*cloud, ".", color=shade, alpha=0.3, markeredgewidth=0, rasterized=True)
        centre = row["qaly"], row["cost"]
        (legend[name],) = axes.plot(
            *centre, marker, color=shade, markeredgecolor=INK, markersize=8, zorder=4
        )
    line = table[table["status"] == FRONTIER].sort_values("cost")
    (legend["Frontier"],) = axes.plot(line["qaly"], line["cost"], color=INK, linewidth=1, zorder=3)
    for draw in (axes.axhline, axes.axvline):
        draw(0, color=FAINT, linewidth=0.6, zorder=0)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    across = np.array(axes.get_xlim())
    for name, threshold, style in _marks(analysis):
        (legend[name],) = axes.plot(across, threshold * across, **style)
    as_money(axes.yaxis)
    reference = table.index[origin]
    labels = canvas.plain(f"QALYs gained over {reference}"), canvas.plain(f"Cost above {reference}")
    return canvas.finish([axes], labels, legend, own=ax is None)


def _acceptability(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax)
    table, best = analysis.acceptability(), analysis.evpi()["best"]
    legend: Legend = {}
    for k, name in enumerate(table):
        (legend[name],) = axes.plot(table[name], **series_pen(k).line)
    chosen = [table.loc[threshold, name] for threshold, name in best.items()]
    (legend["Highest mean net benefit"],) = axes.plot(
        table.index, chosen, "o", color=INK, markerfacecolor="none", markersize=4
    )
    legend |= _mark_thresholds(analysis, axes)
    axes.set_ylim(-0.02, 1.02)
    as_money(axes.xaxis)
    return canvas.finish([axes], (_THRESHOLD, "Probability of being best"), legend, own=ax is None)


def _evpi(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax, size=(canvas.WIDTH, 3.2))
    (whole,) = axes.plot(analysis.evpi()["evpi"], color=MAIN)
    legend: Legend = {}
    if analysis.questions.evppi:
        legend["Everything"] = whole
        parts = evppi(analysis, analysis.questions.evppi, analysis.thresholds(None))
        for k, name in enumerate(analysis.questions.evppi, start=1):
            (legend[name],) = axes.plot(parts.loc[name, "evppi"], **series_pen(k).line)
    legend |= _mark_thresholds(analysis, axes)
    axes.set_ylim(bottom=0)
    as_money(axes.xaxis)
    as_money(axes.yaxis)
    return canvas.finish([axes], (_THRESHOLD, "EVPI (cost per person)"), legend, own=ax is None)


def _trace(analysis: Analysis, ax: AnyAxes) -> Drawn:
    wide = analysis.trace.rename_axis(index=["profile", "time"], columns="to_state")
    table = wide.stack().reset_index(name="estimate")
    series = Series(
        table.assign(lower=0.0),
        "Share of the cohort",
        time_unit=analysis.cohort.timeline.unit,
        names=analysis.cohort.state_names,
        is_stacked=True,
    )
    return over_time(series, ax)


def _tornado(analysis: Analysis, ax: AnyAxes) -> Drawn:
    table = tornado(analysis, None, None, None, None, 0.95)
    return plot_tornado(table, ax, analysis.cohort.state_names)


_KINDS = {
    "tornado": _tornado,
    "plane": _plane,
    "acceptability": _acceptability,
    "evpi": _evpi,
    "trace": _trace,
}


def plot_decision(result: CostEffectiveness, kind: str, ax: AnyAxes) -> Drawn:
    """One of the usual pictures."""
    return _KINDS[choice("kind", kind, list(_KINDS))](contents(result), ax)
