import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._cli.outputs import Outputs
from bayesmsm._cli.suite import suite


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edited(name, old="", new=""):
    text = suite()[name].read_text("utf-8")
    assert old in text
    Path("edited.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
    return "edited.toml"


def tables(folder):
    return {file.name: file.read_bytes() for file in Path(folder).rglob("*.csv")}


def test_the_demo_prints_table_6_4(capsys):
    assert main(["run", "bos-exponential"]) == 0
    summary = pd.read_csv("results/bos-exponential/summary.csv")
    assert np.floor(summary["ml"] * 1e4).tolist() == [155, 43, 732, 104, 644, 198, 320]
    assert "The sampler converged" in capsys.readouterr().out


def test_a_specification_gives_identical_tables_on_one_core_or_two_and_from_its_saved_fit():
    for cores in (1, 2):
        assert (
            main(
                [
                    "run",
                    edited("psor", "seed = 1", f"seed = 1\ncores = {cores}"),
                    "--out",
                    str(cores),
                ]
            )
            == 0
        )
    assert len(tables("1")) > 8
    assert tables("1") == tables("2")
    assert main(["report", "2/fit.nc", "--out", "again/report.html"]) == 0
    assert Path("again/report.html").read_bytes() == Path("2/report.html").read_bytes()


@pytest.mark.parametrize("name", suite())
def test_every_suite_model_can_be_copied_and_checked(name, capsys):
    assert main(["new", name, "copy"]) == 0
    assert main(["check", f"copy/{name}.toml"]) == 0
    assert main(["new", name, "copy"]) == 2
    assert "would be overwritten" in capsys.readouterr().err


def test_other_results_are_never_replaced_silently(capsys):
    assert main(["run", "cav", "--method", "ml", "--out", "here"]) == 0
    before = Path("here/fit.nc").read_bytes()
    assert main(["run", "psor", "--method", "ml", "--out", "here"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("here/fit.nc").read_bytes() == before
    assert main(["run", "psor", "--method", "ml", "--out", "here", "--overwrite"]) == 0
    assert bm.load("here/fit.nc").histories.n_subjects == 305


def test_the_fit_is_saved_before_a_later_step_can_fail(monkeypatch):
    monkeypatch.setattr(Outputs, "write_report", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main(["run", "bos-exponential", "--out", "here"])
    assert bm.load("here/fit.nc").diagnostics.ok


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("exact_entry", "exact_entyr", "Did you mean 'exact_entry'"),
        ("[sampler]", "[samplr]", "Did you mean 'sampler'"),
        ("seed = 1", "draws = -3", "`draws` must be"),
        ('sum = "to_state"', "profile = { age = 3 }", "In the prediction 'Life expectancy'"),
        ('"2 <-> 3"', '"2 -> 3"', "allows no path"),
        ("[model]", "[model]\ncovariates = \"open('made', 'w')\"", "not allowed"),
    ],
)
def test_a_mistake_is_explained_before_any_fit(old, new, message, capsys):
    assert main(["run", edited("cav", old, new)]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["edited.toml"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_specification_saved_on_windows(encoding):
    Path("données").mkdir()
    bm.load_dataset("cav").to_csv("données/cav.csv")
    text = suite()["cav"].read_text("utf-8").replace('dataset = "cav"', r"file = 'données\cav.csv'")
    Path("cav.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert main(["check", "cav.toml"]) == 0


def test_simulate_writes_the_bundled_data_and_they_can_be_fitted():
    assert main(["simulate", "diabetes-puberty", "--out", "new.csv"]) == 0
    pd.testing.assert_frame_equal(
        pd.read_csv("new.csv"), bm.load_dataset("puberty_window"), atol=1e-4
    )
    assert main(["check", "diabetes-puberty", "--data", "new.csv"]) == 0


RELAPSES = """
[data]
file = "new.csv"
subject = "id"
time = "t"
state = "s"
exact_entry = ["ill"]
{scheme}

[model]
transitions = ["well <-> ill"]

[simulation]
n = 400
until = 10
seed = 1
parameters = {{ rate = 0.5 }}
observe = {{ every = 2, exact_entry = ["ill"] }}
"""


def test_simulated_returns_to_a_dated_state_need_a_column_of_schemes(capsys):
    Path("study.toml").write_text(RELAPSES.format(scheme=""))
    assert main(["simulate", "study.toml", "--out", "new.csv"]) != 0
    assert "enter a dated state twice running" in capsys.readouterr().err
    Path("study.toml").write_text(RELAPSES.format(scheme='observed = "how"'))
    assert main(["simulate", "study.toml", "--out", "new.csv"]) == 0
    columns = {"subject": "id", "time": "t", "state": "s", "observed": "how"}
    data = bm.Histories("new.csv", **columns, exact_entry=["ill"])
    fit = bm.fit_ml(bm.Model(["well <-> ill"]), data)
    np.testing.assert_allclose(fit.parameters, 0.5, rtol=0.12)


def test_help_imports_nothing_heavy():
    script = "import sys, bayesmsm._cli.commands as c; c.main(['list']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bos-exponential" in words
    assert not {"numpy", "pandas", "pymc", "numba"} & set(words)
