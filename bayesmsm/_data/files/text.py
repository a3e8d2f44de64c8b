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
    for code in [encoding] if encoding else _likely_encodings(raw):
        try:
            text = raw.decode(code).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError as error:
            if code == "utf-8" and not encoding:
                _refuse_mixture(raw, name, getattr(error, "start", 0))
            continue
        except (LookupError, TypeError, ValueError):
            raise DataError(
                f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'."
            ) from None
        if "\0" in text:
            continue
        if code == "cp1252" and not encoding:
            note = f"{name} is not UTF-8, and was read as Windows-1252. Check any accented letters."
            return text, [note]
        return text, []
    raise DataError(
        f"{name} is not text in a known encoding. Save it as UTF-8, or give `encoding`."
    )


def _likely_encodings(raw: bytes) -> list[str]:
    for mark, code in _MARKS.items():
        if raw.startswith(mark):
            return [code]
    head = raw[:4096]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _refuse_mixture(raw: bytes, name: str, position: int) -> None:
    """UTF-8 with a stray byte would be garbled throughout if read as anything else."""
    text = raw.decode("utf-8", "replace")
    strays = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 3 * strays:
        line = raw.count(b"\n", 0, position) + 1
        raise DataError(f"{name} is UTF-8 but for a stray byte on line {line}. Retype that line.")
