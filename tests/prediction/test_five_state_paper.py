"""Abd El Tawab, El Gohary and Helmy (2023), Parametric Five State Progression Model."""

import numpy as np
import pytest
from support import ml, posterior

import bayesmsm as bm

PRINTED = {
    "bos_exponential": {
        "rates": [0.0155, 0.0043, 0.0732, 0.0104, 0.0644, 0.0198, 0.0320],
        "probabilities": [0.5460, 0.1155, 0.0894, 0.0693, 0.1797, 0.0804, 0.1793,
                          0.3069, 0.4334, 0.0794, 0.3747, 0.5460, 0.3850, 0.6150],
        "months": [50, 9, 8, 16, 12, 10, 21, 12, 24, 31],
        "counts": [111, 24, 18, 14, 37],
    },
    "bos_weibull_published": {
        "rates": [0.0473, 0.0557, 0.0654, 0.0770, 0.0905, 0.1064, 0.1252],
        "probabilities": [0.4090, 0.1100, 0.0270, 0.0115, 0.4426, 0.2866, 0.0920,
                          0.0553, 0.5661, 0.1774, 0.1608, 0.6619, 0.3370, 0.6631],
        "months": [50, 14, 4, 4, 30, 8, 8, 18, 17, 37],
        "counts": [83, 23, 6, 2, 90],
    },
}  # fmt: skip


def test_table_6_2():
    counts = bm.transition_counts(ml("bos_exponential").histories).to_numpy().tolist()
    assert counts == [[72, 103, 0, 0, 29], [0, 15, 77, 0, 11], [0, 0, 9, 52, 16], [0, 0, 0, 9, 41]]


def test_table_6_4_truncates_its_figures():
    summary = ml("bos_exponential").summary()
    printed = [
        PRINTED["bos_exponential"]["rates"],
        [0.0015, 0.0008, 0.0083, 0.0031, 0.0089, 0.0049, 0.0050],
        [0.0128, 0.0030, 0.0586, 0.0058, 0.0491, 0.0121, 0.0236],
        [0.0189, 0.0063, 0.0916, 0.0189, 0.0845, 0.0323, 0.0435],
    ]
    np.testing.assert_allclose(summary.to_numpy().T - 0.00005, printed, atol=5.3e-5)


def test_table_6_7():
    fit = ml("bos_weibull_published")
    rates = bm.cumulative_hazard(fit, 1).summary()["estimate"]
    assert rates.round(4).tolist() == PRINTED["bos_weibull_published"]["rates"]
    assert round(fit.parameters["shape[1 -> 2]"], 4) == 0.6368


@pytest.mark.parametrize("name", PRINTED)
def test_tables_of_predictions_with_the_bayesian_answer_beside_them(name):
    for key, tolerance, predict in [
        (
            "probabilities",
            0.004,
            lambda x: bm.transition_probabilities(x, 30).sel(from_state=[1, 2, 3, 4]),
        ),
        ("months", 1, bm.time_in_state),
        ("counts", 1.1, lambda x: bm.cohort_counts(x, {1: 204}, 30)),
    ]:
        classical, bayesian = (
            predict(x).summary().query("estimate > 0") for x in (ml(name), posterior(name))
        )
        np.testing.assert_allclose(classical["estimate"], PRINTED[name][key], atol=tolerance)
        assert (np.abs(bayesian["estimate"] - classical["estimate"]) < 0.3 * bayesian["sd"]).all()


@pytest.mark.parametrize("name", PRINTED)
def test_the_four_figures(name):
    fit, times = ml(name), np.arange(1.0, 61)
    shape, rates = fit.parameters.get("shape[1 -> 2]", 1), np.array(PRINTED[name]["rates"])[:, None]
    for predict, expected in [
        (bm.hazard, rates * shape * times ** (shape - 1)),
        (bm.cumulative_hazard, rates * times**shape),
    ]:
        drawn = [ax.lines[0].get_ydata() for ax in bm.plot(predict(fit, times))]
        np.testing.assert_allclose(drawn, expected, rtol=0.025)
