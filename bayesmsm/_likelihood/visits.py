"""Between two rows, no visit was prompted: so the process runs on `Q - diag(visit_rate)`.

To the kernels, each visit rate is one more constant hazard. It leads from a state to itself, and
can never be taken between rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Ints
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.formulas.design import Covariates
from bayesmsm._model.multi_state import multi_state
from bayesmsm._model.tied import TiedModel


class WaysOut(NamedTuple):
    """The latent states of each hazard: the graph's transitions, and then any visits."""

    source: Ints
    target: Ints

    @property
    def is_move(self) -> Bools:
        """Whether each changes the state."""
        return self.source != self.target


def with_visits(
    tied: TiedModel, follow_up: StateFollowUp, covariates: Covariates
) -> tuple[TiedModel, WaysOut, Covariates]:
    """The hazards that a likelihood follows, and each interval's covariates for them."""
    graph, visits = follow_up.graph, multi_state(tied.definition).visits
    if visits is None or not follow_up.has_visits:
        return tied, WaysOut(graph.source, graph.target), covariates
    states, rates, effects = visits.positions(tied.parameters)
    design = visits.effects.matrix(follow_up.cells.at(follow_up.intervals.start_row))
    return (
        tied.with_constant_hazards(rates.tolist(), effects, visits.effects.design),
        WaysOut(np.append(graph.source, states), np.append(graph.target, states)),
        covariates._replace(design=np.hstack([covariates.design, design])),
    )
