import pytest
from support import ILLNESS, RATES, R, histories, read, table

import bayesmsm as bm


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


def test_states_are_in_numerical_order_or_by_first_mention():
    assert bm.Model(["10 -> 2", "2 -> 1.0"]).states == ("1", "2", "10")
    assert bm.Model(["well -> ill", "ill -> dead"]).states == ("well", "ill", "dead")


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


def test_nouns_print():
    assert "weibull" in repr(bm.Model(ILLNESS, hazard="weibull"))
    assert "&lt;b&gt;" in histories([(0, "<b>"), (1, "x")])._repr_html_()
