"""Renamings of the states that change neither the likelihood nor the prior.

Where states are seen only through markers, two of them may be able to swap everything: their rates,
their markers and their visits. Each draw then has a twin that is exactly as probable.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.kinds import INITIAL, INITIAL_ODDS_RATIO
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.parameters.parameter import ModelParameter, Role
from bayesmsm._model.priors.given import assign_priors
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.state_sets import to_members

_MOST_PERMUTED = 6
"""Among more states than this, only the reversal of their order is tried."""
_AGAINST_THE_FIRST = (INITIAL, INITIAL_ODDS_RATIO)


class Renaming(NamedTuple):
    """Each state `s` takes the name of `image[s]`."""

    image: Ints  # (reported state,)
    source: Ints  # (working value,) the one that it becomes, or -1 for zero
    less: Ints  # (working value,) one that is then subtracted, or -1: odds change their reference

    def apply(self, working: Floats) -> Floats:
        """To working values on the last axis."""
        padded = np.concatenate([working, np.zeros((*working.shape[:-1], 1))], axis=-1)
        return padded[..., self.source] - padded[..., self.less]


def recorded_apart(follow_up: StateFollowUp) -> Ints:
    """A number for each reported state, which those share that no row tells apart."""
    reported = follow_up.as_reported()
    sets = np.unique([*reported.opening, *np.unique(reported.intervals.recorded), reported.dated])
    members = to_members(sets, len(reported.graph.states))
    return np.unique(members.T, axis=0, return_inverse=True)[1]


class Symmetries:
    """Those of one model, its data and its priors."""

    def __init__(self, follow_up: StateFollowUp, prior: JointPrior, *, heed_priors: bool) -> None:
        tied = prior.tied
        self._tied, self._table = tied, tied.parameters
        self._definition = definition = multi_state(tied.definition)
        self._graph = graph = definition.graph
        self._said = assign_priors(tied) if heed_priors else {}
        self._elsewhere = set(prior.elsewhere) if heed_priors else set()
        self._keys = {
            self._key(one, np.arange(len(graph.reported))): one for one in self._table.own
        }
        is_free = (definition.is_seen & ~definition.misreading.involved)[graph.first_phase]
        is_free[[graph.reported.index(count.state) for count in definition.external]] = False
        self._movable, self._kind = np.flatnonzero(is_free), recorded_apart(follow_up)
        is_entangled = any(one.role is Role.CORRELATION for one in self._table.own)
        if is_entangled or (heed_priors and prior.hierarchy.members):
            self._movable = self._movable[:0]

    def find(self) -> list[Renaming]:
        """All but the one that changes nothing."""
        movable, found = self._movable.tolist(), []
        orders = [tuple(reversed(movable))]
        if len(movable) <= _MOST_PERMUTED:
            orders = list(itertools.permutations(movable))[1:]
        for order in orders:
            image = np.arange(len(self._kind))
            image[movable] = order
            if self._keeps_structure(image) and (renaming := self._renaming(image)):
                found.append(renaming)
        return found

    def _latent(self, image: Ints) -> Ints:
        graph = self._graph
        phase = np.arange(len(graph.states)) - graph.first_phase[graph.reported_as]
        return np.asarray(graph.first_phase[image[graph.reported_as]] + phase)

    def _keeps_structure(self, image: Ints) -> bool:
        """Whether the rows, the phases, the first state's shares and the hazards are as before."""
        definition, graph = self._definition, self._graph
        by_state = [self._kind, np.bincount(graph.reported_as), definition.first_state.given]
        if any(one is not None and (one[image] != one).any() for one in by_state):
            return False
        hazards, latent = {}, self._latent(image)
        for j, transition in enumerate(self._tied.transitions):
            move, family = graph.move_of(j), transition.family
            table = definition.backgrounds.tables.get(j)
            hazards[graph.source[j], graph.target[j]] = (
                (family.name, family.knots, transition.reset, table and table.saved()),
                (definition.formulas[move].text, definition.wrappers[move]),
            )
        return all(
            hazards.get((latent[source], latent[target])) == hazard
            for (source, target), hazard in hazards.items()
        )

    def _key(self, parameter: ModelParameter, image: Ints) -> Hashable:
        """What a parameter is, once the states are renamed."""
        graph, j = self._graph, parameter.transition
        if j >= 0:
            ends = self._latent(image)[[graph.source[j], graph.target[j]]]
            return parameter.kind, tuple(ends.tolist()), parameter.which
        if parameter.state:
            return (
                parameter.kind,
                int(image[graph.reported.index(parameter.state)]),
                parameter.which,
            )
        return parameter.name

    def _treatment(self, position: int) -> object:
        """What is said of a value: that it is fixed, or has some prior."""
        if position >= self._table.n_free:
            return float(self._table.fixed[position - self._table.n_free])
        if position in self._elsewhere:
            return f"tensor {position}"
        said = self._said.get(position)
        return None if said is None else (said.parameter.kind, said.said)

    def _renaming(self, image: Ints) -> Renaming | None:
        """Its effect on the working values, if every parameter meets its like."""
        table, inverse = self._table, np.argsort(image)
        source, less = np.arange(len(table.leaders)), np.full(len(table.leaders), -1)
        seen: dict[int, int] = {}
        for parameter in table.own:
            position, twin = table.position_of(parameter.name), self._twin(parameter, inverse)
            if parameter.kind in _AGAINST_THE_FIRST:
                first = self._first_start()
                less[position] = self._twin(replace(parameter, state=first), inverse)
                has_moved = (twin, less[position]) != (position, -1)
                if has_moved and self._treatment(position) is not None:
                    return None
            elif twin < 0 or self._treatment(twin) != self._treatment(position):
                return None
            if seen.setdefault(position, twin) != twin:  # they are shared in different ways
                return None
            source[position] = twin
        effects = [source[: table.n_free]]
        for block in table.group_effects:
            (twin_block,) = (b for b in table.group_effects if b.spread == source[block.spread])
            effects.append(twin_block.first - len(table.fixed) + np.arange(len(block.groups)))
        unchanged = np.full(table.n_effects, -1)
        return Renaming(image, np.concatenate(effects), np.append(less[: table.n_free], unchanged))

    def _twin(self, parameter: ModelParameter, inverse: Ints) -> int:
        """The place of the value that a parameter takes over, or -1 if there is none."""
        twin = self._keys.get(self._key(parameter, inverse))
        return -1 if twin is None else self._table.position_of(twin.name)

    def _first_start(self) -> str:
        return self._graph.reported[int(np.argmax(self._definition.first_state.can_start() > 0))]
