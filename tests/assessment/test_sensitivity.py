import functools
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, bos_events_and_exposure, case, posterior

import bayesmsm as bm
from bayesmsm._assessment import refits

NEAR, FAR = bm.Gamma(3, 150), bm.Gamma(400, 2000)
GRID = {"rate": [bm.Gamma(shape, 100) for shape in (1, 2, 3, 4, 5, 6)]}


@functools.cache
def conjugate():
    return bm.fit(
        *case("bos_exponential", priors={"rate": bm.Gamma(2, 100)}), seed=1, progress=False
    )


def sojourn(fit):
    return bm.mean_sojourn(fit).sel(from_state=4)


def assert_conjugate(table, prior):
    events, exposure = bos_events_and_exposure()
    shape, rate = prior.shape + events, prior.rate + exposure
    for exact, rows in [
        (stats.gamma(shape, scale=1 / rate), table[:7]),
        (stats.invgamma(shape[-1], scale=rate[-1]), table[7:]),
    ]:
        assert (np.abs(rows["mean"] - exact.mean()) < 0.08 * exact.std()).all()
        assert (np.abs(rows["upper"] - exact.ppf(0.975)) < 0.25 * exact.std()).all()


@pytest.mark.parametrize("refit", ["auto", "always"])
def test_reweighting_and_refitting_give_the_conjugate_answers(refit, monkeypatch):
    fit = conjugate()
    monkeypatch.delattr("pytensor.function")  # a refit must not compile
    priors = {"near": {"rate": NEAR}, "far": {"rate": FAR}}
    study = bm.sensitivity(fit, quantities={"stay": sojourn}, priors=priors, refit=refit)
    tables = dict(list(study.alternatives.groupby("alternative")))
    assert set(tables["near"]["method"]) == {"reweighted" if refit == "auto" else "refit"}
    assert set(tables["far"]["method"]) == {"refit"}
    assert tables["near"]["pareto_k"].iloc[0] < 0.5 < 0.7 < tables["far"]["pareto_k"].iloc[0]
    assert_conjugate(tables["near"], NEAR)
    assert_conjugate(tables["far"], FAR)


def test_failed_reweighting_is_never_passed_off():
    with pytest.warns(bm.BayesMSMWarning, match="not reliable under: far"):
        study = bm.sensitivity(conjugate(), priors={"far": {"rate": FAR}}, refit="never")
    assert not study.alternatives.query("alternative == 'far'")["reliable"].any()


def test_a_conflicting_prior_is_flagged_and_the_defaults_are_not():
    assert set(bm.sensitivity(posterior("bos_exponential")).summary()["verdict"]) == {
        "driven by the data"
    }
    priors = {"rate[1 -> 2]": bm.LogNormal(lower=0.1, upper=0.2)}
    fit = bm.fit(*case("bos_exponential", priors=priors), seed=1, progress=False)
    assert bm.sensitivity(fit).summary().loc["rate[1 -> 2]", "verdict"] == "in conflict"


def test_a_quantity_that_never_varies_is_undefined_and_not_a_pass():
    def stuck(fit):
        return bm.transition_probabilities(fit, 1).sel(from_state=5, to_state=5, time=1)

    assert (
        bm.sensitivity(conjugate(), quantities={"dead": stuck}).summary().loc["dead", "verdict"]
        == "undefined"
    )


def test_the_prior_can_stand_in_for_a_fit():
    prior = bm.sample_prior(conjugate(), draws=20_000, seed=1)
    stays = sojourn(prior).draws.values.ravel()
    assert stats.kstest(stays, stats.invgamma(2, scale=100).cdf).pvalue > 1e-3


@functools.cache
def serial():
    return bm.sensitivity(conjugate(), grid=GRID, refit="always").alternatives


def test_threads_give_the_serial_results():
    with ThreadPoolExecutor(2) as executor:
        study = bm.sensitivity(conjugate(), grid=GRID, refit="always", executor=executor)
    pd.testing.assert_frame_equal(study.alternatives, serial(), check_exact=True)


def test_a_dask_cluster_gives_the_serial_results():
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        study = bm.sensitivity(conjugate(), grid=GRID, refit="always", executor=client)
    pd.testing.assert_frame_equal(study.alternatives, serial(), check_exact=True)


def test_a_killed_study_loses_no_finished_refit(tmp_path, monkeypatch):
    conjugate().save(tmp_path / "fit.nc")
    script = (
        "import sys, bayesmsm as bm\n"
        "grid = {'rate': [bm.Gamma(shape, 100) for shape in (1, 2, 3, 4, 5, 6)]}\n"
        "bm.sensitivity(bm.load(sys.argv[1]), grid=grid, refit='always', folder=sys.argv[2])"
    )
    folder = tmp_path / "refits"
    command = [sys.executable, "-c", script, tmp_path / "fit.nc", folder]
    with subprocess.Popen(command, cwd=ROOT) as process:
        while process.poll() is None and len(list(folder.glob("*.nc"))) < 2:
            time.sleep(0.005)
        process.kill()
    kept, calls, run, expected = len(list(folder.glob("*.nc"))), [], refits._run, serial()
    monkeypatch.setattr(refits, "_run", lambda *args: calls.append(1) or run(*args))
    study = bm.sensitivity(conjugate(), grid=GRID, refit="always", folder=folder)
    assert 2 <= kept == 6 - len(calls) < 6
    pd.testing.assert_frame_equal(study.alternatives, expected, check_exact=True)
