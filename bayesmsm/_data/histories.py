"""`Histories`: who was in which state when, and how that was observed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Self, Unpack

import pandas as pd

from bayesmsm._data.checked import Data
from bayesmsm._data.checked_histories import CheckedHistories
from bayesmsm._data.files.reading import TableOrPath, read_table
from bayesmsm._data.labels import ByLabel, Label
from bayesmsm._data.layouts.source import Converted, LayoutOptions
from bayesmsm._data.layouts.start_stop import read_start_stop
from bayesmsm._data.layouts.survival import read_survival
from bayesmsm._data.layouts.wide import read_wide
from bayesmsm._data.notes import Note
from bayesmsm._data.options import Options, as_labels, censoring_codes, expand_codes
from bayesmsm._errors import DataError, choice, expect, warn
from bayesmsm._public import contents, wrap


class Histories(Data[CheckedHistories]):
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

    def __init__(
        self,
        table_or_path: TableOrPath,
        *,
        subject: str,
        time: str,
        state: str,
        observed: str = "panel",
        exact_entry: Iterable[Label] | Label = (),
        censored: ByLabel[Iterable[Label]] | None = None,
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
        codes = censoring_codes(censored)
        options = Options(
            subject=subject,
            time=time,
            state=state,
            observed=expect("observed", observed, str, "'panel', 'exact' or a column's name"),
            exact_entry=expand_codes(as_labels(exact_entry), codes),
            censored=codes,
            missing=choice("missing", missing, ["error", "carry", "drop"]),
            certain=certain,
            entered=entered,
            weight=weight,
            time_unit=time_unit,
            origin=origin,
        )
        table, notes = read_table(
            table_or_path,
            wanted=[subject, time, state],
            labels=[subject, state],
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            sheet=sheet,
        )
        self._contents = CheckedHistories.of(table, notes, options, date_format)

    @property
    def states(self) -> tuple[str, ...]:
        """The states that occur, without censoring codes."""
        return self._contents.states

    @classmethod
    def from_start_stop(
        cls,
        /,
        table_or_path: TableOrPath,
        *,
        subject: str = "id",
        start: str = "Tstart",
        stop: str = "Tstop",
        from_state: str = "from",
        to_state: str = "to",
        status: str | None = "status",
        coding: str | None = None,
        **options: Unpack[LayoutOptions],
    ) -> Self:
        """Histories from one row for each transition at risk, as mstate and flexsurv keep them.

        With `status=None` there is one row for each stay, and one that is censored has an empty or
        unchanged `to_state`. `coding` says how `status` is coded, as in `from_survival`. Other
        options are as for `Histories`.

        Examples
        --------
        >>> import pandas as pd
        >>> rows = {"id": 1, "from": 1, "to": [2, 3], "Tstart": 0, "Tstop": 5, "status": [0, 1]}
        >>> bm.Histories.from_start_stop(pd.DataFrame(rows)).to_frame().values.tolist()
        [[1, 0.0, '1'], [1, 5.0, '3']]
        """
        converted = read_start_stop(
            table_or_path, subject, start, stop, from_state, to_state, status, coding, options
        )
        return cls._from_layout(converted)

    @classmethod
    def from_wide(
        cls,
        /,
        table_or_path: TableOrPath,
        *,
        events: ByLabel[Sequence[str]],
        initial: Label,
        subject: str | None = None,
        start: str | float = 0,
        coding: str | Mapping[str, str] | None = None,
        **options: Unpack[LayoutOptions],
    ) -> Self:
        """Histories from one row for each subject, with a time and a status column for each event.

        Parameters
        ----------
        events
            For each state, its columns:
            `{"ill": ("ptime", "pstat"), "dead": ("futime", "death")}`.
            Events at one time happen in this order. Follow-up ends at the latest of the times.
        initial, start
            The first state and time: a value for everyone, or a column.
        coding
            How the status columns are coded, as in `from_survival`: one for all, or one by column
            name.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"t1": [2], "ill": [1], "t2": [5], "died": [0]})
        >>> events = {"ill": ("t1", "ill"), "dead": ("t2", "died")}
        >>> histories = bm.Histories.from_wide(table, events=events, initial="well")
        >>> histories.to_frame()["state"].tolist()
        ['well', 'ill', 'ill']
        """
        converted = read_wide(table_or_path, events, initial, subject, start, coding, options)
        return cls._from_layout(converted)

    @classmethod
    def from_survival(
        cls,
        /,
        table_or_path: TableOrPath,
        *,
        time: str,
        event: str,
        states: ByLabel[Label] | None = None,
        subject: str | None = None,
        start: str | float = 0,
        coding: str | None = None,
        **options: Unpack[LayoutOptions],
    ) -> Self:
        """Histories from a time and an event indicator, with any late entry or competing events.

        Parameters
        ----------
        states
            The state that each code of `event` ends in. The first is the state that everyone starts
            in, and its code means censored. Another code may lead back to it, as a recovery does.
            By default `{0: "alive", 1: "dead"}`.
        start
            The time of entry: a number or a column. With `subject`, one person may have several
            rows, as from R's `tmerge`; each is in the state that their last event led to.
        coding
            In place of `states`: `"event"` (1 is an event), `"censoring"` (0 is an event, and any
            positive whole number is censored, as in CDISC's `CNSR`) or `"1/2"` (2 is an event, as
            in R). By default `"event"`, or `"censoring"` for a column named `CNSR`; a name that
            suggests censoring brings a warning until this is given.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"months": [3, 9], "died": [1, 0]})
        >>> histories = bm.Histories.from_survival(table, time="months", event="died")
        >>> round(1 / bm.fit_ml(bm.Model(["alive -> dead"]), histories).parameters.item(), 3)
        12.0
        """
        return cls._from_layout(
            read_survival(table_or_path, time, event, states, subject, start, coding, options)
        )

    @classmethod
    def _from_layout(cls, converted: Converted) -> Self:
        histories = cls(
            converted.table,
            subject=converted.subject,
            time=converted.time,
            state=converted.state,
            observed="exact",
            **converted.options,
        )
        checked = contents(histories)
        notes = tuple(map(Note, converted.notes))
        checked = replace(
            checked,
            notes=notes + checked.notes,
            reading_notes=notes + checked.reading_notes,
            event_states=converted.event_states,
            rows_are_at_risk=converted.rows_are_at_risk,
            listed_in_order=converted.listed_in_order,
        )
        for message in converted.warnings:
            warn(message)
        return wrap(cls, checked)


def expect_histories(histories: object) -> Histories:
    """Check the `histories` argument of a public function."""
    return expect("histories", histories, Histories, "a bm.Histories")


def transition_counts(histories: Histories) -> pd.DataFrame:
    """Count the pairs of consecutive recorded states, each by its subject's weight.

    Examples
    --------
    >>> bos = bm.Histories(bm.load_dataset("bos"), subject="ptnum", time="time", state="state")
    >>> bm.transition_counts(bos).loc["1"].tolist()
    [72, 103, 0, 0, 29]
    """
    return contents(expect_histories(histories)).counts()
