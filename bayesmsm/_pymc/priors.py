"""From a prior's blocks to PyMC's free variables, and from those to the working values.

The free variables have the user's `floatX`, since PyMC's own samplers move no other type. All that
is computed from them is in double precision.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.tensor import TensorVariable

from bayesmsm._arrays import Floats
from bayesmsm._model.distributions.of_pymc import OfPyMC
from bayesmsm._model.distributions.pymc_bridge import random_variable
from bayesmsm._model.kinds import MARKER
from bayesmsm._model.parameters.parameter import Support
from bayesmsm._model.priors import variables as free
from bayesmsm._model.priors.frame import Frame, Guide
from bayesmsm._model.priors.given import SUPPORTS
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.prior import Block, Prior
from bayesmsm._model.priors.variables import FreeVariable
from bayesmsm._model.pytensor_settings import users_precision
from bayesmsm._pymc.laws import Law, apply_kernel, starting_at
from bayesmsm._pymc.names import Names
from bayesmsm._pymc.scores import EffectScores, MeanScores, PooledMeans, Rescaled
from bayesmsm._pymc.slots import Slots
from bayesmsm._pymc.supplied import Supplied

_TRANSFORMS = {
    SUPPORTS[Support.POSITIVE]: transforms.log,
    SUPPORTS[Support.PROBABILITY]: transforms.logodds,
}


class PriorGraph:
    """Adds the free variables to a model. `values` then holds every working value."""

    def __init__(self, names: Names, prior: JointPrior, frame: Frame, supplied: Supplied) -> None:
        self._names, self._prior, table = names, prior, prior.tied.parameters
        self._variables, self.values = supplied.variables, Slots()
        self.values.put(range(table.n_free, len(table.leaders)), pt.as_tensor(table.fixed))
        self._conditional: dict[Block, FreeVariable] = {}
        for variable in free.of_blocks(prior):
            if variable.statements:
                self._variables.put(_positions(variable.blocks), self._add_scaled(variable, frame))
            else:
                self._conditional[variable.blocks[0]] = variable
        self.hyper = self._add_hierarchy(frame.guide)
        for generation in prior.generations([*prior.blocks, *supplied.blocks]):
            alike: dict[Hashable, list[Block]] = {}
            for block in generation:
                kind = table.free[block.positions[0]].kind
                stage = prior.standardisation.stage[block.positions[0]]
                alike.setdefault((block.rule, kind, stage), []).append(block)
            for blocks in alike.values():
                self._resolve(blocks)
        self._add_group_effects()

    def _add_scaled(self, variable: FreeVariable, frame: Frame) -> TensorVariable:
        """As `_add`. A prior in the user's units is sampled in standard ones, from the mode.

        Samplers would start within 1 of the prior's mean, which for an effect per day is fatal. A
        marker's parameters are sampled in posterior sds, so that chains start with like labels.
        """
        standardisation, first = self._prior.standardisation, variable.blocks[0]
        positions = _positions(variable.blocks)
        scale = np.ones(len(positions)) if first.on_standard else standardisation.scale[positions]
        parameter = self._prior.tied.parameters.free[positions[0]]
        is_bounded = parameter.support is Support.PROBABILITY and not first.on_standard
        if parameter.kind.startswith(f"{MARKER}_") and parameter.state and not is_bounded:
            scale = scale * np.linalg.norm(frame.axes[positions], axis=1)
        if (scale == 1).all():
            return self._add(variable)
        standard = frame.standard(np.zeros(self._prior.tied.parameters.n_working))
        values = self._prior.tied.parameters.with_fixed(standardisation.to_working(standard))
        drawn = starting_at(self._drawn(variable), variable.at(standard, values).values)
        transform = Rescaled(scale, positive=first.statements[0].positive)
        return self._names.free(variable.name, variable.places, drawn, transform)

    def _add(self, variable: FreeVariable) -> TensorVariable:
        """A free variable, with PyMC's usual transform for its support."""
        stated = variable.statements[0].in_pymc if variable.statements else None
        transform = _TRANSFORMS.get(stated.support) if isinstance(stated, OfPyMC) else None
        return self._names.free(variable.name, variable.places, self._drawn(variable), transform)

    def _drawn(self, variable: FreeVariable) -> TensorVariable:
        """Its random variable: one of PyMC's own, wherever there is one."""
        stated = [statement.in_pymc for statement in variable.statements]
        if distributions := [one for one in stated if isinstance(one, OfPyMC)]:
            is_scalar = variable.places == [""]
            if users_precision() == "float64":
                return random_variable(distributions, scalar=is_scalar)
            return _Rounded(distributions, scalar=is_scalar).variable()
        given = self.values.take([at for block in variable.blocks for at in block.given])
        title = type(stated[0]).__name__ if stated else "Joint"
        return _OwnDensity(variable.blocks, title).variable(given)

    def _resolve(self, blocks: list[Block]) -> None:
        """The working values of some blocks that follow one rule."""
        first, positions = blocks[0], _positions(blocks)
        if first in self._conditional:
            self._variables.put(positions, self._add(self._conditional[first]))
        given = self.values.take([at for block in blocks for at in block.given])
        own = first.from_variable(self._variables.take(positions), given, pt)
        self.values.put(positions, self._to_working(own, positions) if first.on_standard else own)

    def _to_working(self, standard: TensorVariable, positions: list[int]) -> TensorVariable:
        standardisation = self._prior.standardisation
        working = standardisation.offset[positions] + standardisation.scale[positions] * standard
        centred = [at for at in positions if standardisation.stage[at]]
        if centred:
            chosen = [positions.index(at) for at in centred]
            working = working[chosen].inc(self.centring(centred))
        return working

    def centring(self, positions: list[int]) -> TensorVariable:
        """What some centred values gain from the covariates' means and the baseline."""
        standardisation = self._prior.standardisation
        offset, needed = standardisation.offset, standardisation.centred_by(positions)
        zeros = np.zeros(self._prior.tied.parameters.n_working)
        if not needed:
            return pt.as_tensor(standardisation.to_working(zeros)[positions] - offset[positions])
        standard = pt.as_tensor(zeros)[needed].set(self.standard(needed))
        return apply_kernel(standardisation.packed, standard)[positions] - offset[positions]

    def standard(self, positions: list[int]) -> TensorVariable:
        """The standard coordinates of some free values."""
        standardisation = self._prior.standardisation
        working = self.values.take(positions) - standardisation.offset[positions]
        stages = standardisation.stage[positions]
        for stage in np.unique(stages[stages > 0]):
            chosen = np.flatnonzero(stages == stage).tolist()
            working = working[chosen].inc(-self.centring([positions[k] for k in chosen]))
        return working / standardisation.scale[positions]

    def _add_hierarchy(self, guide: Guide) -> TensorVariable:
        """Any pooled or shrunk effects. It returns their hyperparameters."""
        hierarchy = self._prior.hierarchy
        if not hierarchy.members:
            return pt.zeros(0)
        variables, means = free.of_hyperparameters(hierarchy), hierarchy.means
        is_mean = [_positions(variable.blocks) == means.places for variable in variables]
        tensors = [
            pt.zeros(len(means.places)) if waits else self._add(variable)
            for variable, waits in zip(variables, is_mean, strict=True)
        ]
        _, precision = hierarchy.moments(hyperparameters(variables, tensors), pt)
        if means.places:
            k, drawn = is_mean.index(True), PooledMeans(means).variable(precision)
            transform = MeanScores(guide, means)
            tensors[k] = self._names.free(variables[k].name, variables[k].places, drawn, transform)
        hyper = hyperparameters(variables, tensors)
        mean, _ = hierarchy.moments(hyper, pt)
        size = len(hierarchy.members)
        effects = pm.Normal.dist(mean, precision**-0.5, shape=size, dtype=users_precision())
        places = free.member_places(self._prior)
        effects = self._names.free(free.MEMBERS, places, effects, EffectScores(guide))
        self.values.put(hierarchy.positions, self._to_working(effects, hierarchy.positions))
        return hyper

    def _add_group_effects(self) -> None:
        table = self._prior.tied.parameters
        if table.group_effects:
            scores = pm.Normal.dist(shape=table.n_effects, dtype=users_precision())
            scores = self._names.free(free.GROUP_SCORES, table.effect_places, scores)
            effects = pt.concatenate(table.effects(scores, self.values.take, pt))
            self.values.put(range(len(table.leaders), table.n_values), effects)


def hyperparameters(
    variables: Sequence[FreeVariable], tensors: Sequence[TensorVariable]
) -> TensorVariable:
    """The hyperparameters as a hierarchy holds them, from the tensor of each free variable."""
    slots = Slots()
    for variable, tensor in zip(variables, tensors, strict=True):
        value = variable.blocks[0].from_variable(tensor.astype("float64"), pt.zeros(0), pt)
        slots.put(_positions(variable.blocks), value)
    return slots.take(range(sum(len(variable.blocks) for variable in variables)))


def _positions(blocks: Sequence[Block]) -> list[int]:
    return [position for block in blocks for position in block.positions]


class _OwnDensity(Law):
    """Blocks whose density is none of PyMC's. Only a lone block may be given other values."""

    def __init__(self, blocks: list[Prior], title: str) -> None:
        self._blocks, self.title = blocks, title
        self.typical = np.zeros(len(_positions(blocks)), users_precision())

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        uniform = (rng.random((1, len(block.positions))) for block in self._blocks)
        pairs = zip(self._blocks, uniform, strict=True)
        return np.hstack([block.draw(some, given[0][None], rng) for block, some in pairs])[0]

    def log_density(self, value: TensorVariable, *given: TensorVariable) -> TensorVariable:
        densities, first = [], 0
        for block in self._blocks:
            own = value[first : first + len(block.positions)]
            densities.append(apply_kernel(block.density(), pt.concatenate([own, *given])))
            first += len(block.positions)
        return pt.concatenate(densities)


class _Rounded(Law):
    """Some of PyMC's distributions, whose values are single while their densities stay double."""

    def __init__(self, distributions: list[OfPyMC], *, scalar: bool) -> None:
        self._distributions, self._is_scalar = distributions, scalar
        self.title = distributions[0].name
        self.typical = self._quantiles(np.full(len(distributions), 0.5)).astype(users_precision())

    def _quantiles(self, probabilities: Floats) -> Floats:
        pairs = zip(self._distributions, probabilities, strict=True)
        values = np.array([one.quantile(probability) for one, probability in pairs])
        return values.reshape(()) if self._is_scalar else values

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        return self._quantiles(rng.random(len(self._distributions)))

    def log_density(self, value: TensorVariable, *given: TensorVariable) -> TensorVariable:
        variable = random_variable(self._distributions, scalar=self._is_scalar)
        return pm.logp(variable, value.astype("float64"))
