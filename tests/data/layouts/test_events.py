"""No event is lost or inverted without a word: codings, repeats, weights and unknown causes."""

import numpy as np
import pandas as pd
import pytest
from support import histories, read, survival, table

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._public import contents

DEATH = bm.Model(["alive -> dead"])
LAYOUTS = {
    "survival": lambda rows, flag, **options: bm.Histories.from_survival(
        rows, time="t", event=flag, **options
    ),
    "wide": lambda rows, flag, **options: bm.Histories.from_wide(
        rows, events={"dead": ("t", flag)}, initial="alive", **options
    ),
    "start_stop": lambda rows, flag, **options: bm.Histories.from_start_stop(
        rows.assign(id=rows.index, Tstart=0, **{"from": "alive", "to": "dead"}),
        stop="t",
        status=flag,
        **options,
    ),
}


@pytest.fixture(params=LAYOUTS)
def deaths(request):
    """The times of the deaths that a layout reads from a status column."""

    def times(name, values, **options):
        rows = pd.DataFrame({"t": [3, 5, 8], name: values})
        long = LAYOUTS[request.param](rows, name, **options).to_frame()
        return long["time"][long["state"] == "dead"].tolist()

    return times


@pytest.mark.parametrize("name", ["CNSR", "os_cnsr"])
def test_cdisc_flags(deaths, name):
    with pytest.warns(bm.BayesMSMWarning, match=f"'{name}' is read as CDISC.*coding="):
        assert deaths(name, [0, 1, 2]) == [3]
    assert deaths(name, [0, 1, 2], coding="censoring") == [3]
    assert deaths(name, [0, 1, 1], coding="event") == [5, 8]


@pytest.mark.parametrize("name", ["cens", "Censored", "censor", "is_censored", "PFS.cens"])
def test_a_name_that_is_used_both_ways(deaths, name):
    with pytest.warns(bm.BayesMSMWarning, match=f"'{name}'.*coding='censoring'"):
        assert deaths(name, [0, 1, 1]) == [5, 8]
    assert deaths(name, [False, True, True], coding="censoring") == [3]


@pytest.mark.parametrize("name", ["died", "uncensored", "census", "licensed"])
def test_other_names_pass_quietly(deaths, name):
    assert deaths(name, ["no", "Yes", "false"]) == [5]


def test_ones_and_twos(deaths):
    with pytest.raises(bm.DataError, match="coding='1/2'"):
        deaths("status", [2, 1, 1])
    assert deaths("status", [2, 1, 1], coding="1/2") == [3]
    with pytest.raises(bm.DataError, match="2 for an event"):
        deaths("status", [2, 1, 0], coding="1/2")
    with pytest.raises(bm.BayesMSMError, match="Did you mean 'censoring'"):
        deaths("status", [0, 1, 0], coding="censored")


def test_a_coding_for_each_column():
    rows = pd.DataFrame({"a": [1], "ill": 1, "b": 2, "CNSR": 0})
    options = {"events": {"ill": ("a", "ill"), "dead": ("b", "CNSR")}, "initial": "well"}
    data = bm.Histories.from_wide(rows, coding={"CNSR": "censoring"}, **options)
    assert data.to_frame()["state"].tolist() == ["well", "ill", "dead"]
    with pytest.raises(bm.BayesMSMError, match="no key 'b'"):
        bm.Histories.from_wide(rows, coding={"b": "censoring"}, **options)


def test_a_coding_is_never_ignored():
    with pytest.raises(bm.DataError, match="only one"):
        survival([1], [1], coding="event", states={0: "a", 1: "b"})
    with pytest.raises(bm.DataError, match="there is none"):
        bm.Histories.from_start_stop(pd.DataFrame(), status=None, coding="event")


def test_a_specification_gives_a_coding_and_codes(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("t,CNSR\n1,0\n2,1\n3,2\n")
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "a.csv"\nlayout = "survival"\ntime = "t"\nevent = "CNSR"\n'
        'coding = "censoring"\ncensored = { 9 = ["dead"] }\n'
        '[model]\ntransitions = ["alive -> dead"]'
    )
    assert main(["check", str(tmp_path / "a.toml")]) == 0
    assert "alive 2 1" in " ".join(capsys.readouterr().out.split())


def counting(*rows, **options):
    rows = pd.DataFrame(rows, columns=["id", "a", "b", "e"])
    options = {"subject": "id", "start": "a", "time": "b", "event": "e"} | options
    return bm.Histories.from_survival(rows, **options)


def test_recoveries():
    rows = (1, 0, 2, 1), (1, 2, 3, 0), (1, 3, 5, 2), (1, 5, 6, 1), (1, 6, 8, 0), (2, 0, 4, 2)
    data = counting(*rows, states={0: "well", 1: "ill", 2: "well"})
    fit = bm.fit_ml(bm.Model(["well <-> ill"]), data)
    assert fit.parameters.tolist() == pytest.approx([2 / 7, 1 / 5], rel=1e-5)
    assert any("read as censored" in note and "(2)" in note for note in data.notes)


def test_repeated_events_and_their_remedy():
    rows = (1, 0, 2, 1), (1, 2, 5, 1), (2, 0, 3, 0)
    with pytest.warns(bm.BayesMSMWarning, match=r"repeated event 'dead'.*1 subject \(1\)"):
        counting(*rows)
    afresh = counting(*rows, subject=None)
    assert bm.fit_ml(DEATH, afresh).parameters.item() == pytest.approx(2 / 8, rel=1e-5)
    wide = pd.DataFrame({"was": ["ill", "well"], "t": [2, 3], "e": 1})
    with pytest.warns(bm.BayesMSMWarning, match=r"'ill' is not counted for 1 subject \(1\)"):
        bm.Histories.from_wide(wide, events={"ill": ("t", "e")}, initial="was")


def test_rows_at_risk_after_a_terminal_event():
    rows = (1, 0, 2, 1), (1, 2, 5, 0), (2, 0, 3, 0)
    with pytest.warns(bm.BayesMSMWarning, match=r"at risk after the event.*1 subject \(1\)"):
        counting(*rows)
    data = counting(*rows, states={0: "free", 1: "Infected"})
    with pytest.warns(bm.BayesMSMWarning, match=r"after the event 'infected'.*1 subject \(1\)"):
        bm.fit_ml(bm.Model(["free -> infected"]), data)
    bm.log_likelihood(bm.Model(["free <-> infected"]).at({"rate": 1}), data)
    stays = bm.Histories.from_start_stop(bm.to_start_stop(data, bm.Model(["free <-> infected"])))
    with pytest.warns(bm.BayesMSMWarning, match="after the event 'infected'"):
        bm.fit_ml(bm.Model(["free -> infected"]), stays)


def weighted(weights):
    rows = pd.DataFrame({"t": [1, 2, 3], "e": [1, 0, 1], "w": weights})
    return bm.Histories.from_survival(rows, time="t", event="e", weight="w")


@pytest.mark.parametrize(
    "estimate",
    [bm.kaplan_meier, bm.nelson_aalen, bm.aalen_johansen, lambda data: bm.fit_ml(DEATH, data)],
)
def test_weights_that_may_not_be_counts(estimate):
    survey = weighted([0.8, 1.3, 0.9])
    with pytest.warns(bm.BayesMSMWarning, match="weights in column 'w'.*bootstrap"):
        assert any("bootstrap" in note for note in estimate(survey).notes)
    assert any("survey" in note for note in estimate(weighted([812, 1290, 955])).notes)
    assert not any("survey" in note for note in estimate(weighted([1, 2, 0.1 * 30])).notes)


def test_a_saved_fit_opens_without_a_warning(tmp_path):
    with pytest.warns(bm.BayesMSMWarning, match="weights"):
        fit = bm.fit_ml(DEATH, weighted([0.8, 1.3, 0.9]))
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").notes == fit.notes


UNKNOWN = {"censored": {9: [3, 4]}}


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        ("panel", {"exact_entry": [3, 4]}),
        ("panel", {"exact_entry": 9}),
        ("entry", {}),
        ("exact", {}),
    ],
)
def test_a_dated_death_of_unknown_cause(scheme, options):
    rows = table([(0, 1), (1, 9), (1, 2)], [(0, 1), (2, 3)], [(0, 1), (3, 1)], how="panel")
    rows.loc[[1, 4], "how"] = scheme
    data = read(rows, observed="how", **UNKNOWN, **options)
    assert contents(data).options.exact_entry == (["3", "4"] if options else [])
    assert bm.transition_counts(data).loc["2", "9"] == 1
    for curve in (bm.kaplan_meier(data), bm.kaplan_meier(data, 9)):
        assert curve.event == ("3", "4")
        assert curve.at([1, 2])["estimate"].tolist() == pytest.approx([2 / 3, 1 / 3])
    with pytest.raises(bm.DataError, match="Only some of the states that the code '9'"):
        bm.kaplan_meier(data, 3)
    for estimator in (bm.nelson_aalen, bm.aalen_johansen):
        with pytest.raises(bm.DataError, match="'9' is a code"):
            estimator(data)


def test_a_code_that_may_be_no_jump_is_refused():
    with pytest.raises(bm.DataError, match="rules out the state before: subject 1 at time 2"):
        histories([(0, 1), (1, 3), (2, 9)], observed="exact", **UNKNOWN)


def test_an_unknown_cause_in_every_layout():
    rows = pd.DataFrame({"id": [1, 2], "from": 1, "to": [9, 1], "Tstart": 0, "Tstop": [1, 2]})
    for data in [
        bm.Histories.from_start_stop(rows, status=None, **UNKNOWN),
        bm.Histories.from_survival(rows, time="Tstop", event="to", states={1: 1, 9: 9}, **UNKNOWN),
        bm.Histories.from_wide(
            rows.assign(e=[1, 0]), events={9: ("Tstop", "e")}, initial=1, **UNKNOWN
        ),
    ]:
        np.testing.assert_allclose(bm.kaplan_meier(data).at([1])["estimate"], 0.5)
