"""Dated entries to states that can be left, and deaths of unknown cause."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import ILLNESS, M, histories, read, table

import bayesmsm as bm

RELAPSE = bm.Model(["1 <-> 2", "1 -> 3", "2 -> 3"]).at(
    {"rate[1 -> 2]": 0.3, "rate[2 -> 1]": 0.7, "rate[1 -> 3]": 0.1, "rate[2 -> 3]": 0.4}
)
LIVING = np.array([[-0.4, 0.3], [0.7, -1.1]])
UNSEEN = LIVING * [[1, 0], [1, 1]]  # nobody enters state 2 without a row
CAUSES = bm.Model(["1 -> 2", "1 -> 3", "1 -> 4", "2 -> 3", "2 -> 4"]).at(
    {"rate": 0.2, "rate[1 -> 3]": 0.05, "rate[2 -> 4]": 0.6}
)
ALIVE = {"exact_entry": [2, 3], "censored": {9: [1, 2]}}


def test_a_death_with_no_diagnosis_was_from_health():
    data = histories([(0, 1), (3, 3)], exact_entry=[2, 3])
    assert bm.log_likelihood(M, data) == pytest.approx(-0.3 * 3 + np.log(0.1))


def test_recovery_may_be_unseen_but_not_relapse():
    data = histories([(0, 1), (1, 2), (3, 3)], exact_entry=[2, 3])
    want = -0.4 + np.log(0.3) + np.log(expm(2 * UNSEEN)[1] @ [0.1, 0.4])
    assert bm.log_likelihood(RELAPSE, data) == pytest.approx(want)


def test_a_row_marked_entry_dates_that_entry_alone():
    rows = table([(0, 1), (2, 2)], how=["panel", "entry"])
    want = np.log(expm(2 * LIVING)[0, 0] * 0.3)
    assert bm.log_likelihood(RELAPSE, read(rows, observed="how")) == pytest.approx(want)


def test_a_second_entry_running_is_marked():
    rows = table([(0, 2), (2, 2)], how=["panel", "entry"])
    want = np.log(expm(2 * UNSEEN)[1, 0] * 0.3)
    data = read(rows, observed="how", exact_entry=[2])
    assert bm.log_likelihood(RELAPSE, data) == pytest.approx(want)


@pytest.mark.parametrize("known", [M, RELAPSE])
@pytest.mark.parametrize("last", [1, 2, 3])
def test_an_alive_code_between_rows_adds_nothing(known, last):
    rows = [(0, 1), (1, 2), (4, last)] if last > 1 else [(0, 1), (4, 1)]
    coded = sorted([*rows, (0.5, 9), (2, 9), (3, 9)])
    want = bm.log_likelihood(known, histories(rows, **ALIVE))
    assert bm.log_likelihood(known, histories(coded, **ALIVE)) == pytest.approx(want)


def test_a_last_alive_code_rules_out_an_undated_illness():
    assert bm.log_likelihood(M, histories([(0, 1), (2, 9)], **ALIVE)) == pytest.approx(-0.6)


def test_a_move_that_needs_an_undated_entry_is_refused():
    known = bm.Model(["1 -> 2", "2 -> 3"]).at({"rate": 1})
    with pytest.raises(bm.DataError, match="Every entry to '2' has a row"):
        bm.log_likelihood(known, histories([(0, 1), (1, 3)], exact_entry=[2, 3]))


@pytest.mark.parametrize("options", [{"exact_entry": [3, 4]}, {"observed": "exact"}])
def test_a_death_of_unknown_cause_is_the_sum_over_causes(options):
    def chance(cause):
        data = histories([(0, 1), (1, 2), (2.5, cause)], censored={9: [3, 4]}, **options)
        return np.exp(bm.log_likelihood(CAUSES, data))

    assert chance(9) == pytest.approx(chance(3) + chance(4))


def test_decoding_allows_no_undated_entry():
    found = bm.hidden_states(M, histories([(0, 1), (1, 9), (2, 3)], **ALIVE))
    assert found.filter(like="P(").iloc[1].tolist() == pytest.approx([1, 0, 0])


def test_replicates_hide_causes_as_often_as_the_data_do():
    seen = bm.simulate(CAUSES, 1500, until=6, seed=1).observe(every=1, exact_entry=[3, 4])
    rows = seen.to_frame()
    hidden = rows["state"].isin(["3", "4"]) & (rows["subject"] % 5 < 2)
    data = bm.Histories(
        rows.assign(state=rows["state"].mask(hidden, "9")),
        subject="subject",
        time="time",
        state="state",
        exact_entry=[3, 4],
        censored={9: [3, 4]},
    )
    fit = bm.fit_ml(CAUSES.model, data)
    again = bm.simulate(fit, like=data, seed=2).observe().to_frame()["state"]
    assert (again == "3 or 4").sum() == pytest.approx(hidden.sum(), rel=0.15)
    check = bm.predictive_check(fit, replicates=60)
    assert check.ok
    survival = check.cells().query("check == 'survival'")
    want = bm.kaplan_meier(data).at(survival["at"].astype(float))["estimate"]
    np.testing.assert_allclose(survival["observed"], want)


def test_fits_that_date_different_states_are_not_compared():
    rows = bm.simulate(M, 200, until=5, seed=1).observe(every=1, exact_entry=[2, 3]).to_frame()
    columns = {"subject": "subject", "time": "time", "state": "state", "observed": "observed"}
    fits = {
        str(dated): bm.fit_ml(bm.Model(ILLNESS), bm.Histories(rows, **columns, exact_entry=dated))
        for dated in ([3], [2, 3])
    }
    with pytest.raises(bm.ModelError, match="only one dates every entry"):
        bm.compare(fits)
