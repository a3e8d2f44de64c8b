"""`simulate`: paths from known parameters, the prior or a posterior."""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping
from typing import cast

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, expand, offsets, take
from bayesmsm._data.checked import Data
from bayesmsm._data.columns import as_numbers, find_column
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import Label
from bayesmsm._display import Displayed
from bayesmsm._errors import ModelError, limited_number, listing, real_number, whole_number
from bayesmsm._inference.fitted import Draws
from bayesmsm._inference.posterior import Posterior
from bayesmsm._inference.settings import require_room
from bayesmsm._model.definition import AnyData, AnyModel, BaseModel, Definition
from bayesmsm._model.follow_up.follow_up import FollowUp, read_follow_up
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.graph import ByState
from bayesmsm._model.known import Known, Purpose
from bayesmsm._model.multi_state import MultiState
from bayesmsm._model.priors.centring import Reference
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.time_in_state import ONGOING
from bayesmsm._prediction.covariate_paths import CovariatePath
from bayesmsm._prediction.people import Population, Profile, gather_people
from bayesmsm._prediction.populations import as_table
from bayesmsm._prediction.present import Present
from bayesmsm._prediction.profile_limits import limited_profiles
from bayesmsm._prediction.simulation.dispatch import (
    MOST_SUBJECTS,
    ModelAt,
    NewSubjects,
    require_few_subjects,
    simulate_like,
    simulate_new,
)
from bayesmsm._prediction.simulation.drawing import new_paths, paths_like
from bayesmsm._prediction.simulation.inversion import Subjects
from bayesmsm._prediction.simulation.paths import Paths
from bayesmsm._prediction.source import Parameters, Predictable, parameters_of
from bayesmsm._public import contents

simulate_new.register(MultiState, new_paths)
simulate_like.register(StateFollowUp, paths_like)


class _NotGiven(int):
    """The default 0 of `already`, which is told apart from a 0 that is written."""


_NOT_GIVEN = _NotGiven(0)


def simulate(
    x: Predictable | AnyModel,
    n: int | None = None,
    *,
    until: float | str | None = None,
    start: float | str | None = None,
    initial: ByState | Label | None = None,
    already: float = _NOT_GIVEN,
    profile: Profile = None,
    population: Population = None,
    like: AnyData | None = None,
    seed: int | None = None,
    history: Histories | None = None,
) -> Paths:
    """Simulate exact paths. `Paths.observe` then turns them into `Histories`.

    Parameters
    ----------
    x
        `model.at(...)` or a `PointFit`; a `Fit`, for one draw from the posterior; or a `Model`, for
        one from the prior. `Paths.parameters` holds the values used. Without `like`, every prior
        must be explicit.
    n
        The number of subjects. By default one for each row of `population`; if given too, rows
        are drawn with replacement.
    until, start
        The ends of follow-up: numbers, or names of columns of `population`. By default from 0 until
        absorption.
    initial, already, profile, population
        As for `occupancy`. Groups keep their effects in a fit; otherwise these are drawn afresh.
        Under `first_stay="ongoing"`, and with no `already`, each first stay is under way;
        writing `already=0` makes each one fresh.
    like
        Real histories, in place of all the above: their subjects, first rows, covariates and
        follow-up are copied.
    history
        One subject's rows so far. The paths are `n` futures of theirs, from their last row on.

    Examples
    --------
    >>> known = bm.Model(["alive -> dead"], hazard="weibull").at({"rate": 0.01, "shape": 2})
    >>> paths = bm.simulate(known, n=10_000, seed=1)
    >>> round(float((paths.state_at(10) == "alive").mean()), 1)
    0.4
    """
    source = x if isinstance(x, BaseModel) else parameters_of(x)
    rng = np.random.default_rng(
        secrets.randbits(64) if seed is None else whole_number("seed", seed, 0)
    )
    definition = contents(source) if isinstance(source, BaseModel) else source.definition
    spent = _read_already(definition, already)
    if like is not None:
        given = {"n": n, "until": until, "start": start, "initial": initial, "profile": profile}
        given |= {"population": population, "already": spent, "history": history}
        _refuse_beside("like", given)
        return cast(Paths, _like(source, like, rng))
    present = None
    if history is not None:
        given = {"start": start, "initial": initial, "population": population, "already": spent}
        _refuse_beside("history", given)
        present = _read_present(source, history, n, profile)
        start, population = present.time, present.with_observed_covariates()
    if isinstance(source, BaseModel):
        calendar, time_unit = None, None
    else:
        calendar, time_unit = source.calendar, source.time_unit
    if isinstance(population, Data):
        require_same_unit(time_unit, population.time_unit)
    asked = definition.to_simulate()
    population = as_table(population, asked, calendar, time_unit)
    described = population if asked.needed_columns else None
    profile, _ = limited_profiles(profile, described, len(asked.needed_columns))
    people = gather_people(asked, profile, described, calendar, time_unit)
    if people.labels is not None:
        raise ModelError("Simulate one `profile` at a time, or give a `population`.")
    (path,) = people.paths
    table = population if isinstance(population, pd.DataFrame) else path.tables[0]
    rows = _choose_rows(n, population, len(table), people.weight, rng)
    begin = _per_subject("start", start, 0.0, table)[rows]
    end = _per_subject("until", until, math.inf, table)[rows]
    covariates = people.everyone
    if covariates.empty:
        covariates = covariates.reindex(table.index)
    is_sample = population is not None and profile is None and present is None
    purpose: Purpose = "sample" if is_sample else "prediction"
    if isinstance(source, BaseModel):
        values = _from_prior(_prior_without_data(definition, covariates, purpose), rng)
    else:
        values = _values(source, covariates, purpose, rng, people.population)
    time_unit = values.tied.time_unit
    _check_times(values.tied, begin, end)
    widest = max(len(values.tied.design.columns), len(values.tied.transitions))
    require_room(len(rows) * len(path.tables) * widest, "Simulate fewer subjects at once.")
    counts, era, opening = _eras_followed(path, values, begin, end)
    by_interval = era * len(table) + rows.repeat(counts)
    design, onsets = take(values.code(covariates), by_interval)
    entered, first_state = begin - (spent or 0.0), None
    if present is not None:
        first_state, ages = present.draw(values.with_fixed, len(rows), rng)
        entered = begin - ages
    subjects = Subjects(entered, end, offsets(counts), opening, design, onsets)
    new = NewSubjects(
        subjects,
        covariates.iloc[by_interval],
        time_unit,
        initial,
        has_start=start is not None,
        has_until=until is not None,
        has_already=spent is not None or present is not None,
        first_state=first_state,
    )
    return cast(Paths, simulate_new(definition, values, new, rng))


def _eras_followed(
    path: CovariatePath, values: ModelAt, begin: Floats, end: Floats
) -> tuple[Ints, Ints, Floats]:
    """Each subject's number of intervals; and each interval's era and start."""
    changes = np.array(path.changes)
    first, last = changes.searchsorted(begin, side="right"), changes.searchsorted(end)
    path.require_begun(begin.min())
    if path.changes:
        path.joined(values.tied, [values.code(table) for table in path.tables])
    if values.tied.remembers and first.any():
        raise ModelError(
            "With effect='time' or a `cure`, a hazard depends on earlier covariates, which "
            "simulated histories would not record. Start before the profile's first change."
        )
    subject, place = expand(last - first + 1)
    era = first[subject] + place
    return last - first + 1, era, np.maximum(np.append(-np.inf, changes)[era], begin[subject])


def _refuse_beside(argument: str, others: Mapping[str, object]) -> None:
    if extra := [f"`{name}`" for name, value in others.items() if value is not None]:
        raise ModelError(
            f"`{argument}` settles who is followed and when. Leave out {listing(extra)}."
        )


def _read_present(
    source: Parameters | AnyModel, history: Histories, n: int | None, profile: Profile
) -> Present:
    if isinstance(source, BaseModel):
        raise ModelError("`history` needs a fit, or known values from model.at(...).")
    if n is None:
        raise ModelError("Say how many futures of the `history` to simulate: give `n`.")
    return Present(source, history, has_profile=profile is not None)


def _like(source: Parameters | AnyModel, like: AnyData, rng: np.random.Generator) -> Displayed:
    if isinstance(source, BaseModel):
        _require_proper(contents(source))
        posterior = Posterior.of(source, like)
        return simulate_like(posterior.follow_up.followed, _from_prior(posterior.prior, rng), rng)
    definition, data = source.definition.match(like)
    require_same_unit(source.time_unit, data.time_unit)
    follow_up = read_follow_up(definition, data).followed
    return simulate_like(follow_up, _values(source, follow_up, "sample", rng), rng)


def _values(
    parameters: Parameters,
    people: FollowUp | pd.DataFrame,
    purpose: Purpose,
    rng: np.random.Generator,
    population: pd.DataFrame | None = None,
) -> ModelAt:
    if isinstance(parameters, Known):
        cells = people if isinstance(people, pd.DataFrame) else None
        tied = parameters.tie(people, purpose, population, cells)
        return ModelAt(tied, tied.parameters.with_new_effects(parameters.working(tied), rng))
    if isinstance(parameters, Draws):
        return ModelAt(parameters.tied, parameters.pooled[rng.integers(len(parameters.pooled))])
    if parameters.messages:
        raise ModelError(
            f"This fit gives no values to simulate from. {' '.join(parameters.messages)}"
        )
    return ModelAt(parameters.tied, parameters.point)


def _from_prior(prior: JointPrior, rng: np.random.Generator) -> ModelAt:
    working, _ = prior.sample(1, rng)
    return ModelAt(prior.tied, working[0])


def _require_proper(definition: Definition) -> None:
    if definition.is_flat:
        raise ModelError("A flat prior has no draws. Give proper priors, or use model.at(...).")


def _prior_without_data(
    definition: Definition, people: pd.DataFrame, purpose: Purpose
) -> JointPrior:
    _require_proper(definition)
    if definition.needs_knots:
        raise ModelError("A spline takes its knots from data. Give `like`, or spline(knots=[...]).")
    learned = [*definition.learned, *definition.learned_in_observing]
    if learned and purpose == "prediction":
        raise ModelError(
            f"The model takes {listing(learned)} from data, and a profile is not data. "
            "Give `like`, or a `population` alone."
        )
    tied = TiedModel.of_table(definition.observing(people), people)
    size = len(tied.design.columns)
    zeros, ones = (0.0,) * size, (1.0,) * size
    prior = JointPrior.of(tied, Reference(1.0, 0.0, means=zeros, spreads=ones, bases=zeros))
    prior.require_no_hierarchy("Give data with `like`, or known values with model.at(...).")
    if prior.defaulted:
        raise ModelError(
            f"Default priors take their scale from data, and there are none. Give a prior for "
            f"{listing(prior.defaulted)}, or known values with model.at(...), or data with `like`."
        )
    return prior


def _read_already(definition: Definition, already: object) -> float | None:
    """The time spent in the first state so far; or None, to start as the model says."""
    if already is _NOT_GIVEN:
        return None
    if isinstance(already, str) and already == ONGOING:
        raise ModelError(
            "To simulate stays that are under way, give the model first_stay='ongoing' and leave "
            "`already` out."
        )
    time = definition.check_already(already)
    is_ongoing = isinstance(definition, MultiState) and definition.is_ongoing
    return time if time or is_ongoing else None


def _check_times(tied: TiedModel, start: Floats, end: Floats) -> None:
    if not (np.isfinite(start) & (start < end)).all():
        raise ModelError("Every subject needs a finite `start`, and an `until` that is later.")
    tied.require_start(start.min())


def read_n(n: object) -> int:
    """Check a number of subjects to simulate."""
    return limited_number("n", n, 1, MOST_SUBJECTS, "Simulate in parts.")


def _choose_rows(
    n: int | None, population: Population, size: int, weight: Floats, rng: np.random.Generator
) -> Ints:
    if n is None and population is None:
        raise ModelError("Say who to simulate: give `n`, a `population`, or `like`.")
    if n is None:
        if np.ptp(weight):
            raise ModelError(
                "This population has weights or counts. Give `n` to draw from it, or use `like`."
            )
        require_few_subjects(size)
        return np.arange(size)
    return rng.choice(size, read_n(n), p=weight if len(weight) == size else None)


def _per_subject(
    argument: str, value: float | str | None, default: float, table: pd.DataFrame
) -> Floats:
    if isinstance(value, str):
        return as_numbers(find_column(table, value, f"`{argument}`"), f"`{argument}`")
    number = default if value is None else real_number(argument, value, infinite=True)
    return np.full(len(table), number)
