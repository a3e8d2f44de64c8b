"""Which states a survival curve counts as its event, and which states look final."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._data import labels
from bayesmsm._data.histories import Histories
from bayesmsm._data.rows import PANEL, Rows, members_of
from bayesmsm._errors import DataError, quoted, suggestion


class Evidence(NamedTuple):
    """What the rows show of each state."""

    left: set[str]  # someone leaves it
    entered: set[str]  # someone enters it
    entered_on_a_date: set[str]
    lived_in: set[str]  # at least half of those seen in it are seen there again later

    @classmethod
    def of(cls, rows: Rows, censored: dict[str, list[str]]) -> Evidence:
        """From rows that all have a state."""
        members, found = members_of(rows.states, censored), cls(set(), set(), set(), set())
        previous = np.roll(rows.state, 1)
        changed = ~rows.first & (rows.state != previous)
        moves = np.column_stack([previous, rows.state, rows.scheme != PANEL])[changed]
        for source, target, dated in np.unique(moves, axis=0):
            if not members[source].isdisjoint(members[target]):
                continue
            if len(members[source]) == 1:
                found.left.update(members[source])
            found.entered.update(members[target])
            if dated:
                found.entered_on_a_date.update(members[target])
        followed = ~rows.first & ~changed & (rows.time > np.roll(rows.time, 1))
        for k in np.unique(rows.state[followed]):
            seen = rows.subject[rows.state == k]
            seen_again = rows.subject[followed & (rows.state == k)]
            if 2 * len(np.unique(seen_again)) >= len(np.unique(seen)):
                found.lived_in.add(rows.states[k])
        return found


def _known_states(histories: Histories) -> list[str]:
    """The states that occur, and those that the arguments name though nobody reaches them."""
    censored = histories._options["censored"]
    named = [*histories.states, *histories._options["exact_entry"], *histories._event_states]
    named += [name for members in censored.values() for name in members]
    return [name for name in dict.fromkeys(named) if name not in censored]


def named_event(histories: Histories, event: Any) -> list[str]:
    """The states of an `event` argument. A code in `censored` stands for all of its states."""
    censored, known = histories._options["censored"], _known_states(histories)
    given = map(labels.label, event if pd.api.types.is_list_like(event) else [event])
    names = [name for own in given for name in censored.get(own, [own])]
    unknown = [name for name in names if name not in known]
    if unknown or not names:
        name = unknown[0] if unknown else None
        raise DataError(f"`event` needs a state, not {name!r}. {suggestion(name, known)}")
    return list(dict.fromkeys(names))


def default_event(histories: Histories, rows: Rows) -> tuple[list[str], list[str]]:
    """The states that look final, and a warning if that is a guess."""
    seen = Evidence.of(rows, histories._options["censored"])
    known, dated = _known_states(histories), histories._options["exact_entry"]
    declared = set(histories._event_states)
    remedy = "Name the states that you mean in `event`."

    final: list[str] = []
    for candidates in (set(dated), seen.entered_on_a_date | declared):
        final = final or [name for name in known if name in candidates - seen.left]
    if not final and dated:
        return dated, [
            f"Kaplan-Meier counts {quoted(dated)} as the event, since it is dated, although "
            f"subjects are seen to leave it. {remedy}"
        ]
    final = final or [name for name in known if name in seen.entered - seen.left]
    if not final and seen.left:
        raise DataError(f"Subjects leave every state that they enter, so none is final. {remedy}")

    living = [name for name in final if name in seen.lived_in]
    only_one_named = len(final) == 1 and {*dated, *declared} == set(final)
    if not living or only_one_named:
        return final, []
    chosen = [name for name in final if name not in living] or final
    return chosen, [
        f"Kaplan-Meier counts {quoted(chosen)} as the event. Nobody is seen to leave "
        f"{quoted(living)}, but follow-up goes on there, so it may be a living state. {remedy}"
    ]
