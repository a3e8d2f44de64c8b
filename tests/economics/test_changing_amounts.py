import numpy as np
import pytest
from cohorts import BOTH, ILLNESS, WAYS, area, last, run
from support import M

import bayesmsm as bm

DEATH = {"alive -> dead": 0.1}
ways = pytest.mark.parametrize(("way", "error"), WAYS.values(), ids=WAYS)
FIRST_YEAR = bm.Steps({0: 3000, 1: 0}, clock="state")


def test_the_first_year_of_an_illness_to_the_cent():
    cost = last(M, utilities={1: 1, 2: 1}, costs={2: FIRST_YEAR})["cost"]
    assert cost == pytest.approx(2 / 3 * 3000 * -np.expm1(-0.4) / 0.4, rel=1e-10)
    assert f"{cost:,.2f}" == "1,648.40"


@pytest.mark.parametrize(("competing", "gain"), [("rates", 14), ("death_first", 3.5)])
def test_cycles_approach_it(competing, gain):
    coarse, fine = (
        abs(
            last(ILLNESS, costs={"ill": FIRST_YEAR}, cycle_length=h, competing=competing)["cost"]
            - 1648.3998
        )
        for h in (0.25, 0.0625)
    )
    assert fine < coarse / gain


@ways
def test_steps_by_time_and_age_with_a_stepped_discount_and_a_short_last_cycle(way, error):
    def worth(t):
        return np.exp(-0.1 * (t - 2)) / 1.035 ** min(t - 2, 5) / 1.02 ** max(t - 7, 0)

    discount = bm.Steps({0: bm.Annual(0.035), 7: bm.Annual(0.02)})
    row = last(
        DEATH,
        costs={
            "alive": bm.Steps({0: 900, 3.5: 0}),
            "-> dead": bm.Steps({0: 50, 24: 70}, clock="age"),
        },
        initial_cost=bm.Steps({0: 1, 18: "5", 30: 9}, clock="age"),
        utilities={"alive": bm.Steps({20: 0.9, 26.2: 0.7}, clock="age")},
        discount=discount,
        age=20,
        mortality_floor=bm.LifeTable(bm.load_dataset("us_life_table")),
        start=2,
        until=12.71,
        **way,
    )
    deaths = 0.1 * (50 * area(worth, 2, 6) + 70 * area(worth, 6, 12.71, 7))
    expected = [
        5 + 900 * area(worth, 2, 3.5) + deaths,
        0.9 * area(worth, 2, 8.2, 7) + 0.7 * area(worth, 8.2, 12.71),
        -np.expm1(-1.071) / 0.1,
        area(worth, 2, 12.71, 7),
    ]
    found = row[["cost", "qaly", "life_years", "discounted_life_years"]].tolist()
    assert found == pytest.approx(expected, rel=error)


@ways
@pytest.mark.parametrize("until", [6, np.inf])
def test_amounts_by_time_in_state_under_a_changing_hazard_and_discount(way, error, until):
    def worth(t):
        return np.exp(-0.05 * min(t, 3) - 0.02 * max(t - 3, 0))

    def staying(entry, u):  # a Gompertz hazard on the model's clock
        return np.exp(-4 * np.exp(0.1 * entry) * np.expm1(0.1 * u))

    def one_stay(entry):
        def paid(u):
            rate = 0.4 * np.exp(0.1 * (entry + u))
            return (
                ((100 if u < 0.5 else 30) + 70 * rate * (u < 2))
                * staying(entry, u)
                * worth(entry + u)
            )

        return area(paid, 0, min(until - entry, 40), 0.5, 2, 3 - entry)

    entering = area(
        lambda t: 0.2 * np.exp(-0.3 * t) * one_stay(t), 0, min(until, 70), 1, 2.5, 3, 4, 5.5
    )
    row = last(
        ILLNESS | {"ill -> dead": bm.Curve("gompertz", rate=0.4, slope=0.1)},
        costs={
            "ill": bm.Steps({0: 100, 0.5: 30}, clock="state"),
            "ill ->": bm.Steps({0: 70, 2: 0}, clock="state"),
        },
        initial={"well": 0.75, "ill": 0.25},
        discount=bm.Steps({0: 0.05, 3: 0.02}),
        until=until,
        **way,
    )
    assert row["cost"] == pytest.approx(0.75 * entering + 0.25 * one_stay(0), rel=error)


@pytest.mark.parametrize(
    ("weights", "years"),
    [
        ("start", 1 + np.exp(-0.1) + 0.5 * np.exp(-0.2)),
        ("end", np.exp(-0.1) + np.exp(-0.2) + 0.5 * np.exp(-0.25)),
        ("trapezoid", np.trapezoid(np.exp([0, -0.1, -0.2, -0.25]), [0, 1, 2, 2.5])),
        ([1, 0, 0, 2], 1 + 2 * np.exp(-0.25)),
    ],
)
def test_a_horizon_that_is_not_a_whole_number_of_cycles(weights, years):
    assert last(DEATH, until=2.5, weights=weights)["qaly"] == pytest.approx(years, rel=1e-12)


@pytest.mark.parametrize("until", [4.5, 5.5])
def test_simpsons_rule_keeps_its_order_with_a_short_cycle_and_a_step(until):
    row = last(DEATH, until=until, weights="simpson", costs={"alive": bm.Steps({0: 1, 2.7: 0})})
    expected = -np.expm1([-0.27, -0.1 * until]) / 0.1
    assert row[["cost", "qaly"]].tolist() == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("weights", ["start", "all"])
def test_a_stopping_rule_counts_whole_cycles_from_their_starts(weights):
    row = last(DEATH, until=9, weights=weights, costs={"alive": bm.Steps({0: 1, 2: 0})})
    assert row["cost"] == pytest.approx(1 + np.exp(-0.1), rel=1e-12)


def test_draws_in_many_cycles_equal_their_own_base_cases():
    """Those take neither short cut: every cycle is integrated, and every entrant kept apart."""
    options = {
        "transitions": ILLNESS
        | {"ill -> dead": {"hazard": "lognormal", "meanlog": "m", "sdlog": 1}},
        "clock": {"ill -> dead": "reset"},
        "hazard_ratios": {"-> dead": bm.Waning(0.5, 3, 4)},
        "costs": {"ill": FIRST_YEAR},
        "cycle_length": 1 / 52,
        "until": 12,
    }
    draws = [
        run(
            inputs={"m": bm.Normal(1, 0.5)}, analysis={"draws": 300, "cores": cores}, **options
        ).draws
        for cores in (1, 2)
    ]
    assert draws[0].equals(draws[1])
    for _, draw in draws[0].iloc[[7, 290]].iterrows():
        alone = last(inputs={"m": draw["m"]}, **options)
        assert draw[["cost", "qaly"]].tolist() == pytest.approx(
            alone[["cost", "qaly"]].tolist(), 1e-6
        )
        assert draw["qaly"] != alone["qaly"]


def test_a_stay_far_shorter_than_a_cycle():
    row = last({"well -> ill": 0.2, "ill -> dead": 1e9}, until=3, costs={"-> dead": 1})
    assert row["cost"] == pytest.approx(-np.expm1(-0.6), rel=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": {"ill": bm.Steps({1: 5})}}, "begin at time 1, but a value is needed from 0"),
        ({"costs": {"ill": bm.Steps({0: 5, 70: 1}, clock="age")}}, "needs `age`"),
        ({"costs": {"ill": bm.Steps({65: 5}, clock="age")}, "age": 60}, "begin at age 65"),
        ({"costs": {"ill": bm.Waning(5, 1, 2)}}, "for effects on hazards"),
        ({"costs": {"ill": {0: 5, 1: 0}}}, "use bm.Steps"),
        ({"utilities": BOTH | {"ill": bm.Steps({0: 1, 5: 80})}}, "percentages"),
        ({"initial_cost": FIRST_YEAR}, "paid once"),
        ({"discount": bm.Steps({0: 0.03}, clock="state")}, "only along the time axis"),
        ({"discount": bm.Steps({0: 0.03, 5: 3})}, "0.03 for 3%"),
        ({"costs": {"ill": {"step": [[0, 5]]}}}, "For an amount that changes"),
        ({"hazard_ratios": {"ill ->": bm.Waning(bm.Curve(rate=1), 1, 2)}}, "its `transitions`"),
        ({"cycle_length": -1}, "or 0 for no cycles"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        run(ILLNESS, **options)


def test_steps_that_were_meant_as_gaps_are_doubted():
    with pytest.warns(bm.BayesMSMWarning, match="points on the time axis, not gaps"):
        run(ILLNESS, start=60, costs={"ill": bm.Steps({0: 5, 2: 0})})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.Steps({}), "maps times to values"),
        (lambda: bm.Steps({"a": 1}), "must be a finite number"),
        (lambda: bm.Steps({1: 1}, clock="state"), "must begin at 0"),
        (lambda: bm.Steps({0: 1}, clock="reset"), "The choices are"),
        (lambda: bm.Waning(0.5, 8, 3), "before its `start`"),
    ],
)
def test_steps_and_waning_check_themselves(make, message):
    with pytest.raises(bm.ModelError, match=message):
        make()
