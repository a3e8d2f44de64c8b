"""Pictures of a cost-effectiveness analysis, and its section of the report."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bayesmsm._economics.decision import FRONTIER, CostEffectiveness
from bayesmsm._errors import choice
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import INK, AnyAxes, with_unit
from bayesmsm._presentation.curves import over_time
from bayesmsm._presentation.document import Document

_POINTS = 500
_THRESHOLD = "Threshold (cost per QALY)"


def _money(axis: Any) -> None:
    if np.ptp(axis.get_view_interval()) > 10:
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.set_major_locator(MaxNLocator(5))


def _plane(result: CostEffectiveness, ax: AnyAxes) -> Any:
    (axes,), legend = canvas.panels(1, ax, size=(7.4, 4.4)), {}
    table = result.summary(probabilistic=bool(result._size))
    table[["cost", "qaly"]] -= table[["cost", "qaly"]].iloc[0]
    cost, qaly, _ = (result._totals - result._totals[..., :1])[:, 1 : _POINTS + 1]
    for k, (name, row) in enumerate(table.iterrows()):
        shade, marker = canvas.colour(k), "osD^v"[k % 5]
        axes.plot(
            qaly[:, k], cost[:, k], ".", color=shade, alpha=0.3, markeredgewidth=0, rasterized=True
        )
        (legend[name],) = axes.plot(
            row["qaly"],
            row["cost"],
            marker,
            color=shade,
            markeredgecolor=INK,
            markersize=8,
            zorder=4,
        )
    line = table[table["status"] == FRONTIER].sort_values("cost")
    (legend["Frontier"],) = axes.plot(line["qaly"], line["cost"], color=INK, linewidth=1, zorder=3)
    for draw in (axes.axhline, axes.axvline):
        draw(0, color=canvas.FAINT, linewidth=0.6, zorder=0)
    _money(axes.yaxis)
    labels = tuple(canvas.plain(f"{what}, less {table.index[0]}") for what in ("QALYs", "Cost"))
    return canvas.finish([axes], (labels[0], labels[1]), legend, own=ax is None)


def _acceptability(result: CostEffectiveness, ax: AnyAxes) -> Any:
    (axes,), legend = canvas.panels(1, ax, size=(7.4, 4.0)), {}
    table, best = result.acceptability(), result.evpi()["best"]
    for k, name in enumerate(table):
        (legend[name],) = axes.plot(table[name], **canvas.line_style(k))
    chosen = [table.loc[threshold, name] for threshold, name in best.items()]
    (legend["Highest mean net benefit"],) = axes.plot(
        table.index, chosen, "o", color=INK, markerfacecolor="none", markersize=4
    )
    axes.set_ylim(-0.02, 1.02)
    _money(axes.xaxis)
    return canvas.finish([axes], (_THRESHOLD, "Probability of being best"), legend, own=ax is None)


def _evpi(result: CostEffectiveness, ax: AnyAxes) -> Any:
    (axes,) = canvas.panels(1, ax, size=(6.4, 3.4))
    axes.plot(result.evpi()["evpi"], color=canvas.colour(0))
    axes.set_ylim(bottom=0)
    _money(axes.xaxis)
    _money(axes.yaxis)
    return canvas.finish([axes], (_THRESHOLD, "EVPI (cost per person)"), own=ax is None)


def _trace(result: CostEffectiveness, ax: AnyAxes) -> Any:
    table = (
        result.trace.rename_axis(["profile", "time"])
        .rename_axis(columns="to_state")
        .stack()
        .reset_index(name="estimate")
    )
    labels = with_unit("Time", result.model._time_unit), "Share of the cohort"
    return over_time(table.assign(lower=0.0), labels, ax, stacked=True, step=False)


_KINDS = {"plane": _plane, "acceptability": _acceptability, "evpi": _evpi, "trace": _trace}


def plot_decision(result: CostEffectiveness, kind: str, ax: AnyAxes) -> Any:
    """One of the four usual pictures."""
    return _KINDS[choice("kind", kind, list(_KINDS))](result, ax)


def write_section(document: Document, result: CostEffectiveness) -> None:
    """The model, the base case and the probabilistic analysis."""
    model = result.model
    document.section("Economics")
    document.text(model._method())
    document.text("The base case. Each ICER is against the previous strategy on the frontier.")
    document.table("strategies", result.summary())
    if result._size:
        heading, shown = result._sections()[2:]
        document.text(f"{str(heading)[:-1]}, with seed {result._seed}:")
        document.table(
            "strategies probabilistic", result.summary(probabilistic=True), pd.DataFrame(shown)
        )
    if len(model._strategies) > 1:
        document.figure(_plane(result, None), "The cost-effectiveness plane.")
    if result._size and len(model._strategies) > 1:
        document.figure(_acceptability(result, None), "Acceptability curves.")
        document.figure(_evpi(result, None), "The expected value of perfect information.")
        table = pd.concat([result.acceptability(), result.evpi()], axis=1)
        document.table("acceptability", table, table.iloc[::8])
    document.figure(_trace(result, None), "The cohort's trace in the base case.")
    document.tables["trace"] = result.trace
    document.text("What the model assumes", "heading")
    document.text(
        f"A state's cost is per {model._time_unit.removesuffix('s')}, and a transition's is paid "
        "each time. A strategy adds its costs, multiplies its hazard ratios and replaces utilities."
    )
    for name, table in model._tables().items():
        document.table(f"economics {name}", table)
