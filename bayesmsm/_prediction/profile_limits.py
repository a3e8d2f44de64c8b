"""How many profiles and people a prediction may be for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from bayesmsm._arrays import is_list
from bayesmsm._data.checked import Data
from bayesmsm._data.files.frames import ArrowTable, as_pandas
from bayesmsm._errors import ModelError, limited
from bayesmsm._inference.settings import require_room
from bayesmsm._prediction.people import Population, Profile
from bayesmsm._public import contents

_MOST_PROFILES = 100_000
_MOST_PEOPLE = 50_000_000
"""Each profile is laid over every person of the population."""
_FEWER = "Give fewer profiles at a time, or a sample of the `population`."


def limited_profiles(
    profile: Profile, population: Population, n_covariates: int
) -> tuple[Profile, int]:
    """The argument with any iterators in it read, and its number of profiles, if not too many."""
    if isinstance(profile, pd.Series):
        profile = profile.to_dict()
    if isinstance(profile, ArrowTable):
        profile = as_pandas(profile)
    if isinstance(profile, Mapping):
        profile = {
            name: limited(f"profile[{name!r}]", value, _MOST_PROFILES, "Give fewer at a time.")
            for name, value in profile.items()
        }
    n_profiles = _count_profiles(profile)
    n_people = n_profiles * _count_people(population)
    if n_people > _MOST_PEOPLE:
        raise ModelError(
            f"Profiles times people make {n_people:,}; the limit is {_MOST_PEOPLE:,}. {_FEWER}"
        )
    require_room(n_people * n_covariates, _FEWER)
    return profile, n_profiles


def _count_profiles(profile: Profile) -> int:
    """How many there are, in each form that `gather_people` takes."""
    rows: Sequence[object] = [profile]
    if isinstance(profile, pd.DataFrame):
        rows = range(len(profile))
    elif isinstance(profile, Sequence):
        rows = profile
    elif isinstance(profile, Mapping) and all(isinstance(v, Mapping) for v in profile.values()):
        rows = list(profile)
    elif isinstance(profile, Mapping):
        rows = max((list(v) for v in profile.values() if is_list(v)), key=len, default=rows)
    return max(1, len(limited("profile", rows, _MOST_PROFILES, "Give fewer at a time.")))


def _count_people(population: Population) -> int:
    if isinstance(population, Data):  # a row of counts is one person, with a weight
        return min(population.n_subjects, len(contents(population).table))
    return len(population) if isinstance(population, pd.DataFrame) else 1
