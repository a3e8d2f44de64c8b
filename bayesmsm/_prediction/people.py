"""Who a prediction is for: a profile, several profiles, or a population."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, is_list
from bayesmsm._data.checked import Data
from bayesmsm._data.columns import has_column, is_empty, name_rows
from bayesmsm._data.dates import require_same_unit
from bayesmsm._data.files.frames import ArrowTable
from bayesmsm._data.files.reading import TableOrPath
from bayesmsm._data.labels import label
from bayesmsm._errors import DataError, ModelError, listing, quoted, suggestion
from bayesmsm._inference.settings import require_room
from bayesmsm._model.definition import AnyData, Definition
from bayesmsm._model.follow_up.follow_up import read_follow_up
from bayesmsm._model.formulas.calendar import Calendar, read_dates, refuse_dates
from bayesmsm._model.formulas.design import AVERAGE, NEW
from bayesmsm._prediction.covariate_paths import CovariatePath, split_into_eras
from bayesmsm._prediction.stepped import Stepped, Steps
from bayesmsm._prediction.waning import Waning
from bayesmsm._public import contents

type Profile = (
    Mapping[str, object]
    | Sequence[Mapping[str, object]]
    | pd.DataFrame
    | ArrowTable
    | pd.Series
    | None
)
type Population = TableOrPath | AnyData | None


_DESCRIBED = 16
"""The most profiles whose covariates a caption or a legend could use."""


class People(NamedTuple):
    """The covariates under each profile, to be averaged over with the weights."""

    paths: list[CovariatePath]
    weight: Floats  # (row,)
    labels: list[str] | None  # None for a single profile, which gets no dimension
    population: pd.DataFrame  # its own covariates, before any profile overrode them

    @property
    def everyone(self) -> pd.DataFrame:
        """The covariates of every profile, in every era."""
        return pd.concat([table for path in self.paths for table in path.tables])

    def settings(self) -> tuple[tuple[str, str], ...]:
        """Each profile's label, with each 'column=value' that holds for all of its people."""
        if len(self.paths) > _DESCRIBED:
            return ()
        return tuple(
            (name, f"{column}={_shown(path.steps.get(column, cells.iloc[0]))}")
            for name, path in zip(self.labels or [""], self.paths, strict=True)
            for column, cells in path.tables[0].items()
            if (cells == cells.iloc[0]).all()
        )

    def phrases(self) -> list[str]:
        """Who they are, for a caption."""
        phrases, settings = [], self.settings()
        common = [
            setting
            for setting, count in Counter(setting for _, setting in settings).items()
            if count == len(self.paths)
        ]
        if common:
            phrases.append(f"at {listing(common, 8)}")
        if len(self.weight) > 1:
            phrases.append(f"averaged over the covariates of {len(self.weight):,} people")
        return phrases


_OF_OTHERS: ContextVar[frozenset[str]] = ContextVar("other models' covariates", default=frozenset())


@contextlib.contextmanager
def among_models_with(covariates: Iterable[str]) -> Iterator[None]:
    """Let one profile or population serve several models, each of which uses only some of these."""
    token = _OF_OTHERS.set(frozenset(covariates))
    try:
        yield
    finally:
        _OF_OTHERS.reset(token)


def gather_people(
    definition: Definition,
    profile: Profile,
    population: Population,
    calendar: Calendar | None,
    time_unit: str | None,
) -> People:
    """Check the covariates of a prediction. A profile overrides those columns of a population."""
    needed = definition.needed_columns
    if isinstance(population, Data):
        require_same_unit(time_unit, population.time_unit)
    profiles, labels = _profiles(profile)
    if of_others := _OF_OTHERS.get() - set(definition.profile_keys(calendar)):
        profiles = [{k: v for k, v in given.items() if k not in of_others} for given in profiles]
        population = population if needed else None
    if not needed and population is not None:
        whose = "hazards have" if definition.observed_columns else "model has"
        raise ModelError(f"The {whose} no covariates to average over. Leave `population` out.")
    for given in profiles:
        _refuse_observed(given, definition)
        _refuse_unused(given, definition.profile_keys(calendar))
    base, weight = _population(definition, population)
    splits = [split_into_eras(given) for given in profiles]
    eras = [era for _, _, of_profile in splits for era in of_profile]
    require_room(len(eras) * len(base) * len(needed), "Use fewer steps, or fewer people.")
    tables = [_covariates(definition, given, base, alone=population is None) for given in eras]
    if calendar is None:
        for table in tables:
            refuse_dates(table, definition.every_formula)
    elif any(map(calendar.is_used, tables)):
        tables = [
            calendar.on_axis(table, _origins(calendar, given, base))
            for table, given in zip(tables, eras, strict=True)
        ]
    elif calendar.origin not in needed and any(calendar.origin in given for given in profiles):
        raise ModelError(
            f"The profile sets {calendar.origin!r}, which serves only to place a date on the time "
            f"axis. Leave it out, or give {quoted(calendar.columns)} as a date."
        )
    in_turn = iter(tables)
    paths = [
        CovariatePath(steps, changes, [next(in_turn) for _ in of_profile])
        for steps, changes, of_profile in splits
    ]
    return People(paths, weight / weight.sum(), labels, _own_covariates(definition, base))


def _refuse_observed(given: Mapping[str, object], definition: Definition) -> None:
    if names := (given.keys() & definition.observed_columns) - definition.needed_columns.keys():
        raise ModelError(
            f"The profile sets {quoted(names)}, which acts on no hazard, but only on readings, "
            "visits or the first state. A prediction is of true states, from a state that it is "
            "given, so leave that out. For the first state, use `initial` or a `history`."
        )


def _refuse_unused(given: Mapping[str, object], usable: list[str]) -> None:
    for name in given:
        if name not in usable:
            raise ModelError(
                f"The profile sets {name!r}, which the model does not use. "
                + suggestion(name, usable)
            )


def _covariates(
    definition: Definition, given: Mapping[str, object], base: pd.DataFrame, *, alone: bool
) -> pd.DataFrame:
    """The model's columns for one profile, laid over a population unless it stands `alone`."""
    needed = definition.needed_columns
    if alone and (missing := [name for name in needed if name not in given]):
        message = (
            f"The prediction needs a value for {quoted(missing)}; nothing is filled in. Give "
            "it in `profile`, or average over a table of people with `population`."
        )
        if definition.has_groups:
            message += f" A group may be named, or be {NEW!r} or {AVERAGE!r}."
        raise ModelError(message)
    columns = {
        name: _repeated(given, name, base)
        if name in given
        else definition.covariate(base, name, "a covariate of `population`")
        for name in needed
    }
    for name, column in columns.items():
        if column.dtype == object and any(isinstance(cell, Steps | Waning) for cell in column):
            raise ModelError(f"A population's {name!r} cannot change. Give its steps in `profile`.")
        if not needed[name] and is_empty(column).any():
            where = "the profile" if name in given else name_rows(column, is_empty(column))
            raise DataError(f"The covariate {name!r} is empty in {where}. Fill it in.")
    return pd.DataFrame({name: cells.array for name, cells in columns.items()}, index=base.index)


def _repeated(given: Mapping[str, object], name: str, base: pd.DataFrame) -> pd.Series:
    return pd.Series([given[name]] * len(base), index=base.index, name=name)


def _origins(
    calendar: Calendar, given: Mapping[str, object], base: pd.DataFrame
) -> pd.Series | None:
    if calendar.origin in given:
        return read_dates(_repeated(given, calendar.origin, base))
    return calendar.origins(base)


def _own_covariates(definition: Definition, base: pd.DataFrame) -> pd.DataFrame:
    """Those of the model's columns that a population has, under the model's spelling."""
    present = [name for name in definition.needed_columns if has_column(base, name)]
    columns = {name: definition.covariate(base, name) for name in present}
    return pd.DataFrame({name: column.array for name, column in columns.items()}, index=base.index)


def _population(definition: Definition, population: Population) -> tuple[pd.DataFrame, Floats]:
    if population is None:
        return pd.DataFrame(index=[0]), np.ones(1)
    if isinstance(population, Data):  # each subject as at their first row
        follow_up = read_follow_up(*definition.match(population), lenient=True).followed
        return follow_up.first_covariates, follow_up.weight
    if not isinstance(population, pd.DataFrame) or not len(population):
        raise ModelError(
            "`population` must be a table or a file with a row for each person, or Histories."
        )
    return population, np.ones(len(population))


def _profiles(profile: Any) -> tuple[list[dict[str, object]], list[str] | None]:
    if profile is None or (isinstance(profile, Mapping) and not profile):
        return [{}], None
    if isinstance(profile, pd.Series):
        profile = profile.to_dict()
    labels: list[Hashable] | None = None
    if isinstance(profile, pd.DataFrame):
        labels = None if profile.index.dtype.kind in "iu" else list(profile.index)
        profile = profile.to_dict("records")
    elif isinstance(profile, Mapping):
        if all(isinstance(value, Mapping) for value in profile.values()):
            labels, profile = list(profile), list(profile.values())
        elif any(is_list(value) for value in profile.values()):
            try:
                profile = pd.DataFrame(dict(profile)).to_dict("records")
            except (ValueError, TypeError):
                raise ModelError("The lists in `profile` must be of one length.") from None
        else:
            return [dict(profile)], None
    if not (isinstance(profile, Sequence) and profile and all(map(_is_profile, profile))):
        raise ModelError(
            "`profile` must be a mapping such as {'age': 60}, a list of them, a mapping from "
            "names to them, or a table with a row for each."
        )
    labels = labels or [
        ", ".join(f"{k}={_shown(v)}" for k, v in person.items()) for person in profile
    ]
    if len(set(map(str, labels))) < len(labels):
        raise ModelError("Two profiles are the same, or have the same name. Remove one.")
    return [dict(person) for person in profile], [str(name) for name in labels]


def _shown(value: object) -> str:
    """A value in a profile's label; a date has no time of day."""
    if isinstance(value, Steps | Stepped):
        return f"({contents(value) if isinstance(value, Steps) else value})"
    return label(value).removesuffix(" 00:00:00")


def _is_profile(value: object) -> bool:
    return isinstance(value, Mapping) and not any(map(is_list, value.values()))
