"""Hazards far from time zero, or very steep: nothing may cancel, overflow or be left unresolved."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import ILLNESS, histories, likelihood_of, read, survival, table

import bayesmsm as bm

GOMPERTZ = bm.Model(["alive -> dead"], hazard="gompertz")


def gompertz_study(slope):
    """Five years of follow-up from time zero."""
    known = GOMPERTZ.at({"rate": 0.1, "slope": slope})
    return bm.simulate(known, 600, until=5, seed=1).observe().to_frame()


def shifted(rows, origin, **options):
    columns = {"subject": "subject", "time": "time", "state": "state"}
    return bm.Histories(rows.assign(time=rows["time"] + origin), **columns, **options)


@pytest.mark.parametrize("slope", [-0.6, -0.05, 0.5])
def test_a_gompertz_fit_is_the_same_on_calendar_years(slope):
    rows = gompertz_study(slope)
    near, far = (bm.fit_ml(GOMPERTZ, shifted(rows, at, observed="exact")) for at in (0, 2015))
    assert far.converged
    assert far.log_likelihood == pytest.approx(near.log_likelihood, abs=1e-6)
    np.testing.assert_allclose(far.summary().iloc[1], near.summary().iloc[1], rtol=1e-3, atol=1e-5)
    for predict in (bm.survival, bm.hazard, bm.cumulative_hazard, bm.time_in_state):
        start = {} if predict is bm.hazard else {"start": 2015}
        want, found = predict(near, 4), predict(far, 2019, **start)
        np.testing.assert_allclose(found.estimate, want.estimate, rtol=1e-4)
        np.testing.assert_allclose(found.summary()["upper"], want.summary()["upper"], rtol=0.02)


@pytest.mark.parametrize("slope", [-0.6, 0.5])
def test_a_rate_beyond_a_float_is_said_so_and_is_not_lost(slope, tmp_path):
    data = shifted(gompertz_study(slope), 2015, observed="exact")
    bm.fit_ml(GOMPERTZ, data).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.parameters.iloc[0] in (0, np.inf)
    assert "beyond the range of a float" in fit.notes[-1]
    known = GOMPERTZ.at(fit.parameters)
    assert bm.log_likelihood(known, data) == pytest.approx(fit.log_likelihood)
    paths = bm.simulate(known, 4000, start=2015, until=2020, seed=1)
    alive = bm.survival(GOMPERTZ.at(paths.parameters), 2019, start=2015).estimate.item()
    assert (paths.state_at(2019) == "alive").mean() == pytest.approx(alive, abs=0.025)


def test_the_posterior_and_its_checks_work_on_calendar_years(tmp_path):
    data = shifted(gompertz_study(0.5), 2015, observed="exact")
    fit = bm.fit(GOMPERTZ, data, draws=500, seed=1, progress=False)
    assert fit.diagnostics.ok
    want = bm.survival(fit.ml, 2019, start=2015).estimate.item()
    assert bm.survival(fit, 2019, start=2015).estimate.item() == pytest.approx(want, abs=0.01)
    assert bm.predictive_check(fit, replicates=40).summary()["p_value"].min() > 0.01
    bm.report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "beyond the range of a float" in page
    assert ">2017.50<" in page


def test_calendar_years_are_not_rounded_away_when_printed():
    data = shifted(gompertz_study(0.5), 2015, observed="exact")
    assert all(f"{year} " in repr(bm.kaplan_meier(data)) for year in range(2016, 2020))
    known = GOMPERTZ.at({"rate": 0.1, "slope": 0})
    assert "2016.25" in repr(bm.survival(known, [2016.25, 2017], start=2015))


def test_a_cohort_model_on_calendar_years():
    def qalys(origin, **options):
        known = GOMPERTZ.at({"rate": 0.1 * np.exp(-0.25 * origin), "slope": 0.25})
        period = {"start": origin, "until": origin + 20, "time_unit": "years"}
        model = bm.CohortModel(known, utilities={"alive": 1}, **period, **options)
        return bm.cost_effectiveness(model).summary()["qaly"].item()

    want = integrate.quad(lambda time: np.exp(-0.4 * np.expm1(0.25 * time)), 0, 20)[0]
    assert qalys(2015) == pytest.approx(want, rel=1e-5)
    assert qalys(2015, cycle_length=1) == pytest.approx(qalys(0, cycle_length=1))


@pytest.mark.parametrize("unit", [1e-3, 1, 365.25])
def test_a_shape_of_eighty_is_fitted_in_any_unit(unit):
    times = 26 * np.random.default_rng(1).weibull(80, 200)
    model = bm.Model(["alive -> dead"], hazard="weibull")
    fit = bm.fit_ml(model, survival(times * unit, np.ones(200, int)))
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    assert fit.converged
    assert fit.parameters.iloc[1] == pytest.approx(shape, rel=1e-3)
    want = stats.weibull_min.sf(26, shape, scale=scale)
    assert bm.survival(fit, 26 * unit).estimate.item() == pytest.approx(want, rel=1e-3)


CUMULATIVE = {
    "weibull": lambda t, shape: t**shape,
    "loglogistic": lambda t, shape: mpmath.log1p(t**shape),
    "lognormal": lambda t, shape: -mpmath.log(mpmath.ncdf(-shape * mpmath.log(t))),
}


@pytest.mark.parametrize("family", CUMULATIVE)
@pytest.mark.parametrize(("start", "end"), [(0.05, 0.1), (3, 3 + 1e-9), (1.2, 1.3)])
def test_a_short_stay_in_a_tail_keeps_its_digits(family, start, end):
    with mpmath.workdps(400):
        low, high = (CUMULATIVE[family](mpmath.mpf(t), 15) for t in (start, end))
        hazard = mpmath.diff(lambda t: CUMULATIVE[family](t, 15), mpmath.mpf(end))
        want = float(mpmath.log(hazard) - (high - low))
    known = bm.Model(["1 -> 2"], hazard=family).at({"rate": 1, "shape": 15})
    data = histories([(start, 1), (end, 2)], observed="exact")
    assert bm.log_likelihood(known, data) == pytest.approx(want, rel=1e-7)


def test_rows_too_improbable_for_a_float_have_a_log_likelihood():
    known = bm.Model(["1 -> 2", "2 -> 3"]).at({"rate[1 -> 2]": 30, "rate[2 -> 3]": 20})
    want = np.log(30 / (30 - 20)) - 20 * 100
    assert bm.log_likelihood(known, histories([(0, 1), (100, 2)])) == pytest.approx(want)


@pytest.mark.parametrize("family", ["gompertz", "weibull", "lognormal"])
def test_the_gradient_is_right_far_from_zero(family):
    visits = [[(2000, 1), (2000.001, 1), (2001, 2), (2003, 3)], [(2001, 1), (2004, 3)]]
    likelihood = likelihood_of(bm.Model(ILLNESS, hazard=family), histories(*visits, exact_entry=3))
    point = {
        "gompertz": [39.0, 58.0, -42.0, -0.02, -0.03, 0.02],
        "weibull": [-17.0, -10.0, -32.0, 1.1, 0.7, 1.6],
        "lognormal": [-7.0, -7.1, -7.2, 3.0, 3.2, 3.4],
    }[family]
    point = np.array(point)
    steps = 1e-6 * np.eye(6) * np.where(np.abs(point) < 0.1, 1e-3, 1)
    value, gradient = likelihood.with_gradient(point)
    gaps = [
        likelihood.with_gradient(point + s)[0] - likelihood.with_gradient(point - s)[0]
        for s in steps
    ]
    assert np.isfinite(value)
    np.testing.assert_allclose(gradient, gaps / (2 * steps.sum(axis=1)), rtol=1e-4, atol=1e-5)


def chance_of_both(onset, death, age):
    def density(time):
        return onset.pdf(time) * -np.expm1(death.logsf(age) - death.logsf(time))

    return integrate.quad(density, 0.3 * age, age, epsabs=0, epsrel=1e-10, limit=200)[0]


@pytest.mark.parametrize("shapes", [(12, 6), (6, 14), (15, 15.5)])
@pytest.mark.parametrize("age", [45, 65])
def test_one_long_interval_under_steep_hazards(shapes, age):
    values = {"rate[1 -> 2]": 1 / 70, "rate[2 -> 3]": 1 / 55}
    values |= {"shape[1 -> 2]": shapes[0], "shape[2 -> 3]": shapes[1]}
    known = bm.Model(["1 -> 2", "2 -> 3"], hazard="lognormal").at(values)
    onset, death = stats.lognorm(1 / shapes[0], scale=70), stats.lognorm(1 / shapes[1], scale=55)
    want = chance_of_both(onset, death, age)
    found = bm.log_likelihood(known, histories([(0, 1), (age, 3)]))
    assert found == pytest.approx(np.log(want), abs=1e-5)


def test_a_fit_to_one_long_interval_finds_the_true_maximum():
    fixed = {"rate[1 -> 2]": 1 / 62, "shape[1 -> 2]": 12, "shape[2 -> 3]": 7}
    model = bm.Model(["1 -> 2", "2 -> 3"], hazard="lognormal", fixed=fixed)
    rows = table(*([(0, 1), (60, state)] for state in (1, 2, 3)), n=np.repeat([6, 3, 1], 2))
    onset = stats.lognorm(1 / 12, scale=62)

    def excess(scale):
        return chance_of_both(onset, stats.lognorm(1 / 7, scale=scale), 60) / onset.cdf(60) - 1 / 4

    fit = bm.fit_ml(model, read(rows, weight="n"))
    want = 1 / optimize.brentq(excess, 40, 90)
    assert fit.parameters["rate[2 -> 3]"] == pytest.approx(want, rel=1e-3)


def test_dropping_first_rows_keeps_the_clock_of_a_stay():
    known = bm.Model(["1 -> 2"], hazard="weibull", clock="reset", covariates="x").at(
        {"rate": 0.1, "shape": 2, "hazard_ratio": 1}
    )
    rows = table([(1, 1), (2, 1), (3, None), (5, 2)], x=[np.nan, np.nan, 0, 0])
    rows = pd.concat([rows, table([(0, 1), (1, 1)], x=1).assign(id=2)])
    want = -0.1 * (4**2 - 2**2) + np.log(0.1 * 2 * 4) - 0.1
    data = read(rows, observed="exact", missing="drop")
    assert bm.log_likelihood(known, data) == pytest.approx(want)


def test_hidden_states_name_a_hazard_that_is_out_of_range():
    model = bm.Model(["1 <-> 2"], misclassification=["1 -> 2"])
    known = model.at({"rate": 1e12, "misclassification": 0.1})
    with pytest.raises(bm.ModelError, match="integrates to over"):
        bm.hidden_states(known, histories([(0, 1), (1, 2)]))


@pytest.mark.parametrize("shape", [80, 200])
def test_a_steep_published_curve_in_days(shape):
    days = np.array([9400, 9500])
    want = stats.weibull_min.sf(days, shape, scale=9500)
    given = bm.Curve("weibull", scale=9500, shape=shape)
    for curve in (given, bm.Curve.from_points(dict(zip(days, want, strict=True)))):
        np.testing.assert_allclose(curve.survival(days), want, rtol=1e-9)
    written = {"hazard": "weibull", "median": 9500 * np.log(2) ** (1 / shape), "shape": shape}
    options = {"utilities": {"a": 1}, "time_unit": "days", "cycle_length": 10, "until": 11_000}
    result = bm.cost_effectiveness(bm.CohortModel({"a -> b": written}, **options))
    mean = stats.weibull_min.mean(shape, scale=9500) / 365.25
    assert result.summary()["qaly"].item() == pytest.approx(mean, rel=1e-3)


def test_a_tiny_rate_has_a_spread_and_a_verdict():
    days = 9500 * np.random.default_rng(1).weibull(65, 300)
    model = bm.Model(["alive -> dead"], hazard="weibull")
    fit = bm.fit(model, survival(days, np.ones(300, int)), draws=500, seed=1, progress=False)
    draws = 1e200 * fit.idata["posterior"]["rate"].to_numpy()
    assert 1e200 * fit.summary()["sd"].iloc[0] == pytest.approx(draws.std(ddof=1), rel=1e-6, abs=0)
    assert bm.sensitivity(fit).summary()["verdict"].iloc[0] != "undefined"
