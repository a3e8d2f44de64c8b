"""Expected values are from R's survival package (survfit)."""

import numpy as np
import pytest
from support import case, histories

import bayesmsm as bm


def test_kaplan_meier():
    found = bm.kaplan_meier(case("cav")[1]).at([1, 10, 99])[["estimate", "se", "lower", "upper"]]
    expected = [
        [0.929126173, 0.0102996113, 0.905933511, 0.94676866],
        [0.517735811, 0.0284235563, 0.460618504, 0.571767661],
    ]
    np.testing.assert_allclose(found, [*expected, [np.nan] * 4], rtol=1e-7)


def test_aalen_johansen_and_nelson_aalen():
    bos = case("bos_exponential")[1]
    found = bm.aalen_johansen(bos).at([72])
    np.testing.assert_allclose(
        found["estimate"],
        [0.261836945, 0.0546161795, 0.1029794216, 0.117593928, 0.462973526],
        rtol=1e-7,
    )
    # R's errors are by the infinitesimal jackknife, which is close to Greenwood's form.
    np.testing.assert_allclose(
        found["se"],
        [0.0378274591, 0.0221002159, 0.0281869909, 0.0289833603, 0.0416206556],
        rtol=0.1,
    )
    expected = [
        1.04110111,
        0.28841608,
        5.25490579,
        0.711938367,
        8.51531524,
        1.51863692,
        1.886631785,
    ]
    np.testing.assert_allclose(bm.nelson_aalen(bos).at([72])["estimate"], expected, rtol=1e-7)


def test_ties_and_late_entry():
    data = histories(
        [(0, 1), (1, 2), (1, 3)],
        [(0, 1), (1, 1)],
        [(1, 1), (2, 3)],
        [(0, 1), (3, 1)],
        observed="exact",
    )
    assert bm.kaplan_meier(data).at([1, 2])["estimate"].tolist() == pytest.approx([2 / 3, 1 / 3])
    assert bm.aalen_johansen(data).at([1])["estimate"].tolist() == pytest.approx([2 / 3, 0, 1 / 3])


def test_schemes_that_hide_the_times_are_refused():
    with pytest.raises(bm.DataError, match="exact_entry"):
        bm.kaplan_meier(case("cav_panel_death")[1])
    with pytest.raises(bm.DataError, match="every jump"):
        bm.aalen_johansen(case("cav")[1])
