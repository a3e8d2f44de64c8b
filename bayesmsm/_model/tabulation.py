"""Baselines as the kernels take them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Floats, Ints, offsets
from bayesmsm._kernels.baselines import Baselines
from bayesmsm._model.tied import Transition


class Nodes(NamedTuple):
    """Where the kernels want baselines. Times have a row for each clock, reset second."""

    n_jumps: int
    instants: Floats  # (clock, dated jump and then quadrature point)
    ends: Floats  # (clock, end of some stretch)
    lower: Ints  # (stretch,) column of `ends`
    upper: Ints
    length: Floats


def tabulate(transitions: Sequence[Transition], nodes: Nodes) -> Baselines:
    """The baselines of some transitions."""
    tables = []
    for transition in transitions:
        clock = int(transition.reset)
        start, end = nodes.ends[clock, nodes.lower], nodes.ends[clock, nodes.upper]
        tables.append(transition.family.tabulated(nodes.instants[clock], start, end, nodes.length))
    no_basis = np.empty((0, nodes.instants.shape[1] + len(nodes.length)))
    return Baselines(
        family=np.array([table.key for table in tables]),
        singular=np.array([transition.family.singular_at_zero for transition in transitions]),
        clock=np.array([transition.reset for transition in transitions]),
        first_basis=offsets(np.array([len(table.basis) for table in tables]))[:-1],
        first_parameter=offsets(np.array([len(transition.shapes) for transition in transitions])),
        parameter=np.array([at for transition in transitions for at in transition.shapes]),
        **nodes._asdict(),
        basis=np.vstack([no_basis, *(table.basis for table in tables)]),
    )
