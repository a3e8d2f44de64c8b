import functools

import graphs
import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats
from support import CHAIN, QUIET, case, psor, read, table

import bayesmsm as bm
from bayesmsm._likelihood.sampled_graph import Kernels

BOTH = {"hazard_ratio": bm.Pooled(), "hazard_ratio[*, sex]": bm.Horseshoe()}


def assert_clean(fit):
    assert (fit.diagnostics.ok, fit.diagnostics.divergences) == (True, 0)
    assert fit.diagnostics.max_r_hat <= 1.01


def found(fit):
    effects = fit.summary().filter(regex="^hazard_ratio", axis=0)
    return effects.index[(effects["lower"] > 1) | (effects["upper"] < 1)].tolist()


def test_a_horseshoe_finds_three_real_effects_among_twenty():
    people = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 20))).add_prefix("x")
    formula = " + ".join(people)
    real = {f"hazard_ratio[1 -> 2, x{k}]": ratio for k, ratio in enumerate([2.0, 0.55, 1.65])}
    known = bm.Model(["1 -> 2"], covariates=formula).at({"rate": 0.2, "hazard_ratio": 1} | real)
    data = bm.simulate(known, population=people, until=5, seed=1).observe()
    model = bm.Model(["1 -> 2"], covariates=formula, priors={"hazard_ratio": bm.Horseshoe()})
    fit = bm.fit(model, data, **QUIET)
    assert_clean(fit)
    assert found(fit) == list(real)
    errors = np.log(fit.summary()[["median", "ml"]].iloc[4:21]).abs().mean()
    assert errors["median"] < errors["ml"] / 2


@functools.cache
def pooled():
    model, data = case("cav", covariates="dage + sex", priors={"hazard_ratio": bm.Pooled()})
    return bm.fit(model, data, **QUIET)


def test_effects_pooled_across_cav_sample_cleanly_and_are_saved(tmp_path):
    assert_clean(pooled())
    assert found(pooled()) == ["hazard_ratio[1 -> 2, dage]", "hazard_ratio[1 -> 4, dage]"]
    pooled().save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.summary().equals(pooled().summary())
    assert fit.priors.equals(bm.prior_summary(fit.model, fit.histories))
    scaled = fit.idata["log_prior"]["working"].sel(parameter="pooled_sd[sex]")
    sd = fit.idata["posterior"]["pooled_sd"].sel(pooled_sd_dim="sex")
    np.testing.assert_allclose(scaled, stats.halfnorm.logpdf(sd, scale=0.5) + np.log(sd))
    with pytest.raises(bm.ModelError, match="they all collapse"):
        bm.fit_map(fit.model, fit.histories)


def small(prior):
    """Two effects on known rates: 6 events where 2 are expected, and 1 where 2 are."""
    rows = table(*[[(0, 1), (2, 2)]] * 6, [(0, 1), (8, 3)], [(0, 1), (5, 1)]).assign(
        x=[1] * 14 + [0] * 2
    )
    options = {"covariates": "x", "fixed": {"rate": 0.1}, "priors": {"hazard_ratio": prior}}
    return bm.Model(["1 -> 2", "1 -> 3"], **options), read(rows, observed="exact")


def by_definition(prior, size=400_000):
    """Log hazard ratios from each prior, as its documentation defines it."""
    rng = np.random.default_rng(0)
    if isinstance(prior, bm.Pooled):
        mean, sd = rng.normal(0, [prior.common, prior.between], (size, 2)).T
        return rng.normal(mean[:, None], np.abs(sd[:, None]), (size, 2))
    scale = prior.scale * rng.standard_cauchy((size, 1)) * rng.standard_cauchy((size, 2))
    return rng.normal(0, (scale**-2 + prior.slab**-2) ** -0.5)


def posterior_means(prior):
    logs = by_definition(prior)
    return np.average(np.exp(logs), 0, np.exp(logs @ [6, 1] - 2 * np.exp(logs).sum(axis=1)))


@pytest.mark.parametrize(
    ("prior", "near"),
    [
        (bm.Pooled(common=0.7), bm.Pooled(common=0.7, between=0.3)),
        (bm.Horseshoe(scale=0.3, slab=2), bm.Horseshoe(scale=0.1, slab=2)),
    ],
    ids=repr,
)
def test_prior_posterior_and_alternatives_agree_with_plain_simulation(prior, near):
    logs = by_definition(prior)
    drawn = bm.sample_prior(*small(prior), draws=20_000, seed=1).summary(level=0.8)
    assert np.mean(np.exp(logs[:, 0]) < drawn["upper"].iloc[2]) == pytest.approx(0.9, abs=0.007)
    upper = bm.prior_summary(*small(prior))["upper"].iloc[2]
    assert np.mean(np.exp(logs[:, 0]) < upper) == pytest.approx(0.975, abs=0.002)

    fit = bm.fit(*small(prior), draws=2000, **QUIET)
    rows = fit.summary().iloc[2:4]
    errors = np.abs(rows["mean"] - posterior_means(prior)) * np.sqrt(rows["ess_bulk"]) / rows["sd"]
    assert (errors < 4).all()
    plain = bm.LogNormal(0, 1)
    study = bm.sensitivity(fit, grid={"hazard_ratio": [near, plain]}).alternatives
    means = study[study["quantity"] == "hazard_ratio[1 -> 2, x]"]
    assert means["method"].tolist() == ["fit", "reweighted", "refit"]
    assert means["mean"].iloc[1] == pytest.approx(posterior_means(near)[0], rel=0.03)
    grid = np.linspace(-6, 4, 1001)
    weights = stats.norm.pdf(grid) * np.exp(6 * grid - 2 * np.exp(grid))
    assert means["mean"].iloc[2] == pytest.approx(np.average(np.exp(grid), 0, weights), rel=0.03)


def test_the_kernels_have_a_true_pullback():
    posterior, frame = graphs.what_fit_samples(*case("cav_covariates", priors=BOTH))
    kernels, rng = (
        Kernels.of(posterior.likelihood, posterior.prior, frame),
        np.random.default_rng(0),
    )
    point = rng.normal(size=kernels.size)
    for packed in kernels[:2]:
        unequal = rng.normal(size=packed.n_outputs)
        slopes = oracle.differences(packed.values, point) @ unequal
        np.testing.assert_allclose(packed.pullback(point, unequal), slopes, atol=1e-6)


def test_mistakes_are_explained():
    def refused(message, formula="hieffusn", **priors):
        with pytest.raises(bm.ModelError, match=message):
            bm.prior_summary(bm.Model(CHAIN, covariates=formula, priors=priors), psor())

    refused("is not one", rate=bm.Pooled())
    refused("two or more transitions", {"1 -> 2": "hieffusn"}, hazard_ratio=bm.Pooled())
    refused("must be positive", hazard_ratio={"distribution": "horseshoe", "scale": 0})
    with pytest.raises(bm.ModelError, match="scaled by the covariates' spreads"):
        bm.simulate(small(bm.Horseshoe())[0], population=pd.DataFrame({"x": [0, 1]}))
