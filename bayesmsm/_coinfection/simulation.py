"""Simulated infections. The process is not Markov, so they are drawn through the frailty."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._coinfection.definition import TwoInfections
from bayesmsm._coinfection.follow_up import SurveyFollowUp
from bayesmsm._coinfection.serology import Serology
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, counted
from bayesmsm._kernels.infections import UNTESTED, to_results
from bayesmsm._prediction.simulation.dispatch import ModelAt, NewSubjects, require_few_subjects
from bayesmsm._prediction.simulation.inversion import Subjects, first_events


class Outcomes(NamedTuple):
    """Simulated people, each on a row of their own."""

    kind: Ints  # the kind of person that each is one of
    age: Floats  # at the test
    infected_at: Floats  # (person, infection); infinite if that is after the test
    results: Ints  # (person, infection) 1, 0 or UNTESTED


class Infections(Displayed):
    """What `simulate` gives for a `Coinfection`: `.parameters`, `.to_frame()` and `.observe()`."""

    def __init__(
        self, values: ModelAt, outcomes: Outcomes, covariates: pd.DataFrame, time_unit: str | None
    ) -> None:
        self._names, self._parameters = list(values.tied.definition.names), values.series()
        self._outcomes, self._time_unit = outcomes, time_unit or "years"
        self._covariates = covariates.iloc[outcomes.kind].reset_index(drop=True)

    @property
    def parameters(self) -> pd.Series:
        """The values that they were drawn under."""
        return self._parameters.copy()

    def to_frame(self) -> pd.DataFrame:
        """Each person's age at each infection; infinite if it has not come by the test."""
        return pd.DataFrame(self._outcomes.infected_at, columns=self._names)

    def observe(self) -> Serology:
        """The survey. If it copies a real one, the same results are missing."""
        ages = pd.Series(self._outcomes.age, name="age_" if "age" in self._covariates else "age")
        results = pd.DataFrame(self._outcomes.results, columns=self._names, dtype="Int64")
        table = pd.concat([ages, results.mask(results == UNTESTED), self._covariates], axis=1)
        first, second = self._names
        return Serology(table, age=ages.name, first=first, second=second, time_unit=self._time_unit)

    def _sections(self) -> list[Section]:
        heading = f"Simulated infections of {counted(len(self._outcomes.age), 'subject')}."
        return [
            f"{heading} Use .observe() for the survey, or .to_frame().",
            self._parameters.to_frame(),
        ]


def new_infections(
    definition: TwoInfections, values: ModelAt, people: NewSubjects, rng: np.random.Generator
) -> Infections:
    """The infections of new subjects."""
    if people.has_start or people.initial is not None or not people.has_until:
        raise ModelError(
            "Infections are followed from birth: give the age at the test as `until`, and no "
            "`start` or `initial`."
        )
    if np.isinf(people.subjects.end).any():
        raise ModelError("`until` is the age at the test, so it must be finite.")
    if len(people.covariates) > len(people.subjects.end):
        raise ModelError(
            "A survey records one value of each covariate, so it cannot be simulated under "
            "`Steps`. Give one value; or use bm.prevalence, which follows a path."
        )
    outcomes = _infect(definition, values, people.subjects, np.ones(len(people.covariates)), rng)
    return Infections(values, outcomes, people.covariates, people.time_unit)


def infections_like(
    follow_up: SurveyFollowUp, values: ModelAt, rng: np.random.Generator
) -> Infections:
    """The infections of the people in a real survey."""
    return Infections(
        values, retest(follow_up, values, rng), follow_up.covariates, follow_up.time_unit
    )


def retest(follow_up: SurveyFollowUp, values: ModelAt, rng: np.random.Generator) -> Outcomes:
    """A real survey's people again, with the same results missing."""
    lives = follow_up.intervals
    subjects = Subjects(
        lives.entered,
        lives.end,
        np.arange(len(lives.end) + 1),
        lives.start,
        *values.code(follow_up.covariates),
    )
    outcomes = _infect(follow_up.definition, values, subjects, follow_up.weight, rng)
    real = np.column_stack(to_results(lives.reading[outcomes.kind]))
    return outcomes._replace(results=np.where(real == UNTESTED, UNTESTED, outcomes.results))


def _infect(
    definition: TwoInfections,
    values: ModelAt,
    kinds: Subjects,
    counts: Floats,
    rng: np.random.Generator,
) -> Outcomes:
    """Given a frailty `Z`, an infection comes when its cumulative hazard is `theta log(1 + E / Z)`.

    `E` is a standard exponential, and `Z` a gamma of shape theta.
    """
    require_few_subjects(counts.sum())
    rng.random(len(counts))  # unused, but it keeps the survey that each seed gives
    kind = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    people = take(kinds, kind)
    theta = float(definition.theta(values.tied.parameters, values.with_fixed))
    # In logs, as `Z` underflows when theta is small.
    log_frailty = (
        np.log(rng.gamma(theta + 1, size=len(kind))) - rng.standard_exponential(len(kind)) / theta
    )
    log_exponentials = np.log(rng.standard_exponential((len(kind), 2)))
    amounts = theta * np.logaddexp(0, log_exponentials - log_frailty[:, None])
    ages = first_events(values.tied, values.with_fixed, people, amounts)
    return Outcomes(kind, people.end, ages, np.isfinite(ages).astype(np.int64))
