import functools

import numpy as np
import oracle
import pandas as pd
import pytest
from support import likelihood_of, outside, reference

import bayesmsm as bm
from bayesmsm._coinfection.predictions import cumulative_infection_hazard

REFERENCE = reference("coinfection")
KEYS = {
    (bm.prevalence, "marginal"): "pi_1plus pi_plus1",
    (bm.prevalence, "joint"): "pi00 pi10 pi01 pi11",
    (bm.prevalence, "conditional"): "p1_given_2neg p1_given_2pos p2_given_1neg p2_given_1pos",
    (bm.infection_hazard, "marginal"): "h1 h2",
    (bm.infection_hazard, "joint"): "h_joint",
    (bm.infection_hazard, "conditional"): "h1_given_2neg h1_given_2pos h2_given_1neg h2_given_1pos",
    (bm.infection_rates, None): "q_00_10 q_00_01 q_10_11 q_01_11",
}


def known(A1, B1, A2, B2, theta):  # noqa: N803
    values = {"rate[a]": np.exp(A1), "rate[b]": np.exp(A2), "slope[a]": B1, "slope[b]": B2}
    return bm.Coinfection().at(values | {"theta": theta})


def survey(a, b, age=5.0, **options):
    return bm.Serology(
        pd.DataFrame({"age": age, "a": a, "b": b}), age="age", first="a", second="b", **options
    )


@functools.cache
def simulated():
    data = bm.Serology(bm.load_dataset("coinfection"), age="age", first="hiv", second="hsv2")
    return bm.fit(bm.Coinfection(), data, seed=1, draws=500, progress=False)


@pytest.mark.parametrize("case", REFERENCE["values"])
def test_reference_values(case):
    x, expected, found = known(**case["parameters"]), case["values"], {}
    for (predict, kind), names in KEYS.items():
        values = predict(x, case["t"], **{"kind": kind} if kind else {}).estimate.values.ravel()
        found |= dict(zip(names.split(), values, strict=True))
    results = {
        "Lambda1": (0, None),
        "Lambda2": (None, 0),
        "pi00": (0, 0),
        "pi10": (1, 0),
        "pi01": (0, 1),
        "pi11": (1, 1),
        "pi_plus1": (None, 1),
    }
    for name, (a, b) in results.items():
        logged = bm.log_likelihood(x, survey([a], [b], case["t"]))
        value = -logged if name.startswith("Lambda") else np.exp(logged)
        assert value == pytest.approx(found.setdefault(name, value), rel=1e-10)
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("theta", [0.05, 1.5, 1e4])
def test_the_gradient_is_that_of_the_value(theta):
    data = survey(
        [0, 1, 0, 1, None, 1, 0, None], [0, 0, 1, 1, 1, None, None, 0], np.arange(3.0, 11)
    )
    likelihood, point = (
        likelihood_of(bm.Coinfection(), data),
        np.array([-3, -2, 0.05, -0.03, np.log(theta)]),
    )
    expected = oracle.differences(lambda x: likelihood.with_gradient(x)[0], point)
    np.testing.assert_allclose(likelihood.with_gradient(point)[1], expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", REFERENCE["fits"])
def test_real_surveys(name):
    path = outside(name.partition(",")[0].removeprefix("outside/"))
    if "rubella" in name:
        data = bm.Serology(path, age="age_mid", first="rubella", second="mumps")
    else:
        data = bm.Serology(
            pd.read_csv(path).dropna(subset=["age", "b19", "vzv"]),
            age="age",
            first="b19",
            second="vzv",
        )
    expected, fit = REFERENCE["fits"][name], bm.fit(bm.Coinfection(), data, seed=1, progress=False)
    assert data.n_subjects == expected["n"]
    assert fit.diagnostics.ok
    assert fit.ml.log_likelihood == pytest.approx(expected["marginal_gompertz"]["loglik"], abs=1e-3)
    assert fit.ml.parameters["theta"] == pytest.approx(
        expected["marginal_gompertz"]["theta"], rel=1e-3
    )
    plain = bm.fit_ml(bm.Coinfection(independent=True), data)
    assert plain.log_likelihood == pytest.approx(expected["independent"]["loglik"], abs=1e-3)
    assert bm.compare({"frailty": fit.ml, "plain": plain}).index[0] == "frailty"
    assert bm.loo(fit).elpd == pytest.approx(-fit.ml.aic / 2, abs=2)


@pytest.mark.parametrize("theta", [0.05, 1.5, 1e8])
def test_frailty_simulation_matches_the_joint_probabilities(theta):
    x = known(-3, 0.05, -2, -0.03, theta)
    ages = bm.simulate(x, 200_000, until=30, seed=1).to_frame()
    for age in (3, 20):
        shares = np.bincount((ages["a"] <= age) + 2 * (ages["b"] <= age), minlength=4) / len(ages)
        np.testing.assert_allclose(
            shares, bm.prevalence(x, age, kind="joint").estimate[:, 0], atol=0.004
        )
    lifelong = bm.simulate(known(-1, 0, -1, 0, theta), 4000, until=1e3, seed=1).to_frame()
    assert lifelong.corr("kendall").iloc[0, 1] == pytest.approx(
        bm.kendall_tau(x).estimate.item(), abs=0.03
    )


def test_other_families_and_covariates_are_recovered():
    model = bm.Coinfection(hazard={"a": "weibull", "b": "piecewise(10)"}, covariates={"b": "x"})
    truth = {
        "rate[a]": 0.01,
        "shape": 1.4,
        "rate[b, period 1]": 0.1,
        "rate[b, period 2]": 0.02,
        "hazard_ratio": 2,
        "theta": 1,
    }
    people = pd.DataFrame({"t": np.linspace(1, 40, 8000), "x": [0, 1] * 4000})
    made = bm.simulate(model.at(truth), population=people, until="t", seed=1)
    fit = bm.fit_ml(model, made.observe())
    assert ((fit.parameters - made.parameters).abs() < 3.5 * fit.summary()["se"]).all()
    mixed, apart = (
        bm.prevalence(fit, 9, kind="joint", **who).estimate
        for who in ({"population": people}, {"profile": {"x": [0, 1]}})
    )
    np.testing.assert_allclose(mixed, apart.mean("profile"))
    assert bm.kendall_tau(fit).estimate.item() == pytest.approx(
        1 / (1 + 2 * fit.parameters["theta"])
    )


def test_it_goes_through_the_usual_verbs(tmp_path):
    simulated().save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.summary().equals(simulated().summary())
    assert fit.idata["posterior"]["theta"].dims == ("chain", "draw")
    study = bm.sensitivity(
        fit,
        quantities={"tau": bm.kendall_tau},
        priors={"weak": {"theta": bm.LogNormal(lower=4, upper=6)}},
    )
    assert study.summary().loc["tau", "verdict"] == "driven by the data"
    assert set(study.alternatives["method"]) == {"fit", "refit"}
    assert bm.predictive_check(fit).ok
    assert not bm.predictive_check(bm.fit_ml(bm.Coinfection(independent=True), fit.histories)).ok
    page = bm.report(fit, tmp_path / "page.html").read_text("utf-8")
    assert "Observed and fitted prevalence" in page
    assert "Not shown" not in page
    assert "The cumulative marginal hazard of each infection" in page


def test_a_cumulative_hazard_is_the_integral_of_the_gompertz_hazard():
    values = {"rate[a]": 0.1, "rate[b]": 0.2, "slope": 0.05, "theta": 2}
    found = cumulative_infection_hazard(bm.Coinfection().at(values), 60).summary()["estimate"]
    np.testing.assert_allclose(found, np.array([0.1, 0.2]) * np.expm1(0.05 * 60) / 0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: survey(["equivocal"], [1]), "must hold 1 or 0"),
        (lambda: survey([1], [1], 0.0), "above zero"),
        (lambda: survey([1, 1], [1, 1], [2, None]), "missing='drop'"),
        (lambda: bm.occupancy(simulated(), 5), "not a Markov process"),
        (
            lambda: bm.fit_ml(bm.Coinfection(fixed={"rate[c]": 1}), survey([1], [0])),
            "not a parameter",
        ),
        (lambda: bm.Coinfection(covariates="step(x)"), "no time-varying term"),
        (lambda: bm.fit_ml(bm.Model(["a -> b"]), survey([1], [0])), "bm.Histories"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        call()
