"""`Histories`: who was in which state when, and how that was observed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from bayesmsm._data.checked import Data
from bayesmsm._data.checked_histories import NO_STATES, CheckedHistories
from bayesmsm._data.columns import TRUTH, free_name
from bayesmsm._data.files.reading import TableOrPath, Where
from bayesmsm._data.files.table import Table
from bayesmsm._data.findings import Findings, Roles
from bayesmsm._data.intake import take_in
from bayesmsm._data.labels import MISSING, ByLabel, Label
from bayesmsm._data.layouts.cdisc import read_cdisc
from bayesmsm._data.layouts.interval import read_interval
from bayesmsm._data.layouts.source import Converted, LayoutOptions
from bayesmsm._data.layouts.start_stop import read_start_stop
from bayesmsm._data.layouts.survival import read_survival
from bayesmsm._data.layouts.wide import read_wide
from bayesmsm._data.make_rows import SCHEMES
from bayesmsm._data.options import Options, as_labels, censoring_codes, expand_codes
from bayesmsm._errors import DataError, choice, expect, warn
from bayesmsm._public import contents, wrap


class Histories(Data[CheckedHistories]):
    """Patient histories. One row says "this subject was in this state at this time".

    The likelihood conditions on each subject's first row. A covariate's value holds from its row
    until the next. A row with an empty state changes covariates only; or, if it has a reading of
    one of the model's `markers`, says that the subject was alive.

    Parameters
    ----------
    table_or_path
        A table of pandas, Polars or Arrow, or the path of a text, Excel, Parquet, Stata, SAS, SPSS
        or R file.
    subject, time, state
        Column names. Leave `state` out if only markers were recorded.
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
    prompted
        A column that is 1 on the visits that the subject's state prompted, and 0 or empty on those
        that were planned. It is for `Model(visits="informative")`.
    entered
        A column with the time each subject entered their first state, for a reset clock.
    weight
        A column with the number of people that each subject stands for.
    time_unit
        Labels the output, and is needed when `time` holds dates.
    recorded_in
        The unit of the table's times, such as `"days"`, if they are to be converted to `time_unit`;
        or a unit for each of some columns.
    origin
        A column of dates, such as birth, from which time is counted. By default dates are
        counted from each subject's first row.
    date_format
        How dates are written, such as `"%d/%m/%Y"`. Needed only where they are ambiguous.
    encoding, separator, decimal, sheet
        How a file is read, where that cannot be seen from it. `sheet` also picks a data frame
        from an R workspace.
    where
        The rows to keep: a value or a list for each of some columns, such as `{"ITTFL": "Y"}`.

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
        state: str | None = None,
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
        where: Where | None = None,
        recorded_in: str | Mapping[str, str] | None = None,
        prompted: str | None = None,
    ) -> None:
        if len({str(subject), str(time), str(state)}) < 3:
            raise DataError("`subject`, `time` and `state` must name three different columns.")
        expect("observed", observed, str, "'panel', 'exact' or a column's name")
        given = LayoutOptions(
            censored=censored,
            missing=missing,
            certain=certain,
            entered=entered,
            weight=weight,
            time_unit=time_unit,
            recorded_in=recorded_in,
            origin=origin,
            date_format=date_format,
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            sheet=sheet,
            where=where,
        )
        purposes, labels = {str(subject): "`subject`", str(time): "`time`"}, [subject]
        if state is not None:
            purposes[str(state)] = "`state`"
            labels.append(state)
        found = take_in(table_or_path, Roles([time], labels, purposes, subject), given)
        if observed not in ("panel", "exact"):
            found.table.use_codes(observed, unless=SCHEMES)
        if prompted is not None:
            expect("prompted", prompted, str, "the name of a column of 1 and 0")
            found.table.use_codes(prompted, unless={*TRUTH, *MISSING})
        if state is None:
            state = free_name(NO_STATES, list(found.table.frame.columns))
            found.table.frame = found.table.frame.assign(**{state: np.nan})
        options = _options(subject, time, state, observed, exact_entry, given)
        self._contents = _checked(found, replace(options, prompted=prompted))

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
        events: ByLabel[str | Sequence[str]],
        initial: Label,
        subject: str | None = None,
        start: str | float = 0,
        coding: str | Mapping[str, str] | None = None,
        end: str | None = None,
        ties: str = "order",
        **options: Unpack[LayoutOptions],
    ) -> Self:
        """Histories from one row for each subject, with a time and perhaps a status for each event.

        Parameters
        ----------
        events
            For each state, its columns:
            `{"ill": ("ptime", "pstat"), "dead": ("futime", "death")}`. Or one column, with a time
            that is empty if the event did not happen. Follow-up ends at the latest of the times.
        initial, start
            The first state and time: a value for everyone, or a column.
        coding
            How the status columns are coded, as in `from_survival`: one for all, or one by column
            name.
        end
            A column with the end of follow-up. It is needed if no event has a status.
        ties
            What events at one time do: happen in the `"order"` listed, count only as the `"first"`
            or the `"last"` of them listed, or bring an `"error"`.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"t1": [2], "ill": [1], "t2": [5], "died": [0]})
        >>> events = {"ill": ("t1", "ill"), "dead": ("t2", "died")}
        >>> histories = bm.Histories.from_wide(table, events=events, initial="well")
        >>> histories.to_frame()["state"].tolist()
        ['well', 'ill', 'ill']
        """
        return cls._from_layout(
            read_wide(table_or_path, events, initial, subject, start, end, coding, ties, options)
        )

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
    def from_interval(
        cls,
        /,
        table_or_path: TableOrPath,
        *,
        left: str,
        right: str,
        states: Sequence[Label] = ("alive", "dead"),
        subject: str | None = None,
        start: str | float = 0,
        **options: Unpack[LayoutOptions],
    ) -> Self:
        """Histories from one event for each row, known to lie in `(left, right]`.

        Parameters
        ----------
        left, right
            Columns of times. An empty or infinite `right` is censored at `left`, and equal ends are
            an exact time. With an empty `left`, the event came at any time after `start`.
        states
            The states before and after the event.
        start
            The time of entry: a number or a column.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"last_clear": [2, 5], "first_seen": [4, None]})
        >>> histories = bm.Histories.from_interval(table, left="last_clear", right="first_seen")
        >>> histories.to_frame()["state"].tolist()
        ['alive', 'alive', 'dead', 'alive', 'alive']
        """
        return cls._from_layout(
            read_interval(table_or_path, left, right, states, subject, start, options)
        )

    @classmethod
    def from_cdisc(
        cls,
        /,
        table_or_path: TableOrPath,
        *,
        events: ByLabel[str] | str | None = None,
        initial: Label = "alive",
        subject: str = "USUBJID",
        ties: str = "last",
        **options: Unpack[LayoutOptions],
    ) -> Self:
        """Histories from CDISC's time-to-event data (ADTTE), with `PARAMCD`, `AVAL` and `CNSR`.

        The unit of `AVAL` is read from `AVALU` or `PARAM`, and converted to any other `time_unit`.

        Parameters
        ----------
        events
            The `PARAMCD` that dates each state: `{"progressed": "PFS", "dead": "OS"}`. One alone
            leads to `"dead"`. It may be left out if the data have only one.
        initial
            The state that everyone starts in.
        ties
            As in `from_wide`. By default a PFS event at the time of death is that death alone.

        Examples
        --------
        >>> import pandas as pd
        >>> rows = {"USUBJID": "01", "PARAMCD": ["PFS", "OS"], "AVAL": [90, 200], "CNSR": [0, 1]}
        >>> events = {"progressed": "PFS", "dead": "OS"}
        >>> bm.Histories.from_cdisc(pd.DataFrame(rows), events=events).to_frame()["state"].tolist()
        ['alive', 'progressed', 'progressed']
        """
        return cls._from_layout(read_cdisc(table_or_path, events, initial, subject, ties, options))

    @classmethod
    def _from_layout(cls, layout: Converted) -> Self:
        options = _options(
            layout.subject, layout.time, layout.state, layout.observed, (), layout.options
        )
        checked = replace(
            _checked(layout.found, options),
            event_states=layout.event_states,
            rows_are_at_risk=layout.rows_are_at_risk,
            listed_in_order=layout.listed_in_order,
            is_converted=True,
        )
        return wrap(cls, checked)

    @classmethod
    def _check_again(cls, table: pd.DataFrame, arguments: Mapping[str, Any]) -> CheckedHistories:
        options = Options(**arguments)
        return CheckedHistories.of(Findings(Table(table), options.time_unit), options)


def _options(
    subject: str, time: str, state: str, observed: str, exact_entry: object, given: LayoutOptions
) -> Options:
    codes = censoring_codes(given.get("censored"))
    return Options(
        subject=subject,
        time=time,
        state=state,
        observed=observed,
        exact_entry=expand_codes(as_labels(exact_entry), codes),
        censored=codes,
        missing=choice("missing", given.get("missing", "error"), ["error", "carry", "drop"]),
        certain=given.get("certain"),
        entered=given.get("entered"),
        weight=given.get("weight"),
        time_unit=given.get("time_unit"),
        origin=given.get("origin"),
    )


def _checked(found: Findings, options: Options) -> CheckedHistories:
    checked = CheckedHistories.of(found, replace(options, time_unit=found.time_unit))
    for message in found.warnings:
        warn(message)
    return checked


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
