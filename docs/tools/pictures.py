"""Redraw the manual's pictures, and renew the printed output of its pages and notebooks.

    make pictures
    python docs/tools/pictures.py README trial    # only these

The picture of the report needs Chromium.
"""

import contextlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
from examples import NOTEBOOKS, PAGES, ROOT, pictures_of, run_page
from playwright.sync_api import sync_playwright

from bayesmsm._cli.commands import main as command
from bayesmsm._presentation.plots.colours import FAINT, INK, state_pens

PICTURES = ROOT / "docs" / "pictures"
STAYS = [("well", 0, 1.6), ("ill", 1.6, 2.7), ("well", 2.7, 3.4), ("ill", 3.4, 5.6)]
DEATH, VISITS = 5.6, range(6)


def save(figure, path):
    figure.savefig(path, dpi=110, metadata={"Software": None})


def state_at(time):
    return next((state for state, start, end in STAYS if start <= time < end), "dead")


def draw_schemes():
    """One person's true history, and what each way of observing it records."""
    figure, axes = plt.subplots(figsize=(7.4, 3.5), layout="constrained")
    colours = {
        state: pen.colour for state, pen in state_pens(["well", "ill", "dead"], figure).items()
    }
    rows = [
        "What happened",
        "Exact times",
        "Visits",
        "Visits, and a\ndated death",
        "With a wrong\nreading",
    ]

    def mark(row, time, state, marker):
        axes.plot(time, row, marker, color=colours[state], markeredgecolor=INK, markersize=10)

    for row in (0, 1):
        for state, start, end in STAYS:
            axes.hlines(row, start, end, color=colours[state], linewidth=9 if row else 16)
    axes.hlines(0, DEATH, 6.3, color=colours["dead"], linewidth=16)
    for state, start, end in [*STAYS, ("dead", DEATH, 6.3)]:
        ink = "white" if state == "dead" else "black"
        axes.text((start + end) / 2, 0, state, ha="center", va="center_baseline", color=ink)
    mark(1, 0, "well", "o")
    for time in [start for _, start, _ in STAYS[1:]] + [DEATH]:
        mark(1, time, state_at(time), "X")
    for row in (2, 3, 4):
        axes.hlines(row, 0, 6 if row == 2 else DEATH, color=FAINT, linewidth=0.8, zorder=0)
        for time in VISITS:
            mark(row, time, "ill" if (row, time) == (4, 1) else state_at(time), "o")
        mark(row, *((6, "dead", "o") if row == 2 else (DEATH, "dead", "X")))
    axes.annotate("misread", (1, 4), (0, -18), textcoords="offset points", ha="center")
    axes.set_yticks(range(len(rows)), rows)
    axes.set(xlabel="Time (years)", xlim=(-0.2, 6.3), ylim=(4.7, -0.5))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    save(figure, PICTURES / "schemes.png")


def photograph_report():
    """The first screen of a report of the suite."""
    command(["run", "colon", "--out", "colon"])
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_viewport_size({"width": 900, "height": 900})
        page.goto(Path("colon/report.html").resolve().as_uri())
        links = page.locator("nav").bounding_box()
        clip = {"x": 0, "y": 0, "width": 900, "height": links["y"] + links["height"] + 12}
        page.screenshot(path=PICTURES / "report.png", clip=clip)


def renew_page(page):
    outcome = run_page(page)
    page.write_text(outcome.text, encoding="utf-8")
    for figure, path in zip(outcome.figures, pictures_of(page), strict=True):
        save(figure, path)


def is_progress(output):
    return output.get("name") == "stderr" and "Warning" not in output["text"]


def renew_notebook(path):
    os.environ.pop("MPLBACKEND", None)  # under any other back end, it would keep no pictures
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress(output)]
    nbformat.write(notebook, path)


def main(wanted):
    plt.switch_backend("Agg")
    jobs = [("schemes", draw_schemes, []), ("report", photograph_report, [])]
    jobs += [(page.stem, renew_page, [page]) for page in PAGES]
    jobs += [(path.stem, renew_notebook, [path]) for path in NOTEBOOKS]
    if unknown := set(wanted) - {name for name, _, _ in jobs}:
        sys.exit(f"There is no page or notebook named {', '.join(sorted(unknown))}.")
    for name, job, arguments in jobs:
        if name in wanted or not wanted:
            print(name, flush=True)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                job(*arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
