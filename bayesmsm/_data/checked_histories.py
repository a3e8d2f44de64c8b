"""What is inside `Histories`: its table, its options, and its rows in order."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import pandas as pd

from bayesmsm._arrays import Ints
from bayesmsm._data.checked import CheckedTable
from bayesmsm._data.columns import find_column, spelling_notes
from bayesmsm._data.findings import Cautions, Findings
from bayesmsm._data.labels import encode, find_label, first_appear_in_order, label, match_states
from bayesmsm._data.make_rows import make_rows
from bayesmsm._data.notes import Note
from bayesmsm._data.options import Options
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, MOST_STATES, PANEL, Rows, encode_subjects
from bayesmsm._errors import DataError, counted, listing, quoted

NO_STATES = "no state"
"""The empty column that histories are given, if they name none for the state."""


@dataclass(frozen=True, eq=False)
class CheckedHistories(CheckedTable):
    """A table with one row for each subject at each time, checked and sorted."""

    options: Options
    rows: Rows
    reading_notes: tuple[Note, ...]  # the first `notes`, which hold however the states are spelled
    meaning: dict[str, str]  # the state that each label in the table stands for, or "" if missing
    value_codes: dict[str, str]  # the code behind each label, in a file that has value labels
    # What another layout says that its rows, as states and times, do not.
    event_states: tuple[str, ...] = ()  # where its events lead, whether or not any happened
    rows_are_at_risk: bool = False  # every stay was given as time at risk of an event
    listed_in_order: bool = True  # that layout had its subjects in the order of their labels
    is_converted: bool = False  # from such a layout, whose columns are copied to the rows it makes
    cautions: Cautions = field(default_factory=Cautions)

    @classmethod
    def of(cls, found: Findings, options: Options) -> CheckedHistories:
        """Check a table that has been read."""
        table = found.table.frame
        column = find_column(table, options.state, "`state`")
        value_codes = found.table.codes_of(options.state)
        _, recorded = encode(column)
        if not recorded and table.shape[1] <= 3:  # so no column can be a marker either
            raise DataError(why_no_states(options))
        spelling = spelling_notes(table, [options.subject, options.time, options.state])
        reading_notes = tuple(map(Note, found.notes + spelling + found.warnings))
        members = itertools.chain(*options.censored.values())
        named = [*options.exact_entry, *options.censored, *members]
        meaning = match_states(recorded, named, value_codes, complete=False)
        _require_few_states(column, set(meaning.values()) - {"", *options.censored})
        rows, row_notes = make_rows(table, options, meaning)
        notes = (*reading_notes, *row_notes)
        return cls(
            table,
            notes,
            options,
            rows,
            reading_notes,
            meaning,
            value_codes,
            cautions=found.cautions,
        )

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return len(self.rows.subjects)

    @property
    def time_unit(self) -> str | None:
        """The unit of time, if one was given."""
        return self.options.time_unit

    @property
    def states(self) -> tuple[str, ...]:
        """The states that occur, without censoring codes."""
        return tuple(name for name in self.rows.states if name not in self.options.censored)

    def arguments(self) -> dict[str, object]:
        """The options, as arguments of `Histories`."""
        return asdict(self.options)

    def subject_of_row(self) -> Ints:
        """The number of each row's subject, in the order of their labels."""
        return encode_subjects(find_column(self.table, self.options.subject, "`subject`"))[0]

    @property
    def has_sorted_subjects(self) -> bool:
        """Whether the user's own table first lists the subjects in the order of their labels."""
        return self.listed_in_order and first_appear_in_order(self.subject_of_row())

    def find_state(self, name: object, known: Sequence[str]) -> str | None:
        """The known state that a user names: as it is, in another letter case, or by its code."""
        return find_label(label(name), known, self.value_codes)

    def matched(self, states: Sequence[str]) -> CheckedHistories:
        """These histories with their labels spelled as a model's states are."""
        known = [*states, *self.options.censored]

        def spelled(names: list[str]) -> list[str]:
            found = match_states(names, known, self.value_codes, complete=False)
            return [found[name] or name for name in names]

        meaning = match_states(list(self.meaning), known, self.value_codes, complete=True)
        censored = {code: spelled(members) for code, members in self.options.censored.items()}
        exact_entry = spelled(self.options.exact_entry)
        options = replace(self.options, exact_entry=exact_entry, censored=censored)
        if meaning == self.meaning and options == self.options and not self.value_codes:
            return self
        rows, row_notes = make_rows(self.table, options, meaning)
        table = self.table.copy()
        column = find_column(self.table, options.state, "`state`")
        table[column.name] = column.astype(object).map(
            lambda value: meaning.get(label(value)) or None, na_action="ignore"
        )
        return replace(
            self,
            table=table,
            notes=(*self.reading_notes, *row_notes),
            options=options,
            rows=rows,
            meaning={name: name for name in rows.states},
            value_codes={},
        )

    def with_times_as_recorded(self) -> CheckedHistories:
        """These histories with every time as recorded, for a fit that was made from them so."""
        rows, _ = make_rows(self.table, self.options, self.meaning, equalise=False)
        return replace(self, rows=rows)

    def warnings(self, absorbing: Iterable[str]) -> list[str]:
        """What a fit must warn of, given its model's absorbing states."""
        rows = self.rows
        messages = list(rows.warnings)
        if not self.rows_are_at_risk:
            return messages
        for name in sorted(set(absorbing) & set(rows.states)):
            at_risk = (rows.state == rows.states.index(name)) & ~rows.last
            at_risk &= np.roll(rows.time, -1) > rows.time
            if at_risk.any():
                messages.append(
                    f"Rows at risk after the event {name!r} are left out, since the model has no "
                    f"way out of that state, for {rows.count_subjects(at_risk)}. "
                    "Add a transition out of it, such as a recovery or a second event with a state "
                    "of its own, or remove those rows."
                )
        return messages

    def describe_scheme(self, name: Callable[[str], str] = str) -> str:
        """A sentence on how the states were observed, which calls each by its `name`."""
        words = {PANEL: "at visits", EXACT: "exactly", ENTRY: "on entry"}
        used = np.unique(self.rows.scheme[~self.rows.first])
        text = "Observed " + (" or ".join(words[scheme] for scheme in used) or "once each")
        if self.options.exact_entry:
            text += f"; entry to {listing(map(name, self.options.exact_entry))} is dated exactly"
        for code, members in self.options.censored.items():
            text += f"; {code} means {' or '.join(map(name, members))}"
        if self.options.prompted is not None:
            text += f"; {self.options.prompted!r} marks the prompted visits"
        return text + "."

    def overview(self) -> list[str]:
        """The size of the data, and how they were observed."""
        time = self.rows.time
        span = f"{time.min():g} to {time.max():g} {self.time_unit or ''}".strip()
        states = f"states {listing(self.states)}" if self.states else "no recorded state"
        if self.states and (self.rows.state == EMPTY).mean() > 0.5:
            states += f" ({(self.rows.state == EMPTY).sum():,} rows have none)"
        return [
            f"Histories of {counted(self.n_subjects, 'subject')}: "
            f"{counted(len(time), 'row')}, times {span}, {states}.",
            self.describe_scheme(),
        ]

    def counts(self) -> pd.DataFrame:
        """The pairs of consecutive recorded states, each counted by its subject's weight."""
        rows = self.rows.select(~self.rows.repeat & (self.rows.state != EMPTY))
        later = np.flatnonzero(~rows.first)
        counts = np.zeros((len(rows.states), len(rows.states)))
        pairs = rows.state[later - 1], rows.state[later]
        np.add.at(counts, pairs, rows.weight[rows.subject[later]])
        table = pd.DataFrame(
            counts.astype(np.int64) if (counts % 1 == 0).all() else counts,
            index=pd.Index(rows.states, name="from_state"),
            columns=pd.Index(rows.states, name="to_state"),
        )
        return table[counts.any(axis=1)]


def why_no_states(options: Options) -> str:
    """What to say of histories that record no state, where no marker is read either."""
    fault = f"Column {options.state!r} (`state`) is empty. Name the right column"
    if str(options.state).rstrip("_") == NO_STATES:
        fault = "The histories name no column for the `state`. Name one"
    return f"{fault}; or if states are seen only through measurements, give the model `markers`."


def _require_few_states(column: pd.Series, states: set[str]) -> None:
    if len(states) > MOST_STATES:
        raise DataError(
            f"Column {column.name!r} (`state`) has {len(states):,} different values "
            f"({quoted(sorted(states), 3)}), and the limit is {MOST_STATES} states. If it is a "
            "measurement, cut it into a few states first, or name the right column."
        )
