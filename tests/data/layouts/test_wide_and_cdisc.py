"""Events by a time alone, ties, changes of unit, and CDISC's stacked endpoints."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import read, table

import bayesmsm as bm
from bayesmsm._cli.commands import main


def paths(histories):
    rows = histories.to_frame()
    groups = rows.groupby(rows.columns[0], sort=False)
    return [list(zip(own["time"].round(9), own["state"], strict=True)) for _, own in groups]


def wide(columns, **options):
    options = {"events": {"ill": "a", "dead": "b"}, "initial": "well", "end": "end"} | options
    return bm.Histories.from_wide(pd.DataFrame(columns), **options)


def test_events_by_their_times_alone():
    rows = {"a": [2, None, None], "b": [None, 3, None], "end": [5, None, 4]}
    assert paths(wide(rows)) == [
        [(0, "well"), (2, "ill"), (5, "ill")],
        [(0, "well"), (3, "dead")],
        [(0, "well"), (4, "well")],
    ]
    with pytest.raises(bm.DataError, match="how long the others were followed"):
        wide(rows, end=None)
    with pytest.raises(bm.DataError, match=r"`end` is empty.*row 2"):
        wide(rows | {"end": [5, 3, None]})
    with pytest.raises(bm.DataError, match="there are none"):
        wide(rows, coding="event")
    with pytest.warns(bm.BayesMSMWarning, match=r"after `end` for 1 subject \(2\)"):
        wide(rows | {"end": [5, 1, 4]})


@pytest.mark.parametrize("times", [("0", "3", "5"), ("2020-01-01", "2020-01-04", "2020-01-06")])
def test_a_word_in_place_of_an_events_time(times, tmp_path):
    def written(word):
        start, died, end = times
        rows = f"{start},-,{died},{end}\n{start},-,{word},{end}\n"
        (tmp_path / "a.csv").write_text("in,a,b,end\n" + rows)
        options = {"events": {"ill": "a", "dead": "b"}, "start": "in", "time_unit": "days"}
        return bm.Histories.from_wide(tmp_path / "a.csv", initial="well", end="end", **options)

    assert written("none").states == ("dead", "well")
    assert written("NA").states == written("#N/A").states == ("dead", "well")
    for word in ["unknown", "Missing", "?", "#REF!", "#DIV/0!"]:
        with pytest.warns(bm.BayesMSMWarning, match=re.escape(f"{word!r} is taken as no event")):
            written(word)


def test_a_broken_formula_in_place_of_an_events_time(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "#DIV/0!"])
    sheet = book.create_sheet("Follow-up & deaths")
    for row in [["b", "end"], [1, 5], ["#REF!", 5], ["#N/A", 4], ["#VALUE!", "#VALUE!"]]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    options = {"events": {"dead": "b"}, "end": "end", "initial": "well", "sheet": sheet.title}
    with pytest.warns(bm.BayesMSMWarning, match="In column 'b', '#REF!' is taken as no event"):
        assert bm.Histories.from_wide(tmp_path / "a.xlsx", **options).n_subjects == 3


def test_ties():
    rows = {"a": [0.3], "b": 0.1 + 0.2, "end": 0.3}
    found = {ties: paths(wide(rows, ties=ties))[0][1:] for ties in ("order", "first", "last")}
    assert found == {
        "order": [(0.3, "ill"), (0.3, "dead")],
        "first": [(0.3, "ill")],
        "last": [(0.3, "dead")],
    }
    assert "only the last listed counts" in wide(rows, ties="last").notes[0]
    with pytest.raises(bm.DataError, match="Two events are at one time"):
        wide(rows, ties="error")


def test_a_change_of_unit():
    rows = {"a": [365.25], "b": 730.5, "end": 730.5, "onset": 365.25}
    data = wide(rows, start=36.525, recorded_in="days", time_unit="years")
    assert (paths(data), data.time_unit) == ([[(0.1, "well"), (1, "ill"), (2, "dead")]], "years")
    model = bm.Model(["well -> ill", "ill -> dead"], covariates="step(onset)")
    known = model.at({"rate": 1, "hazard_ratio": 2})
    with pytest.raises(bm.DataError, match=r"onset 'onset' was not.*'onset': 'days'"):
        bm.log_likelihood(known, data)
    units = {"b": "days", "END": "days", "onset": "days", "a": "months"}
    data = wide(rows | {"a": [6]}, recorded_in=units, time_unit="years")
    assert bm.log_likelihood(known, data) == pytest.approx(np.log(2) - 3)
    long = read(table([(0, 1), (24, 2)]), recorded_in="months", time_unit="years")
    assert long.to_frame()["t"].tolist() == pytest.approx([0, 2])
    with pytest.raises(bm.DataError, match="`time_unit` is needed"):
        wide(rows, recorded_in="days")
    with pytest.raises(bm.DataError, match="looks like dates"):
        read(table([(201901, 1), (202003, 2)]), recorded_in="months", time_unit="days")
    with pytest.raises(bm.DataError, match="need only a `time_unit`"):
        read(table([("2020-01-01", 1), ("2021-01-01", 2)]), recorded_in="days", time_unit="years")


ADTTE = pd.DataFrame(
    [
        ("b", "OS", 200, 0, "Death"),
        ("b", "PFS", 90, 0, "Progression"),
        ("a", "PFS", 50, 0, "Death"),
        ("a", "OS", 50, 0, "Death"),
        ("c", "PFS", 70, 2, "Last scan"),
        ("c", "OS", 80, 1, "Alive"),
    ],
    columns=["USUBJID", "PARAMCD", "AVAL", "CNSR", "EVNTDESC"],
).assign(AVALU="DAYS", TRTP=list("AABBAA"), ITTFL=list("YYYYNN"))
BOTH = {"progressed": "PFS", "dead": "OS"}


def cdisc(rows=ADTTE, **options):
    return bm.Histories.from_cdisc(rows, **{"events": BOTH} | options)


def test_two_endpoints_make_an_illness_death_history():
    data = cdisc()
    assert paths(data) == [
        [(0, "alive"), (90, "progressed"), (200, "dead")],
        [(0, "alive"), (50, "dead")],
        [(0, "alive"), (80, "alive")],
    ]
    assert data.to_frame()["TRTP"].tolist() == list("AAABBAA")
    assert "EVNTDESC" not in data.to_frame()
    assert data.time_unit == "days"


@pytest.mark.parametrize("spelling", ["os", "Os", "ＯＳ"])
def test_an_endpoint_matches_in_any_letter_case(spelling):
    rows = ADTTE.copy()
    rows.loc[0, "PARAMCD"] = spelling
    assert paths(cdisc(rows)) == paths(cdisc())
    assert paths(cdisc(rows, events="os")) == paths(cdisc(events="OS"))
    assert paths(cdisc(rows.iloc[[0, 3, 5]], events=None)) == paths(cdisc(events="OS"))


@pytest.mark.parametrize("mistyped", ["OS.", "0S", None])
def test_a_subject_without_the_endpoint_is_not_lost_silently(mistyped):
    rows = ADTTE.copy()
    rows.loc[0, "PARAMCD"] = mistyped
    with pytest.warns(bm.BayesMSMWarning, match=r"Left out: 1 subject \(b\).*'OS'"):
        assert cdisc(rows, events="OS").n_subjects == 2
    assert cdisc(rows, events="OS", where={"PARAMCD": "OS"}).n_subjects == 2


def test_one_endpoint_and_its_unit():
    months = ADTTE.assign(AVAL=ADTTE["AVAL"] * 30.4375)
    in_title = months.drop(columns="AVALU").assign(PARAM="Overall Survival (Days)")
    for rows, options in [(months, {}), (in_title, {}), (ADTTE.assign(AVALU="Months"), {})]:
        data = cdisc(rows, events="os", where={"ITTFL": "Y"}, time_unit="months", **options)
        assert paths(data) == [[(0, "alive"), (200, "dead")], [(0, "alive"), (50, "dead")]]
    assert cdisc(in_title.assign(PARAM="Survival (24 month follow-up)")).time_unit is None
    is_os = ADTTE["PARAMCD"] == "OS"
    mixed = ADTTE.assign(AVAL=ADTTE["AVAL"].mask(is_os, ADTTE["AVAL"] / 7))
    assert paths(cdisc(mixed.assign(AVALU=np.where(is_os, "WEEKS", "DAYS")))) == paths(cdisc())
    assert cdisc(ADTTE[is_os], events=None).n_subjects == 3


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ADTTE, {"events": None}, "The data have 'OS', 'PFS'"),
        (ADTTE, {"events": "DFS"}, "No row has the PARAMCD 'DFS'"),
        (ADTTE, {"events": {"a": "OS", "b": "os"}}, "twice"),
        (ADTTE, {"events": {"dead": "OS", "progressed": "PFS"}}, "order in which they happen"),
        (ADTTE.iloc[1:], {}, "lacks a row.*'b'"),
        (ADTTE.iloc[[0, 0, 1]], {}, "several rows with one PARAMCD"),
        (ADTTE.assign(STARTDT=range(6)), {}, "different dates"),
        (ADTTE.assign(AVALU="JOURS"), {"time_unit": "months"}, "'JOURS', which is not known"),
        (ADTTE.assign(AVAL=None), {}, "'AVAL' is empty"),
    ],
)
def test_endpoints_that_do_not_make_a_history(rows, options, message):
    with pytest.raises(bm.DataError, match=message):
        cdisc(rows, **options)


def test_stacked_endpoints_are_not_pooled_in_silence():
    columns = {"time": "AVAL", "event": "CNSR", "coding": "censoring"}
    with pytest.warns(bm.BayesMSMWarning, match="several endpoints"):
        bm.Histories.from_survival(ADTTE, **columns)
    with pytest.raises(bm.DataError, match="several endpoints"):
        bm.Histories.from_survival(ADTTE, subject="USUBJID", **columns)
    alone = bm.Histories.from_survival(ADTTE, where={"PARAMCD": "OS"}, **columns)
    assert paths(alone) == paths(cdisc(events="OS"))


@pytest.mark.usefixtures("_undrawn")
def test_from_a_specification_to_a_saved_fit_and_a_report(tmp_path):
    ADTTE.to_csv(tmp_path / "adtte.csv", index=False)
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "adtte.csv"\nlayout = "cdisc"\ntime_unit = "weeks"\n'
        'events = { progressed = "PFS", dead = "OS" }\n[predictions]\n[model]\n'
        'transitions = ["alive -> progressed", "alive -> dead", "progressed -> dead"]'
    )
    assert main(["run", str(tmp_path / "a.toml"), "--method", "ml", "--out", str(tmp_path)]) == 0
    rates = bm.load(tmp_path / "fit.nc").parameters
    np.testing.assert_allclose(rates, [7 / 220, 7 / 220, 7 / 110], rtol=1e-4)
    assert "converted from days to weeks" in (tmp_path / "report.html").read_text("utf-8")
