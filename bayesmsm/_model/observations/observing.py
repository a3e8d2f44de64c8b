"""The arguments of `Model` that say how states are observed: read, written again, and in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools
from bayesmsm._data.options import as_labels
from bayesmsm._errors import ModelError, choice, listing, quoted
from bayesmsm._model.graph import StateGraph
from bayesmsm._model.observations.first_state import FirstState
from bayesmsm._model.observations.marker import MarkerColumn
from bayesmsm._model.observations.markers import read_markers
from bayesmsm._model.observations.misreading import Misreading
from bayesmsm._model.observations.observation import Observation
from bayesmsm._model.observations.visits import INFORMATIVE, PLANNED, Visits


class Observing(NamedTuple):
    """As the user gave them."""

    misclassification: object = ()
    misclassification_covariates: object = None
    markers: object = None
    marker_covariates: object = None
    visits: object = PLANNED
    visit_covariates: object = None
    still_seen: object = ()
    initial: object = None
    initial_covariates: object = None

    def seen_states(self, graph: StateGraph) -> Bools:
        """The latent states in which a subject has markers and visits."""
        named = [] if self.still_seen is None else as_labels(self.still_seen)
        listed = graph.latent([graph.reported[graph.find_state(s, "still_seen")] for s in named])
        if (listed & ~graph.absorbing).any():
            raise ModelError(
                f"`still_seen` names {quoted(graph.spell(listed & ~graph.absorbing))}, but is only "
                "for absorbing states: subjects in any other are seen. Leave that out."
            )
        if named and not (self.markers or self.visits == INFORMATIVE):
            raise ModelError("`still_seen` needs `markers` or visits='informative'. Leave it out.")
        return listed | ~graph.absorbing

    def read(self, graph: StateGraph, fixed: Mapping[str, float]) -> tuple[Observation, ...]:
        """The misreadings, any markers, any visits, and the first state."""
        is_seen = self.seen_states(graph)
        misreading = Misreading(
            graph, self.misclassification, self.misclassification_covariates, fixed
        )
        markers = read_markers(graph, is_seen, self.markers, self.marker_covariates, fixed)
        visits = []
        if choice("visits", self.visits, [PLANNED, INFORMATIVE]) == INFORMATIVE:
            visits.append(Visits(graph, is_seen, self.visit_covariates))
        elif self.visit_covariates is not None:
            raise ModelError("`visit_covariates` needs visits='informative'. Give it, or neither.")
        first_state = FirstState(
            graph,
            self.initial,
            self.initial_covariates,
            misreading.involved | is_seen,
            fixed,
            has_markers=bool(markers),
        )
        observations = (misreading, *markers, *visits, first_state)
        covariates = {name for observation in observations for name in observation.covariates}
        if both := covariates & {marker.column for marker in markers}:
            raise ModelError(
                f"{quoted(both)} is both a marker and a covariate of how states are observed. For "
                "its value at the visit before, make a column of that."
            )
        return observations


AS_RECORDED = Observing()


def _texts(observation: Observation) -> dict[str, str]:
    targets = observation.effects.targets
    return {target.where: target.formula.text for target in targets if target.formula.terms}


def written(
    graph: StateGraph, observations: Sequence[Observation], is_seen: Bools
) -> dict[str, object]:
    """Plain arguments that give these observations again. Most are left out if unused."""
    always: dict[str, object] = {}
    optional: dict[str, object] = {"still_seen": graph.spell(is_seen & graph.absorbing)}
    markers = [one for one in observations if isinstance(one, MarkerColumn)]
    optional["markers"] = {one.column: one.text for one in markers}
    optional["marker_covariates"] = {
        one.column: one.effects.formulas[0].text for one in markers if one.effects.formulas
    }
    for one in observations:
        if isinstance(one, Misreading):
            always["misclassification"] = one.errors
            optional["misclassification_covariates"] = _texts(one)
        elif isinstance(one, Visits):
            optional |= {"visits": INFORMATIVE, "visit_covariates": _texts(one)}
        elif isinstance(one, FirstState):
            always["initial"] = "estimate" if one.is_estimated else None
            if one.given is not None:
                always["initial"] = dict(zip(graph.reported, one.given.tolist(), strict=True))
            optional["initial_covariates"] = one.formula.text
    return always | {name: value for name, value in optional.items() if value}


def described(graph: StateGraph, observations: Sequence[Observation], is_seen: Bools) -> list[str]:
    """A sentence for each observation that a model uses."""
    remarks = []
    for one in observations:
        texts = listing(dict.fromkeys(formula.text for formula in one.effects.formulas))
        if isinstance(one, Misreading) and one.errors:
            remarks.append(f"A state may be misread: {listing(one.errors)}.")
            if texts:
                remarks.append(f"The odds of an error depend on {texts}.")
        elif isinstance(one, MarkerColumn):
            shifted = f", shifted by {texts}" if texts else ""
            remarks.append(f"{one.column} is a marker: {one.text} in each state{shifted}.")
        elif isinstance(one, Visits):
            depends = f", which depends on {texts}" if texts else ""
            remarks.append(f"Each state prompts visits at a rate of its own{depends}.")
        elif isinstance(one, FirstState) and texts:
            remarks.append(f"The odds of each first state depend on {texts}.")
    if np.any(still_seen := is_seen & graph.absorbing):
        remarks.append(f"Subjects are still seen in {listing(graph.spell(still_seen))}.")
    return remarks
