"""A document of paragraphs and of numbered tables and figures, as a page and a folder of files."""

from __future__ import annotations

import base64
import contextlib
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from bayesmsm._errors import BayesMSMError, BayesMSMWarning, counted, listing
from bayesmsm._files import csv_bytes
from bayesmsm._model.state_names import StateNames
from bayesmsm._presentation.plots.canvas import Drawn, figure_of, with_arrows
from bayesmsm._presentation.plots.fonts import has_every_letter
from bayesmsm._presentation.reports.columns import Column
from bayesmsm._presentation.reports.report_files import file_stem, write_report
from bayesmsm._presentation.reports.summary import Mark, Summary
from bayesmsm._progress import step

FORMATS = ["svg", "pdf", "png"]
MOST_ROWS = 60
"""Of a table on the page."""
_ACROSS = {"narrow": 43, "wide": 76, "wider": 90}
"""The letters that fit across a phone, a tablet and a page. Past that, each row is a block."""
_UNDATED: dict[str, dict[str, str | None]] = {
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None},
    "png": {},
}


class _Block(NamedTuple):
    """A paragraph, a table or a figure, as `report.html` reads it."""

    kind: str
    text: str
    label: str = ""  # 'Table 2'
    columns: Sequence[Column] = ()
    layout: str = ""  # of a table
    data: str = ""  # an SVG image, in base 64


def _image(figure: Figure, form: str) -> bytes:
    """With a fixed salt and no date, the file is the same every time."""
    # Letters are drawn as outlines if there are fonts for them, and otherwise by the browser.
    letters: Literal["path", "none"] = "path" if has_every_letter(figure) else "none"
    image = io.BytesIO()
    with matplotlib.rc_context(
        {"svg.hashsalt": "bayesmsm", "svg.fonttype": letters, "pdf.fonttype": 42}
    ):
        figure.savefig(
            image, format=form, metadata=_UNDATED[form], dpi=300 if form == "png" else 200
        )
    return image.getvalue()


@dataclass
class Document:
    """A summary, and then sections of blocks, in order."""

    title: str
    names: StateNames = field(default_factory=StateNames)
    formats: Sequence[str] = ("svg",)  # of the figures' own files
    summary: Summary = field(default_factory=Summary)
    methods: list[str] = field(default_factory=list)  # a sentence for each check that was made
    estimators: list[str] = field(default_factory=list)  # the nonparametric ones that were shown
    _sections: list[tuple[str, list[_Block]]] = field(default_factory=list)
    _files: dict[str, bytes] = field(default_factory=dict)
    _caught: list[str] = field(default_factory=list)  # the section of each recorded warning

    def section(self, title: str) -> None:
        """Begin a section."""
        self._sections.append((title, []))

    def _add(self, block: _Block) -> None:
        _, blocks = self._sections[-1]
        blocks.append(block)

    def _next_number(self, kind: str) -> int:
        return 1 + sum(block.kind == kind for _, blocks in self._sections for block in blocks)

    def text(self, text: str, kind: str = "text") -> None:
        """Add a paragraph; or a "warning", a "note", a "heading", a "reference" or "code"."""
        self._add(_Block(kind, text if kind == "code" else with_arrows(text)))

    def remarks(self, texts: Iterable[str], kind: str = "note") -> None:
        """Add sentences that were written with the states' labels."""
        for text in texts:
            self.text(self.names.within(text), kind)

    def says(self, remark: str) -> bool:
        """Whether this remark is already on the page."""
        text = with_arrows(self.names.within(remark))
        return any(block.text == text for _, blocks in self._sections for block in blocks)

    def keep(self, name: str, table: pd.DataFrame) -> str:
        """Write a table in full beside the page, and give its file's name."""
        stem = base = file_stem(name)
        suffix = 2
        while f"{stem}.csv" in self._files:
            stem, suffix = f"{base}-{suffix}", suffix + 1
        self._files[f"{stem}.csv"] = csv_bytes(table)
        return f"{stem}.csv"

    def table(self, caption: str, columns: Sequence[Column], file: str) -> str:
        """Add a table, of which `file` holds the whole. Its label is given back."""
        label, n_rows = f"Table {self._next_number('table')}", len(columns[0].cells)
        if n_rows > MOST_ROWS:
            caption += f" The first {MOST_ROWS} of {n_rows:,} rows are shown."
        shown = [column._replace(cells=column.cells[:MOST_ROWS]) for column in columns]
        width = sum(column.least_width + 1 for column in shown)
        layout = next((name for name, most in _ACROSS.items() if width <= most), "blocks")
        self._add(_Block("table", with_arrows(f"{caption} File: {file}."), label, shown, layout))
        return label

    def figure(self, name: str, axes: Drawn, caption: str) -> str:
        """Add a figure, with files of its own, and close it. Its label is given back."""
        import matplotlib.pyplot as plt

        figure, number = figure_of(axes), self._next_number("figure")
        try:
            images = {"svg": _image(figure, "svg")}
            figure.set_layout_engine("none")  # it has now been laid out
            images |= {form: _image(figure, form) for form in self.formats if form not in images}
        finally:
            plt.close(figure)
        for form in self.formats:
            self._files[f"figure-{number:02}-{file_stem(name)}.{form}"] = images[form]
        data = base64.b64encode(images["svg"]).decode()
        self._add(_Block("figure", with_arrows(caption), f"Figure {number}", data=data))
        return f"Figure {number}"

    @contextlib.contextmanager
    def working_on(self, name: str, *, optional: bool = True) -> Iterator[None]:
        """One step, whose warnings go on the page too. An optional one may say why it failed."""
        section, _ = self._sections[-1]
        with step(name), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesMSMWarning)
            try:
                yield
            except BayesMSMError as error:
                if not optional:
                    raise
                self.remarks([f"Not shown ({name}). {error}"], "warning")
        for text, warning in {str(warning.message): warning for warning in caught}.items():
            if warning.category is BayesMSMWarning:
                if self.says(text):
                    continue
                self.remarks([text], "warning")
                self._caught.append(section)
            warnings.warn(warning.message, stacklevel=2)

    def write(self, path: Path) -> Path:
        """Write the page, and the tables and figures in a folder beside it."""
        if self._caught:
            where = listing(dict.fromkeys(self._caught))
            self.summary.judge(
                Mark.CAUTION,
                f"The calculations gave {counted(len(self._caught), 'warning')}, under: {where}.",
            )
        source = (Path(__file__).parent / "report.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True)
        environment.filters["arrows"] = with_arrows
        text = environment.from_string(source).render(
            title=self.title,
            summary=self.summary,
            sections=[section for section in self._sections if section[1]],
        )
        write_report(path, text, self._files)
        return path
