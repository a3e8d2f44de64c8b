"""Axes, colours and labels shared by every plot. Matplotlib's settings are left alone."""

from __future__ import annotations

import math
import textwrap
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from bayesmsm._errors import ModelError, limited_names
from bayesmsm._presentation.fonts import supply_fonts

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#444444", "#F0E442")
_DASHES = ("-", "--", ":", "-.")
INK, FAINT = "#222222", "#888888"
MOST_PANELS, MOST_ROWS = 40, 10_000
_LEFT_TO_RIGHT = "\N{LEFT-TO-RIGHT MARK}"

type Drawn = Axes | np.ndarray
"""What a plot returns: its one axes, or an array with one for each panel."""
type AnyAxes = Drawn | Sequence[Axes] | None
type Legend = dict[str, Artist]


def colour(index: int) -> str:
    """The colour of a series."""
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    """A colour, and once the colours run out, a dash."""
    return {"color": colour(index), "linestyle": _DASHES[index // len(_COLOURS) % len(_DASHES)]}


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
    return textwrap.fill(text, letters, break_long_words=not has_signs)


def plain(text: object, width: int | None = None) -> str:
    """A user's label, which must not be read as mathematics."""
    shown = _wrapped(with_arrows(text), width) if width else with_arrows(text)
    return shown.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else shown


def with_unit(name: str, unit: str | None) -> str:
    """An axis label."""
    return plain(f"{name} ({unit})" if unit else name, 48)


def panels(
    count: int, ax: AnyAxes, *, size: tuple[float, float] = (6.4, 4.0), **sharing: bool
) -> list[Axes]:
    """The user's axes, or a new figure with so many panels."""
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

    columns = {4: 2, 7: 4, 8: 4}.get(count, min(count, 3) if count <= 9 else 4)
    rows = math.ceil(count / columns)
    if count > 1:
        size = (max(7.4, 2.5 * columns + 0.8), 2.3 * rows + 0.9)
    figure = plt.figure(figsize=size, layout="constrained")
    made: list[Axes] = []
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


def finish(
    axes: list[Axes],
    labels: tuple[str, str] | None,
    legend: Mapping[str, Artist] | None = None,
    *,
    own: bool,
    title: str | None = None,
) -> Drawn:
    """Label the axes and add a legend: once for a figure that is ours, else on each panel."""
    figure = figure_of(axes[0])
    if labels and own and len(axes) > 1:
        figure.supxlabel(labels[0], fontsize="medium")
        figure.supylabel(labels[1], fontsize="medium")
    elif labels:
        for one in axes:
            one.set(xlabel=labels[0], ylabel=labels[1])
    if legend:
        keys = list(legend.values()), [plain(name, 28) for name in legend]
        if own:
            figure.legend(*keys, title=title, frameon=False, loc="outside right center")
        else:
            axes[0].legend(*keys, title=title, frameon=False)
    supply_fonts([figure] if own else axes)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def interval_rows(
    ax: Axes, rows: Sequence[int] | np.ndarray, values: ArrayLike, index: int, offset: float = 0
) -> Line2D:
    """Points with horizontal intervals, from columns of estimate, lower and upper."""
    estimate, lower, upper = np.asarray(values, dtype=float).T
    where = np.asarray(rows) + offset
    ax.hlines(where, lower, upper, color=colour(index), linewidth=1.6)
    return ax.plot(estimate, where, "osD^v"[index % 5], color=colour(index), markersize=5)[0]


def band(
    ax: Axes, at: ArrayLike, table: pd.DataFrame, shade: str, alpha: float, *, step: bool = False
) -> Artist:
    """Shade between a table's `lower` and `upper`."""
    lower, upper = table["lower"], table["upper"]
    return ax.fill_between(
        at, lower, upper, step="post" if step else None, color=shade, alpha=alpha, linewidth=0
    )


def name_panel(ax: Axes, title: object, width: int = 30) -> None:
    """Give one panel its title."""
    ax.set_title(plain(title, width), fontsize="medium")


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label rows from the top down."""
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
