import functools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import ILLNESS, case, ml, posterior, survival

import bayesmsm as bm
from bayesmsm._public import contents

QUIET = {"seed": 1, "progress": False}
PRIORS = {"rate": bm.LogNormal(lower=0.02, upper=1)}


@functools.cache
def ageing():
    truth = bm.Model(ILLNESS, hazard="weibull", share={"shape": "all"})
    paths = bm.simulate(truth.at({"rate": 0.002, "shape": 3}), 400, until=10, seed=1)
    data = paths.observe(every=1, jitter=0.3, exact_entry=[3])
    return {
        "constant": bm.fit(bm.Model(ILLNESS), data, **QUIET),
        "weibull": bm.fit(truth, data, **QUIET),
    }


@pytest.mark.filterwarnings("ignore::bayesmsm.BayesMSMWarning")  # ML fails on so few
def test_loo_agrees_with_real_refits():
    model = bm.Model(ILLNESS, priors=PRIORS)
    table = (
        bm.simulate(model.at({"rate": 0.15}), 20, until=8, seed=3)
        .observe(every=1, exact_entry=[3], final="seen")
        .to_frame()
    )

    def fit(rows):
        data = bm.Histories(rows, subject="subject", time="time", state="state", exact_entry=[3])
        return bm.fit(model, data, **QUIET)

    whole = fit(table)
    estimate, likelihood = bm.loo(whole), contents(whole).posterior.likelihood
    real = [
        special.logsumexp(
            likelihood.by_subject(contents(fit(table[table["subject"] != k + 1])).working)[..., k],
            b=1 / 4000,
        )
        for k in range(20)
    ]
    np.testing.assert_allclose(estimate.summary()["elpd"], real, atol=0.1)
    assert estimate.elpd == pytest.approx(sum(real), abs=0.2)


def test_loo_in_parts_equals_loo_at_once(monkeypatch):
    whole = posterior("cav")
    monkeypatch.setattr("bayesmsm._inference.idata.MOST_POINTWISE", 2_000_000)
    monkeypatch.setattr("bayesmsm._assessment.loo.MOST_POINTWISE", 2_000_000)
    lean = bm.fit(whole.model, whole.histories, **QUIET)
    assert "log_likelihood" not in lean.idata
    np.testing.assert_allclose(bm.loo(lean).summary(), bm.loo(whole).summary(), atol=1e-6)


def test_weibull_is_preferred_on_data_from_one():
    table = bm.compare(ageing())
    assert table.index.tolist() == ["weibull", "constant"]
    assert table.loc["constant", "elpd_diff"] < -4 * table.loc["constant", "diff_se"]
    np.testing.assert_allclose(table["elpd"], -table["aic"] / 2, atol=1.5)


def test_the_check_flags_a_constant_hazard_and_passes_the_truth():
    checks = {name: bm.predictive_check(fit) for name, fit in ageing().items()}
    assert checks["weibull"].ok
    assert (
        checks["constant"].summary().loc[["prevalence", "survival"], "verdict"].tolist()
        == ["misfit"] * 2
    )
    assert "After a real death" in " ".join(repr(checks["weibull"]).split())


def test_the_observed_survival_is_kaplan_meier():
    fit = ageing()["weibull"]
    cells = bm.predictive_check(fit, replicates=40).cells().query("check == 'survival'")
    expected = bm.kaplan_meier(fit.histories).at(cells["at"].astype(float))["estimate"]
    np.testing.assert_allclose(cells["observed"], expected)


def test_likelihood_ratio_test():
    test = bm.likelihood_ratio_test(ml("bos_exponential"), ml("bos_weibull_reset"))
    statistic = 2 * (ml("bos_weibull_reset").log_likelihood - ml("bos_exponential").log_likelihood)
    assert test.tolist() == pytest.approx([statistic, 1, stats.chi2.sf(statistic, 1)], abs=0)
    with pytest.raises(bm.ModelError, match="not a special case"):
        bm.likelihood_ratio_test(ml("bos_weibull_forward"), ml("bos_weibull_reset"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows[5:], {}, "different subjects or rows"),
        (lambda rows: rows.assign(years=rows["years"] * 12), {}, "units of time"),
        (lambda rows: rows, {"exact_entry": []}, "observation schemes"),
    ],
)
def test_fits_to_different_data_are_not_compared(change, options, message):
    model, data = case("cav")
    other = bm.fit_ml(
        model, bm.Histories(change(data.to_frame()), **contents(data).arguments() | options)
    )
    with pytest.raises(bm.ModelError, match=message):
        bm.compare({"a": ml("cav"), "b": other})


def test_fits_that_differ_in_one_late_entry_are_not_compared():
    rows = {"subject": [1, 1, 2, 2], "state": ["a", "b", "a", "b"]}
    columns = {"subject": "subject", "time": "time", "state": "state", "observed": "exact"}
    fits = {
        name: bm.fit_ml(
            bm.Model(["a -> b"]), bm.Histories(pd.DataFrame(rows | {"time": times}), **columns)
        )
        for name, times in {"early": [0, 5, 0, 9], "late": [0, 5, 8, 9]}.items()
    }
    with pytest.raises(bm.ModelError, match="different times"):
        bm.compare(fits)


def test_two_spellings_of_a_unit_are_one_unit():
    fits = {
        unit: bm.fit_ml(bm.Model(["alive -> dead"]), survival([1, 2], [1, 1], time_unit=unit))
        for unit in ("years", " Year", "MONTHS")
    }
    months = fits.pop("MONTHS")
    assert len(bm.compare(fits)) == 2
    with pytest.raises(bm.ModelError, match="units of time"):
        bm.compare(fits | {"months": months})
    with pytest.warns(bm.BayesMSMWarning, match="For a yearly rate"):
        bm.time_in_state(months, discount=0.03)
