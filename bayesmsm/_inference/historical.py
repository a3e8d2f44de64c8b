"""`Historical`: an earlier fit as a prior."""

from __future__ import annotations

import numpy as np

from bayesmsm._errors import ModelError
from bayesmsm._inference.estimate import Estimate
from bayesmsm._inference.result import Fit, PointFit, record_of
from bayesmsm._model.distributions.earlier import EarlierFit
from bayesmsm._model.priors.historical import meaning
from bayesmsm._public import Public


class Historical(Public[EarlierFit]):
    """An earlier fit as the prior: normal on the working scale, with its correlations.

    Give it as `priors` itself, for every parameter that both models have, or under some names or
    kinds. A parameter that meant something else in the earlier model is refused.

    Parameters
    ----------
    fit
        A posterior sample, or a point fit that converged.
    weight
        Multiplies its precision: 0.5 counts each earlier subject as half of one.

    Examples
    --------
    >>> psor = bm.Histories(bm.load_dataset("psor"), subject="ptnum", time="months", state="state")
    >>> chain = ["1 -> 2", "2 -> 3", "3 -> 4"]
    >>> bm.Model(chain, priors=bm.Historical(bm.fit_ml(bm.Model(chain), psor))).transitions
    ('1 -> 2', '2 -> 3', '3 -> 4')
    """

    def __init__(self, fit: Fit | PointFit, weight: float = 0.5) -> None:
        fitted = record_of("fit", fit)
        table = fitted.tied.parameters
        if isinstance(fitted, Estimate):
            if fitted.messages:
                raise ModelError(
                    "This fit has no normal approximation, so it cannot be a prior. Use bm.fit. "
                    + " ".join(fitted.messages)
                )
            mean, covariance = fitted.working, fitted.covariance
            varies = ~fitted.held
        else:
            draws = fitted.pooled[:, : table.n_free]
            mean, covariance = draws.mean(axis=0), np.atleast_2d(np.cov(draws, rowvar=False))
            varies = np.ptp(draws, axis=0) > 0
        parameters = [
            parameter
            for position in np.flatnonzero(varies).tolist()
            for parameter in table.members(position)
        ]
        rows = [table.position_of(parameter.name) for parameter in parameters]
        self._contents = EarlierFit.of(
            [parameter.name for parameter in parameters],
            mean[rows].tolist(),
            covariance[np.ix_(rows, rows)].tolist(),
            weight,
            [meaning(parameter, fitted.tied) for parameter in parameters],
            fitted.time_unit or "",
        )
