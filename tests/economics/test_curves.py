import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats
from support import M, ml, outside, posterior, reference

import bayesmsm as bm

PUBLISHED = reference("published_curves")


def assert_survival(curve, expected):
    np.testing.assert_allclose(
        curve.survival(list(map(float, expected))), list(expected.values()), rtol=1e-10
    )


def test_from_a_median():
    curve, expected = bm.Curve.from_median(21.3), PUBLISHED["from_median"]
    assert curve.parameters["rate"] == pytest.approx(expected["rate_per_month"], rel=1e-12)
    assert_survival(curve, expected["survival"])


def test_from_two_points():
    curve, expected = bm.Curve.from_points({12: 0.42, 24: 0.23}), PUBLISHED["from_two_points"]
    np.testing.assert_allclose(
        curve.parameters, [expected["lambda"], expected["gamma"]], rtol=1e-10
    )
    assert curve.survival(expected["median_months"]) == pytest.approx(0.5)
    assert_survival(curve, expected["survival"])
    table = curve.cycle_table(10, 12)[["survival", "conditional_survival", "event_probability"]]
    np.testing.assert_allclose(table, pd.DataFrame(expected["annual"]).iloc[:, 1:], rtol=1e-9)


def test_tunnel_probabilities():
    curve = bm.Curve("weibull", inverse_scale=0.08, shape=1.1)
    for cycle, expected in reference("sick_sicker")["tunnel_probabilities"].items():
        found = [
            curve.cycle_probabilities(75, hazard_ratio=ratio)[int(cycle) - 1] for ratio in (1, 0.6)
        ]
        np.testing.assert_allclose(found, list(expected.values()), rtol=1e-10)


@pytest.mark.parametrize(
    ("hazard", "given", "exact"),
    [
        ("exponential", {"mean": 4}, stats.expon(scale=4)),
        ("weibull", {"scale": 4, "shape": 2}, stats.weibull_min(2, scale=4)),
        ("gompertz", {"rate": 0.1, "shape": 0.2}, stats.gompertz(0.5, scale=5)),
        ("loglogistic", {"scale": 4, "shape": 2}, stats.fisk(2, scale=4)),
        ("lognormal", {"meanlog": 1, "sdlog": 0.5}, stats.lognorm(0.5, scale=np.e)),
        ("piecewise(3)", {"rate": [0.25, 0.25]}, stats.expon(scale=4)),
        (oracle.Burr(), {"power": 0.5, "scale": 2, "shape": 1.5}, stats.burr12(1.5, 0.5, scale=2)),
    ],
)
def test_every_family_from_parameters_and_from_points(hazard, given, exact):
    times = np.array([1, 2, 4, 7.0])
    points = dict(zip(times, exact.sf(times), strict=True))
    for curve in (bm.Curve(hazard, **given), bm.Curve.from_points(points, hazard=hazard)):
        assert curve.survival(5.5) == pytest.approx(exact.sf(5.5), rel=1e-7)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({12: 0.3, 24: 0.4}, "cannot rise"),
        ({12: 1, 24: 0.4}, "strictly between"),
        ({12: 0.3, 24: 0}, "strictly between"),
        ({12: 42, 24: 23}, "percentages"),
        ({12: 0.4}, "at least 2 points"),
        ({12: 0.4, 24: 0.4}, "weibull curve"),
    ],
)
def test_impossible_points_are_explained(points, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Curve.from_points(points)


def test_the_bonner_trial():
    files = outside("km_bonner_curve.csv"), outside("km_bonner_at_risk.csv")
    histories = bm.reconstruct(*files, time="time_months", arm="arm")
    rows, estimate = histories.to_frame(), bm.kaplan_meier(histories, by="arm")
    for arm, expected in PUBLISHED["bonner"]["guyot_reconstruction"].items():
        in_arm = rows[rows["arm"] == arm]
        assert in_arm["subject"].nunique() == expected["n"]
        assert abs((in_arm["state"] == "dead").sum() - expected["events"]) <= 3
        found = estimate.at(np.minimum(expected["times"], in_arm["time"].max())).query(
            f"group == 'arm={arm}'"
        )
        np.testing.assert_allclose(found["estimate"], expected["survival"], atol=0.01)
    fit = bm.fit_ml(
        bm.Model(["alive -> dead"], hazard="piecewise(5, 10, 20, 30)", covariates="arm"), histories
    )
    assert fit.parameters.iloc[-1] == pytest.approx(
        PUBLISHED["bonner"]["guyot_hazard_ratio"], abs=0.02
    )


@pytest.mark.parametrize("scale", [1, 100])
def test_a_digitised_curve_gives_back_the_original_fit(scale):
    rng, model = np.random.default_rng(1), bm.Model(["alive -> dead"], hazard="weibull")
    death, loss = 20 * rng.weibull(1.4, 400), rng.uniform(5, 48, 400)
    table = pd.DataFrame({"t": np.minimum(death, loss), "died": death < loss})
    real = bm.Histories.from_survival(table, time="t", event="died")
    curve = bm.kaplan_meier(real).at(np.linspace(0, table["t"].max(), 150))
    curve["survival"] = scale * (curve["estimate"] + rng.normal(0, 0.001, 150))
    risk = pd.DataFrame({"time": range(0, 41, 8)}).assign(
        n_risk=lambda checks: [(table["t"] >= t).sum() for t in checks["time"]]
    )
    original, rebuilt = (
        bm.fit_ml(model, h).summary()
        for h in (real, bm.reconstruct(curve, risk, events=int(table["died"].sum())))
    )
    assert ((rebuilt - original)["estimate"].abs() < 0.35 * original["se"]).all()
    np.testing.assert_allclose(rebuilt["se"], original["se"], rtol=0.07)
    with pytest.raises(bm.DataError, match="rises at time"):
        bm.reconstruct(curve.assign(survival=1 - curve["estimate"]), risk)


def test_a_last_number_at_risk_of_zero_loses_nothing():
    curve = pd.DataFrame(
        {"time": [3, 6, 9, 12, 15, 18], "survival": [0.85, 0.7, 0.6, 0.5, 0.4, 0.2]}
    )
    risk = pd.DataFrame({"time": [0, 6, 12, 24], "n_risk": [100, 65, 40, 0]})
    assert bm.transition_counts(bm.reconstruct(curve, risk, events=55)).loc["alive", "dead"] == 55
    with pytest.warns(bm.BayesMSMWarning, match="miss the curve"):
        bm.reconstruct(curve, risk.replace(24, 18).assign(n_risk=[100, 65, 40, 1]))


@pytest.mark.parametrize("name", ["M", "cav", "cav_weibull"])
def test_twelve_monthly_matrices_are_one_year_in_every_draw(name):
    x, options = (
        (M, {}) if name == "M" else (posterior(name) if name == "cav" else ml(name), {"draws": 5})
    )
    table = bm.cycle_matrices(x, 12, 1 / 12, start=2, **options).to_frame(by_draw=True)
    year = bm.transition_probabilities(x, 3, start=2, **options).draws.values[0, ..., 0]
    months = table.iloc[:, 3:].to_numpy().reshape(len(year), 12, *year.shape[1:])
    np.testing.assert_allclose([np.linalg.multi_dot(twelve) for twelve in months], year, atol=1e-7)


def test_a_reset_clock_gives_the_rows_of_tunnels():
    known = bm.Model(["a -> b"], hazard="weibull", clock="reset").at({"rate": 0.01, "shape": 2})
    np.testing.assert_allclose(
        bm.cycle_matrices(known, 5, 2).to_frame()["a.a"].iloc[-1], 0.6977, atol=1e-4
    )
