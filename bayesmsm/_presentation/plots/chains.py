"""Trace and rank plots of the parameters that mix worst."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._inference.diagnostics import ess_to_show, r_hat_to_show
from bayesmsm._inference.sample import Sample
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend
from bayesmsm._presentation.plots.colours import FAINT, series_pen

_SHOWN, _BINS, _MOST_POINTS = 4, 20, 1000


def worst_mixed(sample: Sample) -> list[str]:
    """The free parameters with the highest R-hat and the fewest effective draws, in turn."""
    if sample.diagnostics.pareto_k is not None:
        raise ModelError("Draws from method='laplace' are no chains. Read `fit.diagnostics`.")
    table = sample.mixing[sample.mixing.index.isin(sample.tied.parameters.free_names)]
    if table.empty:
        raise ModelError("No parameter of the model varies in this fit, so there is no trace.")
    by_r_hat = table["r_hat"].sort_values(ascending=False, na_position="first", kind="stable")
    by_size = table[["ess_bulk", "ess_tail"]].min(axis=1).sort_values(kind="stable")
    in_turn = np.column_stack([by_size.index, by_r_hat.index]).ravel()
    return list(dict.fromkeys(in_turn))[:_SHOWN]


def _draw_ranks(axes: Axes, draws: Floats) -> None:
    """For each chain, how its draws rank among those of all chains. Flat is good."""
    ranks = (draws.argsort(axis=None).argsort().reshape(draws.shape) + 0.5) / draws.size
    edges = np.linspace(0, 1, _BINS + 1)
    for chain, own in enumerate(ranks):
        density, _ = np.histogram(own, edges, density=True)
        axes.stairs(density, edges, baseline=None, **series_pen(chain).line)
    axes.axhline(1, color=FAINT, linewidth=0.8, zorder=0)
    axes.set(xlim=(0, 1), ylim=(0, max(2, axes.get_ylim()[1])), ylabel="Density")


def plot_chains(sample: Sample, ax: AnyAxes) -> Drawn:
    """A row for each of a few parameters: its trace, and then its ranks."""
    chosen, reported = worst_mixed(sample), sample.tied.reported
    values = reported.from_working(sample.pooled).reshape(*sample.working.shape[:2], -1)
    axes = canvas.panels(2 * len(chosen), ax, columns=2, height=1.45)
    stride = 1 + (values.shape[1] - 1) // _MOST_POINTS
    numbers = np.arange(1, values.shape[1] + 1)[::stride]
    for name, trace, ranks in zip(chosen, axes[::2], axes[1::2], strict=True):
        draws = values[..., reported.names.index(name)]
        for chain, own in enumerate(draws):
            line = series_pen(chain).line
            trace.plot(numbers, own[::stride], linewidth=0.4, alpha=0.8, rasterized=True, **line)
        trace.margins(x=0)
        _draw_ranks(ranks, draws)
        canvas.name_panel(trace, sample.definition.state_names.within(name), 38)
        mixing = sample.mixing.loc[name]
        r_hat, bulk = r_hat_to_show(mixing["r_hat"]), ess_to_show(mixing["ess_bulk"])
        canvas.name_panel(ranks, f"R-hat {r_hat:.3f}, bulk ESS {bulk:,.0f}", 38)
    axes[-2].set_xlabel("Draw")
    axes[-1].set_xlabel("Rank among all chains' draws")
    legend: Legend = {
        f"Chain {k + 1}": Line2D([], [], **series_pen(k).line) for k in range(len(values))
    }
    return canvas.finish(axes, None, legend, own=ax is None)
