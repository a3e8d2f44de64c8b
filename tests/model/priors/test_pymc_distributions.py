import json

import numpy as np
import pymc as pm
import pytest
from graphs import PYTHON
from scipy import integrate, optimize, stats
from support import CHAIN, QUIET, psor, read, table

import bayesmsm as bm
from bayesmsm._model.distributions.of_pymc import SIGNATURES
from bayesmsm._model.distributions.reading import as_table, read_prior

NUMBERS = {"lower": 0.3, "c": 0.9, "upper": 2.5, "mu": 0.7, "sigma": 1.3, "alpha": 2.2, "nu": 3.5}
TABLES = [
    {"distribution": name} | {key: NUMBERS.get(key, 1.7) for key in signature.arguments.split()}
    for name, signature in SIGNATURES.items()
]
T = {"distribution": "StudentT", "nu": 4, "mu": 1}
TABLES += [
    {"distribution": "Gamma", "mu": 2, "sigma": 0.5},
    {"distribution": "Exponential", "lam": 3},
    {"distribution": "ChiSquared", "nu": 3},
    {"distribution": "Truncated", "dist": T, "lower": 0},
    {"distribution": "NormalMixture", "w": [0.2, 0.8], "mu": [0, 2], "sigma": [3, 0.5]},
    {"distribution": "Mixture", "w": [0.5, 0.5], "comp_dists": [T, {"distribution": "Logistic"}]},
]


def in_pymc(value):
    if isinstance(value, list):
        return [in_pymc(item) for item in value]
    if not isinstance(value, dict):
        return value
    arguments = {key: in_pymc(item) for key, item in value.items() if key != "distribution"}
    return getattr(pm, value["distribution"]).dist(**arguments)


@pytest.mark.parametrize("written", TABLES, ids=lambda written: written["distribution"])
def test_quantiles_agree_with_pymcs_density_and_a_table_gives_the_same_prior(written):
    theirs = in_pymc(written)
    prior = read_prior(theirs, "x")
    grid = np.linspace(*prior.quantile([0.1, 0.8]), 801)
    density = np.exp(pm.logp(theirs, grid).eval(mode=PYTHON))
    assert integrate.simpson(density, x=grid) == pytest.approx(0.7, abs=1e-5)
    assert prior.below(grid[0]) == pytest.approx(0.1)
    assert read_prior(written, "x") == prior
    assert read_prior(json.loads(json.dumps(as_table(prior))), "x") == prior


ROWS = table(*[[(0, 1), (2, 2)]] * 3, *[[(0, 1), (1, 2)]] * 2, x=[0] * 6 + [1] * 4)


def test_a_student_t_prior_gives_the_posterior_found_by_quadrature(tmp_path, monkeypatch):
    def fitted(nu, sigma):
        prior = {"log_hazard_ratio[*, x]": pm.StudentT.dist(nu, sigma=sigma)}
        model = bm.Model(["1 -> 2"], covariates="x", fixed={"rate": 0.1}, priors=prior)
        return bm.fit(model, read(ROWS, observed="exact"), **QUIET)

    def density(log, nu, sigma):
        return stats.t.pdf(log, nu, scale=sigma) * np.exp(2 * log - 0.2 * np.exp(log))

    fitted(3, 0.5).save(tmp_path / "fit.nc")
    monkeypatch.delattr("pytensor.function")  # other numbers must compile nothing
    grid = np.linspace(-12, 8, 2001)
    for fit, numbers in ((bm.load(tmp_path / "fit.nc"), (3, 0.5)), (fitted(6, 2), (6, 2))):
        row = fit.summary().loc["log_hazard_ratio[1 -> 2, x]"]
        mean = np.average(grid, weights=density(grid, *numbers))
        assert abs(row["mean"] - mean) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])
        mode = optimize.minimize_scalar(lambda x, n=numbers: -density(x, *n), bounds=(-1, 4)).x
        assert row["map"] == pytest.approx(mode, abs=1e-4)
        upper = stats.t.ppf(0.975, numbers[0], scale=numbers[1])
        assert fit.priors["upper"].iloc[1] == pytest.approx(upper)
    study = bm.sensitivity(
        fit, grid={"log_hazard_ratio": [{"distribution": "normal", "mean": 0, "sd": 2}]}
    )
    mean = np.average(grid, weights=density(grid, 1e9, 2))
    assert study.alternatives["mean"].iloc[-1] == pytest.approx(mean, abs=0.08)


def test_a_prior_on_a_positive_parameter_has_its_jacobian():
    model = bm.Model(["1 -> 2"], priors={"rate": pm.HalfCauchy.dist(0.2)})
    found = bm.fit_map(model, read(ROWS, observed="exact")).parameters.item()
    loss = lambda rate: 8 * rate - 6 * np.log(rate) - stats.halfcauchy.logpdf(rate, scale=0.2)  # noqa: E731
    assert found == pytest.approx(optimize.minimize_scalar(loss, bounds=(0.01, 3)).x, rel=1e-4)


def test_a_name_overrides_a_pattern_and_a_pattern_a_kind():
    priors = {
        "hazard_ratio": bm.LogNormal(0, 1),
        "log_hazard_ratio[*, g]": bm.Normal(0, 2),
        "hazard_ratio[2 -> 3, g=2]": bm.LogNormal(0, 3),
    }
    rows = bm.load_dataset("psor").assign(g=lambda rows: rows["ptnum"] % 3)
    data = bm.Histories(rows, subject="ptnum", time="months", state="state")
    model = bm.Model(CHAIN, covariates="hieffusn + C(g)", priors=priors)
    spreads = bm.prior_summary(model, data)["prior"].iloc[3:].str[-2].astype(int)
    assert spreads.tolist() == [1, 2, 2, 1, 2, 3, 1, 2, 2]


MISTAKES = {
    "support of Normal": lambda: {"rate": pm.Normal.dist(5, 1)},
    "to bound it": lambda: {"rate": pm.Uniform.dist(0, 5)},
    "name log_hazard_ratio": lambda: {"hazard_ratio": pm.StudentT.dist(4)},
    "from 0 to inf": lambda: {"log_hazard_ratio": pm.HalfNormal.dist()},
    "is Poisson": lambda: {"rate": pm.Poisson.dist(3)},
    "proper": lambda: {"rate": pm.HalfFlat.dist()},
    "not constants": lambda: {"rate": pm.Gamma.dist(pm.HalfNormal.dist(), 1)},
    "one number": lambda: {"rate": pm.Gamma.dist(2, 1, shape=3)},
    "not valid": lambda: {"rate": pm.Gamma.dist(-2, 1)},
    "is a variable": lambda: {"rate": pm.Gamma.dist(2, 1).copy(name="named")},
    "has no key 'shape'": lambda: {"rate": {"distribution": "Gamma", "shape": 2, "rate": 1}},
    "whatever `mu` is": lambda: {"rate": {"distribution": "Gamma", "alpha": 2, "beta": 1, "mu": 5}},
    "not a valid StudentT": lambda: {"log_hazard_ratio": {"distribution": "StudentT"}},
    "Did you mean 'StudentT'": lambda: {"log_hazard_ratio": {"distribution": "studentt", "nu": 3}},
    "must be a finite|must be a number": lambda: {
        "rate": {"distribution": "HalfNormal", "sigma": "1"}
    },
    "determine each other": lambda: {
        "hazard_ratio": bm.Gamma(2, 2),
        "log_hazard_ratio": bm.Normal(0, 1),
    },
    "not a parameter": lambda: {"hazard_ratio[*, hieff]": bm.Gamma(2, 2)},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_explained(message):
    with pytest.raises(bm.ModelError, match=message):
        bm.prior_summary(bm.Model(CHAIN, covariates="hieffusn", priors=MISTAKES[message]()), psor())
