"""A document of paragraphs, tables and figures, as one HTML file and a folder of CSV files."""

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
import numpy as np
import pandas as pd

from bayesmsm._display import moment, number
from bayesmsm._errors import BayesMSMError, BayesMSMWarning
from bayesmsm._presentation.canvas import Drawn, figure_of, with_arrows
from bayesmsm._presentation.fonts import has_every_letter
from bayesmsm._presentation.report_files import table_stem, write_report

_ROWS = 60


class _Cell(NamedTuple):
    text: str
    is_number: bool = False


class _Block(NamedTuple):
    """A paragraph, a table or a figure, as `report.html` reads it."""

    kind: str
    text: str
    header: Sequence[_Cell] = ()
    rows: Sequence[Sequence[_Cell]] = ()
    data: str = ""  # an SVG image, in base 64


def _cell(value: object, column: object) -> _Cell:
    if isinstance(value, bool | np.bool_):
        return _Cell("yes" if value else "no")
    if isinstance(value, float | np.floating):
        write = moment if column == "time" else number
        return _Cell("–" if np.isnan(value) else write(float(value)), is_number=True)
    return _Cell(with_arrows(value), isinstance(value, int | np.integer))


@dataclass
class Document:
    """Sections of blocks, in order."""

    title: str
    sections: list[tuple[str, list[_Block]]] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def section(self, title: str) -> None:
        """Begin a section."""
        self.sections.append((title, []))

    def _add(self, block: _Block) -> None:
        _, blocks = self.sections[-1]
        blocks.append(block)

    def text(self, text: str, kind: str = "text") -> None:
        """Add a paragraph; or a "warning", a "note", a "heading" or "code"."""
        self._add(_Block(kind, text if kind == "code" else with_arrows(text)))

    def texts(self, texts: Iterable[str], kind: str) -> None:
        """Add a paragraph for each."""
        for text in texts:
            self.text(text, kind)

    def table(self, name: str, table: pd.DataFrame, shown: pd.DataFrame | None = None) -> None:
        """Add a table. Its CSV file holds all of it; the page holds `shown`, or the first rows."""
        stem = base = table_stem(name)
        suffix = len(self.tables)
        while stem in self.tables:
            stem, suffix = f"{base}-{suffix}", suffix + 1
        self.tables[stem] = table
        shown = table if shown is None else shown
        shown = shown.reset_index(drop=not any(shown.index.names))
        values = shown.head(_ROWS).astype(object).to_numpy()
        rows = [list(map(_cell, row, shown.columns)) for row in values]
        first = rows[0] if rows else [_Cell("")] * shown.shape[1]
        header = [cell._replace(text=str(label)) for cell, label in zip(first, shown, strict=True)]
        more = f"Part of the table is shown; all of it is in {stem}.csv."
        self._add(_Block("table", more if len(rows) < len(table) else "", header, rows))

    def figure(self, axes: Drawn, caption: str) -> None:
        """Add a figure, and close it."""
        import matplotlib.pyplot as plt

        figure, image = figure_of(axes), io.BytesIO()
        # Letters are drawn as outlines if there are fonts for them, and otherwise by the browser.
        letters: Literal["path", "none"] = "path" if has_every_letter(figure) else "none"
        try:
            # With a fixed salt, the file is the same every time.
            with matplotlib.rc_context({"svg.hashsalt": "bayesmsm", "svg.fonttype": letters}):
                figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        finally:
            plt.close(figure)
        self._add(_Block("figure", caption, data=base64.b64encode(image.getvalue()).decode()))

    @contextlib.contextmanager
    def recording(self, *, optional: bool = True) -> Iterator[None]:
        """Put warnings on the page too. An optional part may say why it cannot be made."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesMSMWarning)
            try:
                yield
            except BayesMSMError as error:
                if not optional:
                    raise
                self.text(f"Not shown. {error}", "warning")
        for text, warning in {str(warning.message): warning for warning in caught}.items():
            if warning.category is BayesMSMWarning:
                self.text(text, "warning")
            warnings.warn(warning.message, stacklevel=2)

    def write(self, path: Path) -> Path:
        """Write the page, and the tables in a folder beside it."""
        source = (Path(__file__).parent / "report.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        text = template.render(title=self.title, sections=self.sections)
        write_report(path, text, self.tables)
        return path
