import re

import matplotlib.pyplot as plt
import nbformat
import pytest
from examples import NOTEBOOKS, PAGES, ROOT, pictures_of, run_page
from figures import faults
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import bayesmsm as bm
from bayesmsm._cli.commands import main

NUMBER = r"\d+(?:\.\d+)?"


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_alike(found, written):
    """The words are the same. A sampler's numbers differ a little between processors."""
    assert re.sub(NUMBER, "", found).split() == re.sub(NUMBER, "", written).split()
    numbers = [list(map(float, re.findall(NUMBER, text))) for text in (found, written)]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.1, abs=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_show_what_they_give(page, tmp_path):
    text, outcome = page.read_text("utf-8"), run_page(page)
    assert_alike(outcome.text, text)
    assert [faults(figure) for figure in outcome.figures] == [[]] * len(pictures_of(page))
    for specification in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        (tmp_path / "example.toml").write_text(specification, encoding="utf-8")
        assert main(["check", "example.toml"]) == 0


@pytest.mark.parametrize("path", [*PAGES, *NOTEBOOKS], ids=lambda path: path.name)
def test_links_and_names_exist(path):
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        text = "\n".join(cell.source for cell in nbformat.reads(text, as_version=4).cells)
    links = re.findall(r"\]\(([^)#]+)", re.sub(r"(?s)```.*?```", "", text))
    assert [link for link in links if not (path.parent / link).exists()] == []
    assert set(re.findall(r"\bbm\.(\w+)", text)) <= set(bm.__all__)


def test_the_api_page_lists_each_public_name_once():
    listed = re.findall(r"`bm\.(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(bm.__all__)


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """IPython in this process, since a kernel of its own would load all the compiled code again."""
    settings = Config({"HistoryManager": {"enabled": False}})
    folder = str(tmp_path_factory.mktemp("ipython"))
    return InteractiveShell(config=settings, ipython_dir=folder, user_ns={})


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:.*(There are under 400|The chains disagree|take more draws)")
def test_notebooks_run_and_show_their_outputs(path, shell, monkeypatch):
    """Their numbers are not compared, so short runs serve. `make pictures` makes the full ones."""
    for name, value in {"chains": 2, "draws": 600}.items():
        monkeypatch.setitem(bm.fit.__kwdefaults__, name, value)
    shell.reset()
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type != "code":
            continue
        outcome = shell.run_cell(cell.source)
        outcome.raise_error()
        if hasattr(outcome.result, "_repr_html_"):
            assert outcome.result._repr_html_()
        figures = [plt.figure(number) for number in plt.get_fignums()]
        pictures = [output for output in cell.outputs if "image/png" in output.get("data", {})]
        assert cell.execution_count
        assert "BayesMSMWarning" not in str(cell.outputs)
        assert [faults(figure) for figure in figures] == [[]] * len(pictures), cell.source
        plt.close("all")
