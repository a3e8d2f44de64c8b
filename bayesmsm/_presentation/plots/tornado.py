"""The tornado diagram."""

from __future__ import annotations

import pandas as pd

from bayesmsm._display import number
from bayesmsm._economics.decisions.one_way import TORNADO
from bayesmsm._model.state_names import StateNames
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend
from bayesmsm._presentation.plots.colours import INK, series_pen
from bayesmsm._presentation.plots.ticks import as_money

BARS = 15
"""The most that are drawn."""


def plot_tornado(table: pd.DataFrame, ax: AnyAxes, names: StateNames | None = None) -> Drawn:
    """From the first rows of `CostEffectiveness.tornado`."""
    facts, shown = table.attrs[TORNADO], table.iloc[:BARS]
    (axes,) = canvas.panels(1, ax, size=(canvas.WIDTH, 1.5 + 0.38 * len(shown)))
    base, rows = facts["net_benefit"], pd.RangeIndex(len(shown))
    legend: Legend = {}
    for k, end in enumerate(("low", "high")):
        widths = shown[f"net_benefit_{end}"] - base
        # Where both ends move it the same way, the bars would hide one another.
        is_shared = (
            (shown["net_benefit_low"] > base) == (shown["net_benefit_high"] > base)
        ).to_numpy()
        bars = axes.barh(
            rows + is_shared * (0.3 * k - 0.15),
            widths,
            height=0.6 - 0.3 * is_shared,
            left=base,
            color=series_pen(k).colour,
        )
        legend[f"Input {end}"] = bars[0]
    legend["Base case"] = axes.axvline(base, color=INK, linewidth=1)
    axes.use_sticky_edges = False
    axes.margins(x=0.04)
    low, high = axes.get_xlim()
    if low < 0 < high and abs(base) > 1e-3 * (high - low):
        legend["The choice changes"] = axes.axvline(0, color=INK, linewidth=1, linestyle="--")
    labels = []
    for name, row in shown.iterrows():
        label = canvas.plain(names.within(name) if names else name, 44)
        labels.append(f"{label}\n{_brief(row['low'])} to {_brief(row['high'])}")
    axes.set_yticks(rows, labels, fontsize="small")
    axes.set_ylim(len(shown) - 0.4, -0.6)
    as_money(axes.xaxis)
    across = (
        f"Net benefit of {facts['strategy']} over {facts['comparator']}, at "
        f"{_brief(facts['threshold'])} per QALY"
    )
    return canvas.finish([axes], (canvas.plain(across, 44), ""), legend, own=ax is None)


def _brief(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else number(float(f"{value:.3g}"))
