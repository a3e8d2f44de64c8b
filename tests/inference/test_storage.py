import errno
import json
import os
import subprocess
import sys

import h5netcdf
import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from marker_families import Logistic
from support import REFERENCE, ml, posterior

import bayesmsm as bm
from bayesmsm._inference.storage import FORMAT_VERSION
from bayesmsm._public import contents

PROFILE = {"dage": 33, "age": 50, "pdiag": "IHD"}
REPORT = f"""
import sys, bayesmsm as bm
fit = bm.load("fit.nc") if len(sys.argv) > 1 else fit
bm.report(fit, name, checks=False, predictions={{"P": bm.occupancy(fit, 5, profile={PROFILE})}})
"""


@pytest.mark.filterwarnings("ignore::bayesmsm.BayesMSMWarning")
def test_a_loaded_fit_gives_the_same_report_in_a_new_process_without_the_data(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    table = bm.load_dataset("cav").query("pdiag in ['IHD', 'IDC']")
    table.assign(PTNUM=table["PTNUM"].astype(str).replace({"100002": "01", "100003": "1"})).to_csv(
        "a.csv"
    )
    data = bm.Histories("a.csv", subject="PTNUM", time="years", state="state", exact_entry=[4])
    formulas = {"1 -> 2": "bs(dage, df=3) + pdiag", "1 -> 4": "scale(age)"}
    fit = bm.fit(
        bm.Model(ml("cav").model.transitions, covariates=formulas),
        data,
        seed=1,
        draws=200,
        progress=False,
    )
    fit.save("fit.nc")
    (tmp_path / "a.csv").unlink()
    monkeypatch.setattr(sys, "argv", ["here"])
    exec(REPORT, {"fit": fit, "name": "before.html"})
    subprocess.run([sys.executable, "-c", "name = 'after.html'" + REPORT, "load"], check=True)
    assert (tmp_path / "after.html").read_bytes() == (tmp_path / "before.html").read_bytes()
    for file in (tmp_path / "before-tables").iterdir():
        assert file.read_bytes() == (tmp_path / "after-tables" / file.name).read_bytes()
    assert {"01", "1"} <= set(bm.load("fit.nc").histories.to_frame()["PTNUM"])


def test_arviz_opens_the_file(tmp_path):
    import arviz as az

    posterior("cav").save(tmp_path / "fit.nc")
    with az.from_netcdf(tmp_path / "fit.nc") as tree:
        xr.testing.assert_equal(tree["posterior"], posterior("cav").idata["posterior"])


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space"), bm.BayesMSMError),
    ],
)
def test_a_failed_write_leaves_the_old_file_whole(failure, raised, tmp_path, monkeypatch):
    def fail(_):
        raise failure

    ml("cav").save(tmp_path / "fit.nc")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        ml("bos_exponential").save(tmp_path / "fit.nc")
    assert [file.name for file in tmp_path.iterdir()] == ["fit.nc"]
    assert bm.load(tmp_path / "fit.nc").summary().equals(ml("cav").summary())


def test_truncated_foreign_newer_and_hostile_files_are_explained(tmp_path):
    def refused(message):
        with pytest.raises(bm.BayesMSMError, match=message):
            bm.load(path)

    ml("cav_covariates").save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesmsm"] = file.attrs["bayesmsm"].replace(
            "dage + sex", f"open('{tmp_path.as_posix()}/made', 'w')"
        )
    refused("not allowed")
    assert not (tmp_path / "made").exists()
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesmsm"] = "{}"
    refused("damaged")
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesmsm_format"] = FORMAT_VERSION + 1
    refused("newer bayesmsm")
    for length in (0, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        refused("cut short")
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    refused("not saved by bayesmsm")


def test_a_users_hazard_is_asked_for(tmp_path):
    known = bm.Model(["a -> b"], hazard=oracle.Burr()).at({"power": 0.5, "scale": 2, "shape": 1.5})
    fit = bm.fit_map(known.model, bm.simulate(known, 200, until=9, seed=1).observe())
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bm.ModelError, match=r"hazards=\[MyFamily\]"):
        bm.load(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc", hazards=[oracle.Burr]).summary().equals(fit.summary())


def test_dates_and_respelled_states_survive(tmp_path):
    rows = {"id": [1, 1, 2, 2, 2], "s": ["Well", "NA", "well", "None", "WELL"]}
    table = pd.DataFrame(rows).assign(
        t=["13/01/2020", "15/01/2020", "01/02/2020", "02/02/2020", "04/02/2020"]
    )
    data = bm.Histories(
        table, subject="id", time="t", state="s", observed="exact", time_unit="days"
    )
    bm.fit_ml(bm.Model(["well -> NA"]), data).save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert bm.fit_ml(loaded.model, loaded.histories).parameters.item() == pytest.approx(
        1 / 5, rel=1e-4
    )
    assert "day, month, year" in " ".join(loaded.notes)


def check_saved(fit, expected, tmp_path, **own):
    summary = fit.summary().loc[expected["names"]]
    np.testing.assert_allclose(summary.iloc[:, :2], expected["summary"], rtol=1e-9)
    quantity = getattr(bm, expected["prediction"])(fit, **expected["arguments"])
    np.testing.assert_allclose(quantity.estimate, expected["estimate"], rtol=1e-3)
    fit.save(tmp_path / "again.nc")
    again = bm.load(tmp_path / "again.nc", **own)
    assert again.summary().equals(fit.summary())
    if "elpd" in expected:
        assert [bm.loo(fit).elpd, bm.loo(again).elpd] == pytest.approx([expected["elpd"]] * 2)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens(version, tmp_path):
    """Never rewrite these files: add new ones for a new format."""
    folder = REFERENCE / f"format-{version}"
    for name, expected in json.loads((folder / "expected.json").read_text("utf-8")).items():
        fit = bm.load(folder / f"{name}.nc")
        assert fit.summary().index.tolist() == expected["names"]
        check_saved(fit, expected, tmp_path)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
@pytest.mark.parametrize("name", ["wrapped", "stretched", "slopes"])
def test_fits_with_wrapped_hazards_and_integrated_effects_open(name, tmp_path):
    folder = REFERENCE / "format-3-families"
    expected = json.loads((folder / "expected.json").read_text("utf-8"))[name]
    check_saved(bm.load(folder / f"{name}.nc"), expected, tmp_path)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
@pytest.mark.parametrize("name", ["unseen", "ongoing", "phases"])
def test_fits_with_unseen_entries_ongoing_stays_and_phases_open(name, tmp_path):
    folder = REFERENCE / "format-3-stays"
    expected = json.loads((folder / "expected.json").read_text("utf-8"))[name]
    fit = bm.load(folder / f"{name}.nc")
    check_saved(fit, expected, tmp_path)
    if "log_likelihood" in expected:
        found = bm.log_likelihood(fit.model.at(fit.parameters.to_dict()), fit.histories)
        assert found == pytest.approx(expected["log_likelihood"], abs=5e-3)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
@pytest.mark.parametrize("name", ["families", "visits", "own"])
def test_fits_with_markers_and_prompted_visits_open(name, tmp_path):
    folder = REFERENCE / "format-3-markers"
    expected = json.loads((folder / "expected.json").read_text("utf-8"))[name]
    own = {"markers": [Logistic]} if name == "own" else {}
    fit = bm.load(folder / f"{name}.nc", **own)
    check_saved(fit, expected, tmp_path, **own)
    if "log_likelihood" in expected:
        found = bm.log_likelihood(fit.model.at(fit.parameters.to_dict()), fit.histories)
        assert found == pytest.approx(expected["log_likelihood"], abs=1e-6)


def test_a_fit_with_a_users_markers_asks_for_their_class():
    with pytest.raises(bm.BayesMSMError, match=r"markers=\[MyFamily\]"):
        bm.load(REFERENCE / "format-3-markers" / "own.nc")


@pytest.mark.filterwarnings("ignore:This fit was made by an earlier", "ignore:The fit itself")
@pytest.mark.parametrize("name", ["dated-illness", "first-states", "near-ties"])
def test_a_migrated_fit_keeps_the_likelihood_that_made_it(name, tmp_path):
    folder = REFERENCE / "format-1-migrated"
    fit = bm.load(folder / f"{name}.nc")
    check_saved(fit, json.loads((folder / "expected.json").read_text("utf-8"))[name], tmp_path)
    with xr.open_datatree(folder / f"{name}.nc") as saved:
        (stored,) = saved["log_likelihood"].data_vars.values()
        found = contents(fit).posterior.likelihood.by_subject(contents(fit).working)
        np.testing.assert_allclose(found, stored, atol=1e-9)
    bm.report(fit, tmp_path / "report.html")


def test_an_old_fit_with_a_dated_living_state_says_that_it_is_biased(tmp_path):
    with pytest.warns(bm.BayesMSMWarning, match="Its estimates are biased"):
        old = bm.load(REFERENCE / "format-1-migrated" / "dated-illness.nc")
    old.save(tmp_path / "again.nc")
    with pytest.warns(bm.BayesMSMWarning, match="Its estimates are biased"):
        bm.load(tmp_path / "again.nc")
    refitted = bm.fit_ml(old.model, old.histories).parameters["rate[1 -> 2]"]
    assert refitted < 0.8 * old.ml.parameters["rate[1 -> 2]"]
