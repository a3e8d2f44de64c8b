import numpy as np
import oracle
import pandas as pd
import pytest
from scipy import stats
from support import ILLNESS, RATES, R, case, histories, read, table

import bayesmsm as bm
from bayesmsm._inference.posterior import Setting
from bayesmsm._kernels.standardisation import LOG_PRIOR


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transitions": ["1 -> 2 -> 3"]}, "one arrow"),
        ({"transitions": ["1 <-> 2", "2->1"]}, "twice"),
        ({"transitions": [f"{k} -> {k + 1}" for k in range(60)]}, "limit is 60"),
        ({"hazard": "weibul"}, "Did you mean 'weibull'"),
        ({"hazard": "weibull(2)"}, "take arguments"),
        ({"hazard": "piecewise(2, 1)"}, "rising order"),
        ({"hazard": {"2 -> 1": "weibull"}}, "not a transition"),
        ({"covariates": "y ~ x"}, "plain sum"),
        ({"covariates": "0 + x"}, "intercept"),
        ({"covariates": "log(step(b))"}, "inside another"),
        ({"covariates": "window(b, 1, 1)"}, "from < to"),
        ({"covariates": "*".join("abcdefghijklmnopqrst")}, "500 terms"),
        ({"covariates": "(a+b+c+d+e+f+g+h+i+j+k+l)**12"}, "500 terms"),
        ({"share": {"shape": "all"}}, "neither"),
        ({"hazard": "weibull", "share": {"rate": "all"}}, "shared `shape`"),
        (
            {"share": {"rate": "all"}, "fixed": {"rate[1 -> 2]": 1, "rate[1 -> 3]": 2}},
            "different values",
        ),
        ({"fixed": {"rate[1 -> 2]": -1}}, "positive"),
        ({"fixed": {"rate[1 -> 2]": 1}, "priors": {"rate[1->2]": bm.Gamma(1, 1)}}, "fixed"),
        ({"priors": {"rates": bm.Gamma(1, 1)}}, "not a parameter"),
        ({"priors": {"rate": bm.Normal(0, 1)}}, "not on its log"),
        ({"priors": {"rate": bm.Gamma(1, 1), "mean_time": bm.Gamma(1, 1)}}, "determine each other"),
        ({"hazard": "gompertz", "priors": {"slope": bm.Gamma(1, 1)}}, "can be negative"),
        ({"initial": {1: 0.5}}, "sum to 0.5"),
    ],
)
def test_a_faulty_model_is_refused_at_once(arguments, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.Model(**{"transitions": ILLNESS} | arguments)


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os')",
        "open('f', 'w')",
        "I(x.real)",
        "{x.__class__}",
        "np.load('f')",
        "I([c for c in x])",
        "I(lambda: 1)",
        "bs(x, df=print(1))",
        "I(x[0])",
    ],
)
def test_a_formula_cannot_run_code(formula):
    with pytest.raises(bm.ModelError, match="not allowed"):
        bm.Model(ILLNESS, covariates=formula)


def test_states_are_in_numerical_order_or_by_first_mention():
    assert bm.Model(["10 -> 2", "2 -> 1.0"]).states == ("1", "2", "10")
    assert bm.Model(["well -> ill", "ill -> dead"]).states == ("well", "ill", "dead")


def test_formulas_agree_with_formulaic_and_are_named_plainly():
    import formulaic

    rng = np.random.default_rng(0)
    data = table(
        *[R[:2]] * 40,
        g=rng.choice(["a", "b", "c/d"], 80),
        k=rng.choice([1, 2], 80),
        x=rng.normal(size=80),
    )
    formula = "g * x + C(k):x + bs(x, df=4) + scale(x) + I(x ** 2)"
    setting = Setting.of(bm.Model(["1 -> 2"], covariates=formula), read(data))
    design, used = setting.structure.design, data[data["t"] == 0]
    np.testing.assert_allclose(
        design.matrix(used), formulaic.model_matrix(formula, used).iloc[:, 1:]
    )
    assert {"g=c/d", "g=b:x", "k=2:x", "bs(x, df=4)[4]"} < {
        column.name for column in design.columns
    }


@pytest.mark.parametrize(
    ("x", "formula", "message"),
    [
        (["1.5", "2", "3", "4", "5", "6", "7", "8", "9", "<5"], "x", "looks like numbers.*'<5'"),
        (["a"] * 10, "x", "needs from 2"),
        (range(10), "log(x)", "not finite.*row 0"),
        (range(10), "z", "no column 'z'"),
    ],
)
def test_unusable_covariates_are_explained(x, formula, message):
    with pytest.raises(bm.DataError, match=message):
        bm.fit_ml(
            bm.Model(["1 -> 2"], covariates=formula), read(table(*[R[:2]] * 10, x=np.repeat(x, 2)))
        )


def test_a_name_that_is_both_parameter_and_covariate_cannot_be_shared():
    with pytest.raises(bm.ModelError, match="both"):
        bm.fit_ml(
            bm.Model(ILLNESS, covariates="rate", share={"rate": "all"}), read(table(R, rate=1))
        )


def test_known_parameters_must_be_complete():
    with pytest.raises(bm.ModelError, match=r"Add rate\[1 -> 3\]"):
        bm.Model(ILLNESS).at({"rate[1 -> 2]": 1})
    with pytest.raises(bm.ModelError, match="fixed by the model"):
        bm.Model(ILLNESS, fixed={"rate[1 -> 2]": 1}).at(RATES)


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
    prior = Setting.of(*varied).prior
    draws = prior.to_standard(prior.sample(6000, np.random.default_rng(0)))
    slopes = np.array([LOG_PRIOR.total(z, prior.standard)[1] for z in draws])
    # Stein's identity: under a density, its log's gradient has mean zero.
    assert (np.abs(slopes.mean(axis=0)) < 4 * slopes.std(axis=0) / np.sqrt(len(draws))).all()
    expected = oracle.differences(lambda z: LOG_PRIOR.total(z, prior.standard)[0], draws[0])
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


def test_weibull_forms_convert_to_each_other():
    forms = bm.weibull_parameters(rate=0.05, shape=1.7)
    frozen = stats.weibull_min(1.7, scale=forms["scale"])
    assert (frozen.logsf(3), frozen.median()) == pytest.approx((-0.05 * 3**1.7, forms["median"]))
    for name in ("scale", "inverse_scale", "intercept", "median"):
        assert bm.weibull_parameters(
            **{name: forms[name], "sigma": forms["sigma"]}
        ) == pytest.approx(forms)


def test_nouns_print():
    assert "weibull" in repr(bm.Model(ILLNESS, hazard="weibull"))
    assert "&lt;b&gt;" in histories([(0, "<b>"), (1, "x")])._repr_html_()
