"""Axes, legends and labels shared by every plot. Matplotlib's settings are left alone."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from bayesmsm._errors import ModelError, limited_names
from bayesmsm._presentation.plots.colours import Pen
from bayesmsm._presentation.plots.fonts import supply_fonts
from bayesmsm._presentation.plots.ticks import keep_apart, shrink_rows, text_width

WIDTH = 6.8
"""Of most figures, in inches: that of a printed page's text."""
MOST_PANELS, MOST_ROWS = 40, 10_000
_LEFT_TO_RIGHT = "\N{LEFT-TO-RIGHT MARK}"

type Drawn = Axes | np.ndarray
"""What a plot returns: its one axes, or an array with one for each panel."""
type AnyAxes = Drawn | Sequence[Axes] | None
type Legend = dict[str, Artist]


def with_arrows(text: object) -> str:
    """Text in which each transition has a real arrow."""
    written = str(text)
    if " -> " in written and any(unicodedata.bidirectional(c) in ("R", "AL") for c in written):
        # Two Arabic or Hebrew states would change places, and the arrow would not turn with them.
        return _LEFT_TO_RIGHT + written.replace(" -> ", f"{_LEFT_TO_RIGHT} → {_LEFT_TO_RIGHT}")
    return written.replace(" -> ", " → ")


def _columns(letter: str) -> int:
    """How many Latin letters this one is as wide as."""
    if unicodedata.category(letter) in ("Mn", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1


def _wrapped(text: str, width: int) -> str:
    """Lines about as wide as so many Latin letters. A word with vowel signs is never broken."""
    letters = max(1, width * len(text) // max(1, sum(map(_columns, text))))
    has_signs = any(unicodedata.category(letter).startswith("M") for letter in text)
    # A parameter's name that is too long for a line is better broken at its bracket.
    kind, bracket, rest = text.partition("[")
    if kind and " " not in kind and len(text.split()[0]) > letters:
        text = f"{kind} {bracket}{rest}"
    return textwrap.fill(text, letters, break_long_words=not has_signs, break_on_hyphens=False)


def plain(text: object, width: int | None = None) -> str:
    """A user's label, which must not be read as mathematics."""
    shown = _wrapped(with_arrows(text), width) if width else with_arrows(text)
    return shown.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else shown


def with_unit(name: str, unit: str | None) -> str:
    """An axis label."""
    return plain(f"{name} ({unit})" if unit else name, 40)


def panels(
    count: int,
    ax: AnyAxes,
    *,
    size: tuple[float, float] = (WIDTH, 3.9),
    columns: int | None = None,
    height: float = 1.9,
    below: float = 0,
    sharex: bool = False,
    sharey: bool = False,
) -> list[Axes]:
    """The user's axes, or a new figure with so many panels.

    `size` is that of a figure with one. Each of several has a `height`, and some inches `below` it.
    """
    if ax is not None:
        given = list(np.ravel(np.array(limited_names("ax", ax), dtype=object)))
        if len(given) != count or not all(isinstance(one, Axes) for one in given):
            noun = "panels" if count > 1 else "panel"
            raise ModelError(
                f"This plot has {count} {noun}, so `ax` must hold as many Matplotlib axes. Use "
                "`sel` to plot less, or leave `ax` out."
            )
        return given
    if count > MOST_PANELS:
        raise ModelError(
            f"That would take {count} panels; the limit is {MOST_PANELS}. Use `sel` to plot a part."
        )
    import matplotlib.pyplot as plt

    columns = columns or (2 if count == 4 else min(count, 3 if count <= 18 else 4))
    rows = math.ceil(count / columns)
    if count > 1:
        size = (max(WIDTH, 2.2 * columns), (height + below) * rows + (1.3 if rows == 1 else 0.8))
    figure = plt.figure(figsize=size, layout=ConstrainedLayoutEngine(h_pad=0.07, w_pad=0.07))
    made: list[Axes] = []
    sharing = {"sharex": sharex, "sharey": sharey}
    for k in range(count):
        shared = {name: made[0] for name, wanted in sharing.items() if wanted and made}
        made.append(figure.add_subplot(rows, columns, k + 1, **shared))
        made[-1].spines[["top", "right"]].set_visible(False)
    return made


def figure_of(drawn: Drawn) -> Figure:
    """The figure that a plot is on."""
    first = drawn if isinstance(drawn, Axes) else drawn.flat[0]
    figure = first.get_figure(root=True)
    assert figure is not None
    return figure


def _label_axes(axes: list[Axes], labels: tuple[str, str], *, own: bool) -> None:
    across, up = labels
    if own and len(axes) > 1:
        figure = figure_of(axes[0])
        if across:
            figure.supxlabel(across, fontsize="medium")
        if up:
            figure.supylabel(up, fontsize="medium")
        return
    for one in axes:
        one.set(xlabel=across or one.get_xlabel(), ylabel=up)


def _legend_above(figure: Figure, keys: list[Artist], texts: list[str]) -> None:
    """In as few rows as the figure's width allows. The figure grows by the legend's height."""
    size = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()
    lines = [text.split("\n") for text in texts]
    widths = np.array([max(text_width(line, size) for line in own) + 4 * size for own in lines])
    width, height = figure.get_size_inches()
    for n_rows in range(1, len(texts) + 1):
        n_columns = math.ceil(len(texts) / n_rows)
        if sum(column.max() for column in np.array_split(widths, n_columns)) <= 72 * width:
            break
    n_lines = max(sum(column) for column in np.array_split(list(map(len, lines)), n_columns))
    figure.set_size_inches(width, height + 1.5 * size * (n_lines - 1) / 72)
    figure.legend(
        keys,
        texts,
        frameon=False,
        loc="outside upper center",
        ncols=n_columns,
        handlelength=1.8,
        columnspacing=1.2,
    )


def _legend_inside(axes: Axes, legend: dict[str, Artist]) -> None:
    """It keeps the entries of an earlier plot on the same axes."""
    if (earlier := axes.get_legend()) is not None:
        pairs = zip(earlier.get_texts(), earlier.legend_handles, strict=True)
        legend = {text.get_text(): key for text, key in pairs if key is not None} | legend
    axes.legend(list(legend.values()), list(legend), frameon=False)


def finish(
    axes: list[Axes],
    labels: tuple[str, str] | None,
    legend: Mapping[str, Artist] | None = None,
    *,
    own: bool,
) -> Drawn:
    """Label the axes and add a legend: once for a figure that is ours, else on each panel."""
    figure = figure_of(axes[0])
    if labels:
        _label_axes(axes, labels, own=own)
    if legend and own:
        _legend_above(figure, list(legend.values()), [plain(name, 36) for name in legend])
    elif legend:
        _legend_inside(axes[0], {plain(name, 28): key for name, key in legend.items()})
    for one in axes:
        keep_apart(one)
    supply_fonts([figure] if own else axes)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def interval_rows(
    ax: Axes, rows: Sequence[int] | np.ndarray, values: ArrayLike, pen: Pen, offset: float = 0
) -> Line2D:
    """Points with horizontal intervals, from columns of estimate, lower and upper."""
    estimate, lower, upper = np.asarray(values, dtype=float).T
    where = np.asarray(rows) + offset
    ax.hlines(where, lower, upper, color=pen.colour, linewidth=1.6)
    return ax.plot(estimate, where, pen.marker, color=pen.colour, markersize=5)[0]


def band(
    ax: Axes, at: ArrayLike, table: pd.DataFrame, shade: str, alpha: float, *, step: bool = False
) -> Artist:
    """Shade between a table's `lower` and `upper`."""
    lower, upper = table["lower"], table["upper"]
    return ax.fill_between(
        at, lower, upper, step="post" if step else None, color=shade, alpha=alpha, linewidth=0
    )


def name_panel(ax: Axes, title: object, width: int = 24) -> None:
    """Give one panel its title."""
    ax.set_title(plain(title, width), fontsize="medium")


def name_rows(ax: Axes, names: Sequence[str], *, own: bool, width: int = 36) -> None:
    """Label rows from the top down. To fit them, our figure grows, or a user's text shrinks."""
    labels = [plain(name, width) for name in names]
    ax.set_yticks(range(len(names)), labels)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    n_lines = len(names) * max((label.count("\n") + 1 for label in labels), default=1)
    if not own:
        shrink_rows(ax.yaxis, n_lines)
        return
    figure, place = figure_of(ax), ax.get_subplotspec()
    n_rows = 1 if place is None else place.get_gridspec().nrows
    figure.set_figheight(max(figure.get_figheight(), 0.5 + n_rows * (0.8 + 0.175 * n_lines)))
