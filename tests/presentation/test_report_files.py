import errno
import itertools
import os
from pathlib import Path

import pandas as pd
import pytest

import bayesmsm as bm
from bayesmsm._presentation.reports.document import Document


def write(folder, value, *names):
    document = Document(f"Report {value}")
    document.section("Tables")
    for name in names:
        document.text(name.removeprefix("prediction "), "heading")
        document.keep(name, pd.DataFrame({"value": [value]}))
    return document.write(folder / "page.html")


def everything(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def tables(folder):
    return {path.name: path.read_text() for path in folder.glob("page-tables/*.csv")}


def failing(function, call, error, *, afterwards):
    calls = itertools.count()

    def fail_once(*arguments):
        if next(calls) != call:
            return function(*arguments)
        if afterwards:
            function(*arguments)
        raise error

    return fail_once


@pytest.mark.parametrize("has_earlier", [True, False])
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("error", "afterwards"),
    [(OSError(errno.ENOSPC, "No space left"), False), (KeyboardInterrupt(), True)],
    ids=["full disk", "interruption"],
)
def test_a_failure_at_any_step_changes_nothing(
    error, afterwards, step, has_earlier, tmp_path, monkeypatch
):
    if has_earlier:
        write(tmp_path, 1, "a", "stale")
    before, function = everything(tmp_path), getattr(os, step)
    for call in itertools.count():
        monkeypatch.setattr(os, step, failing(function, call, error, afterwards=afterwards))
        try:
            write(tmp_path, 2, "a", "b")
            break
        except (bm.BayesMSMError, KeyboardInterrupt):
            assert everything(tmp_path) == before
    assert call >= 4
    assert tables(tmp_path) == {"a.csv": "value\n2\n", "b.csv": "value\n2\n"}
    assert len(everything(tmp_path)) == 5


@pytest.mark.parametrize("name", ["page.html", "page-tables/b.csv"])
def test_a_folder_in_the_way_changes_nothing(name, tmp_path):
    write(tmp_path, 1, "a")
    (tmp_path / name).unlink(missing_ok=True)
    (tmp_path / name).mkdir()
    before = everything(tmp_path)
    with pytest.raises(bm.BayesMSMError, match="a folder has that name"):
        write(tmp_path, 2, "a", "b")
    assert everything(tmp_path) == before


def test_the_users_own_and_edited_tables_are_kept(tmp_path):
    write(tmp_path, 1, "a", "edited", "stale")
    for name in ("a", "b", "edited", "notes"):
        (tmp_path / "page-tables" / f"{name}.csv").write_text(f"my {name}")
    with pytest.warns(bm.BayesMSMWarning, match="a.yours-1.csv, b.yours-1.csv, edited.csv"):
        write(tmp_path, 2, "a", "b")
    assert tables(tmp_path) == {
        "a.csv": "value\n2\n",
        "b.csv": "value\n2\n",
        "a.yours-1.csv": "my a",
        "b.yours-1.csv": "my b",
        "edited.csv": "my edited",
        "notes.csv": "my notes",
    }


def test_a_report_without_checksums_is_replaced_too(tmp_path):
    page = write(tmp_path, 1, "estimates", "sensitivity", "prediction A & B", "notes")
    Path(tmp_path, "page-tables", ".bayesmsm-tables").unlink()
    page.touch()  # such a page was written last
    write(tmp_path, 2, "estimates")
    assert tables(tmp_path) == {"estimates.csv": "value\n2\n", "notes.csv": "value\n1\n"}


def test_figures_are_saved_in_each_format_and_go_with_their_report(tmp_path):
    document = Document("Figures", formats=["svg", "pdf", "png"])
    document.section("Model")
    for name in ("kept", "stale"):
        document.figure(name, bm.plot_diagram(bm.Model(["a -> b"])), "A caption.")
    folder = document.write(tmp_path / "page.html").with_name("page-tables")
    starts = {path.suffix: path.read_bytes()[:4] for path in folder.glob("figure-01-kept.*")}
    assert starts == {".svg": b"<?xm", ".pdf": b"%PDF", ".png": b"\x89PNG"}
    (folder / "figure-01-kept.svg").write_text("redrawn")
    with pytest.warns(bm.BayesMSMWarning, match="figure-01-kept.svg"):
        write(tmp_path, 1, "a")
    assert sorted(path.name for path in folder.glob("[!.]*")) == ["a.csv", "figure-01-kept.svg"]
