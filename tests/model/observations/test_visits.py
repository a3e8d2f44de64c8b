import numpy as np
import pandas as pd
import pytest
from support import HIDDEN_CASES, ILLNESS, RATES, hidden_case, hidden_ml, read, table

import bayesmsm as bm

OPTIONS = HIDDEN_CASES["prompted_visits"]["histories"]
INFORMATIVE = bm.Model(ILLNESS, visits="informative")
KNOWN = INFORMATIVE.at(RATES | {"visit_rate[1]": 0.5, "visit_rate[2]": 2.5})
ROWS = [(0, 1), (0.7, 1), (1.5, 2), (1.9, 2), (3, 9)]


def histories(prompted=None, **options):
    if prompted is None:
        return read(table(ROWS), censored={9: [1, 2]}, **options)
    return read(table(ROWS, p=prompted), censored={9: [1, 2]}, prompted="p", **options)


@pytest.mark.parametrize(
    "hazards",
    [{}, {"hazard": {"2 -> 3": "weibull"}}, {"hazard": {"2 -> 3": "weibull"}, "clock": "reset"}],
)
def test_equal_rates_of_visits_leave_the_transitions_as_the_plain_model_has_them(hazards):
    shared, data = hidden_case("prompted_visits", share={"visit_rate": "all"}, **hazards)
    rows = data.to_frame().loc[lambda rows: rows["subject"].astype(int) <= 200]
    data, plain = (
        bm.Histories(rows, **OPTIONS),
        hidden_case("prompted_visits", visits="planned", **hazards)[0],
    )
    with_visits, without = bm.fit_ml(shared, data), bm.fit_ml(plain, data)
    np.testing.assert_allclose(
        with_visits.parameters[without.parameters.index], without.parameters, rtol=2e-3
    )
    n_visits, exposure = rows["unplanned"].sum(), rows.groupby("subject")["time"].max().sum()
    rate = n_visits / exposure
    assert with_visits.parameters["visit_rate[1]"] == pytest.approx(rate, rel=1e-4)
    gained = with_visits.log_likelihood - without.log_likelihood
    assert gained == pytest.approx(n_visits * (np.log(rate) - 1), abs=3e-3)


def test_with_no_column_every_visit_is_prompted_but_the_closing_row():
    assert bm.log_likelihood(KNOWN, histories()) == bm.log_likelihood(
        KNOWN, histories([0, 1, 1, 1, 0])
    )


def test_a_first_row_is_no_visit_and_an_empty_cell_is_a_planned_one():
    assert bm.log_likelihood(KNOWN, histories([1, None, 1, 1, 0])) == bm.log_likelihood(
        KNOWN, histories([0, 0, 1, 1, 0])
    )


def test_histories_that_end_on_a_prompted_visit_give_a_warning():
    stated, data = hidden_case("prompted_visits")
    rows = data.to_frame().query("unplanned == 1 or time == 0 or state == 3")
    with pytest.warns(bm.BayesMSMWarning, match="closing row may be missing"):
        bm.fit_map(stated, bm.Histories(rows, **OPTIONS))


@pytest.mark.parametrize("plan", [{"every": 2}, {}])
def test_simulated_visits_give_back_their_rates_and_ratios(plan):
    values = RATES | {"visit_rate[1]": 0.5, "visit_rate[2]": 2.5, "visit_rate_ratio[2, x]": 0.5}
    known = bm.Model(ILLNESS, visits="informative", visit_covariates={2: "x"}).at(values)
    people = pd.DataFrame({"x": np.arange(2000) % 2})
    paths = bm.simulate(known, population=people, until=5, seed=1)
    fit = bm.fit_ml(known.model, paths.observe(exact_entry=[3], **plan))
    summary = fit.summary().loc[list(values)]
    assert (abs(summary["estimate"] - list(values.values())) < 3.5 * summary["se"]).all()


def test_fits_with_and_without_the_times_of_visits_are_not_compared():
    plain = bm.fit_ml(*hidden_case("prompted_visits", visits="planned"))
    assert "takes every visit as planned" in " ".join(str(plain).split())
    with pytest.raises(bm.ModelError, match="different visits"):
        bm.likelihood_ratio_test(plain, hidden_ml("prompted_visits"))


@pytest.mark.parametrize(
    ("options", "prompted", "message"),
    [
        ({"visits": "informatve"}, 1, "informative"),
        ({"visit_covariates": "t"}, 1, "needs visits='informative'"),
        ({"visits": "informative", "visit_covariates": {3: "t"}}, 1, "has no visits"),
        ({"visits": "informative"}, 0, "needs prompted visits"),
        ({"visits": "informative"}, 2, "'p'"),
    ],
)
def test_mistakes_are_named(options, prompted, message):
    with pytest.raises(bm.BayesMSMError, match=message):
        bm.fit_map(bm.Model(ILLNESS, **options), histories([0, prompted, prompted, prompted, 0]))
