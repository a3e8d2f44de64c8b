import shutil
import subprocess
import sys

import numpy as np
import oracle
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg
from support import ROOT, M, case, histories, likelihood_of, posterior

import bayesmsm as bm
from bayesmsm._likelihood.ops import Total, Values

RATES = np.array([[0, 0.2, 0.1], [0, 0, 0.4], [0, 0, 0]])


def test_transition_matrix_agrees_with_scipy_and_the_likelihood():
    rates, gaps = pt.dmatrix(), np.array([0, 1, 7.5, 300])
    matrices = bm.transition_matrix(rates, gaps)
    function = pytensor.function(
        [rates], [matrices, pt.grad(pt.log(matrices[1:, 0, 1]).sum(), rates)]
    )
    values, gradient = function(RATES)
    for gap, matrix in zip(gaps, values, strict=True):
        np.testing.assert_allclose(
            matrix, linalg.expm((RATES - np.diag(RATES.sum(1))) * gap), atol=1e-12
        )
    likelihood = likelihood_of(M.model, histories(*([(0, 1), (gap, 2)] for gap in gaps[1:])))
    total, slopes = likelihood.with_gradient(np.log(RATES[RATES > 0]))
    assert np.log(values[1:, 0, 1]).sum() == pytest.approx(total, rel=1e-11)
    np.testing.assert_allclose((gradient * RATES)[RATES > 0], slopes, rtol=1e-9)


@pytest.mark.parametrize(
    ("rates", "gap"), [([[0.9, 0.1], [0, 1]], 1), ([[0, -1], [0, 0]], 1), (RATES, -1), ([1, 2], 1)]
)
def test_transition_matrix_refuses_what_is_not_a_generator(rates, gap):
    with pytest.raises(bm.ModelError):
        bm.transition_matrix(rates, gap)


@pytest.mark.parametrize("mode", ["NUMBA", "FAST_COMPILE"])
def test_each_subject_has_a_true_pullback_and_the_total_takes_one_pass(mode):
    likelihood = likelihood_of(*case("cav_censored"))
    x, point = pt.dvector(), np.linspace(-3, -1, 7)
    values = Values(likelihood.packed.kernel)(x, pytensor.shared(likelihood.packed.words))
    unequal = np.random.default_rng(0).normal(size=622)
    gradient = pytensor.function([x], pt.grad(values @ unequal, x), mode=mode)(point)
    np.testing.assert_allclose(
        gradient, oracle.differences(likelihood.by_subject, point) @ unequal, atol=1e-5
    )
    nodes = pytensor.function([x], values.sum(), mode="NUMBA").maker.fgraph.apply_nodes
    assert [type(node.op) for node in nodes] == [Total]


def test_the_pymc_model_can_be_extended_and_sampled_plainly():
    fit = posterior("cav")
    with bm.pymc_model(fit.model, fit.histories) as model:
        pm.Deterministic("progression", model["rate"][0] * 2)
        trace = pm.sample(400, chains=2, random_seed=1, quiet=True, target_accept=0.9)
        pm.compute_log_likelihood(trace, progressbar=False)
        prior = pm.sample_prior_predictive(300, var_names=["rate"], random_seed=1)["prior"]["rate"]
    assert trace["posterior"]["progression"].mean() == pytest.approx(
        2 * fit.summary()["mean"].iloc[0], rel=0.02
    )
    rates = trace["posterior"]["rate"][0, 0].to_series().rename(lambda name: f"rate[{name}]")
    pointwise = trace["log_likelihood"]["histories"][0, 0]
    assert pointwise.shape == (622,)
    assert pointwise.sum() == pytest.approx(bm.log_likelihood(fit.model.at(rates), fit.histories))
    assert np.log(prior).std() == pytest.approx(2, rel=0.1)


def test_an_edit_to_a_callee_is_never_served_from_the_cache(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "bayesmsm", tmp_path / "bayesmsm")
    monkeypatch.setenv("BAYESMSM_CACHE_DIR", str(tmp_path / "cache"))
    script = (
        "import numpy as np; from bayesmsm._kernels import matrices, packing\n"
        "packed = packing.Packed.of(matrices.TRANSITION_MATRICES, matrices.Stack(order=2), 4)\n"
        "value = packed.values(np.array([0, 0.25, 0, 0]))[1]\n"
        "print(round(value, 3), packed.load().code.cache_hits)"
    )

    def run():
        return subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, text=True
        ).split()

    assert [run(), run()] == [["0.221", "0"], ["0.221", "1"]]
    source = tmp_path / "bayesmsm" / "_kernels" / "squaring.py"
    source.write_bytes(source.read_bytes().replace(b"scaled = factor * left", b"scaled = 0 * left"))
    assert run() == ["0.0", "0"]
