"""Axes, colours and labels shared by every plot. Matplotlib's settings are left alone."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesmsm._errors import ModelError

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#444444", "#F0E442")
_DASHES = ("-", "--", ":", "-.")
INK, FAINT = "#222222", "#888888"
MOST_PANELS = 40

AnyAxes = Axes | Sequence[Axes] | np.ndarray | None


def colour(index: int) -> str:
    """The colour of a series."""
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    """A colour, and once the colours run out, a dash."""
    return {"color": colour(index), "linestyle": _DASHES[index // len(_COLOURS) % len(_DASHES)]}


def plain(text: object, width: int | None = None) -> str:
    """A user's label, which must not be read as mathematics."""
    shown = str(text).replace(" -> ", " → ")
    return (textwrap.fill(shown, width) if width else shown).replace("$", r"\$")


def with_unit(name: str, unit: str | None) -> str:
    """An axis label."""
    return plain(f"{name} ({unit})" if unit else name, 48)


def panels(
    count: int, ax: AnyAxes, *, size: tuple[float, float] = (6.4, 4.0), **sharing: bool
) -> list[Axes]:
    """The user's axes, or a new figure with so many panels."""
    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if len(given) != count or not all(isinstance(one, Axes) for one in given):
            raise ModelError(
                f"This plot has {count} panel{'s' * (count > 1)}, so `ax` must hold as many "
                "Matplotlib axes. Use `sel` to plot less, or leave `ax` out."
            )
        return given
    if count > MOST_PANELS:
        raise ModelError(f"That would take {count} panels. Use `sel` to plot a part.")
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


def finish(
    axes: list[Axes],
    labels: tuple[str, str] | None,
    legend: Mapping[str, Any] | None = None,
    *,
    own: bool,
    title: str | None = None,
) -> Any:
    """Label the axes and add a legend: once for a figure that is ours, else on each panel."""
    figure: Any = axes[0].figure
    whole = own and len(axes) > 1
    if labels and whole:
        figure.supxlabel(labels[0], fontsize="medium")
        figure.supylabel(labels[1], fontsize="medium")
    elif labels:
        for one in axes:
            one.set(xlabel=labels[0], ylabel=labels[1])
    if legend:
        entries = list(legend.values()), [plain(name, 28) for name in legend]
        if own:
            figure.legend(*entries, title=title, frameon=False, loc="outside right center")
        else:
            axes[0].legend(*entries, title=title, frameon=False)
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def interval_rows(
    ax: Axes, rows: Sequence[int] | np.ndarray, values: Any, index: int, offset: float = 0
) -> Any:
    """Points with horizontal intervals, from columns of estimate, lower and upper."""
    estimate, lower, upper = np.asarray(values, dtype=float).T
    where = np.asarray(rows) + offset
    ax.hlines(where, lower, upper, color=colour(index), linewidth=1.6)
    return ax.plot(estimate, where, "osD^v"[index % 5], color=colour(index), markersize=5)[0]


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Label rows from the top down."""
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
