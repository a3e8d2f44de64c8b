"""Pictures of a cost-effectiveness analysis, and its section of the report."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayesmsm._data.dates import singular
from bayesmsm._economics.decision import FRONTIER, Analysis, CostEffectiveness
from bayesmsm._errors import choice
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import INK, AnyAxes, Drawn, Legend, with_unit
from bayesmsm._presentation.curves import over_time
from bayesmsm._presentation.document import Document
from bayesmsm._public import contents

_POINTS = 500
_THRESHOLD = "Threshold (cost per QALY)"


def _money(axis: Axis) -> None:
    if np.ptp(axis.get_view_interval()) > 10:
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.set_major_locator(MaxNLocator(5))


def _plane(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax, size=(7.4, 4.4))
    table = analysis.means() if analysis.n_draws else analysis.base_case()
    table[["cost", "qaly"]] -= table[["cost", "qaly"]].iloc[0]
    cost = analysis.outcomes.cost[1 : _POINTS + 1]
    qaly = analysis.outcomes.qaly[1 : _POINTS + 1]
    legend: Legend = {}
    for k, (name, row) in enumerate(table.iterrows()):
        shade, marker = canvas.colour(k), "osD^v"[k % 5]
        cloud = qaly[:, k] - qaly[:, 0], cost[:, k] - cost[:, 0]
        axes.plot(*cloud, ".", color=shade, alpha=0.3, markeredgewidth=0, rasterized=True)
        centre = row["qaly"], row["cost"]
        (legend[name],) = axes.plot(
            *centre, marker, color=shade, markeredgecolor=INK, markersize=8, zorder=4
        )
    line = table[table["status"] == FRONTIER].sort_values("cost")
    (legend["Frontier"],) = axes.plot(line["qaly"], line["cost"], color=INK, linewidth=1, zorder=3)
    for draw in (axes.axhline, axes.axvline):
        draw(0, color=canvas.FAINT, linewidth=0.6, zorder=0)
    _money(axes.yaxis)
    reference = table.index[0]
    labels = canvas.plain(f"QALYs, less {reference}"), canvas.plain(f"Cost, less {reference}")
    return canvas.finish([axes], labels, legend, own=ax is None)


def _acceptability(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax, size=(7.4, 4.0))
    table, best = analysis.acceptability(), analysis.evpi()["best"]
    legend: Legend = {}
    for k, name in enumerate(table):
        (legend[name],) = axes.plot(table[name], **canvas.line_style(k))
    chosen = [table.loc[threshold, name] for threshold, name in best.items()]
    (legend["Highest mean net benefit"],) = axes.plot(
        table.index, chosen, "o", color=INK, markerfacecolor="none", markersize=4
    )
    axes.set_ylim(-0.02, 1.02)
    _money(axes.xaxis)
    return canvas.finish([axes], (_THRESHOLD, "Probability of being best"), legend, own=ax is None)


def _evpi(analysis: Analysis, ax: AnyAxes) -> Drawn:
    (axes,) = canvas.panels(1, ax, size=(6.4, 3.4))
    axes.plot(analysis.evpi()["evpi"], color=canvas.colour(0))
    axes.set_ylim(bottom=0)
    _money(axes.xaxis)
    _money(axes.yaxis)
    return canvas.finish([axes], (_THRESHOLD, "EVPI (cost per person)"), own=ax is None)


def _trace(analysis: Analysis, ax: AnyAxes) -> Drawn:
    wide = analysis.trace.rename_axis(index=["profile", "time"], columns="to_state")
    table = wide.stack().reset_index(name="estimate")
    labels = with_unit("Time", analysis.cohort.timeline.unit), "Share of the cohort"
    return over_time(table.assign(lower=0.0), labels, ax, stacked=True, step=False)


_KINDS = {"plane": _plane, "acceptability": _acceptability, "evpi": _evpi, "trace": _trace}


def plot_decision(result: CostEffectiveness, kind: str, ax: AnyAxes) -> Drawn:
    """One of the four usual pictures."""
    return _KINDS[choice("kind", kind, list(_KINDS))](contents(result), ax)


def write_section(document: Document, result: CostEffectiveness) -> None:
    """The model, the base case and the probabilistic analysis."""
    analysis = contents(result)
    cohort = analysis.cohort
    document.section("Economics")
    document.text(cohort.method())
    document.text("The base case. Each ICER is against the previous strategy on the frontier.")
    document.table("strategies", analysis.base_case())
    if analysis.n_draws:
        heading, shown = analysis.brief_means()
        document.text(f"{heading}, with seed {analysis.seed}:")
        document.table("strategies probabilistic", analysis.means(), shown)
    if len(cohort.strategies) > 1:
        document.figure(_plane(analysis, None), "The cost-effectiveness plane.")
    if analysis.n_draws and len(cohort.strategies) > 1:
        document.figure(_acceptability(analysis, None), "Acceptability curves.")
        document.figure(_evpi(analysis, None), "The expected value of perfect information.")
        table = pd.concat([analysis.acceptability(), analysis.evpi()], axis=1)
        document.table("acceptability", table, table.iloc[::8])
    document.figure(_trace(analysis, None), "The cohort's trace in the base case.")
    document.tables["trace"] = analysis.trace
    document.text("What the model assumes", "heading")
    unit = singular(cohort.timeline.unit)
    document.text(
        f"A state's cost is per {unit}, and a transition's is paid each time. A strategy adds its "
        "costs, multiplies its hazard ratios and replaces utilities."
    )
    for name, table in cohort.tables().items():
        document.table(f"economics {name}", table)
