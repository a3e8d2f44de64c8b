"""Turnbull's estimate of survival, for an event that is known only to lie between two times."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Ints
from bayesmsm._data.histories import Histories, expect_histories
from bayesmsm._data.labels import Label
from bayesmsm._data.nonparametric.estimators import until_event
from bayesmsm._data.nonparametric.interval_likelihood import MOST_STEPS, IntervalLikelihood
from bayesmsm._data.nonparametric.risk_sets import one_row_a_time, with_earlier_events
from bayesmsm._data.nonparametric.steps import SETTLED, StepEstimate
from bayesmsm._data.rows import PANEL, Rows, dated_labels
from bayesmsm._public import contents

# The order of things at one time. An exact event lies between a pair of these, either before
# anyone enters or leaves, or just after its own subject's entry.
_BEFORE, _AT, _AFTER_ENTRY, _AT_AFTER_ENTRY, _AFTER = range(5)
_MOMENTS = 5


def turnbull(
    histories: Histories, event: Label | Iterable[Label] | None = None, *, by: str | None = None
) -> StepEstimate:
    """The chance of not yet having entered any of the `event` states, which need not be dated.

    It is the nonparametric maximum likelihood estimate, with late entry and weights. With exact
    times it is Kaplan-Meier's. The data do not say where within some intervals the curve falls,
    and it is shown as falling at their ends.

    Parameters
    ----------
    event
        A state or several. By default those that nobody is seen to leave.
    by
        A column that divides subjects into groups, as at their first row.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"left": [0, 1, 3, 4], "right": [2, 2, 5, None]})
    >>> histories = bm.Histories.from_interval(table, left="left", right="right")
    >>> bm.turnbull(histories).at([3])["estimate"].round(3).tolist()
    [0.5]
    """
    checked = contents(expect_histories(histories))
    sample, names, is_event = until_event(checked, event, needs_dates=False)
    is_dated = np.isin(np.arange(len(is_event)), dated_labels(sample.rows.states, checked.options))
    curve = functools.partial(
        turnbull_curve, is_event=is_event, is_dated=is_dated, notes=sample.notes
    )
    return sample.estimate(curve, by, "Turnbull survival", tuple(names))


def turnbull_curve(rows: Rows, is_event: Bools, is_dated: Bools, notes: list[str]) -> pd.DataFrame:
    """One group's estimate. It adds to `notes` what a reader of the curve needs to know."""
    times, number = np.unique(rows.time, return_inverse=True)
    last = np.flatnonzero(rows.last)
    has_event = is_event[rows.state[last]]
    entry, left, right = number[rows.first], number[last - has_event], number[last]
    is_exact = (rows.scheme[last] != PANEL) | is_dated[rows.state[last]] | (left == right)
    is_exact &= has_event
    on_entry = is_exact & (right == entry)
    moment = np.select([on_entry, is_exact], [_AFTER_ENTRY, _BEFORE], _AFTER)
    left = _MOMENTS * np.where(is_exact, right, left) + moment
    right = _MOMENTS * right + np.where(on_entry, _AT_AFTER_ENTRY, _AT)
    entry = _MOMENTS * entry + _AT

    ends = _step_ends(left, np.append(right[has_event], entry))
    entered, survived = (np.searchsorted(ends, mark, side="right") for mark in (entry, left))
    failed = np.where(has_event, np.searchsorted(ends, right, side="right"), survived)
    weight = rows.weight[rows.subject[last]]
    steps = IntervalLikelihood.of(entered, survived, failed, weight, len(ends)).maximise()

    step_times = times[ends[: len(steps)] // _MOMENTS]
    table = with_earlier_events(steps.assign(time=step_times)[steps["events"] > 0])
    is_extinct = bool((table["estimate"] == 0).any())
    _add_notes(notes, table, is_exact[has_event].all(), (entered >= len(steps)) & is_extinct)
    at_start = _flat(times[0], 0.0, 1.0, 0.0)
    final = table.iloc[-1] if len(table) else at_start.iloc[0]
    staying = weight[~has_event & (number[last] == len(times) - 1)].sum()
    at_end = _flat(times[-1], staying, final["estimate"], final["se"])
    return one_row_a_time(pd.concat([at_start, table, at_end])).assign(**{SETTLED: is_extinct})


def _step_ends(lefts: Ints, rights: Ints) -> Ints:
    """Where survival can fall: at each right end that directly follows a left end.

    An entry counts as a right end, since the hazard after it costs that subject likelihood too.
    """
    marks = np.union1d(lefts, rights)
    is_left = np.isin(marks, lefts)
    return marks[1:][is_left[:-1] & ~is_left[1:]]


def _flat(time: float, at_risk: float, estimate: float, se: float) -> pd.DataFrame:
    row = {"time": time, "at_risk": at_risk, "events": 0.0, "estimate": estimate, "se": se}
    return pd.DataFrame([row])


def _add_notes(notes: list[str], table: pd.DataFrame, is_exact: bool, enters_late: Bools) -> None:
    new = []
    if not is_exact:
        new.append(
            "Each fall is shown at the end of the interval that it lies in. Events and numbers at "
            "risk are expected values. The errors take those intervals as known, so they are rough."
        )
    if table["se"].isna().any():
        new.append(f"With over {MOST_STEPS:,} steps, errors are not computed. Round the times.")
    if enters_late.any():
        new.append(
            f"Nobody at risk is known to outlast time {table['time'].iloc[-1]:g}, so survival "
            "stays at 0 although others enter later. To use them, start follow-up later."
        )
    notes += [note for note in new if note not in notes]
