"""Pictures of a fit's parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from scipy.special import log_expit

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError, expect
from bayesmsm._inference.fit import Fit
from bayesmsm._inference.point_fit import METHODS, PointFit
from bayesmsm._inference.prior_sample import sample_prior
from bayesmsm._inference.result import Result
from bayesmsm._model.parameters.table import HAZARD_RATIO, Entry, require_name
from bayesmsm._model.tied import TiedModel
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import AnyAxes, plain

_LARGEST_LOG = math.log(1e30)
"""A parameter that reaches beyond this, or its inverse, is drawn as its logarithm."""


def logarithmic(axes: Axes, which: str = "x") -> None:
    """A log scale with plain numbers, and enough of them over a narrow range."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    room = high / low if len(axes.figure.axes) == 1 else (high / low) ** 2
    if room < 8:
        axis.set_major_locator(MaxNLocator(6 if len(axes.figure.axes) == 1 else 3))
    else:
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if room < 1500 else (1,), numticks=9 if room < 1500 else 5)
        )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def plot_hazard_ratios(fit: Fit | PointFit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """A forest plot of hazard ratios: posterior medians beside maximum likelihood estimates.

    Examples
    --------
    >>> table = bm.load_dataset("psor")
    >>> psor = bm.Histories(table, subject="ptnum", time="months", state="state")
    >>> model = bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"], covariates="hieffusn")
    >>> ax = bm.plot_hazard_ratios(bm.fit_ml(model, psor))
    """
    entries = expect("fit", fit, Result, "a fit")._setting.structure.parameters.entries
    entries = [entry for entry in entries if entry.kind == HAZARD_RATIO]
    if not entries:
        raise ModelError("The model has no covariates, so it has no hazard ratios.")
    covariates = list(dict.fromkeys(entry.which for entry in entries))
    entries.sort(key=lambda entry: covariates.index(entry.which))
    table = fit.summary(level=level).loc[[entry.name for entry in entries]]
    if isinstance(fit, Fit):
        series = {"Posterior median": ["median", "lower", "upper"]}
        if fit._modes:
            series[METHODS["ml"]] = ["ml", "ml_lower", "ml_upper"]
    else:
        series = {METHODS[fit.method]: ["estimate", "lower", "upper"]}
    (axes,) = canvas.panels(1, ax, size=(8.6, 1.2 + 0.34 * len(entries)))
    legend: dict[str, Any] = {}
    for k, (name, columns) in enumerate(series.items()):
        values = table[columns].where((table[columns] > 0) & np.isfinite(table[columns]))
        offset = 0.3 * (k - (len(series) - 1) / 2)
        legend[name] = canvas.interval_rows(axes, range(len(entries)), values, k, offset)
    axes.axvline(1, color=canvas.FAINT, linewidth=0.8, zorder=0)
    # One wild ML interval must not squeeze all the others.
    ends = np.log(np.append(table[["lower", "upper"]].where(lambda x: (x > 0) & np.isfinite(x)), 1))
    low, high = np.clip([np.nanmin(ends), np.nanmax(ends)], -_LARGEST_LOG, _LARGEST_LOG)
    axes.set_xlim(*np.exp([low - 0.25 * (high - low) - 0.01, high + 0.25 * (high - low) + 0.01]))
    logarithmic(axes)
    canvas.name_rows(axes, [_row_name(entry, fit._setting.structure) for entry in entries])
    figures = axes.secondary_yaxis("right")
    first = table[next(iter(series.values()))].to_numpy()
    figures.set_yticks(
        range(len(first)), ["{:.4g} ({:.3g} to {:.3g})".format(*row) for row in first]
    )
    figures.tick_params(length=0, labelsize="small")
    figures.spines["right"].set_visible(False)
    label = f"Hazard ratio, with {100 * level:g}% interval"
    return canvas.finish([axes], (label, ""), legend, own=ax is None)


def _row_name(entry: Entry, structure: TiedModel) -> str:
    """A hazard ratio's label, with its reference level where that differs between transitions."""
    design, name = structure.design, entry.which
    references = design.references(entry.transition, entry.handle)
    differing = [
        f"{own}={level}" for own, level in references.items() if own in design.mixed_references
    ]
    if differing:
        name += f" (reference {', '.join(differing)})"
    return f"{name}:  {structure.graph.names[entry.transition]}"


def _density(draws: Floats) -> tuple[Floats, Floats]:
    """A smooth density over the central 99% of draws, scaled to a peak of 1."""
    from scipy.ndimage import gaussian_filter1d

    low, high = np.quantile(draws[np.isfinite(draws)], [0.005, 0.995])
    counts, edges = np.histogram(draws, 150, (low - (high - low) / 8, high + (high - low) / 8))
    smooth = gaussian_filter1d(counts.astype(float), 6)
    return (edges[1:] + edges[:-1]) / 2, smooth / smooth.max()


def _draw_densities(
    axes: Axes, curves: dict[str, tuple[Floats, Floats]], title: str, *, logged: bool
) -> dict[str, Any]:
    """A prior and then a posterior, and their legend. `logged` says that their points are logs."""
    reach = max(np.abs(points).max() for points, _ in curves.values())
    is_extreme, legend = logged and reach > _LARGEST_LOG, {}
    for k, (name, (points, height)) in enumerate(curves.items()):
        if logged:
            points = points / math.log(10) if is_extreme else np.exp(points)
        shade = canvas.colour(0) if k else canvas.FAINT
        legend[name] = axes.fill_between(
            points, height, color=shade, alpha=0.3 + 0.5 * k, linewidth=0
        )
    axes.set(yticks=[], ylim=(0, 1.05))
    axes.set_title(plain(f"log10 of {title}" if is_extreme else title, 30), fontsize="medium")
    if logged and not is_extreme:
        axes.set_xscale("log")
        axes.autoscale(axis="x", tight=True)
        logarithmic(axes)
    return legend


def plot_priors(fit: Fit, parameters: Iterable[str] | None = None, *, ax: AnyAxes = None) -> Any:
    """Draw each parameter's prior behind its posterior, both scaled to the same height.

    Parameters
    ----------
    parameters
        Names or kinds. By default every free parameter, a shared one once.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> fit = bm.fit(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1, progress=False)
    >>> len(bm.plot_priors(fit))
    3
    """
    structure = expect("fit", fit, Fit, "a posterior sample, from bm.fit")._setting.structure
    table, free = structure.parameters, structure.is_free()
    wanted = (
        [entry.name for entry in table.leaders[: table.n_free]]
        if parameters is None
        else parameters
    )
    wanted = [wanted] if isinstance(wanted, str) else wanted
    chosen = [
        i for name in wanted for i in require_name(name, structure.names, "parameters") if free[i]
    ]
    if not chosen:
        raise ModelError("`parameters` names nothing that is free to vary.")
    logged = structure.positive | structure.bounded
    sources = {"Prior": sample_prior(fit, draws=4000, seed=0), "Posterior": fit}
    draws = {}
    for name, source in sources.items():
        working = structure.on_working_scale(source._working)  # type: ignore[attr-defined]
        draws[name] = np.where(structure.bounded, log_expit(working), working)
    axes, legend = canvas.panels(len(chosen), ax), {}
    for one, i in zip(axes, chosen, strict=True):
        curves = {name: _density(own[..., i].ravel()) for name, own in draws.items()}
        legend = _draw_densities(one, curves, structure.names[i], logged=logged[i])
    return canvas.finish(axes, ("Value", "Density, scaled to its peak"), legend, own=ax is None)
