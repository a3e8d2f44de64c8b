"""LOO with weights, and with subjects whose likelihood does not vary."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logsumexp
from support import read, table

import bayesmsm as bm
from bayesmsm._inference.equal_lows import spread_equal_lows

pytestmark = pytest.mark.filterwarnings("ignore:.*deprecated:FutureWarning")

RNG = np.random.default_rng(0)
TIME, EVENT = RNG.exponential(2, 60), RNG.random(60) < 0.7


def weighted(weight, rate=2):
    data = pd.DataFrame({"t": TIME, "e": EVENT * 1, "w": weight})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*weight", bm.BayesMSMWarning)
        histories = bm.Histories.from_survival(data, time="t", event="e", weight="w")
        model = bm.Model(["alive -> dead"], priors={"rate": bm.Gamma(2, rate)})
        return bm.fit(model, histories, seed=1, progress=False)


def conjugate(weight, removed, rate=2):
    """Each subject's log predictive density under the gamma posterior without them."""
    a, b = 2 + weight @ EVENT - removed * EVENT, rate + weight @ TIME - removed * TIME
    return a * np.log(b / (b + TIME)) + EVENT * np.log(a / (b + TIME))


def test_a_count_leaves_out_one_copy():
    weight = 1 + np.arange(60) % 3
    result, exact = bm.loo(weighted(weight)), conjugate(weight, 1)
    np.testing.assert_allclose(result.summary()["elpd"], exact, atol=0.02)
    listed = np.repeat(exact, weight)
    assert result.se == pytest.approx(listed.std() * np.sqrt(len(listed)), rel=0.01)


@pytest.mark.usefixtures("_undrawn")
def test_a_fractional_weight_leaves_with_its_subject(tmp_path):
    weight = np.linspace(0.2, 3.3, 60)
    fit, exact = weighted(weight), conjugate(weight, weight)
    result = bm.loo(fit)
    np.testing.assert_allclose(result.summary()["elpd"], exact, atol=0.03)
    assert result.elpd == pytest.approx(weight @ exact, abs=0.15)
    assert abs(result.elpd - weight @ conjugate(weight, 1)) > 0.5
    picks = np.random.default_rng(1).integers(60, size=(4000, 60))
    means = (weight * exact)[picks].sum(axis=1) / weight[picks].sum(axis=1)
    assert result.se == pytest.approx(weight.sum() * means.std(), rel=0.06)
    ranked = bm.compare({"near": fit, "far": weighted(weight, 100)})
    loss = weight @ (conjugate(weight, weight, 100) - exact)
    assert ranked.loc["far", "elpd_diff"] == pytest.approx(loss, abs=0.25)
    bm.report(fit, tmp_path / "report.html", loo=True, checks=False, sensitivity=False)
    assert "with all of their weight" in (tmp_path / "report.html").read_text("utf-8")


def test_arviz_takes_a_subject_whose_likelihood_is_constant(tmp_path):
    subjects = [[(0, 1), (1, 1 + k % 2), (2, 1 + k % 2)] for k in range(30)] + [[(0, 2), (1, 2)]]
    model = bm.Model(["1 -> 2", "2 -> 3"], fixed={"rate[2 -> 3]": 0.1})
    fit = bm.fit(model, read(table(*subjects), observed="exact"), seed=1, progress=False)
    result = az.loo(fit.idata)
    assert result.elpd == pytest.approx(bm.loo(fit).elpd, abs=0.01)
    assert result.elpd_i[-1] == pytest.approx(-0.1, abs=1e-11)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").idata["log_likelihood"].equals(fit.idata["log_likelihood"])
    fit.idata["log_likelihood"]["histories"][..., -1] = -0.1  # as an older file holds it
    fit.save(tmp_path / "fit.nc")
    older = bm.load(tmp_path / "fit.nc").idata
    assert az.loo(older).elpd == pytest.approx(result.elpd)
    assert np.isfinite(az.compare({"one": older, "other": result})["elpd"]).all()


@pytest.mark.parametrize("size", [50, 1000, 20_000])
@pytest.mark.parametrize("level", [0, -1e-9, -0.7, 3, -5e4])
def test_ties_are_broken_within_rounding(size, level):
    noise = np.random.default_rng(0).standard_normal((2, size))
    spreads = [0, 1e-16, 1e-14, 1e-12, 1e-10]
    exact = level + np.stack([*(own * noise for own in spreads), np.maximum(noise, 0)], axis=-1)
    values = exact.copy()
    spread_equal_lows(values)
    np.testing.assert_allclose(values, exact, rtol=2e-12, atol=2e-12)
    group = xr.Dataset({"histories": (("chain", "draw", "subject"), values)})
    result = az.loo(xr.DataTree.from_dict({"log_likelihood": group}), reff=1.0)
    plain = np.log(2 * size) - logsumexp(-exact, axis=(0, 1))
    np.testing.assert_allclose(result.elpd_i, plain, atol=1e-8)
    assert (result.pareto_k < 0.5).all()
