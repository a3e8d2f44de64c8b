"""A fitted model written again on other clocks, for the check of the Markov assumption."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesmsm._arrays import Ints
from bayesmsm._model.hazards.users import UsersFamily
from bayesmsm._model.model import Model
from bayesmsm._model.multi_state import MultiState, multi_state
from bayesmsm._model.parameters.names import match_names
from bayesmsm._model.parameters.parameter import ModelParameter, Role
from bayesmsm._model.tied import TiedModel

_OF_BASELINE = (Role.MULTIPLIER, Role.WEIGHT, Role.SHAPE)


def held_moves(tied: TiedModel, moves: Ints) -> Ints:
    """Those of some listed transitions that are not free to change with time in their state.

    A baseline that is fixed or shared, in any part, is not free. If a way out of a state with
    phases is held, so are all the others.
    """
    definition, table = multi_state(tied.definition), tied.parameters
    graph, source = definition.graph, definition.graph.shown.source
    is_held = ~np.array(definition.on_time_in_state)
    for parameter, position in zip(table.own, table.position, strict=True):
        if parameter.role not in _OF_BASELINE:
            continue
        latent = graph.source[parameter.transition]
        if position >= table.n_free or len(table.members(position)) > 1:
            if graph.is_phase[latent]:
                is_held[source == graph.reported_as[latent]] = True
            else:
                is_held[parameter.transition] = True
    return moves[is_held[moves]]


def under_default_priors(definition: MultiState) -> Model:
    """The same model otherwise."""
    return Model(**_arguments(definition))


def on_clock(tied: TiedModel, moves: Ints, clock: str) -> Model:
    """The model with these transitions on a clock, with free baselines and default priors.

    A constant hazard becomes a Weibull, and their states lose any phases.
    """
    definition = multi_state(tied.definition)
    arguments, graph = _arguments(definition), definition.graph.shown
    for j in moves:
        arguments["clock"][graph.names[j]] = clock
        if definition.families[j].is_constant:
            arguments["hazard"][graph.names[j]] = "weibull"
        arguments.get("phases", {}).pop(graph.states[graph.source[j]], None)
    if "reset" not in arguments["clock"].values() and not arguments.get("phases"):
        arguments.pop("first_stay", None)
    return Model(**arguments | _ties_without(tied, moves))


def _arguments(definition: MultiState) -> dict[str, Any]:
    families = zip(definition.graph.listed, definition.families, strict=False)
    hazard = {
        name: one.written if isinstance(one, UsersFamily) else one.name for name, one in families
    }
    return definition.with_own_markers(definition.arguments()) | {"hazard": hazard, "priors": None}


def _ties_without(tied: TiedModel, moves: Ints) -> dict[str, Any]:
    """`fixed` and `share`, but for the baselines of some listed transitions."""
    definition, table = multi_state(tied.definition), tied.parameters
    graph, states = definition.graph, definition.graph.shown.source[moves]

    def is_freed(parameter: ModelParameter) -> bool:
        if parameter.role not in _OF_BASELINE:
            return False
        latent = graph.source[parameter.transition]
        if graph.is_phase[latent]:
            return graph.reported_as[latent] in states
        return parameter.transition in moves

    held = definition.held()
    given = match_names(held, table.names, "fixed")
    fixed = {name: value for name, value in definition.fixed.items() if name not in held}
    for i, value in (given.general | given.named).items():
        if not is_freed(table.own[i]):
            fixed[table.names[i]] = value

    share = dict(definition.share)
    for term in share.keys() & {one.term for one in table.own if one.role in _OF_BASELINE}:
        share[term] = groups = []
        for position in range(len(table.leaders)):
            kept = [one for one in table.members(position) if not is_freed(one)]
            if len(kept) > 1 and kept[0].term == term:
                numbers = dict.fromkeys(graph.move_of(one.transition) for one in kept)
                if (group := [graph.names[j] for j in numbers]) not in groups:
                    groups.append(group)
    return {"fixed": fixed, "share": {term: groups for term, groups in share.items() if groups}}
