"""No value is turned into another without a word."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import REFERENCE, read

import bayesmsm as bm
from bayesmsm._cli.commands import main


def people(**columns):
    """Each is followed for one unit of time."""
    table = pd.DataFrame(columns).rename_axis("id").reset_index()
    return table.loc[table.index.repeat(2)].assign(t=[0, 1] * len(table), s=1)


def effects(formula, data):
    names = bm.prior_summary(bm.Model(["1 -> 2"], covariates=formula), data).index[1:]
    return [name.rpartition(", ")[2].rstrip("]") for name in names]


@pytest.fixture
def saved(tmp_path):
    def write(table, **options):
        table.to_csv(tmp_path / "a.csv", index=False, **options)
        return tmp_path / "a.csv"

    return write


def test_codes_that_are_one_number(saved, tmp_path):
    data = read(saved(people(site=["1.1", "1.10", "1.2"])))
    assert effects("C(site)", data) == ["site=1.10", "site=1.2"]
    assert effects("site", data) == ["site"]
    assert bm.kaplan_meier(data, by="site").summary()["group"].nunique() == 3
    model = bm.Model(["1 -> 2"], covariates="C(site)")
    known = model.at({"rate": 1, "hazard_ratio": 2}, data=data)
    alive = bm.survival(known, 1, population=saved(pd.DataFrame({"site": ["1.1", "1.10"]})))
    assert alive.estimate.max() == pytest.approx(np.exp([-1, -2]).mean())
    with pytest.raises(bm.DataError, match=r"cannot tell its codes '1.1', '1.10' apart"):
        bm.survival(known, 1, profile={"site": 1.10})
    bm.fit_map(model, data).save(tmp_path / "fit.nc")
    assert "site=1.10" in bm.load(tmp_path / "fit.nc").parameters.index[1]


def test_a_population_file_that_has_lost_its_leading_zeros(saved):
    data = read(people(site=["01", "02", "10"]))
    known = bm.Model(["1 -> 2"], covariates="site").at({"rate": 1, "hazard_ratio": 2}, data=data)
    alive = bm.survival(known, 1, population=saved(pd.DataFrame({"site": ["01", "02"]})))
    assert alive.estimate.max() == pytest.approx(np.exp([-1, -2]).mean())


def test_states_that_are_one_number(saved):
    data = read(saved(pd.DataFrame({"id": 1, "t": [0, 2], "s": ["1.1", "1.10"]})), observed="exact")
    assert len(data.states) == 2
    assert bm.transition_counts(data).loc["1.1", "1.10"] == 1


@pytest.mark.parametrize("word", ["n.d.", "ND", "not done", "NK", "unknown", "-"])
def test_a_word_for_missing_among_numbers(saved, word):
    path = saved(people(grade=[1, 2, 3, word]))
    assert effects("grade", read(path, missing="drop")) == ["grade"]
    assert f"Read as missing: {word!r}." in read(path).notes


def test_a_category_keeps_such_a_word_as_a_level(saved):
    assert effects("C(grade)", read(saved(people(grade=[1, 2, "NR"])))) == ["grade=2", "grade=NR"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, 2, 3, "n.d."], "numbers but for.*'n.d.'"),
        (["6", "7", "<5"], "numbers but for.*'<5'"),
        (["a", "b", "NA"], "'NA' is one of its levels"),
        (["Male", "male", "female"], "'Male', 'male' differ only in letter case"),
    ],
)
def test_text_that_may_not_be_a_category(cells, message):
    with pytest.warns(bm.BayesMSMWarning, match=message):
        effects("x", read(people(x=cells)))
    assert len(effects("C(x)", read(people(x=cells)))) == len(cells) - 1


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_spreadsheets_numbers_ignore_the_decimal_mark(decimal, tmp_path):
    table = pd.DataFrame({"id": 1, "t": [0, 1.234, "2,5", 3.25], "s": 1, "x": 0.125})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    found = read(tmp_path / "a.xlsx", decimal=decimal).to_frame()
    assert (found["t"].tolist(), found["x"].tolist()) == ([0, 1.234, 2.5, 3.25], [0.125] * 4)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (pyreadstat.write_sav, "a.sav"),
        (pyreadstat.write_dta, "a.dta"),
        (pyreadstat.write_xport, "a.xpt"),
    ],
)
def test_missing_text_in_statistical_files(write, name, tmp_path):
    write(people(arm=["a", "b", "NA", ".", ""]), tmp_path / name)
    data = read(tmp_path / name, missing="drop")
    assert effects("arm", data) == ["arm=b"]
    assert "Read as missing: '.', 'NA'." in data.notes


def results(first, second=(0, 1, 1)):
    table = pd.DataFrame({"age": [20, 30, 40], "a": first, "b": second})
    return bm.Serology(table, age="age", first="a", second="b")


def likelihood(survey):
    return bm.log_likelihood(bm.Coinfection().at({"rate": 0.02, "slope": 0, "theta": 2}), survey)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ([1, "-", 0], [1, None, 0]),
        (["pos", "–", "NEG"], [1, None, 0]),
        ([1, "-", 1], [1, None, 1]),  # the other column writes a negative as 0
        (["+", "-", "−"], [1, 0, 0]),
        (["Y", "n", "not tested"], [1, 0, None]),
    ],
)
def test_a_dash_in_serology(written, meant):
    assert likelihood(results(written)) == pytest.approx(likelihood(results(meant)))


def test_a_dash_that_may_be_either():
    with pytest.raises(bm.DataError, match="negative or not tested"):
        results(["+", "-", 0])
    with pytest.warns(bm.BayesMSMWarning, match="'-' is read as negative"):
        results([1, "-", 1], [1, 1, 1])
    with pytest.raises(bm.DataError, match="'ND'"):
        results([1, "ND", 0])


def test_value_labels_in_serology(tmp_path):
    def labelled(codes, labels):
        table = pd.DataFrame({"age": [20, 30, 40], "a": codes, "b": [0, 1, 1]})
        pyreadstat.write_sav(table, tmp_path / "a.sav", variable_value_labels={"a": labels})
        return likelihood(bm.Serology(tmp_path / "a.sav", age="age", first="a", second="b"))

    expected = pytest.approx(likelihood(results([1, 0, 0])))
    assert labelled([1, 0, 0], {0: "Susceptible", 1: "Immune"}) == expected
    assert labelled([1, 2, 2], {1: "Positive", 2: "Negative"}) == expected
    with pytest.raises(bm.DataError, match="suggests the opposite"):
        labelled([0, 1, 1], {0: "Infected", 1: "Uninfected"})
    with pytest.warns(bm.BayesMSMWarning, match="taken to be 'High'"):
        labelled([0, 1, 1], {0: "Low", 1: "High"})


def test_a_saved_fit_keeps_the_reading_that_made_it():
    """Its dash was a negative, and its dates were numbers. See the folder's README."""
    for name in ("dash", "digits"):
        fit = bm.load(REFERENCE / "format-3-readings" / f"{name}.nc")
        again = bm.log_likelihood(fit.model.at(fit.parameters), fit.histories)
        assert again == pytest.approx(fit.log_likelihood)


def test_a_measurement_is_not_a_state():
    table = pd.DataFrame({"id": 1, "t": range(100), "s": np.linspace(0, 1, 100)})
    with pytest.raises(bm.DataError, match=r"100 different values.*measurement"):
        read(table)


def test_a_population_file_in_a_specification(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("t,e,x\n1,1,0\n2,1,1\n")
    (tmp_path / "b.csv").write_text("People\nX;use\n1,500;y\nsoon;n\n")
    text = (
        '[data]\nfile = "a.csv"\nlayout = "survival"\ntime = "t"\nevent = "e"\n'
        '[model]\ntransitions = ["alive -> dead"]\ncovariates = "x"\n'
        '[predictions.a]\nquantity = "survival"\ntimes = [1]\npopulation = '
    )
    options = '{ file = "b.csv", decimal = ",", where = { use = "Y" } }'
    for population, status in [('"b.csv"', 2), (options, 0)]:
        (tmp_path / "a.toml").write_text(text + population)
        assert main(["check", str(tmp_path / "a.toml")]) == status, capsys.readouterr().err
