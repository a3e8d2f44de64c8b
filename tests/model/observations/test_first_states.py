"""The first true state: when it may be absorbing, and who tells of it."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import histories

import bayesmsm as bm

OPTIONS = {"misclassification": ["1 <-> 2", "2 <-> 3"], "initial": "estimate"}
MODEL = bm.Model(["1 -> 2", "2 -> 3"], **OPTIONS)
VALUES = {"rate[1 -> 2]": 0.2, "rate[2 -> 3]": 0.1, "misclassification": 0.05, "initial[2]": 0.3}
READING = np.array([[0.95, 0.05, 0], [0.05, 0.9, 0.05], [0, 0.05, 0.95]])
STEP = expm(np.array([[-0.2, 0.2, 0], [0, -0.1, 0.1], [0, 0, 0]]))


@pytest.mark.parametrize(("given", "start"), [({"initial[3]": 0.2}, 0.2), ({}, 0)])
def test_a_first_state_may_be_absorbing_and_one_row_counts(given, start):
    first = np.array([0.7 - start, 0.3, start])
    want = np.log((first * READING[:, 2]) @ STEP @ READING[:, 1] * (first @ READING[:, 0]))
    data = histories([(0, 3), (1, 2)], [(0, 1)])
    assert bm.log_likelihood(MODEL.at(VALUES | given), data) == pytest.approx(want)


def test_subjects_with_one_row_inform_the_first_state():
    model = bm.Model(["1 -> 2", "2 -> 3"], initial="estimate", fixed={"rate": 0.1})
    followed = [[(0, 1), (1, 1)]] * 3 + [[(0, 2), (1, 2)]]
    fit = bm.fit_ml(model, histories(*followed, *[[(0, 2)]] * 4))
    assert fit.parameters["initial[2]"] == pytest.approx(5 / 8, abs=1e-5)
    assert [note for note in fit.notes if "one row" in note] == [
        "4 subjects (5, 6, 7, 8) with only one row, whose probability counts."
    ]


def test_no_chance_of_starting_absorbed_is_an_ordinary_estimate():
    data = bm.simulate(MODEL.at(VALUES), 400, until=6, seed=3).observe(every=1)
    rows = data.to_frame()
    first_read_dead = rows.groupby("subject")["state"].transform("first") == "3"
    data = bm.Histories(rows[~first_read_dead], subject="subject", time="time", state="state")
    fit = bm.fit_ml(MODEL, data)
    ruled_out = bm.fit_ml(bm.Model(MODEL.transitions, **OPTIONS, fixed={"initial[3]": 0}), data)
    assert fit.converged
    assert fit.parameters["initial[3]"] == 0
    assert "initial[3]" not in ruled_out.parameters
    summary = ruled_out.summary()
    np.testing.assert_allclose(fit.summary().loc[summary.index], summary, rtol=1e-3)
