import numpy as np
import pandas as pd
import pytest
from support import CASES, ILLNESS, M, ml, outside, read, table

import bayesmsm as bm
from bayesmsm._cli.commands import main

EVENTS = {state: (f"{state}_time", f"{state}_status") for state in "2345"}


@pytest.mark.parametrize("name", ["bos_exponential", "bos_weibull_forward", "bos_weibull_reset"])
def test_bos_goes_out_and_comes_back_in_each_layout(name, tmp_path):
    fit = ml(name)
    long, wide = bm.to_start_stop(fit.histories, fit.model), bm.to_wide(fit.histories)
    assert (len(long), long["status"].sum(), len(wide)) == (818, 329, 204)
    long.sample(frac=1, random_state=0).to_csv(tmp_path / "long.csv", index=False)
    stays = long.sort_values("status").drop_duplicates(["id", "Tstart", "from"], keep="last")
    stays = stays.assign(to=stays["to"].where(stays["status"] == 1))
    for histories in [
        bm.Histories.from_start_stop(tmp_path / "long.csv"),
        bm.Histories.from_start_stop(stays, status=None),
        bm.Histories.from_wide(wide, events=EVENTS, initial="initial", start="start", subject="id"),
    ]:
        value = bm.log_likelihood(fit.model.at(fit.parameters), histories)
        assert value == pytest.approx(fit.log_likelihood, abs=1e-8)
        assert bm.transition_counts(histories).equals(bm.transition_counts(fit.histories))


def test_flexsurvs_rows_are_the_state_rows():
    ours = bm.Histories.from_start_stop(outside("bosms3.csv")).to_frame()[["id", "time", "state"]]
    np.testing.assert_allclose(ours.astype(float), pd.read_csv(outside("bosms3_states.csv")))


def test_survival_data_with_late_entry_competing_events_and_changing_covariates():
    rows = {"id": [1, 1, 2, 3], "in": [1, 2, 0, 0], "out": [2, 4, 5, 1], "why": [0, 2, 0, 1]}
    table = pd.DataFrame(rows).assign(x=[0, 1, 0, 0])
    states = {0: "well", 1: "a", 2: "b"}
    data = bm.Histories.from_survival(
        table, time="out", event="why", start="in", subject="id", states=states
    )
    known = bm.Model(["well -> a", "well -> b"], covariates="x").at(
        {"rate": 0.1, "hazard_ratio": 3}
    )
    assert bm.log_likelihood(known, data) == pytest.approx(np.log(0.3 * 0.1) - 0.2 * (7 + 3 * 2))
    with pytest.raises(bm.DataError, match=r"codes other than '0', '1'.*row 1"):
        bm.Histories.from_survival(table, time="out", event="why")


def test_counting_process_rows_carry_the_state_on():
    rows = pd.DataFrame({"id": 1, "a": [1.5, 0, 1], "b": [2, 1, 1.5], "event": [2, 1, 0]})
    data = bm.Histories.from_survival(
        rows, time="b", start="a", event="event", subject="id", states={0: 1, 1: 2, 2: 3}
    )
    assert bm.log_likelihood(M, data) == pytest.approx(-3.2257286)


def test_a_wide_table_of_dates():
    rows = {
        "a": "2020-01-01",
        "b": ["2020-01-02", ""],
        "ill": [1, None],
        "c": "2020-01-03",
        "dead": [1, 0],
    }
    events = {2: ("b", "ill"), 3: ("c", "dead")}
    data = bm.Histories.from_wide(
        pd.DataFrame(rows), events=events, initial=1, start="a", time_unit="days"
    )
    assert bm.log_likelihood(M, data) == pytest.approx(-3.2257286 - 0.6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Tstart": [0, 0, 0]}, "no gap or overlap"),
        ({"Tstart": [0, 0, 1.5]}, "no gap or overlap"),
        ({"status": [1, 1, 1]}, "two events"),
        ({"status": [0, 0, 1]}, "state that the subject's last one ended in"),
        ({"to": ["NA", 3, 3]}, "needs a new state"),
        ({"to": [2, 3, 2]}, "needs a new state"),
        ({"status": [2, 1, 2]}, "1 for an event"),
        ({"Tstop": [1, 1, None]}, "time is missing"),
    ],
)
def test_stays_that_do_not_join_are_refused(change, message):
    rows = {"id": 1, "from": [1, 1, 2], "to": [2, 3, 3], "Tstart": [0, 0, 1], "Tstop": [1, 1, 2]}
    with pytest.raises(bm.DataError, match=message):
        bm.Histories.from_start_stop(pd.DataFrame(rows | {"status": [1, 0, 1]} | change))


def test_visits_cannot_be_written_as_stays():
    with pytest.raises(bm.DataError, match="observed exactly"):
        bm.to_start_stop(ml("cav").histories, ml("cav").model)


def test_a_matrix_stands_for_the_transitions():
    qmatrix = [[0, 0.25, 0, 0.25], [0.166, 0, 0.166, 0.166], [0, 0.25, -0.5, 0.25], [0, 0, 0, 0]]
    assert list(bm.Model(np.array(qmatrix)).transitions) == CASES["cav"]["model"]["transitions"]
    assert list(bm.Model([[None, 1, 2], [None, None, 3], [None] * 3]).transitions) == ILLNESS
    assert bm.Model(pd.DataFrame([[0, 1], [0, 0]], ["a", "b"], ["a", "b"])).transitions == (
        "a -> b",
    )


def test_a_specification_names_its_layout(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("t;died\n1,5;yes\n2;no\n")
    (tmp_path / "a.toml").write_text(
        '[data]\nfile = "a.csv"\nlayout = "survival"\ntime = "t"\nevent = "died"\n'
        'time_unit = "years"\n[model]\ntransitions = ["alive -> dead"]'
    )
    assert main(["check", str(tmp_path / "a.toml")]) == 0
    assert "times 0 to 2 years" in capsys.readouterr().out


def test_a_column_that_gives_way_takes_no_other_columns_name():
    rows = table([(0, 1), (1, 2)], Tstart=7, Tstart_=8)
    long = bm.to_start_stop(read(rows, observed="exact"), bm.Model(["1 -> 2"]))
    assert long[["Tstart", "Tstart__", "Tstart_"]].to_numpy().tolist() == [[0, 7, 8]]


def test_a_bare_array_scalar_is_one_state():
    data = read(table([(0, 1), (1, 2)]), exact_entry=np.array(2))
    known = bm.Model(["1 -> 2"]).at({"rate": 0.5})
    assert bm.log_likelihood(known, data) == pytest.approx(np.log(0.5) - 0.5)


def test_a_missing_subject_is_refused_in_full_width_letters_too():
    with pytest.raises(bm.DataError, match=r"`subject`\) is empty"):
        read(table([(0, 1), (1, 2)]).assign(id="\uff2e\uff21"))
