import numpy as np
import oracle
import pandas as pd
import pytest
from support import CASES, ILLNESS, case, histories, ml

import bayesmsm as bm

CAV = {"subject": "PTNUM", "time": "years", "state": "state", "exact_entry": [4]}


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    fit, expected = ml(name), CASES[name]["ml"]
    assert fit.converged
    assert fit.n_parameters == expected["n_parameters"]
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-3)
    for parameter, value in expected.get("parameters", {}).items():
        assert fit.parameters[parameter] == pytest.approx(value, rel=1e-3)
    for parameter, wald in expected.get("wald_95", {}).items():
        assert fit.summary().loc[parameter, list(wald)].to_dict() == pytest.approx(wald, rel=1e-2)


def test_flat_priors_give_the_ml_estimate_and_cannot_be_sampled():
    model, data = case("cav", priors="flat")
    pd.testing.assert_series_equal(
        bm.fit_map(model, data).parameters, ml("cav").parameters, rtol=1e-4
    )
    with pytest.raises(bm.ModelError, match="improper"):
        bm.fit(model, data)


def test_threads_change_no_result(monkeypatch):
    monkeypatch.setattr("bayesmsm._likelihood.likelihood._LARGE", 0)
    assert bm.fit_ml(*case("cav_covariates")).summary().equals(ml("cav_covariates").summary())


def test_days_give_the_same_fit_as_years():
    table = bm.load_dataset("cav")
    fit = bm.fit_ml(
        ml("cav").model, bm.Histories(table.assign(years=table["years"] * 365.25), **CAV)
    )
    assert -2 * fit.log_likelihood == pytest.approx(6930.890, abs=1e-3)
    np.testing.assert_allclose(fit.parameters * 365.25, ml("cav").parameters, rtol=1e-4)


def test_an_uncentred_covariate_fits_as_a_centred_one():
    table, base = bm.load_dataset("cav"), ml("cav_covariates")
    fit = bm.fit_ml(base.model, bm.Histories(table.assign(dage=table["dage"] + 2000), **CAV))
    assert fit.converged
    pd.testing.assert_frame_equal(
        fit.summary().filter(like="ratio", axis=0),
        base.summary().filter(like="ratio", axis=0),
        rtol=1e-4,
    )


def test_a_fixed_parameter_binds_the_reported_value():
    value = ml("cav_covariates").parameters["rate[1 -> 2]"]
    fit = bm.fit_ml(*case("cav_covariates", fixed={"rate[1 -> 2]": value}))
    assert (fit.n_parameters, fit.summary().loc["rate[1 -> 2]", "se"]) == (9, 0)
    np.testing.assert_allclose(fit.parameters, ml("cav_covariates").parameters, rtol=1e-3)


def test_time_ratios_match_an_accelerated_failure_time_fit():
    table = bm.load_dataset("cav").assign(state=lambda rows: rows["state"] == 4)
    data = bm.Histories(table, **CAV | {"exact_entry": [True]})
    fit = bm.fit_ml(bm.Model(["False -> True"], hazard="weibull", covariates="sex"), data)
    row = fit.summary().loc["time_ratio[False -> True, sex]"]
    # R's survreg(Surv(years, state == 4) ~ sex) on each subject's last row.
    assert (np.log(row["estimate"]), row["se"] / row["estimate"]) == pytest.approx(
        (-0.01897708, 0.1789576), rel=1e-4
    )


def test_a_rate_on_the_boundary_is_named():
    data = histories([(0, 1), (1, 2)], [(0, 1), (2, 2)], [(0, 1), (3, 1)], observed="exact")
    with pytest.warns(bm.BayesMSMWarning, match=r"rate\[1 -> 3\] runs to 0.*boundary"):
        fit = bm.fit_ml(bm.Model(ILLNESS[:2]), data)
    assert not fit.converged
    assert fit.parameters.tolist() == pytest.approx([1 / 3, 0])
    assert fit.summary()["se"].tolist() == pytest.approx([2**0.5 / 6, np.nan], nan_ok=True)
    with pytest.warns(bm.BayesMSMWarning, match="no intervals"):
        assert bm.survival(fit, 3).summary().loc[
            0, ["estimate", "lower"]
        ].tolist() == pytest.approx([np.exp(-1), np.nan], nan_ok=True)


def test_an_unidentified_speed_gets_no_interval():
    data = histories(*([(0, a), (1, b)] for a in (1, 2) for b in (1, 2)))
    with pytest.warns(bm.BayesMSMWarning, match="speed .* is not identified"):
        fit = bm.fit_ml(bm.Model(["1 <-> 2"]), data)
    assert fit.summary()[["se", "lower", "upper"]].isna().all(axis=None)


def test_the_gompertz_reference_is_a_local_maximum_only():
    """A steeply falling hazard for the deaths soon after transplant fits better still."""
    model, data = case("cav_gompertz", fixed={"slope[1 -> 4]": -6})
    spike = bm.fit_ml(model, data)
    rate, slope = np.split(spike.parameters.to_numpy(), [5])
    pairs = [(0, 1), (0, 3), (1, 2), (1, 3), (2, 3)]

    def rates(t):
        return oracle.generator(
            4, dict(zip(pairs, rate * np.exp(np.insert(slope, 3, 0) * t), strict=True))
        )

    assert spike.log_likelihood == pytest.approx(oracle.progressive_cav(rates), abs=1e-3)
    assert spike.log_likelihood > ml("cav_gompertz").log_likelihood + 10
