"""How the package's nouns print, in a terminal and in a notebook."""

from __future__ import annotations

import html
import math
import sys
import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd

REPORT_TITLE = "Multi-state analysis"

type Section = str | pd.DataFrame


def number(value: float) -> str:
    """Four significant figures, for display only."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def moment(time: float) -> str:
    """A point on the time axis. A large one, such as a calendar year, keeps two decimals."""
    return f"{time:.2f}".rstrip("0").rstrip(".") if 100 <= abs(time) < 1e9 else number(time)


def round_time(time: float, span: float, figures: int) -> float:
    """A time, rounded as so many significant figures round the span of times that it lies in."""
    return round(float(time), figures - 1 - math.floor(math.log10(span))) if span > 0 else time


def _with_moments(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with any times in its index as text."""
    if "time" not in table.index.names:
        return table
    return table.rename(index=moment, level="time")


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
            table = _with_moments(section).to_string(float_format=number, na_rep="-")
            parts.append(f"\n{table}\n")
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
            else _with_moments(section).to_html(float_format=number, na_rep="-", border=0)
            for section in self._sections()
        )


def console_is_unicode() -> bool:
    """Whether any character can be printed. A stream with no encoding holds text as it is."""
    encodings = [getattr(stream, "encoding", None) or "utf" for stream in (sys.stdout, sys.stderr)]
    return all(encoding.lower().startswith("utf") for encoding in encodings)


def bullets(texts: Iterable[str]) -> list[str]:
    """Sentences as the items of a list."""
    return [f"- {text}" for text in texts]
