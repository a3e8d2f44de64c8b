"""Covariates that a profile makes change along the time axis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._model.formulas.design import Covariates
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.stepped import Stepped, Steps
from bayesmsm._prediction.waning import Waning
from bayesmsm._public import contents


class CovariatePath(NamedTuple):
    """One profile's people in each era, which is a time over which no covariate changes."""

    steps: dict[str, Stepped]  # by column; empty if nothing changes
    changes: tuple[float, ...]  # when each era after the first begins
    tables: list[pd.DataFrame]  # (era,)

    def require_begun(self, start: float) -> None:
        """Refuse to follow the people from before a path's first value."""
        for name, steps in self.steps.items():
            steps.require_begun(start, f"the profile's {name!r}")

    def joined(self, tied: TiedModel, eras: list[Covariates]) -> tuple[Floats, Floats]:
        """From each era's table as numbers, to a design (era, person, column) and the onsets."""
        design, onsets = np.array([era.design for era in eras]), eras[0].onsets
        labels = [*tied.parameters.group_columns, *tied.design.stratum_column.values()]
        is_relabelled = (design[:, :, labels] != design[0][:, labels]).any()
        if is_relabelled or any((era.onsets != onsets).any() for era in eras):
            raise ModelError(
                "A group, an onset, or a column that places people in a life table cannot follow "
                "`Steps`. Give it one value."
            )
        return design, onsets


def split_into_eras(
    profile: Mapping[str, object],
) -> tuple[dict[str, Stepped], tuple[float, ...], list[dict[str, object]]]:
    """A profile's paths, the times at which any changes, and its plain values in each era."""
    paths = {name: contents(value) for name, value in profile.items() if isinstance(value, Steps)}
    for name, value in profile.items():
        if isinstance(value, Waning):
            raise ModelError(
                f"The effect of {name!r} can wane only in a bm.CohortModel, whose `trace` gives "
                "the shares in each state. Here, give it a path with bm.Steps."
            )
    for name, path in paths.items():
        path.require_model_clock(f"The covariate {name!r}")
    changes = tuple(sorted({time for path in paths.values() for time in path.times[1:]}))
    eras = []
    for opening in (-np.inf, *changes):
        era = dict(profile)
        for name, path in paths.items():
            era[name] = path.values[sum(time <= opening for time in path.times[1:])]
        eras.append(era)
    return paths, changes, eras
