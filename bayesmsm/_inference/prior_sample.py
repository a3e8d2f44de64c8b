"""Draws from the prior, from which any prediction or data set can be made."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayesmsm._arrays import Floats
from bayesmsm._data.histories import Histories
from bayesmsm._display import Displayed, Section
from bayesmsm._errors import ModelError, whole_number
from bayesmsm._inference.fit import describe_draws
from bayesmsm._inference.nuts import MOST_VALUES
from bayesmsm._inference.posterior import Setting
from bayesmsm._inference.result import Result
from bayesmsm._likelihood.likelihood import Data
from bayesmsm._model.model import Model


class PriorSample(Displayed):
    """Draws from the prior, as made by `sample_prior`. It stands in for a fit in any prediction.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> prior = bm.sample_prior(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1)
    >>> bm.survival(prior, times=10).draws.shape
    (1, 1000, 3, 1)
    """

    def __init__(self, setting: Setting, working: Floats) -> None:
        self._setting, self._working = setting, working

    @property
    def model(self) -> Model:
        """The model."""
        return self._setting.structure.model

    @property
    def histories(self) -> Histories:
        """The data that scaled the default priors."""
        return self._setting.histories

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The prior of each reported parameter, as its draws show it."""
        return describe_draws(self._setting, self._working, level)

    def _sections(self) -> list[Section]:
        return [
            f"{self._working.shape[1]} draws from the prior.",
            self.summary()[["median", "lower", "upper"]],
        ]


def sample_prior(
    x: Model | Result,
    histories: Data | None = None,
    *,
    draws: int = 1000,
    seed: int | None = None,
) -> PriorSample:
    """Draw from the prior of a fit, or of a model with the histories that scale its defaults.

    Pass the result to any prediction for its prior distribution, or to `simulate` for a whole
    data set.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> prior = bm.sample_prior(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), psor, seed=1)
    >>> bm.simulate(prior, like=psor, seed=2).observe().n_subjects
    305
    """
    if isinstance(x, Result) != (histories is None):
        raise ModelError("Give `sample_prior` either a fit alone, or a model and histories.")
    setting = x._setting if isinstance(x, Result) else Setting.of(x, histories)  # type: ignore[arg-type]
    if setting.prior.flat or not setting.prior.n_free:
        raise ModelError(
            "There is nothing to draw: the prior is flat, or every parameter is fixed."
        )
    if whole_number("draws", draws, 2) * setting.prior.size > MOST_VALUES:
        raise ModelError(f"The sample would hold over {MOST_VALUES:,} numbers. Take fewer `draws`.")
    rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
    return PriorSample(setting, setting.prior.sample(draws, rng)[None])
