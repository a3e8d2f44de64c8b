"""Decoding where time in a state matters, against an enumeration of paths and quadrature."""

import math
from itertools import product

import erlang
import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.linalg import expm
from support import ILLNESS, histories, stay_ml

import bayesmsm as bm

TIMES, READ = [0, 0.6, 1.5, 2, 3.1, 3.5], [1, 2, 1, 2, 2, 1]


@pytest.mark.parametrize("name", ["gamma", "phases"])
def test_true_states_match_an_enumeration(name):
    errors = {"misclassification": ["1 <-> 2"], "initial": {1: 0.7, 2: 0.3}}
    errors["fixed"] = {"misclassification": 0.25}
    known, chain = erlang.two_phases(**errors)
    if name == "gamma":
        arguments, values, chain = erlang.gamma_race({(1, 2): (2.0, 3), (2, 1): (1.5, 2)})
        known = bm.Model(**arguments, **errors).at(values)
    rows = list(zip(TIMES, READ, strict=True))
    decoded = bm.hidden_states(known, histories(rows, rows[:3], rows))
    paths = np.array(list(product([1, 2], repeat=len(TIMES))))
    chances = np.exp([chain.log_likelihood(list(zip(TIMES, path, strict=True))) for path in paths])
    chances *= np.where(paths == READ, 0.75, 0.25).prod(axis=1) * np.where(
        paths[:, 0] == 1, 0.7, 0.3
    )
    for subject in ("1", "3"):
        own = decoded.loc[subject]
        np.testing.assert_allclose(own["P(2)"], chances @ (paths == 2) / chances.sum(), atol=2e-4)
        assert own["most_likely"].astype(int).tolist() == paths[chances.argmax()].tolist()


def test_the_onset_of_an_illness():
    values = {"rate": 0.3, "shape": 1, "shape[1 -> 2]": 0.6, "shape[2 -> 3]": 2.5}
    known = bm.Model(ILLNESS, hazard="weibull", clock="reset").at(values)
    data = histories([(0, 1), (2, 2), (2.5, 2), (3, 3)], [(0, 1), (1, 1), (3, 3)], exact_entry=[3])
    table = bm.entry_times(known, data, level=0.8)

    def density(onset):
        staying = math.exp(-0.3 * (onset**0.6 + onset + (3 - onset) ** 2.5))
        return 0.18 * onset**-0.4 * staying * 0.75 * (3 - onset) ** 1.5

    def total(end, start=0, power=0):
        return integrate.quad(lambda onset: onset**power * density(onset), start, end)[0]

    def quantile(share):
        return optimize.brentq(lambda time: total(time) - share * total(2), 1e-9, 2)

    expected = [0, 2, 1, total(2, power=1) / total(2), *map(quantile, (0.5, 0.1, 0.9))]
    np.testing.assert_allclose(table.loc[("1", "2")], expected, atol=1e-3)
    assert table.loc[("1", "3")].tolist() == pytest.approx([3, 3, 1, 3, 3, 3, 3])
    direct = 0.3 * math.exp(-0.3 * (3**0.6 + 3))
    assert table.loc[("2", "2"), "entries"] == pytest.approx(
        total(3, 1) / (total(3, 1) + direct), abs=1e-5
    )


def test_entries_to_a_state_that_recurs_are_counted_by_interval():
    known, chain = erlang.two_phases()
    table = bm.entry_times(known, histories([(0, 1), (2, 1), (3, 2)])).loc["1"]
    assert list(zip(table.index, table["after"], strict=True)) == [
        ("1", 0),
        ("1", 2),
        ("2", 0),
        ("2", 2),
    ]

    def entering(time):
        return expm(time * chain.generator)[0, 0] * 0.5 * expm((2 - time) * chain.generator)[1, 0]

    expected = integrate.quad(entering, 0, 2)[0] / expm(2 * chain.generator)[0, 0]
    assert table["entries"].iloc[2] == pytest.approx(expected, abs=1e-6)


def test_every_diagnosis_of_a_fit_lies_between_its_visits():
    fit = stay_ml("cav_progressive")
    onsets = bm.entry_times(fit).xs("2", level="state")
    rows = fit.histories.to_frame().astype({"subject": str, "state": int})
    found = rows[rows["state"] == 2].groupby("subject")["time"].min()
    np.testing.assert_allclose(onsets.loc[found.index, "entries"], 1)
    np.testing.assert_array_equal(onsets.loc[found.index, "until"], found)
    ordered = onsets[["after", "lower", "median", "upper", "until"]].to_numpy()
    assert (np.diff(ordered) > 0).all()
