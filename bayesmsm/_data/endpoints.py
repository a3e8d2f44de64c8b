"""`endpoint`: the time to the first of some events, such as progression-free survival."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, replace

import numpy as np

from bayesmsm._data.checked import restore
from bayesmsm._data.columns import find_column, free_name
from bayesmsm._data.histories import Histories, expect_histories
from bayesmsm._data.labels import Label, find_label
from bayesmsm._data.options import as_labels, expand_codes
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, dated_labels
from bayesmsm._errors import DataError, suggestion
from bayesmsm._public import contents

EVENT_FREE, EVENT = "event-free", "event"


def endpoint(histories: Histories, states: Label | Iterable[Label]) -> Histories:
    """Histories of one transition, `"event-free -> event"`: the first entry to any of some states.

    Covariates and weights are kept. An entry keeps its date if it has one; but a dated death may
    follow an unseen entry to another of the states, and the event then lies between two rows.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> visits = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> int(bm.transition_counts(bm.endpoint(visits, 4)).loc["event-free", "event"])
    251
    """
    checked = contents(expect_histories(histories))
    rows, options = checked.rows.select(~checked.rows.repeat), checked.options
    known, chosen = expand_codes(rows.states, options.censored), []
    for name in as_labels(states):
        if (found := find_label(name, known, checked.value_codes)) is None:
            raise DataError(f"The histories have no state {name!r}. {suggestion(name, known)}")
        chosen.append(found)
    if not chosen or set(known) <= set(chosen):
        raise DataError("An endpoint needs some of the states, and must leave some out.")
    members = [np.isin(options.censored.get(name, [name]), chosen) for name in rows.states]
    is_event = np.array([*(inside.all() for inside in members), False])[rows.state]
    is_unclear = np.array([*(inside.any() for inside in members), False])[rows.state] & ~is_event
    is_kept = rows.first | (np.roll(rows.latest(is_event), 1) < 0)  # no event went before
    if (is_unclear & is_kept).any():
        raise DataError(
            f"A censoring code does not say whether the event had happened, for "
            f"{rows.describe(is_unclear & is_kept)}. Leave those rows out."
        )
    has_unseen_way = any(name not in options.exact_entry for name in chosen) and len(chosen) > 1
    is_entry = (rows.scheme == ENTRY) | np.isin(rows.state, dated_labels(rows.states, options))
    is_exact = (rows.scheme == EXACT) | (is_event & is_entry & (not has_unseen_way))
    table = rows.table.iloc[rows.position].copy()
    state, observed = (
        find_column(table, options.state, "").name,
        free_name("observed", table.columns),
    )
    table[state] = np.where(is_event, EVENT, np.where(rows.state == EMPTY, "", EVENT_FREE))
    table[observed] = np.where(is_exact, "exact", "panel")
    plain = replace(
        options, observed=observed, exact_entry=[], censored={}, certain=None, prompted=None
    )
    return restore(Histories, table[is_kept], asdict(plain))
