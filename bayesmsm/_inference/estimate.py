"""`Estimate`: a maximum likelihood or MAP estimate, with its normal approximation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmsm._arrays import Bools, Floats
from bayesmsm._data.weights import are_counts
from bayesmsm._display import Section, bullets
from bayesmsm._errors import interval_tails, listing, warn
from bayesmsm._inference.boundary import may_be_zero, scatter_near_zero
from bayesmsm._inference.cure import left_open
from bayesmsm._inference.fitted import Fitted, Provenance, describe_effects
from bayesmsm._inference.stay_shapes import shaped_by_prior, shapes_of_stays
from bayesmsm._model.parameters.extremes import extreme_logs, extreme_notes

METHODS = {"ml": "Maximum likelihood", "map": "Posterior mode (MAP)"}
NORMAL_DRAWS = 1000
_COLUMNS = pd.Index(["estimate", "se", "lower", "upper"])
_TRIAL_DRAWS, _HOPELESS = 16, 25
"""A draw is hopeless if it loses so many times the log-likelihood that it should."""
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
    errors: str = ""  # how the covariance was found, if not from the curvature alone
    resamples: Floats | None = None  # (resample, free value) of a bootstrap
    seed: int | None = None  # of that

    @property
    def error_arguments(self) -> dict[str, Any]:
        """Those of `fit_ml` that made its standard errors."""
        if self.resamples is not None:
            return {"bootstrap": len(self.resamples), "seed": self.seed}
        return {"robust": True} if self.errors else {}

    @property
    def aic(self) -> float:
        """Twice the number of parameters, less twice the log-likelihood."""
        return 2 * (len(self.working) - self.log_likelihood)

    @property
    def bic(self) -> float:
        """Likewise, but with the log of the number of subjects for each parameter."""
        follow_up = self.posterior.follow_up
        size = follow_up.weight.sum() if are_counts(follow_up.weight) else len(follow_up.weight)
        return math.log(size) * len(self.working) - 2 * self.log_likelihood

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
        notes = (self.errors, *self.boundary_notes, *extreme_notes(self.extreme_logs))
        labels = self.posterior.label_notes(self.working)
        return (*filter(None, notes), *labels, *self._remarks, *self.cure_notes, *self.shape_notes)

    @cached_property
    def cure_notes(self) -> list[str]:
        """What to say of any share of cured people that the data leave open."""
        if self.messages:
            return []
        has_prior = not self.posterior.has_no_prior(self.method)
        return left_open(self.posterior, self.working, has_prior=has_prior)

    @cached_property
    def shape_notes(self) -> list[str]:
        """What to say of any shapes of stays that the prior decides."""
        is_open = self.messages or self.posterior.has_no_prior(self.method)
        if is_open or not shapes_of_stays(self.posterior):
            return []
        return shaped_by_prior(
            self.posterior, self._normal_draws(NORMAL_DRAWS, np.random.default_rng(0))
        )

    @cached_property
    def _remarks(self) -> list[str]:
        """What the families have to say of their own shapes."""
        tied, remarks = self.tied, []
        values, design = (
            tied.parameters.with_fixed(self.working),
            self.posterior.likelihood.covariates.design,
        )
        for name, transition in zip(tied.definition.names, tied.transitions, strict=True):
            columns, positions = map(list, transition.shape_effects)
            shapes, shifts = values[list(transition.shapes)], design[:, columns] @ values[positions]
            if remark := transition.family.remark(shapes, shifts):
                remarks.append(f"The {transition.family.title} hazard of {name} {remark}.")
        return remarks

    @property
    def data_notes(self) -> tuple[str, ...]:
        """Those of the posterior, less any warning that its standard errors have met."""
        met = self.posterior.follow_up.weight_warnings if self.errors else ()
        return tuple(note for note in self.posterior.notes if note not in met)

    @property
    def notes(self) -> tuple[str, ...]:
        """All the notes."""
        return (*self.data_notes, *self.value_notes)

    @property
    def point(self) -> Floats:
        """The working values to predict from, with what is held at exactly 0.

        Any group effects are at their modes, given the estimate.
        """
        free, integral = np.where(self.held, -np.inf, self.working), self.posterior.integral
        return (
            free
            if integral is None
            else np.append(free, integral.at_modes(self.working)[len(free) :])
        )

    def group_effects(self, level: float) -> pd.DataFrame:
        """Each group's ratio at its mode, with an interval from `draw`."""
        table, draws = self.tied.parameters, self.draw(4 * NORMAL_DRAWS)
        rows = describe_effects(table, draws if len(draws) else self.point[None], level)
        rows = rows[["sd", "lower", "upper"]].rename(columns={"sd": "se"})
        rows.insert(0, "estimate", np.exp(self.point[table.n_free :]))
        return rows if len(draws) else rows.assign(se=np.nan, lower=np.nan, upper=np.nan)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        reported = self.tied.reported
        with np.errstate(all="ignore"):
            centre, jacobian = reported.unbounded(self.working), reported.jacobian(self.working)
            spread = np.sqrt(np.abs(((jacobian @ self.covariance) * jacobian).sum(axis=1)))
            reach = ndtri(interval_tails(level)[1]) * spread
            value = reported.from_unbounded(centre)
            errors = spread * reported.stretch(value)
            lower, upper = reported.from_unbounded(np.array([centre - reach, centre + reach]))
            if self.resamples is not None:
                resampled = reported.from_working(self.resamples)
                lower, upper = np.quantile(resampled, interval_tails(level), axis=0)
        index = pd.Index(reported.names, name="parameter")
        table = pd.DataFrame(np.column_stack([value, errors, lower, upper]), index, _COLUMNS.copy())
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
        """Working values from any bootstrap, or else from the normal approximation.

        Without `rng` they are the same on every call. An irregular maximum gives none.
        """
        self.warn_if_irregular()
        if self.messages:
            return np.empty((0, self.tied.parameters.n_working))
        rng, integral = rng or np.random.default_rng(0), self.posterior.integral
        if self.resamples is None:
            if self._is_far_from_normal:
                warn(
                    "The likelihood is far from its normal approximation, so intervals of "
                    "predictions from this fit are unreliable. Some parameter is barely "
                    "determined. Use bm.fit, or a simpler model."
                )
            free = self._normal_draws(count, rng)
        else:
            free = self.resamples[np.resize(rng.permutation(len(self.resamples)), count)]
        effects = (
            free[:, :0] if integral is None else integral.draw_effects(self.working, free, rng)
        )
        return np.hstack([np.where(self.held, -np.inf, free), effects])

    @cached_property
    def _is_far_from_normal(self) -> bool:
        """Whether a good share of its draws are ones that the data all but rule out."""
        posterior, with_prior = self.posterior, not self.posterior.has_no_prior(self.method)
        points = np.vstack(
            [self.working, self._normal_draws(_TRIAL_DRAWS, np.random.default_rng(1))]
        )
        with np.errstate(all="ignore"):
            standard = posterior.standardisation.of_free.to_standard(points)
            best, *others = (posterior.marginal(one, with_prior=with_prior)[0] for one in standard)
        # Robust errors need not be the likelihood's, so the loss is set against their own size.
        usual = len(self.working) / 2
        if self.errors:
            usual *= max(1.0, float(posterior.follow_up.weight.max()))
        return bool(np.mean(~(best - np.array(others) < _HOPELESS * (usual + 2))) > 0.25)

    def _normal_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """They are made in standard coordinates."""
        standardisation = self.posterior.standardisation.of_free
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
        return standardisation.to_working(centre + scatter)

    def goodness(self) -> str:
        """The log-likelihood, AIC and BIC, as a sentence."""
        return f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}."

    def sections(self) -> list[Section]:
        headline = self.posterior.headline(METHODS[self.method])
        return [headline, self.goodness(), self.summary(), *bullets([*self.messages, *self.notes])]
