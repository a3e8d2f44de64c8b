"""The columns of a table on the page: a heading in words, and cells at one precision."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesmsm._display import Precision, moment
from bayesmsm._presentation.plots.canvas import with_arrows


class Column(NamedTuple):
    """One column, as text."""

    heading: str
    cells: list[str]
    is_number: bool = False

    @property
    def least_width(self) -> int:
        """In letters, if words may wrap and numbers may not."""
        pieces = self.heading.split()
        for cell in self.cells:
            pieces += [cell] if self.is_number else cell.split()
        return max(map(len, pieces), default=0)


def words(heading: str, values: Iterable[object]) -> Column:
    """Labels or other text."""
    return Column(with_arrows(heading), [with_arrows(value) for value in values])


def numbers(heading: str, values: ArrayLike, precision: Precision | None = None) -> Column:
    """Numbers, at their own precision or at one that they share with other columns."""
    figures = np.asarray(values, dtype=float)
    precision = precision or Precision.of(figures)
    return Column(with_arrows(heading), [precision(value) for value in figures.tolist()], True)


def unlike_numbers(heading: str, values: ArrayLike) -> Column:
    """Numbers in different units, each at its own precision."""
    figures = np.asarray(values, dtype=float).tolist()
    return Column(heading, [Precision.of(np.array([one]))(one) for one in figures], True)


def chances(heading: str, values: ArrayLike) -> Column:
    """Probabilities. One that is only near 1 is not written as certain."""
    shares = np.asarray(values, dtype=float).tolist()
    cells = [">0.999" if 0.9995 <= share < 1 else Precision(3)(share) for share in shares]
    return Column(heading, cells, True)


def intervals(lower: ArrayLike, upper: ArrayLike, precision: Precision) -> Column:
    """Pairs of limits."""
    pairs = np.column_stack([lower, upper]).astype(float).tolist()
    return Column("95% interval", [precision.interval(*pair) for pair in pairs], True)


def times(heading: str, values: ArrayLike) -> Column:
    """Points on the time axis, such as calendar years, with no more decimals than they need."""
    points = np.asarray(values, dtype=float).tolist()
    written = [moment(point) for point in points if np.isfinite(point)]
    if any("e" in text for text in written):
        return numbers(heading, points)
    decimals = max((len(text.partition(".")[2]) for text in written), default=0)
    cells = [f"{point:.{decimals}f}" if np.isfinite(point) else "for life" for point in points]
    return Column(heading, cells, True)
