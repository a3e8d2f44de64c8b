"""Waning, replaced curves, the mortality floor, and the fits that a cohort model can follow."""

import numpy as np
import pandas as pd
import pytest
from cohorts import ILLNESS, WAYS, area, last, life_table, run, strength
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from support import RATES

import bayesmsm as bm

ways = pytest.mark.parametrize(("way", "error"), WAYS.values(), ids=WAYS)
TIMES = np.linspace(0, 12, 48_001)
MOVES = ["1 -> 2", "1 -> 3", "2 -> 3"]


def years_under(rates):
    return np.trapezoid(np.exp(-cumulative_trapezoid(rates, TIMES, initial=0)), TIMES)


def treated(control, strategy, **options):
    strategies = {"control": {}, "treated": strategy}
    return last({"alive -> dead": control}, strategies=strategies, until=12, **options)["qaly"]


@ways
def test_a_given_effect_wanes(way, error):
    effect = {"hazard_ratios": {"alive -> dead": bm.Waning(0.6, start=3, end=8)}}
    found = treated(bm.Curve("weibull", rate=0.02, shape=2), effect, **way)
    assert found == pytest.approx(
        years_under(0.04 * TIMES * 0.6 ** strength(TIMES, 3, 8)), rel=error
    )


@ways
def test_a_fitted_effect_on_time_wanes_to_the_comparators_hazard(way, error):
    model = bm.Model(["alive -> dead"], hazard="lognormal", covariates="arm", effect="time")
    known = model.at({"rate": 0.2, "shape": 1.25, "time_ratio": 2})
    control, arm = (stats.lognorm(0.8, scale=scale) for scale in (5, 10))
    left = strength(TIMES, 3, 8)
    rates = (arm.pdf(TIMES) / arm.sf(TIMES)) ** left * (control.pdf(TIMES) / control.sf(TIMES)) ** (
        1 - left
    )
    by_profile = treated(known, {"profile": {"arm": bm.Waning(1, 3, 8)}}, profile={"arm": 0}, **way)
    curve = bm.Waning(bm.Curve("lognormal", meanlog=np.log(10), sdlog=0.8), 3, 8)
    by_curve = treated(known, {"transitions": {"alive -> dead": curve}}, profile={"arm": 0}, **way)
    assert [by_profile, by_curve] == pytest.approx([years_under(rates)] * 2, rel=error)


@ways
def test_a_strategy_replaces_a_curve_and_keeps_its_clock(way, error):
    fit = bm.Model(MOVES, hazard={"2 -> 3": "weibull"}, clock="reset").at(RATES | {"shape": 2})
    own = {"transitions": {"2 -> 3": bm.Curve("weibull", scale=3, shape=1.5)}}
    row = last(fit, utilities={1: 0, 2: 1}, strategies={"a": {}, "b": own}, **way)
    assert row["qaly"] == pytest.approx(2 / 3 * stats.weibull_min.mean(1.5, scale=3), rel=error)


@pytest.mark.parametrize("length", [0, 0.03])
@pytest.mark.parametrize("clock", ["model", "state"])
def test_waning_and_a_floor_on_a_reset_clock(length, clock):
    stay = np.linspace(0, 1, 1201)

    def time_ill(entry):
        u = stay * (12 - entry)
        rates = 0.2 * u * 0.5 ** strength(u if clock == "state" else entry + u, 1, 4)
        rates = np.maximum(rates, 0.15)
        return np.trapezoid(np.exp(-cumulative_trapezoid(rates, u, initial=0)), u)

    entries = np.linspace(0, 12, 601)
    expected = np.trapezoid(0.2 * np.exp(-0.35 * entries) * list(map(time_ill, entries)), entries)
    row = last(
        ILLNESS | {"ill -> dead": bm.Curve("weibull", rate=0.1, shape=2)},
        clock={"ill -> dead": "reset"},
        hazard_ratios={"ill -> dead": bm.Waning(0.5, 1, 4, clock=clock)},
        mortality_floor=life_table({0: 0.01, 70: 0.15}),
        age=70,
        utilities={"well": 0, "ill": 1},
        until=12,
        cycle_length=length,
    )
    assert row["qaly"] == pytest.approx(expected, rel=1e-4)


@ways
def test_the_floor_raises_every_way_to_die_in_proportion_and_for_life(way, error):
    row = last(
        {"alive -> cancer": 0.03, "alive -> other": 0.01},
        costs={"-> cancer": 1},
        mortality_floor=life_table({0: 0.01, 73: 0.2}),
        age=70,
        **way,
    )
    years = -np.expm1(-0.12) / 0.04 + np.exp(-0.12) / 0.2
    assert row[["cost", "life_years"]].tolist() == pytest.approx([0.75, years], rel=error)


def test_a_long_tail_that_outlives_the_life_table_is_warned_of_until_it_has_a_floor():
    curve = {"alive -> dead": bm.Curve("lognormal", meanlog=2, sdlog=2)}
    with pytest.warns(
        bm.BayesMSMWarning, match="outlives the US life table.* 20% are alive at age 100"
    ):
        run(curve, age=60, until=40)
    table = bm.load_dataset("us_life_table")
    alive = run(curve, age=60, until=40, mortality_floor=bm.LifeTable(table)).trace["alive"]
    assert (-np.diff(np.log(alive)) >= table["mortality_rate"][60:100] * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("options", "values", "profile"),
    [
        ({"covariates": "fade(onset, 2)"}, {"hazard_ratio": 3}, {"onset": 1}),
        ({"covariates": "x", "effect": "time"}, {"time_ratio": 2}, {"x": bm.Steps({0: 0, 2: 1})}),
        ({"background": life_table({0: 0.02, 72: 0.3}), "background_age": "a"}, {}, {"a": 70}),
    ],
    ids=["timed term", "path on time", "background"],
)
def test_cycles_follow_reset_clocks_that_also_depend_on_the_date(options, values, profile):
    model = bm.Model(MOVES, hazard="weibull", clock={"2 -> 3": "reset"}, **options)
    known = model.at(RATES | {"shape": 1.5} | values, time_unit="years")
    row = last(known, utilities={1: 0, 2: 1}, profile=profile, until=5, cycle_length=0.05)
    exact = bm.time_in_state(known, 5, profile=profile).sel(from_state=1, to_state=2)
    assert row["qaly"] == pytest.approx(float(exact), rel=1e-3)


@pytest.mark.parametrize("length", [0, 0.02])
def test_phases_under_an_effect_that_stops(length):
    rates = {"rate[1 -> 2, phase 1]": 0.1, "rate[1 -> 2, phase 2]": 0.6, "advance": 0.5}
    plain = bm.Model(["1 -> 2"], phases={1: 2})
    timed = bm.Model(["1 -> 2"], phases={1: 2}, covariates="window(b, 0, 3)")
    ratio = {"1 -> 2": bm.Steps({0: 0.4, 3: 1})}
    row = last(plain.at(rates), utilities={1: 1}, hazard_ratios=ratio, until=8, cycle_length=length)
    exact = bm.restricted_mean(timed.at(rates | {"hazard_ratio": 0.4}), 8, profile={"b": 0})
    assert row["qaly"] == pytest.approx(float(exact), rel=2e-5)
    with pytest.raises(bm.ModelError, match="has `phases`"):
        run(
            plain.at(rates),
            utilities={1: 1},
            hazard_ratios={"1 -> 2": bm.Waning(2, 0, 1, clock="state")},
        )


@ways
def test_an_average_over_groups(way, error):
    model = bm.Model(["alive -> dead"], covariates="(1 | centre)").at({"rate": 0.2, "sd": 0.7})
    row = last({"alive -> dead": model}, profile={"centre": "(average)"}, until=10, **way)

    def mean_years(z):
        rate = 0.2 * np.exp(0.7 * z)
        return -np.expm1(-10 * rate) / rate * stats.norm.pdf(z)

    assert row["qaly"] == pytest.approx(area(mean_years, -9, 9), rel=error)


@ways
def test_a_population_and_its_subgroups(way, error):
    people = pd.DataFrame(
        {"age": [50, 58, 58, 70], "sex": list("fmfm"), "x": [0, 1, 2, 0], "n": [1, 2, 3, 4]}
    )
    tables = pd.DataFrame(
        {"age": ["0", "60+"] * 2, "sex": list("ffmm"), "mortality_rate": [0.01, 0.05, 0.02, 0.1]}
    )
    known = bm.Model(["alive -> ill"], covariates="x").at({"rate": 0.1, "hazard_ratio": 1.5})
    result = run(
        {"alive -> ill": known, "alive -> dead": bm.LifeTable(tables, by="sex")},
        population=people,
        population_weight="n",
        subgroups="sex",
        until=6,
        **way,
    )

    def years(person):
        young, old = (0.01, 0.05) if person.sex == "f" else (0.02, 0.1)
        wait, rate = max(60 - person.age, 0), 0.1 * 1.5**person.x
        return area(
            lambda t: np.exp(-rate * t - young * min(t, wait) - old * max(t - wait, 0)), 0, 6, wait
        )

    each = np.array([years(person) for person in people.itertuples()])
    assert result.summary()["qaly"].item() == pytest.approx(each @ people["n"] / 10, rel=error)
    subgroups = result.subgroups().xs("base", level="strategy")
    assert subgroups["share"].to_dict() == pytest.approx({"sex=f": 0.4, "sex=m": 0.6})
    assert subgroups.loc["sex=f", "qaly"] == pytest.approx(each[[0, 2]] @ [0.25, 0.75], rel=error)
    trace = result.trace.loc["base", "alive"]
    assert np.trapezoid(trace, trace.index) == pytest.approx(each @ people["n"] / 10, rel=1e-4)


def test_a_person_has_one_age():
    table = life_table({0: 0.02, 75: 0.3})
    model = bm.Model(["alive -> dead"], background=table, background_age="age").at({"rate": 0.1})
    options = {"utilities": {"alive": bm.Steps({0: 1, 75: 0}, clock="age")}, "start": 3}
    row = last(model, population=pd.DataFrame({"age": [70]}), **options)
    assert row["qaly"] == pytest.approx(-np.expm1(-0.24) / 0.12)
    with pytest.raises(bm.ModelError, match="someone 70, but a fit's `background` makes them 73"):
        run(model, profile={"age": 70}, age=70, **options)
    with pytest.warns(bm.BayesMSMWarning, match="take everyone to be that old"):
        run({"alive -> dead": table}, population=pd.DataFrame({"age": [50, 80]}), age=30)


BY_ARM = bm.Model(["alive -> dead"], covariates="arm").at({"rate": 0.1, "hazard_ratio": 0.5})


@pytest.mark.parametrize(
    ("transitions", "options", "message"),
    [
        (ILLNESS, {"hazard_ratios": {"well -> ill": bm.Waning(0, 1, 2)}}, "above 0"),
        (ILLNESS, {"hazard_ratios": {"well -> ill": bm.Waning(2, 1, 2, to=3)}}, "wanes to 1"),
        (ILLNESS | {"well -> ill": bm.Waning(0.1, 1, 2)}, {}, "nothing to wane to"),
        (ILLNESS, {"strategies": {"a": {"transitions": {"ill -> well": 1}}}}, "not a transition"),
        (ILLNESS, {"strategies": {"a": {"clock": {"ill -> dead": "reset"}}}}, "has none for"),
        (ILLNESS, {"strategies": {"a": {"transitions": {"ill ->": bm.Waning(0, 1, 2)}}}}, "be 0"),
        (ILLNESS, {"mortality_floor": life_table({0: 0.1})}, "needs `age`"),
        (
            {"a -> b": 1, "b -> c": 1},
            {"mortality_floor": life_table({0: 0.1}), "age": 5},
            "'a' has no",
        ),
        (ILLNESS, {"population": pd.DataFrame({"x": [1, 2]})}, "Nothing in the model differs"),
        (ILLNESS, {"subgroups": "sex"}, "columns of a `population`"),
        (ILLNESS, {"age": 720}, "in years"),
        ({"alive -> dead": BY_ARM}, {"profile": {"arm": bm.Waning(2, 1, 2)}}, "wanes to"),
        ({"alive -> dead": BY_ARM}, {"profile": {"arm": [0, 1]}}, "one `profile`"),
        (
            {"alive -> dead": BY_ARM},
            {
                "profile": {"arm": 0},
                "strategies": {"a": {"transitions": {"alive -> dead": 1}, "profile": {"arm": 1}}},
            },
            "no fit uses",
        ),
    ],
)
def test_mistakes_are_explained(transitions, options, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        run(transitions, **options)
