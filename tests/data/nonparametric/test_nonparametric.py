"""Expected values are from R's survival package (survfit), or counted directly."""

import numpy as np
import pandas as pd
import pytest
from support import case, histories, read, survival, table

import bayesmsm as bm


def test_kaplan_meier():
    found = bm.kaplan_meier(case("cav")[1]).at([1, 10, 99])[["estimate", "se", "lower", "upper"]]
    expected = [
        [0.929126173, 0.0102996113, 0.905933511, 0.94676866],
        [0.517735811, 0.0284235563, 0.460618504, 0.571767661],
    ]
    np.testing.assert_allclose(found, [*expected, [0] * 4], rtol=1e-7)  # the last one dies


def test_aalen_johansen_and_nelson_aalen():
    bos = case("bos_exponential")[1]
    found = bm.aalen_johansen(bos).at([72])
    np.testing.assert_allclose(
        found["estimate"],
        [0.261836945, 0.0546161795, 0.1029794216, 0.117593928, 0.462973526],
        rtol=1e-7,
    )
    # R's errors are by the infinitesimal jackknife, which is close to Greenwood's form.
    np.testing.assert_allclose(
        found["se"],
        [0.0378274591, 0.0221002159, 0.0281869909, 0.0289833603, 0.0416206556],
        rtol=0.1,
    )
    expected = [
        1.04110111,
        0.28841608,
        5.25490579,
        0.711938367,
        8.51531524,
        1.51863692,
        1.886631785,
    ]
    np.testing.assert_allclose(bm.nelson_aalen(bos).at([72])["estimate"], expected, rtol=1e-7)


def test_ties_and_late_entry():
    data = histories(
        [(0, 1), (1, 2), (1, 3)],
        [(0, 1), (1, 1)],
        [(1, 1), (2, 3)],
        [(0, 1), (3, 1)],
        observed="exact",
    )
    assert bm.kaplan_meier(data).at([1, 2])["estimate"].tolist() == pytest.approx([2 / 3, 1 / 3])
    assert bm.aalen_johansen(data).at([1])["estimate"].tolist() == pytest.approx([2 / 3, 0, 1 / 3])


def test_schemes_that_hide_the_times_are_refused():
    with pytest.raises(bm.DataError, match="exact_entry"):
        bm.kaplan_meier(case("cav_panel_death")[1])
    with pytest.raises(bm.DataError, match="every jump"):
        bm.aalen_johansen(case("cav")[1])


def in_every_layout(people):
    """Histories of people with a `start`, a `stop`, an `event`, a weight `w` and an `arm`."""
    people = people.assign(id=range(len(people)))
    ending = np.where(people["event"] == 1, "dead", "alive")
    long = pd.concat(
        [people.assign(t=people["start"], s="alive"), people.assign(t=people["stop"], s=ending)]
    )
    stays = people.assign(**{"from": "alive", "to": "dead"})
    columns = {"start": "start", "weight": "w"}
    return [
        bm.Histories.from_survival(people, time="stop", event="event", **columns),
        bm.Histories.from_wide(
            people, events={"dead": ("stop", "event")}, initial="alive", **columns
        ),
        bm.Histories.from_start_stop(stays, stop="stop", status="event", **columns),
        read(long, observed="exact", weight="w"),
    ]


def counted_directly(people, until):
    """Survival, its error and the cumulative hazard, with events on entry just after entry."""
    on_entry = people["start"] == people["stop"]
    alive, greenwood, hazard = 1.0, 0.0, 0.0
    for time in range(until + 1):
        present, ends = people["stop"] >= time, (people["stop"] == time) & (people["event"] == 1)
        for at_risk, dying in [
            (present & (people["start"] < time), ends & ~on_entry),
            (present & (people["start"] <= time) & ~(ends & ~on_entry), ends & on_entry),
        ]:
            n, d = people["w"][at_risk].sum(), people["w"][dying].sum()
            if d:
                alive, hazard = alive * (1 - d / n), hazard + d / n
                greenwood += d / (n * (n - d))
    return alive, alive * greenwood**0.5, hazard


@pytest.mark.parametrize("late", [0, 3])
@pytest.mark.parametrize("blurred", [False, True])
def test_events_on_entry_and_rounded_times_in_every_layout(late, blurred):
    rng = np.random.default_rng(late)
    start = rng.integers(0, late + 1, 200)
    people = pd.DataFrame({"start": start, "stop": start + rng.integers(0, 8, 200)})
    people = people.assign(event=rng.integers(0, 2, 200), w=rng.integers(1, 4, 200))
    people["arm"] = rng.choice(["a", "b"], 200)
    given = people.copy()
    for name in ("start", "stop") if blurred else ():
        year = rng.uniform(2000, 2048, 200).round(1)
        given[name] = (year + given[name] + 0.3) - (year + 0.3)
    times = [0, 2, 5]
    expected = np.array(
        [counted_directly(own, time) for _, own in people.groupby("arm") for time in times]
    )
    rate = (people["w"] @ people["event"]) / (people["w"] @ (people["stop"] - people["start"]))
    for data in in_every_layout(given):
        curve = bm.kaplan_meier(data, by="arm")
        np.testing.assert_allclose(curve.at(times)[["estimate", "se"]], expected[:, :2])
        assert curve.summary()["events"].sum() == people["w"] @ people["event"]
        assert any("rounding" in note for note in curve.notes) == blurred
        hazard = bm.nelson_aalen(data, by="arm").at(times)
        np.testing.assert_allclose(hazard["estimate"], expected[:, 2])
        for origin in (None, 0):
            shares = bm.aalen_johansen(data, by="arm", start=origin).at(times)
            alive = shares[shares["to_state"] == "alive"]
            np.testing.assert_allclose(alive[["estimate", "se"]], expected[:, :2])
        fitted = bm.fit_ml(bm.Model(["alive -> dead"]), data).parameters.item()
        assert fitted == pytest.approx(rate, rel=1e-5)


def test_a_death_on_the_day_of_a_visit_is_tied_with_other_deaths():
    subjects = [(0, 1), (1, 1), (1, 2)], [(0, 1), (1, 2)], [(0, 1), (2, 1)]
    data = histories(*subjects, observed="exact")
    assert bm.nelson_aalen(data).at([1])["estimate"].item() == pytest.approx(2 / 3)
    step = bm.kaplan_meier(histories(*subjects, exact_entry=2)).summary().iloc[1]
    assert (step["at_risk"], step["events"]) == (3, 2)


def test_small_real_gaps_far_from_zero_are_not_tied():
    data = survival([3001, 3001 + 1e-6, 3003], [0, 1, 0], start=3000)
    assert bm.kaplan_meier(data).at([3001, 3002])["estimate"].tolist() == [1, 0.5]


def test_aalen_johansen_starts_after_jumps_at_a_rounded_start():
    data = survival([0.1 + 0.2, 1, 2], [1, 1, 0])
    shares = bm.aalen_johansen(data, start=0.3).at([0.3, 1])
    assert shares["estimate"].tolist() == [1, 0.5, 0, 0.5]


def test_without_events_survival_is_one():
    data = survival([1, 2], [0, 0])
    for curve in (bm.kaplan_meier(data), bm.kaplan_meier(data, "dead")):
        assert curve.event == ("dead",)
        assert curve.at([1]).iloc[0].tolist() == [1, 1, 0, 1, 1]
        assert np.isnan(curve.at([3])["estimate"].item())
    curve = bm.kaplan_meier(histories([(0, 1), (2, 1)]))
    assert (curve.event, curve.at([1])["estimate"].item()) == ((), 1)
    assert "none seen" in repr(curve)


def test_a_group_without_events_has_no_hazard():
    rows = table([(0, 1), (1, 2)], [(0, 1), (2, 1)], arm=list("aabb"))
    found = bm.nelson_aalen(read(rows, observed="exact"), by="arm").at([1])
    assert found["estimate"].tolist() == [1, 0]


def test_the_event_is_printed_and_plotted():
    data = survival([1, 2, 3], [1, 2, 0], states={0: "well", 1: "$a$", 2: "b"})
    curve = bm.kaplan_meier(data)
    assert curve.event == ("$a$", "b")
    assert "event: $a$ or b" in repr(curve)
    assert r"event: \$a\$ or b" in bm.plot(curve).get_ylabel()


def test_a_dated_diagnosis_is_not_the_default_event():
    data = histories([(0, 1), (1, 2), (3, 3)], [(0, 1), (4, 1)], exact_entry=[2, 3])
    curve = bm.kaplan_meier(data)
    assert (curve.event, curve.at([2, 3])["estimate"].tolist()) == (("3",), [1, 0.5])
    with pytest.warns(bm.BayesMSMWarning, match="counts '2' as the event.*seen to leave it"):
        bm.kaplan_meier(histories([(0, 1), (1, 2), (3, 3)], exact_entry=2))


@pytest.mark.parametrize("options", [{"observed": "exact"}, {"exact_entry": [2, 3]}])
def test_a_living_state_that_nobody_leaves_is_not_taken_for_death(options):
    data = histories([(0, 1), (1, 2), (5, 2)], [(0, 1), (2, 3)], **options)
    with pytest.warns(bm.BayesMSMWarning, match="counts '3'.*leave '2'.*living.*`event`"):
        assert bm.kaplan_meier(data).event == ("3",)
    assert bm.kaplan_meier(data, [2, 3]).at([1])["estimate"].item() == 0.5


def test_an_event_must_be_named_if_every_state_is_left():
    data = histories([(0, 1), (1, 2), (2, 1), (3, 1)], observed="exact")
    with pytest.raises(bm.DataError, match="none is final"):
        bm.kaplan_meier(data)
    with pytest.raises(bm.DataError, match="nobody is at risk"):
        bm.kaplan_meier(data, 1)


@pytest.mark.filterwarnings("ignore:The weights")
@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [0.1, 0.7, 0.2, 0.3], [1e-12] * 4])
def test_survival_stays_at_zero(weights):
    people = pd.DataFrame({"start": [0, 0, 0, 3], "stop": [1, 2, 2, 5], "event": [1, 1, 1, 0]})
    data, columns = in_every_layout(people.assign(w=weights))[0], ["estimate", "lower", "upper"]
    curve = bm.kaplan_meier(data)
    assert (curve.at([2, 4, 9])[[*columns, "se"]] == 0).all(axis=None)
    assert "others enter later" in curve.notes[-1]
    shares = bm.aalen_johansen(data).at([2, 4, 9])
    assert shares[columns].to_numpy().tolist() == [[0] * 3] * 3 + [[1] * 3] * 3


def test_only_an_emptied_state_is_known_after_follow_up():
    data = histories([(0, 1), (1, 2), (2, 3)], [(0, 1), (1, 2), (3, 2)], observed="exact")
    np.testing.assert_equal(
        bm.aalen_johansen(data).at([9])["estimate"].tolist(), [0, *[np.nan] * 2]
    )
