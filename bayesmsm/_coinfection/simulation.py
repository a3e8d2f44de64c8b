"""Simulated infections. The process is not Markov, so they are drawn through the frailty."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats, Ints, take
from bayesmsm._coinfection.serology import Serology
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, counted
from bayesmsm._kernels.infections import UNTESTED
from bayesmsm._model.tied import TiedModel
from bayesmsm._prediction.simulation.inversion import Subjects, first_events
from bayesmsm._prediction.simulation.recording import Origin


class Infections(Displayed):
    """What `simulate` gives for a `Coinfection`: `.parameters`, `.to_frame()` and `.observe()`."""

    def __init__(
        self,
        structure: TiedModel,
        values: Floats,
        subjects: Subjects,
        origin: Origin,
        parameters: pd.Series,
        rng: np.random.Generator,
    ) -> None:
        if np.isinf(subjects.end).any():
            raise ModelError("`until` is the age at the test, so it must be finite.")
        model: Any = structure.model
        size = len(subjects.end)
        who = np.repeat(
            np.arange(size), 1 if origin.weight is None else origin.weight.astype(np.int64)
        )
        subjects = take(subjects, who)
        theta = float(np.exp(model._log_theta(structure, values)))
        # A gamma of shape theta, in logs, as it underflows when theta is small.
        log_frailty = (
            np.log(rng.gamma(theta + 1, size=len(who))) - rng.standard_exponential(len(who)) / theta
        )
        amounts = theta * np.logaddexp(
            0, np.log(rng.standard_exponential((len(who), 2))) - log_frailty[:, None]
        )
        self._ages, self._age = first_events(structure, values, subjects, amounts), subjects.end
        self._results = np.isfinite(self._ages).astype(np.int64)
        if origin.readings is not None:
            self._results[np.column_stack(np.divmod(origin.readings[who], 3)) == UNTESTED] = (
                UNTESTED
            )
        self._names, self._parameters, self._time_unit = (
            list(model.transitions),
            parameters,
            origin.time_unit,
        )
        self._covariates = origin.covariates.iloc[who].reset_index(drop=True)

    @property
    def parameters(self) -> pd.Series:
        """The values that they were drawn under."""
        return self._parameters.copy()

    def to_frame(self) -> pd.DataFrame:
        """Each person's age at each infection; infinite if it has not come by the test."""
        return pd.DataFrame(self._ages, columns=self._names)

    def _tested(self) -> tuple[Floats, Ints, Floats]:
        return self._age, self._results @ np.array([3, 1]), np.ones(len(self._age))

    def observe(self) -> Serology:
        """The survey. If it copies a real one, the same results are missing."""
        age = "age" + "_" * ("age" in self._covariates)
        results = pd.DataFrame(self._results, columns=self._names, dtype="Int64")
        table = pd.concat(
            [pd.Series(self._age, name=age), results.mask(results == UNTESTED), self._covariates],
            axis=1,
        )
        return Serology(
            table,
            age=age,
            first=self._names[0],
            second=self._names[1],
            time_unit=self._time_unit or "years",
        )

    def _sections(self) -> list[Section]:
        heading = f"Simulated infections of {counted(len(self._age), 'subject')}."
        return [
            f"{heading} Use .observe() for the survey, or .to_frame().",
            self._parameters.to_frame(),
        ]
