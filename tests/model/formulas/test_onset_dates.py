"""Dates as onsets in a profile or a population."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._cli.commands import main

MODEL = bm.Model(["1 -> 2"], covariates="step(onset, empty='never')")
VALUES = {"rate": 0.001, "hazard_ratio": 3}
TABLE = pd.DataFrame(
    {
        "id": [1, 1, 2, 2],
        "seen": ["2000-01-01", "2001-01-01", "2003-01-01", "2005-01-01"],
        "s": [1, 2, 1, 2],
        "born": ["1999-01-01"] * 2 + ["2002-06-01"] * 2,
        "onset": ["2000-06-01"] * 2 + [None] * 2,
    }
)


def dated(origin="born"):
    options = {"subject": "id", "time": "seen", "state": "s", "time_unit": "days"}
    return MODEL.at(VALUES, data=bm.Histories(TABLE, **options, origin=origin))


def survival(onset):
    """To day 100."""
    return np.exp(-0.001 * (100 + 2 * np.maximum(100 - np.asarray(onset), 0)))


@pytest.mark.parametrize("origin", ["born", None])
@pytest.mark.parametrize(
    "form",
    [
        str,
        pd.Timestamp,
        np.datetime64,
        datetime.date.fromisoformat,
        datetime.datetime.fromisoformat,
    ],
)
def test_a_date_is_counted_from_the_origin_beside_it(origin, form):
    profile = {"onset": form("2010-01-31"), origin or "seen": form("2010-01-01")}
    assert bm.survival(dated(origin), 100, profile=profile).estimate == pytest.approx(survival(30))


def test_dates_numbers_and_empty_onsets_may_be_mixed():
    people = pd.DataFrame(
        {"onset": ["2010-01-31", 50, None], "born": ["2010-01-01", None, "2010-01-21"]}, [7, 7, 8]
    )
    expected = survival([30, 50, np.inf])
    assert bm.survival(dated(), 100, population=people).estimate == pytest.approx(expected.mean())
    found = bm.survival(dated(), 100, profile=people.to_dict("records")).estimate
    np.testing.assert_allclose(found.squeeze(), expected)
    everyone = bm.survival(
        dated(), 100, population=people.iloc[[0, 2]], profile={"onset": "2010-01-31"}
    )
    assert everyone.estimate == pytest.approx(survival([30, 10]).mean())


def test_in_a_long_table_time_runs_from_each_subjects_first_row():
    found = bm.survival(dated(None), 200, population=TABLE).estimate.item()
    assert found == pytest.approx(
        bm.survival(dated(None), 200, profile={"onset": [152, None]}).estimate.mean()
    )


def test_simulation_and_economics_take_dates():
    profiles = [{"onset": "2010-01-31", "born": "2010-01-01"}, {"onset": 30}]
    first, second = (bm.simulate(dated(), 50, profile=own, seed=1).observe() for own in profiles)
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), check_dtype=False)
    for cycles in ({}, {"cycle_length": 10}):
        first, second = (
            bm.cost_effectiveness(
                bm.CohortModel(
                    dated(),
                    strategies={"early": {"profile": own}, "never": {"profile": {"onset": None}}},
                    utilities={1: 1},
                    until=100,
                    **cycles,
                )
            ).summary()
            for own in profiles
        )
        pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(
    ("known", "profile", "message"),
    [
        (dated(), {"onset": "2010-01-31"}, "as 'born'"),
        (dated(None), {"onset": "2010-01-31"}, "first row.*as 'seen'"),
        (dated(), {"onset": "2010-01-31", "born": 0}, "as 'born'"),
        (dated(), {"onset": "01/02/2010", "born": "2010-01-01"}, "'2020-01-31'"),
        (dated(), {"onset": "2010-02-31", "born": "2010-01-01"}, "neither a number nor a date"),
        (dated(), {"onset": 30, "born": "2010-01-01"}, "Leave it out"),
        (MODEL.at(VALUES), {"onset": datetime.date(2010, 1, 31)}, "data="),
    ],
)
def test_a_date_that_cannot_be_placed_is_refused(known, profile, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.survival(known, 100, profile=profile)


SPECIFICATION = """
[data]
file = "data.csv"
subject = "id"
time = "seen"
state = "s"
origin = "born"
time_unit = "days"

[model]
transitions = ["1 -> 2"]
covariates = "step(onset, empty='never')"

[predictions.Survival]
quantity = "survival"
times = [100]
profile = {{ {profile} }}

[simulation]
parameters = {{ rate = 0.001, hazard_ratio = 3 }}
n = 20
seed = 1
profile = {{ {profile} }}

[economics]
until = 100
draws = 10
seed = 1
utilities = {{ 1 = 1 }}
profile = {{ {profile} }}
strategies = {{ usual = {{}}, dear = {{ initial_cost = 5 }} }}
"""


@pytest.mark.usefixtures("_undrawn")
def test_a_specification_takes_its_own_dates(tmp_path):
    TABLE.to_csv(tmp_path / "data.csv", index=False)
    results = []
    for k, profile in enumerate(["onset = 2010-01-31, born = 2010-01-01", "onset = 30.0"]):
        path, out = tmp_path / "model.toml", tmp_path / str(k)
        path.write_text(SPECIFICATION.format(profile=profile))
        assert main(["run", str(path), "--method", "map", "--out", str(out)]) == 0
        assert main(["simulate", str(path), "--out", str(out / "simulated.csv")]) == 0
        tables = [*out.glob("*.csv"), *out.glob("*/prediction*.csv")]
        results.append({own.name: own.read_text("utf-8") for own in tables})
    assert results[0] == results[1]
    assert len(results[0]) >= 4


def test_a_population_whose_time_is_the_end_of_follow_up_brings_a_warning():
    people = pd.DataFrame(
        {"entry": ["2000-01-01"], "time": ["2001-01-01"], "died": 1, "onset": ["2000-01-31"]}
    )
    histories = bm.Histories.from_survival(
        people, start="entry", time="time", event="died", states={0: 1, 1: 2}, time_unit="days"
    )
    known = MODEL.at(VALUES, data=histories)
    with pytest.warns(bm.BayesMSMWarning, match="were last seen"):
        bm.survival(known, 100, population=people)
    found = bm.survival(known, 100, population=people.assign(time=people["entry"]))
    assert found.estimate == pytest.approx(survival(30))


def test_a_long_population_may_spell_its_subject_in_another_case():
    found = bm.survival(dated(None), 200, population=TABLE.rename(columns=str.upper))
    assert found.estimate == pytest.approx(bm.survival(dated(None), 200, population=TABLE).estimate)
