"""Tick labels that never collide, whatever the size of the axes."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import (
    FixedLocator,
    FuncFormatter,
    Locator,
    LogLocator,
    MaxNLocator,
    NullLocator,
    StrMethodFormatter,
)

from bayesmsm._arrays import Floats

_GAP = 0.6
"""The least space between two labels, in units of the font's size."""


@functools.lru_cache(maxsize=4096)
def text_width(text: str, size: float) -> float:
    """In points. A letter outside ASCII may be in another font, and is taken to be square."""
    usual = "".join(letter for letter in text if letter.isascii() and letter.isprintable())
    width, _, _ = text_to_path.get_text_width_height_descent(
        usual, FontProperties(size=size), False
    )
    return width + size * (len(text) - len(usual))


def label_size(axis: Axis) -> float:
    """That of an axis's tick labels, in points."""
    return float(axis.get_major_ticks(1)[0].label1.get_fontproperties().get_size_in_points())


class Spaced(Locator):
    """Another locator's ticks, thinned each time that they are drawn until their labels fit."""

    def __init__(self, crowded: Locator, axis: Axis) -> None:
        self._crowded, self._axis = crowded, axis

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._crowded.nonsingular(v0, v1)

    def view_limits(self, vmin: float, vmax: float) -> tuple[float, float]:
        return self._crowded.view_limits(vmin, vmax)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return self._crowded.tick_values(vmin, vmax)

    def set_params(self, **settings: object) -> None:
        self._crowded.set_params(**settings)

    def __call__(self) -> Sequence[float]:
        ticks = np.asarray(self._crowded(), dtype=float)
        low, high = sorted(self._axis.get_view_interval())
        slack = 1e-10 * min(high - low, abs(low) or np.inf)
        shown = ticks[(low - slack <= ticks) & (ticks <= high + 1e-10 * (high - low))]
        if len(shown) < 2:
            return ticks.tolist()
        places, reaches = self._places(shown), self._reaches(shown)
        # Zero stays, or on a log scale one, since effects are read against it.
        neutral = np.flatnonzero(shown == (1 if self._axis.get_scale() == "log" else 0))
        for stride in range(1, len(shown) + 1):
            kept = slice(neutral[0] % stride if len(neutral) else 0, None, stride)
            needed = reaches[kept][1:] + reaches[kept][:-1]
            if (np.abs(np.diff(places[kept])) >= needed).all():
                break
        return (ticks if stride == 1 else shown[kept]).tolist()

    def _places(self, ticks: Floats) -> Floats:
        """In points along the axis."""
        axes, is_across = self._axis.axes, isinstance(self._axis, XAxis)
        to_pixels = axes.get_xaxis_transform() if is_across else axes.get_yaxis_transform()
        pixels = to_pixels.transform(np.column_stack([ticks, ticks]))[:, 0 if is_across else 1]
        return np.asarray(pixels * 72 / axes.figure.dpi)

    def _reaches(self, ticks: Floats) -> Floats:
        """How far each label needs to either side, in points."""
        size = label_size(self._axis)
        if not isinstance(self._axis, XAxis):
            return np.full(len(ticks), 0.6 * size)
        labels = self._axis.get_major_formatter().format_ticks(ticks.tolist())
        return np.array([(text_width(label, size) + _GAP * size) / 2 for label in labels])


def keep_apart(axes: Axes) -> None:
    """Thin the numbers on both axes as needed. Ticks that were placed by hand stay."""
    for axis in (axes.xaxis, axes.yaxis):
        locator = axis.get_major_locator()
        if isinstance(locator, Spaced | FixedLocator | NullLocator):
            continue
        axis.set_major_locator(Spaced(locator, axis))


def shrink_rows(axis: Axis, n_lines: int) -> None:
    """Make the labels of rows small enough for the height of their axes."""
    room = axis.axes.get_window_extent().height * 72 / axis.axes.figure.dpi / max(1, n_lines)
    if room < 1.25 * label_size(axis):
        axis.set_tick_params(labelsize=max(1, room / 1.25))


def logarithmic(axes: Axes, which: str = "x") -> None:
    """A log scale with plain numbers, and enough of them over a narrow range."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    is_alone = len(axes.figure.axes) == 1
    room = high / low if is_alone else (high / low) ** 2
    if high / low < 2.5:
        axis.set_major_locator(MaxNLocator(6 if is_alone else 3, steps=[1, 2, 5, 10]))
    elif high / low < 12:
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7), numticks=9))
    elif room < 1500:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=9))
    else:
        axis.set_major_locator(LogLocator(subs=(1,), numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def as_money(axis: Axis) -> None:
    """Few ticks, with their thousands marked."""
    if np.ptp(axis.get_view_interval()) > 10:
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axis.set_major_locator(MaxNLocator(5))
