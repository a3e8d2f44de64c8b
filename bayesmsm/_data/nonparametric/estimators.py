"""Kaplan-Meier, Nelson-Aalen and Aalen-Johansen estimates, with late entry and weights."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.columns import find_labels
from bayesmsm._data.histories import Histories, expect_histories
from bayesmsm._data.labels import Label, encode
from bayesmsm._data.nonparametric.event_states import Evidence, default_event, named_event
from bayesmsm._data.nonparametric.product_integral import occupancy
from bayesmsm._data.nonparametric.risk_sets import RiskSets
from bayesmsm._data.nonparametric.steps import SETTLED, StepEstimate
from bayesmsm._data.rounding import Rounding, equalised_note
from bayesmsm._data.rows import EMPTY, EXACT, PANEL, Rows, code_labels, dated_labels, members_of
from bayesmsm._data.weights import weight_notes
from bayesmsm._errors import DataError, quoted, real_number, suggestion, warn
from bayesmsm._public import contents

_WAITING = "(no state)"


class Sample:
    """An estimate's rows, with times equalised between subjects, and what to say of them."""

    def __init__(self, histories: CheckedHistories, rows: Rows) -> None:
        self.time_unit = histories.time_unit
        self.rounding = Rounding.of(rows.subject, rows.time)
        self.rows = dataclasses.replace(rows, time=self.rounding.equalise(rows.time))
        self.warnings = list(rows.warnings)
        self.notes = weight_notes(rows.weight, histories.options.weight)
        equalised = self.rows.time != rows.time
        if equalised.any():
            self.notes.append(equalised_note(rows.count_subjects(equalised)))

    def estimate(
        self,
        curves: Callable[[Rows], pd.DataFrame],
        by: str | None,
        name: str,
        event: tuple[str, ...] | None = None,
    ) -> StepEstimate:
        """The curves of everyone, or of each group."""
        if by is None:
            table = curves(self.rows)
        else:
            parts = {group: curves(rows) for group, rows in self._groups(by).items()}
            table = pd.concat(parts, names=["group"]).reset_index("group")
        for message in self.warnings:
            warn(message)
        return StepEstimate(
            table.reset_index(drop=True),
            name,
            self.time_unit,
            rounding=self.rounding,
            event=event,
            notes=[*self.warnings, *self.notes],
        )

    def _groups(self, by: str) -> dict[str, Rows]:
        group, labels = first_row_groups(self.rows, by)
        return {labels[k]: self.rows.select(group == k) for k in np.unique(group)}


def first_row_groups(rows: Rows, by: str) -> tuple[Ints, list[str]]:
    """Each row's group, which is that of its subject's first row; and the groups' labels."""
    codes, names = encode(find_labels(rows.table, by, "`by`"))
    group = codes[rows.position[rows.latest(rows.first)]]
    if (group < 0).any():
        raise DataError(f"{by!r} is empty on the first row of {rows.count_subjects(group < 0)}.")
    return group, [f"{by}={name}" for name in names]


def _usable(histories: CheckedHistories, *, censored_on_entry: bool) -> Rows:
    """The rows that tell a state, with it filled in.

    A subject who is censored on entry has one row twice. `censored_on_entry` keeps them, since they
    are at risk of the events at that time.
    """
    rows = histories.rows
    held = (rows.scheme == EXACT) & (rows.latest(rows.state != EMPTY) >= 0)
    told = (rows.state != EMPTY) | held
    counted = ~rows.repeat
    if censored_on_entry:
        counted |= np.bincount(rows.subject, counted)[rows.subject] == 1
    rows = rows.select(told & counted & (rows.weight[rows.subject] > 0))
    rows = dataclasses.replace(rows, state=rows.state[rows.latest(rows.state != EMPTY)])
    if (rows.first & rows.last).all() and not told.all():
        raise DataError(
            "No subject has two rows with a recorded state, so there is no path to follow. If "
            "states are seen through measurements, fit a model with `markers`."
        )
    return rows.select(~(rows.first & rows.last))


def _with_waiting(histories: CheckedHistories) -> CheckedHistories:
    """Where only the ends of histories have states, as beside markers, other rows precede those."""
    rows = histories.rows
    is_empty = rows.state == EMPTY
    if is_empty.all() or not (is_empty | (rows.last & ~rows.first)).all():
        return histories
    state = np.where(is_empty, len(rows.states), rows.state)
    rows = dataclasses.replace(rows, states=[*rows.states, _WAITING], state=state)
    return dataclasses.replace(histories, rows=rows)


def _unused_ends(rows: Rows) -> list[str]:
    """A warning if follow-up goes on in rows that say nothing of the state."""
    is_unused = rows.last & (rows.state == EMPTY) & (rows.scheme != EXACT)
    if not is_unused.any():
        return []
    return [
        f"For {rows.count_subjects(is_unused)} the last row has no state, so their follow-up is "
        "taken to end at the last that has one. If they were alive at such rows, the curve is too "
        "low: write a code for 'alive' there, and give it in `censored`."
    ]


def exact_rows(
    histories: CheckedHistories, purpose: str, *, censored_on_entry: bool = False
) -> Rows:
    """The rows of histories in which every jump is seen, each with its state filled in."""
    rows = _usable(histories, censored_on_entry=censored_on_entry)
    coded = np.isin(rows.state, code_labels(rows.states, histories.options))
    dated = np.isin(rows.state, dated_labels(rows.states, histories.options))
    coded_entry = coded & ~rows.first & ((rows.scheme != PANEL) | dated)
    if coded_entry.any():
        names = [rows.states[k] for k in np.unique(rows.state[coded_entry])]
        raise DataError(
            f"{purpose} needs the state that each jump enters, but {quoted(names)} is a code in "
            f"`censored` for several: {rows.describe(coded_entry)}. Take it out of `censored` to "
            "count it as a state of its own, or use bm.kaplan_meier for all of them together."
        )
    unseen = coded | (~rows.first & ((rows.scheme != EXACT) | dated))
    if unseen.any():
        raise DataError(
            f"{purpose} needs every jump to be observed exactly, but the path is not "
            f"known before {rows.describe(unseen)}. With visits, use bm.kaplan_meier for a dated "
            "event such as death, or fit a model."
        )
    return rows


def kaplan_meier(
    histories: Histories, event: Label | Iterable[Label] | None = None, *, by: str | None = None
) -> StepEstimate:
    """The chance of not yet having entered any of the `event` states, with Greenwood's variance.

    Parameters
    ----------
    event
        A state or several, whose entry must be dated. By default the dated states that nobody is
        seen to leave; the result's `.event` says which. Subjects are censored at their last row.
    by
        A column that divides subjects into groups, as at their first row.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> histories = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> bm.kaplan_meier(histories).at([10])["estimate"].round(2).tolist()
    [0.52]
    """
    checked = contents(expect_histories(histories))
    sample, names, is_event = until_event(checked, event, needs_dates=True)
    curve = functools.partial(_survival_curve, is_event=is_event, notes=sample.notes)
    return sample.estimate(curve, by, "Kaplan-Meier survival", tuple(names))


def until_event(
    histories: CheckedHistories, event: object, *, needs_dates: bool
) -> tuple[Sample, list[str], Bools]:
    """The rows up to each subject's event; its states; and whether each label is one of them."""
    histories = _with_waiting(histories)
    rows = _usable(histories, censored_on_entry=True)
    if event is None:
        names, doubts = default_event(histories, rows)
    else:
        names, doubts = named_event(histories, event), []
    members = members_of(rows.states, histories.options.censored)
    is_event = np.array([states <= set(names) for states in members])
    may_be_event = np.array([not states.isdisjoint(names) for states in members])
    at_risk = _rows_at_risk(rows, may_be_event)
    if needs_dates:
        _require_dates(histories, at_risk, may_be_event)
    _require_sure_events(at_risk, is_event, may_be_event)
    sample = Sample(histories, at_risk)
    sample.warnings += doubts + _unused_ends(histories.rows)
    if _WAITING in rows.states:
        sample.notes.append("A row with no state is taken to come before the event.")
    prevalent = rows.first & may_be_event[rows.state]
    if prevalent.any():
        sample.notes.append(
            f"Left out, since the event may have come before their first row: "
            f"{rows.count_subjects(prevalent)}."
        )
    return sample, names, is_event


def _survival_curve(rows: Rows, is_event: Bools, notes: list[str]) -> pd.DataFrame:
    """One group's product-limit estimate. It adds to `notes` if it falls to zero too soon."""
    sets = RiskSets.of(rows, is_event[rows.state].astype(np.int64))
    risk, events, staying = sets.at_risk(0), sets.events(0, 1), sets.staying(0)
    survival = np.cumprod(np.where(events > 0, _ratio(staying, staying + events), 1))
    greenwood = np.cumsum(_ratio(events, risk * staying))
    if survival[-1] == 0:
        extinct = np.argmax(survival == 0)
        if risk[extinct + 1 :].any():
            notes.append(
                f"All those at risk at time {sets.times[extinct]:g} had the event, so survival "
                "stays at 0 although others enter later. To use them, start follow-up later."
            )
    table = sets.curve(risk, events, survival, survival * np.sqrt(greenwood))
    return table.assign(**{SETTLED: survival[-1] == 0})


def _rows_at_risk(rows: Rows, may_be_event: Bools) -> Rows:
    """Each subject's rows up to their event. The flags are for each label."""
    rows = rows.select(rows.first | (np.roll(rows.latest(may_be_event[rows.state]), 1) < 0))
    rows = rows.select(~(rows.first & rows.last))
    if not len(rows.time):
        raise DataError(
            "Nobody is followed up before the event, so nobody is at risk of it. Name a later "
            "state in `event`."
        )
    return rows


def _require_dates(histories: CheckedHistories, rows: Rows, may_be_event: Bools) -> None:
    has_dated_label = np.isin(rows.state, dated_labels(rows.states, histories.options))
    undated = may_be_event[rows.state] & (rows.scheme == PANEL) & ~has_dated_label
    if undated.any():
        raise DataError(
            f"Kaplan-Meier needs the date of the event, but it is known only to lie between visits "
            f"for {rows.describe(undated)}. If those are exact, name the state in `exact_entry`; "
            "if not, use bm.turnbull."
        )


def _require_sure_events(rows: Rows, is_event: Bools, may_be_event: Bools) -> None:
    unsure = may_be_event[rows.state] & ~is_event[rows.state]
    if unsure.any():
        codes = [rows.states[k] for k in np.unique(rows.state[unsure])]
        raise DataError(
            f"Only some of the states that the code {quoted(codes)} stands for are in `event`, so "
            f"it is not known whether the event happened for {rows.describe(unsure)}. Name them "
            "all in `event`, or fit a model."
        )


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """A quotient that is zero where the denominator is."""
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)


def nelson_aalen(histories: Histories, *, by: str | None = None) -> StepEstimate:
    """Each transition's cumulative hazard on the forward clock, from exactly observed histories.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> len(bm.nelson_aalen(histories).at([36]))
    7
    """
    checked = contents(expect_histories(histories))
    rows = exact_rows(checked, "The Nelson-Aalen estimate", censored_on_entry=True)
    sample = Sample(checked, rows)
    all_pairs = RiskSets.of(sample.rows, sample.rows.state).pairs()
    if not all_pairs:
        raise DataError("Nobody changes state, so there is no hazard to estimate.")

    def curves(rows: Rows) -> pd.DataFrame:
        sets = RiskSets.of(rows, rows.state)
        found = {}
        for source, target in sets.pairs() or all_pairs:
            risk, events = sets.at_risk(source), sets.events(source, target)
            step = _ratio(events, risk)
            error = np.sqrt(_ratio(step, risk).cumsum())
            pair = rows.states[source], rows.states[target]
            found[pair] = sets.curve(risk, events, step.cumsum(), error)
        return pd.concat(found, names=["from_state", "to_state"]).reset_index([0, 1])

    return sample.estimate(curves, by, "Nelson-Aalen cumulative hazard")


def aalen_johansen(
    histories: Histories,
    *,
    initial: Label | None = None,
    start: float | None = None,
    by: str | None = None,
) -> StepEstimate:
    """The probability of each state over time, from exactly observed histories.

    Parameters
    ----------
    initial
        The state at `start`. By default, the mix of those at risk just after it.
    start
        By default the earliest time in the data. Jumps at `start` count only for those who enter
        then.

    Examples
    --------
    >>> bos = bm.load_dataset("bos")
    >>> histories = bm.Histories(bos, subject="ptnum", time="time", state="state", observed="exact")
    >>> round(float(bm.aalen_johansen(histories).at([36])["estimate"].sum()), 6)
    1.0
    """
    checked = contents(expect_histories(histories))
    rows = exact_rows(checked, "The Aalen-Johansen estimate", censored_on_entry=True)
    first = None if initial is None else checked.find_state(initial, checked.states)
    if initial is not None and first is None:
        raise DataError(f"`initial` needs a state. {suggestion(initial, checked.states)}")
    sample = Sample(checked, rows)
    seen = Evidence.of(sample.rows, {})
    final = np.array([name in seen.entered - seen.left - seen.lived_in for name in rows.states])
    state = None if first is None else rows.states.index(first)

    def curves(rows: Rows) -> pd.DataFrame:
        sets = RiskSets.of(rows, rows.state)
        origin = sets.times[0] if start is None else real_number("start", start)
        at_origin = sample.rounding.same(sets.times, np.full(len(sets.times), origin))
        if at_origin.any():
            origin = sets.times[at_origin][0]
        tables = occupancy(sets, origin, state, final)
        named = dict(zip(rows.states, tables, strict=True))
        return pd.concat(named, names=["to_state"]).reset_index(0)

    return sample.estimate(curves, by, "Aalen-Johansen state occupancy")
