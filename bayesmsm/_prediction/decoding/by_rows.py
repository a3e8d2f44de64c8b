"""Decoding where the latent states at the rows are a Markov chain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesmsm._arrays import Floats, Ints
from bayesmsm._kernels.chains import FILTER, LIKELIEST, SMOOTH
from bayesmsm._likelihood.likelihood import require_computable
from bayesmsm._likelihood.markov.chain import ChainLikelihood
from bayesmsm._likelihood.markov.likelihood import MarkovLikelihood
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.tied import TiedModel

_TOLERANCE = 1e-6
"""Of the log of each interval's chances."""


class RowDecoder:
    """The forward, backward and Viterbi recursions. Every method gives latent states."""

    def __init__(self, tied: TiedModel, follow_up: StateFollowUp, centre: Floats) -> None:
        follow_up = replace(follow_up, weight=np.ones(len(follow_up.weight)))
        chain = ChainLikelihood(follow_up, tied, MarkovLikelihood)
        self._chain, _ = chain.refined(centre[None], _TOLERANCE * len(follow_up.intervals.end))
        require_computable(self._chain.moves_at(centre))

    def smoothed(self, working: Floats) -> Floats:
        """The chance of each state at each row, given all of the subject's rows."""
        return self._chain.by_row(SMOOTH, working)

    def filtered(self, working: Floats) -> Floats:
        """The same, given only those so far."""
        return self._chain.by_row(FILTER, working)

    def path(self, working: Floats) -> Ints:
        """The likeliest states."""
        return np.asarray(self._chain.by_row(LIKELIEST, working).argmax(axis=1))
