"""Pictures of the data: subjects' histories, and the log-cumulative-hazard plot."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmsm._arrays import Bools, is_list
from bayesmsm._assessment.cumulative_hazards import observed_and_fitted
from bayesmsm._data.histories import Histories, expect_histories
from bayesmsm._data.labels import identifier
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, Rows, dated_labels
from bayesmsm._errors import DataError, limited, limited_number, quoted, whole_number
from bayesmsm._inference.result import Fit, PointFit
from bayesmsm._model.state_names import StateNames
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import AnyAxes, Drawn, with_unit
from bayesmsm._presentation.plots.colours import FAINT, INK, MAIN, state_pens
from bayesmsm._presentation.plots.ticks import logarithmic
from bayesmsm._public import contents

_FEWER = "Draw them in several plots."


def _chosen(rows: Rows, subjects: object) -> list[int]:
    if not is_list(subjects):
        count = min(whole_number("subjects", subjects, 1), len(rows.subjects))
        limited_number("subjects", count, 1, canvas.MOST_ROWS, _FEWER)
        even = np.linspace(0, len(rows.subjects) - 1, count).astype(int)
        return even[np.argsort(-rows.time[rows.last][even], kind="stable")].tolist()
    names = [
        identifier(subject) for subject in limited("subjects", subjects, canvas.MOST_ROWS, _FEWER)
    ]
    if unknown := [name for name in names if name not in rows.subjects]:
        raise DataError(f"There is no subject {quoted(unknown)}. Check the labels.")
    return [rows.subjects.index(name) for name in names]


def _marker(face: str, *, dated: bool) -> dict[str, Any]:
    edge = {"markeredgecolor": INK, "markeredgewidth": 0.4, "linestyle": ""}
    return {"marker": "X" if dated else "o", "markerfacecolor": face, "markersize": 7, **edge}


def _draw_subjects(
    axes: Axes, rows: Rows, subjects: list[int], colours: list[str], dated: Bools
) -> None:
    """A line for each subject. `colours` and `dated` are by state."""
    previous, later = rows.previous_state(), ~rows.first
    held = later & (rows.scheme == EXACT)
    for line, subject in enumerate(subjects):
        history = np.flatnonzero(rows.subject == subject)
        ends = rows.time[history[[0, -1]]]
        axes.plot(ends, [line, line], color=FAINT, linewidth=0.6, zorder=1)
        for row in history:
            state, before, time = rows.state[row], previous[row], rows.time[row]
            if held[row] and before != EMPTY:
                axes.hlines(line, rows.time[row - 1], time, color=colours[before], linewidth=4.5)
            if state != EMPTY and not (held[row] and state == before):
                jump = later[row] and (held[row] or rows.scheme[row] == ENTRY or dated[state])
                axes.plot(time, line, **_marker(colours[state], dated=jump))


def plot_histories(
    histories: Histories | Fit | PointFit,
    subjects: int | Iterable[object] = 25,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw some subjects' histories: visits as dots, dated entries as crosses, known stays as bars.

    Parameters
    ----------
    histories
        Or a fit, whose histories are then drawn with its names for the states.
    subjects
        How many to take, evenly through the data, or their labels.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> histories = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> ax = bm.plot_histories(histories)
    """
    names = StateNames()
    if isinstance(histories, Fit | PointFit):
        names = contents(histories).definition.state_names
        histories = expect_histories(histories.histories)
    checked = contents(expect_histories(histories))
    rows = checked.rows
    chosen = _chosen(rows, subjects)
    (axes,) = canvas.panels(1, ax, size=(canvas.WIDTH, 1.3 + 0.19 * len(chosen)))
    pens = state_pens([*names.states, *checked.states], canvas.figure_of(axes))
    colours = [pens[name].colour if name in pens else "white" for name in rows.states]
    dated = np.isin(range(len(rows.states)), dated_labels(rows.states, checked.options))
    _draw_subjects(axes, rows, chosen, colours, dated)
    axes.tick_params(axis="y", labelsize="small")
    canvas.name_rows(axes, [rows.subjects[subject] for subject in chosen], own=ax is None)
    for code, members in checked.options.censored.items():
        names = names.joined(StateNames(given={code: " or ".join(map(names.of, members))}))
    legend = {
        names.alone(name): Line2D([], [], **_marker(face, dated=entry))
        for name, face, entry in zip(rows.states, colours, dated, strict=True)
    }
    labels = with_unit("Time", checked.time_unit), "Subject"
    canvas.finish([axes], labels, legend, own=ax is None)
    return axes


def plot_log_cumulative_hazard(x: Fit | PointFit | Histories, *, ax: AnyAxes = None) -> Drawn:
    """Plot `-log S` of Kaplan-Meier against time on log scales, where a Weibull is a straight line.

    Exactly observed histories get a panel for each transition, on its own clock; others get one
    for dated death. A fit adds its own curve, from the same first time, so late entry bends both.
    Histories alone get the least-squares line, whose slope is the shape.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> len(bm.plot_log_cumulative_hazard(histories))
    7
    """
    comparisons = observed_and_fitted(x)
    names = StateNames() if isinstance(x, Histories) else contents(x).definition.state_names
    axes, legend = canvas.panels(len(comparisons), ax), {}
    for one, found in zip(axes, comparisons, strict=True):
        (legend["Kaplan-Meier"],) = one.plot(*found.observed, "o", color=INK, markersize=3)
        name = "Least squares" if isinstance(x, Histories) else "Fitted"
        (legend[name],) = one.plot(*found.fitted, color=MAIN)
        canvas.name_panel(one, names.within(found.title))
        logarithmic(one, "x")
        logarithmic(one, "y")
    unit = (x if isinstance(x, Histories) else x.histories).time_unit
    labels = with_unit("Time", unit) + ", log scale", "Cumulative hazard, log scale"
    return canvas.finish(axes, labels, legend, own=ax is None)
