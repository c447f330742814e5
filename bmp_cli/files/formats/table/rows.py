"""Cut lines into cells."""

import csv
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bmp_cli.errors import InputError

FENCE = "```"  # around a table that was copied from a chat or a README


class Row(NamedTuple):
    line: int
    cells: list[str]  # none if the row is empty

    @property
    def filled_width(self) -> int:
        """Without the empty cells at its end."""
        width = len(self.cells)
        while width and not self.cells[width - 1].strip():
            width -= 1
        return width


def is_blank(line: str) -> bool:
    return not line.strip().strip("\x1a\0") or line.startswith(FENCE)


def split_rows(
    lines: Iterable[str], first_line: int, separator: str, *, strict: bool = True
) -> Iterator[Row]:
    """A space as `separator` means any run of spaces and tabs. Quoted cells may span lines."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = ("\n" if is_blank(line) else f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)
    line = first_line
    try:
        for cells in reader:
            is_bare = len(cells) > 1 and not any(map(str.strip, cells))
            yield Row(line, [] if is_bare else cells)
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"line {line} has a quote that does not close at the end of its cell, or a cell that "
            "is too long. Correct it, or name the `separator`."
        ) from None
