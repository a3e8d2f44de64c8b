"""Predictive checks, LOO, plots and the report, for markers and prompted visits."""

import functools

import numpy as np
import pandas as pd
import pytest
from figures import faults
from support import HIDDEN_CASES, hidden_case, hidden_ml

import bayesmsm as bm
from bayesmsm._public import contents

MOVES = ["1 <-> 2", "1 -> 3", "2 -> 3"]
MARKERS = {"markers": {"y": "normal", "grade": "categorical"}, "initial": {1: 1}}
BOTH = bm.Model(MOVES, visits="informative", **MARKERS)


@functools.cache
def study():
    values = {"rate": 0.2, "visit_rate[1]": 0.4, "visit_rate[2]": 2, "marker_sd": 1}
    values |= {"marker_mean[y, 1]": 0, "marker_mean[y, 2]": 3}
    values |= {"marker_probability[grade, 1, low]": 0.8, "marker_probability[grade, 2, low]": 0.3}
    levels = {"y": "normal", "grade": "categorical(levels=['high', 'low'])"}
    known = bm.Model(MOVES, visits="informative", markers=levels, initial={1: 1}).at(values)
    return bm.simulate(known, 150, until=5, seed=1).observe(every=2, exact_entry=[3])


@functools.cache
def fit():
    return bm.fit_ml(BOTH, study())


def verdicts(of):
    return bm.predictive_check(of, replicates=50, seed=1).summary()["verdict"]


def test_a_true_model_passes_every_check():
    found = verdicts(fit())
    assert {"y changes", "grade distribution", "prompted visits a subject"} <= set(found.index)
    assert (found != "misfit").all()


def test_readings_that_are_correlated_within_a_state_are_a_misfit():
    rows = study().to_frame()
    level = np.random.default_rng(0).normal(0, 1.5, 150)[pd.factorize(rows["subject"])[0]]
    data = bm.Histories(
        rows.assign(y=rows["y"] + level),
        subject="subject",
        time="time",
        state="state",
        exact_entry=[3],
        censored={"1 or 2": [1, 2]},
        prompted="prompted",
    )
    assert verdicts(bm.fit_map(BOTH, data))["y changes"] == "misfit"


def test_one_rate_of_visits_for_the_well_and_the_ill_is_a_misfit():
    assert verdicts(hidden_ml("prompted_visits"))["prompted visits a subject"] == "fits"
    shared = bm.fit_ml(*hidden_case("prompted_visits", share={"visit_rate": "all"}))
    assert verdicts(shared)["prompted visits a subject"] == "misfit"


def test_a_replicate_has_readings_where_the_real_rows_have_them():
    real = bm.load_dataset("fev").query("ptnum == 1").dropna(subset="fev")
    again = bm.simulate(hidden_ml("fev"), like=hidden_case("fev")[1], seed=1).observe().to_frame()
    again = again.query("subject == '1'").dropna(subset="fev").iloc[: len(real)]
    assert len(again) > 5
    np.testing.assert_array_equal(again[["time", "acute"]], real[["days", "acute"]][: len(again)])
    assert (again["fev"].to_numpy() != real["fev"][: len(again)]).all()


def test_loo_is_near_aic():
    sample = bm.fit(BOTH, study(), method="laplace", draws=200, seed=1, progress=False)
    assert bm.loo(sample).elpd == pytest.approx(-fit().aic / 2, abs=2)


def test_a_subjects_plot_shows_their_readings_over_their_chances():
    readings, _, chances = bm.plot_hidden_states(fit(), subject=3)
    own = study().to_frame().query("subject == 3").dropna(subset="y")
    np.testing.assert_allclose(readings.lines[0].get_xydata(), own[["time", "y"]])
    outline = chances.collections[0].get_paths()[0].vertices
    for time, chance in bm.hidden_states(fit()).loc["3", "P(1)"].iloc[:-1].items():
        assert np.isclose(outline, [time, chance]).all(axis=1).any()
    assert faults(readings.figure) == []
    with pytest.raises(bm.DataError, match="Name a `subject`"):
        bm.plot_hidden_states(fit())


def test_the_plot_of_the_checks_is_legible():
    axes = bm.plot(bm.predictive_check(fit(), replicates=40, seed=1), kind="measurements")
    assert faults(np.ravel(axes)[0].figure) == []


@pytest.mark.usefixtures("_undrawn")
def test_the_report_describes_markers_and_visits(tmp_path):
    text = " ".join(bm.report(fit(), tmp_path / "a.html").read_text("utf-8").split())
    for words in (
        "readings of y",
        "Rates of prompted visits in each state",
        "No order was imposed",
        "conditioning on the time of each",
        "Poisson process",
        "Summaries of what was measured",
    ):
        assert words in text


def test_at_new_visits_an_age_runs_on_and_a_weight_stays_with_its_subject():
    rows = study().to_frame()
    noise = np.random.default_rng(0).normal(size=len(rows))
    rows = rows.assign(
        age=40 + rows["subject"] % 30 + rows["time"],
        weight=rows["subject"] + 0.1 * noise,
        fever=(noise > 1).astype(int),
    )
    data = bm.Histories(
        rows.assign(y=rows["y"] - 0.2 * rows["age"]), **contents(study()).arguments()
    )
    model = bm.Model(
        MOVES, visits="informative", marker_covariates={"y": "age + weight + fever"}, **MARKERS
    )
    trending = bm.fit_map(model, data)
    again = bm.simulate(trending, like=data, seed=1).observe().to_frame().dropna(subset="y")
    number = again["subject"].astype(int)
    np.testing.assert_allclose(again["age"], 40 + number % 30 + again["time"])
    np.testing.assert_allclose(again["weight"], number, atol=0.5)
    assert again["fever"].mean() == pytest.approx(rows["fever"].mean(), abs=0.04)
    assert list(again["grade"].cat.categories) == ["high", "low"]


def test_survival_curves_count_the_rows_that_hold_only_markers():
    rows, columns = bm.load_dataset("fev"), HIDDEN_CASES["fev"]["histories"]
    coded = bm.Histories(rows.fillna({"state": 9}), censored={9: [1, 2]}, **columns)
    for estimate in (bm.kaplan_meier, bm.turnbull):
        found, expected = (
            estimate(data).at([1100, 2000]) for data in (hidden_case("fev")[1], coded)
        )
        np.testing.assert_allclose(found["estimate"], expected["estimate"])
    rows.loc[~rows["ptnum"].duplicated(), "state"] = 1
    with pytest.warns(bm.BayesMSMWarning, match="107 subjects.* the last row has no state"):
        bm.kaplan_meier(bm.Histories(rows, **columns))
    for needs_paths in (bm.aalen_johansen, bm.nelson_aalen, bm.to_wide):
        with pytest.raises(bm.DataError, match="No subject has two rows with a recorded state"):
            needs_paths(hidden_case("fev")[1])
