"""Lifetime totals: finite exactly when they are, for each family's tail and each clock."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import ILLNESS

import bayesmsm as bm
from bayesmsm._prediction.forecast import Forecast
from bayesmsm._prediction.process.hazards import Hazards
from bayesmsm._prediction.process.stays import follow

MEANS = [
    ("lognormal", {"rate": 0.1, "shape": 0.3}, stats.lognorm.mean(1 / 0.3, scale=10)),
    ("lognormal", {"rate": 3, "shape": 15}, stats.lognorm.mean(1 / 15, scale=1 / 3)),
    ("loglogistic", {"rate": 0.1, "shape": 1.02}, stats.fisk.mean(1.02, scale=10)),
    ("loglogistic", {"rate": 0.1, "shape": 15}, stats.fisk.mean(15, scale=10)),
    ("weibull", {"rate": 0.5, "shape": 0.2}, special.gamma(6) * 2**5),
    ("gompertz", {"rate": 1e-4, "slope": 0.1}, 10 * np.exp(1e-3) * special.exp1(1e-3)),
]


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize(("family", "values", "mean"), MEANS)
def test_a_finite_mean_is_found(family, values, mean, clock):
    known = bm.Model(["1 -> 2"], hazard=family, clock=clock).at(values)
    found = [bm.mean_sojourn(known), bm.time_in_state(known), bm.time_to_reach(known, 2)]
    assert [own.estimate.values.flat[0] for own in found] == pytest.approx([mean] * 3, rel=1e-4)


def test_a_hazard_ratio_decides_whether_a_power_law_has_a_mean():
    model = bm.Model(["1 -> 2"], hazard="loglogistic", covariates="x")
    known = model.at({"rate": 1, "shape": 1.5, "hazard_ratio": 2})
    found = bm.mean_sojourn(known, profile={"x": 1}).estimate.item()
    assert found == pytest.approx(stats.burr12.mean(1.5, 2), rel=1e-5)
    with pytest.warns(bm.BayesMSMWarning, match="does not converge"):
        assert bm.mean_sojourn(known, profile={"x": -1}).estimate.item() == np.inf


def test_two_exits_with_no_mean_of_their_own_can_have_one_together():
    known = bm.Model(["1 -> 2", "1 -> 3"], hazard="loglogistic").at({"rate": 1, "shape": 0.7})
    assert bm.mean_sojourn(known).estimate.item() == pytest.approx(stats.burr12.mean(0.7, 2), 1e-4)


def test_a_very_slow_state_beside_a_fast_one_is_still_left():
    known = bm.Model(["1 -> 2", "2 -> 3"]).at({"rate[1 -> 2]": 1e12, "rate[2 -> 3]": 1e-12})
    assert bm.time_in_state(known).estimate.values[0] == pytest.approx([1e-12, 1e12], rel=1e-5)


def test_a_discounted_life_with_no_hazard():
    known = bm.Model(["1 -> 2"]).at({"rate": 0})
    assert bm.time_in_state(known, discount=0.04).estimate.item() == pytest.approx(25)


def test_those_who_never_leave_take_no_time_to_reach_a_state():
    known = bm.Model(["1 -> 2"], hazard="gompertz").at({"rate": 0.2, "slope": -0.3})

    def moment(time):
        return time * 0.2 * np.exp(-0.3 * time + 0.2 * np.expm1(-0.3 * time) / 0.3)

    want = integrate.quad(moment, 0, np.inf)[0] / -np.expm1(-0.2 / 0.3)
    assert bm.time_to_reach(known, 2).estimate.values[0, 0] == pytest.approx(want, rel=1e-5)


@pytest.mark.parametrize("shape", [0.5, 3])
def test_a_later_stay_on_its_own_clock(shape):
    values = {"rate[1 -> 2]": 0.02, "rate[1 -> 3]": 0.001, "rate[2 -> 3]": 0.1}
    model = bm.Model(ILLNESS, hazard="lognormal", clock={"2 -> 3": "reset"})
    known = model.at(values | {"shape": 0.4, "shape[2 -> 3]": shape})
    onset, death = stats.lognorm(2.5, scale=50), stats.lognorm(2.5, scale=1000)
    reached = integrate.quad(lambda share: death.sf(onset.ppf(share)), 0, 1)[0]
    found = bm.time_in_state(known).sel(from_state=1, to_state=2).estimate.item()
    assert found == pytest.approx(reached * stats.lognorm.mean(1 / shape, scale=10), rel=1e-4)


def test_a_later_stay_that_depends_on_its_date():
    model = bm.Model(["1 -> 2", "2 -> 3"], hazard="loglogistic", clock={"1 -> 2": "reset"})
    known = model.at({"rate": 0.1, "shape[1 -> 2]": 2.5, "shape[2 -> 3]": 3})
    onset, death = stats.fisk(2.5, scale=10), stats.fisk(3, scale=10)

    def after(share):
        entry = onset.ppf(share)
        later = integrate.quad(lambda time: 1 / (1 + (time / 10) ** 3), entry, np.inf)[0]
        return later / death.sf(entry)

    found = bm.time_in_state(known).sel(from_state=1, to_state=2).estimate.item()
    assert found == pytest.approx(integrate.quad(after, 0, 1)[0], rel=1e-3)


def test_a_slow_death_still_acts_in_a_cycle_of_enormous_hazards():
    """Two Gompertz hazards keep one ratio, so a third of the time is at risk, for ever."""
    hazards = {"1 -> 2": "gompertz", "2 -> 1": "gompertz", "2 -> 3": "exponential"}
    values = {"rate[1 -> 2]": 1e6, "rate[2 -> 1]": 2e6, "rate[2 -> 3]": 0.003, "slope": 1}
    known = bm.Model(list(hazards), hazard=hazards).at(values)
    times = bm.time_in_state(known).estimate.sel(from_state="1")
    np.testing.assert_allclose(times, [2000 / 3, 1000 / 3], rtol=1e-5)
    alive = bm.survival(known, 2000).estimate.sel(from_state="1").item()
    assert alive == pytest.approx(np.exp(-2), rel=1e-5)


def test_a_closed_cycle_with_both_clocks_is_never_left():
    model = bm.Model(["1 <-> 2"], hazard="weibull", clock={"1 -> 2": "reset", "2 -> 1": "forward"})
    known = model.at({"rate": 0.1, "shape[1 -> 2]": 2, "shape[2 -> 1]": 1})
    with pytest.warns(bm.BayesMSMWarning, match="does not converge"):
        assert np.isinf(bm.time_in_state(known).estimate).all()


def test_a_sharply_timed_stay_between_two_on_the_date():
    """The last hazard is a constant in disguise, which sends the problem to the grid of dates."""
    hazards = {"1 -> 2": "lognormal", "2 -> 3": "lognormal", "3 -> 4": "weibull"}
    clocks = {"1 -> 2": "forward", "2 -> 3": "reset", "3 -> 4": "forward"}
    values = {"rate": 0.01, "shape[1 -> 2]": 0.7, "shape[2 -> 3]": 13, "shape[3 -> 4]": 1}
    known = bm.Model(list(hazards), hazard=hazards, clock=clocks).at(values)
    found = bm.time_in_state(known).estimate.sel(from_state="1")
    want = [*(stats.lognorm.mean(1 / shape, scale=100) for shape in (0.7, 13)), 100]
    np.testing.assert_allclose(found, want, rtol=1e-4)


@pytest.mark.parametrize("width", [60, 100, 150])
def test_a_stay_that_ends_within_a_cell_of_a_grid_is_resolved(width):
    model = bm.Model(["1 -> 2"], hazard="lognormal", clock="reset")
    request = Forecast(model.at({"rate": 0.01, "shape": 13}), 0, 0, None, None, None)
    hazards = Hazards(request.tied, request.source.values, np.empty((1, 1, 0)), np.empty(0))
    question = request.at(1)
    stay = follow(hazards, question, question.origin, width * np.arange(9.0), 2, on_grid=True)
    assert stay.time[0].sum() == pytest.approx(stats.lognorm.mean(1 / 13, scale=100), rel=5e-4)


def test_a_light_tail_stays_finite_beside_a_heavy_one():
    model = bm.Model(["1 -> 2", "2 -> 3"], hazard="loglogistic")
    known = model.at({"rate": 0.1, "shape[1 -> 2]": 0.8, "shape[2 -> 3]": 9})
    with pytest.warns(bm.BayesMSMWarning, match="does not converge"):
        found = bm.time_in_state(known).estimate.sel(to_state="2")
    assert found.values.tolist() == pytest.approx([np.inf, stats.fisk.mean(9, scale=10)], rel=1e-5)


def test_a_term_that_has_switched_for_good_is_a_hazard_ratio():
    options = {"hazard": "weibull", "clock": "reset"}
    values = {"rate": 0.1, "shape": 1.5, "hazard_ratio": 3}
    timed = bm.Model(ILLNESS, covariates="step(b)", **options).at(values)
    fixed = bm.Model(ILLNESS, covariates="x", **options).at(values)
    want = bm.time_in_state(fixed, profile={"x": 1}).estimate
    found = bm.time_in_state(timed, start=5, profile={"b": 5}).estimate
    np.testing.assert_allclose(found, want, rtol=1e-5)
