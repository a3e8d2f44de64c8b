"""R's less plain columns. `reference/columns.R` wrote the files."""

import numpy as np
import pytest
from support import REFERENCE

import bayesmsm as bm

PEOPLE = REFERENCE / "columns.rda"
DEATH = bm.Model(["alive -> dead"]).at({"rate": 0.1})
PLAIN = 2 * np.log(0.1) - 1.2


def survival(time="t", event="e", file=PEOPLE, **options):
    return bm.Histories.from_survival(file, time=time, event=event, **options)


def test_durations_are_in_their_own_unit_or_the_one_asked_for():
    for data in [survival("weeks"), survival("waited", time_unit="weeks")]:
        assert (bm.log_likelihood(DEATH, data), data.time_unit) == (pytest.approx(PLAIN), "weeks")
    clock = survival("clock", "status", REFERENCE / "labelled.sav", time_unit="hours")
    assert bm.log_likelihood(DEATH, clock) == pytest.approx(PLAIN)


@pytest.mark.parametrize(
    ("column", "options", "values"),
    [
        ("scaled", {}, np.array([-2, -1, 3]) / np.sqrt(7)),
        ("`basis.2`", {}, [1, 4, 36]),
        ("waited", {}, [14, 28, 42]),
        ("waited", {"time_unit": "weeks"}, [2, 4, 6]),
    ],
)
def test_covariates(column, options, values):
    known = bm.Model(["alive -> dead"], covariates=column).at({"rate": 0.1, "hazard_ratio": 1.01})
    rates = 0.1 * 1.01 ** np.array(values)
    expected = np.log(rates[[0, 2]]).sum() - rates @ [2, 4, 6]
    assert bm.log_likelihood(known, survival(**options)) == pytest.approx(expected)


def test_clock_times_keep_their_zone():
    data = survival("clock", start="began", time_unit="days")
    assert bm.log_likelihood(DEATH, data) == pytest.approx(PLAIN)


def test_surv_columns_come_apart():
    assert bm.log_likelihood(DEATH, survival("y.time", "y.status")) == pytest.approx(PLAIN)
    states = {"censored": "well", "ill": "ill", "dead": "dead"}
    spells = survival("spell.stop", "spell.status", start="spell.start", states=states).to_frame()
    assert spells["time"].tolist() == [1, 2, 0, 4, 0, 6]
    assert spells["state"].tolist()[1::2] == ["ill", "well", "dead"]
    between = bm.Histories.from_interval(PEOPLE, left="between.left", right="between.right")
    chances = [1 - np.exp(-0.2), np.exp(-0.4), np.exp(-0.5) - np.exp(-0.6)]
    assert bm.log_likelihood(DEATH, between) == pytest.approx(np.log(chances).sum())


@pytest.mark.parametrize("file", ["columns.rda", "labelled.sav", "labelled.dta"])
def test_havens_labels(file):
    data = survival(event="status", file=REFERENCE / file)
    assert bm.log_likelihood(DEATH, data) == pytest.approx(PLAIN)
    assert any("the event is 'Relapsed'" in note for note in data.notes)


def test_missing_values_and_what_cannot_be_read():
    data = survival()
    people = data.to_frame().iloc[::2]
    for name in ("site", "dose", "home.floor", "home.town"):
        assert people[name].isna().tolist() == [False, True, False]
    assert people["site"].cat.categories.tolist() == ["b", "a"]
    assert people["home.town"].iloc[0] == "Åre"
    assert any("'drugs'" in note for note in data.notes)
    with pytest.raises(bm.DataError, match=r"row 2: 'inf'"):
        survival("seen", date_format="%Y-%m-%d", time_unit="days")
