"""Colours. A state has one in every plot; groups, profiles and fits have a palette of their own."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from matplotlib.figure import Figure

from bayesmsm._data.labels import natural_order

# Okabe and Ito's palette, and some of Paul Tol's muted one. Each stays distinct under the common
# kinds of colour blindness.
OF_STATES = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#444444", "#F0E442")
OF_SERIES = ("#332288", "#CC6677", "#999933", "#88CCEE", "#882255", "#44AA99")
INK, FAINT = "#222222", "#888888"
DASHES = ("-", "--", ":", "-.")
_HATCHES = ("", "//", "..", "xx")
_MARKERS = "osD^v"

_ON_FIGURE: WeakKeyDictionary[Figure, dict[str, int]] = WeakKeyDictionary()


class Pen(NamedTuple):
    """How one series is told from the others: by colour, and once those run out, by pattern."""

    colour: str
    dash: str = "-"
    hatch: str = ""
    marker: str = "o"

    @property
    def line(self) -> dict[str, Any]:
        """As arguments of Matplotlib's `plot`."""
        return {"color": self.colour, "linestyle": self.dash}


def _pen(palette: tuple[str, ...], index: int) -> Pen:
    lap, place = divmod(index, len(palette))
    pattern = lap % len(DASHES)
    return Pen(palette[place], DASHES[pattern], _HATCHES[pattern], _MARKERS[index % len(_MARKERS)])


def series_pen(index: int) -> Pen:
    """The pen of a group, a profile, a fit or anything else that is not a state."""
    return _pen(OF_SERIES, index)


MAIN = series_pen(0).colour
"""Of a plot's only series."""


def state_pens(states: Iterable[str], figure: Figure) -> dict[str, Pen]:
    """A pen for each state, which does not depend on the order in which they are listed.

    States numbered from 1 keep their colours even if some are missing, as from data in which one
    never occurs. Any state keeps the colour that it already has on this figure.
    """
    ordered = natural_order(set(states))
    wanted = dict(zip(ordered, itertools.count()))
    if set(ordered) <= {str(k + 1) for k in range(len(OF_STATES))}:
        wanted = {state: int(state) - 1 for state in ordered}
    taken = _ON_FIGURE.setdefault(figure, {})
    if taken.keys().isdisjoint(ordered):  # the panels of another model
        taken |= wanted
    for state in ordered:
        if state not in taken:
            used = {taken[other] for other in ordered if other in taken}
            choices = itertools.chain([wanted[state]], itertools.count())
            taken[state] = next(index for index in choices if index not in used)
    return {state: _pen(OF_STATES, taken[state]) for state in ordered}
