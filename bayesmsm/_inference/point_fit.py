"""`PointFit`: a maximum likelihood or MAP estimate, with Wald intervals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmsm._arrays import Bools, Floats
from bayesmsm._display import Section
from bayesmsm._errors import interval_level, listing
from bayesmsm._inference.boundary import may_be_zero, scatter_near_zero
from bayesmsm._inference.posterior import Setting
from bayesmsm._inference.result import Result
from bayesmsm._model.parameters.extremes import extreme_logs, extreme_notes, with_logs

METHODS = {"ml": "Maximum likelihood", "map": "Posterior mode (MAP)"}
_NEAR_ZERO = 0.5
"""A standard error of a log above which the log is too far from normal to be drawn as such."""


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
        values = self.summary()["estimate"].loc[self._setting.structure.parameters.names]
        return with_logs(values, self._extreme_logs)

    @property
    def _extreme_logs(self) -> dict[str, float]:
        logs = extreme_logs(self._setting.structure, self._estimate.working)
        return {name: log for name, log in logs.items() if name not in self._estimate.limits}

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
        """Whether the search found a unique maximum, with no parameter run to a boundary.

        A spline's weight may be 0, as may the chance of starting in an absorbing state. Such a
        parameter is held there, and `notes` says so.
        """
        return not self._estimate.messages

    @property
    def messages(self) -> tuple[str, ...]:
        """If not `converged`: what is wrong, and what to try."""
        return self._estimate.messages

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about the data or left out of them, and what is held at 0."""
        return (*self._setting.notes, *self._estimate_notes)

    @property
    def _estimate_notes(self) -> tuple[str, ...]:
        return (*self._boundary_notes, *extreme_notes(self._extreme_logs))

    @cached_property
    def _held(self) -> Bools:
        """The free parameters that are 0 as an ordinary estimate, of which no message complains."""
        structure, estimate = self._setting.structure, self._estimate
        held = may_be_zero(structure)
        for position in np.flatnonzero(held):
            name = structure.parameters.leaders[position].name
            is_blamed = any(name in message for message in estimate.messages)
            held[position] = estimate.limits.get(name) == 0 and not is_blamed
        return held

    @property
    def _held_names(self) -> list[str]:
        table, positions = self._setting.structure.parameters, np.flatnonzero(self._held).tolist()
        return [entry.name for position in positions for entry in table.members(position)]

    @property
    def _boundary_notes(self) -> tuple[str, ...]:
        if not self._held.any():
            return ()
        return (
            f"The likelihood is highest with {listing(self._held_names)} at 0, which is an "
            "ordinary result. A value of 0 has no standard error, and all other intervals take it "
            "as known.",
        )

    @property
    def _point(self) -> Floats:
        """The free working values to predict from, with what is held at exactly 0."""
        return np.where(self._held, -np.inf, self._estimate.working)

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

    def _draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Free working values from the normal approximation, made in standard coordinates."""
        prior, estimate = self._setting.prior, self._estimate
        centre = prior.to_standard(estimate.working)
        inverse = np.linalg.inv(prior.jacobian(centre))
        covariance = inverse @ estimate.covariance @ inverse.T
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        scatter = rng.standard_normal((count, len(centre))) @ root
        if self.method == "ml" or prior.flat:
            positive = may_be_zero(self._setting.structure) & ~self._held
            is_near_zero = self._held.any() or (np.diag(covariance)[positive] > _NEAR_ZERO**2).any()
            if positive.any() and is_near_zero:
                scatter = scatter_near_zero(scatter, covariance, positive)
        return np.where(self._held, -np.inf, prior.to_working(centre + scatter))

    def _sections(self) -> list[Section]:
        return [
            self._setting.headline(METHODS[self.method]),
            f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}.",
            self.summary(),
            *(f"- {message}" for message in (*self.messages, *self.notes)),
        ]
