import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression, minimize
from support import case, histories

import bayesmsm as bm


def estimate(rows, **options):
    return bm.turnbull(bm.Histories.from_interval(rows, left="left", right="right", **options))


def test_with_exact_times_it_is_kaplan_meier():
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 3, 80)
    rows = pd.DataFrame({"in": entry, "t": entry + rng.integers(0, 6, 80), "w": entry + 1})
    rows["e"] = (rng.random(80) < 0.7) | (rows["t"] == rows["t"].max())
    tied = bm.Histories.from_survival(rows, start="in", time="t", event="e", weight="w")
    for data, options in [(tied, {}), (case("cav")[1], {"by": "sex"})]:
        ours, theirs = bm.turnbull(data, **options), bm.kaplan_meier(data, **options)
        pd.testing.assert_frame_equal(ours.summary(), theirs.summary(), atol=1e-7)
        pd.testing.assert_frame_equal(ours.at([1, 99]), theirs.at([1, 99]), atol=1e-7)


def test_with_one_inspection_each_it_is_the_isotonic_regression():
    rng = np.random.default_rng(2)
    seen = np.sort(rng.uniform(0, 3, 300))
    failed = rng.exponential(size=300) < seen
    rows = pd.DataFrame(
        {"left": np.where(failed, 0, seen), "right": np.where(failed, seen, np.nan)}
    )
    expected = 1 - isotonic_regression(failed.astype(float)).x
    np.testing.assert_allclose(estimate(rows).at(seen)["estimate"], expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_no_distribution_on_a_grid_is_likelier(seed):
    """Ends are whole numbers, so mass on them and on the halves between can do as well as any."""
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 3, 25) * (seed % 2)
    left = entry + rng.integers(1, 6, 25)
    right = np.where(rng.random(25) < 0.2, np.inf, left + rng.integers(0, 4, 25))
    weight, grid = rng.integers(1, 4, 25), np.arange(0.5, 13, 0.5)
    inside = (left[:, None] < grid) & (grid <= right[:, None])
    inside |= (left == right)[:, None] & (grid == left[:, None])
    after_entry = entry[:, None] < grid

    def loss(mass):
        return -weight @ np.log((inside @ mass + 1e-300) / (after_entry @ mass))

    best = minimize(loss, np.ones(len(grid)), bounds=[(1e-12, None)] * len(grid), tol=1e-14)
    rows = pd.DataFrame({"left": left, "right": right, "entry": entry, "w": weight})
    survival = estimate(rows, start="entry", weight="w").at(grid[:-1])["estimate"].ffill().fillna(1)
    ours = loss(-np.diff([1, *survival, 0]))
    assert best.fun - 1e-3 < ours <= best.fun + 1e-7


def test_visits_of_a_multi_state_history():
    data = histories([(0, 1), (1, 1), (2, 2), (3, 3)], [(0, 1), (1.5, 3)], [(0, 1), (4, 1)])
    curve = bm.turnbull(data, [2, 3])
    np.testing.assert_allclose(curve.at([1, 1.5, 4])["estimate"], [1, 1 / 3, 1 / 3])
    assert curve.at([2])["se"].item() == pytest.approx(np.sqrt(2 / 27))  # a binomial's
    assert "end of the interval" in curve.notes[0]
    assert "Turnbull" in bm.plot(curve).get_ylabel()
    with pytest.raises(bm.DataError, match=r"bm\.turnbull"):
        bm.kaplan_meier(data, [2, 3])


def test_no_events_and_a_gap_in_follow_up():
    nothing = estimate(pd.DataFrame({"left": [1, 2], "right": np.nan}))
    np.testing.assert_array_equal(nothing.at([2, 3])["estimate"], [1, np.nan])
    late = estimate(pd.DataFrame({"left": [1, 5], "right": [2, 6], "in": [0, 3]}), start="in")
    assert late.at([2, 9])["estimate"].tolist() == [0, 0]
    assert any("others enter later" in note for note in late.notes)


def test_of_equally_likely_curves_it_is_the_one_that_falls_latest():
    """The first event may be before or after the entry at 2, at no cost to the one who enters."""
    rows = pd.DataFrame({"in": [0, 0, 2], "left": [1, 6, 3], "right": [4, 6, 9]})
    curve = estimate(rows, start="in").at([2, 4, 6])
    np.testing.assert_allclose(curve["estimate"], [1, 0.5, 0])
    np.testing.assert_allclose(curve["se"], [0, np.sqrt(1 / 8), 0])  # a binomial's


@pytest.mark.parametrize("seed", range(40))
def test_small_studies_with_late_entry_have_sound_errors(seed):
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 3, 6)
    left = entry + rng.exponential(1, 6)
    right = np.where(rng.random(6) < 0.3, np.inf, left + rng.exponential(3, 6))
    curve = estimate(pd.DataFrame({"in": entry, "left": left, "right": right}), start="in")
    assert curve.summary()["se"].between(0, 1).all()
