"""Stays that are rows of exponential phases, for which matrix exponentials give exact answers."""

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

import bayesmsm as bm


class Chain:
    """A generator over phases, and the state that each is reported as, numbered from 1."""

    def __init__(self, generator, reported):
        self.generator, self.reported = generator, np.array(reported)
        self.within = np.where(self.reported[:, None] == self.reported, generator, 0)

    def first(self, state, *, already=0.0, ongoing=False):
        """The shares of the phases, for someone who has been in a state so long."""
        own = self.reported == state
        shares = np.eye(len(own))[own.argmax()] @ expm(self.within * already)
        if ongoing and self.within[own].any():
            shares[own] = np.linalg.inv(-self.within[own][:, own])[0]
        return shares / shares.sum()

    def by_state(self, values):
        return np.array([values[..., self.reported == k].sum(-1) for k in np.unique(self.reported)])

    def log_likelihood(self, rows, dated=(), *, exact=False, **first):
        shares, total = self.first(rows[0][1], **first), 0.0
        is_dated = np.isin(self.reported, dated)
        unseen = self.within if exact else self.within + (self.generator - self.within) * ~is_dated
        for (start, before), (end, state) in pairwise(rows):
            shares = shares @ expm(unseen * (end - start))
            if state != before and (exact or state in dated):
                shares = shares @ (self.generator - self.within)
            shares = shares * (self.reported == state)
            total, shares = total + math.log(shares.sum()), shares / shares.sum()
        return total


def gamma_race(moves):
    """From `{(source, target): (rate, whole shape)}`: the known model, and its chain.

    Each way out of a state is a row of phases, and the first row to finish decides. So a state's
    phases are all the combinations of progress along its rows.
    """
    states = range(1, max(max(pair) for pair in moves) + 1)
    ways = {state: [pair for pair in moves if pair[0] == state] for state in states}
    phases = [
        (state, progress)
        for state in states
        for progress in np.ndindex(*(moves[pair][1] for pair in ways[state]))
    ]
    generator = np.zeros((len(phases),) * 2)
    for number, (state, progress) in enumerate(phases):
        for k, pair in enumerate(ways[state]):
            (rate, shape), further = (
                moves[pair],
                (*progress[:k], progress[k] + 1, *progress[k + 1 :]),
            )
            after = (state, further) if further[k] < shape else (pair[1], (0,) * len(ways[pair[1]]))
            generator[number, phases.index(after)] += rate
            generator[number, number] -= rate
    values = {
        f"{kind}[{source} -> {target}]": value
        for (source, target), own in moves.items()
        for kind, value in zip(("rate", "shape"), own, strict=True)
    }
    arguments = {
        "transitions": [f"{a} -> {b}" for a, b in moves],
        "hazard": "gamma",
        "clock": "reset",
    }
    return arguments, values, Chain(generator, [state for state, _ in phases])


PHASE_VALUES = {
    "rate[1 -> 2]": 0.5,
    "rate[1 -> 3]": 0.05,
    "rate[2 -> 1, phase 1]": 1.1,
    "rate[2 -> 1, phase 2]": 0.2,
    "rate[2 -> 3, phase 1]": 0.1,
    "rate[2 -> 3, phase 2]": 0.4,
    "advance[2, phase 1]": 0.7,
}


def two_phases(ratio=1.0, **options):
    """A known model whose state 2 has two phases; and its chain, with a factor on 2 -> 3."""
    rates = np.array(
        [[0, 0.5, 0, 0.05], [1.1, 0, 0.7, 0.1 * ratio], [0.2, 0, 0, 0.4 * ratio], [0] * 4]
    )
    model = bm.Model(["1 <-> 2", "1 -> 3", "2 -> 3"], phases={2: 2}, **options)
    values = PHASE_VALUES | ({"hazard_ratio": ratio} if "covariates" in options else {})
    return model.at(values), Chain(rates - np.diag(rates.sum(axis=1)), [1, 2, 2, 3])
