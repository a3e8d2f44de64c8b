"""Cycle matrices where both the date and the time in state matter, or where people differ."""

import numpy as np
import pandas as pd
import pytest
from support import ILLNESS, RATES, ml

import bayesmsm as bm
from bayesmsm._economics import tunnel_matrices

MIXED = bm.Model([*ILLNESS, "2 -> 1"], hazard="weibull", clock={"2 -> 3": "reset"})
PHASES = bm.Model(ILLNESS, phases={2: 2}, covariates="fade(b, 2)")
IN_PHASES = {"rate": 0.2, "rate[2 -> 3, phase 2]": 0.9, "advance": 0.6, "hazard_ratio": 2}


@pytest.mark.parametrize(
    ("known", "profile"),
    [
        (MIXED.at(RATES | {"rate[2 -> 1]": 0.3, "shape": 1.5}), None),
        (PHASES.at(IN_PHASES), {"b": 1}),
    ],
    ids=["mixed clocks", "phases and a timed term"],
)
def test_each_tunnel_has_its_own_matrix(known, profile):
    matrices = bm.cycle_matrices(known, 3, 0.5, start=1, profile=profile)
    for cycle, spent in [(0, 0), (2, 0), (2, 2)]:
        start = 1 + cycle / 2
        exact = bm.transition_probabilities(
            known, start + 0.5, start=start, already=spent / 2, profile=profile
        )
        found = matrices.estimate.isel(time=cycle, tunnel=spent)
        np.testing.assert_allclose(found, exact.estimate.squeeze(), atol=1e-4)
    table = matrices.to_frame()
    assert table[["cycle", "tunnel"]].to_numpy().tolist() == [
        [1, 1],
        [2, 1],
        [2, 2],
        [3, 1],
        [3, 2],
        [3, 3],
    ]
    assert table.notna().all(axis=None)


def test_matrices_averaged_over_groups_multiply_to_the_mean_occupancy():
    known = bm.Model(ILLNESS, covariates={"1 -> 2": "(1 | g)", "2 -> 3": "x"})
    known, people = known.at(RATES | {"sd": 1, "hazard_ratio": 3}), pd.DataFrame({"x": [0, 1]})
    who = {"profile": {"g": "(average)"}, "population": people, "initial": {1: 0.7, 2: 0.3}}
    matrices = bm.cycle_matrices(known, 4, **who).estimate.transpose("time", ...).to_numpy()
    expected = bm.occupancy(known, 4, **who).estimate.to_numpy().ravel()
    np.testing.assert_allclose([0.7, 0.3, 0] @ np.linalg.multi_dot(matrices), expected, rtol=1e-9)


def test_an_average_on_a_reset_clock_is_among_those_who_are_left():
    model = bm.Model(["1 -> 2"], hazard="weibull", clock="reset", covariates="x")
    known = model.at({"rate": 0.1, "shape": 2, "hazard_ratio": 4})
    table = bm.cycle_matrices(known, 3, population=pd.DataFrame({"x": [0, 1]})).to_frame()
    survival = np.exp(-np.outer(np.arange(4) ** 2, [0.1, 0.4])).mean(axis=1)
    staying = table.query("cycle == tunnel")["1.1"]
    np.testing.assert_allclose(staying, survival[1:] / survival[:-1], rtol=1e-5)
    with pytest.raises(bm.ModelError, match="only to an average"):
        bm.cycle_matrices(known, 3, profile={"x": 0}, initial=1)


def test_tunnels_need_few_cells_even_where_hazards_are_infinite_at_zero(monkeypatch):
    finest = []

    def recording(hazards, question, ages, n_cells):
        finest.append(n_cells)
        return by_age(hazards, question, ages, n_cells)

    by_age = tunnel_matrices._by_age
    monkeypatch.setattr(tunnel_matrices, "_by_age", recording)
    known = MIXED.at(RATES | {"rate[2 -> 1]": 0.3, "shape": 0.6})
    found = bm.cycle_matrices(known, 2).estimate.isel(time=0, tunnel=0)
    exact = bm.transition_probabilities(known, 1).estimate.squeeze()
    np.testing.assert_allclose(found, exact, atol=1e-4)
    assert max(finest) <= 32


def test_plots_and_reports_name_the_tunnels_and_quantiles_that_they_show(tmp_path):
    model = bm.Model(ILLNESS, hazard="weibull", clock={"2 -> 3": "reset"})
    matrices = bm.cycle_matrices(model.at(RATES | {"shape": 1.5}), 12, 0.1)
    titles = {axes.get_title().split(",")[0] for axes in np.ravel(bm.plot(matrices))}
    assert titles == {f"cycle {k} in the state" for k in (1, 2, 3, 6)}

    fit = ml("bos_exponential")
    shown = {"Rows": matrices, "Quantiles": bm.survival_quantile(fit, [0.125, 0.5])}
    text = bm.report(fit, tmp_path / "page.html", predictions=shown).read_text("utf-8")
    assert ">12.5%<" in text[text.index("Share dead") :]
    assert "Cycle in the state" in text
    assert "Only some of the cycles in the state are shown." in text
    assert "Not shown (Rows)" not in text
