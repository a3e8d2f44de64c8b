"""Small cohort models, for the tests of appraisals."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import quad

import bayesmsm as bm

ILLNESS = {"well -> ill": 0.2, "well -> dead": 0.1, "ill -> dead": 0.4}
BOTH = {"well": 1, "ill": 1}
WAYS = {  # of following a cohort, and the relative error that each may have
    "continuous": ({"cycle_length": 0}, 2e-6),
    "cycles": ({"cycle_length": 0.03}, 1e-4),
}


def run(transitions, *, analysis=None, **options):
    states = (
        {name.partition(" ->")[0] for name in transitions} if isinstance(transitions, dict) else ()
    )
    options.setdefault("utilities", dict.fromkeys(states, 1))
    model = bm.CohortModel(transitions, **{"time_unit": "years"} | options)
    return bm.cost_effectiveness(model, **{"draws": 0} | (analysis or {}))


def last(transitions, **options):
    """The last strategy's row of the summary."""
    return run(transitions, **options).summary().iloc[-1]


def area(function, begin, end, *kinks):
    edges = np.unique(np.clip([begin, *kinks, end], begin, end))
    parts = pairwise(edges)
    return sum(quad(function, low, high, epsabs=1e-12, epsrel=1e-10)[0] for low, high in parts)


def life_table(rates, **columns):
    """From a mapping of ages to rates. The last age is open."""
    ages = [*map(str, list(rates)[:-1]), f"{list(rates)[-1]}+"]
    return bm.LifeTable(pd.DataFrame({"age": ages, "mortality_rate": rates.values(), **columns}))


def strength(time, start, end):
    """What is left of a log hazard ratio that wanes."""
    return np.clip((end - time) / (end - start), 0, 1)
