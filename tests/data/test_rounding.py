"""Times that differ by rounding alone, within a subject."""

import numpy as np
import pandas as pd
import pytest
from support import ILLNESS, M, histories, read, table

import bayesmsm as bm
from bayesmsm._public import contents, wrap

HAIRS = [(0.3, 0.1 + 0.2), (0.1, 2015.2 - 2015.1), (3000.3, np.nextafter(3000.3, 4000))]
EXACT_PATH = np.log(0.2 * 0.4)  # 1 -> 2 -> 3 at one time, apart from the stay in 1


@pytest.fixture(params=[*HAIRS, *(pair[::-1] for pair in HAIRS)])
def pair(request):
    """One time, computed in two ways."""
    return request.param


@pytest.mark.parametrize("death_first", [False, True])
def test_a_visit_comes_before_a_death(pair, death_first):
    start, ending = pair[0] - 1, [(pair[0], 2), (pair[1], 3)]
    data = histories([(start, 1), *(ending[::-1] if death_first else ending)], exact_entry=3)
    assert bm.log_likelihood(M, data) == pytest.approx(-2.8753120)
    assert any("rounding" in note for note in data.notes) == (pair[0] > pair[1])


def test_exact_jumps_keep_the_order_of_their_rows(pair):
    data = histories([(pair[0] - 1, 1), (pair[0], 2), (pair[1], 3)], observed="exact")
    assert bm.log_likelihood(M, data) == pytest.approx(EXACT_PATH - 0.3)


def test_two_states_at_one_visit_are_refused(pair):
    data = histories([(pair[0] - 1, 1), (min(pair), 1), (max(pair), 2)])
    with pytest.raises(bm.DataError, match="Two different states are recorded at one time"):
        bm.log_likelihood(M, data)
    assert bm.log_likelihood(M, wrap(bm.Histories, contents(data).with_times_as_recorded())) < -25


def test_a_repeated_row_counts_once(pair):
    rows = table([(pair[0] - 1, 1), (pair[0], 2), (pair[1], 2)], how="entry")
    for data in (read(rows), read(rows, observed="how")):
        assert bm.transition_counts(data).to_numpy().sum() == 1
        assert any("counted once" in note for note in data.notes)


def test_a_visit_may_confirm_a_dated_entry():
    rows = table([(0, 1), (0.3, 2), (0.1 + 0.2, 2)], how=["panel", "entry", "panel"])
    assert bm.log_likelihood(M, read(rows, observed="how")) == pytest.approx(np.log(0.2) - 0.09)


def test_entry_to_the_first_state_at_the_first_row(pair):
    known = bm.Model(["1 -> 2"], hazard="weibull", clock="reset").at({"rate": 0.1, "shape": 2})
    rows = table([(pair[0], 1), (pair[0] + 2, 1)], since=pair[1])
    for since in (pair[1], list(pair)):
        data = read(rows.assign(since=since), observed="exact", entered="since")
        assert bm.log_likelihood(known, data) == pytest.approx(-0.4)
    with pytest.raises(bm.DataError, match="cannot come after"):
        read(rows.assign(since=pair[0] + 1e-6), observed="exact", entered="since")


def test_events_at_one_time_in_every_layout(pair):
    one, other = pair
    stays = pd.DataFrame({"id": 1, "Tstart": [one - 1, one], "Tstop": [other, other], "to": [2, 3]})
    wide = pd.DataFrame({"start": [one - 1], "ill": one, "died": other, "yes": 1})
    at_risk = pd.DataFrame(
        {"id": 1, "from": [1, 1, 2], "to": [2, 3, 3], "status": [1, 0, 1]}
        | {"Tstart": [one - 1, one - 1, other], "Tstop": [one, other, one]}
    )
    for data in [
        bm.Histories.from_start_stop(stays.assign(**{"from": [1, 2]}), status=None),
        bm.Histories.from_start_stop(at_risk),
        bm.Histories.from_survival(
            stays, subject="id", start="Tstart", time="Tstop", event="to", states={0: 1, 2: 2, 3: 3}
        ),
        bm.Histories.from_wide(
            wide, events={2: ("ill", "yes"), 3: ("died", "yes")}, initial=1, start="start"
        ),
    ]:
        assert bm.log_likelihood(M, data) == pytest.approx(EXACT_PATH - 0.3)


def test_a_real_gap_far_from_zero_is_refused():
    rows = pd.DataFrame({"id": 1, "a": [3000, 3001 + 1e-6], "b": [3001, 3002], "e": [0, 1]})
    with pytest.raises(bm.DataError, match="no gap or overlap"):
        bm.Histories.from_survival(rows, subject="id", start="a", time="b", event="e")


@pytest.mark.parametrize("origin", [0, 2000])
def test_very_short_stays_keep_their_length(origin):
    rng, shape = np.random.default_rng(1), 0.3
    stays = rng.weibull(shape, (3000, 2))
    stays[:20, 0], stays[10:30, 1] = 1e-15, 1e-15
    times = np.full((len(stays), 3), float(origin))
    for k in (1, 2):
        times[:, k] = np.maximum(
            times[:, k - 1] + stays[:, k - 1], np.nextafter(times[:, k - 1], 1e9)
        )
    stays = np.diff(times)
    expected = np.sum(np.log(shape) + (shape - 1) * np.log(stays) - stays**shape)
    model = bm.Model(["1 -> 2", "2 -> 3"], hazard="weibull", clock="reset")
    rows = table(*(zip(own, (1, 2, 3), strict=True) for own in times))
    data = read(rows, observed="exact")
    wide = {"events": {s: (f"{s}_time", f"{s}_status") for s in "23"}, "start": "start"}
    for own in [
        data,
        read(rows.sample(frac=1, random_state=1), observed="exact"),
        bm.Histories.from_start_stop(bm.to_start_stop(data, model).sample(frac=1, random_state=1)),
        bm.Histories.from_wide(bm.to_wide(data), initial=1, **wide),
    ]:
        value = bm.log_likelihood(model.at({"rate": 1, "shape": shape}), own)
        assert value == pytest.approx(expected, rel=1e-10)
        assert not any("rounding" in note for note in own.notes)


@pytest.mark.parametrize("plan", [{}, {"every": 1, "exact_entry": [2, 3]}])
def test_simulated_times_are_left_as_they_are(plan):
    known = bm.Model(ILLNESS, hazard="weibull").at({"rate": 2, "shape": 0.3})
    data = bm.simulate(known, n=5000, until=5, seed=1).observe(**plan)
    assert contents(data).rows.time[contents(data).rows.time > 0].min() < 1e-12
    np.testing.assert_array_equal(contents(data).rows.time, data.to_frame()["time"])
