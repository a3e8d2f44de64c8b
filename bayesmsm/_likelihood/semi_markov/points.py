"""The points at which passages need one hazard, as times in the state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayesmsm._arrays import Bools, Floats, Ints, expand, offsets
from bayesmsm._kernels.lanes import WIDTH
from bayesmsm._likelihood.semi_markov.placing import Placed
from bayesmsm._likelihood.semi_markov.stencils import in_cache_lines


class Wanted(NamedTuple):
    """Some ways out of passages. Arrays are (exit,)."""

    transition: Ints
    stencil: Ints
    spread: Floats
    young: Floats
    old: Floats
    start: Floats  # of the piece
    end: Floats
    is_ageing: Bools
    row: Ints
    path: Ints
    at_end: Bools  # its hazard is wanted there, for a dated jump
    at_exits: Bools

    @property
    def has_hazard(self) -> Bools:
        """Whether its hazard is wanted anywhere."""
        return self.at_end | self.at_exits


class Points(NamedTuple):
    """All the points of some exits. Arrays are (point,)."""

    owner: Ints
    place: Ints  # among its owner's
    fraction: Ints  # its place in `Fractions`
    back: Floats  # the time in the state at the start of the piece
    elapsed: Floats  # and at the point

    @property
    def first(self) -> Ints:
        """Where each exit's points start, and then where the last one's end."""
        return offsets(np.bincount(self.owner))

    @classmethod
    def of(cls, wanted: Wanted, placed: Placed) -> Points:
        """Each exit has a few more than its stencil, to fill a line of the cache."""
        stencils, fractions = placed.stencils, placed.fractions
        counts = in_cache_lines(stencils.n_sources * (2 + stencils.n_exits))[wanted.stencil]
        owner, place = expand(counts)
        index = (stencils.first_row * WIDTH)[wanted.stencil][owner] + place
        back, forth = wanted.spread[owner] * fractions.back[index], fractions.forth[index]
        young = wanted.young[owner]
        elapsed = back + (1 - forth) * young + forth * wanted.old[owner]
        return cls(owner, place, index, back + young, elapsed)
