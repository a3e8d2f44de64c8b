"""Matching a user's priors to the parameters that they are about."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bayesmsm._errors import ModelError
from bayesmsm._kernels.standardisation import PROBABILITY, RECIPROCAL, TIME_RATIO, WORKING
from bayesmsm._model.distributions import Beta, Distribution, Normal
from bayesmsm._model.parameters.table import by_name_then_kind
from bayesmsm._model.tied import TiedModel


class Assignment(NamedTuple):
    """A user's prior, on a reported quantity that determines one free parameter."""

    name: str
    distribution: Distribution
    positive: bool
    target: int
    other: int


def assign_priors(structure: TiedModel) -> dict[int, Assignment]:
    """The user's prior for each free parameter that has one. A name overrides a kind."""
    table, derivable = structure.parameters, structure.derivable
    names = table.names + [derived.name for derived in derivable]

    def assignment(i: int, distribution: Distribution) -> tuple[int, Assignment]:
        if i < len(table.names):
            if table.entries[i].is_chance:
                slot = int(np.argmax(structure.chances.entry == i))
                return int(table.index[i]), Assignment(
                    names[i], distribution, True, PROBABILITY, slot
                )
            positive = bool(table.positive[i])
            return int(table.index[i]), Assignment(names[i], distribution, positive, WORKING, 0)
        derived = derivable[i - len(table.names)]
        target = RECIPROCAL if derived.divisor is None else TIME_RATIO
        return derived.source, Assignment(
            names[i], distribution, True, target, derived.divisor or 0
        )

    named, general = by_name_then_kind(structure.model._priors, names, "priors")
    assigned: dict[int, Assignment] = {}
    for given in (named, general):
        settled = set(assigned)
        for i, distribution in given.items():
            position, new = assignment(i, distribution)
            if position >= table.n_free and given is named:
                raise ModelError(f"{new.name} is fixed, so it cannot have a prior. Remove one.")
            if position >= table.n_free or position in settled:
                continue
            _check_support(new)
            old = assigned.setdefault(position, new)
            if old[1:] != new[1:]:
                raise ModelError(
                    f"{old.name} and {new.name} are the same parameter, or determine each other, "
                    "but have different priors. Keep one."
                )
    return assigned


def _check_support(prior: Assignment) -> None:
    distribution = prior.distribution
    if prior.target == PROBABILITY and distribution.quantile(0.975) > 1:
        raise ModelError(
            f"{prior.name} is a probability, but {distribution} goes past 1. Use a Beta."
        )
    if isinstance(distribution, Beta) and prior.target != PROBABILITY:
        raise ModelError(f"{prior.name} is not a probability, so its prior cannot be a Beta.")
    if prior.name.startswith("sd[") and distribution.quantile(0.5) >= 0:
        return  # a half-normal is usual here
    if not isinstance(distribution, Normal):
        if not prior.positive:
            raise ModelError(f"{prior.name} can be negative, so its prior must be a Normal.")
    elif prior.positive and (below := ndtr(-distribution.mean / distribution.sd)) > 0.025:
        raise ModelError(
            f"{prior.name} is positive, but {distribution} puts {below:.0%} of its mass below "
            "zero. A prior is on the reported quantity, not on its log: use a LogNormal."
        )
