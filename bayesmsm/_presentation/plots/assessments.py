"""Pictures of predictive checks and of sensitivity studies."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from bayesmsm._arrays import Floats
from bayesmsm._assessment.alternatives import FITTED
from bayesmsm._assessment.calibration import BINS, KEPT
from bayesmsm._assessment.power_scaling import THRESHOLD, UNDEFINED
from bayesmsm._assessment.replicates import PREVALENCE, Replicates
from bayesmsm._assessment.sensitivity import Findings
from bayesmsm._assessment.summaries import TRANSITIONS
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend, with_unit
from bayesmsm._presentation.plots.colours import FAINT, INK, MAIN, series_pen, state_pens
from bayesmsm._presentation.plots.measurements import (
    draw_measurement,
    measurement_panels,
    replicates_legend,
)
from bayesmsm._presentation.plots.ticks import Spaced

_PANELS, _ALTERNATIVES, _ROWS = 12, 16, 40  # the most that are shown


def _draw_counts(axes: Axes, cells: pd.DataFrame, check: Replicates, *, own: bool) -> None:
    """The counts out of one state: a row for each next state, with its gaps from the top down."""
    gaps = list(check.cells.loc[check.cells["check"] == TRANSITIONS, "at"].unique())
    moves = cells["series"].str.partition(" -> ")
    place, targets = pd.factorize(moves[2])
    row = place + (cells["at"].map(gaps.index).astype(float) - (len(gaps) - 1) / 2) / (
        len(gaps) + 0.6
    )
    pens = state_pens([*check.names.states, *targets], canvas.figure_of(axes))
    colours = [pens[state].colour for state in moves[2]]
    axes.hlines(row, cells["lower"], cells["upper"], colors=colours, alpha=0.5, linewidth=5)
    axes.plot(cells["observed"], row, "o", color=INK, markersize=3, clip_on=False)
    axes.set_xscale("function", functions=(_signed_root, _signed_square))
    axes.set(xlabel="Count (root scale)", xlim=(0, None))
    most = axes.get_xlim()[1]
    evenly = [float(f"{most * share**2:.1g}") // 1 for share in (0, 0.3, 0.6, 0.9)]
    axes.xaxis.set_major_locator(Spaced(FixedLocator(sorted(set(evenly))), axes.xaxis))
    names = [f"to {check.names.of(state)}" for state in targets]
    canvas.name_rows(axes, names, own=own, width=14)
    canvas.name_panel(axes, f"from {check.names.alone(moves[0].iloc[0])}")


def _signed_root(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.abs(values)) * np.sign(values))


def _signed_square(values: Floats) -> Floats:
    return values * np.abs(values)


def _draw_curve(axes: Axes, curve: pd.DataFrame, check: Replicates) -> None:
    kind, series = curve[["check", "series"]].iloc[0]
    pens = state_pens(check.names.states, canvas.figure_of(axes))
    colour = pens[series].colour if kind == PREVALENCE and series in pens else MAIN
    at = curve["at"].astype(float)
    canvas.band(axes, at, curve, colour, 0.35)
    axes.plot(at, curve["observed"], "o", color=INK, markersize=3)
    is_survey = not check.agreements
    share = f"Share: {series}" if is_survey else f"Share in {check.names.alone(series)}"
    canvas.name_panel(axes, share if kind == PREVALENCE else "Survival")
    axes.set(xlabel=with_unit("Age" if is_survey else "Time", check.time_unit), ylim=(0, None))


def plot_check(check: Replicates, ax: AnyAxes, level: float, *, curves: bool = True) -> Drawn:
    """Prevalence and survival over time, if `curves`; the counts out of each state; and markers."""
    cells = check.ranges(level)
    is_count = cells["check"] == TRANSITIONS
    counts = cells[is_count & (cells[["observed", "upper"]].max(axis=1) > 0)]
    is_share = ~is_count & ~cells["check"].isin(check.measured)
    measured = measurement_panels(check, level) if curves else []
    shares = list(cells[is_share & curves].groupby(["check", "series"], sort=False))
    sources = list(counts.groupby(counts["series"].str.split(" -> ").str[0], sort=False))
    columns = None if curves else min(2, len(sources))
    axes = canvas.panels(
        len(shares) + len(sources) + len(measured),
        ax,
        size=(canvas.WIDTH, 2.6),
        columns=columns,
        height=2.2,
    )
    for one, (_, curve) in zip(axes, shares, strict=False):
        _draw_curve(one, curve, check)
    for one, (_, moves) in zip(axes[len(shares) :], sources, strict=False):
        _draw_counts(one, moves, check, own=ax is None)
    for one, part in zip(axes[len(shares) + len(sources) :], measured, strict=True):
        draw_measurement(one, part, check.time_unit)
    order = "; short gaps first" if counts["at"].nunique() > 1 else ""
    legend = replicates_legend(level, order)
    return canvas.finish(axes, None, legend, own=ax is None)


def _largest(values: pd.Series, count: int) -> pd.Index:
    """The labels of the largest values, in their present order."""
    return values.index[values.rank(ascending=False, method="first") <= count]


def plot_sensitivity(study: Findings, ax: AnyAxes) -> Drawn:
    """Intervals under each alternative prior; or with none, the power-scaling sensitivities."""
    verdicts = study.verdicts[study.verdicts["verdict"] != UNDEFINED]
    if "largest_shift" in verdicts:
        return _plot_alternatives(study, _largest(verdicts["largest_shift"], _PANELS), ax)
    verdicts = verdicts.loc[_largest(verdicts["prior"], _ROWS)]
    (one,) = canvas.panels(1, ax, size=(canvas.WIDTH, 1.3 + 0.26 * len(verdicts)))
    rows = range(len(verdicts))
    legend = {
        "Prior": one.plot(verdicts["prior"], rows, "o", color=series_pen(1).colour)[0],
        "Likelihood": one.plot(verdicts["likelihood"], rows, "s", color=MAIN)[0],
        "Threshold": one.axvline(THRESHOLD, color=FAINT, linestyle="--", linewidth=1),
    }
    one.set_xlim(left=0)
    canvas.name_rows(one, [study.named(name) for name in verdicts.index], own=ax is None)
    return canvas.finish([one], ("Sensitivity to power-scaling", ""), legend, own=ax is None)


def _plot_alternatives(study: Findings, quantities: pd.Index, ax: AnyAxes) -> Drawn:
    """A panel for each quantity, under the fit's prior and those that move anything most."""
    table = study.alternatives
    reach = table["shift"].abs().groupby(table["alternative"], sort=False).max()
    names = [FITTED, *_largest(reach.drop(FITTED), _ALTERNATIVES)]
    axes, legend = (
        canvas.panels(
            len(quantities),
            ax,
            size=(canvas.WIDTH, 2.2),
            columns=min(2, len(quantities)),
            height=1.2,
        ),
        {},
    )
    for one, quantity in zip(axes, quantities, strict=True):
        by_prior = table[table["quantity"] == quantity].set_index("alternative").loc[names]
        for k, method in enumerate(["fit", "reweighted", "refit"]):
            used = np.flatnonzero(by_prior["method"] == method)
            if len(used):
                values = by_prior[["median", "lower", "upper"]].iloc[used]
                legend[method.capitalize()] = canvas.interval_rows(one, used, values, series_pen(k))
        one.axvline(by_prior.loc[FITTED, "median"], color=FAINT, linewidth=0.8, zorder=0)
        canvas.name_panel(one, study.named(quantity))
        one.xaxis.set_major_locator(MaxNLocator(3))
        place = one.get_subplotspec()
        if ax is None and place is not None and not place.is_first_col():
            one.tick_params(labelleft=False, left=False)
    sound = table.groupby("alternative")["reliable"].all()
    rows = [name if sound[name] else f"{name} (unreliable)" for name in names]
    for one in axes:
        canvas.name_rows(one, rows, own=ax is None, width=30)
    label = f"Median, with {100 * study.level:g}% interval"
    return canvas.finish(axes, (label, ""), legend, own=ax is None)


def plot_calibration(ranks: pd.DataFrame, ax: AnyAxes, level: float) -> Drawn:
    """Each parameter's ranks, against the range that uniform ranks give to one bar."""
    from scipy.stats import binom

    axes = canvas.panels(ranks.shape[1], ax, sharey=True)
    legend: Legend = {}
    shade = MAIN
    low, high = binom.interval(level, len(ranks), 1 / BINS)
    for one, name in zip(axes, ranks, strict=True):
        legend["Uniform"] = one.axhspan(low, high, color=FAINT, alpha=0.25, linewidth=0)
        one.hist(ranks[name], BINS, range=(0, KEPT + 1), color=shade, alpha=0.8, rwidth=0.85)
        legend["Observed"] = one.patches[-1]  # any bar will do
        canvas.name_panel(one, name, 24)
    labels = f"Rank of the truth among {KEPT} draws", "Data sets"
    return canvas.finish(axes, labels, legend, own=ax is None)
