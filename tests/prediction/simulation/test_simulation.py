import math

import numpy as np
import pandas as pd
import pytest
from support import ILLNESS, RATES, M, case, ml, posterior, read, table

import bayesmsm as bm


@pytest.mark.parametrize("shape", [0.6, 2.5])
def test_weibull_times_have_the_theoretical_moments(shape):
    known = bm.Model(["a -> d"], hazard="weibull").at({"rate": 0.2, "shape": shape})
    times = bm.simulate(known, 200_000, seed=1).to_frame().query("state == 'd'")["time"]
    first, second = (0.2 ** (-k / shape) * math.gamma(1 + k / shape) for k in (1, 2))
    assert times.mean() == pytest.approx(first, abs=4 * times.sem())
    assert times.var() == pytest.approx(second - first**2, abs=4 * ((times - first) ** 2).sem())


@pytest.mark.parametrize(
    "plan",
    [
        {},
        {"every": 1},
        {"every": 1, "jitter": 0.5, "exact_entry": [3]},
        {"at": [2, 3], "exact_entry": [3], "final": "none"},
        {"at": [2], "final": "seen"},
        {"every": 4, "exact_entry": [3], "final": "censored"},
    ],
)
def test_every_plan_gives_histories_that_recover_the_truth(plan):
    summary = bm.fit_ml(M.model, bm.simulate(M, 20_000, until=6, seed=1).observe(**plan)).summary()
    assert (np.abs(summary["estimate"] - M.parameters) < 4 * summary["se"]).all()


def test_a_plan_records_what_it_says():
    paths = bm.simulate(M, 300, until=4.5, seed=1)
    seen = paths.observe(every=1, exact_entry=[3]).to_frame()
    deaths = paths.to_frame().query("state == '3'").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        seen.query("state == '3'").reset_index(drop=True), deaths, check_dtype=False
    )
    assert set(seen.query("state in ['1', '2']")["time"]) == {0, 1, 2, 3, 4}
    assert (seen["state"] == "1 or 2").sum() == (seen["time"] == 4.5).sum() == 300 - len(deaths)
    assert paths.to_frame().equals(bm.simulate(M, 300, until=4.5, seed=1).to_frame())


def test_real_visits_are_copied_and_borrowed_after_death():
    real = read(
        table([(0, 1), (1, 1), (1.5, 3)], [(10, 1), (12, 2), (13, 2)], x=[0, 1, 1, 5, 5, 5]),
        exact_entry=[3],
    )
    still = bm.Model(ILLNESS, covariates="x").at({"rate": 1e-9, "hazard_ratio": 1})
    copy = bm.simulate(still, like=real, seed=1).observe().to_frame()
    assert copy["time"].tolist() == [0, 1, 2, 3, 10, 12, 13]
    assert copy["x"].tolist() == [0, 1, 1, 1, 5, 5, 5]
    fresh = (
        bm.simulate(bm.Model(ILLNESS).at({"rate": 1e-9}), 50, until=9, seed=1)
        .observe(like=real)
        .to_frame()
    )
    assert set(fresh.groupby("subject")["time"].agg(tuple)) == {(0, 1, 2, 3), (0, 2, 3)}


@pytest.mark.parametrize(
    "name", ["cav_censored", "bos_weibull_reset", "psor_shared", "puberty_peak"]
)
def test_data_simulated_like_real_data_give_back_the_fit(name):
    fit = ml(name)
    again = bm.fit_map(fit.model, bm.simulate(fit, like=fit.histories, seed=1).observe())
    summary = again.summary(level=0.9999).loc[fit.parameters.index]
    assert fit.parameters.between(summary["lower"], summary["upper"]).all()


def test_parameters_come_from_the_posterior_or_the_prior():
    fit = posterior("bos_exponential")
    drawn = bm.simulate(fit, 5, seed=1).parameters
    assert np.isclose(fit.idata["posterior"]["rate"], drawn).all(axis=-1).any()
    with pytest.raises(bm.ModelError, match="Give a prior"):
        bm.simulate(bm.Model(ILLNESS), 5)
    tight = bm.Model(
        ILLNESS, priors={name: bm.LogNormal(np.log(rate), 1e-3) for name, rate in RATES.items()}
    )
    np.testing.assert_allclose(bm.simulate(tight, 5, seed=1).parameters, M.parameters, rtol=5e-3)
    model, data = case("cav")
    assert bm.simulate(model, like=data, seed=3).observe().n_subjects == 622


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.simulate(M), "give `n`"),
        (lambda: bm.simulate(bm.Model(["1 <-> 2"]).at({"rate": 1}), 5), "never end"),
        (
            lambda: bm.simulate(
                bm.Model(["1 -> 2"], hazard="gompertz").at({"rate": 0.1, "slope": -1}), 9, seed=1
            ),
            "do not come to an end",
        ),
        (lambda: bm.simulate(M, 5).observe(jitter=1), "one plan"),
        (lambda: bm.simulate(M, 5).observe(exact_entry=[3]), "need visits"),
    ],
)
def test_what_cannot_be_simulated_is_refused(call, message):
    with pytest.raises(bm.ModelError, match=message):
        call()
