import math

import pandas as pd
import pyreadstat
import pytest
from support import CASES, REFERENCE, ml
from writers import WRITERS

import bayesmsm as bm
from bayesmsm._public import contents


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize("name", ["cav_covariates", "bos_exponential", "psor_shared"])
def test_every_form_gives_the_log_likelihood_of_the_clean_table(name, file, tmp_path):
    fit = ml(name)
    WRITERS[file](fit.histories.to_frame().drop(columns="pdiag", errors="ignore"), tmp_path / file)
    histories = bm.Histories(tmp_path / file, **CASES[name]["histories"])
    value = bm.log_likelihood(fit.model.at(fit.parameters), histories)
    assert value == pytest.approx(fit.log_likelihood, abs=1e-7)


@pytest.mark.parametrize("file", ["visits.sas7bdat", "visits.rda", "visits.dta", "visits.sav"])
def test_files_written_by_r_keep_their_dates_and_labels(file):
    histories = bm.Histories(
        REFERENCE / file, subject="id", time="date", state="state", time_unit="days"
    )
    known = bm.Model(["well -> ill"], covariates="dose").at({"rate": 0.1, "hazard_ratio": 1})
    assert bm.log_likelihood(known, histories) == pytest.approx(-2.9 + math.log1p(-math.exp(-3.1)))


def test_labelled_states_answer_to_their_labels_or_their_codes(tmp_path):
    table = pd.DataFrame({"id": 1, "t": [0, 2], "s": [1, 4]})
    labels = {"s": {1: "Well", 4: "Dead"}}
    pyreadstat.write_sav(table, tmp_path / "a.sav", variable_value_labels=labels)
    for move, dated in [("1 -> 4", 4), ("well -> dead", "dead"), ("1 -> 4", "Dead")]:
        data = bm.Histories(
            tmp_path / "a.sav", subject="id", time="t", state="s", exact_entry=dated
        )
        assert bm.log_likelihood(bm.Model([move]).at({"rate": 1}), data) == pytest.approx(-2)


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return bm.Histories(tmp_path / name, subject="id", time="t", state="s", **options)

    return read


def test_what_was_assumed_is_said(read):
    histories = read("Étude\nID;t;s;x\n1;0;Well;n/a\n1;1,5;well;2\n1;2;NA;2\n".encode("cp1252"))
    notes = " ".join(histories.notes)
    for words in ["Windows-1252", "semicolons", "line 2", "comma in 't'", "'n/a'", "'ID' for 'id'"]:
        assert words in notes
    assert "'NA' as missing" in notes
    assert len(histories.states) == 1


def test_states_take_the_models_spelling_unless_case_tells_them_apart(read):
    histories = read("id,t,s\n1,0,WELL\n1,1,None\n1,2,Dead\n", exact_entry="dead")
    assert bm.log_likelihood(
        bm.Model(["Well -> DEAD"]).at({"rate": 1}), histories
    ) == pytest.approx(-2)
    histories = read("id,t,s\n1,0,a\n1,2,A\n", observed="exact")
    assert bm.log_likelihood(bm.Model(["a -> A"]).at({"rate": 1}), histories) == pytest.approx(-2)


def test_codes_and_real_categories_stay_text(read):
    table = read("id,t,s,site,drug\n01,0,1,01,None\n01,1,1,01,A\n1,0,1,1,A\n1,1,2,1,A\n").to_frame()
    assert table.iloc[0].tolist() == ["01", 0, "1", "01", "None"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id;t;s\n1;0;1\n1;1.234;2\n", {}, "decimal='.' or decimal=','"),
        ('id,t,s\n1,0,1\n1,"1,234",2\n', {}, "decimal='.' or decimal=','"),
        ("id;t;s;icd\n1;0;1;250.1\n1;1,250;2;250.1\n", {}, "decimal='.' or decimal=','"),
        ("id,t,s\n1,19-03-15,1\n1,20-03-16,2\n", {"time_unit": "days"}, "date_format='%y-%m-%d'"),
        ("id,t,s\n1,0,1\n1,1,5,2\n", {}, "more cells than headings.*line 3"),
        ("id t x s\n1 0 3 1\n1 1 2\n", {}, "write NA in empty cells"),
        ('id,t,s\n1,0,"1\n1,1,2\n', {}, "Line 2 .* quotation mark"),
        ("id;t;s\n1;0,5;1\n1;1,5;1\n1;soon;2\n", {}, r"1 row \(line 4: 'soon'\)"),
        ("id,t,s\nNA,0,1\nNA,1,2\n", {}, "`subject`. is empty"),
        (
            "id,t,s\n1,03/04/2020,1\n1,05/04/2020,2\n",
            {"time_unit": "days"},
            "date_format='%d/%m/%Y'",
        ),
        ("id,t,s\n1,13/04/2020,1\n1,04/14/2020,2\n", {"time_unit": "days"}, "not of one form"),
        ("id,t,s\n1,0,1\n1,1,2\n", {"sheet": "a"}, "`sheet` cannot apply"),
        ("id,t,s\n1,0,1\n1,1,2\n", {"date_format": "%d/%m/%Y"}, "not of one form"),
        ("", {}, "is empty"),
        ("id,t,s\n", {}, "no rows"),
        (b"PK\3\4 cut short", {}, "cannot be read as a spreadsheet"),
    ],
)
def test_what_is_ambiguous_or_broken_is_explained(read, content, options, message):
    with pytest.raises(bm.DataError, match=message):
        read(content, **options)


def test_an_option_settles_what_is_ambiguous(read):
    times = [
        read("id;t;s\n1;0;1\n1;1.234;2\n", decimal=mark).to_frame()["t"].max() for mark in ".,"
    ]
    assert times == [1.234, 1234]
    dates = "id,t,s\n1,03/04/2020,1\n1,05/04/2020,2\n"
    for form, days in [("%d/%m/%Y", 2), ("%m/%d/%Y", 61)]:
        data = read(dates, time_unit="days", date_format=form)
        assert contents(data).rows.time.max() == days


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%Y-%m-%d",
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y/%m/%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d%b%Y",
        ),
        *(
            "%d-%b-%y",
            "%B %d, %Y",
            "%d %B %Y",
            "%m/%d/%y",
            "%d/%m/%Y %H:%M",
            "%m/%d/%Y %I:%M:%S %p",
        ),
    ],
)
def test_dates_give_the_likelihood_of_the_same_times_as_numbers(form, tmp_path):
    table = bm.load_dataset("cav").head(400)
    days = (table["years"] * 365.25).round()
    born = pd.Timestamp("1961-03-02") + pd.to_timedelta(table["PTNUM"] % 900, "D")
    dates = {"born": born, "date": born + pd.to_timedelta(days + 9000, "D")}
    written = table.assign(**{name: own.dt.strftime(form) for name, own in dates.items()})
    written.to_csv(tmp_path / "a.csv")
    columns = {"subject": "PTNUM", "state": "statemax", "exact_entry": [4], "time_unit": "years"}
    known = ml("cav_weibull").model.at(ml("cav_weibull").parameters)
    for origin, shift in [(None, 0), ("born", 9000)]:
        dated = bm.Histories(tmp_path / "a.csv", time="date", origin=origin, **columns)
        plain = bm.Histories(table.assign(t=(days + shift) / 365.25), time="t", **columns)
        assert bm.log_likelihood(known, dated) == pytest.approx(bm.log_likelihood(known, plain))
