"""Which rows are entries to the states in `exact_entry`.

Every entry to such a state has a row. But not every row in it is an entry: the subject may have
been there already, perhaps with codes such as "alive" on the rows between.
"""

from __future__ import annotations

import numpy as np

from bayesmsm._arrays import Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.rows import EMPTY, ENTRY, PANEL, Rows
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.state_sets import image, is_single, to_sets


def recorded_sets(definition: MultiState, histories: CheckedHistories, rows: Rows) -> Ints:
    """The set of states written on each row; every state, where it is empty."""
    censored = histories.options.censored
    members = [definition.graph.latent(censored.get(name, [name])) for name in rows.states]
    return to_sets(np.array([*members, np.ones(len(definition.graph.states), dtype=bool)]))[
        rows.state
    ]


def mark_entries(definition: MultiState, histories: CheckedHistories, rows: Rows) -> Ints:
    """Each row's scheme, with ENTRY on those that date an entry to a state in `exact_entry`."""
    # A wrong reading would pass for an entry, so entries to such states must be marked.
    dated = int(
        to_sets(
            definition.graph.latent(histories.options.exact_entry) & ~definition.misreading.involved
        )
    )
    if not dated:
        return rows.scheme
    is_stated = rows.state != EMPTY
    stated = rows.select(is_stated)
    recorded = recorded_sets(definition, histories, stated)
    all_dated = recorded & ~dated == 0
    # A code that allows other states too is no entry, so it only narrows what was known before.
    vague = (
        ~all_dated
        & ~is_single(definition.graph.to_reported(recorded))
        & ~stated.first
        & (stated.scheme == PANEL)
    )
    held = recorded & dated
    unsure = np.flatnonzero(vague & (held != 0))
    while (lost := held[unsure] & ~held[unsure - 1]).any():
        held[unsure] &= ~lost
    source = recorded[stated.latest(~vague)]  # the last row that was not such a code
    held, source = np.roll(held, 1), np.roll(source, 1)
    # After a code, a row is an entry if the subject may have been in a state that leads to it.
    others = source & ~recorded
    may_enter = image(others, definition.graph.reachable) & recorded != 0
    entry = all_dated & ((held & recorded == 0) | may_enter) & ~stated.jumped
    scheme = rows.scheme.copy()
    scheme[np.flatnonzero(is_stated)[entry & ~stated.first]] = ENTRY
    return scheme
