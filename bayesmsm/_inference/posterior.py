"""`Posterior`: one pass from a user's model and data to a likelihood and a prior."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._data.checked import CheckedTable
from bayesmsm._data.labels import fold
from bayesmsm._display import moment
from bayesmsm._errors import ModelError, counted, expect, listing, quoted
from bayesmsm._inference.labelling import Labelling
from bayesmsm._likelihood.external import whole_likelihood
from bayesmsm._likelihood.group_integral import GroupIntegral
from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._likelihood.reference import find_reference
from bayesmsm._model.definition import AnyData, AnyModel, BaseModel, Definition
from bayesmsm._model.follow_up.follow_up import FollowUp, read_follow_up
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.known import KnownModel
from bayesmsm._model.priors.centring import Reference
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.standardisation import Standardisation
from bayesmsm._model.tied import TiedModel
from bayesmsm._model.transition import Transition
from bayesmsm._public import contents, with_contents


@dataclass(frozen=True)
class Posterior:
    """A likelihood and a prior, as functions of the standard coordinates."""

    model: AnyModel  # these two are kept for the user, and for saving, refits and new readings
    data: AnyData
    likelihood: Likelihood
    prior: JointPrior
    level: int = 0  # of the quadrature over any group effects

    @classmethod
    def of(cls, model: AnyModel, data: AnyData, reference: Reference | None = None) -> Posterior:
        """Check everything that can be checked without fitting.

        A refit gives the `reference` of the first fit, and so keeps its default priors.
        """
        definition, checked = match_data(model, data)
        follow_up = read_follow_up(definition, checked)
        tied = TiedModel.of(follow_up)
        likelihood = whole_likelihood(follow_up, tied)
        prior = JointPrior.of(tied, reference or find_reference(likelihood))
        return cls(
            with_contents(model, definition), with_contents(data, checked), likelihood, prior
        )

    def leaving_to_graph(self, names: Iterable[str]) -> Posterior:
        """The same, but a user's PyMC model holds the priors of these free parameters."""
        positions = [self.tied.parameters.position_of(name) for name in names]
        return replace(self, prior=JointPrior.of(self.tied, self.prior.reference, positions))

    @property
    def follow_up(self) -> FollowUp:
        """The data as the model reads them."""
        return self.likelihood.follow_up

    @property
    def tied(self) -> TiedModel:
        """The model as tied to the data."""
        return self.likelihood.tied

    @property
    def standardisation(self) -> Standardisation:
        """The map from standard coordinates to working values."""
        return self.prior.standardisation

    @cached_property
    def labelling(self) -> Labelling | None:
        """How the states keep their meanings, if markers could let them swap."""
        follow_up = self.follow_up
        if isinstance(follow_up, StateFollowUp) and follow_up.definition.markers:
            return Labelling(follow_up, self.prior)
        return None

    def label_notes(self, working: Floats) -> list[str]:
        """What to say of that, given a central point."""
        return self.labelling.notes(working) if self.labelling else []

    def log_likelihood(self, standard: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        return self.likelihood.through(self.standardisation.packed, standard)

    def log_density(self, standard: Floats) -> tuple[float, Floats]:
        """The unnormalised log posterior and its gradient."""
        value, gradient = self.log_likelihood(standard)
        density, slope = self.prior.packed.total(standard)
        with np.errstate(invalid="ignore"):
            return value + density, gradient + slope

    @cached_property
    def integral(self) -> GroupIntegral | None:
        """The likelihood with the group effects integrated out, if there are any."""
        if not self.tied.parameters.group_effects:
            return None
        return GroupIntegral(self.likelihood, self.level)

    def marginal(self, standard: Floats, *, with_prior: bool) -> tuple[float, Floats]:
        """The log-likelihood or the log posterior of the free values alone, and its gradient."""
        if self.integral is None:
            return self.log_density(standard) if with_prior else self.log_likelihood(standard)
        to_working = self.standardisation.of_free.packed
        value, gradient = self.integral.with_gradient(to_working.values(standard))
        density, slope = self.prior.packed.total(standard) if with_prior else (0.0, 0.0)
        return value + density, to_working.pullback(standard, gradient) + slope

    def refined(self, free: Floats, tolerance: float) -> tuple[Posterior, float]:
        """With a mesh and a quadrature that are accurate at these free values; and the error."""
        points = free[None] if self.integral is None else self.integral.about_modes(free)
        finer, error = self.likelihood.refined(points, tolerance)
        level, further = (
            (0, 0.0) if self.integral is None else self.integral.refined(free, tolerance)
        )
        if finer is self.likelihood and level == self.level:
            return self, error + further
        return replace(self, likelihood=finer, level=level), error + further

    def without_effects(self, standard: Floats) -> tuple[float, Floats]:
        """`log_density` with any group effects at zero: only a guide to where to start."""
        if not self.tied.parameters.n_effects:
            return self.log_density(standard)
        effects = np.zeros(self.tied.parameters.n_effects)
        value, gradient = self.log_density(np.append(standard, effects))
        return value, gradient[: len(standard)]

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out, in reading the data and in tying the model to them."""
        follow_up = self.follow_up
        return (
            *follow_up.notes,
            *follow_up.warnings,
            *self._far_from_zero(),
            *self._alike_levels(),
            *self._placed_knots(),
            *self._pivots(),
        )

    def _placed_knots(self) -> list[str]:
        """Knots that the user did not choose, and would need to state or to improve the model."""
        definition = self.tied.definition
        sharing: dict[tuple[tuple[float, ...], str], list[str]] = {}
        for j, transition in enumerate(self.tied.transitions):
            if definition.families[j].needs_knots:
                placing = transition.family.knots, transition.family.knots_rule
                sharing.setdefault(placing, []).append(definition.names[j])
        return [
            f"The spline's knots for {listing(names, 6)} are at {listing(map(moment, knots))}: "
            f"{rule}. To follow a hazard that changes faster, give `knots` of your own."
            for (knots, rule), names in sharing.items()
        ]

    def _pivots(self) -> list[str]:
        """Covariates on a shape that is the power of time, so that their hazards meet at time 1."""
        notes, design = [], self.tied.design
        for name, transition in zip(self.tied.definition.names, self.tied.transitions, strict=True):
            if not transition.pivots_on_rate or transition.on_time:
                continue
            on_shape = transition.shape_effects.columns
            if alone := [design.columns[k].name for k in on_shape if k not in transition.columns]:
                notes.append(
                    f"On {name}, {quoted(alone)} changes the shape but not the level. The model "
                    "then depends on the unit of time, as the cumulative hazards meet at time 1. "
                    "Add it to `covariates` too."
                )
                continue
            both = quoted(design.columns[k].name for k in on_shape)
            note = (
                f"On {name}, the hazard ratio of {both} changes with time. The one listed is of "
                "the cumulative hazards at time 1; for others, divide two of bm.hazard."
            )
            kinds = np.unique(self.likelihood.covariates.design[:, list(on_shape)], axis=0)
            if len(kinds) > 1 + len(on_shape) and not transition.family.adds_to_positive_shape:
                note += (
                    " Unless they only divide subjects into groups, such covariates also make the "
                    "model depend on the unit of time, as in flexsurv. With effect='time' it does "
                    "not."
                )
            notes.append(note)
        return notes

    def _alike_levels(self) -> list[str]:
        return [
            f"Some levels of {name!r} differ only in case, and are kept apart: {quoted(levels)}."
            for name, levels in self.tied.design.levels.items()
            if len(set(map(fold, levels))) < len(levels)
        ]

    def _far_from_zero(self) -> list[str]:
        reference, columns = self.prior.reference, self.tied.design.columns
        names = {
            columns[k].name
            for transition in self.tied.transitions
            if _keeps_form_at_zero(transition)
            for k in transition.columns
            if abs(reference.means[k]) > 2 * reference.spreads[k] > 0
        }
        if not names:
            return []
        return [
            f"The hazard has its named form at covariates of zero, which is far from the data for "
            f"{quoted(sorted(names))}. Centre such covariates, as in center(age)."
        ]

    def has_no_prior(self, method: str) -> bool:
        """Whether the likelihood alone decides the estimate of this method."""
        return method == "ml" or self.prior.is_flat

    def headline(self, method: str) -> str:
        """The first line of a printed fit."""
        headline = (
            f"{method} for {counted(self.follow_up.n_subjects, 'subject')}, with "
            f"{counted(self.tied.parameters.n_free, 'free parameter')}."
        )
        if self.tied.time_unit:
            headline += f" Time is in {self.tied.time_unit}."
        return headline


def _keeps_form_at_zero(transition: Transition) -> bool:
    """Whether the model, or its default prior, changes if a covariate is centred."""
    family = transition.family
    if transition.on_time:  # its knots, or its slope, are on the clock of covariates of zero
        has_slope = any(one.support == "real" and one.per_time for one in family.parameters)
        return transition.is_accelerated and (has_slope or bool(family.knots))
    return transition.multiplier is None and not family.is_weighted_sum


def match_data(model: AnyModel, data: AnyData) -> tuple[Definition, CheckedTable]:
    """A user's model and data, checked to be such, and each in the other's terms."""
    if isinstance(model, KnownModel):
        raise ModelError("This model's parameters are known. To fit it, pass its `.model`.")
    expect("model", model, BaseModel, "a bm.Model (it comes first, then the histories)")
    return contents(model).match(data)
