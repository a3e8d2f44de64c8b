"""The state diagram."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Patch

from bayesmsm._arrays import Floats
from bayesmsm._coinfection.serology import joint_transitions
from bayesmsm._errors import ModelError, expect, limited_names, mapping, quoted
from bayesmsm._model.definition import AnyModel, BaseModel, Definition
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.state_names import StateNames
from bayesmsm._prediction.source import Predictable
from bayesmsm._presentation.plots import canvas
from bayesmsm._presentation.plots.canvas import plain
from bayesmsm._presentation.plots.colours import INK, state_pens
from bayesmsm._public import contents

type Positions = Mapping[str, tuple[float, float]] | Mapping[int, tuple[float, float]]

_WIDEST = 18


def _layout(graph: StateGraph) -> Floats:
    """Columns by the longest way in, ignoring ways back. An end that several lead to goes below."""
    n = len(graph.states)
    order = np.lexsort((np.arange(n), -graph.reachable.sum(axis=1)))
    depth = np.zeros(n)
    for k, state in enumerate(order):
        before = [earlier for earlier in order[:k] if graph.direct[earlier, state]]
        depth[state] = 1 + depth[before].max() if before else 0
    from_several_columns = [len(set(depth[sources])) > 1 for sources in graph.direct.T]
    below = graph.absorbing & from_several_columns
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


def _graph(definition: Definition) -> StateGraph:
    """A model's own states, or the four joint states of two infections."""
    if isinstance(definition, MultiState):
        return definition.graph.shown
    return StateGraph(joint_transitions(*definition.names))


def _given_layout(graph: StateGraph, positions: Positions) -> Floats:
    given = {
        graph.find_state(state, "positions"): limited_names("positions", point)
        for state, point in mapping("positions", positions).items()
    }
    if len(given) < len(graph.states) or any(np.shape(point) != (2,) for point in given.values()):
        raise ModelError(f"`positions` needs an (x, y) for each of {quoted(graph.states)}.")
    return np.array([given[k] for k in range(len(given))], dtype=float)


def _longest_word(name: str) -> int:
    """In letters. One that is longer than any box should be is broken."""
    return min(_WIDEST, max(map(len, name.split())))


def _draw_state(
    axes: Axes, name: str, point: Floats, colour: str, *, absorbing: bool
) -> Patch | None:
    shape = "square,pad=0.6" if absorbing else "round,pad=0.6,rounding_size=1"
    box = {"boxstyle": shape, "facecolor": (colour, 0.22), "edgecolor": colour, "linewidth": 2}
    x, y = point
    text = plain(name, max(12, _longest_word(name))) if len(name) > 2 else f"  {plain(name)}  "
    return axes.text(x, y, text, ha="center", va="center", color=INK, bbox=box).get_bbox_patch()


def _label_arrow(axes: Axes, text: object, point: Floats) -> None:
    x, y = point
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    axes.text(x, y, plain(text), ha="center", va="center", fontsize="small", bbox=box, zorder=5)


def plot_diagram(
    x: AnyModel | Predictable,
    *,
    labels: Mapping[str, object] | None = None,
    positions: Positions | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the states and transitions of a model or a fit. Absorbing states have square corners.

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
    model: AnyModel = expect("x", getattr(x, "model", x), BaseModel, "a model or a fit")
    return draw_graph(_graph(contents(model)), contents(model).state_names, labels, positions, ax)


def draw_graph(
    graph: StateGraph,
    names: StateNames,
    labels: Mapping[str, object] | None = None,
    positions: Positions | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`plot_diagram` of any graph."""
    place = _layout(graph) if positions is None else _given_layout(graph, positions)
    if not isinstance(labels, Mapping):
        expect("labels", labels or {}, dict, "a mapping")
    texts = graph.spread("labels", labels or {}, None)
    bends = [
        _bend(place, source, target, bool(graph.direct[target, source]))
        for source, target in zip(graph.source, graph.target, strict=True)
    ]
    run = place[graph.target] - place[graph.source]
    middles = place[graph.source] + (run + np.array(bends)[:, None] * run[:, ::-1] * [1, -1]) / 2
    low = np.vstack([place, middles]).min(axis=0) - [0.4, 0.25]
    high = np.vstack([place, middles]).max(axis=0) + np.array([0.4, 0.25])
    inches = min(1.9, max(1.45, canvas.WIDTH / (high - low)[0]), 11 / (high - low).max())
    inches *= max(1, *(_longest_word(names.of(state)) / 13 for state in graph.states))
    (axes,) = canvas.panels(1, ax, size=tuple(inches * (high - low)))
    pens = state_pens(graph.states, canvas.figure_of(axes))
    boxes = [
        _draw_state(axes, names.of(state), point, pens[state].colour, absorbing=end)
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
            _label_arrow(axes, texts[j], middles[j])
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    canvas.finish([axes], None, own=ax is None)
    return axes
