"""The adjoint of every kind of passage, and a check of accuracy that can fail."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from support import ILLNESS, R, histories, likelihood_of, read, stay_case, table

import bayesmsm as bm
from bayesmsm._likelihood.semi_markov import sizes
from bayesmsm._public import contents

CYCLE = ["1 <-> 2", "1 -> 3", "2 -> 3"]
RESET = {"hazard": "weibull", "clock": "reset"}
ROWS = table(
    [(0, 1), (0.7, 2), (1.5, 2), (2.1, 1), (3, 3)],
    [(0.2, 2), (1.2, 9), (1.9, 1), (2.6, 1)],
    [(0, 1), (0.7, 1), (1.4, 3)],
    x=[0, 0, 1, 1, 1, 0.5, 0.5, 0.5, 0.5, 0, 0, 0],
    b=1.0,
)
DATA = read(ROWS, exact_entry=[3], censored={9: [1, 2]})
MODELS = {
    "powers": RESET | {"covariates": "x"},
    "tables": {"hazard": {"1 -> 2": "gamma", "2 -> 1": "royston_parmar(knots=[0.3, 1, 3])"}},
    "pieces": {"hazard": {"1 -> 2": "piecewise(0.9)", "2 -> 1": "spline(knots=[0, 1, 2])"}},
    "mixed clocks": RESET | {"clock": {"2 -> 1": "reset"}, "covariates": {"2 -> 3": "fade(b, 1)"}},
    "wrapped": RESET | {"covariates": "x", "effect": "time", "cure": ["2 -> 1"]},
    "misread": RESET | {"misclassification": ["1 <-> 2"], "initial": "estimate"},
    "ongoing": {"hazard": {"1 -> 2": "weibull"}, "phases": {2: 3}, "first_stay": "ongoing"},
    "groups": RESET | {"covariates": {"1 -> 2": "(1 | id)"}, "share": {"shape": "all"}},
}


@pytest.mark.parametrize("name", MODELS)
def test_gradients_match_finite_differences(name):
    likelihood = likelihood_of(bm.Model(CYCLE, **{"clock": "reset"} | MODELS[name]), DATA)
    point = np.random.default_rng(0).normal(-0.2, 0.3, likelihood.tied.parameters.n_working)
    slopes, unequal = oracle.differences(likelihood.by_subject, point), np.array([1, -2, 0.5])
    np.testing.assert_allclose(likelihood.with_gradient(point)[1], slopes.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(
        likelihood.packed.pullback(point, unequal), slopes @ unequal, atol=1e-6
    )


def at_shape(model, data, shape):
    likelihood = likelihood_of(model, data)
    known = model.at({"rate": 0.7, "shape": shape})
    return likelihood, contents(known).working(likelihood.tied)


@pytest.mark.parametrize("shape", [0.4, 4])
def test_the_stated_error_of_a_cycle_holds_before_and_after_refining(shape):
    _, data = stay_case("erlang_reversible")
    likelihood, point = at_shape(bm.Model(["1 <-> 2"], **RESET), data, shape)
    likelihood = likelihood.part(slice(40))
    finest = replace(likelihood.mesh, nodes=likelihood.mesh.nodes * 6, grading=4)
    right = finest.packed.values(point)
    before = np.abs(likelihood.by_subject(point) - right).sum()
    assert 0.01 < before <= likelihood.mesh_error(point[None], 1e-3) <= 2 * before
    finer, stated = likelihood.refined(point[None], 1e-3)
    assert np.abs(finer.by_subject(point) - right).sum() <= 1.2 * stated <= 1.2e-3


def test_batches_of_segments_add_up(monkeypatch):
    model = bm.Model(CYCLE, **RESET)
    whole, point = at_shape(model, DATA, 1.3)
    expected = whole.by_subject(point), *whole.with_gradient(point)
    monkeypatch.setattr(sizes, "_BATCH", 100)
    apart, _ = at_shape(model, DATA, 1.3)
    assert apart.packed.kernel != whole.packed.kernel
    for found, wanted in zip(
        (apart.by_subject(point), *apart.with_gradient(point)), expected, strict=True
    ):
        np.testing.assert_allclose(found, wanted)
    np.testing.assert_allclose(apart.packed.pullback(point, np.ones(3)), expected[2])


def test_what_no_mesh_can_resolve_is_said():
    known = bm.Model(ILLNESS, **RESET).at({"rate": 1, "shape": 1, "shape[1 -> 2]": 900})
    with pytest.warns(bm.BayesMSMWarning, match="may be out by"):
        bm.log_likelihood(known, histories([(0, 1), (2.5, 2)]))
    with pytest.raises(bm.ModelError, match="too improbable"):
        bm.log_likelihood(bm.Model(ILLNESS, **RESET).at({"rate": 900, "shape": 1}), histories(R))


def test_a_rate_of_zero_makes_a_move_impossible():
    known = bm.Model(ILLNESS, **RESET).at({"rate": 1, "shape": 2, "rate[1 -> 2]": 0})
    assert bm.log_likelihood(known, histories(R)) == -np.inf
    assert bm.log_likelihood(known, histories([(0, 1), (1, 3)])) == pytest.approx(
        np.log(1 - np.exp(-1))
    )


def test_the_unit_of_time_does_not_matter():
    model, days = (
        bm.Model(CYCLE, **RESET),
        read(ROWS.assign(t=365 * ROWS["t"] + 2e4), exact_entry=[3], censored={9: [1, 2]}),
    )
    in_years = bm.log_likelihood(model.at({"rate": 0.5, "shape": 3}), DATA)
    in_days = bm.log_likelihood(model.at({"rate": 0.5 / 365**3, "shape": 3}), days)
    assert in_days + 2 * np.log(365) == pytest.approx(in_years, abs=1e-6)
