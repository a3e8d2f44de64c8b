"""Appraisals from specification files, against the same from Python."""

from pathlib import Path

import pandas as pd
import pytest
from support import psor

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._cli.economics import analyse
from bayesmsm._cli.specification import Specification

CURVES = """
[economics]
progression_free = { hazard = "weibull", median = 2, shape = 1.2 }
overall = 0.15
time_unit = "years"
until = 20.5
utilities = { progression_free = 0.8, progressed = 0.5 }
costs.progression_free.drug = { steps = %s }
discount = { steps = [[0, { annual = 0.035 }], [10, 0.01]] }
mortality_floor = { dataset = "us_life_table" }
population = "people.csv"
subgroups = ["sex"]
thresholds = 20000
workbook = true
strategies.usual = {}
strategies.new.overall = { waning = { median = 7 }, start = 70, end = 75, clock = "age" }
scenarios.undiscounted.discount = false
"""
FITS = """
data = { dataset = "psor", subject = "ptnum", time = "months", state = "state" }
model = { transitions = ["1 -> 2", "2 -> 3", "3 -> 4"], covariates = { "1 -> 2" = "hieffusn" } }
sampler.method = "ml"
report.checks = false
predictions.Path = { quantity = "survival", times = 9, profile.hieffusn.steps = [[0, 0], [3, 1]] }

[economics]
draws = 0
time_unit = "years"
utilities = { 1 = 1, 2 = 0.8, 3 = 0.6 }
population = "data"
strategies.usual = {}
strategies.own.transitions."3 -> 4" = { fit = "few effusions" }
strategies.event.transitions."1 -> 2" = { fit = "damage" }
fits."few effusions" = { where = { hieffusn = 0 }, covariates = "" }
fits.damage = { endpoint = [3, 4], hazard = "weibull" }
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("people.csv").write_text("age;sex\n62,5;f\n71;m\n", encoding="utf-8")


def read(text):
    return Specification.parse(text, Path())


@pytest.mark.parametrize(
    "steps", ["[[0, 900], [1.5, 0]]", '{ 0 = 900, "1.5" = 0 }', "{ 0 = 900, 1.5 = 0 }"]
)
def test_a_partitioned_model_is_the_same_as_from_python(steps):
    waning = bm.Waning(bm.Curve(median=7), 70, 75, clock="age")
    model = bm.PartitionedSurvival(
        bm.Curve("weibull", median=2, shape=1.2),
        0.15,
        time_unit="years",
        until=20.5,
        utilities={"progression_free": 0.8, "progressed": 0.5},
        costs={"progression_free": bm.Steps({0: 900, 1.5: 0})},
        discount=bm.Steps({0: bm.Annual(0.035), 10: 0.01}),
        mortality_floor=bm.LifeTable(bm.load_dataset("us_life_table")),
        population=pd.DataFrame({"age": [62.5, 71]}),
        strategies={"usual": {}, "new": {"overall": waning}},
    )
    result = analyse(read(CURVES % steps), None)
    pd.testing.assert_frame_equal(result.summary(), bm.cost_effectiveness(model).summary())
    undiscounted = result.scenarios().loc["undiscounted"]
    assert undiscounted["discounted_life_years"].equals(undiscounted["life_years"])


@pytest.mark.usefixtures("_undrawn")
def test_a_run_writes_the_workbook_and_the_tables():
    Path("a.toml").write_text(CURVES % "[[0, 900]]", encoding="utf-8")
    assert main(["run", "a.toml", "--out", "out"]) == 0
    written = pd.read_excel("out/economics.xlsx", "Subgroups", engine="calamine")
    reported = pd.read_csv("out/report-tables/subgroups.csv")
    pd.testing.assert_frame_equal(written, reported, check_dtype=False)


@pytest.mark.usefixtures("_undrawn")
def test_further_fits_are_made_again_from_a_saved_fit():
    Path("a.toml").write_text(FITS, encoding="utf-8")
    assert main(["run", "a.toml", "--out", "out"]) == 0
    assert main(["report", "out/fit.nc", "--out", "again.html"]) == 0
    fit, columns = bm.load("out/fit.nc"), {"subject": "ptnum", "time": "months", "state": "state"}
    few = bm.Histories(psor().to_frame(), where={"hieffusn": 0}, **columns)
    own = bm.fit_ml(bm.Model(["1 -> 2", "2 -> 3", "3 -> 4"]), few)
    model = bm.CohortModel(
        fit,
        utilities={1: 1, 2: 0.8, 3: 0.6},
        population=fit.histories,
        time_unit="years",
        strategies={"own": {"transitions": {"3 -> 4": own}}},
    )
    table = pd.read_csv("again-tables/strategies.csv", index_col=0)
    assert table.loc["own", "qaly"] == pytest.approx(
        bm.cost_effectiveness(model, draws=0).summary()["qaly"].item()
    )
    assert table["qaly"].nunique() == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", end = 75", "", "needs 'end'"),
        ("[10, 0.01]", "[10]", "pairs of a time and a value"),
        ("overall = 0.15", 'overall = { fit = "os" }', "neither in"),
        ('"people.csv"', "{ age = 60 }", "lists of one length"),
    ],
)
def test_mistakes_are_explained(old, new, message):
    with pytest.raises(bm.ModelError, match=message):
        analyse(read((CURVES % "[[0, 1]]").replace(old, new)), None)
