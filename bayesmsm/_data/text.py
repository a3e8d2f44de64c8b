"""Text files as they are really saved."""

from __future__ import annotations

import codecs

from bayesmsm._errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """A file's text, and a note if its encoding had to be assumed."""
    marked = [code for mark, code in _MARKS.items() if raw.startswith(mark)]
    head = raw[:4096]
    if not marked and head.count(0) > len(head) // 4:
        marked = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for code in [encoding] if encoding else marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(code).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError:
            continue
        except (LookupError, TypeError, ValueError):
            raise DataError(
                f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'."
            ) from None
        if "\0" not in text:
            assumed = code == "cp1252" and not encoding
            return text, [f"{name} is not UTF-8, and was read as Windows-1252."] * assumed
    raise DataError(
        f"{name} is not text in a known encoding. Save it as UTF-8, or give `encoding`."
    )
