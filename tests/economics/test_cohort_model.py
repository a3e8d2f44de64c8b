import numpy as np
import pandas as pd
import pytest
from support import ILLNESS, RATES, M, ml, outside, posterior, reference

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._cli.economics import analyse
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import suite
from bayesmsm._economics.decisions.frontier import increments

SICK_SICKER = reference("sick_sicker")["results"]
RULES = {
    "as_published": "simpson_swapped",
    "simpson_corrected": "simpson",
    "half_cycle": "trapezoid",
    "none": "all",
}
DEATH = {"alive -> dead": 0.1}


def base(transitions, **options):
    options.setdefault("utilities", {"alive": 1})
    model = bm.CohortModel(transitions, time_unit=options.pop("time_unit", "years"), **options)
    return bm.cost_effectiveness(model, draws=0).summary().iloc[0]


@pytest.mark.parametrize("weights", RULES)
@pytest.mark.parametrize(
    ("name", "version"),
    [("sick-sicker", "simulation_time"), ("sick-sicker-tunnel", "state_residence")],
)
def test_sick_sicker_to_the_cent(name, version, weights):
    specification, expected = (
        Specification.read(suite()[name]),
        SICK_SICKER[version]["totals"][weights],
    )
    specification.tables["economics"]["weights"] = RULES[weights]
    result = analyse(specification, None, outside("us_life_table.csv"), base_only=True)
    table = result.summary()
    np.testing.assert_allclose(table["cost"], list(expected["cost"].values()), rtol=1e-11)
    np.testing.assert_allclose(table["qaly"], list(expected["qaly"].values()), rtol=1e-11)
    np.testing.assert_allclose(
        table["life_years"], list(expected["life_years_undiscounted"].values())
    )
    np.testing.assert_allclose(table["icer"].dropna(), list(expected["icer"].values()))
    assert table.loc["A", "status"] == "dominated"
    np.testing.assert_allclose(result.trace.loc["B", 25], SICK_SICKER[version]["trace"]["B"]["25"])


def test_run_writes_the_strategies_and_the_papers_evpi(tmp_path):
    assert main(["run", "sick-sicker", "--out", str(tmp_path)]) == 0
    table, expected = (
        pd.read_csv(tmp_path / "strategies.csv"),
        SICK_SICKER["simulation_time"]["totals"]["as_published"],
    )
    assert table["strategy"].tolist() == list(expected["cost"])
    np.testing.assert_allclose(
        table["cost"], list(expected["cost"].values()), rtol=0.01
    )  # our life table
    evpi = pd.read_csv(tmp_path / "report-tables" / "acceptability.csv", index_col=0)["evpi"]
    assert evpi[100_000] == pytest.approx(7836, rel=0.15)


def test_patient_data_lead_to_a_decision(tmp_path):
    assert main(["run", "bos-treatment", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "strategies.csv")
    assert table["qaly"].is_monotonic_increasing
    assert table["qaly"].between(table["psa_qaly_lower"], table["psa_qaly_upper"]).all()
    assert "illustrative" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("weights", "years"),
    [("start", 10.508), ("end", 9.508), ("trapezoid", 10.008), ("simpson", 10)],
)
def test_cycle_rules(weights, years):
    row = base(DEATH, weights=weights, initial_cost=4, costs={"-> dead": 3})
    assert row[["cost", "qaly", "life_years"]].tolist() == pytest.approx(
        [7, years, years], abs=5e-4
    )


def test_life_years_are_whole_under_a_discount():
    assert base({"alive -> dead": 0.05}, discount=bm.Annual(0.035))["life_years"] == pytest.approx(
        20.004, abs=1e-3
    )


def test_continuous_time_is_exact():
    row = base(M, utilities={1: 1, 2: 0.5}, costs={"-> 3": 1000}, discount=0.03)
    assert row[["cost", "qaly", "life_years"]].tolist() == pytest.approx(
        [866.81, 3.0303 + 0.7047, 5], rel=1e-5
    )
    with pytest.warns(bm.BayesMSMWarning, match="0.03 per month"):
        row = base(
            M,
            utilities={1: 1, 2: 1},
            costs={1: 1},
            discount=0.03,
            qaly_discount=0,
            time_unit="months",
        )
    assert row[["cost", "qaly"]].tolist() == pytest.approx([3.0303, 5 / 12], rel=1e-5)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_cycles_converge_to_continuous_time_and_agree_with_simulation(clock):
    model = bm.Model(
        [*ILLNESS, "2 -> 1"],
        hazard={"2 -> 3": "weibull", "1 -> 2": "gompertz"},
        clock={"2 -> 3": clock},
    )
    values = RATES | {"rate[2 -> 1]": 0.3, "shape": 1.6, "slope": 0.1}
    options = {
        "utilities": {1: 1, 2: 0.5},
        "costs": {2: 10, "1 -> 2": 30},
        "until": 8,
        "discount": 0.05,
    }
    options["hazard_ratios"] = {"1 -> 3": 2}

    def totals(**more):
        return base(model.at(values), **options, **more)[["cost", "qaly"]].to_numpy(float)

    exact = totals()
    for competing, gain, last in [("rates", 10, 1e-3), ("death_first", 3, 0.05)]:
        coarse, fine = (
            np.abs(totals(cycle_length=h, competing=competing) / exact - 1).max()
            for h in (0.5, 0.125)
        )
        assert fine < min(coarse / gain, last)
    paths = bm.simulate(
        model.at(values | {"rate[1 -> 3]": 0.2}), 200_000, until=8, seed=1
    ).to_frame()
    worth = np.exp(-0.05 * paths["time"])
    years = (worth - worth.groupby(paths["subject"]).shift(-1).fillna(np.exp(-0.4))) / 0.05
    ill = paths["state"] == "2"
    simulated = [
        (10 * years + 30 * worth)[ill].sum(),
        years[paths["state"] == "1"].sum() + years[ill].sum() / 2,
    ]
    np.testing.assert_allclose(np.array(simulated) / 200_000, exact, rtol=0.006)


def test_posterior_draws_and_inputs_vary_together_and_alike_in_every_strategy():
    fit = posterior("cav")
    model = bm.CohortModel(
        fit,
        utilities={1: 1, 2: 1, 3: 1},
        strategies={"a": {}, "b": {"initial_cost": "x + y"}},
        inputs={"x": bm.Normal(5, 1), "y": (0, bm.Normal(0, 1))},
        correlations=[("x", "y", 0.5)],
        time_unit="years",
    )
    result = bm.cost_effectiveness(model, draws=4000)
    draws, life = result.draws.unstack(), bm.time_in_state(fit).sel(from_state=1).sum("to_state")
    np.testing.assert_allclose(
        np.sort(draws["qaly", "b"]), np.sort(life.draws, axis=None), rtol=1e-6
    )
    assert draws["qaly", "a"].equals(draws["qaly", "b"])
    assert draws["cost", "b"].var() == pytest.approx(3, rel=0.1)
    # The expected excess of a normal below zero.
    assert result.evpi(1)["evpi"].item() == pytest.approx(np.maximum(-draws["cost", "b"], 0).mean())
    assert result.acceptability(1)["b"].item() == pytest.approx((draws["cost", "b"] < 0).mean())
    assert result.net_benefit(2)["base"].diff().iloc[1] == pytest.approx(-5)
    assert all(
        np.size(bm.plot(result, kind=kind)) for kind in ("plane", "acceptability", "evpi", "trace")
    )


def test_a_fit_a_curve_and_a_life_table_combine():
    fit, table = (
        ml("cav_covariates"),
        bm.LifeTable(pd.DataFrame({"age": [0, 50], "mortality_rate": [0.01, 0.05]})),
    )
    transitions = {"1 -> 2": fit, "1 -> 3": bm.Curve.from_median(10), "1 -> 4": table}
    profile = {"dage": 30, "sex": 1}
    row = base(
        transitions,
        utilities={1: 1},
        profile=profile,
        age=48,
        until=4,
        cycle_length=0.25,
        weights="simpson",
    )
    rate = (
        bm.hazard(fit, 1, profile=profile).estimate.sel(from_state="1", to_state="2").item()
        + np.log(2) / 10
    )
    first, second = rate + 0.01, rate + 0.05
    assert row["qaly"] == pytest.approx(
        -np.expm1(-2 * first) / first - np.exp(-2 * first) * np.expm1(-2 * second) / second
    )


def test_dominance_and_extended_dominance():
    table = increments(pd.DataFrame({"cost": [0, 50, 60, 70, 200, 0], "qaly": [0, 1, 3, 2, 4, 0]}))
    assert table["status"].str[:3].tolist() == ["fro", "ext", "fro", "dom", "fro", "equ"]
    assert table["icer"].dropna().tolist() == [20, 140]


@pytest.mark.parametrize(
    ("transitions", "options", "message"),
    [
        (
            {"alive -> a": 1, "alive -> b": 1, "a <-> b": 1},
            {"competing": "death_first", "utilities": {"alive": 1, "a": 1, "b": 1}},
            "sum to 1.26",
        ),
        ({"alive -> dead": "life"}, {"age": 60, "until": 60}, "covers ages 0 to 110"),
        (DEATH, {"utilities": {"alive": 75}}, "percentages"),
        (DEATH, {"discount": 3}, "0.03 for 3%"),
        (DEATH, {"utilities": {}}, "needs a value for 'alive'"),
        (DEATH, {"costs": {"dead": 5}}, "for ever"),
        (DEATH, {"costs": {"alive": "drg"}, "inputs": {"drug": 1}}, "Did you mean 'drug'"),
        (DEATH, {"costs": {"alive": "open('x')"}}, "not allowed"),
        (DEATH, {"inputs": {"drug": 1}}, "Nothing uses"),
        (DEATH, {"until": 2.5, "weights": "all"}, "whole number"),
        (DEATH, {"time_unit": None}, "`time_unit` is needed"),
        (DEATH, {"clock": {"alive -> dead": "reset"}}, "for curves"),
        ({"alive -> dead": -1}, {}, "not negative"),
        (
            {"alive -> dead": {"hazard": "gompertz", "rate": 0.1, "slope": -1}},
            {},
            "do not converge",
        ),
        (M, {"weights": "start", "utilities": {1: 1, 2: 1}}, "are for cycles"),
    ],
)
def test_mistakes_are_explained(transitions, options, message):
    if transitions == {"alive -> dead": "life"}:
        transitions = {"alive -> dead": bm.LifeTable(bm.load_dataset("us_life_table"))}
    with pytest.raises(bm.BayesMSMError, match=message):
        base(transitions, **options)


def test_a_life_table_in_percent_is_refused():
    with pytest.raises(bm.DataError, match="percent"):
        bm.LifeTable(bm.load_dataset("us_life_table").eval("mortality_rate = 100 * mortality_rate"))


@pytest.mark.usefixtures("_undrawn")
def test_the_report_names_the_inputs_that_are_correlated(tmp_path):
    model = bm.CohortModel(
        DEATH,
        utilities={"alive": 1},
        costs={"alive": "x + y + z"},
        inputs={name: bm.Normal(5, 1) for name in "xyz"},
        correlations=[("z", "x", -0.25)],
        time_unit="years",
    )
    page = bm.report(bm.cost_effectiveness(model, draws=50), tmp_path / "page.html")
    assert "normal scores of x with z (-0.25)." in page.read_text("utf-8")
