"""A document of paragraphs, tables and figures, as one HTML file and a folder of CSV files."""

from __future__ import annotations

import base64
import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd

from bayesmsm._display import moment, number
from bayesmsm._files import replacing, write_csv

_ROWS = 60


def _cell(value: Any, column: Any) -> tuple[str, bool]:
    """A cell's text, and whether it is a number."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no", False
    if isinstance(value, float | np.floating):
        write = moment if column == "time" else number
        return "–" if np.isnan(value) else write(float(value)), True
    return str(value).replace(" -> ", " → "), isinstance(value, int | np.integer)


@dataclass
class Document:
    """Sections of blocks, in order."""

    title: str
    sections: list[tuple[str, list[dict[str, Any]]]] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def section(self, title: str) -> None:
        """Begin a section."""
        self.sections.append((title, []))

    def text(self, text: str, kind: str = "text") -> None:
        """Add a paragraph; or a "warning", a "note", a "heading" or "code"."""
        self.sections[-1][1].append(
            {"kind": kind, "text": text if kind == "code" else text.replace(" -> ", " → ")}
        )

    def table(self, name: str, table: pd.DataFrame, shown: pd.DataFrame | None = None) -> None:
        """Add a table. Its CSV file holds all of it; the page holds `shown`, or the first rows."""
        stem = base = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60] or "table"
        while stem in self.tables:
            stem = f"{base}-{len(self.tables)}"
        self.tables[stem] = table
        shown = table if shown is None else shown
        shown = shown.reset_index(drop=not any(shown.index.names))
        values = shown.head(_ROWS).astype(object).to_numpy()
        rows = [list(map(_cell, row, shown.columns)) for row in values]
        header = [
            (str(label), bool(rows) and rows[0][k][1]) for k, label in enumerate(shown.columns)
        ]
        more = f"Part of the table is shown; all of it is in {stem}.csv." * (len(rows) < len(table))
        self.sections[-1][1].append({"kind": "table", "header": header, "rows": rows, "text": more})

    def figure(self, axes: Any, caption: str) -> None:
        """Add a figure, and close it."""
        import matplotlib.pyplot as plt

        figure, image = np.ravel(axes)[0].figure, io.BytesIO()
        with matplotlib.rc_context({"svg.hashsalt": "bayesmsm"}):  # the same file every time
            figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        plt.close(figure)
        block = {
            "kind": "figure",
            "data": base64.b64encode(image.getvalue()).decode(),
            "text": caption,
        }
        self.sections[-1][1].append(block)

    def write(self, path: Path, tables: Path) -> None:
        """Write the page and the tables."""
        source = (Path(__file__).parent / "report.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        for stem, table in self.tables.items():
            write_csv(table, tables / f"{stem}.csv")
        with replacing(path) as file:
            file.write(template.render(title=self.title, sections=self.sections).encode())
