"""Simulations with too many jumps are refused early, and those that only look so are not."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._prediction.simulation import drawing, jumps
from bayesmsm._prediction.simulation.inversion import Process
from bayesmsm._prediction.simulation.rehearsal import rehearse

TWO_WAY = ["1 <-> 2"]
MORTAL = ["1 <-> 2", "2 -> 3"]
FOR_ONE, IN_ALL = "over 100,000 jumps", "over 50,000,000 jumps"


def at(transitions, *rates, **options):
    model = bm.Model(transitions, **options)
    names = [f"rate[{name}]" for name in model.transitions]
    return model.at(dict(zip(names, rates, strict=True)))


def two_way(hazard="exponential", clock="forward", **values):
    return bm.Model(TWO_WAY, hazard=hazard, clock=clock).at({"rate": 1} | values)


def changing_at_150(transitions, later):
    """Rates of 1, and no death, until time 150. Then the rates are `later`."""
    model, values = bm.Model(transitions, hazard="piecewise(150)"), {}
    for name, rate in zip(model.transitions, later, strict=True):
        values[f"rate[{name}, period 1]"] = 1e-30 if name == "2 -> 3" else 1
        values[f"rate[{name}, period 2]"] = rate
    return model.at(values)


def spy(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


ONE_FAST_SUBJECT = {"population": pd.DataFrame({"x": [0] * 499 + [1]}), "until": 10}
RUNAWAY = {
    "one long path": (two_way(), {"n": 1, "until": 1e7}, FOR_ONE),
    "half as long again as the limit": (two_way(), {"n": 1, "until": 1.5e5}, FOR_ONE),
    "many short paths": (two_way(), {"n": 500_000, "until": 150}, IN_ALL),
    "waits too short to move the clock": (
        two_way(rate=1e30),
        {"n": 1, "start": 50, "until": 51},
        FOR_ONE,
    ),
    "a rare death": (at(MORTAL, 1e7, 1e7, 1), {"n": 50}, FOR_ONE),
    "a slow way in": (at(["0 -> 1", *TWO_WAY], 1, 1e6, 1e6), {"n": 3, "until": 99}, FOR_ONE),
    "bursts": (at([*TWO_WAY, "2 <-> 3"], 30, 30, 1, 1), {"n": 1, "until": 1e6}, FOR_ONE),
    "a later rush": (changing_at_150(TWO_WAY, [1e4, 1e4]), {"n": 1, "until": 200}, FOR_ONE),
    "one subject of many": (
        bm.Model(TWO_WAY, covariates="x").at({"rate": 1, "hazard_ratio": 1e6}),
        ONE_FAST_SUBJECT,
        FOR_ONE,
    ),
    "a rising hazard": (two_way("weibull", shape=3), {"n": 200_000, "until": 99}, IN_ALL),
    "reset clocks": (two_way("weibull", "reset", shape=0.5), {"n": 200_000, "until": 1e7}, IN_ALL),
}


@pytest.mark.parametrize("name", RUNAWAY)
def test_a_runaway_is_refused_with_little_drawn(name):
    known, options, message = RUNAWAY[name]
    with spy(Process, "step") as step, pytest.raises(bm.ModelError, match=message):
        bm.simulate(known, **options, seed=1)
    assert step.call_count < jumps.MOST_STEPS / 40
    assert sum(len(call.args[2]) for call in step.call_args_list) < jumps.MOST_JUMPS / 10


# At its early pace, each of these would make a billion jumps.
ENDING = {
    "a rare death": at(MORTAL, 1, 1, 0.01),
    "hazards that fall": changing_at_150(TWO_WAY, [1e-9, 1e-9]),
    "a sudden death": changing_at_150(MORTAL, [1, 1, 1e3]),
    "a state that is hardly ever left": at([*TWO_WAY, "2 <-> 3"], 1, 1, 0.01, 1e-12),
}


@pytest.mark.parametrize("name", ENDING)
def test_paths_that_end_are_drawn_as_if_there_were_no_rehearsal(name, monkeypatch):
    with spy(jumps, "rehearse") as rehearsal:
        paths = bm.simulate(ENDING[name], 20, until=1e9, seed=1)
    assert rehearsal.called
    monkeypatch.setattr(jumps, "_WORK_BEFORE_REHEARSING", np.inf)
    unrehearsed = bm.simulate(ENDING[name], 20, until=1e9, seed=1)
    pd.testing.assert_frame_equal(paths.to_frame(), unrehearsed.to_frame(), check_exact=True)


def opening(known, n, **options):
    """The process of a simulation, and its paths at their start, with nothing drawn."""
    with (
        mock.patch.object(drawing, "draw_jumps", side_effect=InterruptedError) as draw,
        pytest.raises(InterruptedError),
    ):
        bm.simulate(known, n, **options, seed=1)
    process, first_state, _ = draw.call_args.args
    return process, process.opening(first_state)


@pytest.mark.parametrize(("n", "until"), [(1, 99_000), (1000, 49_900), (100_000, 499)])
def test_a_request_just_inside_a_limit_is_let_through(n, until):
    process, start = opening(two_way(), n, until=until)
    limits = jumps.MOST_JUMPS, jumps.MOST_STEPS
    jumps._refuse_if_foreseen(process, start, start.subject, *limits)
    with pytest.raises(bm.ModelError, match="would simulate over"):
        jumps._refuse_if_foreseen(process, start, start.subject, *(k // 2 for k in limits))


@pytest.mark.parametrize(
    ("known", "options", "expected"),
    [
        (two_way(), {"until": 5000}, 5000),
        (two_way("weibull", shape=2), {"until": 70}, 70**2),
        (two_way("gompertz", rate=5000, slope=-1), {"until": 1e9}, 5000),
        (two_way("weibull", "reset", shape=2), {"until": 5000}, 5000 / (np.sqrt(np.pi) / 2)),
        (
            bm.Model(TWO_WAY, covariates="peak(b, 1000)").at({"rate": 1, "hazard_ratio": np.e}),
            {"until": 4000, "profile": {"b": 2000}},
            3000 + 1000 * (np.e - 1),
        ),
    ],
)
def test_a_rehearsal_counts_about_as_many_jumps_as_are_expected(known, options, expected):
    made = rehearse(*opening(known, 8, **options), 1e5, np.random.default_rng(1))
    assert made.jumps.mean() == pytest.approx(expected, rel=0.03)


def test_the_limits_hold_exactly_where_nothing_is_foreseen(monkeypatch):
    def simulate():
        return bm.simulate(two_way(), 5, until=20, seed=1).to_frame()

    rows = simulate().groupby("subject").size()
    # A subject's rows are their start and their jumps. One more step takes them to their end.
    for limit, needed in [("MOST_JUMPS", (rows - 1).sum()), ("MOST_STEPS", rows.max())]:
        with monkeypatch.context() as patch:
            patch.setattr(jumps, limit, needed)
            assert len(simulate()) == rows.sum()
            patch.setattr(jumps, limit, needed - 1)
            with pytest.raises(bm.ModelError, match=f"over {needed - 1} jumps"):
                simulate()
