"""Every prediction for one person, by first state, state and time as far as it has them.

NaN means that the oracle gave up. A masked value is one not to compare.
"""

import math
from dataclasses import replace

import numpy as np

from sweep import hazards, markov, renewal
from sweep.ages import over_first_stay
from sweep.markov import ENTRIES, MOMENT, PROBABILITY, TIME

QUANTILE = 0.2


def _spans(question):
    return np.array(question.times) - question.start


def _first_stays(process, person, question):
    table = hazards.tabulate(process, person, question.start, question.already)
    return table, _spans(question)


def by_layer(process, person, question, layer, fine):
    spans = _spans(question)
    if process.semi_markov:
        results = [renewal.solve(process, person, question, span, layer, fine) for span in spans]
        return np.stack(results, axis=-1)
    return _markov_totals(process, person, question, fine)[layer]


def _markov_totals(process, person, question, fine):
    """Also right under a reset clock, if there is only one stay."""

    def by_first_state(already):
        start, discount = question.start, question.discount
        table = hazards.tabulate(process, person, start, already, discount=discount)
        if question.for_life:
            return markov.solve_for_life(table, process, fine).swapaxes(0, 1)[..., None]
        return markov.solve(table, process, _spans(question), fine).transpose(2, 1, 3, 0)

    return over_first_stay(by_first_state, process, person, question, fine).swapaxes(0, 1)


def tail_index(process, person, state):
    """The mean stay is finite if this exceeds 1, and some never leave if it is 0."""
    return sum(_tail_index(each, person) for each in process.leaving([state]).transitions)


def _tail_index(transition, person):
    wrappers, index = transition.wrappers, transition.family_for(person).tail_index
    if wrappers.background or wrappers.cure is not None:
        return math.inf if wrappers.background else 0.0
    lasting = sum(term.log_ratio for term in transition.terms if term.kind == "step")
    return index if wrappers.on_time else index * math.exp(transition.log_ratio(person) + lasting)


def _too_few_stay(process, person, question, state):
    """Whether falling Gompertz hazards leave so few behind that a float may not hold them."""
    exits = process.leaving([state])
    falling = tuple(each for each in exits.transitions if each.family_for(person).tail_index == 0)
    if not falling:
        return False
    table, _ = _first_stays(
        replace(exits, transitions=falling), person, replace(question, already=0)
    )
    span = max(-40 / each.family_for(person).slope for each in falling)
    return hazards.cumulative_hazards(table, span, 8).sum() > 500


def _recurrent(process, person):
    """States of a closed cycle in which nobody can stay for ever."""
    leads = process.reachable()
    return [
        state
        for state in process.closed_cycles()
        if all(tail_index(process, person, other) > 0 for other in np.flatnonzero(leads[state]))
    ]


def _make_infinite(process, totals, state):
    """From wherever the state can be reached, unless the chance is too small to be seen."""
    leads, seen = process.reachable()[:, state], totals[:, state, 0] > 1e-100
    totals[leads & seen, state] = np.inf
    totals[leads & ~seen, state] = np.ma.masked


def transition_probabilities(process, person, question, fine):
    return by_layer(process, person, question, PROBABILITY, fine)


def cohort_counts(process, person, question, fine):
    return np.tensordot(
        question.cohort, transition_probabilities(process, person, question, fine), 1
    )


def survival(process, person, question, fine):
    chances = transition_probabilities(process, person, question, fine)
    return chances[process.living][:, process.living].sum(axis=1)


def cycle_matrices(process, person, question, fine):
    """`times` are the ends of two cycles. A reset clock has been running for 0 or 1 of them."""
    length, matrices = question.times[0] - question.start, []
    for cycle, spent in [(0, 0), (1, 0), (1, 1)] if process.semi_markov else [(0, 0), (1, 0)]:
        start = question.start + cycle * length
        own = replace(question, start=start, already=spent * length, times=(start + length,))
        matrices.append(transition_probabilities(process, person, own, fine))
    return np.concatenate(matrices, axis=-1)


def _by_transition(process, values):
    result = np.ma.masked_all((process.n_states, process.n_states, values.shape[1]))
    for transition, row in zip(process.transitions, values, strict=True):
        result[transition.source, transition.target] = row
    targets = sorted({transition.target for transition in process.transitions})
    return result[process.living][:, targets]


def hazard(process, person, question, fine):
    table, spans = _first_stays(process, person, question)
    return _by_transition(process, np.exp(hazards.log_hazards(table, spans)))


def cumulative_hazard(process, person, question, fine):
    table, spans = _first_stays(process, person, question)
    totals = [hazards.cumulative_hazards(table, span, 12 if fine else 8) for span in spans]
    return _by_transition(process, np.transpose(totals))


def time_in_state(process, person, question, fine):
    totals = np.ma.array(by_layer(process, person, question, TIME, fine))
    if not question.for_life:
        return totals
    for state in process.living if not question.discount else []:
        endless = process.ageless and state in _recurrent(process, person)
        if endless or tail_index(process, person, state) <= 1:
            _make_infinite(process, totals, state)
            if not endless and _too_few_stay(process, person, question, state):
                totals[:, state] = np.ma.masked
    return totals[process.living][:, process.living]


def expected_entries(process, person, question, fine):
    totals = np.ma.array(by_layer(process, person, question, ENTRIES, fine))
    if question.for_life and not question.discount and process.ageless:
        for state in _recurrent(process, person):
            _make_infinite(process, totals, state)
    return totals[process.living]


def mean_sojourn(process, person, question, fine):
    means = np.ma.zeros(process.n_states)
    for state in process.living:
        if tail_index(process, person, state) > 1:
            totals = _markov_totals(process.leaving([state]), person, question, fine)
            means[state] = totals[TIME, state, state, 0]
        else:
            border = _too_few_stay(process, person, question, state)
            means[state] = np.ma.masked if border else np.inf
    return means[process.living]


def next_state(process, person, question, fine):
    return np.array(
        [
            _markov_totals(process.leaving([state]), person, question, fine)[ENTRIES, state]
            for state in process.living
        ]
    )


def _until_reached(process, targets):
    """The process, stopped at the targets and wherever they are out of reach."""
    leads = process.reachable()[:, targets].any(axis=1)
    return process.leaving(set(np.flatnonzero(leads)) - set(targets))


def _target_sets(process, question):
    every = [[state] for state in range(process.n_states)]
    return [list(question.targets)] if question.targets else every


def ever_reach(process, person, question, fine):
    columns = []
    for targets in _target_sets(process, question):
        entries = by_layer(_until_reached(process, targets), person, question, ENTRIES, fine)
        chances = entries[:, targets].sum(axis=1)
        chances[targets] = 1
        columns.append(chances)
    return np.stack(columns, axis=1)


def chance_and_moment_of_reaching(process, person, question, fine):
    """The mean time among those who reach a state is the second over the first."""
    columns = []
    for targets in _target_sets(process, question):
        stopped = _until_reached(process, targets)
        if stopped.semi_markov:
            both = renewal.solve(stopped, person, question, math.inf, MOMENT, fine)
            both = np.array(np.hsplit(both, 2))
        else:
            both = _markov_totals(stopped, person, question, fine)[[ENTRIES, MOMENT], :, :, 0]
        both = both[:, :, targets].sum(axis=2)
        both[0, targets] = 1
        columns.append(both)
    return np.stack(columns, axis=2)


def restricted_mean(process, person, question, fine):
    return time_in_state(process, person, question, fine)[process.living][:, process.living].sum(1)


def survival_quantile(process, person, question, fine):
    """The package names a time, and `share_dead_by` is held to this."""
    return np.array([QUANTILE])


def share_dead_by(process, question, time):
    """From the first living state. If the time is infinite, it is right that fewer ever die."""
    if time < math.inf:
        at = replace(question, quantity="survival", times=(time,))
        return 1 - predict(process, at, fine=True)[0, 0]
    dead = tuple(set(range(process.n_states)) - set(process.living))
    ever = replace(question, quantity="ever_reach", times=(math.inf,), targets=dead)
    return max(QUANTILE, predict(process, ever, fine=True)[process.living[0], 0, 0])


def external(process, person, question, fine):
    """The log-likelihood of 3 survivors of 5, who were in the first living state at time zero."""
    early, late = survival(process, person, question, fine)[0]
    is_moderate = early > 1e-4 and 1e-3 < late / early < 0.999
    chance = late / early if is_moderate else 0.5
    return np.ma.array([3 * np.log(chance) + 2 * np.log1p(-chance)], mask=not is_moderate)


def hazard_at_risk(process, question, fine):
    """Each person counts by their chance of not yet having left the transition's state."""
    rates, totals = (
        np.ma.stack([function(process, person, question, fine) for person in question.people])
        for function in (hazard, cumulative_hazard)
    )
    leaving = totals.filled(0).sum(axis=2, keepdims=True)
    weights = np.exp(leaving.min(axis=0) - leaving)
    mean = (weights * rates).sum(axis=0) / weights.sum(axis=0)
    return np.ma.masked_where(np.broadcast_to(leaving.min(axis=0) > 1e4, mean.shape), mean)


def predict(process, question, fine):
    """The answer to a question, averaged over its people."""
    if question.quantity == "hazard_at_risk":
        return hazard_at_risk(process, question, fine)
    function = (PREDICTIONS | OF_SURVIVAL)[question.quantity]
    values = [np.ma.array(function(process, person, question, fine)) for person in question.people]
    mean = np.mean([value.filled(0) for value in values], axis=0)
    left_out = np.any([np.ma.getmaskarray(value) for value in values], axis=0)
    if question.quantity == "time_to_reach":
        # A mean among almost nobody is not asked for.
        chance, moment = mean
        mean, left_out = moment / np.maximum(chance, 1e-300), chance < 1e-6
    return np.ma.array(
        mean, mask=left_out | (np.isfinite(mean) & (np.abs(mean) > _largest(question)))
    )


def _largest(question):
    """A lifetime total beyond this cannot be told from an infinite one."""
    return 1e99 if question.for_life else math.inf


OF_SURVIVAL = {
    "restricted_mean": restricted_mean,
    "survival_quantile": survival_quantile,
    "external": external,
}
PREDICTIONS = {
    "transition_probabilities": transition_probabilities,
    "occupancy": cohort_counts,
    "survival": survival,
    "hazard": hazard,
    "cumulative_hazard": cumulative_hazard,
    "time_in_state": time_in_state,
    "expected_entries": expected_entries,
    "mean_sojourn": mean_sojourn,
    "next_state": next_state,
    "ever_reach": ever_reach,
    "time_to_reach": chance_and_moment_of_reaching,
    "cohort_counts": cohort_counts,
    "cycle_matrices": cycle_matrices,
}
