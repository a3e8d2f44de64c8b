"""Maximum likelihood with spline weights at 0."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from support import ILLNESS

import bayesmsm as bm

SPLINE = bm.Model(["alive -> dead"], hazard="spline(knots=[0, 2, 4, 6, 8])")


def times_of(seed):
    return np.minimum(np.random.default_rng(seed).weibull(3, 300) * 5, 8)


def survival_data(times):
    data = pd.DataFrame({"t": times, "e": (times < 8) * 1})
    return bm.Histories.from_survival(data, time="t", event="e")


@functools.cache
def fitted(seed):
    return bm.fit_ml(SPLINE, survival_data(times_of(seed)))


def by_em(times):
    """The maximum by the EM algorithm, which is sure to find it: the likelihood is concave."""
    knots = np.r_[0, 0, 0, 0, 2, 4, 6, 8, 8, 8, 8]
    basis = BSpline(knots, np.diag(4 / (knots[4:] - knots[:-4])), 3)
    at_events, exposure = basis(times[times < 8]), basis.antiderivative()(times).sum(axis=0)
    weights = np.ones(7)
    for _ in range(20_000):
        weights *= (1 / (at_events @ weights)) @ at_events / exposure
    scores = at_events / (at_events @ weights)[:, None]
    return weights, np.log(at_events @ weights).sum() - exposure @ weights, scores


@pytest.mark.parametrize("seed", range(8))
def test_the_maximum_and_its_errors_are_those_of_the_constrained_problem(seed):
    fit, (weights, maximum, scores) = fitted(seed), by_em(times_of(seed))
    table, positive = fit.summary(), weights > 1e-4
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(maximum, abs=1e-4)
    assert (table["estimate"] > 0).tolist() == table["se"].notna().tolist() == positive.tolist()
    errors = np.sqrt(np.diag(np.linalg.inv(scores[:, positive].T @ scores[:, positive])))
    np.testing.assert_allclose(table["se"][positive], errors, rtol=0.01)
    assert positive.all() or "at 0" in fit.notes[-1]


def test_intervals_are_as_wide_as_the_data_warrant():
    for seed in range(8):
        row = bm.survival(fitted(seed), 4).summary().iloc[0]
        binomial = 2 * 1.96 * np.sqrt(0.6 * 0.4 / 300)
        assert 0.7 * binomial < row["upper"] - row["lower"] < 1.1 * binomial
        assert row["median"] == pytest.approx(row["estimate"], abs=0.01)


def test_everything_downstream_takes_such_a_fit(tmp_path):
    original = next(fit for fit in map(fitted, range(8)) if (fit.parameters == 0).sum() > 1)
    original.save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.converged
    assert fit.notes == original.notes
    pd.testing.assert_frame_equal(bm.survival(fit, 3).summary(), bm.survival(original, 3).summary())
    known = SPLINE.at(fit.parameters)
    assert bm.log_likelihood(known, fit.histories) == pytest.approx(fit.log_likelihood)
    np.testing.assert_allclose(bm.simulate(fit, 10, until=8).parameters, fit.parameters)
    assert bm.predictive_check(fit, replicates=40).summary()["p_value"].notna().any()
    constant = bm.fit_ml(bm.Model(["alive -> dead"]), fit.histories)
    assert bm.compare({"constant": constant, "spline": fit}).index[0] == "spline"
    strategies = {"usual": {}, "new": {"hazard_ratios": {"alive -> dead": 0.5}}}
    cohort = bm.CohortModel(
        fit, strategies=strategies, utilities={"alive": 1}, until=8, time_unit="years"
    )
    assert np.isfinite(bm.cost_effectiveness(cohort, draws=50, seed=1).draws).all(axis=None)
    bm.report(fit, tmp_path / "report.html")
    assert "ordinary result" in (tmp_path / "report.html").read_text("utf-8")
    posterior = bm.fit(SPLINE, fit.histories, seed=1, progress=False)
    assert posterior.ml.converged
    assert "ordinary result" in posterior.notes[-1]


def test_a_last_weight_of_zero_means_that_some_never_leave():
    times = np.r_[np.random.default_rng(0).uniform(0, 4, 100), np.full(50, 8)]
    fit = bm.fit_ml(SPLINE, survival_data(times))
    assert fit.converged
    with pytest.warns(bm.BayesMSMWarning, match="does not converge"):
        assert np.isinf(bm.mean_sojourn(fit, draws=20).estimate).all()


def test_panel_data_with_covariates_equal_the_model_with_those_weights_fixed():
    truth = bm.Model(ILLNESS, hazard="weibull", covariates="x")
    people = pd.DataFrame({"x": np.arange(300) % 2 + 10, "start": np.linspace(0, 1, 300)})
    known = truth.at({"rate": 0.003, "shape": 3, "hazard_ratio": 1.1})
    paths = bm.simulate(known, population=people, start="start", until=7, seed=1)
    data = paths.observe(every=1, exact_entry=[3])
    options = {"hazard": "spline(df=5)", "covariates": "x", "share": {"x": "all"}}
    fit = bm.fit_ml(bm.Model(ILLNESS, **options), data)
    zeros = fit.parameters[fit.parameters == 0]
    assert fit.converged
    assert len(zeros) > 1
    fixed = bm.fit_ml(bm.Model(ILLNESS, **options, fixed=zeros.to_dict()), data)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(
        fit.summary().drop(zeros.index)[columns],
        fixed.summary().drop(zeros.index)[columns],
        rtol=0.01,
    )
    found = bm.survival(fit, 4, profile={"x": 10}, draws=200).summary().iloc[0]
    true = bm.survival(known, 4, profile={"x": 10}).estimate.sel(from_state="1").item()
    assert found["lower"] < true < found["upper"]


def test_other_boundaries_are_still_reported():
    data = survival_data(times_of(0))
    no_events = bm.Model(["alive -> dead", "alive -> lost"], hazard="spline(df=4)")
    with pytest.warns(bm.BayesMSMWarning, match="alive -> lost"):
        assert not bm.fit_ml(no_events, data).converged
    nobody_at_risk = bm.Model(["alive -> dead"], hazard="spline(knots=[0, 4, 9, 20])")
    with pytest.warns(bm.BayesMSMWarning, match="do not determine.*basis 6"):
        assert not bm.fit_ml(nobody_at_risk, data).converged
