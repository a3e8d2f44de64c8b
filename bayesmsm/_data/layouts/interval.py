"""The interval layout: one event for each subject, known to lie between two times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.labels import Label, fold, label
from bayesmsm._data.layouts.source import Converted, LayoutOptions, Timeline, read_layout
from bayesmsm._data.rounding import Rounding
from bayesmsm._errors import DataError


def read_interval(
    table_or_path: TableOrPath,
    left: str,
    right: str,
    states: Sequence[Label],
    subject: str | None,
    start: str | float,
    options: LayoutOptions,
) -> Converted:
    """States and times, given the arguments of `Histories.from_interval`."""
    names = [label(name) for name in states] if isinstance(states, list | tuple) else []
    if len(names) != 2 or names[0] == names[1]:
        raise DataError("`states` names those before and after the event: ['alive', 'dead'].")
    if fold(left) == fold(right):
        raise DataError("`left` and `right` must name two different columns.")
    left, right = str(left), str(right)
    source = read_layout(table_or_path, subject, start, [left, right], [], options)
    source.require_one_row_each("Give one interval for each, or leave `subject` out")
    entry, lower, upper = (source.times(name) for name in (start, left, right))
    source.warn_of_unknown(right, "no event")
    source.require(np.isfinite(entry), "`start` is empty")
    has_event, has_lower = ~np.isnan(upper) & (upper != np.inf), lower > -np.inf
    source.require(has_event | has_lower, f"Both {left!r} and {right!r} are empty")
    if not has_lower.all():
        source.notes.append(
            f"Column {left!r} is empty for {source.count_subjects(~has_lower)}, whose event came "
            f"between the start and {right!r}."
        )
    lower = np.where(has_lower, lower, entry)
    times = np.column_stack([entry, lower, np.where(has_event, upper, lower)])
    source.require(np.isfinite(times).all(axis=1), f"Column {left!r} or {right!r} is infinite")
    owner = np.repeat(np.arange(len(times)), 3)
    equalised = Rounding.of(owner, times.ravel()).equalise(times.ravel(), owner).reshape(-1, 3)
    source.equalised |= (equalised != times).any(axis=1)
    entry, lower, upper = equalised.T
    source.require(
        entry <= lower,
        f"Column {left!r} comes before `start`",
        remedy="Put them on one axis, and empty the cell if no earlier time is known",
    )
    source.require(
        lower <= upper,
        f"Column {right!r} comes before {left!r}",
        remedy=f"Correct them, and leave {right!r} empty where no event was seen",
    )

    # Up to three rows each: the start, the last time without the event, and the first with it.
    is_between = has_event & (lower < upper)
    has_middle = ~has_event | (is_between & (entry < lower))
    row, kind = np.nonzero(np.column_stack([np.ones_like(has_event), has_middle, has_event]))
    state = np.array([names[0], *names], dtype=object)[kind]
    schemes = np.where(is_between[row], "panel", "exact").astype(object)
    return source.convert(Timeline(row, equalised[row, kind], state), names[1:], schemes=schemes)
