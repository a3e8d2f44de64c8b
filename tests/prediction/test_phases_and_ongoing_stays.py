"""Predictions and simulation from phases and ongoing stays, against matrix exponentials."""

import erlang
import numpy as np
import pytest
from scipy import integrate
from scipy.linalg import expm

import bayesmsm as bm

KNOWN, CHAIN = erlang.two_phases()
STARTS = [{}, {"already": 1.3}, {"ongoing": True}]
LIVING = np.linalg.inv(-CHAIN.generator[:3, :3])


def already_of(start):
    return "ongoing" if start.get("ongoing") else start.get("already", 0)


def firsts(chain, start, states=(1, 2)):
    return np.array([chain.first(state, **start) for state in states])


@pytest.mark.parametrize("start", STARTS)
def test_where_and_how_long(start):
    already, shares = already_of(start), firsts(CHAIN, start)

    def found(prediction, *arguments, **options):
        return prediction(KNOWN, *arguments, already=already, **options).estimate.squeeze()

    after = CHAIN.by_state(shares @ expm(2 * CHAIN.generator)).T
    np.testing.assert_allclose(found(bm.transition_probabilities, 2)[:2], after, rtol=1e-6)
    np.testing.assert_allclose(
        found(bm.occupancy, 2, initial={1: 0.5, 2: 0.5}), after.mean(axis=0), rtol=1e-6
    )
    times = np.pad(shares[:, :3] @ LIVING, [(0, 0), (0, 1)])
    np.testing.assert_allclose(found(bm.time_in_state), CHAIN.by_state(times).T[:, :2], rtol=1e-5)
    moves = CHAIN.generator - CHAIN.within
    np.testing.assert_allclose(
        found(bm.expected_entries), CHAIN.by_state(times @ moves).T, rtol=1e-5
    )
    stays = np.pad(shares[:, :3] @ np.linalg.inv(-CHAIN.within[:3, :3]), [(0, 0), (0, 1)])
    np.testing.assert_allclose(found(bm.mean_sojourn), stays.sum(axis=1), rtol=1e-5)
    following = CHAIN.by_state(stays @ moves).T
    np.testing.assert_allclose(found(bm.next_state), following, rtol=1e-5)
    assert found(bm.ever_reach, state=1)[1] == pytest.approx(following[1, 0], rel=1e-5)
    np.testing.assert_allclose(found(bm.time_to_reach, 3)[:2], times.sum(axis=1), rtol=1e-4)


def rate_of_death(age):
    return CHAIN.first(2, already=age) @ CHAIN.generator[:, 3]


def test_the_hazard_from_phases_is_by_time_in_the_state():
    move = {"from_state": 2, "to_state": 3}
    rates = bm.hazard(KNOWN, [0, 1, 5000], already=0.5).sel(**move).estimate
    np.testing.assert_allclose(rates, [rate_of_death(0.5), rate_of_death(1.5), 0.4])
    totals = bm.cumulative_hazard(KNOWN, [2, 9], start=1).sel(**move).estimate
    expected = [integrate.quad(rate_of_death, 0, end)[0] for end in (1, 8)]
    np.testing.assert_allclose(totals, expected, rtol=1e-7)


@pytest.mark.parametrize("family", ["weibull", "gamma"])
def test_a_stay_in_phases_may_have_begun_before_a_forward_clock(family):
    model = bm.Model(["1 -> 2", "2 -> 3"], hazard={"1 -> 2": family}, phases={"2": 2})
    known = model.at({"rate": 0.3, "rate[2 -> 3, phase 2]": 0.9, "advance": 0.5, "shape": 0.7})
    early, late = (expm(age * np.array([[-0.8, 0.5], [0, -0.9]]))[0] for age in (1.5, 3.5))
    staying = bm.survival(known, 2, already=1.5).sel(from_state=2).estimate
    assert staying.item() == pytest.approx(late.sum() / early.sum(), rel=1e-5)
    rate = bm.hazard(known, 2, already=1.5).sel(from_state=2, to_state=3).estimate
    assert rate.item() == pytest.approx(late @ [0.3, 0.9] / late.sum(), rel=1e-5)


def test_cycles_count_time_in_the_state():
    matrices = bm.cycle_matrices(KNOWN, 3, 0.5).sel(from_state=2).estimate
    shares = np.array([CHAIN.first(2, already=age) for age in (0, 0.5, 1)])
    np.testing.assert_allclose(
        matrices, CHAIN.by_state(shares @ expm(CHAIN.generator / 2)), rtol=1e-6
    )


@pytest.mark.parametrize(("cycle_length", "within"), [(None, 1e-5), (0.02, 3e-3)])
def test_a_cohort_model_gives_a_hazard_ratio_to_every_phase(cycle_length, within):
    _, treated = erlang.two_phases(0.5)
    model = bm.CohortModel(
        KNOWN,
        utilities={1: 1, 2: 0.5},
        costs={"2 -> 1": 100},
        hazard_ratios={"2 -> 3": 0.5},
        until=6,
        cycle_length=cycle_length,
        time_unit="years",
    )
    times = integrate.quad_vec(lambda time: expm(time * treated.generator)[0], 0, 6)[0]
    found = bm.cost_effectiveness(model).summary().iloc[0]
    expected = [times @ [0, 110, 20, 0], times @ [1, 0.5, 0.5, 0]]
    assert [found["cost"], found["qaly"]] == pytest.approx(expected, rel=within)


GAMMA, VALUES, GAMMA_CHAIN = erlang.gamma_race(
    {(1, 2): (1.0, 3), (2, 1): (2.0, 2), (2, 3): (0.5, 2)}
)


def test_a_prediction_says_how_long_the_stay_has_lasted():
    words = [" ".join(str(bm.survival(KNOWN, 2, already=time)).split()) for time in (0, 1.5)]
    assert "already" not in words[0]
    assert "1.5 already spent in the state" in words[1]


def test_predictions_from_an_ongoing_stay_under_a_reset_clock():
    known, shares = bm.Model(**GAMMA).at(VALUES), firsts(GAMMA_CHAIN, {"ongoing": True})
    found = bm.transition_probabilities(known, 2, already="ongoing")
    expected = GAMMA_CHAIN.by_state(shares @ expm(2 * GAMMA_CHAIN.generator)).T
    np.testing.assert_allclose(found.estimate.squeeze()[:2], expected, atol=1e-4)
    assert "random point in a stay" in str(found)
    lives = shares[:, :-1] @ np.linalg.inv(-GAMMA_CHAIN.generator[:-1, :-1]).sum(axis=1)
    np.testing.assert_allclose(
        bm.restricted_mean(known, np.inf, already="ongoing").estimate, lives, rtol=1e-4
    )


def test_discounts_and_delays_from_an_ongoing_stay():
    known, shares = bm.Model(**GAMMA).at(VALUES), firsts(GAMMA_CHAIN, {"ongoing": True})[:, :-1]
    living = GAMMA_CHAIN.generator[:-1, :-1]
    for discount in (0.05, 0.9):
        expected = shares @ np.linalg.inv(discount * np.eye(len(living)) - living).sum(axis=1)
        found = bm.time_in_state(known, discount=discount, already="ongoing").sum("to_state")
        np.testing.assert_allclose(found.estimate, expected, rtol=1e-5)
    delays = bm.time_to_reach(known, 3, already="ongoing").estimate.squeeze()[:2]
    np.testing.assert_allclose(delays, shares @ np.linalg.inv(-living).sum(axis=1), rtol=1e-4)


def log_logistic(shape):
    model = bm.Model(["1 -> 2"], hazard="loglogistic", clock="reset")
    return model.at({"rate": 0.1, "shape": shape})


@pytest.mark.parametrize("shape", [1.02, 1.5, 60])
def test_survival_from_an_ongoing_stay_with_a_heavy_or_sharp_tail(shape):
    times, mean = [0, 3, 9.9], 10 * np.pi / shape / np.sin(np.pi / shape)
    spent = [integrate.quad(lambda t: 1 / (1 + (t / 10) ** shape), 0, end)[0] for end in times]
    found = bm.survival(log_logistic(shape), times, already="ongoing").estimate.squeeze()
    np.testing.assert_allclose(found, 1 - np.array(spent) / mean, atol=1e-5)


def test_the_rest_of_an_ongoing_stay_has_a_mean_only_if_the_stay_has_a_variance():
    found = bm.mean_sojourn(log_logistic(2.1), already="ongoing").estimate.item()
    assert found == pytest.approx(10 * np.sin(np.pi / 2.1) / np.sin(2 * np.pi / 2.1), rel=1e-5)
    with pytest.warns(bm.BayesMSMWarning, match="does not converge"):
        assert bm.mean_sojourn(log_logistic(2), already="ongoing").estimate.item() == np.inf


def test_already_zero_makes_an_ongoing_model_s_stays_fresh():
    known, chain = erlang.two_phases(first_stay="ongoing")
    paths = bm.simulate(known, 10_000, until=1, initial=2, already=0, seed=1)
    shares = paths.state_at(0.7).value_counts(normalize=True, sort=False)
    expected = chain.by_state(chain.first(2) @ expm(0.7 * chain.generator))
    np.testing.assert_allclose(shares, expected, atol=0.015)
    with pytest.raises(bm.ModelError, match="Leave out `already`"):
        bm.simulate(known, like=paths.observe(), already=0)


@pytest.mark.parametrize("name", ["phases", "ongoing phases", "ongoing gamma"])
def test_simulated_shares_are_the_chain_s(name):
    ongoing = name.startswith("ongoing")
    known, chain = erlang.two_phases(first_stay="ongoing" if ongoing else "begins")
    if "gamma" in name:
        known, chain = bm.Model(**GAMMA, first_stay="ongoing").at(VALUES), GAMMA_CHAIN
    paths = bm.simulate(known, 10_000, until=1, initial=2, seed=1)
    expected = chain.by_state(chain.first(2, ongoing=ongoing) @ expm(0.7 * chain.generator))
    shares = paths.state_at(0.7).value_counts(normalize=True, sort=False)
    np.testing.assert_allclose(shares, expected, atol=0.015)
    jumps = paths.to_frame().groupby("subject")["state"]
    assert (jumps.shift() != jumps.obj).all()
    assert "entered" not in paths.observe().to_frame()


def test_what_has_no_meaning_is_refused():
    with pytest.raises(bm.ModelError, match="reset clock or `phases`"):
        bm.survival(bm.Model(["1 -> 2"]).at({"rate": 1}), 1, already="ongoing")
    with pytest.raises(bm.ModelError, match="cannot be 'ongoing' here"):
        bm.hazard(KNOWN, 1, already="ongoing")
    with pytest.raises(bm.ModelError, match="a number or 'ongoing', not 'Ongoing'"):
        bm.survival(KNOWN, 1, already="Ongoing")
    with pytest.raises(bm.ModelError, match="give the model first_stay='ongoing'"):
        bm.simulate(KNOWN, 5, already="ongoing")
    with pytest.raises(bm.ModelError, match=r"Write 'rate\[2 -> 3, \*\]' for all of"):
        KNOWN.model.at({"rate": 1, "advance": 1, "rate[2 -> 3]": 0.3})
    with pytest.raises(bm.ModelError, match="`phases` cannot go with `already`"):
        bm.simulate(KNOWN, 5, initial=2, already=1)
