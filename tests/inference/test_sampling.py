import signal
import threading

import graphs
import numpy as np
import nutpie
import oracle
import pandas as pd
import pytest
from scipy import stats
from support import ILLNESS, QUIET, bos_events_and_exposure, case, histories, posterior

import bayesmsm as bm
from bayesmsm._cli.specification import Specification
from bayesmsm._cli.suite import suite
from bayesmsm._inference.sampling import far_flung
from bayesmsm._likelihood.sampled_graph import Kernels


def assert_gamma(fit, shape, rate):
    """Within four Monte Carlo errors, and by the whole distribution on thinned draws."""
    summary, exact = fit.summary(), stats.gamma(shape, scale=1 / rate)
    assert (
        np.abs(summary["mean"] - exact.mean()) < 4 * exact.std() / np.sqrt(summary["ess_bulk"])
    ).all()
    uniform = exact.cdf(fit.idata["posterior"]["rate"].values[:, ::4].reshape(-1, len(shape)))
    assert (stats.kstest(uniform, "uniform").pvalue > 1e-3).all()
    np.testing.assert_allclose(summary["map"], shape / rate, rtol=1e-4)


def test_gamma_priors_give_the_conjugate_posterior():
    events, exposure = bos_events_and_exposure()
    fit = bm.fit(*case("bos_exponential", priors={"rate": bm.Gamma(3, 200)}), **QUIET)
    assert_gamma(fit, 3 + events, 200 + exposure)


def test_the_posterior_stands_where_ml_is_on_the_boundary():
    data = histories([(0, 1), (1, 2)], [(0, 1), (2, 2)], [(0, 1), (3, 1)], observed="exact")
    with pytest.warns(bm.BayesMSMWarning, match=r"rate\[1 -> 3\]"):
        fit = bm.fit(bm.Model(ILLNESS[:2], priors={"rate": bm.Gamma(1, 1)}), data, **QUIET)
    assert_gamma(fit, np.array([3, 1]), np.array([7, 7]))


@pytest.mark.parametrize("name", [n for n in suite() if Specification.read(suite()[n]).has_model])
@pytest.mark.filterwarnings("ignore:There are under 400", "ignore:The chains disagree .R-hat")
def test_every_suite_model_samples_well_in_a_short_run(name):
    """`benchmarks/suite.py` takes the default settings, and holds them to stricter limits."""
    specification = Specification.read(suite()[name])
    settings = {"chains": 2, "draws": 400, "tune": 200, **QUIET}
    fit = bm.fit(specification.model(), specification.histories(), **settings)
    checks = fit.diagnostics
    assert checks.divergences == 0
    assert checks.max_r_hat <= 1.03
    assert checks.min_ess_bulk >= 200
    assert checks.mesh_error < 0.02
    if "simulation" in specification.tables:
        summary = fit.summary(level=0.995)
        for parameter, truth in specification.tables["simulation"]["parameters"].items():
            rows = summary[summary.index.str.startswith(parameter)]
            assert ((rows["lower"] < truth) & (truth < rows["upper"])).all(), rows
    if name == "cav-weibull":
        assert_mesh_agrees_with_an_ode_solver(fit)


def assert_mesh_agrees_with_an_ode_solver(fit):
    """At the draw with the lowest shape, on the mesh that was sampled."""
    draws = fit.idata["posterior"]
    index = np.unravel_index(draws["shape"].values.min(axis=-1).argmin(), draws["shape"].shape[:2])
    rate, shape = draws["rate"].values[index], np.insert(draws["shape"].values[index], 3, 1)
    pairs = [(0, 1), (0, 3), (1, 2), (1, 3), (2, 3)]

    def rates(t):
        return oracle.generator(4, dict(zip(pairs, rate * shape * t ** (shape - 1), strict=True)))

    total = oracle.progressive_cav(rates)
    assert fit.idata["log_likelihood"]["histories"].values[index].sum() == pytest.approx(
        total, abs=0.02
    )


def test_a_seed_gives_the_same_draws_on_any_cores_and_in_any_unit(monkeypatch):
    first = posterior("cav")
    monkeypatch.delattr("numba.core.compiler.compile_extra")  # nothing below may compile again
    again = bm.fit(first.model, first.histories, cores=1, progress=False, **first.settings)
    assert again.summary().equals(first.summary())
    table = bm.load_dataset("cav").assign(years=lambda rows: rows["years"] * 365.25)
    days = bm.Histories(table, subject="PTNUM", time="years", state="state", exact_entry=[4])
    other, base = bm.fit(first.model, days, seed=2, progress=False).summary(), first.summary()
    np.testing.assert_allclose(other["map"] * 365.25, base["map"], rtol=1e-4)
    assert 0 < (np.abs(other["mean"] * 365.25 - base["mean"]) / base["sd"]).max() < 0.12


def test_another_number_of_parameters_compiles_nothing(monkeypatch):
    first = posterior("cav")
    monkeypatch.delattr("numba.core.compiler.compile_extra")
    model = bm.Model(first.model.transitions, fixed={"rate[2 -> 4]": 0.04})
    assert bm.fit(model, first.histories, **QUIET).diagnostics.ok


def test_nutpie_is_told_of_a_point_without_a_density():
    found, frame = graphs.what_fit_samples(*case("cav"))
    kernels = Kernels.of(found.likelihood, found.prior, frame)
    assert graphs.as_nutpie_sees_it(kernels, np.zeros(7))[0] == 0
    assert graphs.as_nutpie_sees_it(kernels, np.full(7, 1e6))[0] > 0


def test_identical_covariates_are_named_and_left_to_the_prior():
    table = bm.load_dataset("psor").assign(twin=lambda rows: rows["hieffusn"])
    data = bm.Histories(table, subject="ptnum", time="months", state="state")
    model = bm.Model(
        ["1 -> 2", "2 -> 3", "3 -> 4"],
        covariates="hieffusn + twin",
        share={"hieffusn": "all", "twin": "all"},
    )
    with pytest.warns(bm.BayesMSMWarning) as caught:
        fit = bm.fit(model, data, **QUIET)
    assert "hazard_ratio[1 -> 2, hieffusn], hazard_ratio[1 -> 2, twin]" in fit.ml.messages[0]
    assert "prior alone decides" in str(caught[-1].message)
    assert fit.diagnostics.ok
    assert fit.summary()["ml"].isna().tolist() == [False] * 3 + [True] * 6


def test_a_shape_that_runs_to_zero_leaves_the_posterior_sound():
    with pytest.warns(bm.BayesMSMWarning, match=r"shape\[3 -> 4\]"):
        fit = bm.fit(*case("bos_weibull_forward", share=None), **QUIET)
    assert fit.ml.messages[0].startswith("shape[3 -> 4] runs to 0")
    assert fit.diagnostics.ok


def test_a_poor_sample_says_what_to_try():
    with pytest.warns(bm.BayesMSMWarning) as caught:
        fit = bm.fit(*case("cav"), draws=40, tune=30, target_accept=0.05, **QUIET)
    assert not fit.diagnostics.ok
    text = " ".join(str(warning.message) for warning in caught)
    assert all(
        words in text for words in ("diverged", "target_accept", "disagree", "effective draws")
    )
    with pytest.warns(bm.BayesMSMWarning) as caught:
        bm.fit(*case("cav"), draws=100, max_depth=1, **QUIET)
    assert any("depth limit" in str(warning.message) for warning in caught)


def test_ctrl_c_is_never_passed_off_as_a_fit(monkeypatch):
    fit, sample = posterior("cav"), nutpie.sample

    def interrupted(*args, **kwargs):
        threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
        return sample(*args, **kwargs)

    monkeypatch.setattr(nutpie, "sample", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bm.fit(fit.model, fit.histories, draws=100_000, **QUIET)
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ calls deprecated parts of xarray
def test_idata_works_with_arviz_as_it_is():
    import arviz as az

    fit = posterior("cav")
    theirs = az.summary(fit.idata, var_names="rate", round_to="none")
    pd.testing.assert_frame_equal(
        theirs[["mean", "ess_bulk"]], fit.summary()[["mean", "ess_bulk"]], check_names=False
    )
    assert az.loo(fit.idata).elpd == pytest.approx(bm.loo(fit).elpd, abs=0.05)
    assert az.psense_summary(fit.idata)["likelihood"].gt(0.05).all()
    assert az.plot_trace_dist(fit.idata).viz["figure"].item().axes


def test_the_mesh_is_checked_in_both_tails_however_many_parameters_there_are():
    draws = np.random.default_rng(1).standard_normal((4, 500, 60))
    checked, first = far_flung(draws, draws)[:, :24], draws.reshape(-1, 60)[:, :24]
    assert (checked.min(axis=0) <= np.quantile(first, 0.011, axis=0)).all()
    assert (checked.max(axis=0) >= np.quantile(first, 0.989, axis=0)).all()
