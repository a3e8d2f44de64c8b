"""The prior of all free parameters: the user's where given, and defaults elsewhere."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bayesmsm._arrays import Floats, offsets
from bayesmsm._kernels.packing import Packed, Several, needs_of
from bayesmsm._kernels.standardisation import LOG_PRIOR, Maps, PriorData
from bayesmsm._model.distributions import Normal
from bayesmsm._model.priors.defaults import default_prior
from bayesmsm._model.priors.given import given_priors
from bayesmsm._model.priors.prior import Prior
from bayesmsm._model.priors.standardisation import Reference, Standardisation
from bayesmsm._model.tied import TiedModel


class JointPrior:
    """A density on standard coordinates, as the product of some blocks."""

    def __init__(
        self, standardisation: Standardisation, given: Sequence[Prior], *, is_flat: bool = False
    ) -> None:
        self.standardisation, self.is_flat = standardisation, is_flat
        self.tied, self.reference = standardisation.tied, standardisation.reference
        covered = {position: prior for prior in given for position in prior.positions}
        self.by_position = [
            covered.get(position) or default_prior(self.tied, self.reference, position)
            for position in range(self.tied.parameters.n_free)
        ]
        """The block of each free value."""
        self.blocks = list({id(prior): prior for prior in self.by_position}.values())

    @classmethod
    def of(cls, tied: TiedModel, reference: Reference) -> JointPrior:
        """The prior that a model asks for."""
        standardisation = Standardisation(tied, reference)
        return cls(standardisation, given_priors(tied), is_flat=tied.definition.is_flat)

    def defaults_only(self) -> JointPrior:
        """The prior of the same model, had the user given none."""
        if not (self.is_flat or self.tied.definition.priors):
            return self
        return JointPrior(self.standardisation, [])

    @property
    def defaulted(self) -> list[str]:
        """The free parameters that have no prior from the user."""
        pairs = zip(self.tied.parameters.free_names, self.by_position, strict=True)
        return [name for name, prior in pairs if prior.is_default]

    @property
    def centre(self) -> Floats:
        """Standard coordinates in the middle of the default priors."""
        defaults = [parameter.default for parameter in self.tied.parameters.free]
        return np.array([prior.mean if isinstance(prior, Normal) else 0.0 for prior in defaults])

    def pack(self, maps: Maps) -> Packed:
        """The kernel from a position to each parameter's and group effect's log density."""
        blocks = [] if self.is_flat else self.blocks
        kernels = [prior.density() for prior in blocks]
        inputs: list[int] = []
        on_standard: list[bool] = []
        for prior in blocks:
            inputs += [*prior.positions, *prior.given]
            on_standard += [prior.on_standard for _ in prior.positions] + [
                False for _ in prior.given
            ]
        sizes = np.array([len(prior.positions) + len(prior.given) for prior in blocks])
        data = PriorData(
            maps, Several.of(kernels), offsets(sizes), np.array(inputs), np.array(on_standard)
        )
        needs = [*self.standardisation.families, *needs_of(kernels)]
        return Packed.of(LOG_PRIOR, data, self.tied.parameters.n_working, needs)

    @cached_property
    def packed(self) -> Packed:
        """`pack`, with the standard coordinates themselves as the position."""
        return self.pack(self.standardisation.maps)

    def log_densities(self, standard: Floats) -> Floats:
        """Each free parameter's log prior on the working scale; group effects are left out."""
        densities = self.packed.values_by_row(standard)[..., : len(self.by_position)]
        on_standard = [prior.on_standard for prior in self.by_position]
        return densities - np.where(on_standard, np.log(self.standardisation.scale), 0.0)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draws of the working values, of shape (size, value)."""
        table, standardisation = self.tied.parameters, self.standardisation
        uniform = np.column_stack([rng.random(size) for _ in range(table.n_free)])
        working = np.zeros((size, table.n_working))
        for blocks in self._generations():
            centred: dict[int, Floats] = {}
            values = table.with_fixed(working)
            for prior in blocks:
                positions = list(prior.positions)
                drawn = prior.draw(uniform[:, positions], values[:, list(prior.given)], rng)
                if self._is_centred(prior):
                    centred |= dict(zip(positions, drawn.T, strict=True))
                elif prior.on_standard:
                    working[:, positions] = (
                        standardisation.offset[positions] + standardisation.scale[positions] * drawn
                    )
                else:
                    working[:, positions] = drawn
            if centred:
                standard = standardisation.to_standard(working)
                standard[:, list(centred)] = np.column_stack(list(centred.values()))
                working[:, list(centred)] = standardisation.to_working(standard)[:, list(centred)]
        return table.with_new_effects(working[:, : table.n_free], rng)

    def _is_centred(self, prior: Prior) -> bool:
        return prior.on_standard and bool(
            self.standardisation.is_centred[list(prior.positions)].any()
        )

    def _generations(self) -> Iterator[list[Prior]]:
        """The blocks, each after all that it depends on. Centring depends on shapes and effects."""
        block_of = {
            position: k for k, prior in enumerate(self.blocks) for position in prior.positions
        }
        uncentred = np.flatnonzero(~self.standardisation.is_centred).tolist()
        order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
        for k, prior in enumerate(self.blocks):
            needed = [*prior.given, *uncentred] if self._is_centred(prior) else prior.given
            order.add(k, *{block_of[position] for position in needed if position in block_of})
        order.prepare()
        while order.is_active():
            ready = sorted(order.get_ready())
            yield [self.blocks[k] for k in ready]
            order.done(*ready)
