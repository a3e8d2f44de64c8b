"""10,000 draws of a three-state model in weekly cycles for 40 years, against NumPy over tunnels.

Survival after progression is a Weibull on a reset clock, and the treatment's effect wanes. In the
first model the effect is on progression alone, so NumPy can reuse each tunnel state's chance of
death. In the second it is on death after progression too.
"""

import numpy as np
from common import peak_megabytes, seconds, show

import bayesmsm as bm

DRAWS, WEEK, YEARS = 10_000, 7 / 365.25, 40
BATCH = 64  # draws at a time; NumPy is slower with 8 or with 1,000
WANING = {"start": 3, "end": 8}


def model(treated):
    effect = bm.Waning("effect", **WANING)
    return bm.CohortModel(
        {
            "stable -> progressed": {"hazard": "weibull", "rate": "onset", "shape": "onset_shape"},
            "stable -> dead": "other",
            "progressed -> dead": {"hazard": "weibull", "rate": "decline", "shape": "shape"},
        },
        clock={"progressed -> dead": "reset"},
        utilities={"stable": 0.8, "progressed": "utility"},
        costs={"stable": 2000, "progressed": "care"},
        strategies={
            "usual": {},
            "drug": {"hazard_ratios": dict.fromkeys(treated, effect), "costs": {"stable": 9000}},
        },
        inputs={
            "onset": bm.LogNormal(lower=0.15, upper=0.25),
            "onset_shape": bm.LogNormal(lower=0.9, upper=1.2),
            "other": bm.Gamma(20, 1000),
            "decline": bm.LogNormal(lower=0.2, upper=0.35),
            "shape": bm.LogNormal(lower=0.7, upper=1.0),
            "effect": bm.LogNormal(lower=0.45, upper=0.8),
            "utility": bm.Beta(60, 40),
            "care": bm.Gamma(25, 1 / 400),
        },
        cycle_length=WEEK,
        until=YEARS,
        discount=bm.Annual(0.035),
        time_unit="years",
    )


def plain(x, treated):
    """Costs and QALYs for a table of draws, with a column for each tunnel state."""
    x = {name: column.to_numpy()[:, None] for name, column in x.items()}
    times = np.append(np.arange(0, YEARS, WEEK), YEARS)
    lengths, middles = np.diff(times), (times[:-1] + times[1:]) / 2
    strength = np.clip((WANING["end"] - middles) / (WANING["end"] - WANING["start"]), 0, 1)
    ratio = x["effect"] ** strength
    onset = x["onset"] * np.diff(times ** x["onset_shape"]) * (ratio if treated else 1)
    leaving = onset + x["other"] * lengths
    stable = np.exp(-np.cumsum(np.pad(leaving, [(0, 0), (1, 0)]), axis=1))
    entering = -np.diff(stable) * onset / leaving
    # Entry is half-way through a cycle, so its entrants live through half of it.
    ages = np.append(0, np.arange(len(lengths)) + 0.5) * WEEK
    amounts = x["decline"] * np.diff(ages ** x["shape"])
    staying, tunnel, progressed = np.exp(-amounts), np.zeros(amounts.shape), np.zeros(stable.shape)
    for cycle in range(len(lengths)):
        keep = staying[:, : cycle + 1]
        if "progressed -> dead" in treated:
            keep = np.exp(-amounts[:, : cycle + 1] * ratio[:, [cycle]])
        tunnel[:, 1 : cycle + 1] = tunnel[:, :cycle] * keep[:, 1:]
        tunnel[:, 0] = entering[:, cycle] * keep[:, 0]
        progressed[:, cycle + 1] = tunnel[:, : cycle + 1].sum(axis=1)
    years = [
        np.trapezoid(shares * 1.035**-times, times)[:, None] for shares in (stable, progressed)
    ]
    cost = (2000 + 9000 * bool(treated)) * years[0] + x["care"] * years[1]
    return np.hstack([cost, 0.8 * years[0] + x["utility"] * years[1]])


def in_batches(inputs, treated):
    parts = [inputs.iloc[first : first + BATCH] for first in range(0, len(inputs), BATCH)]
    return np.vstack([np.hstack([plain(part, ()), plain(part, treated)]) for part in parts])


def compare(treated):
    cohort = model(treated)
    bm.cost_effectiveness(cohort, draws=64)
    one_core, _ = seconds(lambda: bm.cost_effectiveness(cohort, draws=DRAWS, cores=1))
    ours, result = seconds(lambda: bm.cost_effectiveness(cohort, draws=DRAWS))
    memory = peak_megabytes()
    theirs, totals = seconds(in_batches, result.draws.xs("usual", level="strategy"), treated)
    gap = np.abs(result.draws[["cost", "qaly"]].to_numpy().reshape(totals.shape) / totals - 1).max()
    assert gap < 1e-3, gap
    name = f"Waning on {' and '.join(treated)}"
    show(f"{name} (draws agree to {gap:.0e}; peak {memory:.0f} MB)", ours, "NumPy", theirs)
    show(f"{name}, on one core", one_core, "NumPy", theirs)


if __name__ == "__main__":
    compare(["stable -> progressed"])
    compare(["stable -> progressed", "progressed -> dead"])
