import numpy as np
import pandas as pd
import pytest
from support import CHAIN, posterior, psor

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._public import contents

ROWS = bm.load_dataset("psor").assign(z=lambda rows: rows["ptnum"] % 7)


def half(odd, **options):
    rows = ROWS[ROWS["ptnum"] % 2 == odd]
    return bm.Histories(rows, subject="ptnum", time="months", state="state", **options)


def test_at_full_weight_it_is_nearly_one_fit_to_both_studies(tmp_path):
    model = bm.Model(CHAIN, covariates="hieffusn")
    earlier = bm.Historical(bm.fit_ml(model, half(0)), weight=1)
    bm.fit_map(bm.Model(CHAIN, covariates="hieffusn", priors=earlier), half(1)).save(
        tmp_path / "a.nc"
    )
    found, both = bm.load(tmp_path / "a.nc").summary(), bm.fit_ml(model, psor()).summary()
    assert (np.abs(found["estimate"] - both["estimate"]) < 0.3 * both["se"]).all()
    np.testing.assert_allclose(found["se"], both["se"], rtol=0.15)


def test_the_weight_multiplies_the_precision_of_the_chosen_parameters():
    fit = posterior("cav")
    model = bm.Model(fit.model.transitions, priors={"rate[*]": bm.Historical(fit, weight=0.25)})
    drawn = contents(bm.sample_prior(model, fit.histories, draws=100_000, seed=1)).pooled
    logs = np.log(fit.idata["posterior"]["rate"].values).reshape(-1, 7)
    scale = 2 * logs.std(axis=0)
    np.testing.assert_allclose(drawn.mean(axis=0) / scale, logs.mean(axis=0) / scale, atol=0.015)
    np.testing.assert_allclose(np.cov((drawn / scale).T), np.corrcoef(logs.T), atol=0.02)
    table = bm.prior_summary(model, fit.histories)
    np.testing.assert_allclose(np.log(table["upper"] / table["median"]), 1.96 * scale, rtol=1e-3)
    study = bm.sensitivity(fit, priors={"twice": bm.Historical(fit, weight=0.25)}).alternatives
    assert study["sd"].iloc[7] / study["sd"].iloc[0] == pytest.approx(1.25**-0.5, abs=0.03)


def test_a_new_covariate_keeps_its_default_and_a_name_overrides():
    priors = {
        "*": bm.Historical(bm.fit_ml(bm.Model(CHAIN), half(0))),
        "rate[3 -> 4]": bm.Gamma(1, 5),
    }
    table = bm.prior_summary(bm.Model(CHAIN, covariates={"1 -> 2": "z"}, priors=priors), half(1))
    assert table["on"].str.contains("earlier fit").tolist() == [True, True, False, False]
    assert table["source"].tolist() == ["user", "user", "user", "default"]


@pytest.mark.parametrize(
    ("before", "now", "message"),
    [
        ({"hazard": "weibull"}, {}, "the hazard weibull"),
        ({"covariates": "z"}, {}, "the term z"),
        ({"covariates": "center(z)"}, {"covariates": "center(z)"}, r"center\(z\) set by"),
        ({"covariates": "C(hieffusn)"}, {"covariates": "C(hieffusn, reference=1)"}, "reference"),
        ({"covariates": "z", "share": {"z": "all"}}, {"covariates": "z"}, "shares some"),
        ({}, {"share": {"rate": "all"}}, "are shared here"),
    ],
)
def test_a_parameter_that_meant_something_else_is_refused(before, now, message):
    earlier = bm.Historical(bm.fit_map(bm.Model(CHAIN, **before), half(0)))
    with pytest.raises(bm.ModelError, match=message):
        bm.prior_summary(bm.Model(CHAIN, priors=earlier, **now), half(1))


def test_another_unit_of_time_is_refused_for_rates_but_not_for_ratios():
    options = {"transitions": CHAIN, "covariates": "center(z)"}
    earlier = bm.Historical(bm.fit_ml(bm.Model(**options), half(0, time_unit="years")))
    data = half(1, time_unit="months")
    with pytest.raises(bm.ModelError, match="years in the earlier fit"):
        bm.prior_summary(bm.Model(**options, priors=earlier), data)
    table = bm.prior_summary(bm.Model(**options, priors={"hazard_ratio": earlier}), data)
    assert table["source"].tolist() == ["default"] * 3 + ["user"] * 3


def test_a_survey_names_its_infections_after_the_earlier_fit():
    survey = bm.Serology(bm.load_dataset("coinfection"), age="age", first="hiv", second="hsv2")
    earlier = bm.fit_ml(bm.Coinfection(), survey)
    again = bm.fit_map(bm.Coinfection(priors=bm.Historical(earlier, weight=1)), survey)
    np.testing.assert_allclose(again.summary()["se"], earlier.summary()["se"] / 2**0.5, rtol=1e-3)


SPECIFICATION = """
[data]
dataset = "psor"
subject = "ptnum"
time = "months"
state = "state"
[model]
transitions = ["1 -> 2", "2 -> 3", "3 -> 4"]
covariates = {"2 -> 3" = "hieffusn"}
[priors]
rate = { distribution = "historical", fit = "earlier.nc", weight = 0.25 }
"log_hazard_ratio[*, hieffusn]" = { distribution = "StudentT", nu = 4, sigma = 1 }
[sampler]
seed = 1
progress = false
target_accept = 0.95
[predictions]
"""


@pytest.mark.usefixtures("_undrawn")
def test_a_specification_takes_every_new_prior_and_the_approximation(tmp_path):
    bm.fit_ml(bm.Model(CHAIN), half(0)).save(tmp_path / "earlier.nc")
    (tmp_path / "a.toml").write_text(SPECIFICATION)
    words = ["run", str(tmp_path / "a.toml"), "--out", str(tmp_path / "out"), "--method", "laplace"]
    assert main(words) == 0
    priors = pd.read_csv(tmp_path / "out" / "report-tables" / "priors.csv")
    assert priors["on"].str.contains("weight 0.25").sum() == 3
    assert priors["prior"].iloc[-1] == "StudentT(nu=4, mu=0, sigma=1)"
    assert bm.load(tmp_path / "out" / "fit.nc").settings["method"] == "laplace"
