"""Standard output and error, set up so that printing never ends a command."""

from __future__ import annotations

import io
import sys
from collections.abc import Buffer


def escape_what_cannot_be_shown() -> None:
    r"""A letter that the console's encoding lacks is printed as its code, such as `\u2265`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def outlast_closed_pipes() -> None:
    """When a reader such as `head` has had enough, the command still writes its results."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            output = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(output, stream.encoding, line_buffering=True))


class _Pipe(io.FileIO):
    """Drops what is written once nobody reads it."""

    def write(self, data: Buffer, /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return memoryview(data).nbytes
