"""Value labels, Y and N, and letter case mean in every layout what they mean in the main one."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import read

import bayesmsm as bm

NAMES = {1: "Well", 2: "Ill", 3: "Dead"}
BY_LABEL = bm.Model(["well -> ill", "well -> dead", "ill -> dead"]).at({"rate": 0.1})
BY_CODE = bm.Model(["1 -> 2", "1 -> 3", "2 -> 3"]).at({"rate": 0.1})
PATH = 2 * np.log(0.1) - 0.2 * 2 - 0.1 * 3  # ill at time 2, and dead at 5


@pytest.fixture
def labelled(tmp_path):
    def write(columns, **labels):
        pyreadstat.write_sav(
            pd.DataFrame(columns), tmp_path / "a.sav", variable_value_labels=labels
        )
        return tmp_path / "a.sav"

    return write


def deaths(source, **options):
    long = bm.Histories.from_survival(source, time="t", event="e", **options).to_frame()
    return long["time"][long["state"] == "dead"].tolist()


@pytest.mark.parametrize(
    ("codes", "labels", "options"),
    [
        ([1, 0], {0: "In remission", 1: "Relapsed"}, {}),
        ([1, 2], {1: "Yes", 2: "No"}, {}),
        ([0, 1], {0: "Died", 1: "Censored"}, {}),
        ([2, 1], {1: "Censored", 2: "Relapsed"}, {"coding": "1/2"}),
        ([0, 2], {0: "Relapsed", 2: "Withdrew"}, {"coding": "censoring"}),
        ([1, 0], {0: "In remission", 1: "Relapsed"}, {"states": {0: "alive", 1: "dead"}}),
        ([1, 0], {0: "Well", 1: "Relapsed"}, {"states": {"well": "alive", "RELAPSED": "dead"}}),
    ],
)
def test_a_status_with_value_labels(labelled, codes, labels, options):
    assert deaths(labelled({"t": [2, 4], "e": codes}, e=labels), **options) == [2]


def test_a_label_that_contradicts_the_coding(labelled):
    for first, second in [("Died of cancer", "Still alive"), ("Relapse", "No relapse")]:
        path = labelled({"t": [2, 4], "e": [0, 1]}, e={0: first, 1: second})
        with pytest.raises(bm.DataError, match="suggests the opposite"):
            deaths(path)
        assert deaths(path, coding="censoring") == [2]
    with pytest.warns(bm.BayesMSMWarning, match="the event is 'Home'"):
        deaths(labelled({"t": [2, 4], "e": [0, 1]}, e={0: "Away", 1: "Home"}))


@pytest.mark.parametrize(
    "cells", [["Y", "n"], ["T", "F"], ["Dead", "alive"], ["event", "Censored"]]
)
def test_a_status_in_words(cells):
    assert deaths(pd.DataFrame({"t": [2, 4], "e": cells})) == [2]


def test_flags_for_the_keys_of_states():
    assert deaths(pd.DataFrame({"t": [2, 4], "e": ["Y", "N"]}), states={0: "a", 1: "dead"}) == [2]


@pytest.mark.parametrize("known", [BY_LABEL, BY_CODE])
def test_labelled_states_in_each_layout(labelled, known):
    stays = {"id": 1, "was": [1, 2], "next": [2, 3], "Tstart": [0, 2], "Tstop": [2, 5]}
    columns = {"from_state": "was", "to_state": "next", "status": None}
    for labels in [{"was": NAMES, "next": NAMES}, {"was": NAMES}, {"next": NAMES}]:
        data = bm.Histories.from_start_stop(labelled(stays, **labels), **columns)
        assert bm.log_likelihood(known, data) == pytest.approx(PATH)
    wide = labelled({"First": [1], "a": 2, "b": 5}, First=NAMES)
    for events in [{2: "a", 3: "b"}, {"ILL": "a", "dead": "b"}]:
        data = bm.Histories.from_wide(wide, events=events, initial="first", end="b")
        assert bm.log_likelihood(known, data) == pytest.approx(PATH)


@pytest.mark.parametrize("known", [BY_LABEL, BY_CODE])
@pytest.mark.parametrize("censored", [{9: [1, 2]}, {"ALIVE": ["well", "Ill"]}, {9: ["Well", 2]}])
def test_censoring_codes_by_label_or_by_code(labelled, known, censored, tmp_path):
    path = labelled({"id": 1, "t": [0, 2], "s": [1, 9]}, s=NAMES | {9: "Alive"})
    assert bm.log_likelihood(known, read(path, censored=censored)) == pytest.approx(-0.2)


def test_a_fit_by_code_is_saved_without_its_file(labelled, tmp_path):
    path = labelled({"id": 1, "t": [0, 2], "s": [1, 3]}, s=NAMES)
    data = read(path, exact_entry=3)
    assert bm.kaplan_meier(data, "dead").event == ("3",)
    bm.fit_ml(bm.Model(["1 -> 3"]), data).save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").histories.states == ("1", "3")


def test_labels_on_the_other_columns(labelled):
    columns = {"id": 1, "t": [0, 2, 5], "s": [1, 2, 3], "how": 2, "sure": 1, "w": 2}
    labels = {"t": {0: "Baseline", 2: "Month 2", 5: "Month 5"}, "how": {2: "Seen to happen"}}
    path = labelled(columns, **labels, sure={1: "Biopsy"}, w={2: "Twins"})
    data = read(path, observed="how", certain="sure", weight="w")
    assert bm.log_likelihood(BY_CODE, data) == pytest.approx(2 * PATH)


def test_labels_that_are_the_numbers_or_that_hide_them(labelled):
    columns = {"t": [1, 2], "e": 1}
    assert deaths(labelled(columns, t={1: "6", 2: "12.5"})) == [6, 12.5]
    with pytest.raises(bm.DataError, match="code 2 is labelled '12 months'"):
        deaths(labelled(columns, t={1: "6 months", 2: "12 months"}))


def test_letter_case_that_does_or_does_not_tell_states_apart():
    rows = {"id": 1, "Tstart": [0, 0, 2], "Tstop": [2, 2, 5], "status": [1, 0, 1]}
    mixed = rows | {"from": ["Well", "WELL", "ill"], "to": ["ILL", "dead", "Dead"]}
    data = bm.Histories.from_start_stop(pd.DataFrame(mixed))
    assert bm.log_likelihood(BY_LABEL, data) == pytest.approx(PATH)
    apart = pd.DataFrame(rows | {"from": ["a", "a", "A"], "to": ["A", "b", "b"]})
    known = bm.Model(["a -> A", "a -> b", "A -> b"]).at({"rate": 0.1})
    assert bm.log_likelihood(known, bm.Histories.from_start_stop(apart)) == pytest.approx(PATH)
    with pytest.raises(bm.DataError, match="last one ended in"):
        bm.Histories.from_start_stop(apart.assign(**{"from": "a"}))


def test_initial_in_another_letter_case():
    assert bm.occupancy(BY_LABEL, 0, initial="ILL").estimate.sel(to_state="ill") == 1
    row = pd.DataFrame({"was": ["ILL"], "t": 2, "e": 1, "Well": 1})
    with pytest.warns(bm.BayesMSMWarning, match="'ill' is not counted"):
        bm.Histories.from_wide(row, events={"ill": ("t", "e")}, initial="WAS")
    data = bm.Histories.from_wide(row, events={"ill": ("t", "e")}, initial="well")
    assert data.to_frame()["state"].tolist() == ["well", "ill"]
    assert len(bm.aalen_johansen(data, initial="Well").at([1])) == 2
