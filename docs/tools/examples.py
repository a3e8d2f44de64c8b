"""Running the examples in the manual's pages. The tests and `make pictures` both use this.

A page's Python blocks run in order, as one script. A `text` block straight after one holds what
it prints. The figures that they make are, in order, the page's pictures, apart from the `DRAWN`.
"""

import contextlib
import io
import re
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
DRAWN = ("schemes.png", "report.png")
"""The pictures that `pictures.py` makes for itself."""

EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```)?", re.DOTALL)


class Outcome(NamedTuple):
    """What a page's examples made."""

    text: str  # the page, with what they printed in its `text` blocks
    figures: list


def pictures_of(page):
    """The files of the pictures that a page's examples are to draw."""
    links = re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    return [page.parent / link for link in links if Path(link).name not in DRAWN]


def run_page(page):
    """Run it in the current folder."""
    namespace = {"__name__": "example"}

    def run(example):
        earlier = set(plt.get_fignums())
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example["code"], namespace)
        if "az.plot" in example["code"]:  # ArviZ's figures are not shown
            for number in set(plt.get_fignums()) - earlier:
                plt.close(number)
        if example["shown"] is None:
            return example[0]
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{example['code']}```\n\n```text\n{lines}```"

    plt.close("all")
    text = EXAMPLE.sub(run, page.read_text("utf-8"))
    return Outcome(text, [plt.figure(number) for number in plt.get_fignums()])
