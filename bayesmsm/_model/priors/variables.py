"""The free variables of the PyMC model: their names, coordinates, and values at given draws.

A fit's `idata` holds them too. Without them PyMC would take a fit's draws to be the prior's.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._model.distributions.of_pymc import OfPyMC
from bayesmsm._model.kinds import FRAILTY, HAZARD_RATIO
from bayesmsm._model.parameters.reporting import Variable
from bayesmsm._model.priors.hierarchy import Hierarchy
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.prior import Prior, Statement
from bayesmsm._model.priors.scalar import ScalarPrior

MEMBERS = f"{HAZARD_RATIO}_shrunk"
"""The members of a hierarchy, on the standard scale."""
GROUP_SCORES = f"{FRAILTY}_standard"
"""The group effects, in standard deviations."""


class FreeVariable(NamedTuple):
    """Blocks of priors that differ only in their numbers, as one vector."""

    name: str
    places: list[str]
    blocks: list[Prior]

    @property
    def statements(self) -> list[Statement]:
        """Each element's distribution; none if it is one block, with a density of its own."""
        return [stated for block in self.blocks for stated in block.statements]

    def at(self, standard: Floats, working: Floats) -> Variable:
        """Its values, from the same points on both scales."""
        parts = []
        for block in self.blocks:
            own = (standard if block.on_standard else working)[..., list(block.positions)]
            parts.append(block.to_variable(own, working[..., list(block.given)]))
        return Variable.of_kind(self.name, self.places, np.concatenate(parts, axis=-1))


def of_blocks(prior: JointPrior) -> list[FreeVariable]:
    """The variables of a prior's blocks. One that spans several kinds is labelled by names."""
    free, places = prior.tied.parameters.free, []
    for block in prior.blocks:
        parameters = [free[position] for position in block.positions]
        is_of_kind = block.variable.startswith(parameters[0].kind) or isinstance(block, ScalarPrior)
        places.append([one.where if is_of_kind else one.name for one in parameters])
    return _gather(prior.blocks, places)


def of_hyperparameters(hierarchy: Hierarchy) -> list[FreeVariable]:
    """The variables of a hierarchy's hyperparameters."""
    every = hierarchy.hyperparameters
    return _gather([one.prior for one in every], [[one.where] for one in every])


def member_places(prior: JointPrior) -> list[str]:
    """The coordinates of `MEMBERS`."""
    return [prior.tied.parameters.free[position].where for position in prior.hierarchy.positions]


def _gather(blocks: Sequence[Prior], places: Sequence[list[str]]) -> list[FreeVariable]:
    variables: dict[Hashable, FreeVariable] = {}
    names: list[str] = []
    for block, labels in zip(blocks, places, strict=True):
        key = block.variable, _form(block)
        if key not in variables:
            names.append(block.variable)
            count = names.count(block.variable)
            name = block.variable if count == 1 else f"{block.variable}_{count}"
            variables[key] = FreeVariable(name, [], [])
        variables[key].places.extend(labels)
        variables[key].blocks.append(block)
    return list(variables.values())


def _form(block: Prior) -> Hashable:
    if not block.statements:
        return id(block)
    distribution = block.statements[0].in_pymc
    return distribution.form if isinstance(distribution, OfPyMC) else type(distribution).__name__


def free_values(
    prior: JointPrior, standard: Floats, values: Floats, hyper: Floats
) -> list[Variable]:
    """Every free variable, from the same draws on the standard and the working scale."""
    table, members = prior.tied.parameters, prior.hierarchy.positions
    variables = [variable.at(standard, values) for variable in of_blocks(prior)]
    variables += [variable.at(hyper, hyper) for variable in of_hyperparameters(prior.hierarchy)]
    if members:
        variables.append(Variable.of_kind(MEMBERS, member_places(prior), standard[..., members]))
    if table.group_effects:
        scores = standard[..., table.n_free :]
        variables.append(Variable.of_kind(GROUP_SCORES, table.effect_places, scores))
    return variables
