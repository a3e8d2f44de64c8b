import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats
from support import case, read, table

import bayesmsm as bm
from bayesmsm._inference.posterior import Posterior


@pytest.mark.parametrize("kind", [bm.Normal, bm.LogNormal, bm.Gamma])
def test_lower_and_upper_are_the_tail_points(kind):
    prior = kind(lower=0.5, upper=8)
    first, second = vars(prior).values()
    frozen = {
        bm.Normal: lambda: stats.norm(first, second),
        bm.LogNormal: lambda: stats.lognorm(second, scale=np.exp(first)),
        bm.Gamma: lambda: stats.gamma(first, scale=1 / second),
    }[kind]()
    np.testing.assert_allclose(frozen.cdf([0.5, 8]), [0.025, 0.975])


PRIORS = {
    "rate[1 -> 2]": bm.Gamma(2, 10),
    "mean_time[2 -> 4]": bm.Gamma(3, 0.2),
    "time_ratio[1 -> 2, sex]": bm.LogNormal(0.3, 0.2),
    "hazard_ratio[1 -> 4, dage]": bm.Normal(1, 0.05),
    "slope": bm.Normal(0.1, 0.02),
}


@pytest.fixture(scope="module")
def varied():
    hazard = {
        "1 -> 2": "weibull",
        "1 -> 4": "gompertz",
        "2 -> 3": "spline(df=5)",
        "3 -> 4": "loglogistic",
    }
    return case(
        "cav_weibull",
        hazard=hazard,
        covariates={"1 -> 2": "sex", "1 -> 4": "dage", "2 -> 3": "dage"},
        priors=PRIORS,
    )


def test_a_prior_is_on_exactly_the_quantity_named(varied):
    summary = bm.sample_prior(*varied, draws=8000, seed=1).summary(level=0.5)
    for name, prior in PRIORS.items():
        found = summary.loc[name.replace("slope", "slope[1 -> 4]"), ["lower", "median", "upper"]]
        np.testing.assert_allclose(found, prior.quantile(np.array([0.25, 0.5, 0.75])), rtol=0.04)


def test_the_prior_density_is_that_of_its_draws(varied):
    prior = Posterior.of(*varied).prior
    draws = prior.standardisation.to_standard(prior.sample(6000, np.random.default_rng(0))[0])
    slopes = np.array([prior.packed.total(z)[1] for z in draws])
    # Stein's identity: under a density, its log's gradient has mean zero.
    assert (np.abs(slopes.mean(axis=0)) < 4 * slopes.std(axis=0) / np.sqrt(len(draws))).all()
    expected = oracle.differences(lambda z: prior.packed.total(z)[0], draws[0])
    np.testing.assert_allclose(slopes[0], expected, rtol=1e-5, atol=1e-6)


def test_default_priors_are_shown_in_the_users_units():
    priors = bm.prior_summary(
        bm.Model(["1 -> 2"], covariates="x"),
        read(table([(0, 1), (4, 2)], [(0, 1), (4, 1)], x=[10, 10, 30, 30])),
    )
    np.testing.assert_allclose(
        priors["upper"], np.exp([2 * 1.959964, 1.959964 / 20]) / [4, 1], rtol=1e-6
    )
    assert "x = 20" in priors.attrs["reference"]


@pytest.mark.parametrize(
    ("family", "truth"),
    [("weibull", {"rate": 82.0**-8, "shape": 8}), ("gompertz", {"rate": 3e-5, "slope": 0.1})],
)
def test_default_priors_do_not_fight_adult_mortality(family, truth):
    model, ages = bm.Model(["1 -> 2"], hazard=family), np.linspace(50, 85, 600)
    people = pd.DataFrame({"age": ages, "end": ages + 8})
    data = bm.simulate(
        model.at(truth), population=people, start="age", until="end", seed=1
    ).observe()
    ml, mode = bm.fit_ml(model, data).summary().iloc[1], bm.fit_map(model, data).summary().iloc[1]
    assert abs(mode["estimate"] - ml["estimate"]) < 0.15 * ml["se"]
