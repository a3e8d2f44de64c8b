"""Who a prediction is for: a profile, several profiles, or a population."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.columns import find_column, is_empty, name_rows
from bayesmsm._data.histories import Histories
from bayesmsm._data.labels import fold, label
from bayesmsm._errors import DataError, ModelError, quoted, suggestion
from bayesmsm._model.follow_up.histories import make_records
from bayesmsm._model.formulas.calendar import Calendar, read_dates, refuse_dates
from bayesmsm._model.formulas.design import AVERAGE, NEW, needed_columns
from bayesmsm._model.model import Model

type Profile = Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame | pd.Series | None
type Population = pd.DataFrame | Histories | None


_TYPICAL = 200


class People(NamedTuple):
    """One table of covariates for each profile, to be averaged over with the weights."""

    tables: list[pd.DataFrame]
    weight: Floats  # (row,)
    labels: list[str] | None  # None for a single profile, which gets no dimension
    population: pd.DataFrame  # its own covariates, before any profile overrode them


def gather_people(
    model: Model, profile: Profile, population: Population, calendar: Calendar | None
) -> People:
    """Check the covariates of a prediction. A profile overrides those columns of a population."""
    needed = needed_columns(model._formulas)
    profiles, labels = _profiles(profile)
    if not needed and population is not None:
        raise ModelError("The model has no covariates to average over. Leave `population` out.")
    origin = [] if calendar is None else [calendar.origin]
    for given in profiles:
        _refuse_unused(given, [*needed, *origin])
    base, weight = _population(model, population)
    tables = [_covariates(model, given, base, alone=population is None) for given in profiles]
    if calendar is None:
        for table in tables:
            refuse_dates(table, model)
    elif any(map(calendar.is_used, tables)):
        tables = [
            calendar.on_axis(table, _origins(calendar, given, base))
            for table, given in zip(tables, profiles, strict=True)
        ]
    elif calendar.origin not in needed and any(calendar.origin in given for given in profiles):
        raise ModelError(
            f"The profile sets {calendar.origin!r}, which serves only to place a date on the time "
            f"axis. Leave it out, or give {quoted(calendar.columns)} as a date."
        )
    return People(tables, weight / weight.sum(), labels, _own_covariates(base, list(needed)))


def _refuse_unused(given: Mapping[str, Any], usable: list[str]) -> None:
    for name in given:
        if name not in usable:
            raise ModelError(
                f"The profile sets {name!r}, which the model does not use. "
                + suggestion(name, usable)
            )


def _covariates(
    model: Model, given: Mapping[str, Any], base: pd.DataFrame, *, alone: bool
) -> pd.DataFrame:
    """The model's columns for one profile, laid over a population unless it stands `alone`."""
    needed = needed_columns(model._formulas)
    if alone and (missing := [name for name in needed if name not in given]):
        message = (
            f"The prediction needs a value for {quoted(missing)}; nothing is filled in. Give "
            "it in `profile`, or average over a table of people with `population`."
        )
        if model._has_groups:
            message += f" A group may be named, or be {NEW!r} or {AVERAGE!r}."
        raise ModelError(message)
    columns = {
        name: _repeated(given, name, base)
        if name in given
        else find_column(base, name, "a covariate of `population`")
        for name in needed
    }
    for name, column in columns.items():
        if not needed[name] and is_empty(column).any():
            where = "the profile" if name in given else name_rows(column, is_empty(column))
            raise DataError(f"The covariate {name!r} is empty in {where}. Fill it in.")
    return pd.DataFrame({name: own.array for name, own in columns.items()}, index=base.index)


def _repeated(given: Mapping[str, Any], name: str, base: pd.DataFrame) -> pd.Series:
    return pd.Series([given[name]] * len(base), index=base.index, name=name)


def _origins(calendar: Calendar, given: Mapping[str, Any], base: pd.DataFrame) -> pd.Series | None:
    if calendar.origin in given:
        return read_dates(_repeated(given, calendar.origin, base))
    return calendar.origins(base)


def _own_covariates(base: pd.DataFrame, needed: list[str]) -> pd.DataFrame:
    """Those of the model's columns that a population has, under the model's spelling."""
    present = set(map(fold, base.columns))
    columns = {name: find_column(base, name, "") for name in needed if fold(name) in present}
    return pd.DataFrame({name: own.array for name, own in columns.items()}, index=base.index)


def _population(model: Model, population: Any) -> tuple[pd.DataFrame, Floats]:
    if population is None:
        return pd.DataFrame(index=[0]), np.ones(1)
    if hasattr(population, "_options"):  # histories or serology: each subject as at their first row
        records = make_records(model, population, unseen_entries=True)
        return records.covariates[
            np.diff(records.intervals.subject, prepend=-1) != 0
        ], records.weight
    if not isinstance(population, pd.DataFrame) or not len(population):
        raise ModelError("`population` must be a table with a row for each person, or Histories.")
    return population, np.ones(len(population))


def _profiles(profile: Any) -> tuple[list[dict[str, Any]], list[str] | None]:
    if profile is None or (isinstance(profile, Mapping) and not profile):
        return [{}], None
    if isinstance(profile, pd.Series):
        profile = profile.to_dict()
    labels: list[Any] | None = None
    if isinstance(profile, pd.DataFrame):
        labels = None if profile.index.dtype.kind in "iu" else list(profile.index)
        profile = profile.to_dict("records")
    elif isinstance(profile, Mapping):
        if all(isinstance(value, Mapping) for value in profile.values()):
            labels, profile = list(profile), list(profile.values())
        elif any(pd.api.types.is_list_like(value) for value in profile.values()):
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
    labels = labels or [", ".join(f"{k}={_shown(v)}" for k, v in own.items()) for own in profile]
    if len(set(map(str, labels))) < len(labels):
        raise ModelError("Two profiles are the same, or have the same name. Remove one.")
    return [dict(own) for own in profile], [str(name) for name in labels]


def _shown(value: object) -> str:
    """A value in a profile's label; a date has no time of day."""
    return label(value).removesuffix(" 00:00:00")


def _is_profile(value: Any) -> bool:
    return isinstance(value, Mapping) and not any(map(pd.api.types.is_list_like, value.values()))


def typical_people(fit: Any) -> tuple[str, dict[str, Any]]:
    """Options that average a prediction over a fit's own subjects, quickly; and words for that."""
    records = fit._setting.likelihood.records.followed
    if not fit._setting.structure.design.needed:
        return "", {}
    people = records.covariates[np.diff(records.intervals.subject, prepend=-1) != 0]
    words = ", averaged over the covariates of the subjects at their first rows"
    if len(people.drop_duplicates()) <= _TYPICAL:
        people = fit.histories
    else:
        words += f" (roughly: over {_TYPICAL} of them, spread evenly by their covariates)"
        order = np.lexsort(fit._setting.structure.design.matrix(people).T[::-1])
        shares = np.cumsum(records.weight[order]) / records.weight.sum()
        people = people.iloc[order[shares.searchsorted((np.arange(_TYPICAL) + 0.5) / _TYPICAL)]]
    available = fit._working[..., 0].size if hasattr(fit, "_working") else _TYPICAL
    return words, {"population": people, "draws": min(_TYPICAL, available)}
