"""`Template`: where simulated rows find the covariates that the observations read.

A simulated visit may fall where its subject had none. A column that belongs to the person, such as
their weight, then holds from their last real row; and one that runs with time, such as their age,
runs on from there. One that belongs to a visit, such as a fever, comes from the visit it copies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, closes_run, expand, latest_at
from bayesmsm._data.columns import is_empty, is_numeric
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._prediction.simulation.inversion import Subjects

_RUNS_WITH_TIME = 0.8
"""The share of a column's variance within subjects that one slope on time must explain."""
_OF_THE_VISIT = 0.5
"""The share of its whole variance that must lie within subjects."""


class Template(NamedTuple):
    """Real rows, in order of subject and time."""

    table: pd.DataFrame
    subject: Ints  # these three list the rows from which each subject's own covariates hold
    time: Floats
    row: Ints
    places: tuple[Ints, Floats]  # the subject and the time of every row of the table
    varying: list[str]  # columns that change within a subject, and that no rate reads
    slopes: dict[str, float]  # for those of them that run with time
    borrowed: list[str]  # those that belong to a visit

    @classmethod
    def of_people(
        cls, covariates: pd.DataFrame, subjects: Subjects, columns: list[str]
    ) -> Template:
        """For new people, whose covariates have a row for each interval."""
        subject, _ = expand(np.diff(subjects.first_interval))
        time, row = subjects.interval_start, np.arange(len(subject))
        return cls(covariates[columns], subject, time, row, (subject, time), [], {}, [])

    @classmethod
    def of_histories(cls, follow_up: StateFollowUp) -> Template:
        """Its table has each row of the follow-up. One that lacks a value takes a neighbour's."""
        definition, intervals = follow_up.definition, follow_up.intervals
        subject, time = follow_up.subjects_and_times()
        starts = np.flatnonzero(~closes_run(subject))
        holding = subject[starts], time[starts], starts
        if not definition.observed_columns:
            table = pd.DataFrame(index=range(len(subject)))
            return cls(table, *holding, (subject, time), [], {}, [])
        positions = follow_up.by_row(intervals.start_row[intervals.first], intervals.end_row)
        given = follow_up.cells.at(positions)[definition.observed_columns].reset_index(drop=True)
        given = given.mask(given.apply(is_empty))
        table = given.groupby(subject).ffill().groupby(subject).bfill().ffill().bfill()
        of_rates = [
            *definition.needed_columns,
            *(definition.visits.covariates if definition.visits else []),
        ]
        varies = (table != table.groupby(subject).transform("first")).any()
        varying = [name for name in table if varies[name] and name not in of_rates]
        trends = {name: _Trend.of(given[name], subject, time) for name in varying}
        slopes = {name: trend.slope for name, trend in trends.items() if trend.slope}
        borrowed = [name for name, trend in trends.items() if trend.is_of_the_visit]
        return cls(table, *holding, (subject, time), varying, slopes, borrowed)

    def at(self, who: Ints, when: Floats, copied: Ints | None = None) -> pd.DataFrame:
        """The covariates of some rows. `copied` gives the real row behind each, or -1."""
        own = self.row[latest_at(self.subject, self.time, who, when)]
        found = self.table.iloc[own].reset_index(drop=True)
        if copied is None:
            return found
        subject, time = self.places
        is_real = (copied >= 0) & (subject[copied] == who) & np.isclose(time[copied], when, 1e-12)
        for name in self.varying:
            source = np.where(copied >= 0 if name in self.borrowed else is_real, copied, own)
            found[name] = self.table[name].array.take(source)
            if name in self.slopes:
                found[name] += self.slopes[name] * np.where(is_real, 0, when - time[source])
        return found


class _Trend(NamedTuple):
    """How a column varies within subjects."""

    slope: float  # on time; or 0, if it does not run with time
    is_of_the_visit: bool

    @classmethod
    def of(cls, column: pd.Series, subject: Ints, time: Floats) -> _Trend:
        is_known = column.notna().to_numpy()
        column, subject = column[is_known], subject[is_known]
        is_number = is_numeric(column) and column.nunique() > 2
        values = column.to_frame() if is_number else pd.get_dummies(column.astype(object))
        values = values.astype(float)
        within = (values - values.groupby(subject).transform("mean")).to_numpy()
        elapsed = pd.Series(time[is_known])
        elapsed = (elapsed - elapsed.groupby(subject).transform("mean")).to_numpy()
        spread, joint = (within**2).sum(), float(elapsed @ within[:, 0])
        if is_number and joint**2 > _RUNS_WITH_TIME * spread * (elapsed @ elapsed):
            return cls(joint / (elapsed @ elapsed), is_of_the_visit=False)
        return cls(0.0, bool(spread > _OF_THE_VISIT * values.var(ddof=0).sum() * len(values)))
