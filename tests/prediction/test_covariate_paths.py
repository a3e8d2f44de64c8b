import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from support import ILLNESS, RATES, M

import bayesmsm as bm

LATER = {"dose": bm.Steps({0: 0, 2: 1})}
BY_DOSE = bm.Model(ILLNESS, covariates={"1 -> 2": "dose"}).at(RATES | {"hazard_ratio": 0.5})


def generator(onset):
    return np.array([[-onset - 0.1, onset, 0.1], [0, -0.4, 0.4], [0, 0, 0]])


def test_a_markov_model_follows_a_path():
    found = bm.transition_probabilities(BY_DOSE, 5, start=1, profile=LATER).estimate.squeeze()
    np.testing.assert_allclose(found, expm(generator(0.2)) @ expm(3 * generator(0.1)), atol=1e-12)
    rates = bm.hazard(BY_DOSE, [1.9, 2], profile=LATER).estimate.sel(from_state="1", to_state="2")
    assert rates.values.tolist() == pytest.approx([0.2, 0.1])
    stay = bm.mean_sojourn(BY_DOSE, profile={"late": LATER, "never": {"dose": 0}}).estimate
    expected = [-np.expm1(-0.6) / 0.3 + np.exp(-0.6) / 0.2, 1 / 0.3]
    assert stay.sel(from_state="1").values.tolist() == pytest.approx(expected)


def test_a_clock_that_is_slowed_remembers_the_path_before_the_start():
    model = bm.Model(["1 -> 2"], hazard="weibull", covariates="dose", effect="time")
    known = model.at({"rate": 0.1, "shape": 2, "time_ratio": 2})
    found = bm.survival(known, 6, start=4, profile=LATER)
    assert float(found) == pytest.approx(np.exp(-0.1 * (4**2 - 3**2)))
    with pytest.raises(bm.ModelError, match="before the profile's first change"):
        bm.simulate(known, 5, start=4, profile=LATER)


def test_a_path_of_levels_under_reset_clocks_is_a_step_term_for_life():
    options, values = {"hazard": "weibull", "clock": "reset"}, RATES | {"shape": 1.5}
    by_level = bm.Model(ILLNESS, covariates="C(arm, levels=['a', 'b'])", **options)
    by_term = bm.Model(ILLNESS, covariates="step(onset)", **options)
    first, second = (
        bm.time_in_state(model.at(values | {"hazard_ratio": 0.4}), profile=profile).estimate
        for model, profile in [
            (by_level, {"arm": bm.Steps({0: "a", 2: "b"})}),
            (by_term, {"onset": 2}),
        ]
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_simulated_histories_follow_and_record_a_path():
    starts = pd.DataFrame({"entry": [0, 3] * 20_000})
    paths = bm.simulate(BY_DOSE, population=starts, start="entry", until=5, profile=LATER, seed=1)
    well = (paths.state_at(5) == "1").to_numpy()
    assert [well[::2].mean(), well[1::2].mean()] == pytest.approx(np.exp([-1.2, -0.4]), abs=0.01)
    fit = bm.fit_ml(BY_DOSE.model, paths.observe())
    assert fit.parameters["hazard_ratio[1 -> 2, dose]"] == pytest.approx(0.5, rel=0.05)


def test_a_path_in_a_population_is_refused():
    known = bm.Model(ILLNESS, covariates="I(dose)").at(RATES | {"hazard_ratio": 0.5})
    with pytest.raises(bm.ModelError, match="Give its steps in `profile`"):
        bm.survival(known, 5, population=pd.DataFrame([LATER]))


def test_a_stepped_discount_in_a_prediction():
    found = bm.time_in_state(M, [1, np.inf], discount=bm.Steps({0: 0.1, 2: 0})).estimate
    expected = [-np.expm1(-0.4) / 0.4, -np.expm1(-0.8) / 0.4 + np.exp(-0.8) / 0.3]
    assert found.sel(from_state="1", to_state="1").values.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("covariates", "value", "message"),
    [
        ("x", bm.Steps({1: 0}), "a value is needed from 0"),
        ("x", bm.Steps({0: 0}, clock="state"), "only along the time axis"),
        ("x", bm.Waning(1, 2, 3), "only in a bm.CohortModel"),
        ("step(x)", bm.Steps({0: 1, 2: 3}), "an onset"),
    ],
)
def test_mistakes_are_explained(covariates, value, message):
    known = bm.Model(["1 -> 2"], covariates=covariates).at({"rate": 0.1, "hazard_ratio": 2})
    with pytest.raises(bm.ModelError, match=message):
        bm.survival(known, 5, profile={"x": value})
