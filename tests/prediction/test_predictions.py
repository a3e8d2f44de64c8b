import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CASES, ILLNESS, M, ml, posterior

import bayesmsm as bm

AT_ML = {
    "p_30": lambda x: bm.transition_probabilities(x, 30),
    "p_24": lambda x: bm.transition_probabilities(x, 24),
    "p_10": lambda x: bm.transition_probabilities(x, 10),
    "p_5": lambda x: bm.transition_probabilities(x, 5),
    "p_6_to_36": lambda x: bm.transition_probabilities(x, 36, start=6),
    "next_state": bm.next_state,
    "ever_reach_by_10": lambda x: bm.ever_reach(x, 10),
    "lifetime_in_state": bm.time_in_state,
    "mean_sojourn": bm.mean_sojourn,
    "lifetime_in_state_from_1": lambda x: bm.time_in_state(x).sel(from_state=1),
    "time_in_state_10": lambda x: bm.time_in_state(x, 10),
    "time_in_state_10_from_1": lambda x: bm.time_in_state(x, 10).sel(from_state=1),
    "time_in_state_10_from_1_continuous_discount_0.035": lambda x: bm.time_in_state(
        x, 10, discount=0.035
    ).sel(from_state=1),
    "mean_time_to_state_4": lambda x: bm.time_to_reach(x, 4),
    "expected_entries_10_from_1": lambda x: bm.expected_entries(x, 10).sel(from_state=1),
}


@pytest.mark.parametrize(
    ("name", "key"),
    [(name, key) for name, case in CASES.items() for key in case.get("at_ml", ()) if key in AT_ML],
)
def test_reference_values(name, key):
    found, expected = AT_ML[key](ml(name)).estimate.values.squeeze(), CASES[name]["at_ml"][key]
    rows = min(len(found), len(expected))  # one side may leave out the absorbing state's row
    tolerance = (
        {"atol": 2e-4} if key.startswith(("p_", "next", "ever")) else {"rtol": 1e-3, "atol": 1e-9}
    )
    np.testing.assert_allclose(found[:rows], expected[:rows], **tolerance)


RECOVERY = ["1 <-> 2", "1 -> 3", "2 -> 3"]
VALUES = {
    "rate": 0.3,
    "rate[1 -> 3]": 0.05,
    "shape": 0.7,
    "shape[2 -> 1]": 1.6,
    "shape[1 -> 3]": 1.5,
}
PROCESSES = {
    "markov": (bm.Model(RECOVERY, hazard="weibull").at(VALUES), {"start": 1}),
    "semi-markov": (
        bm.Model(RECOVERY, hazard="weibull", clock="reset").at(VALUES),
        {"start": 1, "already": 2},
    ),
    "mixed clocks and a window": (
        bm.Model(
            RECOVERY,
            hazard="weibull",
            clock={"1 <-> 2": "reset"},
            covariates={"1 -> 2": "window(b, 0, 2)"},
        ).at(VALUES | {"hazard_ratio": 3}),
        {"start": 1, "profile": {"b": 2}},
    ),
}


@pytest.mark.parametrize("name", PROCESSES)
def test_every_quantity_agrees_with_a_large_simulation(name):
    (known, options), n = PROCESSES[name], 100_000
    rows = bm.simulate(known, n, seed=1, **options).to_frame()
    rows["end"] = rows.groupby("subject")["time"].shift(-1).fillna(np.inf)
    opening = ~rows["subject"].duplicated()

    def check(quantity, per_row, states="123"):
        for state, value in zip(
            states, quantity.sel(from_state=1).estimate.values.ravel(), strict=True
        ):
            each = np.bincount(rows["subject"] - 1, np.where(rows["state"] == state, per_row, 0), n)
            assert value == pytest.approx(each.mean(), abs=4.5 * each.std() / n**0.5 + 1e-5), (
                quantity.name
            )

    def worth(time):
        return np.exp(-0.1 * (time - 1))

    start, end = rows["time"].clip(upper=5), rows["end"].clip(upper=5)
    check(bm.transition_probabilities(known, 5, **options), (rows["time"] <= 5) & (rows["end"] > 5))
    check(bm.time_in_state(known, 5, **options), end - start)
    check(bm.time_in_state(known, 5, discount=0.1, **options), (worth(start) - worth(end)) / 0.1)
    check(bm.time_in_state(known, **options), rows["end"] - rows["time"], "12")
    check(
        bm.time_in_state(known, discount=0.1, **options),
        (worth(rows["time"]) - worth(rows["end"])) / 0.1,
        "12",
    )
    check(bm.expected_entries(known, 5, **options), ~opening & (rows["time"] <= 5))
    check(bm.expected_entries(known, discount=0.1, **options), ~opening * worth(rows["time"]))
    first_visit = ~rows.duplicated(["subject", "state"])
    check(bm.ever_reach(known, 5, **options), first_visit & (rows["time"] <= 5))
    check(bm.ever_reach(known, **options), first_visit)
    check(bm.next_state(known, **options), opening.shift(fill_value=False))
    check(bm.mean_sojourn(known, **options), np.where(opening, rows["end"] - 1, 0), "1")
    for state in "23":
        waits = rows["time"][first_visit & (rows["state"] == state)] - 1
        found = bm.time_to_reach(known, state, **options).sel(from_state=1).estimate.item()
        assert found == pytest.approx(waits.mean(), abs=4.5 * waits.sem())
    totals = bm.time_in_state(known, [2, 40], **options).estimate.sum("to_state")
    np.testing.assert_allclose(totals, [[1, 39]] * 3, rtol=1e-4)


def test_a_stay_far_shorter_than_the_horizon_is_not_lost():
    values = {"rate[1 -> 2]": 0.5, "rate[2 -> 1]": 200, "shape": 1}
    semi = bm.Model(["1 <-> 2"], hazard="weibull", clock="reset").at(values)
    assert bm.occupancy(semi, 30).sel(to_state=2).estimate.item() == pytest.approx(
        0.5 / 200.5, rel=1e-3
    )


def single(family, clock="forward", **values):
    return bm.Model(["a -> d"], hazard=family, clock=clock).at(values)


def test_closed_forms():
    lifetime = bm.time_in_state(M, math.inf).sel(from_state=1).summary()
    assert lifetime["estimate"].tolist() == pytest.approx([10 / 3, 5 / 3])
    discounted = bm.time_in_state(M, discount=0.03).sel(from_state=1)
    assert discounted.estimate.values == pytest.approx([3.0303, 1.4094], abs=5e-5)
    assert "continuous rate" in discounted.name
    deaths = bm.expected_entries(M, discount=0.03).sel(from_state=1, to_state=3)
    assert (1000 * deaths).estimate.item() == pytest.approx(866.81, abs=5e-3)
    ageing = single("gompertz", rate=0.01, slope=0.1)
    assert [bm.survival(ageing, s + 5, start=s).estimate.item() for s in (0, 5)] == pytest.approx(
        [0.9372, 0.8986], abs=5e-5
    )
    wearing = single("weibull", "reset", rate=0.01, shape=2)
    assert bm.survival(wearing, 2, already=8).estimate.item() == pytest.approx(0.6977, abs=5e-5)
    heavy = bm.time_in_state(single("loglogistic", rate=1, shape=1.1)).estimate.item()
    assert heavy == pytest.approx(stats.fisk(1.1).mean(), rel=1e-4)
    assert [
        bm.hazard(single("weibull", rate=2, shape=k), 0).estimate.item() for k in (0.5, 1, 2)
    ] == pytest.approx([np.inf, 2, 0])


def test_an_annual_discount_needs_the_unit():
    monthly = single("exponential", rate=0.01)
    found = bm.time_in_state(monthly, discount=bm.Annual(0.03, "months")).estimate.item()
    assert found == pytest.approx(1 / (0.01 + np.log(1.03) / 12))
    with pytest.raises(bm.BayesMSMError, match="time_unit"):
        bm.time_in_state(monthly, discount=bm.Annual(0.03))


@pytest.mark.parametrize(
    "known",
    [
        single("gompertz", rate=0.5, slope=-0.05),
        single("gompertz", "reset", rate=0.5, slope=-0.05),
        single("loglogistic", rate=1, shape=0.9),
        bm.Model(["1 <-> 2"]).at({"rate": 1}),
        bm.Model(["1 <-> 2"], hazard="weibull", clock="reset").at({"rate": 1, "shape": 2}),
    ],
)
def test_a_lifetime_that_does_not_converge_says_so(known):
    with pytest.warns(bm.BayesMSMWarning, match="does not converge"):
        assert np.isinf(bm.time_in_state(known).estimate).all()
    assert np.isfinite(bm.time_in_state(known, discount=0.05).estimate).all()


GROUPS = bm.Model(["a -> d"], covariates="x").at({"rate": 0.05, "hazard_ratio": 16})


def test_a_population_is_not_its_mean():
    assert bm.survival(
        GROUPS, 10, population=pd.DataFrame({"x": [0, 1]})
    ).estimate.item() == pytest.approx(0.3034, abs=5e-5)
    assert bm.survival(GROUPS, 10, profile={"x": 0.5}).estimate.item() == pytest.approx(
        0.1353, abs=5e-5
    )


LEVELS = bm.Model(["a -> d"], covariates="C(g, reference='low')").at(
    {"rate": 1, "hazard_ratio[a -> d, g=high]": 2}
)


@pytest.mark.parametrize(
    ("known", "options", "message"),
    [
        (GROUPS, {}, "needs a value for 'x'"),
        (GROUPS, {"profile": {"X": 1}}, "Did you mean 'x'"),
        (GROUPS, {"profile": {"x": None}}, "empty"),
        (LEVELS, {"profile": {"g": "hihg"}}, "no level 'hihg'"),
        (
            bm.Model(["a -> d"], covariates="g").at(LEVELS.parameters),
            {"profile": {"g": "hihg"}},
            "which level is the reference",
        ),
        (
            bm.Model(["a -> d"], covariates="scale(x)").at(GROUPS.parameters),
            {"profile": {"x": 1}},
            "data=histories",
        ),
        (M, {"profile": {"x": 1}}, "does not use"),
        (M, {"start": 2}, "not gaps"),
        (M, {"already": 1}, "reset clock"),
        (M, {"draws": 10}, "no uncertainty"),
        (bm.Model(ILLNESS), {}, "needs parameters"),
    ],
)
def test_nothing_is_filled_in_or_ignored(known, options, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.survival(known, 1, **options)


def test_predictions_and_contrasts_are_draw_by_draw():
    fit = posterior("psor_shared")
    profiles = {"few": {"hieffusn": 0, "ollwsdrt": 0}, "many": {"hieffusn": 1, "ollwsdrt": 0}}
    stays = bm.mean_sojourn(fit, profile=profiles).sel(from_state=1)
    np.testing.assert_allclose(
        stays.sel(profile="few").draws, 1 / fit.idata["posterior"]["rate"][..., 0]
    )
    ratio = (stays.sel(profile="few") / stays.sel(profile="many")).summary().iloc[0]
    expected = fit.summary().loc["hazard_ratio[1 -> 2, hieffusn]", ["mean", "lower", "upper"]]
    np.testing.assert_allclose(ratio[["estimate", "lower", "upper"]], expected)
    with pytest.raises(bm.ModelError, match="different fits"):
        stays - bm.mean_sojourn(fit.ml, profile=profiles).sel(from_state=1)


def test_a_point_fit_gives_its_wald_interval():
    found, wald = (
        bm.hazard(ml("cav"), 1, draws=20_000).summary().iloc[0],
        ml("cav").summary().iloc[0],
    )
    np.testing.assert_allclose(
        found[["estimate", "lower", "upper"]].astype(float), wald.drop("se"), rtol=5e-3
    )


def test_averaging_over_many_people_holds_only_a_batch():
    people, fit = pd.DataFrame({"dage": np.linspace(10, 60, 2000), "sex": 0}), ml("cav_covariates")
    bm.occupancy(fit, 1, population=people[:1], draws=1)
    tracemalloc.start()
    average = bm.occupancy(fit, np.arange(25), population=people, draws=60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < average.draws.nbytes * len(people) / 8
    np.testing.assert_allclose(average.estimate.sum("to_state"), 1)


def test_cohort_counts_are_a_sum_of_multinomials():
    counts = bm.cohort_counts(M, initial={1: 5, 2: 3}, times=2)
    first, second, _ = bm.transition_probabilities(M, 2).estimate.values.squeeze()
    np.testing.assert_allclose(counts.estimate.squeeze(), 5 * first + 3 * second)
    marginal = np.convolve(
        stats.binom.pmf(range(6), 5, first[2]), stats.binom.pmf(range(4), 3, second[2])
    )
    np.testing.assert_allclose(counts.marginal().sel(to_state="3").squeeze(), marginal, atol=1e-14)
    joint = sum(
        stats.multinomial.pmf([2, 2 - k, 1 + k], 5, first) * stats.binom.pmf(k, 3, second[1])
        for k in range(3)
    )
    assert counts.probability({1: 2, 2: 2, 3: 4}).item() == pytest.approx(joint)


def test_predictive_counts_include_parameter_uncertainty():
    counts = bm.cohort_counts(posterior("bos_exponential"), initial={1: 204}, times=30)
    chances = counts.sel(to_state=1).draws.values.ravel() / 204
    mixture = stats.binom.cdf(np.arange(205)[:, None], 204, chances).mean(axis=1)
    found = counts.predictive().iloc[0]
    assert [found["lower"], found["upper"]] == mixture.searchsorted([0.025, 0.975]).tolist()
    assert found["lower"] < stats.binom.ppf(0.025, 204, chances.mean())
