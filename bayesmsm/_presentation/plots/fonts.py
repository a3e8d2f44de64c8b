"""Fonts for labels whose letters the usual font lacks. Matplotlib's settings are left alone."""

from __future__ import annotations

import contextlib
import functools
import unicodedata
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from bayesmsm._errors import listing, warn

_BOXES = "Last Resort High-Efficiency"
"""Matplotlib's font of boxes. Where it is asked for by name, it does not warn of each letter."""
_REMEDY = (
    "Install a font for that script, such as one of the free Noto fonts (on Debian or Ubuntu, "
    "fonts-noto-core and fonts-noto-cjk), and start Python again; or change the labels."
)
_GATHERED: ContextVar[set[str] | None] = ContextVar("letters without a font", default=None)


def supply_fonts(drawn: Iterable[Artist]) -> None:
    """Add installed fonts to a plot's texts, after their own, for any letters that those lack."""
    texts = [text for artist in drawn for text in artist.findobj(Text)]
    lacking = {letter for text in texts for letter in _lacking(text)}
    if not lacking:
        return
    families, undrawn = _families_for(frozenset(lacking))
    if undrawn and _BOXES in fontManager.get_font_names():
        families = (*families, _BOXES)
    for text in texts:  # all of them, since an axis copies its first label's font to later ones
        own = [family for family in text.get_fontfamily() if family != _BOXES]
        text.set_fontfamily(list(dict.fromkeys([*own, *families])))
    if (gathered := _GATHERED.get()) is not None:
        gathered.update(undrawn)
    elif undrawn:
        warn(f"No installed font has {_named(undrawn)}, so the plot shows boxes. {_REMEDY}")


def has_every_letter(figure: Artist) -> bool:
    """Whether Matplotlib can draw all of a figure's text."""
    return not any(map(_lacking, figure.findobj(Text)))


def for_a_browser[**P, R](write: Callable[P, R]) -> Callable[P, R]:
    """Make a report warn once for all of its figures, whose text a browser can still draw."""

    @functools.wraps(write)
    def write_and_warn(*arguments: P.args, **keywords: P.kwargs) -> R:
        undrawn: set[str] = set()
        token = _GATHERED.set(undrawn)
        try:
            written = write(*arguments, **keywords)
        finally:
            _GATHERED.reset(token)
        if undrawn:
            warn(
                f"No installed font has {_named(undrawn)}. The report leaves them to the browser, "
                f"which shows boxes unless its computer has such a font. {_REMEDY}"
            )
        return written

    return write_and_warn


def _named(letters: Iterable[str]) -> str:
    """In ASCII, as a console without the font could not show the letters themselves."""
    return "the letters " + listing(
        (
            f"U+{ord(letter):04X} ({unicodedata.name(letter, 'unnamed')})"
            for letter in sorted(letters)
        ),
        shown=2,
    )


def _lacking(text: Text) -> set[str]:
    """The visible letters of a text that none of its fonts has."""
    letters = {
        letter
        for letter in text.get_text()
        if not letter.isascii() and unicodedata.category(letter) != "Cf"
    }
    for family in text.get_fontfamily():
        if letters and family != _BOXES:
            letters -= _in_family(letters, family, text.get_fontproperties())
    return letters


def _in_family(letters: Iterable[str], family: str, style: FontProperties) -> set[str]:
    """Those letters that are in the font which Matplotlib would take for a family."""
    wanted = style.copy()
    wanted.set_family(family)
    try:
        font = font_manager.get_font(fontManager.findfont(wanted, fallback_to_default=False))
    except (ValueError, OSError, RuntimeError):  # it is not installed, or cannot be read
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


@functools.lru_cache(maxsize=64)
def _families_for(letters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """A few families that between them have these letters, and the letters that none has."""
    found = {entry: _in_file(letters, entry.fname) for entry in _installed()}
    families, left = [], set(letters)
    while useful := [entry for entry in found if found[entry] & left]:
        best = min(useful, key=lambda entry: _rank(entry, len(found[entry] & left)))
        del found[best]
        if best not in fontManager.ttflist:
            fontManager.addfont(best.fname)
        if drawn := _in_family(left, best.name, FontProperties()):
            families.append(best.name)
            left -= drawn
    return tuple(families), frozenset(left)


def _rank(entry: FontEntry, n_letters: int) -> tuple[int, bool, bool, bool, int, str]:
    """First the font with the most letters; then a plain one, without serifs, of a short name."""
    is_plain = entry.style == "normal" and entry.weight in (400, "normal")
    has_serifs, is_mono = "Sans" not in entry.name, "Mono" in entry.name
    return -n_letters, not is_plain, has_serifs, is_mono, len(entry.name), entry.name


def _in_file(letters: Iterable[str], path: str) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _installed() -> list[FontEntry]:
    """Matplotlib's list of fonts, and those installed since, as it never renews that list."""
    entries = list(fontManager.ttflist)
    listed = {Path(entry.fname) for entry in entries}
    for path in font_manager.findSystemFonts():
        if Path(path) not in listed:
            # A file may be damaged, or hold only bitmaps.
            with contextlib.suppress(OSError, RuntimeError, ValueError):
                entries.append(font_manager.ttfFontProperty(FT2Font(path)))
    return [entry for entry in entries if "lastresort" not in entry.name.lower().replace(" ", "")]
