"""`FollowUp`: the data as one model reads them. Nothing after this looks at the table again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Self

import numpy as np
import pandas as pd

from bayesmsm._arrays import Bools, Floats, Ints, opens_run
from bayesmsm._data.checked import CheckedTable
from bayesmsm._model.definition import Definition
from bayesmsm._model.formulas.calendar import Calendar
from bayesmsm._model.hazards.family import ObservedTimes
from bayesmsm._model.observations.effects import Usual


@dataclass(frozen=True)
class Intervals:
    """Stretches of follow-up between consecutive rows, in order of subject and time."""

    subject: Ints  # position in `FollowUp.subjects`
    start: Floats
    end: Floats
    entered: Floats  # when the current state was entered, where that is known

    @property
    def first(self) -> Bools:
        """Whether each is its subject's first."""
        return opens_run(self.subject)

    def take(self, which: Ints | Bools) -> Self:
        """Some of the intervals."""
        return type(self)(**{name: column[which] for name, column in vars(self).items()})

    def join(self, other: Self) -> Self:
        """These intervals, and then others."""
        return type(self)(
            **{
                name: np.concatenate([column, getattr(other, name)])
                for name, column in vars(self).items()
            }
        )


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    """Who was followed over which intervals. A subclass adds what was seen at their ends."""

    definition: Definition
    subjects: list[str]  # those who contribute
    weight: Floats  # (subject,)
    intervals: Intervals
    covariates: pd.DataFrame  # a row for each interval
    notes: tuple[str, ...] = ()  # what was assumed or left out, from the file onwards
    warnings: tuple[str, ...] = ()
    weight_warnings: tuple[str, ...] = ()  # those of them that concern only uncertainty
    time_unit: str | None = None
    calendar: Calendar | None = None

    @property
    def n_subjects(self) -> int:
        """The number of subjects, as a headline gives it."""
        return len(self.subjects)

    @property
    def people(self) -> Floats:
        """How many people, each sampled alone, each subject is: one, whatever their weight."""
        return np.ones(len(self.subjects))

    @property
    def followed(self) -> Self:
        """Without any subjects for whom no time passes."""
        return self

    @property
    def first_covariates(self) -> pd.DataFrame:
        """Each subject's covariates at their first row."""
        return self.covariates[self.intervals.first]

    def with_observations_tied(self, names: Sequence[str] | None) -> Definition:
        """The definition, once any observations have learned their codings from these data."""
        return self.definition

    def usual_values(self, tied: Definition) -> list[Usual]:
        """What the default priors of that definition's observations know of these data."""
        return []

    def observed_times(self, j: int) -> ObservedTimes:
        """What the data show of one transition, on its clock."""
        intervals, (when, is_event) = self.intervals, self._events(j)
        origin = intervals.entered if self.definition.clocks[j] == "reset" else 0.0
        return ObservedTimes(
            of=self.definition.names[j],
            start=float((intervals.start - origin).min()),
            ends=intervals.end - origin,
            events=(when - origin)[is_event],
            weights=self.weight[intervals.subject[is_event]],
        )

    def _events(self, j: int) -> tuple[Floats, Bools]:
        """For each interval, about when a transition would have come; and whether it did."""
        return self.intervals.end, np.ones(len(self.intervals.end), dtype=bool)

    def part(self, which: slice) -> Self:
        """A range of the subjects."""
        first, stop, _ = which.indices(len(self.subjects))
        is_kept = (first <= self.intervals.subject) & (self.intervals.subject < stop)
        intervals = self.intervals.take(is_kept)
        return replace(
            self,
            subjects=self.subjects[which],
            weight=self.weight[which],
            intervals=replace(intervals, subject=intervals.subject - first),
            covariates=self.covariates[is_kept],
        )


@singledispatch
def read_follow_up(
    definition: Definition, data: CheckedTable, *, lenient: bool = False
) -> FollowUp:
    """Check matched data against a model, and cut them into intervals.

    Each kind of definition registers how. A caller that needs only covariates and times is
    `lenient`, and accepts some data that have no likelihood.
    """
    raise NotImplementedError(f"Nothing reads data for a {type(definition).__name__}.")
