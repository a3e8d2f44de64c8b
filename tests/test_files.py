from pathlib import Path

import pandas as pd
import pytest
from support import M, ml

import bayesmsm as bm
from bayesmsm._files import user_path, write_csv


@pytest.fixture
def home(tmp_path, monkeypatch):
    fit = ml("cav")  # before the move, so that compiled code is still found
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "home", fit


@pytest.mark.usefixtures("_undrawn")
def test_a_tilde_is_the_home_folder(home):
    folder, fit = home
    fit.save("~/fit.nc")
    assert bm.load(Path("~/fit.nc")).aic == fit.aic
    bm.cycle_matrices(M).to_csv("~/cycles.csv")
    assert bm.report(fit, "~/a.html", predictions={}, checks=False) == folder / "a.html"
    assert {"fit.nc", "cycles.csv", "a.html", "a-tables"} <= {p.name for p in folder.iterdir()}
    assert not Path("~").exists()


@pytest.mark.parametrize(
    "name", ["~$book.xlsx", "~nobody.csv", "~root", "~no one/a", "./~/a", "a/~"]
)
def test_other_names_with_a_tilde_are_ordinary(name):
    assert user_path(name).absolute() == Path.cwd() / name
    assert user_path(user_path(name)) == user_path(name)


@pytest.mark.parametrize(("label", "start"), [("ill", b"state"), ("≥5 病", b"\xef\xbb\xbfstate")])
def test_only_a_table_with_other_letters_gets_the_mark_that_excel_needs(label, start, tmp_path):
    table = pd.DataFrame({"state": [label], "n": [1]})
    write_csv(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith(start)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv"), table)
