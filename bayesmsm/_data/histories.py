"""`Histories`: who was in which state when, and how that was observed."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesmsm._data.columns import find_column, spelling_notes
from bayesmsm._data.date_text import parse_dates
from bayesmsm._data.files.formats import CODES
from bayesmsm._data.files.reading import TableOrPath, read_table
from bayesmsm._data.labels import encode, label, match_states
from bayesmsm._data.layouts import readers as layouts
from bayesmsm._data.rows import EMPTY, ENTRY, EXACT, PANEL, make_rows
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import DataError, choice, counted, expect, listing


class Histories(Displayed):
    """Patient histories. One row says "this subject was in this state at this time".

    The likelihood conditions on each subject's first row. A covariate's value holds from its row
    until the next. A row with an empty state changes covariates only.

    Parameters
    ----------
    table_or_path
        A pandas DataFrame, or the path of a text, Excel, Parquet, Stata, SAS, SPSS or R file.
    subject, time, state
        Column names.
    observed
        `"panel"`: the state is seen at visits only. `"exact"`: the previous state held until this
        row's time. Any other text names a column holding `panel`, `exact` or `entry` (or 1, 2, 3).
    exact_entry
        States, such as death, whose entry is dated exactly from an unknown state.
    censored
        Codes that mean "one of these states", such as `{99: [1, 2, 3]}`. On a dated row, such as a
        death of unknown cause, one of them was entered then.
    missing
        What a missing covariate does: `"error"`, `"carry"` the last value, or `"drop"` the row.
    certain
        A column that is 1 on the rows that are free of misclassification.
    entered
        A column with the time each subject entered their first state, for a reset clock.
    weight
        A column with the number of people that each subject stands for.
    time_unit
        Labels the output, and is needed when `time` holds dates.
    origin
        A column of dates, such as birth, from which time is counted. By default dates are
        counted from each subject's first row.
    date_format
        How dates are written, such as `"%d/%m/%Y"`. Needed only where they are ambiguous.
    encoding, separator, decimal, sheet
        How a file is read, where that cannot be seen from it. `sheet` also picks a data frame
        from an R workspace.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> histories = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> histories.n_subjects, histories.states
    (622, ('1', '2', '3', '4'))
    """

    # What another layout says that its rows, as states and times, do not.
    _event_states: tuple[str, ...] = ()  # where its events lead, whether or not any happened
    _rows_are_at_risk: bool = False  # every stay was given as time at risk of an event

    def __init__(
        self,
        table_or_path: TableOrPath,
        *,
        subject: str,
        time: str,
        state: str,
        observed: str = "panel",
        exact_entry: Iterable[Any] | str | int = (),
        censored: Mapping[Any, Iterable[Any]] | None = None,
        missing: str = "error",
        certain: str | None = None,
        entered: str | None = None,
        weight: str | None = None,
        time_unit: str | None = None,
        origin: str | None = None,
        date_format: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> None:
        if len({str(subject), str(time), str(state)}) < 3:
            raise DataError("`subject`, `time` and `state` must name three different columns.")
        if time_unit is not None:
            expect("time_unit", time_unit, str, "text such as 'years'")
        codes = _censoring_codes(censored)
        dated_states = [
            name for given in _labels(exact_entry) for name in codes.get(given, [given])
        ]
        self._options: dict[str, Any] = {
            "subject": subject,
            "time": time,
            "state": state,
            "observed": expect("observed", observed, str, "'panel', 'exact' or a column's name"),
            "exact_entry": _labels(dated_states),
            "censored": codes,
            "missing": choice("missing", missing, ["error", "carry", "drop"]),
            "certain": certain,
            "entered": entered,
            "weight": weight,
            "time_unit": time_unit,
            "origin": origin,
        }
        table, notes = read_table(
            table_or_path,
            wanted=[subject, time, state],
            labels=[subject, state],
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            sheet=sheet,
        )
        column = find_column(table, state, "`state`")
        self._codes: dict[str, str] = table.attrs.pop(CODES, {}).get(column.name, {})
        self._recorded = encode(column)[1]
        if len(table) and not self._recorded:
            raise DataError(f"Column {column.name!r} (`state`) is empty. Name the right column.")
        for argument in ("subject", "time"):
            find_column(table, self._options[argument], f"`{argument}`")
        notes += spelling_notes(table, [subject, time, state])
        dated = [time, *[origin] * (origin is not None)]
        self._table, remarks = parse_dates(table, dated, [subject, state], date_format)
        self._reading_notes = (*notes, *remarks)
        named = [*self._options["exact_entry"], *codes, *itertools.chain(*codes.values())]
        self._sort(match_states(self._recorded, named, self._codes, complete=False))

    from_start_stop: ClassVar[Any] = classmethod(layouts.from_start_stop)
    from_wide: ClassVar[Any] = classmethod(layouts.from_wide)
    from_survival: ClassVar[Any] = classmethod(layouts.from_survival)

    def _sort(self, meaning: dict[str, str]) -> None:
        self._meaning = meaning
        self._rows, notes = make_rows(self._table, self._options, meaning)
        changed = [
            f"{text!r} as {repr(name) if name else 'missing'}"
            for text, name in meaning.items()
            if text != name
        ]
        self._notes = (
            *self._reading_notes,
            *[f"States are read thus: {listing(changed)}."] * bool(changed),
            *notes,
        )

    def _matched(self, states: Sequence[str]) -> Histories:
        """These histories with their labels spelled as a model's states are."""
        options, codes = self._options, self._options["censored"]
        known = [*states, *codes]

        def spelled(names: list[str]) -> list[str]:
            found = match_states(names, known, self._codes, complete=False)
            return [found[name] or name for name in names]

        meaning = match_states(self._recorded, known, self._codes, complete=True)
        changes = {
            "exact_entry": spelled(options["exact_entry"]),
            "censored": {code: spelled(members) for code, members in codes.items()},
        }
        if meaning == self._meaning and options | changes == options:
            return self
        other = copy.copy(self)
        other._options, other._table = options | changes, self._table.copy()
        other._sort(meaning)
        column = find_column(self._table, options["state"], "`state`")
        other._table[column.name] = column.astype(object).map(
            lambda v: meaning.get(label(v)) or None, na_action="ignore"
        )
        other._recorded, other._codes = other._rows.states, {}
        other._meaning = {name: name for name in other._recorded}
        return other

    def _untied(self) -> Histories:
        """These histories with every time as recorded, for a fit that was made from them so."""
        other = copy.copy(self)
        other._rows, _ = make_rows(self._table, self._options, self._meaning, tie=False)
        return other

    def _warnings(self, absorbing: Iterable[str]) -> list[str]:
        """What a fit must warn of, given its model's absorbing states."""
        rows, messages = self._rows, list(self._rows.warnings)
        if not self._rows_are_at_risk:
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

    @property
    def n_subjects(self) -> int:
        """The number of subjects."""
        return len(self._rows.subjects)

    @property
    def states(self) -> tuple[str, ...]:
        """The states that occur, without censoring codes."""
        return tuple(name for name in self._rows.states if name not in self._options["censored"])

    @property
    def time_unit(self) -> str | None:
        """The unit of time, if one was given."""
        unit: str | None = self._options["time_unit"]
        return unit

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, reordered or left out."""
        return self._notes

    def to_frame(self) -> pd.DataFrame:
        """A copy of the table, with one row for each subject at each time."""
        return self._table.copy()

    def _describe_scheme(self) -> str:
        rows, options = self._rows, self._options
        words = {PANEL: "at visits", EXACT: "exactly", ENTRY: "on entry"}
        used = np.unique(rows.scheme[~rows.first])
        text = "Observed " + " or ".join(words[scheme] for scheme in used)
        if options["exact_entry"]:
            text += f"; entry to {listing(options['exact_entry'])} is dated exactly"
        for code, members in options["censored"].items():
            text += f"; {code} means one of {listing(members)}"
        return text + "."

    def _sections(self) -> list[Section]:
        rows = self._rows
        span = f"{rows.time.min():g} to {rows.time.max():g} {self.time_unit or ''}".strip()
        return [
            f"Histories of {counted(self.n_subjects, 'subject')}: "
            f"{counted(len(rows.time), 'row')}, times {span}, states {listing(self.states)}.",
            self._describe_scheme(),
            *(f"- {note}" for note in self._notes),
        ]


def _labels(values: Any) -> list[str]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return list(dict.fromkeys(label(value) for value in (values if several else [values])))


def _censoring_codes(censored: Any) -> dict[str, list[str]]:
    if censored is None:
        return {}
    if not isinstance(censored, Mapping):
        raise DataError("`censored` must map each code to its states, as in {99: [1, 2, 3]}.")
    codes = {label(code): _labels(members) for code, members in censored.items()}
    for code, members in codes.items():
        if not members:
            raise DataError(f"`censored` gives no states for the code {code!r}. List them.")
    return codes


def transition_counts(histories: Histories) -> pd.DataFrame:
    """Count the pairs of consecutive recorded states, each by its subject's weight.

    Examples
    --------
    >>> bos = bm.Histories(bm.load_dataset("bos"), subject="ptnum", time="time", state="state")
    >>> bm.transition_counts(bos).loc["1"].tolist()
    [72, 103, 0, 0, 29]
    """
    rows = expect("histories", histories, Histories, "a bm.Histories")._rows
    rows = rows.select(~rows.repeat & (rows.state != EMPTY))
    later = np.flatnonzero(~rows.first)
    counts = np.zeros((len(rows.states), len(rows.states)))
    np.add.at(counts, (rows.state[later - 1], rows.state[later]), rows.weight[rows.subject[later]])
    table = pd.DataFrame(
        counts.astype(np.int64) if (counts % 1 == 0).all() else counts,
        index=pd.Index(rows.states, name="from_state"),
        columns=pd.Index(rows.states, name="to_state"),
    )
    return table[counts.any(axis=1)]
