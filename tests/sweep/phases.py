"""Predictions for states with phases, from the process in which each phase is a state."""

from dataclasses import replace

import numpy as np

from sweep import hazards, markov, predictions
from sweep.cases import Transition
from sweep.families import Exponential
from sweep.wrappers import Wrappers

LAYERS = {
    "transition_probabilities": markov.PROBABILITY,
    "time_in_state": markov.TIME,
    "expected_entries": markov.ENTRIES,
}
"""What may be asked, up to finite times."""


def with_phases_as_states(process):
    """The process in which later phases are further states; and what each state is reported as."""
    reported, transitions = list(range(process.n_states)), list(process.transitions)
    for state, later in process.phases:
        exits, before = process.leaving([state]).transitions, state
        for advance, factors in later:
            transitions.append(
                Transition(before, len(reported), Exponential(advance), False, (), Wrappers())
            )
            for each, factor in zip(exits, factors, strict=True):
                family = Exponential(each.family.rate * factor)
                transitions.append(replace(each, source=len(reported), family=family))
            before = len(reported)
            reported.append(state)
    latent = replace(process, n_states=len(reported), transitions=tuple(transitions), phases=())
    return latent, np.array(reported)


def _share_of_each_phase(latent, reported, person, question):
    """By reported state and latent one, among those in the reported state at the start."""
    shares, state = np.eye(reported.max() + 1, latent.n_states), reported[-1]
    within = latent.leaving(np.flatnonzero(reported == state))
    table = hazards.tabulate(within, person, question.start - question.already)
    if question.ongoing:
        shares[state] = markov.solve_for_life(table, within, True)[markov.TIME, state]
    elif question.already:
        staying = markov.solve(table, within, [question.already], True, floor=1e-100)
        shares[state] = staying[0, markov.PROBABILITY, state]
    shares[state, reported != state] = 0
    return shares / shares.sum(axis=1, keepdims=True)


def predict(process, question, fine):
    """By first state, state and time, averaged over the question's people."""
    latent, reported = with_phases_as_states(process)
    layer, sums, results = LAYERS[question.quantity], np.eye(process.n_states)[reported], []
    if layer == markov.ENTRIES:  # an advance between phases is no entry
        sums[process.n_states :] = 0
    for person in question.people:
        shares = _share_of_each_phase(latent, reported, person, question)
        totals = predictions.by_layer(latent, person, question, layer, fine)
        results.append(np.einsum("rp,pst,sk->rkt", shares, totals, sums))
    mean = np.mean(results, axis=0)
    return mean[process.living] if layer == markov.ENTRIES else mean
