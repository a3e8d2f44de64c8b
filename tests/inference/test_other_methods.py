"""PyMC's own sampler, and the approximation about the mode."""

import numpy as np
import pytest
from scipy import stats
from support import QUIET, bos_events_and_exposure, case, histories

import bayesmsm as bm


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")  # pytest's own threads
@pytest.mark.parametrize("choice", [{"sampler": "pymc"}, {"method": "laplace"}], ids=str)
def test_each_gives_the_conjugate_posterior_and_is_saved_with_its_settings(choice, tmp_path):
    model, data = case("bos_exponential", priors={"rate": bm.Gamma(3, 200)})
    bm.fit(model, data, chains=2, **QUIET, **choice).save(tmp_path / "fit.nc")
    fit, (events, exposure) = bm.load(tmp_path / "fit.nc"), bos_events_and_exposure()
    summary, exact = fit.summary(), stats.gamma(3 + events, scale=1 / (200 + exposure))
    error = 4 / np.sqrt(summary["ess_bulk"].min())
    assert (np.abs(summary["mean"] - exact.mean()) < error * exact.std()).all()
    np.testing.assert_allclose(summary["sd"], exact.std(), rtol=error)
    assert fit.diagnostics.ok
    assert (fit.diagnostics.pareto_k is None) == ("sampler" in choice)
    assert bm.fit(model, data, cores=1, progress=False, **fit.settings).summary().equals(summary)


def test_the_approximation_says_when_it_fails():
    # Two rates whose sum alone is known lie on a bent ridge.
    rows = [[(0, 1), (1, 99)]] * 500 + [[(0, 1), (1, 1)]] * 500
    data = histories(*rows, censored={99: [2, 3]})
    with pytest.warns(bm.BayesMSMWarning):
        fit = bm.fit(bm.Model(["1 -> 2", "1 -> 3"]), data, method="laplace", seed=1)
    assert not fit.diagnostics.ok
    assert "not reliable: Pareto k" in str(fit)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({}, {"method": "laplace", "tune": 100}, "leave out `tune`"),
        ({}, {"method": "laplace", "sampler": "pymc"}, "leave out `sampler`"),
        ({}, {"sampler": "stan"}, "'nutpie', 'pymc'"),
        ({"covariates": "(1 | PTNUM)"}, {"method": "laplace"}, "needs the posterior mode"),
    ],
)
def test_mistakes_are_explained(model, options, message):
    with pytest.raises(bm.ModelError, match=message):
        bm.fit(*case("cav", **model), **options)
