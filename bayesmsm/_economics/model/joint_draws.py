"""Joint draws of a cohort model's inputs and of its fits' parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints
from bayesmsm._economics.model.definition import CohortDefinition
from bayesmsm._errors import ModelError, limited_number, whole_number
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.fitted import Draws
from bayesmsm._inference.settings import require_room
from bayesmsm._model.known import Known
from bayesmsm._prediction.source import Predictable, parameters_of

MOST_DRAWS = 1_000_000
_USUAL_DRAWS = 1000


class JointDraws(NamedTuple):
    """Rows of everything uncertain. The base case, where it is among them, is row 0."""

    inputs: pd.DataFrame
    working: dict[Predictable, Floats]  # of each fit whose parameters are not known

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.inputs)

    def take(self, rows: slice | Ints) -> JointDraws:
        """Some of the rows."""
        working = {fit: values[rows] for fit, values in self.working.items()}
        return JointDraws(self.inputs.iloc[rows], working)

    def matrix(self) -> Floats:
        """All the numbers side by side."""
        return np.hstack([self.inputs.to_numpy(dtype=float), *self.working.values()])


def _draw_fit(fitted: Estimate | Draws, size: int, rng: np.random.Generator) -> Floats:
    """The base case (for a posterior, its mean on the working scale), and then so many draws."""
    if isinstance(fitted, Estimate):
        if fitted.messages:
            raise ModelError(
                f"This fit cannot be extrapolated. Use bm.fit. {' '.join(fitted.messages)}"
            )
        rows = np.vstack([fitted.point, fitted.draw(size, rng)])
    else:
        every = fitted.pooled
        rows = np.vstack([every.mean(axis=0), rng.choice(every, size, replace=size > len(every))])
    new_group = rng.standard_normal((size, len(fitted.tied.parameters.group_effects)))
    return np.hstack([rows, np.pad(new_group, [(1, 0), (0, 0)])])


def draw_jointly(cohort: CohortDefinition, draws: int | None, seed: int) -> JointDraws:
    """The base case, and then so many draws: by default 1,000, if anything is uncertain."""
    records = {fit: parameters_of(fit) for fit in cohort.fits}
    sampled = {fit: record for fit, record in records.items() if not isinstance(record, Known)}
    is_uncertain = bool(sampled or cohort.inputs.uncertain)
    size = _USUAL_DRAWS if is_uncertain else 0
    if draws is not None:
        size = read_cohort_draws(draws)
    if size and not is_uncertain:
        raise ModelError("`draws` needs a fit or an input with a distribution. Leave it out.")
    n_parameters = sum(record.tied.parameters.n_working for record in sampled.values())
    n_outcomes = 4 * len(cohort.strategies) * (1 + len(cohort.members.subgroups))
    require_room(size * (len(cohort.inputs.table()) + n_parameters + n_outcomes))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    inputs = cohort.inputs.draw(size, rng)
    return JointDraws(inputs, {fit: _draw_fit(one, size, rng) for fit, one in sampled.items()})


def read_cohort_draws(draws: object) -> int:
    """Check the `draws` of a cohort model."""
    return limited_number("draws", draws, 0, MOST_DRAWS, "Ten thousand are usually enough.")
