"""The state diagram."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from bayesmsm._arrays import Floats
from bayesmsm._coinfection.serology import joint_names
from bayesmsm._errors import ModelError, expect, quoted
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.model import Model
from bayesmsm._presentation import canvas
from bayesmsm._presentation.canvas import INK, plain


def _layout(graph: StateGraph) -> Floats:
    """Columns by the longest way in, ignoring ways back; a common end such as death goes below."""
    n = len(graph.states)
    below = graph.absorbing & (graph.direct.sum(axis=0) > 1)
    order = np.lexsort((np.arange(n), -graph.reachable.sum(axis=1)))
    depth = np.zeros(n)
    for k, state in enumerate(order):
        before = [earlier for earlier in order[:k] if graph.direct[earlier, state]]
        depth[state] = 1 + depth[before].max() if before else 0
    place = np.column_stack([depth, np.zeros(n)])
    for column in np.unique(depth[~below]):
        members = np.flatnonzero((depth == column) & ~below)
        place[members, 1] = 0.7 * ((len(members) - 1) / 2 - np.arange(len(members)))
    ends = sorted(np.flatnonzero(below), key=lambda end: depth[graph.direct[:, end]].mean())
    width = depth[~below].max()
    drop = place[~below, 1].min() - max(0.75, 0.28 * width)
    for k, end in enumerate(ends):
        place[end] = width / 2 + max(1, width / len(ends)) * (k - (len(ends) - 1) / 2), drop
    return place


def _bend(place: Floats, source: int, target: int, two_way: bool) -> float:
    """The least curvature that keeps an arrow clear of other states, and of its own return."""
    start, end = place[source], place[target]
    normal = np.array([end[1] - start[1], start[0] - end[0]])
    others, along = np.delete(place, [source, target], axis=0), np.linspace(0, 1, 21)[:, None]
    for bend in (-0.18, -0.35, -0.5) if two_way else (0, -0.3, 0.3, -0.45, 0.45):
        curve = start + along * (end - start) + 2 * along * (1 - along) * bend * normal
        if (np.abs(curve[:, None] - others) > [0.3, 0.2]).any(axis=2).all():
            break
    return bend


def plot_diagram(
    x: Any,
    *,
    labels: Mapping[str, Any] | None = None,
    positions: Mapping[Any, tuple[float, float]] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the states and transitions of a model or a fit. Absorbing states are shaded.

    Parameters
    ----------
    labels
        Text for some of the arrows, by transition.
    positions
        An (x, y) for every state, with neighbours about 1 apart, in place of the automatic layout.

    Examples
    --------
    >>> ax = bm.plot_diagram(bm.Model(["well <-> ill", "well -> dead", "ill -> dead"]))
    """
    model = expect("x", getattr(x, "model", x), Model, "a model or a fit")
    graph = model._graph
    if not model._multi_state:
        none, first, second, both = joint_names(*model.transitions)
        moves = [(none, first), (none, second), (first, both), (second, both)]
        graph = StateGraph([f"{source} -> {target}" for source, target in moves])
    place = _layout(graph)
    if positions is not None:
        given = {graph.find_state(state, "positions"): point for state, point in positions.items()}
        if len(given) < len(place) or any(np.shape(point) != (2,) for point in given.values()):
            raise ModelError(f"`positions` needs an (x, y) for each of {quoted(graph.states)}.")
        place = np.array([given[k] for k in range(len(place))], dtype=float)
    texts = graph.spread("labels", expect("labels", labels or {}, Mapping, "a mapping"), None)  # type: ignore[type-abstract]
    bends = [
        _bend(place, source, target, bool(graph.direct[target, source]))
        for source, target in zip(graph.source, graph.target, strict=True)
    ]
    run = place[graph.target] - place[graph.source]
    middles = place[graph.source] + (run + np.array(bends)[:, None] * run[:, ::-1] * [1, -1]) / 2
    low = np.vstack([place, middles]).min(axis=0) - [0.4, 0.25]
    high = np.vstack([place, middles]).max(axis=0) + np.array([0.4, 0.25])
    inches = min(1.9, 11 / (high - low).max())
    (axes,) = canvas.panels(1, ax, size=tuple(inches * (high - low)))
    boxes = [
        axes.text(
            point[0],
            point[1],
            plain(state, 12).center(5),
            ha="center",
            va="center",
            color=INK,
            bbox={
                "boxstyle": "round,pad=0.6",
                "facecolor": "#D9D9D9" if end else "#E3F1FA",
                "edgecolor": INK,
            },
        ).get_bbox_patch()
        for state, point, end in zip(graph.states, place, graph.absorbing, strict=True)
    ]
    for j, (source, target) in enumerate(zip(graph.source, graph.target, strict=True)):
        arrow = FancyArrowPatch(
            place[source],
            place[target],
            patchA=boxes[source],
            patchB=boxes[target],
            shrinkA=3,
            shrinkB=3,
            arrowstyle="-|>",
            mutation_scale=14,
            connectionstyle=f"arc3,rad={bends[j]}",
            color=INK,
            zorder=4,
        )
        axes.add_artist(arrow)
        if texts[j] is not None:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            axes.text(
                middles[j, 0],
                middles[j, 1],
                plain(texts[j]),
                ha="center",
                va="center",
                fontsize="small",
                bbox=backing,
                zorder=5,
            )
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    return axes
