"""A hazard over thousands of consecutive cycles, from its exact integrals over a few.

Between kinks, and away from zero, the integral over a cycle is a very smooth function of when the
cycle begins. So a polynomial through ten cycles gives a whole panel of them. It is checked at two
more, and a panel that fails in any row is computed in full.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._economics.hazards.hazard import CohortHazard
from bayesmsm._prediction.process.periods import Periods, Start

_NODES = 10
_SHORTEST, _GROWTH = 32, 1.5
"""A panel has at least so many cycles, and ends by so many times the time at which it begins."""
_TOLERANCE = 1e-9
_FEW = 200
"""So few cycles are all computed."""


def mean_rates(hazard: CohortHazard, start: Start, begin: Floats, end: Floats) -> Floats:
    """Its mean over each period, (period, row). All but the first and last are of one length."""

    def exact(which: Ints) -> Floats:
        time, already = (np.full(len(which), float(value)) for value in start)
        periods = Periods(begin[which], end[which], time, already, np.zeros_like(which))
        return hazard.integrated(periods) / (end - begin)[which, None]

    is_exact, panels = np.ones(len(begin), dtype=bool), _panels(hazard, start, end)
    for first, stop in panels:
        is_exact[first:stop] = False
        is_exact[first + _rule(stop - first)[0]] = True
    known = exact(np.flatnonzero(is_exact))
    if not panels:
        return known
    rates = np.empty((len(begin), known.shape[1]))
    rates[is_exact] = known
    for first, stop in panels:
        places, weights = _rule(stop - first)
        nodes, checks = np.split(rates[first + places], [_NODES])
        np.matmul(weights, nodes, out=rates[first:stop])
        if not (np.abs(rates[first + places[_NODES:]] - checks) <= _TOLERANCE * checks).all():
            rates[first:stop] = exact(np.arange(first, stop))
    return rates


def _panels(hazard: CohortHazard, start: Start, end: Floats) -> list[tuple[int, int]]:
    """The first period of each, and the one after its last."""
    if len(end) <= _FEW:
        return []
    kinks = hazard.kinks
    dates, ages = np.array([*kinks.dates, *kinks.birthdays]), np.array(kinks.ages)
    kinked = end.searchsorted(np.append(dates - start.time, ages - start.already))
    panels = []
    for before, after in itertools.pairwise(np.union1d(kinked, [0, len(end) - 1]).tolist()):
        first, after = max(before + 2, 2 * _SHORTEST), min(after, len(end) - 1)
        while after - first >= _SHORTEST:
            panels.append((first, min(after, int(first * _GROWTH))))
            first = panels[-1][1]
    return panels


@functools.lru_cache(maxsize=256)
def _rule(size: int) -> tuple[Ints, Floats]:
    """The places of a panel's nodes, then those of its checks; and weights, (period, node)."""
    # Chebyshev's points, spread a little so that they stay distinct as whole numbers.
    spread = (1 - np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))) / 2
    nodes = np.round(spread * (size - _NODES)).astype(np.int64) + np.arange(_NODES)
    checks = np.array([nodes[1] + nodes[2], nodes[-4] + nodes[-3]]) // 2
    basis = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, size), _NODES - 1)
    return np.append(nodes, checks), np.asarray(basis @ np.linalg.inv(basis[nodes]), float)
