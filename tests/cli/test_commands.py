import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import case, read

import bayesmsm as bm
from bayesmsm._cli.commands import main
from bayesmsm._cli.outputs import Outputs
from bayesmsm._cli.suite import suite
from bayesmsm._inference import fitting


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch, _undrawn):
    monkeypatch.chdir(tmp_path)


def edited(name, old="", new=""):
    text = suite()[name].read_text("utf-8")
    assert old in text
    Path("edited.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
    return "edited.toml"


def tables(folder):
    return {file.name: file.read_bytes() for file in Path(folder).rglob("*.csv")}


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


SMALL = """
data = { file = "~/data.csv", subject = "id", time = "t", state = "s" }
model = { transitions = ["<5 -> ≥5"] }
sampler = { method = "ml" }
predictions = {}
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    """A quick analysis in the home folder."""
    (home := tmp_path / "home").mkdir()
    (home / "a.toml").write_text(SMALL, encoding="utf-8")
    (home / "data.csv").write_text("id,t,s\n1,0,<5\n1,1,≥5\n2,0,<5\n2,1,<5\n", encoding="utf-8")
    bm.fit_ml(bm.Model(["<5 -> ≥5"]), read(home / "data.csv"))  # finds the cache before the move
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    return home


def test_every_path_may_start_in_the_home_folder(small):
    assert main(["check", "~/a.toml", "--data", "~/data.csv"]) == 0
    assert main(["run", "~/a.toml", "--out", "~/out"]) == 0
    assert main(["run", "~/a.toml", "--out", "~/out", "--method", "map"]) == 2
    assert main(["report", "~/out/fit.nc", "--out", "~/again.html"]) == 0
    assert main(["report", "~/out/fit.nc", "--out", "~/out/fit.nc"]) == 2
    assert main(["simulate", "~/a.toml", "--out", "~/data.csv"]) == 2
    assert main(["new", "psor", "~/copy"]) == 0
    assert all((small / name).exists() for name in ("out/fit.nc", "again.html", "copy/psor.csv"))
    assert [path.name for path in Path().iterdir()] == ["home"]


def test_an_old_report_is_never_beside_a_new_fit(small, monkeypatch):
    command, folder = ["run", "~/a.toml", "--out", "out", "--overwrite"], Path("out")
    assert main(command) == 0
    (folder / "report-tables" / "mine.csv").write_text("mine")
    before, replace = tables(folder), os.replace

    def stuck(source, target):
        if Path(source).name == "estimates.csv":
            raise PermissionError(13, "It is open in another program")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", stuck)
        assert main([*command, "--method", "map"]) == 2
    assert (bm.load("out/fit.nc").method, tables(folder)) == ("ml", before)
    assert [bm.load(path).method for path in folder.glob("unplaced-fit-*.nc")] == ["map"]
    monkeypatch.setattr(Outputs, "write_report", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main([*command, "--method", "map"])
    assert bm.load("out/fit.nc").method == "map"
    assert set(tables(folder)) == {"summary.csv", "mine.csv"}
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_that_lacks_a_letter_shows_its_code(encoding, small, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["check", "~/a.toml"]) == 0
    assert rb"<5 -> \u22655" in console.buffer.getvalue()


def test_such_a_console_gets_no_progress_bar(monkeypatch):
    asked = []
    monkeypatch.setattr(fitting, "sample_posterior", lambda *given: asked.append(given[-1]))
    monkeypatch.setattr(fitting, "announce", lambda sample: sample)
    for encoding in ("utf-8", "cp1252"):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
        bm.fit(*case("cav"))
    assert asked == [True, False]


def test_our_own_text_is_ascii(capsys):
    for command in (["--help"], ["run", "--help"], ["list"], ["check", "cav"]):
        assert main(command) == 0
    with pytest.raises(SystemExit):
        main(["rn"])
    assert "".join(capsys.readouterr()).isascii()


def test_help_imports_nothing_heavy():
    script = "import sys, bayesmsm._cli.commands as c; c.main(['list']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "bos-exponential" in words
    assert not {"numpy", "pandas", "pymc", "numba"} & set(words)


@pytest.mark.skipif(sys.platform == "win32", reason="A closed pipe is another error there.")
@pytest.mark.parametrize(
    "arguments", [["list"], ["--help"], ["run", "bos-exponential", "--method", "ml", "--out", "a"]]
)
def test_a_command_finishes_quietly_when_nobody_reads_its_output(arguments, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "bayesmsm", *arguments]
    done = subprocess.run(command, cwd=tmp_path, stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert done.returncode == 0, done.stderr
    assert "pipe" not in done.stderr
    assert (tmp_path / "a" / "report.html").exists() == ("run" in arguments)
