import numpy as np
import pandas as pd
import pytest
from cohorts import WAYS, area, last, life_table
from support import M, read

import bayesmsm as bm

UTILITIES = {"progression_free": 0.8, "progressed": 0.5}
OUTCOMES = ["cost", "qaly", "life_years", "discounted_life_years"]
ways = pytest.mark.parametrize(("way", "error"), WAYS.values(), ids=WAYS)


def partitioned(first, second, draws=0, **options):
    options = {"utilities": UTILITIES, "time_unit": "years"} | options
    return bm.cost_effectiveness(bm.PartitionedSurvival(first, second, **options), draws=draws)


@pytest.mark.parametrize(("length", "error"), [(0, 2e-6), (0.5, 1e-10)])
@pytest.mark.parametrize("until", [7.3, np.inf])
def test_it_agrees_with_the_state_transition_model_when_both_are_true(length, error, until):
    """If progression leaves the death rate alone, both curves are Weibull."""
    onset, death, either = (bm.Curve("weibull", rate=rate, shape=1.3) for rate in (0.2, 0.1, 0.3))
    effect = bm.Waning(0.6, 2, 5)
    shared = {
        "utilities": UTILITIES,
        "costs": {
            "progression_free": bm.Steps({0: 900, 2: 0}),
            "progressed": 300,
            "-> dead": 50,
            "progression_free ->": {"scan": 20},
        },
        "discount": bm.Annual(0.035),
        "until": until,
        "cycle_length": length,
    }
    moves = {"progression_free -> progressed": onset, "progression_free -> dead": death}
    moves["progressed -> dead"] = death
    by_states = last(moves, hazard_ratios=dict.fromkeys(moves, effect), **shared)
    ratios = dict.fromkeys(["progression_free", "overall"], effect)
    by_curves = partitioned(either, death, hazard_ratios=ratios, **shared)
    found = by_curves.summary()[OUTCOMES].iloc[0].tolist()
    assert found == pytest.approx(by_states[OUTCOMES].tolist(), rel=error)
    assert by_curves.crossings()["base_case_gap"].item() == 0


@ways
def test_curves_that_cross_are_capped_and_counted(way, error):
    with pytest.warns(bm.BayesMSMWarning, match="curves cross"):
        result = partitioned(0.3, bm.Curve("weibull", rate=0.05, shape=2), until=10, **way)
    free = area(lambda t: np.exp(-max(0.3 * t, 0.05 * t**2)), 0, 10, 6)
    alive = area(lambda t: np.exp(-0.05 * t**2), 0, 10)
    assert result.summary()["qaly"].item() == pytest.approx(0.3 * free + 0.5 * alive, rel=error)
    times = np.linspace(6, 10, 4001)
    gap = (np.exp(-0.3 * times) - np.exp(-0.05 * times**2)).max()
    assert result.crossings()["base_case_gap"].item() == pytest.approx(gap, rel=1e-3)
    assert (result.trace >= 0).all(axis=None)


def test_the_share_of_draws_that_cross_is_counted_and_printed():
    result = partitioned("x", 0.2, draws=400, inputs={"x": bm.Gamma(9, 30)}, until=5)
    share = (result.draws["x"] < 0.2).mean()
    assert result.crossings()["share_of_draws"].item() == share
    assert f"in {share:.1%} of draws" in " ".join(str(result).split())


@ways
def test_each_strategy_has_its_own_curves_above_a_floor(way, error):
    overall = {"usual": bm.Curve(rate=0.2), "drug": bm.Curve(rate=0.05)}
    strategies = {"usual": {}, "drug": {"progression_free": 0.07}}
    floor = {"mortality_floor": life_table({0: 0.1}), "age": 60}
    table = partitioned(0.4, overall, strategies=strategies, **floor, **way).summary()
    assert table["qaly"].tolist() == pytest.approx([0.3 / 0.4 + 0.5 / 0.2, 0.8 / 0.1], rel=error)


def test_one_trial_is_fitted_both_ways():
    truth = bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"]).at({"rate": 0.1, "rate[1 -> 2]": 0.3})
    trial = bm.simulate(truth, 20_000, until=6, seed=1).observe()
    one_event = bm.Model(["event-free -> event"])
    curves = [bm.fit_ml(one_event, bm.endpoint(trial, states)) for states in ([2, 3], 3)]
    by_curves = partitioned(*curves).summary()["qaly"].item()
    by_states = last(bm.fit_ml(truth.model, trial), utilities={1: 0.8, 2: 0.5})["qaly"]
    assert by_curves == pytest.approx(0.3 / 0.4 + 0.5 / 0.1, rel=0.02)
    assert by_curves == pytest.approx(by_states, rel=0.01)


def test_an_endpoint_is_dated_only_if_nothing_unseen_could_have_come_first():
    rows = pd.DataFrame(
        {"id": [1, 1, 1, 1, 2, 2], "t": [0, 1, 2, 3.5, 0, 1.5], "s": [1, 1, 2, 3, 1, 3]}
    )
    visits, known = read(rows, exact_entry=3), bm.Model(["event-free -> event"]).at({"rate": 0.5})
    either, death = (
        bm.log_likelihood(known, bm.endpoint(visits, states)) for states in ([2, 3], 3)
    )
    assert either == pytest.approx(-0.5 + np.log(np.expm1(-0.5) * np.expm1(-0.75)))
    assert death == pytest.approx(2 * np.log(0.5) - 2.5)
    unclear = read(rows.replace({"s": {2: 9}}), censored={9: [1, 2]})
    with pytest.raises(bm.DataError, match="does not say whether the event had happened"):
        bm.endpoint(unclear, [2, 3])


@pytest.mark.parametrize(
    ("first", "options", "message"),
    [
        (0.3, {"costs": {"-> progressed": 1}}, "do not say who moves"),
        (
            0.3,
            {"costs": {"progressed": bm.Steps({0: 1, 1: 0}, clock="state")}},
            "when anyone progressed",
        ),
        (0.3, {"hazard_ratios": {"os": 1}}, "'progression_free', 'overall'"),
        (M, {}, "bm.endpoint"),
        ({"a": bm.Curve(rate=1)}, {"strategies": {"a": {}, "b": {}}}, "one for each"),
    ],
)
def test_mistakes_are_explained(first, options, message):
    with pytest.raises(bm.ModelError, match=message):
        partitioned(first, 0.1, **options)
