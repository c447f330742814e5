"""Plain text for the user: results on stdout, everything else on stderr."""

import os
import sys
from collections.abc import Container, Sequence
from typing import TextIO


def say(text: str) -> None:
    _write(sys.stdout, text)


def warn(text: str) -> None:
    _write(sys.stderr, f"warning: {text}")


def error(text: str) -> None:
    _write(sys.stderr, f"error: {text}")


def is_watched() -> bool:
    """Whether stderr is a terminal, on which progress can be drawn."""
    return sys.stderr is not None and sys.stderr.isatty()


def columns(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    """Lay out rows of equal length in columns, aligned left but for the positions in `right`."""
    forms = [
        f"{'>' if position in right else '<'}{max(map(len, column))}"
        for position, column in enumerate(zip(*rows, strict=True))
    ]
    return "\n".join("  ".join(map(format, row, forms)).rstrip() for row in rows)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # the process was started with this stream closed
        return
    # A file name may hold characters that the stream's encoding lacks.
    encoding = stream.encoding or "utf-8"
    printable = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(printable, file=stream, flush=True)
    except OSError as failure:
        # Python flushes again at exit, and would report the same failure with a traceback.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(failure, BrokenPipeError):
            raise
