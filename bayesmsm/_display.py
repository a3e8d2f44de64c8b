"""How the package's nouns print, in a terminal and in a notebook."""

from __future__ import annotations

import html
import math
import sys
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

REPORT_TITLE = "Multi-state analysis"

type Section = str | pd.DataFrame


def number(value: float) -> str:
    """Four significant figures, for display only."""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


@dataclass(frozen=True)
class Precision:
    """How all the numbers of one column are written, so that their digits line up."""

    decimals: int
    is_scientific: bool = False

    @classmethod
    def of(cls, values: ArrayLike, widths: ArrayLike = (), *, may_hide: bool = False) -> Precision:
        """Three figures for a middling value, two for the least, and enough for each interval.

        Values of very different sizes are written with exponents, unless the least `may_hide`
        behind a '<'.
        """
        sizes, gaps = _positive_sizes(values), _positive_sizes(widths)
        if not len(sizes) or ((sizes % 1 == 0).all() and not len(gaps)):
            return cls(0)
        usual = 2 - math.floor(math.log10(np.median(sizes)))
        if len(gaps):  # a wide interval needs no third figure
            usual = max(
                min(usual, 2), usual - 1, min(usual, 1 - math.floor(math.log10(np.median(gaps))))
            )
        finest = 1 - math.floor(math.log10(np.append(sizes, gaps).min()))
        decimals = max(0, usual, min(finest, usual + (1 if may_hide else 2)))
        is_hidden = sizes.min() < 10**-decimals and not may_hide
        is_extreme = decimals > 7 or usual < -6
        return cls(2, is_scientific=True) if is_hidden or is_extreme else cls(decimals)

    def __call__(self, value: float) -> str:
        """One number. A small one is never written as zero."""
        if math.isnan(value):
            return "–"
        if math.isinf(value):
            return "∞" if value > 0 else "-∞"
        if self.is_scientific or abs(value) >= 1e12:
            return f"{value:.2e}"
        least = f"{10**-self.decimals:.{self.decimals}f}"
        if value and not round(value, self.decimals):
            return f"<{least}" if value > 0 else f">-{least}"
        return f"{value + 0.0:,.{self.decimals}f}"

    def interval(self, lower: float, upper: float) -> str:
        """'1.2 to 3.4'."""
        return "–" if math.isnan(lower) else f"{self(lower)} to {self(upper)}"

    def with_interval(self, value: float, lower: float, upper: float) -> str:
        """'2.0 (1.2 to 3.4)', or the value alone if it has no interval."""
        return f"{self(value)} ({self.interval(lower, upper)})" if upper > lower else self(value)


def _positive_sizes(values: ArrayLike) -> NDArray[np.float64]:
    sizes = np.abs(np.ravel(np.asarray(values, dtype=float)))
    return sizes[np.isfinite(sizes) & (sizes > 0)]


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
