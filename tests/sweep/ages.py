"""An ongoing first stay, as a mixture of stays whose ages are known."""

import numpy as np

from sweep import hazards


def rule(process, person, step, reach=3.9):
    """Ages, and each state's weight on them: the trapezoid rule, stretched for a long tail."""
    steps = np.arange(-2.3, reach, step)
    ages = process.stay * np.exp(4 * np.sinh(steps))
    weights = np.zeros((len(ages), process.n_states))
    for state in range(process.n_states):
        exits = process.leaving([state])
        if not exits.semi_markov:  # any age will do
            weights[len(ages) // 3, state] = 1
            continue
        table = hazards.tabulate(exits, person, 0.0)
        for index, age in enumerate(ages):
            total = hazards.cumulative_hazards(table, age, 4).sum()
            if total > 200:
                break
            weights[index, state] = np.exp(-total) * age * np.cosh(steps[index])
    return ages, weights / weights.sum(axis=0)


def over_first_stay(solve, process, person, question, fine):
    """What `solve` gives for the time already spent, or its mean over ages. States are axis 0."""
    if not (question.ongoing and process.semi_markov):
        return solve(question.already)
    ages, by_age = rule(process, person, 1 / 32) if fine else rule(process, person, 1 / 20, 3.2)
    total = 0.0
    for age, weights in zip(ages, by_age, strict=True):
        matters = weights * (1 + age / process.stay) > 1e-12  # the old may also stay the longest
        if matters.any():
            total += np.where(matters, solve(age).T, 0) * weights
    return total.T
