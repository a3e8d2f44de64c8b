"""Unseen times of entry, against Markov models, matrix exponentials and quadrature."""

import math
from itertools import permutations

import erlang
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import integrate, stats
from support import ILLNESS, STAY_CASES, case, histories, read, stay_case, stay_ml, table

import bayesmsm as bm

RESET = {"hazard": "weibull", "clock": "reset"}


@pytest.mark.parametrize("name", STAY_CASES)
def test_reference_cases(name):
    (model, data), expected, fit = stay_case(name), STAY_CASES[name], stay_ml(name)
    at_known = bm.log_likelihood(model.at(expected["at"]["parameters"]), data)
    assert at_known == pytest.approx(expected["at"]["log_likelihood"], abs=1e-3)
    best = expected["ml"]
    assert (fit.converged, fit.n_parameters) == (True, best["n_parameters"])
    assert fit.log_likelihood == pytest.approx(best["log_likelihood"], abs=2e-3)
    found = fit.summary().loc[list(best["parameters"])]
    assert found["estimate"].to_dict() == pytest.approx(best["parameters"], rel=1e-3)
    assert (found["se"] / found["estimate"]).to_dict() == pytest.approx(best["se_of_log"], rel=0.01)


@pytest.mark.parametrize(
    ("name", "family"), [("cav_censored", "weibull"), ("cav_misclassified", "gamma")]
)
def test_shapes_of_one_give_the_markov_likelihood(name, family):
    (markov, data), (semi, _) = case(name), case(name, hazard=family, clock="reset")
    values = {"rate": 0.15} | ({"misclassification": 0.05} if "mis" in name else {})
    expected = bm.log_likelihood(markov.at(values), data)
    assert bm.log_likelihood(semi.at(values | {"shape": 1}), data) == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("seed", range(12))
def test_whole_gamma_shapes_match_the_matrix_exponential_on_cyclic_graphs(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    pairs = {(k, k % n + 1) for k in range(1, n + 1)} | {(n, n + 1)}
    pairs |= {pair for pair in permutations(range(1, n + 1), 2) if rng.random() < 0.3}
    moves = {pair: (rng.uniform(0.3, 2.5), int(rng.integers(1, 4))) for pair in sorted(pairs)}
    arguments, values, chain = erlang.gamma_race(moves)
    ongoing, dated = seed % 3 == 0, [n + 1] * (seed % 2) + [1] * (seed % 4 == 1)
    known = bm.Model(**arguments, first_stay="ongoing" if ongoing else "begins").at(values)
    data = bm.simulate(known, 12, until=6, initial=2, seed=seed)
    rows = data.observe(every=1, jitter=0.4, exact_entry=dated, final="none").to_frame()
    rows = rows.astype({"state": int})
    if "observed" in rows:  # an entry that follows a row in the same state cannot be told here
        again = (rows["observed"] == "entry") & (rows["state"] == rows["state"].shift())
        rows = rows[~rows["subject"].isin(rows.loc[again, "subject"])]
    subjects = [
        list(own[["time", "state"]].itertuples(False)) for _, own in rows.groupby("subject")
    ]
    expected = sum(chain.log_likelihood(own, dated, ongoing=ongoing) for own in subjects)
    found = bm.log_likelihood(known, histories(*subjects, exact_entry=dated))
    assert found == pytest.approx(expected, abs=1e-5)


def test_an_earlier_entry_and_an_ongoing_exact_stay():
    arguments, values, chain = erlang.gamma_race({(1, 2): (1.0, 2), (2, 1): (2.5, 3)})
    rows = [(3, 1), (3.5, 1), (4.2, 2), (5, 1), (5.2, 1)]
    late = read(table(rows, e=1.5), entered="e")
    found = bm.log_likelihood(bm.Model(**arguments).at(values), late)
    assert found == pytest.approx(chain.log_likelihood(rows, already=1.5), abs=1e-6)
    ongoing = bm.Model(**arguments, first_stay="ongoing").at(values)
    found = bm.log_likelihood(ongoing, histories(rows, observed="exact"))
    assert found == pytest.approx(chain.log_likelihood(rows, exact=True, ongoing=True), abs=1e-6)


@pytest.mark.parametrize("name", [name for name in oracle.FAMILIES if name != "exponential"])
def test_each_family_after_an_unseen_onset(name):
    """Ill by time 2, and dead at 4.5; the hazard of death starts again at the onset."""
    hazard, values, rate, kinks = oracle.FAMILIES[name]
    model = bm.Model(["1 -> 2", "2 -> 3"], hazard={"2 -> 3": hazard}, clock="reset")
    known = model.at(oracle.on("2 -> 3", values) | {"rate[1 -> 2]": 0.4})

    def density(onset):
        inner = [kink for kink in kinks if kink < 4.5 - onset] or None
        total = integrate.quad(rate, 0, 4.5 - onset, points=inner, epsabs=1e-9)[0]
        return 0.4 * math.exp(-0.4 * onset - total) * rate(4.5 - onset)

    bounds = [0.3, *sorted(4.5 - kink for kink in kinks if 0.3 < 4.5 - kink < 2), 2]
    parts = map(integrate.fixed_quad, [np.vectorize(density)] * 9, bounds, bounds[1:])
    data = histories([(0, 1), (0.3, 1), (2, 2), (3, 2), (4.5, 3)], exact_entry=[3])
    expected = math.log(sum(value for value, _ in parts))
    assert bm.log_likelihood(known, data) == pytest.approx(expected, abs=2e-5)


def test_steps_in_a_cycle_match_a_constant_hazard_and_a_convolution():
    steps = bm.Model(["1 <-> 2"], hazard="piecewise(0.7, 1.9)", clock="reset")
    data = histories([(0, 1), (1.1, 2), (2, 2), (3.5, 1), (4, 1)])
    expected = bm.log_likelihood(bm.Model(["1 <-> 2"]).at({"rate": 0.8}), data)
    assert bm.log_likelihood(steps.at({"rate": 0.8}), data) == pytest.approx(expected, abs=1e-6)
    # Nobody can leave in the first 0.7, so each stay is that long plus an exponential one.
    delayed = steps.at({"rate": 1.5, "rate[*, period 1]": 0})
    made = [stats.gamma(k, 0.7 * k, 1 / 1.5).cdf(2.6) for k in range(1, 5)]
    found = bm.log_likelihood(delayed, histories([(0, 1), (2.6, 2)]))
    assert found == pytest.approx(math.log(made[0] - made[1] + made[2] - made[3]), abs=1e-4)


@pytest.mark.parametrize("shape", [0.4, 0.7, 1.5, 4])
def test_shapes_from_0_4_to_4_on_cav(shape):
    """Against SciPy's tanh-sinh rule over each subject's onset."""
    model, data = stay_case("cav_progressive")
    rates = np.array([8.0, 15.0, 6.0]) ** -shape
    values = dict(zip((f"rate[{name}]" for name in ILLNESS), rates, strict=True))
    known, rows = model.at(values | {"shape": shape, "hazard_ratio": 1}), data.to_frame()
    by_subject = rows.astype({"state": int}).groupby("subject")
    last = by_subject.last()
    end, is_dead = last["time"].to_numpy(), last["state"].to_numpy() == 3
    times = rows.pivot_table("time", "subject", rows["state"].astype(int), ["min", "max"])
    well, ill = times["max"][1].to_numpy(), times["min"][2].to_numpy()
    latest = np.where(np.isnan(ill), np.where(is_dead, end, well), ill)

    def through_illness(onset, since, is_dead):
        staying = np.exp(-rates[:2].sum() * onset**shape - rates[2] * since**shape)
        dying = np.where(is_dead, rates[2] * shape * since ** (shape - 1), 1)
        return rates[0] * shape * onset ** (shape - 1) * staying * dying

    half, rest = (latest - well) / 2, end - latest
    early = integrate.tanhsinh(
        lambda x, a, b, d: through_illness(a + x, b - a - x, d), 0, half, args=(well, end, is_dead)
    )
    late = integrate.tanhsinh(
        lambda x, a, b, d: through_illness(a - x, b + x, d), 0, half, args=(latest, rest, is_dead)
    )
    direct = np.exp(-rates[:2].sum() * end**shape)
    direct *= np.where(is_dead, rates[1] * shape * end ** (shape - 1), 1) * np.isnan(ill)
    expected = np.log(np.where(half > 0, early.integral + late.integral, 0) + direct).sum()
    assert bm.log_likelihood(known, data) == pytest.approx(expected, abs=1e-3)


def test_it_tends_to_the_exact_likelihood_as_visits_get_closer():
    known = bm.Model(["1 <-> 2"], **RESET).at({"rate": 0.8, "shape": 1.6})
    jumps, gaps = np.array([0.8, 1.92, 2.4]), []
    exact = histories([(0, 1), *zip(jumps, [2, 1, 2], strict=True), (3.2, 2)], observed="exact")
    for step in (0.16, 0.08, 0.04):
        times = np.r_[0, np.arange(step / 2, 3.2, step), 3.2]  # each jump is midway between two
        visits = histories(list(zip(times, 1 + jumps.searchsorted(times) % 2, strict=True)))
        found = bm.log_likelihood(known, visits) - 3 * math.log(step)
        gaps.append(abs(found - bm.log_likelihood(known, exact)))
    assert gaps[0] > 2 * gaps[1] > 4 * gaps[2]
    assert gaps[2] < 0.01


def test_external_counts_follow_unseen_entries():
    arguments, values, chain = erlang.gamma_race({(1, 2): (1.0, 2), (2, 3): (0.8, 3)})
    count = {"start": 2, "stop": 5, "at_risk": 50, "survivors": 30}
    data = histories([(0, 1), (1, 1)])
    with_count, without = (
        bm.log_likelihood(bm.Model(**arguments, external=counts).at(values), data)
        for counts in ([count], None)
    )
    alive = [1 - math.exp(chain.log_likelihood([(0, 1), (time, 3)])) for time in (2, 5)]
    expected = 30 * math.log(alive[1] / alive[0]) + 20 * math.log(1 - alive[1] / alive[0])
    assert with_count - without == pytest.approx(expected, abs=1e-3)


def test_a_frailty_is_integrated_out_too():
    people = pd.DataFrame({"id": [1, 1, 2, 2], "t": [0, 2, 0, 3], "s": [1, 3, 1, 2], "g": "a"})
    chain, values = ["1 -> 2", "2 -> 3"], {"rate": 0.5, "shape": 1.7}
    model = bm.Model(chain, covariates={"2 -> 3": "(1 | g)"}, **RESET)
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    given = [
        bm.log_likelihood(
            bm.Model(chain, **RESET).at(values | {"rate[2 -> 3]": rate}), read(people)
        )
        for rate in 0.5 * np.exp(0.6 * nodes)
    ]
    found = bm.log_likelihood(model.at(values | {"sd": 0.6}), read(people))
    assert found == pytest.approx(math.log(np.exp(given) @ weights / weights.sum()), abs=1e-4)
