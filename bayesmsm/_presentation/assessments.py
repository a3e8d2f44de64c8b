"""Pictures of predictive checks and of sensitivity studies."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesmsm._assessment.alternatives import FITTED
from bayesmsm._assessment.calibration import BINS, KEPT
from bayesmsm._assessment.power_scaling import THRESHOLD, UNDEFINED
from bayesmsm._assessment.replicates import PREVALENCE, Replicates
from bayesmsm._assessment.sensitivity import Findings
from bayesmsm._assessment.summaries import TRANSITIONS
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import INK, AnyAxes, Drawn, Legend, plain, with_unit

_PANELS, _ALTERNATIVES, _ROWS = 12, 16, 40  # the most that are shown


def _observed(axes: Axes, at: ArrayLike, cells: pd.DataFrame) -> Artist:
    return axes.plot(at, cells["observed"], "o", color=INK, markersize=3.5)[0]


def _draw_counts(axes: Axes, cells: pd.DataFrame, gaps: list[str]) -> None:
    """The counts out of one state: a cluster for each next state, on a square-root scale."""
    place, targets = pd.factorize(cells["series"].str.partition(" -> ")[2])
    gap = cells["at"].map(gaps.index).astype(float)
    at = place + (gap - (len(gaps) - 1) / 2) / (len(gaps) + 1)
    axes.vlines(at, cells["lower"], cells["upper"], color=canvas.colour(0), alpha=0.3, linewidth=9)
    _observed(axes, at, cells)
    axes.set_xticks(range(len(targets)), [plain(name, 8) for name in targets])
    axes.set_yscale(
        "function", functions=(lambda y: np.sqrt(np.abs(y)) * np.sign(y), lambda y: y * np.abs(y))
    )
    axes.set(xlabel="Next state; short to long gaps", ylim=(0, None))
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


def plot_check(check: Replicates, ax: AnyAxes, level: float) -> Drawn:
    """Prevalence and survival over time, then the counts out of each state."""
    cells = check.ranges(level)
    is_count = cells["check"] == TRANSITIONS
    share, clock = ("Share in state", "Time") if is_count.any() else ("Share:", "Age")
    counts = cells[is_count & (cells[["observed", "upper"]].max(axis=1) > 0)]
    curves = list(cells[~is_count].groupby(["check", "series"], sort=False))
    sources = list(counts.groupby(counts["series"].str.split(" -> ").str[0], sort=False))
    axes = canvas.panels(len(curves) + len(sources), ax)
    legend: Legend = {}
    for one, ((kind, series), curve) in zip(axes, curves, strict=False):
        at = curve["at"].astype(float)
        replicated = canvas.band(one, at, curve, canvas.colour(0), 0.3)
        legend = {"Observed": _observed(one, at, curve), "Replicated": replicated}
        canvas.name_panel(one, f"{share} {series}" if kind == PREVALENCE else "Survival")
        one.set(xlabel=with_unit(clock, check.time_unit), ylim=(0, None))
    gaps = list(cells.loc[is_count, "at"].unique())
    for one, (source, moves) in zip(axes[len(curves) :], sources, strict=True):
        _draw_counts(one, moves, gaps)
        canvas.name_panel(one, f"Counts from state {source}")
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
    (one,) = canvas.panels(1, ax, size=(7.6, 1.2 + 0.26 * len(verdicts)))
    rows = range(len(verdicts))
    legend = {
        "Prior": one.plot(verdicts["prior"], rows, "o", color=canvas.colour(1))[0],
        "Likelihood": one.plot(verdicts["likelihood"], rows, "s", color=canvas.colour(0))[0],
        "Threshold": one.axvline(THRESHOLD, color=canvas.FAINT, linestyle="--", linewidth=1),
    }
    one.set_xlim(left=0)
    canvas.name_rows(one, list(verdicts.index))
    return canvas.finish([one], ("Sensitivity to power-scaling", ""), legend, own=ax is None)


def _plot_alternatives(study: Findings, quantities: pd.Index, ax: AnyAxes) -> Drawn:
    """A panel for each quantity, under the fit's prior and those that move anything most."""
    table = study.alternatives
    reach = table["shift"].abs().groupby(table["alternative"], sort=False).max()
    names = [FITTED, *_largest(reach.drop(FITTED), _ALTERNATIVES)]
    axes, legend = canvas.panels(len(quantities), ax, sharey=True), {}
    for one, quantity in zip(axes, quantities, strict=True):
        by_prior = table[table["quantity"] == quantity].set_index("alternative").loc[names]
        for k, method in enumerate(["fit", "reweighted", "refit"]):
            rows = np.flatnonzero(by_prior["method"] == method)
            if len(rows):
                values = by_prior[["median", "lower", "upper"]].iloc[rows]
                legend[method.capitalize()] = canvas.interval_rows(one, rows, values, k)
        one.axvline(by_prior.loc[FITTED, "median"], color=canvas.FAINT, linewidth=0.8, zorder=0)
        canvas.name_panel(one, quantity, 28)
        one.xaxis.set_major_locator(MaxNLocator(3))
        place = one.get_subplotspec()
        if ax is None and place is not None and not place.is_first_col():
            one.tick_params(labelleft=False, left=False)
    sound = table.groupby("alternative")["reliable"].all()
    canvas.name_rows(axes[0], [name if sound[name] else f"{name} (unreliable)" for name in names])
    if ax is None:
        figure = canvas.figure_of(axes[0])
        width, height = figure.get_size_inches()
        extra = 0.075 * max(map(len, names))
        figure.set_size_inches(width + extra, height * max(1, len(names) / 9))
    label = f"Median, with {100 * study.level:g}% interval"
    return canvas.finish(axes, (label, ""), legend, own=ax is None)


def plot_calibration(ranks: pd.DataFrame, ax: AnyAxes, level: float) -> Drawn:
    """Each parameter's ranks, against the range that uniform ranks give to one bar."""
    from scipy.stats import binom

    axes = canvas.panels(ranks.shape[1], ax, sharey=True)
    legend: Legend = {}
    shade = canvas.colour(0)
    low, high = binom.interval(level, len(ranks), 1 / BINS)
    for one, name in zip(axes, ranks, strict=True):
        legend["Uniform"] = one.axhspan(low, high, color=canvas.FAINT, alpha=0.25, linewidth=0)
        one.hist(ranks[name], BINS, range=(0, KEPT + 1), color=shade, alpha=0.8, rwidth=0.85)
        legend["Observed"] = one.patches[-1]  # any bar will do
        canvas.name_panel(one, name, 24)
    labels = f"Rank of the truth among {KEPT} draws", "Data sets"
    return canvas.finish(axes, labels, legend, own=ax is None)
