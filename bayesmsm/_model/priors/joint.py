"""The prior of all free parameters: the user's where given, and defaults elsewhere."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, ndtr

from bayesmsm._arrays import Bools, Floats, Ints, offsets
from bayesmsm._errors import ModelError
from bayesmsm._kernels import standardisation as kernel
from bayesmsm._kernels.packing import pack
from bayesmsm._model.distributions import (
    Beta,
    Distribution,
    Gamma,
    LogNormal,
    Normal,
    TwoPieceNormal,
)
from bayesmsm._model.hazards.registry import Gompertz, Spline
from bayesmsm._model.parameters.table import INITIAL, MISCLASSIFICATION, SPREAD, THETA
from bayesmsm._model.priors.given import Assignment, assign_priors
from bayesmsm._model.priors.standardisation import Reference, Scaling
from bayesmsm._model.tied import TiedModel

_LEVEL_SD, _EFFECT_SD, _SHAPE_SD = 2.0, 1.0, 0.75
_SLOPE = TwoPieceNormal(0.375, 1.0)
"""Ageing needs room above zero. Far below it a hazard is only a spike at time zero, and a few
early events then make a second mode."""
_OTHERS = {MISCLASSIFICATION: Normal(-2, 1), INITIAL: Normal(0, 2), THETA: Normal(1, 2)}
"""On the working scale. A reading is right some seven times as often as it makes any one error."""

_SPLINE_DRIFT = 1.5
"""The prior standard deviation of the change in a spline's log hazard from end to end."""


class Term(NamedTuple):
    """The prior of one free parameter. `prior` is of the natural value of its target."""

    prior: Distribution
    target: int
    other: int = 0
    positive: bool = True
    given: str | None = None  # the quantity that the user put it on


class JointPrior:
    """A density on standard coordinates, with the map from them to working values."""

    def __init__(
        self, structure: TiedModel, reference: Reference, *, defaults_only: bool = False
    ) -> None:
        self.structure, self.reference = structure, reference
        self.flat = structure.model._flat and not defaults_only
        self.scaling = Scaling(structure, reference)
        self.n_free = structure.parameters.n_free
        self.size = self.n_free + structure.n_effects
        assigned = {} if defaults_only else assign_priors(structure)
        self.terms = [
            _from_user(assigned[i]) if i in assigned else self._default(i)
            for i in range(self.n_free)
        ]
        self.standard = self.pack(np.zeros(self.n_free), np.eye(self.n_free))
        """The packed form whose coordinates are the standard ones."""

    @property
    def defaulted(self) -> list[str]:
        """The free parameters that have no prior from the user."""
        leaders = self.structure.parameters.leaders
        return [leaders[i].name for i, term in enumerate(self.terms) if term.given is None]

    @property
    def centre(self) -> Floats:
        """Standard coordinates in the middle of the default priors."""
        others = [_OTHERS.get(entry.kind) for entry in self.structure.parameters.leaders]
        return np.array([own.mean if own else 0.0 for own in others[: self.n_free]])

    @property
    def is_shape(self) -> Bools:
        """Whether each free parameter is positive, free of units, and not a factor of a hazard."""
        return self.scaling.is_shape

    def _default(self, position: int) -> Term:
        entry = self.structure.parameters.leaders[position]
        if entry.transition < 0:
            return Term(_OTHERS[entry.kind], kernel.STANDARD, positive=False)
        if entry.kind == SPREAD:
            return Term(Normal(0, 1), kernel.WORKING)
        transition = self.structure.transitions[entry.transition]
        family = transition.family
        if entry.kind == "slope" and isinstance(family, Gompertz):
            return Term(_SLOPE, kernel.STANDARD, positive=False)
        if entry.column >= 0 or entry.declared.support == "real":
            return Term(Normal(0, _EFFECT_SD), kernel.STANDARD, positive=False)
        if isinstance(family, Spline):  # a random walk outwards from the middle function
            k, unit = family.labels.index(entry.which), family.unit_coefficients()
            if (parent := self._walk_parent(transition.shapes, k)) is not None:
                step = _SPLINE_DRIFT * math.sqrt(abs(k - parent)) / math.sqrt(len(unit) - 1)
                ratio = LogNormal(math.log(unit[k] / unit[parent]), step)
                return Term(ratio, kernel.STEP, transition.shapes[parent])
        spread = _LEVEL_SD
        if self.is_shape[position]:
            # Far from the origin, as on the age scale, a large shape is a mild trend.
            start, stop = self.reference.window(transition)
            spread = _SHAPE_SD * (1 + (start / stop if start > 0 else 0))
        return Term(Normal(0, spread), kernel.STANDARD, positive=False)

    def _walk_parent(self, weights: tuple[int, ...], k: int) -> int | None:
        """A spline weight's neighbour towards the middle, passing over any fixed at zero."""
        values, middle = (
            self.structure.parameters.with_fixed(np.zeros(self.n_free)),
            len(weights) // 2,
        )
        inwards = range(k + 1, middle + 1) if k < middle else range(k - 1, middle - 1, -1)
        return next((other for other in inwards if np.isfinite(values[weights[other]])), None)

    def pack(self, origin: Floats, axes: Floats) -> Ints:
        """For the kernels, in coordinates `u` such that `z = origin + axes u`."""
        flat, scaling, blocks = self.flat, self.scaling, self.structure.blocks
        rows = [
            (
                kernel.FLAT if flat else kind,
                kernel.STANDARD if flat else term.target,
                term.other,
                *rest,
            )
            for term in self.terms
            for kind, *rest in [_density(term)]
        ]
        return pack(
            kernel.Coordinates(
                origin,
                axes,
                scaling.offset,
                scaling.scale,
                self.structure.parameters.fixed,
                scaling.covariates,
                scaling.averages,
                scaling.profiles,
                kernel.PriorTerms(*np.array(rows, dtype=float).reshape(-1, 6).T),
                self.structure.chances.kernel,
                np.array([block.spread for block in blocks]),
                self.n_free
                + offsets(np.array([len(block.groups) for block in blocks], dtype=np.int64)),
            )
        )

    def to_working(self, standard: Floats) -> Floats:
        """Free working values, from standard coordinates on the last axis."""
        return self._each(kernel.TO_WORKING.values, standard)

    def log_densities(self, standard: Floats) -> Floats:
        """Each free parameter's log prior on the working scale; group effects are left out."""
        on_standard = self._each(kernel.LOG_PRIOR.values, standard)[..., : self.n_free]
        direct = np.array([term.target == kernel.STANDARD for term in self.terms])
        return np.asarray(on_standard - direct * np.log(self.scaling.scale))

    def _each(self, function: Callable[[Floats, Ints, int], Floats], points: Floats) -> Floats:
        rows = points.reshape(math.prod(points.shape[:-1]), self.size)
        return np.array([function(row, self.standard, self.size) for row in rows]).reshape(
            points.shape
        )

    def jacobian(self, standard: Floats) -> Floats:
        """The derivative of each free working value by each standard coordinate."""
        rows = [kernel.TO_WORKING.pullback(standard, self.standard, e) for e in np.eye(self.size)]
        return np.array(rows).reshape(self.size, self.size)

    def to_standard(self, working: Floats) -> Floats:
        """The inverse of `to_working`."""
        scaling, free = self.scaling, working[..., : self.n_free]
        standard = np.zeros(working.shape)
        top = standard[..., : self.n_free]
        top[...] = np.where(scaling.is_level, 0.0, (free - scaling.offset) / scaling.scale)
        top += np.where(scaling.is_level, free - self.to_working(standard)[..., : self.n_free], 0)
        standard[..., self.n_free :] = working[..., self.n_free :] / group_spreads(
            self.structure, free
        )
        return standard

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draws of the free working values, of shape (size, parameter)."""
        scaling, table = self.scaling, self.structure.parameters
        drawn = np.column_stack([term_quantile(t, rng.random(size)) for t in self.terms])
        self._to_logits(drawn, rng)
        values = table.with_fixed(scaling.offset + scaling.scale * drawn)
        targets = np.array([term.target for term in self.terms])
        for target, sign in [(kernel.WORKING, 1), (kernel.RECIPROCAL, -1), (kernel.TIME_RATIO, -1)]:
            for i in np.flatnonzero(targets == target):
                shape = np.exp(values[:, self.terms[i].other]) if target == kernel.TIME_RATIO else 1
                values[:, i] = sign * drawn[:, i] * shape
        centred = np.flatnonzero(scaling.is_level & (targets == kernel.STANDARD))
        effects = np.zeros((size, self.structure.n_effects))
        standard = self.to_standard(np.hstack([values[:, : self.n_free], effects]))
        standard[:, centred] = drawn[:, centred]
        values[:, centred] = self.to_working(standard)[:, centred]
        walks = np.flatnonzero(targets == kernel.STEP)
        for _ in walks:  # enough passes to reach the far end of the longest walk
            values[:, walks] = values[:, [self.terms[i].other for i in walks]] + drawn[:, walks]
        return with_effects(self.structure, values[:, : self.n_free], rng)

    def _to_logits(self, drawn: Floats, rng: np.random.Generator) -> None:
        """Turn draws of log probabilities into logits, redrawing any that leave no room."""
        chances = self.structure.chances
        for group in np.unique(chances.group):
            members = chances.kernel.member[(chances.group == group) & chances.free][1:]
            given = [i for i in members if self.terms[i].target == kernel.PROBABILITY]
            room = chances.room[chances.group == group][0]
            for _ in range(1000):
                left = room - np.exp(drawn[:, given]).sum(axis=1)
                if (left > 0).all():
                    break
                for i in given:
                    drawn[left <= 0, i] = term_quantile(
                        self.terms[i], rng.random((left <= 0).sum())
                    )
            else:
                raise ModelError("The priors on one state's probabilities sum past 1. Lower them.")
            others = 1 + np.exp(drawn[:, np.setdiff1d(members, given)]).sum(axis=1)
            drawn[:, given] += np.log(others / left)[:, None]


def group_spreads(structure: TiedModel, free: Floats) -> Floats:
    """Each group effect's standard deviation, from free values on the last axis."""
    at = [block.spread for block in structure.blocks for _ in block.groups]
    return np.exp(structure.parameters.with_fixed(free)[..., at])


def with_effects(structure: TiedModel, free: Floats, rng: np.random.Generator) -> Floats:
    """Free values followed by fresh draws of the group effects."""
    return np.concatenate([free, rng.normal(0, group_spreads(structure, free))], axis=-1)


def _from_user(prior: Assignment) -> Term:
    return Term(prior.distribution, prior.target, prior.other, prior.positive, prior.name)


def _density(term: Term) -> tuple[int, float, float, float]:
    """The kernel's code for a term's density, its two parameters, and its log constant."""
    prior = term.prior
    if isinstance(prior, Gamma):
        constant = prior.shape * math.log(prior.rate) - math.lgamma(prior.shape)
        return kernel.LOG_OF_GAMMA, prior.shape, prior.rate, constant
    if isinstance(prior, Beta):
        return kernel.LOG_OF_BETA, prior.a, prior.b, -float(betaln(prior.a, prior.b))
    if isinstance(prior, TwoPieceNormal):
        constant = -math.log((prior.sd_below + prior.sd_above) * math.sqrt(math.pi / 2))
        return kernel.TWO_PIECE, prior.sd_below, prior.sd_above, constant
    mean, sd = vars(prior).values()
    constant = -math.log(sd * math.sqrt(2 * math.pi))
    if isinstance(prior, Normal) and term.positive:
        return kernel.LOG_OF_NORMAL, mean, sd, constant - math.log(ndtr(mean / sd))
    return kernel.NORMAL, mean, sd, constant


def term_quantile(term: Term, probability: Floats) -> Floats:
    """Quantiles of a term's target, on its working scale."""
    prior = term.prior
    if not term.positive:
        return np.asarray(prior.quantile(probability))
    if isinstance(prior, Normal):
        below = ndtr(-prior.mean / prior.sd)
        probability = below + (1 - below) * probability
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(prior.quantile(probability)))
