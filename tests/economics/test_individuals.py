"""One model with every feature at once, against people who are simulated one by one."""

import numpy as np
import pandas as pd
import pytest
from cohorts import life_table, strength

import bayesmsm as bm

PEOPLE = pd.DataFrame({"age": [58.0, 66.5], "x": [0, 1], "n": [3, 1]})
UNTIL, N = 15.3, 300_000
WELL, ILL, DEAD = range(3)


def rates(time, stay, age, x):
    """Of onset, death when well, recovery, and death when ill. No state's total is above 2."""
    least = np.where(age < 70, 0.03, 0.12)
    left = strength(time, 2, 6)
    onset = 0.25 * np.exp(0.03 * time) * 1.3**x * 0.5**left * 0.8 ** strength(time, 1, 9)
    own, usual = (2 * rate**2 * stay / (1 + (rate * stay) ** 2) for rate in (0.3, 0.6))
    dying = own**left * usual ** (1 - left) * np.where(stay < 1, 1.5, 1)
    return onset, np.maximum(0.05, least), np.where(time < 4, 0.3, 0.1), np.maximum(dying, least)


def simulate(rng):
    """By thinning. Rewards are sampled at the proposed times, which are a Poisson process."""
    person = rng.choice(2, N, p=[0.75, 0.25])
    born, x = PEOPLE["age"].to_numpy()[person], PEOPLE["x"].to_numpy()[person]
    time, entered, state, totals = np.zeros(N), np.zeros(N), np.full(N, WELL), np.zeros((2, N))
    bound, who = 2.0, np.arange(N)
    while len(who):
        time[who] += rng.exponential(1 / bound, len(who))
        who = who[time[who] < UNTIL]
        now, stay, is_ill = time[who], time[who] - entered[who], state[who] == ILL
        worth = 1.035 ** -np.minimum(now, 10) * 1.02 ** -np.maximum(now - 10, 0)
        onset, well_death, recovery, ill_death = rates(now, stay, born[who] + now, x[who])
        moving, dying = np.where(is_ill, recovery, onset), np.where(is_ill, ill_death, well_death)
        cost = np.where(is_ill, np.where(stay < 0.5, 5000, 1000), 2000 * (now < 2))
        cost = cost + dying * is_ill * np.where(stay < 1, 9000, 3000)
        utility = np.where(is_ill, 0.5, np.where(born[who] + now < 68, 0.9, 0.75))
        totals[:, who] += np.array([cost, utility - 0.1 * moving * ~is_ill]) * worth / bound
        draw = rng.uniform(0, bound, len(who))
        moved = who[draw < moving]
        state[moved], entered[moved] = 1 - state[moved], time[moved]
        who = who[(draw < moving) | (draw > moving + dying)]
    return totals, person


@pytest.fixture(scope="module")
def simulated():
    return simulate(np.random.default_rng(1))


@pytest.mark.parametrize("length", [0, 1 / 24])
def test_a_model_with_every_feature(simulated, length):
    ratios = {"hazard_ratio[well -> ill, x]": 1.3, "hazard_ratio[well -> ill, arm]": 0.5}
    onset = bm.Model(["well -> ill"], hazard="gompertz", covariates="x + arm")
    drug = {
        "profile": {"arm": bm.Waning(1, 2, 6)},
        "hazard_ratios": {"well -> ill": bm.Waning(0.8, 1, 9)},
        "transitions": {"ill -> dead": bm.Waning(bm.Curve("loglogistic", rate=0.3, shape=2), 2, 6)},
        "costs": {"well": bm.Steps({0: 2000, 2: 0})},
    }
    model = bm.CohortModel(
        {
            "well -> ill": onset.at({"rate": 0.25, "slope": 0.03, **ratios}),
            "well -> dead": 0.05,
            "ill -> well": bm.Steps({0: 0.3, 4: 0.1}),
            "ill -> dead": bm.Curve("loglogistic", rate=0.6, shape=2),
        },
        clock={"ill -> dead": "reset"},
        hazard_ratios={"ill -> dead": bm.Steps({0: 1.5, 1: 1}, clock="state")},
        costs={
            "ill": bm.Steps({0: 5000, 0.5: 1000}, clock="state"),
            "ill -> dead": bm.Steps({0: 9000, 1: 3000}, clock="state"),
        },
        utilities={
            "well": bm.Steps({0: 0.9, 68: 0.75}, clock="age"),
            "ill": 0.5,
            "well -> ill": -0.1,
        },
        strategies={"drug": drug},
        mortality_floor=life_table({0: 0.03, 70: 0.12}),
        population=PEOPLE,
        population_weight="n",
        subgroups="x",
        discount=bm.Annual(bm.Steps({0: 0.035, 10: 0.02})),
        until=UNTIL,
        cycle_length=length,
        time_unit="years",
    )
    result, (totals, person) = bm.cost_effectiveness(model), simulated
    found = pd.concat([result.summary(), result.subgroups()])[["cost", "qaly"]].to_numpy()
    for row, chosen in zip(found, [person >= 0, person == 0, person == 1], strict=True):
        means, errors = (
            totals[:, chosen].mean(axis=1),
            totals[:, chosen].std(axis=1) / chosen.sum() ** 0.5,
        )
        assert (np.abs(row - means) < 3 * errors).all()
        assert (errors < 0.004 * means).all()
