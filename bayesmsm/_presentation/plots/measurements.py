"""Pictures of markers and prompted visits: one subject's, and all of them against a fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayesmsm._arrays import Floats, Ints
from bayesmsm._assessment.measurements import (
    CHANGES,
    DISTRIBUTION,
    OVER_TIME,
    VISITS_BY_SUBJECT,
    VISITS_OVER_TIME,
    Measurements,
)
from bayesmsm._assessment.replicates import Replicates
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import identifier
from bayesmsm._errors import DataError, ModelError, quoted
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.observations.category import CategoryMarker
from bayesmsm._prediction.decoding.states import decode, looks_ahead
from bayesmsm._prediction.decoding.subjects import read_subjects
from bayesmsm._prediction.source import Predictable
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, Legend, plain, with_unit
from bayesmsm._presentation.plots.colours import FAINT, INK, MAIN, Pen, state_pens

MEASUREMENTS = "measurements"
_MOST_MARKERS = 8


def measurement_panels(check: Replicates, level: float) -> list[pd.DataFrame]:
    """The cells of each panel of markers and of visits."""
    cells = check.ranges(level)
    cells = cells[cells["check"].isin(check.measured)]
    return [part for _, part in cells.groupby(["check", "series"], sort=False)]


def draw_measurement(axes: Axes, cells: pd.DataFrame, time_unit: str | None) -> None:
    """One summary: its real values, on the range of the replicates."""
    name, series = cells[["check", "series"]].iloc[0]
    if name.endswith(CHANGES) or name == VISITS_BY_SUBJECT:
        at = np.arange(len(cells), dtype=float)
        axes.vlines(at, cells["lower"], cells["upper"], color=MAIN, alpha=0.35, linewidth=9)
        labels = [label.replace("up to ", "≤").replace("over ", ">") for label in cells["at"]]
        axes.set_xticks(at, [label.replace(" to ", "\N{EN DASH}") for label in labels])
        axes.set(xlim=(-0.6, len(cells) - 0.4), ylim=(0, 1.08 * axes.get_ylim()[1]))
    else:
        at = cells["at"].to_numpy(dtype=float)
        canvas.band(axes, at, cells, MAIN, 0.35)
    axes.plot(at, cells["observed"], "o", color=INK, markersize=3)
    time, gap = with_unit("Time", time_unit), with_unit("Gap", time_unit)
    if name == VISITS_OVER_TIME:
        title, label = "Prompted visits in each period", time
    elif name == VISITS_BY_SUBJECT:
        title, label = "Number of subjects", "Prompted visits"
    elif name.endswith(OVER_TIME):
        title, label = f"{name.removesuffix(OVER_TIME).strip()}: {series}", time
    elif name.endswith(DISTRIBUTION):
        marker = name.removesuffix(DISTRIBUTION).strip()
        title, label = f"{marker}: share up to a value", plain(marker)
    else:
        title, label = f"{name.removesuffix(CHANGES).strip()}: {series} between readings", gap
    canvas.name_panel(axes, title)
    axes.set_xlabel(label)


def replicates_legend(level: float, more: str = "") -> Legend:
    """For real values on the range of replicates."""
    return {
        "Observed": Line2D([], [], marker="o", linestyle="", color=INK, markersize=3),
        f"{100 * level:g}% of replicates{more}": Patch(color=FAINT, alpha=0.4, linewidth=0),
    }


def plot_measurements(check: Replicates, ax: AnyAxes, level: float) -> Drawn:
    """Each marker's summaries, and then those of any prompted visits."""
    panels = measurement_panels(check, level)
    if not panels:
        raise ModelError(
            f"kind={MEASUREMENTS!r} is for a model with `markers` or visits='informative'. Use "
            "another kind."
        )
    columns = 2 if len(panels) <= 8 else 4
    axes = canvas.panels(len(panels), ax, columns=columns, height=2.2)
    for one, cells in zip(axes, panels, strict=True):
        draw_measurement(one, cells, check.time_unit)
    return canvas.finish(axes, None, replicates_legend(level), own=ax is None)


def plot_hidden_states(
    x: Predictable,
    subject: object = None,
    histories: Histories | None = None,
    *,
    given: str = "all",
    draws: int | None = None,
    ax: AnyAxes = None,
) -> Drawn:
    """Draw one subject's readings of each marker over the probabilities of their states.

    Each reading has the colour of the likeliest state. The probabilities are those of
    `hidden_states` at the rows, joined by straight lines.

    Parameters
    ----------
    subject
        A label. It may be left out if the histories hold only one.
    histories, given, draws
        As for `hidden_states`.

    Examples
    --------
    >>> fev = bm.Histories(bm.load_dataset("fev"), subject="ptnum", time="days", state="state")
    >>> model = bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"], markers={"fev": "normal"}, initial={1: 1})
    >>> len(bm.plot_hidden_states(bm.fit_ml(model, fev), subject=1))
    2
    """
    look_ahead = looks_ahead(given)
    follow_up, tied, points = read_subjects(x, histories, draws, look_ahead=look_ahead)
    number = _find_subject(follow_up.subjects, subject)
    follow_up, definition = follow_up.part(slice(number, number + 1)), multi_state(tied.definition)
    if len(definition.markers) > _MOST_MARKERS and ax is None:
        raise ModelError(f"For over {_MOST_MARKERS} markers, give `ax`: one each, and one more.")
    chances, _ = decode(follow_up, tied, points, look_ahead=look_ahead)
    rows, states = Measurements.of_real(follow_up, definition), definition.graph.reported
    axes = canvas.panels(
        len(definition.markers) + 1, ax, size=(canvas.WIDTH, 2.8), columns=1, sharex=True
    )
    pen_of = state_pens(states, canvas.figure_of(axes[0]))
    pens = [pen_of[state] for state in states]
    for one, marker, values in zip(axes, definition.markers, rows.values, strict=False):
        _draw_readings(one, rows.time, values, chances.argmax(axis=1), pens)
        one.set_ylabel(plain(marker.column, 20))
        if isinstance(marker, CategoryMarker):
            one.set_yticks(1 + np.arange(len(marker.levels)), list(map(plain, marker.levels)))
        one.tick_params(labelbottom=ax is not None)
    legend = _draw_chances(
        axes[-1], rows, chances, pens, list(map(definition.state_names.alone, states))
    )
    which = "all rows" if look_ahead else "the rows so far"
    axes[-1].set(xlabel=with_unit("Time", tied.time_unit), ylabel=f"Probability,\ngiven {which}")
    canvas.name_panel(axes[0], f"Subject {follow_up.subjects[0]}", 60)
    return canvas.finish(axes, None, legend, own=ax is None)


def _find_subject(subjects: list[str], subject: object) -> int:
    if subject is None and len(subjects) == 1:
        return 0
    if subject is None or identifier(subject) not in subjects:
        fault = (
            "Name a `subject`" if subject is None else f"Subject {subject} has no follow-up here"
        )
        raise DataError(f"{fault}. The subjects are {quoted(subjects, 5)}.")
    return subjects.index(identifier(subject))


def _draw_readings(
    axes: Axes, time: Floats, values: Floats, likeliest: Ints, pens: list[Pen]
) -> None:
    is_read = ~np.isnan(values)
    axes.plot(time[is_read], values[is_read], color=FAINT, linewidth=0.6, zorder=1)
    for state, pen in enumerate(pens):
        own = is_read & (likeliest == state)
        axes.plot(time[own], values[own], pen.marker, color=pen.colour, markersize=4)


def _draw_chances(
    axes: Axes, rows: Measurements, chances: Floats, pens: list[Pen], names: list[str]
) -> Legend:
    """Stacked. A state that is reached only at the last row, as death is, is marked there."""
    legend: Legend = {}
    time, ends_in = rows.time, int(chances[-1].argmax())
    if chances[-1, ends_in] == 1 and not chances[:-1, ends_in].any():
        chances = np.vstack([chances[:-1], chances[-2]])
        ending = axes.axvline(time[-1], color=pens[ends_in].colour, linewidth=4, zorder=3)
        legend[names[ends_in]] = ending
    tops, stacked = np.cumsum(chances, axis=1), {}
    for state in np.flatnonzero(chances.any(axis=0)):
        pen, bottom = pens[state], tops[:, state] - chances[:, state]
        stacked[names[state]] = axes.fill_between(
            time, bottom, tops[:, state], facecolor=pen.colour, hatch=pen.hatch, alpha=0.8, lw=0
        )
    if rows.prompted.any():
        at = time[rows.prompted]
        (legend["Prompted visit"],) = axes.plot(
            at, np.ones(len(at)), "v", color=INK, markersize=4, clip_on=False
        )
    axes.set_ylim(0, 1)
    return {**stacked, **legend}
