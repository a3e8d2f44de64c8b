import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from cohorts import ILLNESS, run
from figures import faults
from scipy import stats
from support import survival

import bayesmsm as bm
from bayesmsm._presentation.plots.canvas import figure_of

DEATH = {"alive -> dead": 0.5}  # two years, with `cycle_length=0`
FORMULA = "=1+1"


def linear(draws=0, cost="price + 2 * a + b", analysis=None, **inputs):
    """The new strategy gains 0.5 QALYs, for this cost."""
    inputs = inputs or {"price": 900, "a": bm.Normal(0, 150), "b": bm.Normal(0, 400)}
    return run(
        DEATH,
        utilities={"alive": 0.5},
        strategies={"old": {}, FORMULA: {"initial_cost": cost, "utilities": {"alive": 0.75}}},
        inputs=inputs,
        cycle_length=0,
        analysis={"draws": draws} | (analysis or {}),
    )


@pytest.fixture(scope="module")
def result():
    questions = {
        "thresholds": 2000,
        "prices": "price",
        "scenarios": {"@dear": {"inputs": {"price": 1500}}},
        "evppi": {"a alone": "a"},
    }
    return linear(8000, analysis=questions)


def value_of_learning(sd, mean=100):
    """The unit normal loss integral."""
    return sd * stats.norm.pdf(mean / sd) - mean * stats.norm.sf(mean / sd)


def test_evppi_matches_a_linear_normal_model(result):
    table = result.evppi({"a": "a", "b": ["b"], "both": ["a", "b"]}, 2000).xs(2000, level=1)
    expected = value_of_learning(np.array([300, 400, 500]))
    assert (np.abs(table["evppi"] - expected) < 2.5 * table["se"]).all()
    assert (table["se"] < 0.05 * expected).all()
    assert table.loc["both", "evppi"] == pytest.approx(result.evpi(2000)["evpi"].item(), rel=1e-12)


def test_the_regression_finds_curves_and_products_and_reaches_the_evpi():
    normal = {name: bm.Normal(0, 1) for name in "abcd"}
    result = linear(4000, "1000 + 100 * (a * b + c**2 - 1) + d / 1000", **normal)
    table = result.evppi({"a": "a", "ab": ["a", "b"], "c": "c", "abc": list("abc")}, 2000)["evppi"]
    # Half the mean size of a product of two normals, and of a square less 1.
    assert table.iloc[1:3].tolist() == pytest.approx(
        [100 / np.pi, 200 * stats.norm.pdf(1)], rel=0.1
    )
    assert table.iloc[0] < 3
    assert table.iloc[3] == pytest.approx(result.evpi(2000)["evpi"].item(), rel=1e-3)


def test_the_error_of_an_evppi_is_its_spread_over_seeds():
    found = pd.concat(linear(400, analysis={"seed": seed}).evppi("a", 2000) for seed in range(20))
    assert found["se"].mean() == pytest.approx(found["evppi"].std(), rel=0.35)


def test_increments_have_intervals(result):
    row = result.incremental(level=0.9).loc[FORMULA]
    assert row[["cost_lower", "cost_upper"]].tolist() == pytest.approx(
        stats.norm.interval(0.9, 900, 500), abs=30
    )
    assert row["probability"] == pytest.approx(stats.norm.cdf(0.2), abs=0.015)
    assert row["icer"] == pytest.approx(row["cost"] / 0.5)
    assert result.incremental(probabilistic=False)["icer"].item() == pytest.approx(1800)
    assert result.incremental(FORMULA).loc["old", "status"] == "less for less"


def test_the_tornado_and_the_price(result):
    table = result.tornado(ranges={"price": (800, 1000)})
    reach = stats.norm.ppf(0.975) * np.array([400, 300])
    assert table.index.tolist() == ["b", "a", "price"]
    assert table["net_benefit_low"].tolist() == pytest.approx([*(100 + reach), 200])
    assert table.loc["price", "icer_high"] == pytest.approx(2000)
    assert faults(figure_of(bm.plot(table))) == []
    assert result.threshold_price("price", [1000, 3000])["price"].tolist() == pytest.approx(
        [500, 1500]
    )
    gap = result.incremental().loc[FORMULA, "net_benefit"]
    assert result.threshold_price("price", probabilistic=True)["price"].item() == pytest.approx(
        900 + gap
    )
    with pytest.warns(bm.BayesMSMWarning, match="Even with 'x' at 0"):
        linear(cost="x + 700", x=1).threshold_price("x", 1000)


def test_a_threshold_value_of_an_input_that_is_not_linear():
    drug = {"hazard_ratios": {"alive -> dead": "hr"}, "initial_cost": 3000}
    result = run(DEATH, strategies={"a": {}, "b": drug}, inputs={"hr": 0.9}, cycle_length=0)
    assert result.threshold_price("hr", 1000)["price"].item() == pytest.approx(0.4, rel=1e-6)


def test_a_fits_parameters_are_in_the_tornado_and_can_be_learned():
    fit = bm.fit_ml(bm.Model(["alive -> dead"]), survival(range(1, 21), [1] * 20))
    options = {
        "utilities": {"alive": 0.5},
        "strategies": {"a": {}, "b": {"utilities": {"alive": 1}, "initial_cost": 50}},
    }
    result = run(fit, analysis={"draws": 200}, **options)
    row = result.tornado(10).loc["rate[alive -> dead]"]
    assert row[["low", "high"]].tolist() == pytest.approx(
        fit.summary()[["lower", "upper"]].iloc[0].tolist(), rel=0.03
    )
    assert row["qaly_high"] == pytest.approx(0.5 / row["high"])
    assert result.evppi("rate", 10)["evppi"].item() == pytest.approx(result.evpi(10)["evpi"].item())


def test_costs_and_qalys_by_state_and_kind():
    costs = {"ill": {"drug": 30, "care": 6}, "well": {"drug": 3}, "-> dead": 100}
    result = run(ILLNESS, costs=costs, initial_cost=7, cycle_length=0, qaly_discount=0.1)
    by_kind, by_state = (result.breakdown(by).loc["base"] for by in ("kind", "state"))
    expected = {"state": 0, "drug": 60, "care": 10, "transition": 100, "initial": 7}
    assert by_kind["cost"].to_dict() == pytest.approx(expected)
    assert by_state.loc[["well", "ill"], "discounted_life_years"].tolist() == pytest.approx(
        [2.5, 1]
    )
    assert by_state.sum().tolist() == pytest.approx(
        result.summary()[by_state.columns].iloc[0].tolist()
    )


def test_scenarios_change_one_key_at_a_time_or_the_kind_of_model():
    curves = {"progression_free": 0.3, "overall": 0.25, "costs": {"progressed": "care"}}
    scenarios = {
        "cheap": {"costs": {"ill": {"drug": 0}}},
        "no ratio": {"hazard_ratios": {"ill->dead": None}},
        "longer stay": {"transitions": {"ill -> dead": bm.Curve("weibull", scale=4, shape=2)}},
        "fixed": {"inputs": {"care": 12}},
        "curves": curves
        | {"utilities": {"progression-free": 1, "progressed": 1}, "hazard_ratios": None},
    }
    result = run(
        ILLNESS | {"ill -> dead": bm.Curve(rate=0.4)},
        clock={"ill -> dead": "reset"},
        costs={"ill": {"drug": 30, "care": "care"}},
        hazard_ratios={"ill -> dead": 2},
        inputs={"care": bm.Normal(6, 1)},
        cycle_length=0,
        analysis={"scenarios": scenarios, "draws": 50},
    )
    stay = stats.weibull_min.mean(2, scale=4 / np.sqrt(2))
    expected = [30, 5, 60, 36 * 2 / 3 * stay, 35, 6 * (4 - 1 / 0.3)]
    assert result.scenarios()["cost"].tolist() == pytest.approx(expected, rel=1e-5)
    means = result.scenarios(probabilistic=True)["cost"]
    assert means["cheap"].item() == pytest.approx(result.draws["care"].mean() * 5 / 6)
    assert means["fixed"].item() == pytest.approx(35)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.evppi("price"), "not an input with a distribution"),
        (lambda result: result.tornado(ranges={"prize": (1, 2)}), "Did you mean 'price'"),
        (lambda result: result.tornado(strategy="old"), "cannot be 'old'"),
        (lambda result: result.subgroups(), "no `subgroups`"),
        (lambda result: result.crossings(), "PartitionedSurvival"),
        (lambda result: result.to_excel("a.xls"), "ends in .xlsx"),
        (lambda _: linear(analysis={"evppi": {"mine": "a"}}), "needs `draws`"),
        (lambda _: linear(30).evppi("a"), "at least 40 draws"),
        (lambda _: linear().threshold_price("price"), "Give `thresholds`"),
        (lambda _: run(DEATH).incremental(), "the model has one"),
        (
            lambda _: linear(analysis={"scenarios": {"s": {"untill": 3}}}),
            "'s'.*Did you mean 'until'",
        ),
        (lambda _: linear(analysis={"scenarios": {"s": {"inputs": {"prize": 3}}}}), "Nothing uses"),
        (
            lambda _: linear(analysis={"scenarios": {"s": {"strategies": {"olde": {}}}}}),
            "model's own",
        ),
    ],
)
def test_mistakes_are_explained(result, call, message):
    with pytest.raises(bm.ModelError, match=message):
        call(result)


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    questions = {
        "thresholds": 2000,
        "prices": "price",
        "scenarios": {"@dear": {"inputs": {"price": 1500}}},
    }
    result = linear(100, analysis=questions)
    return result, result.to_excel(tmp_path_factory.mktemp("excel") / "a.xlsx")


def test_the_workbook_holds_everything_and_text_stays_text(workbook):
    result, path = workbook
    book, sheets = (
        openpyxl.load_workbook(path),
        pd.read_excel(path, None, index_col=0, engine="calamine"),
    )
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (FORMULA, "@dear")} == {"s"}
    assert {cell.parent.title for cell in cells if cell.data_type == "f"} == {"Summary"}
    pd.testing.assert_frame_equal(sheets["Summary"], result.summary(), check_dtype=False)
    np.testing.assert_allclose(sheets["Draws"][f"cost: {FORMULA}"], result.draws["cost"].iloc[1::2])
    np.testing.assert_allclose(sheets["Trace"]["in alive"], result.trace["alive"])
    assert sheets["Inputs"].loc["price", "value"] == 900


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_libreoffice_computes_the_summarys_totals(workbook, tmp_path):
    result, path = workbook
    openpyxl.load_workbook(path).save(
        tmp_path / "a.xlsx"
    )  # which drops the formulas' stored values
    command = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}", "--headless"]
    subprocess.run([*command, "--convert-to", "ods", "a.xlsx"], cwd=tmp_path, check=True)
    found = pd.read_excel(tmp_path / "a.ods", "Summary", index_col=0, engine="calamine")
    pd.testing.assert_frame_equal(found, result.summary(), check_dtype=False, rtol=1e-12)


@pytest.mark.usefixtures("_undrawn")
def test_the_report_and_the_plots_show_what_was_asked(result, tmp_path):
    page = bm.report(result, tmp_path / "page.html").read_text("utf-8")
    assert "the choice of =1+1 changes in 1 of 1 scenarios" in page
    assert all(words in page for words in ("a alone", "tornado diagram", "Strong M", "+11%"))
    (line,) = (one for one in bm.plot(result).lines if one.get_linestyle() == "--")
    np.testing.assert_allclose(line.get_ydata(), 2000 * line.get_xdata())
