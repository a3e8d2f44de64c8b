"""Data against fit: nonparametric curves over the band that a fit expects, with numbers at risk."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from bayesmsm._arrays import Floats
from bayesmsm._assessment.agreement import Agreement
from bayesmsm._assessment.observed_curves import CUMULATIVE_HAZARD, OCCUPANCY, SURVIVAL
from bayesmsm._assessment.replicates import Replicates
from bayesmsm._display import moment
from bayesmsm._errors import ModelError, listing
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend, plain, with_unit
from bayesmsm._presentation.plots.colours import (
    DASHES,
    FAINT,
    INK,
    MAIN,
    Pen,
    series_pen,
    state_pens,
)
from bayesmsm._presentation.plots.ticks import label_size, text_width

KINDS = (SURVIVAL, OCCUPANCY, CUMULATIVE_HAZARD)
_LACKING = {
    SURVIVAL: "The model has no absorbing state that is seen without error, so there is no "
    "survival curve. Use kind='occupancy'.",
    OCCUPANCY: "These data record no living state at visits, so that has no curves. For markers, "
    "use kind='measurements'; for a survey, bm.plot_prevalence.",
    CUMULATIVE_HAZARD: "The Nelson-Aalen estimate needs every jump to be observed exactly. Use "
    "kind='occupancy', or plot bm.cumulative_hazard alone.",
}
_MOST_STEPS = 2000
_LINE = 1.3
"""The height of a row of numbers, in units of the font's size."""


def kinds_of(check: Replicates) -> list[str]:
    """The kinds of curve that a check holds."""
    return [kind for kind in KINDS if any(one.kind == kind for one in check.agreements)]


def require_kind(kind: str, possible: Collection[str]) -> None:
    """Refuse a kind of curve that some data do not have."""
    if kind not in possible:
        raise ModelError(_LACKING[kind])


def has_bands(checks: Mapping[str, Replicates]) -> bool:
    """Those of several fits for several groups would hide one another."""
    groups = {one.group for check in checks.values() for one in check.agreements}
    return len(checks) == 1 or len(groups) == 1


def usual_kind(check: Replicates) -> str:
    """Survival, if that tells all; otherwise every state."""
    is_all = len(check.names.states) == 2 and SURVIVAL in kinds_of(check)
    return SURVIVAL if is_all else OCCUPANCY


def _draw_steps(axes: Axes, one: Agreement, colour: str) -> None:
    times, values = one.observed.steps
    ends = one.observed.stays.end
    last = min(one.times[-1], ends.max()) if len(ends) and one.kind != OCCUPANCY else one.times[-1]
    times = np.unique(np.append(times[times <= last], min(last, times[-1])))
    if len(times) > _MOST_STEPS:
        times = np.linspace(times[0], times[-1], _MOST_STEPS)
    if one.kind != OCCUPANCY or not np.isnan(values[-1]):
        times = np.append(times, last)
    values = one.observed.steps.at(times)
    axes.step(times, values, where="post", color=colour, linewidth=0.9, zorder=3)


def _draw_fitted(axes: Axes, one: Agreement, pen: Pen, level: float, alpha: float) -> Line2D:
    band = one.band(level)
    if alpha:
        canvas.band(axes, one.times, band, pen.colour, alpha)
    return axes.plot(one.times, band["estimate"], linewidth=2, **pen.line)[0]


def _roomy_ticks(
    axes: Axes, origin: float, end: float, least_width: float
) -> tuple[Floats, list[str]]:
    """Round times, and the origin if there is room, each with at least so many points to itself."""
    size = label_size(axes.xaxis)
    points_per_time = 0.95 * axes.get_window_extent().width * 72 / axes.figure.dpi / (end - origin)
    for n_gaps in range(7, 0, -1):
        times = np.asarray(MaxNLocator(n_gaps, steps=[1, 2, 2.5, 5, 10]).tick_values(origin, end))
        times = np.append(origin, times[(times > origin) & (times <= end)])
        labels = [moment(origin), *(f"{time:.10g}" for time in times[1:])]
        needed = max(least_width, *(text_width(label, size) for label in labels)) + 0.8 * size
        gaps = np.diff(times) * points_per_time
        if (gaps[1:] >= needed).all():
            break
    if len(gaps) and gaps[0] < needed:
        return np.delete(times, 1), [labels[0], *labels[2:]]
    return times, labels


def _write_at_risk(
    axes: Axes,
    curves: Sequence[Agreement],
    colours: Sequence[str],
    most: float,
    *,
    heading: str,
    named: bool,
) -> None:
    """A row of numbers for each group, under ticks that leave room for the `most` of any panel."""
    origin, end = curves[0].times[[0, -1]]
    size = 0.9 * label_size(axes.xaxis)
    widest = text_width(f"{most:,.0f}", size)
    times, labels = _roomy_ticks(axes, origin, end, widest)
    axes.set_xticks(times, labels)
    axes.set_xlim(origin, end)

    def write(text: str, x: float, row: int, colour: str, align: str, shift: float = 0) -> None:
        drop = 3.7 * size / 0.9 + _LINE * size * row
        axes.annotate(
            text,
            (x, 0),
            (shift, -drop),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            ha=align,
            va="top",
            color=colour,
            fontsize=size,
            annotation_clip=False,
            gid="at-risk",
        )

    write(heading, origin, 0, INK, "left")
    for row, (one, colour) in enumerate(zip(curves, colours, strict=True), 1):
        for time, count in zip(times, one.observed.stays.at_risk(times, origin), strict=True):
            write(f"{count:,.0f}", time, row, colour, "center")
        if named and one.group:
            write(plain(one.group), origin, row, colour, "right", -widest / 2 - size / 2)


def _value_name(check: Replicates, kind: str) -> str:
    if kind == SURVIVAL:
        return plain(f"Survival (event: {listing(map(check.names.alone, check.final), 3)})", 40)
    return "Share in the state" if kind == OCCUPANCY else "Cumulative hazard"


def _legend(
    checks: Mapping[str, Replicates], first: Agreement, groups: list[str], level: float
) -> Legend:
    legend: Legend = {}
    if len(groups) > 1:
        legend = {name: Patch(color=series_pen(k).colour) for k, name in enumerate(groups)}
    legend[f"{first.estimator} (steps)"] = Line2D([], [], color=INK, linewidth=0.9)
    if len(checks) == 1:
        shade = MAIN if len(groups) == 1 and first.kind != OCCUPANCY else FAINT
        legend[f"Fitted, with {100 * level:g}% band"] = Line2D(
            [],
            [],
            color=shade,
            linewidth=2,
            path_effects=[withStroke(linewidth=9, foreground=shade, alpha=0.3)],
        )
        return legend
    for k, name in enumerate(checks):
        pen = series_pen(k) if len(groups) == 1 else Pen(FAINT, DASHES[(k + 1) % len(DASHES)])
        legend[name] = Line2D([], [], linewidth=2, **pen.line)
    return legend


def plot_against_data(
    checks: Mapping[str, Replicates], kind: str, ax: AnyAxes, level: float
) -> Drawn:
    """A panel for each state or transition. The checks are of fits to the same data, by label."""
    first = next(iter(checks.values()))
    for check in checks.values():
        require_kind(kind, kinds_of(check))
    found = {
        name: {(one.series, one.group): one for one in check.agreements if one.kind == kind}
        for name, check in checks.items()
    }
    real = next(iter(found.values()))
    shapes = [
        {key: (one.estimator, one.is_reset) for key, one in own.items()} for own in found.values()
    ]
    if any(shape != shapes[0] for shape in shapes):
        raise ModelError(
            f"These models differ in their states, transitions, clocks or errors of reading, so "
            f"they have no {kind} curves in common. Use kind='survival', or plot each alone."
        )
    panels, groups = (list(dict.fromkeys(labels)) for labels in zip(*real, strict=True))
    most = max(one.observed.stays.at_risk(one.times, one.times[0]).max() for one in real.values())
    below = 0.35 + 0.165 * (1 + len(groups))
    axes = canvas.panels(len(panels), ax, size=(canvas.WIDTH, 3.7 + below), below=below)
    for one, series in zip(axes, panels, strict=True):
        curves = [real[series, group] for group in groups if (series, group) in real]
        pens = [series_pen(groups.index(curve.group)) for curve in curves]
        if kind == OCCUPANCY and len(groups) == len(checks) == 1:
            pens = [state_pens(first.names.states, canvas.figure_of(one))[series]]
        colours = [pen.colour for pen in pens] if len(groups) > 1 else [INK]
        for curve, pen, colour in zip(curves, pens, colours, strict=True):
            _draw_steps(one, curve, colour)
            for k, own in enumerate(found.values()):
                style = _fitted_pen(pen, k, len(checks), len(groups))
                alpha = 0.25 / math.sqrt(len(checks) * len(groups)) if has_bands(checks) else 0
                _draw_fitted(one, own[series, curve.group], style, level, alpha)
        one.set_ylim(0, 1.02 if kind == SURVIVAL else None)
        clock = "Time in state" if curves[0].is_reset else "Time"
        one.set_xlabel(with_unit(clock, first.time_unit))
        place, is_living = one.get_subplotspec(), kind == OCCUPANCY and series not in first.final
        heading = "Number in the state" if is_living else "Number at risk"
        named = place is None or place.is_first_col()
        _write_at_risk(one, curves, colours, most, heading=heading, named=named)
        if series:
            name = first.names.alone if kind == OCCUPANCY else first.names.transition
            canvas.name_panel(one, name(series))
    legend = _legend(checks, next(iter(real.values())), groups, level)
    return canvas.finish(axes, ("", _value_name(first, kind)), legend, own=ax is None)


def _fitted_pen(of_group: Pen, fit: int, n_fits: int, n_groups: int) -> Pen:
    """Colours tell groups apart if there are any, and then dashes tell the fits."""
    if n_fits == 1:
        return of_group
    if n_groups == 1:
        return series_pen(fit)
    return of_group._replace(dash=DASHES[(fit + 1) % len(DASHES)])
