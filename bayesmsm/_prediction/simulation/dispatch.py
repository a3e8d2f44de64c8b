"""Who is to be simulated, and under which values. Each kind of model then draws them."""

from __future__ import annotations

from functools import singledispatch
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._display import Displayed
from bayesmsm._errors import ModelError
from bayesmsm._model.definition import Definition
from bayesmsm._model.follow_up.follow_up import FollowUp
from bayesmsm._model.formulas.design import Covariates
from bayesmsm._model.parameters.extremes import extreme_logs, with_logs
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.simulation.inversion import Subjects

MOST_SUBJECTS = 10_000_000


def require_few_subjects(count: float) -> None:
    """Refuse to simulate more subjects than fit in memory."""
    if count > MOST_SUBJECTS:
        raise ModelError(
            f"That would simulate over {MOST_SUBJECTS:,} subjects at once. Use fewer, or simulate "
            "in parts."
        )


class ModelAt(NamedTuple):
    """One set of working values, of a model."""

    tied: TiedModel
    working: Floats

    @property
    def with_fixed(self) -> Floats:
        """All of the values."""
        return self.tied.parameters.with_fixed(self.working)

    def series(self) -> pd.Series:
        """The parameters by name."""
        table = self.tied.parameters
        reported = self.tied.reported.from_working(self.working)[: len(table.names)]
        series = pd.Series(reported, pd.Index(table.names, name="parameter"), name="value")
        return self.tied.carried_by(with_logs(series, extreme_logs(table, self.working)))

    def code(self, covariates: pd.DataFrame) -> Covariates:
        """Some people's covariates as numbers."""
        coded = self.tied.design.code(covariates)
        if (coded.design[:, self.tied.parameters.group_columns] < 0).any():
            raise ModelError(
                "A simulation needs named groups. For new ones, simulate from model.at(...) with "
                "their names in `population`."
            )
        return coded


class NewSubjects(NamedTuple):
    """People to be followed, with what the user said of their start."""

    subjects: Subjects
    covariates: pd.DataFrame  # a row for each interval
    time_unit: str | None
    initial: object
    has_start: bool
    has_until: bool
    has_already: bool
    first_state: Ints | None = None  # latent ones, if they are already drawn


@singledispatch
def simulate_new(
    definition: Definition, values: ModelAt, people: NewSubjects, rng: np.random.Generator
) -> Displayed:
    """What happens to new subjects. Each kind of definition registers how to draw it."""
    raise NotImplementedError(f"Nothing simulates a {type(definition).__name__}.")


@singledispatch
def simulate_like(follow_up: FollowUp, values: ModelAt, rng: np.random.Generator) -> Displayed:
    """What happens to the subjects of real data. Each kind of follow-up registers how."""
    raise NotImplementedError(f"Nothing simulates a {type(follow_up).__name__}.")
