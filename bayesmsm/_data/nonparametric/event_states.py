"""Which states a survival curve counts as its event, and which states look final."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.options import as_labels, expand_codes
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
        members = members_of(rows.states, censored)
        found = cls(set(), set(), set(), set())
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


def _known_states(histories: CheckedHistories) -> list[str]:
    """The states that occur, and those that the arguments name though nobody reaches them."""
    censored = histories.options.censored
    named = [*histories.states, *histories.options.exact_entry, *histories.event_states]
    named += [name for members in censored.values() for name in members]
    return [name for name in dict.fromkeys(named) if name not in censored]


def named_event(histories: CheckedHistories, event: object) -> list[str]:
    """The states of an `event` argument. A code in `censored` stands for all of its states."""
    known = _known_states(histories)
    codes = histories.options.censored
    names = [histories.find_state(name, [*known, *codes]) or name for name in as_labels(event)]
    names = expand_codes(names, codes)
    unknown = [name for name in names if name not in known]
    if unknown or not names:
        name = unknown[0] if unknown else None
        raise DataError(f"`event` needs a state, not {name!r}. {suggestion(name, known)}")
    return names


def default_event(histories: CheckedHistories, rows: Rows) -> tuple[list[str], list[str]]:
    """The states that look final, and a warning if that is a guess."""
    seen = Evidence.of(rows, histories.options.censored)
    known = _known_states(histories)
    dated = histories.options.exact_entry
    declared = set(histories.event_states)
    remedy = "Name the states that you mean in `event`."

    def never_left(candidates: set[str]) -> list[str]:
        return [name for name in known if name in candidates - seen.left]

    final = never_left(set(dated)) or never_left(seen.entered_on_a_date | declared)
    if not final and dated:
        return dated, [
            f"The curve counts {quoted(dated)} as the event, since it is dated, although "
            f"subjects are seen to leave it. {remedy}"
        ]
    final = final or never_left(seen.entered)
    if not final and seen.left:
        raise DataError(f"Subjects leave every state that they enter, so none is final. {remedy}")

    living = [name for name in final if name in seen.lived_in]
    only_one_named = len(final) == 1 and {*dated, *declared} == set(final)
    if not living or only_one_named:
        return final, []
    chosen = [name for name in final if name not in living] or final
    return chosen, [
        f"The curve counts {quoted(chosen)} as the event. Nobody is seen to leave "
        f"{quoted(living)}, but follow-up goes on there, so it may be a living state. {remedy}"
    ]
