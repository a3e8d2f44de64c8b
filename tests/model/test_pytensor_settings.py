import threading

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from support import CHAIN, QUIET, case, posterior, psor

import bayesmsm as bm
from bayesmsm._model.distributions import pymc_bridge
from bayesmsm._model.hazards.lognormal import LogNormalHazard
from bayesmsm._model.hazards.smooth import compile_formulas
from bayesmsm._model.pytensor_settings import in_double_precision


def single():
    return pytensor.config.change_flags(floatX="float32")


def test_a_fit_has_the_same_draws_and_leaves_the_setting():
    expected = posterior("cav").summary()
    with single():
        found = bm.fit(*case("cav"), **QUIET).summary()
        assert pytensor.config.floatX == "float32"
    np.testing.assert_array_equal(found["mean"], expected["mean"])


def test_hazards_and_priors_are_the_same_expressions(monkeypatch):
    def built():
        monkeypatch.setattr(pymc_bridge, "_DENSITIES", {})
        prior = pymc_bridge.read_variable(pm.Gamma.dist(2.1, 20.3), "rate")
        normal = pymc_bridge.read_table({"distribution": "Normal", "tau": 0.3}, "slope")
        density = pymc_bridge.compiled_density(normal, of_log=False)
        return prior, normal, density.key, compile_formulas(LogNormalHazard()).key

    expected = built()
    with single():
        assert built() == expected


def test_a_kernel_takes_a_single_precision_input():
    with single():
        rate = pt.scalar()
        matrix = bm.transition_matrix(rate * np.array([[0, 1], [0, 0]], "float32"), 0.7)
        found = matrix.eval({rate: 0.5}, mode="FAST_COMPILE")
    assert found[0, 0] == pytest.approx(np.exp(-0.35), rel=1e-13)


def test_the_pymc_model_has_the_same_density_in_variables_that_pymc_can_move():
    model = bm.Model(CHAIN, priors={"rate[1 -> 2]": bm.Gamma(2.1, 20.3)})
    point = {"rate_standard": [0.25, -0.5], "rate_gamma_log__": [-2.0]}

    def density():
        graph = bm.pymc_model(model, psor())
        assert {variable.dtype for variable in graph.value_vars} == {pytensor.config.floatX}
        return graph.compile_logp(mode="FAST_COMPILE")(point)

    expected = density()
    with single():
        assert density() == pytest.approx(expected, abs=1e-4)


def test_the_last_thread_to_leave_restores_the_setting():
    inside, may_leave = threading.Event(), threading.Event()
    other = threading.Thread(target=in_double_precision(lambda: inside.set() or may_leave.wait()))

    @in_double_precision
    def outlast():
        may_leave.set()
        other.join()
        return pytensor.config.floatX

    with single():
        other.start()
        inside.wait()
        assert (outlast(), pytensor.config.floatX) == ("float64", "float32")
