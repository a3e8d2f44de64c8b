"""What each row says of the true state, allowing for censoring and misclassification."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Ints
from bayesmsm._data.histories import Histories
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, Rows
from bayesmsm._errors import DataError, ModelError, quoted
from bayesmsm._model.follow_up.dated import recorded_sets
from bayesmsm._model.follow_up.tracing import is_single, only_member, to_sets
from bayesmsm._model.hidden import is_misread
from bayesmsm._model.model import Model


class Readings(NamedTuple):
    """For each row. Sets of states have a bit for each."""

    recorded: Ints  # the set written down; every state, if it is empty
    true: Ints  # the set of true states that could have given it
    label: Ints  # the state read, where the chance of that reading counts; else -1
    jump: Bools  # an exact row that is known to be a jump
    from_initial: Bools  # a first row whose own probability counts


def read_rows(
    model: Model, histories: Histories, rows: Rows, *, check_first: bool = True
) -> Readings:
    """A code names true states, a dated entry is certain, and "still there" is no reading."""
    censored, n = histories._options["censored"], len(model.states)
    recorded = recorded_sets(model, histories, rows)
    true, label, jump = recorded.copy(), np.full(len(recorded), -1), rows.jumped & ~rows.first
    coded = np.array([name in censored for name in rows.states] + [False])
    if model._misreads:
        _refuse_misread_dates(model, histories)
        exact, previous = (rows.scheme == EXACT) & ~rows.first, rows.previous_state()
        if (unknown := exact & coded[previous] & (rows.state != EMPTY) & ~jump).any():
            raise DataError(
                "An exact row cannot follow a censored one, as nothing shows whether it is a jump: "
                f"{rows.describe(unknown)}. Mark the row 'panel' or 'entry'."
            )
        jump = jump | (exact & (rows.state != EMPTY) & (rows.state != previous))
        unsure = ~rows.certain & (rows.state != EMPTY) & ~coded[rows.state]
        read = unsure & (rows.first | (rows.scheme != ENTRY)) & (jump | ~exact)
        label[read] = only_member(recorded[read])
        true[read] = to_sets(model._readable.T)[label[read]]
        true[unsure & exact & ~jump] = (1 << n) - 1
    from_initial = rows.first & ~is_single(true)
    if model._initial is None and not model._hidden.starts:
        if from_initial.any():
            raise ModelError(
                "The first row is censored or may be misread for "
                f"{rows.count_subjects(from_initial)}, "
                "so the model needs `initial`: each state's probability at a first row, as in "
                "{'1': 0.9, '2': 0.1}, or 'estimate'. Or mark rows that are sure in `certain`."
            )
    else:
        from_initial |= rows.first & ((label >= 0) | (bool(model._hidden.starts) & ~rows.certain))
        true[from_initial] &= first_states(model)
        if check_first and (true == 0).any():
            raise ModelError(
                f"`initial` gives no probability to the first row of {rows.describe(true == 0)}."
            )
    return Readings(
        recorded, true, np.where(rows.first & ~from_initial, -1, label), jump, from_initial
    )


def first_states(model: Model) -> int:
    """The set of states to which `initial` may give a probability."""
    if model._initial is not None:
        return int(to_sets(model._initial > 0))
    return sum(1 << state for state in model._hidden.starts)


def _refuse_misread_dates(model: Model, histories: Histories) -> None:
    involved = np.array(model.states)[misread_states(model)]
    rows = histories._rows
    marked = {rows.states[code] for code in np.unique(rows.state[rows.scheme == ENTRY])}
    unmarked = set(histories._options["exact_entry"]) - marked
    if both := [name for name in involved if name in unmarked]:
        raise ModelError(
            f"{quoted(both)} is both in `exact_entry` and in `misclassification`. A wrong reading "
            "would pass for a dated entry. Take it out of one, or mark each entry 'entry' in a "
            "column named by `observed`."
        )


def misread_states(model: Model) -> Bools:
    """The states that can be misread, or be the wrong reading."""
    return is_misread(model._readable)
