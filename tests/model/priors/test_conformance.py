"""What every block of priors must do. `Logistic` is an example of a new one."""

import math
from typing import NamedTuple

import numpy as np
import oracle
import pytest
from scipy import special, stats
from support import every_kind_of_prior

import bayesmsm as bm
from bayesmsm._inference.posterior import Posterior
from bayesmsm._kernels.linkage import VALUES, Linked, cotangent
from bayesmsm._kernels.packing import Packed
from bayesmsm._model.priors.given import given_priors
from bayesmsm._model.priors.joint import JointPrior
from bayesmsm._model.priors.prior import Prior, Statement
from bayesmsm._model.priors.summary import prior_table


class NoData(NamedTuple):
    unused: int


def logistic_about_another(mode, x, size, words, outputs, gradient):
    gap = x[0] - x[1]
    density = -abs(gap) - 2 * math.log1p(math.exp(-abs(gap)))
    if mode == VALUES:
        outputs[0] = density
    else:
        gradient[1] = cotangent(mode, outputs, 0) * math.tanh(gap / 2)
        gradient[0] = -gradient[1]
    return density


class Logistic(Prior):
    """One working value is logistic about another."""

    kernel = Linked(logistic_about_another)

    def __init__(self, position, other):
        self.positions, self.given = (position,), (other,)

    def density(self):
        return Packed.of(self.kernel, NoData(0), 1)

    def draw(self, uniform, given, rng):
        return given + special.logit(uniform)

    def statement(self, position):
        return Statement("its ratio to another, roughly", bm.LogNormal(0, 1.8), positive=True)


def joint_prior():
    model, data = every_kind_of_prior()
    prior = Posterior.of(model, data).prior
    ratios = [
        prior.tied.parameters.position_of(f"hazard_ratio[{move}, z]")
        for move in ("2 -> 1", "1 -> 2")
    ]
    return JointPrior(prior.standardisation, [*given_priors(prior.tied), Logistic(*ratios)])


JOINT = joint_prior()
BLOCKS = {JOINT.tied.parameters.free_names[block.positions[0]]: block for block in JOINT.blocks}


def draws_of(block, size):
    rng = np.random.default_rng(1)
    given = np.tile(rng.normal(0, 0.5, len(block.given)), (size, 1))
    return np.hstack([block.draw(rng.random((size, len(block.positions))), given, rng), given])


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
class TestEveryPrior:
    def test_its_pullback_is_the_derivative_of_its_densities(self, block):
        density, point = block.density(), draws_of(block, 1)[0]
        slopes, unequal = (
            oracle.differences(density.values, point),
            2.0 + np.arange(density.n_outputs),
        )
        np.testing.assert_allclose(density.pullback(point, unequal), slopes @ unequal, atol=1e-6)
        total, gradient = density.total(point)
        assert total == pytest.approx(density.values(point).sum())
        np.testing.assert_allclose(gradient, slopes.sum(axis=1), atol=1e-6)

    def test_its_pymc_variable_maps_back_to_its_values(self, block):
        own, given = np.split(draws_of(block, 5), [len(block.positions)], axis=1)
        np.testing.assert_allclose(
            block.from_variable(block.to_variable(own, given), given, np), own
        )

    def test_its_draws_come_from_its_density(self, block):
        # Stein's identities: the score has mean zero, and its covariance with the draw is -1.
        density, draws, n_own = block.density(), draws_of(block, 4000), len(block.positions)
        scores = np.array([density.total(point)[1][:n_own] for point in draws])
        centred = draws[:, :n_own] - draws[:, :n_own].mean(axis=0)
        for values in (scores, scores * centred + 1):
            assert (np.abs(values.mean(axis=0)) < 4 * stats.sem(values)).all()


def test_the_blocks_together_are_drawn_and_tabulated():
    standard = JOINT.standardisation.to_standard(JOINT.sample(4000, np.random.default_rng(0))[0])
    scores = np.array([JOINT.packed.total(point)[1] for point in standard])
    assert (np.abs(scores.mean(axis=0)) < 4 * stats.sem(scores)).all()
    summary = prior_table(JOINT)
    assert list(summary.index) == JOINT.tied.parameters.names
    assert (summary["lower"] < summary["upper"]).all()
    assert summary.loc["hazard_ratio[2 -> 1, z]", "on"] == "its ratio to another, roughly"
