"""How the package's nouns print, in a terminal and in a notebook."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence

import pandas as pd

type Section = str | pd.DataFrame


def number(value: float) -> str:
    """Four significant figures, for display only."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def as_text(sections: Sequence[Section]) -> str:
    """Paragraphs and tables as plain text."""
    parts = []
    for section in sections:
        if isinstance(section, str):
            indent = "  " if section.startswith("- ") else ""
            parts.append(
                textwrap.fill(section, 100, subsequent_indent=indent, break_on_hyphens=False)
            )
        else:
            parts.append("\n" + section.to_string(float_format=number, na_rep="-") + "\n")
    return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")


class Displayed:
    """An object described by a few paragraphs and tables."""

    def _sections(self) -> Sequence[Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{html.escape(section)}</p>"
            if isinstance(section, str)
            else section.to_html(float_format=number, na_rep="-", border=0)
            for section in self._sections()
        )
