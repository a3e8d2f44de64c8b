"""`Estimate`: a maximum likelihood or MAP estimate, with its normal approximation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmsm._arrays import Bools, Floats
from bayesmsm._display import Section, bullets
from bayesmsm._errors import interval_tails, listing, warn
from bayesmsm._inference.boundary import may_be_zero, scatter_near_zero
from bayesmsm._inference.fitted import Fitted, Provenance
from bayesmsm._model.parameters.extremes import extreme_logs, extreme_notes

METHODS = {"ml": "Maximum likelihood", "map": "Posterior mode (MAP)"}
_NEAR_ZERO = 0.5
"""A standard error of a log above which the log is too far from normal to be drawn as such."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Fitted):
    """What is inside a `PointFit`."""

    method: str
    working: Floats  # where the search ended
    covariance: Floats  # of the working values, over the directions that are identified
    log_likelihood: float
    limits: dict[str, float]  # for each unsettled parameter: 0, an infinity or NaN
    messages: tuple[str, ...]
    provenance: Provenance

    @property
    def aic(self) -> float:
        """Twice the number of parameters, less twice the log-likelihood."""
        return 2 * (len(self.working) - self.log_likelihood)

    @property
    def extreme_logs(self) -> dict[str, float]:
        """The logs of the estimates that a float cannot hold."""
        logs = extreme_logs(self.tied.parameters, self.working)
        return {name: log for name, log in logs.items() if name not in self.limits}

    @cached_property
    def held(self) -> Bools:
        """The free parameters that are 0 as an ordinary estimate, of which no message complains."""
        held = []
        for parameter in self.tied.parameters.free:
            is_blamed = any(parameter.name in message for message in self.messages)
            held.append(
                parameter.may_be_zero and self.limits.get(parameter.name) == 0 and not is_blamed
            )
        return np.array(held, dtype=bool)

    @property
    def held_names(self) -> list[str]:
        """The names of those parameters, and of any that share them."""
        table, positions = self.tied.parameters, np.flatnonzero(self.held).tolist()
        return [parameter.name for position in positions for parameter in table.members(position)]

    @property
    def boundary_notes(self) -> tuple[str, ...]:
        """What to say of them."""
        if not self.held.any():
            return ()
        return (
            f"The likelihood is highest with {listing(self.held_names)} at 0, which is an "
            "ordinary result. A value of 0 has no standard error, and all other intervals take it "
            "as known.",
        )

    @property
    def value_notes(self) -> tuple[str, ...]:
        """What to say of the values, rather than of the data."""
        return (*self.boundary_notes, *extreme_notes(self.extreme_logs))

    @property
    def notes(self) -> tuple[str, ...]:
        """All the notes."""
        return (*self.posterior.notes, *self.value_notes)

    @property
    def point(self) -> Floats:
        """The working values to predict from, with what is held at exactly 0."""
        return np.where(self.held, -np.inf, self.working)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        reported = self.tied.reported
        with np.errstate(all="ignore"):
            centre, jacobian = reported.unbounded(self.working), reported.jacobian(self.working)
            spread = np.sqrt(np.abs(((jacobian @ self.covariance) * jacobian).sum(axis=1)))
            reach = ndtri(interval_tails(level)[1]) * spread
            value = reported.from_unbounded(centre)
            slope = np.select(
                [reported.positive, reported.bounded], [value, value * (1 - value)], 1
            )
            columns = {
                "estimate": value,
                "se": spread * slope,
                "lower": reported.from_unbounded(centre - reach),
                "upper": reported.from_unbounded(centre + reach),
            }
        table = pd.DataFrame(columns, index=pd.Index(reported.names, name="parameter"))
        for name, limit in self.limits.items():
            table.loc[name] = [limit, np.nan, np.nan, np.nan]
        return table

    def warn_if_irregular(self) -> None:
        """Warn before predicting from a maximum that is not unique, or is on a boundary."""
        if self.messages:
            warn(
                "This fit has no normal approximation, so its predictions have no intervals, and "
                f"they may be arbitrary. Use bm.fit. {' '.join(self.messages)}"
            )

    def draw(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        """Working values from the normal approximation, made in standard coordinates.

        Without `rng` they are the same on every call. An irregular maximum gives none.
        """
        self.warn_if_irregular()
        if self.messages:
            return np.empty((0, len(self.working)))
        standardisation, rng = self.posterior.standardisation, rng or np.random.default_rng(0)
        centre = standardisation.to_standard(self.working)
        inverse = np.linalg.inv(standardisation.jacobian(centre))
        covariance = inverse @ self.covariance @ inverse.T
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        scatter = rng.standard_normal((count, len(centre))) @ root
        if self.posterior.has_no_prior(self.method):
            positive = may_be_zero(self.tied) & ~self.held
            is_near_zero = self.held.any() or (np.diag(covariance)[positive] > _NEAR_ZERO**2).any()
            if positive.any() and is_near_zero:
                scatter = scatter_near_zero(scatter, covariance, positive)
        return np.where(self.held, -np.inf, standardisation.to_working(centre + scatter))

    def goodness(self) -> str:
        """The log-likelihood and AIC, as a sentence."""
        return f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}."

    def sections(self) -> list[Section]:
        headline = self.posterior.headline(METHODS[self.method])
        return [headline, self.goodness(), self.summary(), *bullets([*self.messages, *self.notes])]
