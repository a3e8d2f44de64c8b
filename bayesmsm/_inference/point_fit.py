"""`PointFit`: a maximum likelihood or MAP estimate, with Wald intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmsm._arrays import Floats
from bayesmsm._display import Section
from bayesmsm._errors import interval_level
from bayesmsm._inference.result import Result
from bayesmsm._inference.setting import Setting

METHODS = {"ml": "Maximum likelihood", "map": "Posterior mode (MAP)"}


@dataclass(frozen=True)
class Estimate:
    """The numbers of a point fit."""

    method: str
    working: Floats  # the free working values where the search ended
    covariance: Floats  # of those, over the directions that are identified
    log_likelihood: float
    limits: dict[str, float]  # for each unsettled parameter: 0, an infinity or NaN
    messages: tuple[str, ...]


class PointFit(Result):
    """The result of `fit_ml` or `fit_map`.

    Examples
    --------
    >>> cav = bm.load_dataset("cav")
    >>> histories = bm.Histories(cav, subject="PTNUM", time="years", state="state", exact_entry=[4])
    >>> ml = bm.fit_ml(bm.Model(["1 <-> 2", "2 <-> 3", "1 -> 4", "2 -> 4", "3 -> 4"]), histories)
    >>> ml.converged, round(ml.aic, 1)
    (True, 3982.8)
    """

    def __init__(self, setting: Setting, estimate: Estimate, versions: dict[str, str]) -> None:
        super().__init__(setting, versions)
        self._estimate = estimate

    @property
    def method(self) -> str:
        """'ml' or 'map'."""
        return self._estimate.method

    @property
    def parameters(self) -> pd.Series:
        """The estimates by name: 0 or infinite on a boundary, and NaN if not identified."""
        return self.summary()["estimate"].loc[self._setting.structure.parameters.names]

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimate."""
        return self._estimate.log_likelihood

    @property
    def n_parameters(self) -> int:
        """The number of free parameters; a shared one counts once."""
        return len(self._estimate.working)

    @property
    def aic(self) -> float:
        """Twice the number of parameters, less twice the log-likelihood."""
        return 2 * (self.n_parameters - self.log_likelihood)

    @property
    def converged(self) -> bool:
        """Whether the search found a unique maximum away from every boundary."""
        return not self._estimate.messages

    @property
    def messages(self) -> tuple[str, ...]:
        """If not `converged`: what is wrong, and what to try."""
        return self._estimate.messages

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimates, standard errors and Wald intervals, made on the working scale."""
        structure, estimate = self._setting.structure, self._estimate
        with np.errstate(all="ignore"):
            working = structure.on_working_scale(estimate.working)
            jacobian = structure.working_jacobian(estimate.working)
            spread = np.sqrt(np.abs(((jacobian @ estimate.covariance) * jacobian).sum(axis=1)))
            reach = ndtri((1 + interval_level(level)) / 2) * spread
            value = structure.natural(working)
            columns = {
                "estimate": value,
                "se": spread
                * np.select(
                    [structure.positive, structure.bounded], [value, value * (1 - value)], 1
                ),
                "lower": structure.natural(working - reach),
                "upper": structure.natural(working + reach),
            }
        table = pd.DataFrame(columns, index=pd.Index(structure.names, name="parameter"))
        for name, limit in estimate.limits.items():
            table.loc[name] = [limit, np.nan, np.nan, np.nan]
        return table

    def _normal_approximation(self) -> tuple[Floats, Floats]:
        """The estimate in standard coordinates, and a square root of its covariance there."""
        prior, estimate = self._setting.prior, self._estimate
        centre = prior.to_standard(estimate.working)
        inverse = np.linalg.inv(prior.jacobian(centre))
        variances, axes = np.linalg.eigh(inverse @ estimate.covariance @ inverse.T)
        return centre, (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

    def _sections(self) -> list[Section]:
        return [
            self._setting.headline(METHODS[self.method]),
            f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}.",
            self.summary(),
            *(f"- {message}" for message in (*self.messages, *self.notes)),
        ]
