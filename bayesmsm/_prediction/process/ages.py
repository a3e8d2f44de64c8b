"""The ages of ongoing stays, as nodes and weights for the density `S(u) / mean`."""

from __future__ import annotations

import math

import numpy as np

from bayesmsm._arrays import Floats
from bayesmsm._errors import ModelError
from bayesmsm._prediction.process.course import Question
from bayesmsm._prediction.process.hazards import Hazards, Start

_NEGLIGIBLE = 1e-10
_MOST_IN_LAST = 1e-3
"""A larger share of the oldest ages means that the mean is infinite, or as good as."""


def ages_of_stays(hazards: Hazards, question: Question, fineness: int) -> tuple[Floats, Floats]:
    """The ages, and each one's share of each state: (age, latent state, batch).

    It is the trapezoid rule in `u`, where the log of the age is `4 sinh(u)` about a typical stay.
    """
    graph, start, transitions = question.graph, Start(question.start), hazards.tied.transitions
    is_open = np.isin(np.arange(len(transitions)), question.transitions)
    has_clock = is_open & [transition.reset for transition in transitions]
    is_timed = np.bincount(graph.source, has_clock, len(graph.states)) > 0
    if not is_timed.any():
        return np.zeros(1), np.ones((1, len(is_timed), hazards.size))
    hazards = hazards.only(np.flatnonzero(is_timed[graph.source]))
    u = np.arange(-2.5, 3.2, 0.125 / math.sqrt(fineness))
    edges = np.append(0.0, hazards.typical_time(start) * np.exp(4 * np.sinh(u)))
    edges = edges[: hazards.computable(start, edges) + 1]
    amounts = np.minimum(hazards.integrated(start, edges, 1), 1e300)
    totals = np.cumsum(np.eye(len(is_timed))[graph.source].T @ amounts, axis=0)
    shares = np.exp(-totals) * (edges[1:] * np.cosh(u[: len(edges) - 1]))[:, None, None]
    shares /= shares.sum(axis=0)
    is_endless = is_timed & (
        shares[-math.ceil(math.sqrt(fineness)) :].sum(axis=0) > _MOST_IN_LAST
    ).any(axis=1)
    if is_endless.any():
        raise ModelError(
            f"already='ongoing' needs a finite mean stay in {graph.spell(is_endless)[0]!r}, and in "
            "some draw it has none. Give a number, or use a family with a lighter tail."
        )
    is_kept = shares[:, is_timed].max(axis=(1, 2)) > _NEGLIGIBLE
    shares = np.where(is_timed[:, None], shares[is_kept], 1.0)
    return edges[1:][is_kept], shares / shares.sum(axis=0)
