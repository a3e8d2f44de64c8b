"""Pictures of predictive checks and of sensitivity studies."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesmsm._assessment.calibration import BINS, KEPT, Calibration
from bayesmsm._assessment.predictive import PredictiveCheck
from bayesmsm._assessment.sensitivity import THRESHOLD, UNDEFINED, Sensitivity
from bayesmsm._assessment.summaries import PREVALENCE, TRANSITIONS
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import INK, AnyAxes, plain, with_unit

_PANELS, _ALTERNATIVES = 12, 16


def _against_replicates(
    axes: Axes, at: Any, cells: pd.DataFrame, *, joined: bool
) -> dict[str, Any]:
    blue = canvas.colour(0)
    if joined:
        band: Any = axes.fill_between(
            at, cells["lower"], cells["upper"], color=blue, alpha=0.3, linewidth=0
        )
    else:
        band = axes.vlines(at, cells["lower"], cells["upper"], color=blue, alpha=0.3, linewidth=9)
    return {
        "Observed": axes.plot(at, cells["observed"], "o", color=INK, markersize=3.5)[0],
        "Replicated": band,
    }


def plot_check(check: PredictiveCheck, ax: AnyAxes, level: float) -> Any:
    """Prevalence and survival over time, then the counts out of each state."""
    cells = check.cells(level=level)
    by_age = not (cells["check"] == TRANSITIONS).any()  # a serological survey
    counts = cells[(cells["check"] == TRANSITIONS) & (cells[["observed", "upper"]].max(axis=1) > 0)]
    curves = list(cells[cells["check"] != TRANSITIONS].groupby(["check", "series"], sort=False))
    sources = list(counts.groupby(counts["series"].str.split(" -> ").str[0], sort=False))
    axes, legend = canvas.panels(len(curves) + len(sources), ax), {}
    for one, ((kind, series), own) in zip(axes, curves, strict=False):
        legend = _against_replicates(one, own["at"].astype(float), own, joined=True)
        one.set_title(
            plain(
                f"Share: {series}"
                if by_age
                else f"Share in state {series}"
                if kind == PREVALENCE
                else "Survival",
                30,
            ),
            fontsize="medium",
        )
        one.set(xlabel=with_unit("Age" if by_age else "Time", check._time_unit), ylim=(0, None))
    gaps = list(cells.loc[cells["check"] == TRANSITIONS, "at"].unique())
    for one, (source, own) in zip(axes[len(curves) :], sources, strict=True):
        place, targets = pd.factorize(own["series"].str.partition(" -> ")[2])
        offset = (own["at"].map(gaps.index).astype(float) - (len(gaps) - 1) / 2) / (len(gaps) + 1)
        _against_replicates(one, place + offset, own, joined=False)
        one.set_xticks(range(len(targets)), [plain(name, 8) for name in targets])
        one.set_title(plain(f"Counts from state {source}", 30), fontsize="medium")
        one.set_yscale(
            "function",
            functions=(lambda y: np.sqrt(np.abs(y)) * np.sign(y), lambda y: y * np.abs(y)),
        )
        one.set(xlabel="Next state; short to long gaps", ylim=(0, None))
        one.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return canvas.finish(axes, None, legend, own=ax is None)


def plot_sensitivity(study: Sensitivity, ax: AnyAxes) -> Any:
    """Intervals under each alternative prior; or with none, the power-scaling sensitivities."""
    verdicts, table = study.summary(), study.alternatives
    verdicts = verdicts[verdicts["verdict"] != UNDEFINED]
    if "largest_shift" not in verdicts:
        verdicts = verdicts[verdicts["prior"].rank(ascending=False, method="first") <= 40]
        (one,) = canvas.panels(1, ax, size=(7.6, 1.2 + 0.26 * len(verdicts)))
        legend = {
            name.capitalize(): one.plot(
                verdicts[name], range(len(verdicts)), "os"[k], color=canvas.colour(1 - k)
            )[0]
            for k, name in enumerate(["prior", "likelihood"])
        }
        legend["Threshold"] = one.axvline(
            THRESHOLD, color=canvas.FAINT, linestyle="--", linewidth=1
        )
        one.set_xlim(left=0)
        canvas.name_rows(one, list(verdicts.index))
        return canvas.finish([one], ("Sensitivity to power-scaling", ""), legend, own=ax is None)

    # Of many, show the quantities that move most and the priors that move them most.
    shown = verdicts.index[
        verdicts["largest_shift"].rank(ascending=False, method="first") <= _PANELS
    ]
    reach = table["shift"].abs().groupby(table["alternative"], sort=False).max()
    names = [
        reach.index[0],
        *reach[1:].index[reach[1:].rank(ascending=False, method="first") <= _ALTERNATIVES],
    ]
    axes, legend = canvas.panels(len(shown), ax, sharey=True), {}
    for one, quantity in zip(axes, shown, strict=True):
        own = table[table["quantity"] == quantity].set_index("alternative").loc[names]
        for k, method in enumerate(["fit", "reweighted", "refit"]):
            rows = np.flatnonzero(own["method"] == method)
            if len(rows):
                values = own[["median", "lower", "upper"]].iloc[rows]
                legend[method.capitalize()] = canvas.interval_rows(one, rows, values, k)
        one.axvline(own["median"].iloc[0], color=canvas.FAINT, linewidth=0.8, zorder=0)
        one.set_title(plain(quantity, 28), fontsize="medium")
        one.xaxis.set_major_locator(MaxNLocator(3))
        if ax is None and not one.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            one.tick_params(labelleft=False, left=False)
    sound = table.groupby("alternative")["reliable"].all()
    canvas.name_rows(axes[0], [name + " (unreliable)" * (not sound[name]) for name in names])
    if ax is None:
        width, height = axes[0].figure.get_size_inches()  # type: ignore[union-attr]
        extra = 0.075 * max(map(len, names))
        axes[0].figure.set_size_inches(width + extra, height * max(1, len(names) / 9))  # type: ignore[union-attr]
    return canvas.finish(
        axes, (f"Median, with {100 * study._level:g}% interval", ""), legend, own=ax is None
    )


def plot_calibration(study: Calibration, ax: AnyAxes, level: float) -> Any:
    """Each parameter's ranks, against the range that uniform ranks give to one bar."""
    from scipy.stats import binom

    ranks = study.ranks
    axes, legend = canvas.panels(ranks.shape[1], ax, sharey=True), dict[str, Any]()
    low, high = binom.interval(level, len(ranks), 1 / BINS)
    for one, (name, own) in zip(axes, ranks.items(), strict=True):
        legend["Uniform"] = one.axhspan(low, high, color=canvas.FAINT, alpha=0.25, linewidth=0)
        bars = one.hist(
            own, BINS, range=(0, KEPT + 1), color=canvas.colour(0), alpha=0.8, rwidth=0.85
        )
        legend["Observed"] = bars[2]
        one.set_title(plain(name, 24), fontsize="medium")
    return canvas.finish(
        axes, ("Rank of the truth among 99 draws", "Data sets"), legend, own=ax is None
    )
