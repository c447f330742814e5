"""The first lines of a table, from which its layout is judged."""

import re
from typing import NamedTuple, TextIO

from bmp_cli.errors import InputError
from bmp_cli.files.formats.table.rows import is_blank
from bmp_cli.files.formats.table.syntax import MISSING
from bmp_cli.files.text import numbered_lines

MAX_LINES, MIN_LINES = 300, 4
MAX_CHARACTERS = 2**17
MAX_IDLE_LINES = 100_000  # comments and empty lines

COMMENT = re.compile(r"\s*(#+|%|//)")
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)  # a hint to Excel


class Sample(NamedTuple):
    lines: list[str]  # from the first that is neither empty nor a comment
    first_line: int
    last_comment: str  # without its mark; numpy.savetxt writes the names as one
    separator: str | None  # if the file declares it


def take_sample(text: TextIO) -> Sample:
    lines: list[str] = []
    first_line = n_filled = n_characters = 0
    last_comment, separator = "", None
    for number, line in numbered_lines(text):
        if number - n_filled > MAX_IDLE_LINES:
            break
        if not lines:
            if is_blank(line):
                continue
            if declared := SEPARATOR_LINE.fullmatch(line):
                separator = declared[1]
                continue
            if (mark := COMMENT.match(line)) and not _starts_with_error(line):
                last_comment = line[mark.end() :]
                continue
            first_line = number
        lines.append(line)
        n_filled, n_characters = n_filled + (not is_blank(line)), n_characters + len(line)
        if n_filled >= (MIN_LINES if n_characters > MAX_CHARACTERS else MAX_LINES):
            break
    if not lines:
        raise InputError("holds only comments and empty lines. Check the program that saved it.")
    return Sample(lines, first_line, last_comment, separator)


def _starts_with_error(line: str) -> bool:
    """#N/A is a missing value, and its row must not vanish as a comment."""
    return MISSING.fullmatch(re.split(r"[\s,;|]", line.strip(), maxsplit=1)[0]) is not None
