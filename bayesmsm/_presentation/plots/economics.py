"""Pictures of a cost-effectiveness analysis."""

from __future__ import annotations

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayesmsm._economics.decision import FRONTIER, Analysis, CostEffectiveness
from bayesmsm._errors import choice
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend
from bayesmsm._presentation.plots.colours import FAINT, INK, MAIN, series_pen
from bayesmsm._presentation.plots.curves import over_time
from bayesmsm._presentation.plots.series import Series
from bayesmsm._public import contents

POINTS = 500
"""The most draws that the plane shows."""
_THRESHOLD = "Threshold (cost per QALY)"


def _money(axis: Axis) -> None:
    if np.ptp(axis.get_view_interval()) > 10:
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.set_major_locator(MaxNLocator(5))


def _plane(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax, size=(canvas.WIDTH, 4.4))
    table = analysis.means() if analysis.n_draws else analysis.base_case()
    table[["cost", "qaly"]] -= table[["cost", "qaly"]].iloc[0]
    cost = analysis.outcomes.cost[1 : POINTS + 1]
    qaly = analysis.outcomes.qaly[1 : POINTS + 1]
    legend: Legend = {}
    for k, (name, row) in enumerate(table.iterrows()):
        shade, marker = series_pen(k).colour, series_pen(k).marker
        cloud = qaly[:, k] - qaly[:, 0], cost[:, k] - cost[:, 0]
        axes.plot(*cloud, ".", color=shade, alpha=0.3, markeredgewidth=0, rasterized=True)
        centre = row["qaly"], row["cost"]
        (legend[name],) = axes.plot(
            *centre, marker, color=shade, markeredgecolor=INK, markersize=8, zorder=4
        )
    line = table[table["status"] == FRONTIER].sort_values("cost")
    (legend["Frontier"],) = axes.plot(line["qaly"], line["cost"], color=INK, linewidth=1, zorder=3)
    for draw in (axes.axhline, axes.axvline):
        draw(0, color=FAINT, linewidth=0.6, zorder=0)
    _money(axes.yaxis)
    reference = table.index[0]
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
    axes.set_ylim(-0.02, 1.02)
    _money(axes.xaxis)
    return canvas.finish([axes], (_THRESHOLD, "Probability of being best"), legend, own=ax is None)


def _evpi(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax, size=(canvas.WIDTH, 3.2))
    axes.plot(analysis.evpi()["evpi"], color=MAIN)
    axes.set_ylim(bottom=0)
    _money(axes.xaxis)
    _money(axes.yaxis)
    return canvas.finish([axes], (_THRESHOLD, "EVPI (cost per person)"), own=ax is None)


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


_KINDS = {"plane": _plane, "acceptability": _acceptability, "evpi": _evpi, "trace": _trace}


def plot_decision(result: CostEffectiveness, kind: str, ax: AnyAxes) -> Drawn:
    """One of the four usual pictures."""
    return _KINDS[choice("kind", kind, list(_KINDS))](contents(result), ax)
