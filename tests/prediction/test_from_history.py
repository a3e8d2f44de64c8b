"""Predictions that start from what one subject's rows say of their state."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats
from scipy.special import expit
from support import ILLNESS, RATES, hidden_ml, read, table

import bayesmsm as bm

VALUES = RATES | {"marker_mean[y, 1]": 0, "marker_mean[y, 2]": 2, "marker_sd": 1}
ROWS = table([(0, None), (1, None), (2.5, None)], y=[0.1, 0.9, 1.1], x=[0, 0, 1])
HISTORY = read(ROWS)


def known(values=None, **options):
    model = bm.Model(ILLNESS, markers={"y": "normal"}, initial={1: 1}, **options)
    return model.at(VALUES | (values or {}))


MARKOV = known({"shape": 1.4, "hazard_ratio": 2}, hazard="weibull", covariates="x")
RESET = known({"shape": 1.6}, hazard="weibull", clock="reset")


def phases():
    values = {name: value for name, value in VALUES.items() if name != "rate[2 -> 3]"}
    values |= {"advance": 0.8, "rate[2 -> 3, phase 1]": 0.1, "rate[2 -> 3, phase 2]": 1.5}
    return bm.Model(ILLNESS, phases={2: 2}, markers={"y": "normal"}, initial={1: 1}).at(values)


@pytest.mark.parametrize(
    ("prediction", "arguments"),
    [
        (bm.transition_probabilities, {"times": [3, 5]}),
        (bm.survival, {"times": [3, 5]}),
        (bm.time_in_state, {"until": 6}),
        (bm.restricted_mean, {"until": 6}),
        (bm.expected_entries, {"until": 6}),
        (bm.mean_sojourn, {}),
        (bm.next_state, {}),
        (bm.ever_reach, {"state": 2}),
    ],
)
def test_a_markov_prediction_is_the_mean_over_the_filtered_states(prediction, arguments):
    chances = bm.hidden_states(MARKOV, HISTORY, given="past").iloc[-1]
    assert 0.2 < chances["P(2)"] < 0.8
    by_state = prediction(MARKOV, start=2.5, profile={"x": 1}, **arguments).estimate
    expected = sum(chances[f"P({state})"] * by_state.sel(from_state=state) for state in "12")
    np.testing.assert_allclose(
        prediction(MARKOV, history=HISTORY, **arguments).estimate, expected, rtol=1e-5
    )


@pytest.mark.parametrize("model", [RESET, phases()], ids=["reset", "phases"])
def test_survival_is_the_ratio_of_two_likelihoods(model):
    later = read(
        table([(0, None), (1, None), (2.5, None), (4, 9)], y=[*ROWS["y"], None]),
        censored={9: [1, 2]},
    )
    ratio = np.exp(bm.log_likelihood(model, later) - bm.log_likelihood(model, HISTORY))
    assert bm.survival(model, 4, history=HISTORY).estimate.item() == pytest.approx(ratio, abs=2e-4)


@pytest.mark.parametrize("model", [MARKOV, RESET, phases()], ids=["markov", "reset", "phases"])
def test_predictions_agree_with_simulated_futures(model):
    paths = bm.simulate(model, 40_000, history=HISTORY, seed=1)
    shares = paths.state_at(3.5).value_counts(normalize=True, sort=False)
    expected = bm.occupancy(model, 3.5, history=HISTORY).estimate.to_numpy().ravel()
    np.testing.assert_allclose(shares, expected, atol=0.01)
    jumps = paths.to_frame()
    deaths = jumps.query("state == '3'")["time"]
    median = bm.survival_quantile(model, history=HISTORY).estimate.item()
    assert (deaths < median).mean() == pytest.approx(0.5, abs=0.01)
    mean = bm.time_to_reach(model, 3, history=HISTORY).estimate.item()
    assert deaths.mean() - 2.5 == pytest.approx(mean, rel=0.02)
    stays = jumps.groupby("subject")["time"].nth(1) - 2.5
    sojourn = bm.mean_sojourn(model, history=HISTORY).estimate.item()
    assert stays.mean() == pytest.approx(sojourn, rel=0.02)


def test_a_profile_changes_the_future_and_not_the_past():
    chances = bm.hidden_states(MARKOV, HISTORY).iloc[-1]
    initial = {state: chances[f"P({state})"] for state in "12"}
    expected = bm.occupancy(MARKOV, 4, start=2.5, initial=initial, profile={"x": 0}).estimate
    found = bm.occupancy(MARKOV, 4, history=HISTORY, profile={"x": 0}).estimate
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_each_draw_filters_the_history_afresh():
    fit = hidden_ml("fev")
    rows = bm.load_dataset("fev").query("ptnum == 13 and days <= 280")
    history = bm.Histories(rows, subject="ptnum", time="days", state="state")
    now = bm.occupancy(fit, 280, history=history).sel(to_state="2").summary().iloc[0]
    assert now["lower"] < now["estimate"] - 0.05 < now["estimate"] + 0.05 < now["upper"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"history": ROWS}, "Histories of one subject"),
        ({"history": read(table([(0, 1), (1, 1)], [(0, 1), (1, 2)], y=1, x=0))}, "must hold one"),
        ({"history": read(table([(0, 1), (1, 3)], y=[1, None], x=0))}, "nothing to predict"),
        ({"history": read(ROWS.assign(x=[0, 0, None]))}, "'x'|covariate"),
        ({"history": HISTORY, "start": 1}, "Leave out `start`"),
        ({"history": HISTORY, "initial": 1}, "`initial`"),
        ({"history": HISTORY, "population": ROWS}, "Leave out `population`"),
    ],
)
def test_what_cannot_go_with_a_history_is_refused(arguments, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.occupancy(MARKOV, 4, **arguments)
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.simulate(MARKOV, 4, **arguments)


def test_a_history_from_a_group_that_was_not_fitted_is_refused():
    model = bm.Model(ILLNESS[:1], covariates="(1 | centre)")
    rows = table(*[[(0, 1), (1, 1 + k % 2)] for k in range(12)], centre=np.arange(24) // 6)
    fit, new = bm.fit_map(model, read(rows)), read(rows.iloc[:2].assign(centre=9))
    with pytest.raises(bm.DataError, match="add them to the data and fit again"):
        bm.survival(fit, 3, history=new)


def test_one_reading_is_a_history():
    model = bm.Model(ILLNESS, markers={"y": "normal"}, initial={1: 0.5, 2: 0.5}).at(VALUES)
    history = bm.Histories(ROWS.iloc[-1:], subject="id", time="t")
    ill = bm.occupancy(model, 2.5, history=history).sel(to_state=2).estimate.item()
    assert ill == pytest.approx(expit((1.1**2 - 0.9**2) / 2))


def test_a_history_must_be_read_as_the_fitted_ones_were():
    rows = table([(0, 1), (1, 1)])
    with pytest.raises(bm.DataError, match="Give `prompted` here too"):
        bm.survival(hidden_ml("prompted_visits"), 3, history=read(rows))
    dated = rows.assign(
        t=pd.to_datetime(["2020-01-01", "2021-01-01"]), born=pd.Timestamp(1950, 1, 1)
    )
    by_age = bm.Model(ILLNESS).at(RATES, data=read(dated, time_unit="years", origin="born"))
    with pytest.warns(bm.BayesMSMWarning, match="give `origin` here too"):
        bm.survival(by_age, 80, history=read(dated, time_unit="years"))


@pytest.mark.parametrize("options", [{"observed": "exact"}, {"exact_entry": [2]}])
@pytest.mark.parametrize("since", [0, 1])
@pytest.mark.parametrize("moves", [ILLNESS, [*ILLNESS, "2 -> 1"]])
def test_a_dated_entry_starts_the_clock(moves, since, options):
    model = bm.Model(moves, hazard="weibull", clock="reset").at({"rate": 0.3, "shape": 0.6})
    history = read(table([(0, 1), (2, 2), (3, 2)][: 2 + since]), **options)
    expected = bm.survival(model, 5, start=2 + since, already=since).sel(from_state=2)
    np.testing.assert_allclose(
        bm.survival(model, 5, history=history).estimate, expected.estimate, rtol=2e-3
    )


@pytest.mark.parametrize("prediction", [bm.hazard, bm.cumulative_hazard])
def test_a_markov_hazard_takes_only_the_time_and_covariates_of_a_history(prediction):
    start = {} if prediction is bm.hazard else {"start": 2.5}
    expected = prediction(MARKOV, [3, 5], profile={"x": 1}, **start).estimate
    np.testing.assert_allclose(prediction(MARKOV, [3, 5], history=HISTORY).estimate, expected)


@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_a_reset_hazard_is_the_mean_over_the_unseen_entry(shape):
    """The subject fell ill between 0 and 2, and may leave by a Weibull or at a constant rate."""
    model = bm.Model(["1 -> 2", "2 -> 3", "2 -> 4"], hazard={"2 -> 3": "weibull"}, clock="reset")
    model = model.at({"rate": 0.4, "shape": shape})
    history, times = read(table([(0, 1), (2, 2)])), [2, 2.3, 4]

    def hazard(time):
        def staying(entry):
            age = time - entry
            return np.exp(-0.4 * (entry + age**shape + age))

        def leaving(entry):
            return staying(entry) * 0.4 * shape * (time - entry) ** (shape - 1)

        return integrate.quad(leaving, 0, 2)[0] / integrate.quad(staying, 0, 2)[0]

    found = bm.hazard(model, times, history=history).estimate.sel(from_state="2")
    np.testing.assert_allclose(found.sel(to_state="3"), list(map(hazard, times)), rtol=2e-3)
    np.testing.assert_allclose(found.sel(to_state="4"), 0.4)
    total = bm.cumulative_hazard(model, 4, history=history).estimate.sel(from_state="2")
    expected = [integrate.quad(hazard, 2, 4)[0], 0.8]
    np.testing.assert_allclose(total.sel(to_state=["3", "4"]).squeeze(), expected, rtol=2e-3)


def test_a_hazard_from_phases_starts_from_their_filtered_shares():
    ill, out = RATES["rate[1 -> 2]"], RATES["rate[1 -> 2]"] + RATES["rate[1 -> 3]"]
    generator = np.array([[-out, ill, 0], [0, -0.9, 0.8], [0, 0, -1.5]])
    now = linalg.expm(2 * generator)[0, 1:]
    later = now @ linalg.expm(generator[1:, 1:])
    history = read(table([(0, 1), (2, 2)], y=[0.0, 2.0]))
    found = bm.hazard(phases(), 3, history=history).sel(from_state=2, to_state=3)
    assert found.estimate.item() == pytest.approx(later @ [0.1, 1.5] / later.sum(), rel=1e-5)
    total = bm.cumulative_hazard(phases(), 3, history=history).sel(from_state=2, to_state=3)
    assert total.estimate.item() == pytest.approx(np.log(now.sum() / later.sum()), rel=1e-5)


def test_counts_of_people_with_one_history_are_binomial():
    dead = 1 - bm.survival(RESET, 4, history=HISTORY).estimate.item()
    counts = bm.cohort_counts(RESET, 20, 4, history=HISTORY)
    assert counts.sel(to_state=3).estimate.item() == pytest.approx(20 * dead, rel=1e-3)
    found = counts.marginal().sel(to_state="3").squeeze()
    np.testing.assert_allclose(found, stats.binom.pmf(np.arange(21), 20, dead), atol=1e-3)
    assert counts.probability({3: 20}).item() == pytest.approx(dead**20, rel=0.01)
    with pytest.raises(bm.ModelError, match="as a number of people"):
        bm.cohort_counts(RESET, {1: 20}, 4, history=HISTORY)
