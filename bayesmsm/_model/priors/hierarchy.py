"""Log hazard ratios that are normal given hyperparameters: those that are pooled or shrunk.

Hyperparameters belong to the prior alone, so no likelihood or prediction sees them. They, and the
effects here, are on the standard scale. A positive one is held as its log.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._kernels.packing import Packed, Several, needs_of
from bayesmsm._kernels.shrinkage import SHRUNK, Effects, ShrunkData
from bayesmsm._model.distributions.built_in import Normal
from bayesmsm._model.distributions.of_pymc import Named
from bayesmsm._model.distributions.shrinkage import Horseshoe, Pooled, Shrinkage
from bayesmsm._model.parameters.names import full_name
from bayesmsm._model.parameters.reporting import Variable
from bayesmsm._model.priors.frame import Guide
from bayesmsm._model.priors.prior import Statement
from bayesmsm._model.priors.scalar import ScalarPrior, as_densities
from bayesmsm._model.priors.standardisation import Standardisation

_NONE = -1


class Hyperparameter(NamedTuple):
    """One of them."""

    prior: ScalarPrior  # its position is among the hyperparameters
    where: str
    kind: str = ""  # as a summary lists it; a local scale is not listed
    unit: float = 1.0  # from the standard scale to the user's

    @property
    def name(self) -> str:
        """Its name in a summary."""
        return full_name(self.kind, self.where)

    def in_units(self, value: Floats, maths: ModuleType = np) -> Floats:
        """As it is reported: a scale in the user's units, or a mean as a hazard ratio."""
        if self.prior.stated.positive:
            return self.unit * maths.exp(value)
        return maths.exp(self.unit * value)


class Member(NamedTuple):
    """One effect, with the terms of the formula in `_kernels.shrinkage`."""

    position: int
    choice: Shrinkage
    mean: int  # these three are places among the hyperparameters
    scale: int
    local: int
    slab: float


class Means(NamedTuple):
    """The hyperparameters that are the means of pools."""

    places: list[int]
    precision: Floats  # of their priors
    membership: Floats  # (member, mean) 1 or 0

    def conditional(self, guide: Guide, precision: Floats) -> tuple[Floats, Floats]:
        """Their rough posterior means and standard deviations, given the members' precisions."""
        of_means = guide.of_means(precision, self.membership)
        return of_means.conditional(np.zeros(len(self.places)), self.precision)


class Hierarchy:
    """All the pools and horseshoes of a model. Most models have none."""

    def __init__(self, standardisation: Standardisation, chosen: Mapping[int, Shrinkage]) -> None:
        self.hyperparameters: list[Hyperparameter] = []
        self.members: list[Member] = []
        free = standardisation.tied.parameters.free
        pools: dict[tuple[Pooled, int, float], list[int]] = {}
        horseshoes: dict[Horseshoe, list[int]] = {}
        for position, choice in sorted(chosen.items()):
            if isinstance(choice, Pooled):
                key = choice, free[position].column, float(standardisation.scale[position])
                pools.setdefault(key, []).append(position)
            elif isinstance(choice, Horseshoe):
                horseshoes.setdefault(choice, []).append(position)
        terms = [free[positions[0]].which for positions in pools.values()]
        for (pooled, _, unit), positions in pools.items():
            first = free[positions[0]]
            where = first.which if terms.count(first.which) == 1 else first.where
            self._add_pool(pooled, positions, where, unit)
        for number, (horseshoe, positions) in enumerate(horseshoes.items(), start=1):
            places = {position: free[position].where for position in positions}
            self._add_horseshoe(horseshoe, places, str(number) if len(horseshoes) > 1 else "")
        self.members.sort(key=lambda member: member.position)
        self.positions = [member.position for member in self.members]

    def _add(
        self, variable: str, stated: Statement, where: str, kind: str = "", unit: float = 1.0
    ) -> int:
        place = len(self.hyperparameters)
        prior = ScalarPrior(stated=stated, positions=(place,), variable=variable)
        self.hyperparameters.append(Hyperparameter(prior, where, kind, unit))
        return place

    def _add_pool(self, pooled: Pooled, positions: list[int], where: str, unit: float) -> None:
        common = Statement("itself", Normal(0, pooled.common), positive=False)
        between = Statement("itself", Normal(0, pooled.between), positive=True)
        mean = self._add("pooled_mean_standard", common, where, "pooled_hazard_ratio", unit)
        scale = self._add("pooled_sd_standard", between, where, "pooled_sd", unit)
        self.members += [Member(at, pooled, mean, scale, _NONE, 0.0) for at in positions]

    def _add_horseshoe(self, horseshoe: Horseshoe, places: dict[int, str], where: str) -> None:
        shared = Statement("itself", Named("HalfCauchy", (horseshoe.scale,)), positive=True)
        own = Statement("itself", Named("HalfCauchy", (1.0,)), positive=True)
        scale = self._add("horseshoe_global", shared, where, "horseshoe_scale")
        for position, place in places.items():
            local = self._add("horseshoe_local", own, place)
            self.members.append(
                Member(position, horseshoe, _NONE, scale, local, horseshoe.slab**-2)
            )

    @property
    def listed(self) -> dict[int, Hyperparameter]:
        """The hyperparameters that a summary lists, by their places."""
        return {k: one for k, one in enumerate(self.hyperparameters) if one.kind}

    @property
    def layout(self) -> list[tuple[int, ...]]:
        """Equal for two hierarchies whose hyperparameters have the same roles."""
        return [(one.position, one.mean, one.scale, one.local) for one in self.members]

    @property
    def means(self) -> Means:
        """Those of its pools."""
        pools = {one.mean: one.choice for one in self.members if isinstance(one.choice, Pooled)}
        places = sorted(pools)
        precision = np.array([pools[place].common ** -2 for place in places])
        return Means(places, precision, np.equal.outer(self._column("mean"), places).astype(float))

    def _column(self, field: str) -> np.ndarray:
        return np.array([getattr(member, field) for member in self.members])

    def moments(self, hyper: Floats, maths: ModuleType = np) -> tuple[Floats, Floats]:
        """Each member's prior mean and precision, from hyperparameters on the last axis."""
        padded = maths.concatenate([hyper, maths.zeros_like(hyper[..., :1])], axis=-1)
        mean, scale, local = (padded[..., self._column(f)] for f in ("mean", "scale", "local"))
        return mean, maths.exp(-2 * (scale + local)) + self._column("slab")

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws of the members, and of the hyperparameters."""
        if not self.members:
            return np.empty((size, 0)), np.empty((size, 0))
        hyper = [one.prior.stated.quantile(rng.random(size)) for one in self.hyperparameters]
        mean, precision = self.moments(np.column_stack(hyper))
        return rng.normal(mean, precision**-0.5), np.column_stack(hyper)

    def hyperprior(self, hyper: Floats) -> Floats:
        """Each hyperparameter's log density."""
        densities = np.empty(hyper.shape)
        for k, one in enumerate(self.hyperparameters):
            densities[..., [k]] = one.prior.density().values_by_row(hyper[..., [k]])
        return densities

    def log_density(self, standard: Floats, hyper: Floats) -> Floats:
        """The joint log density of the members and the hyperparameters."""
        if not self.members:
            return np.zeros(standard.shape[:-1])
        mean, precision = self.moments(hyper)
        squares = precision * (standard[..., self.positions] - mean) ** 2
        members = (np.log(precision / (2 * math.pi)) - squares) / 2
        return members.sum(axis=-1) + self.hyperprior(hyper).sum(axis=-1)

    def around(self, kernel: Packed, guide: Guide, size: int, *, is_prior: bool) -> Packed:
        """A kernel of `size` inputs, as a function of the sampler's scores and hyperparameters."""
        if not self.members:
            return kernel
        mean, scale, local = (
            np.where(places == _NONE, _NONE, size + places)
            for places in map(self._column, ("mean", "scale", "local"))
        )
        effects = Effects(
            np.array(self.positions), mean, scale, local, self._column("slab"), *guide
        )
        table, needs = as_densities([one.prior.stated for one in self.hyperparameters])
        mean_precision = np.zeros(size + len(self.hyperparameters))
        mean_precision[size:][self.means.places] = self.means.precision
        data = ShrunkData(Several.of([kernel]), effects, table, mean_precision, int(is_prior))
        n_outputs = len(mean_precision) if is_prior else kernel.n_outputs
        return Packed.of(SHRUNK, data, n_outputs, [*needs_of([kernel]), *needs])

    def from_scores(self, moved: Floats, guide: Guide) -> tuple[Floats, Floats]:
        """What `around` passes to its kernel, and the hyperparameters, from its own input."""
        position, hyper = np.split(moved.copy(), [moved.shape[-1] - len(self.hyperparameters)], -1)
        if self.members:
            means, (_, precision) = self.means, self.moments(hyper)
            centre, spread = means.conditional(guide, precision)
            hyper[..., means.places] = centre + spread * hyper[..., means.places]
            centre, spread = guide.conditional(*self.moments(hyper))
            position[..., self.positions] = centre + spread * position[..., self.positions]
        return position, hyper

    def variables(self, hyper: Floats, maths: ModuleType = np) -> list[Variable]:
        """The listed hyperparameters in the user's units, a kind at a time."""
        variables = []
        for kind in dict.fromkeys(one.kind for one in self.listed.values()):
            chosen = {k: one for k, one in self.listed.items() if one.kind == kind}
            values = [one.in_units(hyper[..., k], maths) for k, one in chosen.items()]
            places = [one.where for one in chosen.values()]
            variables.append(Variable.of_kind(kind, places, maths.stack(values, axis=-1)))
        return variables
