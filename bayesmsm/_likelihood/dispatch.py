"""Which likelihood serves which follow-up."""

from __future__ import annotations

from functools import singledispatch

from bayesmsm._likelihood.likelihood import Likelihood
from bayesmsm._likelihood.markov.chain import ChainLikelihood, suits_chain
from bayesmsm._likelihood.markov.likelihood import MarkovLikelihood
from bayesmsm._likelihood.semi_markov.likelihood import SemiMarkovLikelihood
from bayesmsm._model.follow_up.follow_up import FollowUp
from bayesmsm._model.follow_up.intervals import StateFollowUp
from bayesmsm._model.tied import TiedModel


@singledispatch
def make_likelihood(follow_up: FollowUp, tied: TiedModel) -> Likelihood:
    """The likelihood of some follow-up. Each kind of follow-up registers its own."""
    raise NotImplementedError(f"There is no likelihood for a {type(follow_up).__name__}.")


@make_likelihood.register
def _of_histories(follow_up: StateFollowUp, tied: TiedModel) -> Likelihood:
    if follow_up.has_unseen_entries:
        return SemiMarkovLikelihood(follow_up, tied)
    if suits_chain(follow_up):
        return ChainLikelihood(follow_up, tied, MarkovLikelihood)
    return MarkovLikelihood(follow_up, tied)
