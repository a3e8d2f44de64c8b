"""A total of time in states must not count time dead without a word."""

import numpy as np
import pytest

import bayesmsm as bm

KNOWN = bm.Model(["alive -> dead"], covariates="x").at({"rate": 0.1, "hazard_ratio": 2})
ARMS = {"a": {"x": 0}, "b": {"x": 1}}


@pytest.mark.parametrize(
    "change",
    [
        lambda time: time,
        lambda time: time.sel(from_state="alive"),
        lambda time: time.sum("profile") / 2,
        lambda time: 1 - time * 12,
        lambda time: time.sel(profile="a") - time.sel(profile="b"),
        lambda time: bm.transition_probabilities(KNOWN, 5, profile=ARMS).sel(time=5) * time,
    ],
)
def test_a_sum_over_living_and_dead_warns(change):
    time = change(bm.time_in_state(KNOWN, 5, profile=ARMS))
    with pytest.warns(bm.BayesMSMWarning, match=r"sel\(to_state=\['alive'\]\)"):
        time.sum("to_state")


def test_the_remedy_gives_the_restricted_mean():
    time, rates = (
        bm.time_in_state(KNOWN, 5, profile=ARMS).sel(from_state="alive"),
        np.array([0.1, 0.2]),
    )
    alive = -np.expm1(-5 * rates) / rates
    np.testing.assert_allclose(time.sel(to_state=["alive"]).sum("to_state").estimate, alive)
    np.testing.assert_allclose(time.sel(to_state=["dead"]).sum("to_state").estimate, 5 - alive)
    life = bm.time_in_state(KNOWN, profile=ARMS).sel(from_state="alive").sum("to_state")
    np.testing.assert_allclose(life.estimate, 1 / rates)
