"""Data against fit: real ones against other estimates, fitted ones against theory."""

import numpy as np
import pandas as pd
import pytest
from support import ILLNESS, M, histories, ml, read, table

import bayesmsm as bm
from bayesmsm._assessment.predictive import simulate_again


def curves(fit, kind, count=40, by=None):
    found = simulate_again(fit, count, by=by).agreements
    return {(one.series, one.group): one for one in found if one.kind == kind}


def test_exact_histories_give_the_usual_estimates():
    fit = ml("bos_exponential")
    check, data = simulate_again(fit, 40), fit.histories
    times = check.agreements[0].times[1:]
    expected = {("survival", ""): bm.kaplan_meier(data).at(times)}
    for state, part in bm.aalen_johansen(data).at(times).groupby("to_state"):
        expected["occupancy", state] = part
    for move, part in bm.nelson_aalen(data).at(times).groupby(["from_state", "to_state"]):
        expected["cumulative_hazard", " -> ".join(move)] = part
    assert len(check.agreements) == len(expected) == 13
    for one in check.agreements:
        wanted = expected[one.kind, one.series]["estimate"]
        np.testing.assert_allclose(one.observed.steps.at(times), wanted, atol=1e-12)


def test_the_share_dead_is_one_minus_survival():
    cells = bm.predictive_check(ml("cav"), replicates=40).cells()
    shares = cells.query("check == 'prevalence'").pivot(index="at", columns="series")
    alive = cells.query("check == 'survival'")
    for column in ("observed", "expected"):
        np.testing.assert_allclose(shares[column]["4"], 1 - alive[column])
        np.testing.assert_allclose(shares[column].sum(axis=1), 1)


@pytest.mark.filterwarnings("ignore::bayesmsm.BayesMSMWarning")
def test_survivors_are_divided_as_they_were_last_seen():
    data = histories(
        [(0, 1), (1, 3)],
        [(0, 1), (1.5, 1)],
        [(0, 1), (1, 2), (4, 2)],
        [(0, 1), (2, 1), (3, 3)],
        [(0, 1), (2, 1), (4, 2), (5, 3)],
        exact_entry=[3],
    )
    found = curves(bm.fit_map(bm.Model(ILLNESS), data), "occupancy")
    at = np.array([2.5, 3.5])
    shares = [found[state, ""].observed.steps.at(at) for state in "123"]
    # Survival is 4/5, and then 4/5 * 2/3. Of 3 followed, 2 were well; and then of 2, 1 was.
    np.testing.assert_allclose(shares, [[8 / 15, 4 / 15], [4 / 15, 4 / 15], [1 / 5, 7 / 15]])
    at_risk = [found[state, ""].observed.stays.at_risk(np.array([0, 2.5]), 0) for state in "123"]
    np.testing.assert_array_equal(at_risk, [[5, 2], [0, 1], [5, 3]])


def test_an_undated_end_gets_turnbulls_estimate():
    data = bm.simulate(M, 150, until=8, seed=1).observe(every=1.5, jitter=0.5, final="seen")
    (one,) = curves(bm.fit_ml(M.model, data), "survival").values()
    assert one.estimator == "Turnbull"
    expected = bm.turnbull(data, 3).at(one.times)["estimate"]
    np.testing.assert_allclose(one.observed.steps.at(one.times), expected, atol=1e-6)


def test_a_reset_clock_is_compared_on_time_in_the_state():
    found = curves(ml("bos_weibull_reset"), "cumulative_hazard")["2 -> 3", ""]
    rows = bm.load_dataset("bos")
    rows["to"] = rows.groupby("ptnum")["state"].shift(-1)
    rows["stay"] = -rows.groupby("ptnum")["time"].diff(-1)
    stays = rows[(rows["state"] == 2) & rows["to"].notna()]
    events = stays["stay"][(stays["to"] == 3) & (stays["stay"] <= 20)]
    expected = sum(1 / (stays["stay"] >= time).sum() for time in events)
    assert found.is_reset
    assert found.observed.steps.at(np.array([20.0])) == pytest.approx(expected, rel=0.01)


def test_each_groups_fitted_line_is_its_own_survival_and_its_band_has_the_right_width():
    rng = np.random.default_rng(1)
    arm = np.arange(600) % 2
    death = rng.exponential(1 / np.array([0.2, 0.1])[arm])
    table = pd.DataFrame({"t": np.minimum(death, 6), "e": death < 6, "arm": arm})
    data = bm.Histories.from_survival(table, time="t", event="e")
    fit = bm.fit_ml(bm.Model(["alive -> dead"], covariates="arm"), data)
    for k, one in enumerate(curves(fit, "survival", 200, by="arm").values()):
        own = table[arm == k]
        rate, n_events = own["e"].sum() / own["t"].sum(), own["e"].sum()
        band, alive = one.band(0.95), np.exp(-rate * one.times)
        np.testing.assert_allclose(band["estimate"], alive, atol=0.012)
        variance = alive * (1 - alive) / 300 + (alive * rate * one.times) ** 2 / n_events
        width = (band["upper"] - band["lower"]).iloc[-1]
        assert width == pytest.approx(2 * 1.96 * np.sqrt(variance[-1]), rel=0.2)
        assert one.observed.stays.at_risk(np.array([3.0]), 0) == (own["t"] >= 3).sum()


def test_with_late_entry_curves_begin_when_enough_are_at_risk():
    """One early death would otherwise put survival at 0 for ever."""
    start, end = np.append(40, np.linspace(60, 61, 50)), np.append(41, np.linspace(62, 90, 50))
    table = pd.DataFrame({"start": start, "t": end, "e": 1})
    data = bm.Histories.from_survival(table, time="t", event="e", start="start")
    check = simulate_again(bm.fit_ml(bm.Model(["alive -> dead"]), data), 40)
    assert check.late_origin == start[10]
    assert check.agreements[0].observed.steps.at(np.array([76.0])) == pytest.approx(0.5)


def test_groups_that_cannot_be_shown_are_refused():
    with pytest.raises(bm.DataError, match="can show 8"):
        bm.plot(ml("cav"), by="age")
    with pytest.raises(bm.DataError, match="sex"):
        bm.plot(ml("cav"), by="sexx")


def test_a_group_waits_for_enough_of_its_own_subjects():
    """Its one early entrant is ill, and must not stand for the others."""
    early = [[(0, 1), (2 + k / 10, 2), (5, 2)] for k in range(20)]
    late = [[(0, 2), (5, 3)], *([(0.01, 1), (2 + k / 10, 3)] for k in range(20))]
    rows = table(*early, *late)
    data = read(rows.assign(g=rows["id"] > 20), observed="exact")
    well = curves(bm.fit_ml(M.model, data), "occupancy", by="g")["1", "g=True"]
    assert well.observed.steps.at(np.array([1.0])) == pytest.approx(20 / 21)


def test_a_right_model_of_interval_censored_times_is_seen_to_fit():
    death = np.random.default_rng(0).exponential(3, 400)
    rows = {"l": np.minimum(np.floor(death), 5), "r": np.where(death > 5, np.inf, np.ceil(death))}
    data = bm.Histories.from_interval(pd.DataFrame(rows), left="l", right="r")
    fit = bm.fit_ml(bm.Model(["alive -> dead"]), data)
    assert bm.predictive_check(fit, replicates=40).ok
    (one,) = curves(fit, "survival").values()
    band, seen = one.band(0.95), one.observed.steps.at(one.times)
    assert ((band["lower"] <= seen) & (seen <= band["upper"])).all()
