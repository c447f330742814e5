"""Plain text for the user: results on stdout, everything else on stderr."""

import os
import re
import shutil
import sys
from collections.abc import Collection, Container, Sequence
from contextlib import suppress
from pathlib import Path
from textwrap import TextWrapper
from typing import TextIO

_GAP = "  "
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
_NARROWEST_TEXT = 20  # of wrapped text


def say(text: str) -> None:
    _write(sys.stdout, text)


def warn(text: str) -> None:
    _write(sys.stderr, f"warning: {text}")


def error(text: str) -> None:
    _write(sys.stderr, f"error: {text}")


def escaped(text: str) -> str:
    """With line ends and other control codes spelt out, lest a label act on a terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def avoid(outputs: Collection[Path], *, is_json: bool) -> None:
    """Move text from a stream that one of these files goes to, to the other stream."""
    out, err = (None if _carries(each, outputs) else each for each in (sys.stdout, sys.stderr))
    sys.stdout, sys.stderr = out or err, err or (None if is_json else out)


def _carries(stream: TextIO | None, outputs: Collection[Path]) -> bool:
    for path in outputs:
        with suppress(OSError, ValueError):  # a new file, or a stream that is no file
            if stream and os.path.samestat(path.stat(), os.fstat(stream.fileno())):
                return not path.is_char_device()  # a terminal or /dev/null can take both
    return False


def columns(rows: Sequence[Sequence[str]], right: Container[int] = (), indent: int = 0) -> str:
    """Lay out rows of equal length in columns, aligned left but for the positions in `right`.

    To fit a terminal, the second of two columns wraps, and more go on below, again beside the
    first. Without a terminal or COLUMNS a row stays one line, for scripts. The caller will
    put `indent` characters before each line.
    """
    if not rows:
        return ""
    rows = [list(map(escaped, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    room = shutil.get_terminal_size((sys.maxsize, 0)).columns - indent - widths[0]
    if len(widths) == 2 and len(_GAP) + widths[1] > room:
        wrapper = TextWrapper(max(room - len(_GAP), _NARROWEST_TEXT))
        wrapper.break_long_words = wrapper.break_on_hyphens = False
        rows = [
            ("" if number else label, line)
            for label, text in rows
            for number, line in enumerate(wrapper.wrap(text) or [""])
        ]
    parts, used = [[0]], 0
    for position, width in enumerate(widths[1:], 1):
        if used and used + len(_GAP) + width > room:
            parts, used = [*parts, [0]], 0
        parts[-1].append(position)
        used += len(_GAP) + width

    def line(row: Sequence[str], part: list[int]) -> str:
        cells = ((row[i].rjust if i in right else row[i].ljust)(widths[i]) for i in part)
        return _GAP.join(cells).rstrip()

    return "\n\n".join("\n".join(line(row, part) for row in rows) for part in parts)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # the process was started with this stream closed
        return
    # A file name may hold characters that the stream's encoding lacks.
    encoding = stream.encoding or "utf-8"
    text = "\n".join(map(escaped, text.split("\n")))
    printable = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(printable, file=stream, flush=True)
    except OSError as failure:
        # Python flushes again at exit, and would report the same failure with a traceback.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(failure, BrokenPipeError):
            raise
