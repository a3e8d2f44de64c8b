"""Each reader gives the clean table's result, however the table was saved."""

import pandas as pd
import polars
import pyarrow
import pytest
from support import ILLNESS
from writers import WRITERS

import bayesmsm as bm
from bayesmsm._cli.specification import Specification
from bayesmsm._public import contents

SICK = bm.Model(["Well -> Ill", "Well -> Dead", "Ill -> Dead"], covariates="x")
DEATH = bm.Model(["alive -> dead"], covariates="x")
CURVE = pd.DataFrame({"time": [1.5, 3, 6, 9, 12], "survival": [0.95, 0.85, 0.7, 0.6, 0.5]})
AT_RISK = pd.DataFrame({"time": [0, 6.5], "n_risk": [100, 60]})


def likelihood(model, histories):
    return bm.log_likelihood(model.at({"rate": 0.1, "hazard_ratio": 1.5}), histories)


def survey(source):
    known = bm.Coinfection().at({"rate": 0.02, "slope": 0.01, "theta": 2})
    return bm.log_likelihood(known, bm.Serology(source, age="age", first="a", second="b"))


def rebuilt(curve, at_risk):
    return bm.reconstruct(curve, at_risk).to_frame()["time"].sum()


def averaged(source):
    model = bm.Model(["a -> b"], covariates="x + C(arm, levels=['Old', 'New'])")
    known = model.at({"rate": 0.1, "hazard_ratio": 1.5})
    return bm.survival(known, 2, population=source).estimate.item()


X = [0.5, 1.5, 2.0]
READERS = {
    "states": (
        {"id": 1, "t": [0, 1.5, 2], "s": ["Well", "Ill", "Dead"], "x": X},
        lambda source: likelihood(SICK, bm.Histories(source, subject="id", time="t", state="s")),
    ),
    "survival": (
        {"t": [1.5, 4, 6], "e": ["Y", "N", "Y"], "x": X},
        lambda source: likelihood(DEATH, bm.Histories.from_survival(source, time="t", event="e")),
    ),
    "wide": (
        {"was": ["Well", "Well", "Ill"], "a": [1.5, None, None], "b": 6.5, "e": [1, 0, 1], "x": X},
        lambda source: likelihood(
            SICK,
            bm.Histories.from_wide(source, events={"Ill": "a", "Dead": ("b", "e")}, initial="was"),
        ),
    ),
    "start and stop": (
        {
            "id": [1, 1, 2],
            "was": ["Well", "Ill", "Well"],
            "next": ["Ill", "Dead", "Ill"],
            "Tstart": [0, 1.5, 0],
            "Tstop": [1.5, 5, 4],
            "status": [1, 1, 0],
            "x": X,
        },
        lambda source: likelihood(
            SICK, bm.Histories.from_start_stop(source, from_state="was", to_state="next")
        ),
    ),
    "interval": (
        {"a": [None, 1.5, 4], "b": [2.5, 3, None], "x": X},
        lambda source: likelihood(DEATH, bm.Histories.from_interval(source, left="a", right="b")),
    ),
    "CDISC": (
        {"USUBJID": ["a", "a", "b"], "PARAMCD": ["PFS", "OS", "OS"], "AVAL": X, "CNSR": 0, "x": 1},
        lambda source: likelihood(DEATH, bm.Histories.from_cdisc(source, events="OS")),
    ),
    "serology": ({"age": [20.5, 30, 40], "a": ["pos", None, "neg"], "b": [0, 1, 1]}, survey),
    "life table": (
        {"age": ["0", "1-4", "5+"], "mortality_rate": [0.005, 0.0003, 0.01]},
        lambda source: contents(bm.LifeTable(source)).cumulative(pd.array([0, 80.0])).sum(),
    ),
    "curve": (CURVE, lambda source: rebuilt(source, AT_RISK)),
    "numbers at risk": (AT_RISK, lambda source: rebuilt(CURVE, source)),
    "population": ({"x": X, "arm": ["Old", "New", "New"]}, averaged),
}


@pytest.mark.parametrize("reader", READERS)
def test_every_form_of_file(reader, tmp_path):
    columns, result = READERS[reader]
    table, found = pd.DataFrame(columns), {}
    for file, write in WRITERS.items():
        write(table, tmp_path / file)
        found[file] = result(tmp_path / file)
    assert found == pytest.approx(dict.fromkeys(WRITERS, result(table)))


@pytest.mark.parametrize("reader", READERS)
def test_tables_of_polars_and_arrow(reader):
    columns, result = READERS[reader]
    table = pd.DataFrame(columns)
    unused = table.assign(drugs=[["a", "b"]] * len(table)) if table.shape[1] > 2 else table
    others = [
        polars.from_pandas(unused),
        pyarrow.table(unused),
        pyarrow.table(unused).to_pandas(types_mapper=pd.ArrowDtype),
    ]
    assert [result(other) for other in others] == pytest.approx([result(table)] * 3)


def test_a_polars_category_does_not_take_its_reference_from_the_first_row():
    rows = polars.DataFrame({"t": [1, 2], "e": 1, "arm": ["b", "a"]})
    model = bm.Model(["alive -> dead"], covariates="arm")
    for kind, contrast in [(polars.Categorical, "arm=b"), (polars.Enum(["b", "a"]), "arm=a")]:
        data = bm.Histories.from_survival(rows.cast({"arm": kind}), time="t", event="e")
        assert contrast in bm.prior_summary(model, data).index[-1]
    with pytest.raises(bm.DataError, match=r"\.collect\(\)"):
        bm.Histories.from_survival(rows.lazy(), time="t", event="e")
    known = bm.Model(ILLNESS, covariates="x").at({"rate": 0.1, "hazard_ratio": 2})
    profiles = polars.DataFrame({"x": [0, 1]})
    assert bm.survival(known, 1, profile=profiles).estimate.sizes["profile"] == 2


def test_columns_of_anything_are_saved_and_loaded(tmp_path):
    odd = {"list": [[], ["a"]], "dict": [{"a": 1}, None], "pair": [(1, 2), (3, 4)], "raw": b"\xff"}
    odd |= {"month": pd.period_range("2020-01", periods=2, freq="M"), "complex": [1j, 2]}
    table = pd.DataFrame({"t": [1, 3], "e": 1, **odd})
    fit = bm.fit_ml(
        bm.Model(["alive -> dead"]), bm.Histories.from_survival(table, time="t", event="e")
    )
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").histories.to_frame()["list"].iloc[-1] == "['a']"


TEXT = """# Étude
title = "Übersicht"

[data]
file = "a.csv"
layout = "interval"
left = "A"
right = "B"
where = { set = "y" }

[model]
transitions = ["alive -> dead"]
"""


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \n\n"])
def test_specifications(encoding, newline, tmp_path):
    (tmp_path / "a.csv").write_text("a,b,set\n1,2,Y\n3,,Y\n9,,N\n")
    (tmp_path / "a.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    specification = Specification.read(tmp_path / "a.toml")
    assert specification.title == "Übersicht"
    assert specification.histories().to_frame()["time"].tolist() == [0, 1, 2, 0, 3]


def test_a_specification_in_capitals(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,set\n１,２,Y\n3,,Y\n", encoding="utf-8")
    text = TEXT.replace("[data]", "[DATA]").replace('layout = "interval"', 'Layout = "Interval"')
    specification = Specification.parse(text + 'Hazard = "Weibull"', tmp_path)
    assert specification.histories().to_frame()["time"].tolist() == [0, 1, 2, 0, 3]
    assert "weibull" in repr(specification.model())
    with pytest.raises(bm.ModelError, match="'Title' and 'title'"):
        Specification.parse('Title = "a"\n' + TEXT, tmp_path)


def test_headings_with_other_marks_between_their_words():
    assert rebuilt(CURVE, AT_RISK.rename(columns={"n_risk": "N Risk"})) == rebuilt(CURVE, AT_RISK)


def test_a_curve_or_numbers_at_risk_without_rows():
    with pytest.raises(bm.DataError, match="'survival' has no rows"):
        rebuilt(CURVE.head(0), AT_RISK)
    with pytest.raises(bm.DataError, match="'n_risk' has no rows"):
        rebuilt(CURVE, AT_RISK.head(0))


def test_where_keeps_rows_or_says_why_not():
    rows = pd.DataFrame({"t": [1, 2, 3], "e": 1, "year": [2019.0, 2020, 2021], "arm": list("aab")})

    def kept(where):
        return bm.Histories.from_survival(rows, time="t", event="e", where=where)

    assert kept({"Year": [2019, "2021"]}).to_frame()["time"].sum() == 4
    assert "Kept the 2 of 3 rows" in kept({"arm": "A"}).notes[0]
    rows["sex"] = ["Male", "male", "Female"]
    with pytest.warns(bm.BayesMSMWarning, match="keeps 'Male', 'male'"):
        assert kept({"sex": "Male"}).n_subjects == 2
    for where, message in [
        ({"year": 2018}, "No row has '2018'.*'2019'"),
        ({"year": 2019, "arm": "b"}, "no row in which"),
        ({"site": "f"}, "no column 'site'"),
        ({"arm": []}, "no values"),
        ("arm", "`where` gives"),
    ]:
        with pytest.raises(bm.DataError, match=message):
            kept(where)
