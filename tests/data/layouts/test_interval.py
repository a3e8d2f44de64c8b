import numpy as np
import pandas as pd
import pytest
from oracle import FAMILIES, on
from scipy.integrate import quad

import bayesmsm as bm

ROWS = pd.DataFrame(
    {
        "left": [1, 2, 3, None, 0, 4, 2.5],
        "right": [2, None, 3, 1.5, 2, np.inf, 6],
        "entry": [0, 0, 1, 0.5, 0, 0, 2.5],
        "w": [1, 2, 1, 1, 1, 1, 3],
    }
)


def intervals(rows=ROWS, **options):
    return bm.Histories.from_interval(rows, left="left", right="right", **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_is_that_of_each_interval(family):
    written, parameters, hazard, kinks = FAMILIES[family]

    def survival(start, end):
        if end == np.inf:
            return 0
        return np.exp(-quad(hazard, start, end, points=[k for k in kinks if start < k < end])[0])

    expected = 0
    for left, right, entry, weight in ROWS.fillna({"left": ROWS["entry"], "right": np.inf}).values:
        within = hazard(left) if left == right else 1 - survival(left, right)
        expected += weight * np.log(survival(entry, left) * within)
    known = bm.Model(["free -> seen"], hazard=written).at(on("free -> seen", parameters))
    data = intervals(start="entry", weight="w", states=["free", "seen"])
    assert bm.log_likelihood(known, data) == pytest.approx(expected, abs=1e-5)


def test_dates_and_a_saved_fit(tmp_path):
    rows = pd.DataFrame(
        {"in": "2020-01-01", "left": ["2020-01-03"] * 2, "right": ["2020-01-05", ""]}
    )
    fit = bm.fit_ml(bm.Model(["alive -> dead"]), intervals(rows, start="in", time_unit="days"))
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.parameters.item() == pytest.approx(np.log(1.5) / 2, rel=1e-4)
    assert bm.turnbull(loaded.histories).at([4])["estimate"].item() == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"left": None}, {}, r"Both 'left' and 'right' are empty.*row 1"),
        ({"right": 1}, {}, "'right' comes before 'left'"),
        ({}, {"start": 1}, "'left' comes before `start`"),
        ({"id": 1}, {"subject": "id"}, "several rows"),
        ({}, {"states": "ab"}, "`states` names"),
    ],
)
def test_what_is_no_interval(change, options, message):
    with pytest.raises(bm.DataError, match=message):
        intervals(ROWS.assign(**change), **options)
