"""How a table is written: its cells, rows, separator and decimal mark.

These are judged from the first lines. csv.Sniffer guesses wrongly on plain numbers.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from bmp_cli.errors import InputError
from bmp_cli.files.options import SEPARATORS
from bmp_cli.tables.cells import (
    MISSING,
    QUANTITY,
    REAL,
    WITH_COMMA,
    WITH_POINT,
    Notation,
    is_number,
    quoted,
)

COMMENT = re.compile(r"\s*(#+|%|//)")
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)  # a hint to Excel
FENCE = "```"  # around a table that was copied from a chat or a README
# The sample that decides the header and each column's kind has MAX_LINES, or if they are long,
# MAX_CHARACTERS but at least MIN_LINES. More judges a column that starts with gaps better, and
# slows the reading of every table.
MAX_LINES, MIN_LINES, MAX_CHARACTERS = 300, 4, 2**17
MAX_JUDGED_LINES = 20  # for the separator: more outvotes more odd lines, and takes longer
MAX_MARKED_CELLS = 1000  # for the decimal mark: more may find a telling cell, and takes longer
_WITH_COMMA = r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})++(?=,)|\d++)(?:,\d++)?(?:[eE][-+]?\d++)?"
COMMA_DECIMALS = re.compile(rf"\s*+{_WITH_COMMA}(?: ++{_WITH_COMMA})*+\s*+")


class CellKind(Enum):
    NUMBER = auto()
    MISSING = auto()
    TEXT = auto()


@lru_cache(maxsize=2**14)  # the sample's cells are judged several times; more takes more memory
def kind_of(cell: str) -> CellKind:
    """A number in any notation counts, since a table's own is found only after its header."""
    if REAL.fullmatch(cell):
        return CellKind.NUMBER
    if MISSING.fullmatch(cell.strip()):
        return CellKind.MISSING
    return CellKind.NUMBER if is_number(cell) else CellKind.TEXT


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


def shown(row: Row) -> str:
    return quoted(" ".join(filter(None, row.cells[:20])))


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


class Sample(NamedTuple):
    lines: list[str]  # from the first that is neither empty nor a comment
    first_line: int
    last_comment: str  # without its mark; numpy.savetxt writes the names as one
    separator: str | None  # if the file declares it
    line_above: str  # the comment just above the first line, whole; or empty


def take_sample(text: list[str]) -> Sample:
    lines: list[str] = []
    first_line = n_filled = n_characters = 0
    last_comment, separator, line_above = "", None, ""
    for number, line in enumerate(text, 1):
        if not lines:
            if is_blank(line):
                line_above = ""
                continue
            if declared := SEPARATOR_LINE.fullmatch(line):
                separator = declared[1]
                continue
            if (mark := COMMENT.match(line)) and not _starts_with_error(line):
                last_comment, line_above = line[mark.end() :], line
                continue
            first_line = number
        lines.append(line)
        n_filled, n_characters = n_filled + (not is_blank(line)), n_characters + len(line)
        if n_filled >= (MIN_LINES if n_characters > MAX_CHARACTERS else MAX_LINES):
            break
    if not lines:
        raise InputError("holds only comments and empty lines. Check the program that saved it.")
    return Sample(lines, first_line, last_comment, separator, line_above)


def _starts_with_error(line: str) -> bool:
    """#N/A is a missing value, and its row must not vanish as a comment."""
    return MISSING.fullmatch(re.split(r"[\s,;|]", line.strip(), maxsplit=1)[0]) is not None


def find_separator(sample: Sample, decimal: str | None) -> str:
    filled = [line for line in sample.lines if not is_blank(line) and line.strip(",;|\t ")]
    with_digits = [line for line in filled if re.search(r"\d", line)] or filled
    # Titles come first, so judge by the later lines.
    lines = with_digits[(len(with_digits) - 1) // 2 :][:MAX_JUDGED_LINES]
    if decimal is None:
        _refuse_commas_of_two_meanings(sample)
    present = [mark for mark in SEPARATORS.values() if _is_in_most(mark, lines, decimal)]
    for separator in present:
        rows = split_rows(lines, 1, separator, strict=False)
        if any(kind_of(cell) is CellKind.NUMBER for row in rows for cell in row.cells):
            return separator
    # What is left is text, in which a space separates nothing, or a single column.
    if marks := [mark for mark in present if mark != " "]:
        return marks[0]
    return "\t" if present or not any(re.search(r"\d", line) for line in lines) else " "


def _is_in_most(separator: str, lines: list[str], decimal: str | None) -> bool:
    if separator == decimal:  # it can be both only where the numbers are quoted
        lines = [line if '"' in line else "" for line in lines]
    unquoted = (re.sub(r'"[^"]*+"', "x", line).strip() for line in lines)
    if separator == "\t":  # beside another separator, a tab is only padding
        unquoted = (re.sub(r"([,;])\t", r"\1", line) for line in unquoted)
    return 2 * sum(separator in line for line in unquoted) >= max(1, len(lines))


def _refuse_commas_of_two_meanings(sample: Sample) -> None:
    numbered = [each for each in enumerate(sample.lines, sample.first_line) if each[1].strip()]
    start = next((at for at, each in enumerate(numbered) if re.match(r"\s*[-+]?\d", each[1])), 0)
    above, body = numbered[start - 1][1] if start else sample.last_comment, numbered[start:]
    if re.search(r",\S", above):  # a header of several names
        return
    if all(COMMA_DECIMALS.fullmatch(line) or is_blank(line) for _, line in body):
        for number, line in body:
            if "," in line:
                raise InputError(
                    f"line {number}, {quoted(line)}: a comma may be a decimal mark or a separator "
                    "here. Give `decimal` comma, or `separator` comma."
                )


def find_notation(body: Iterable[Row], separator: str, decimal: str | None) -> Notation:
    """The other mark groups thousands only if the decimal mark is beyond doubt."""
    spaces = "'\xa0" + " " * (separator in ";\t|")
    if decimal is None:
        cells = ((row.line, x) for row in body for x in row.cells if "," in x or "." in x)
        marked = []
        for line, cell in islice(cells, MAX_MARKED_CELLS):
            cell = match["number"] if (match := QUANTITY.fullmatch(cell)) else cell
            point, comma = (mark.number(cell) is not None for mark in (WITH_POINT, WITH_COMMA))
            marked.append((line, cell, point, comma))
        n_points = sum(point and not comma for *_, point, comma in marked)
        n_commas = sum(comma and not point for *_, point, comma in marked)
        if n_points and n_commas:  # the rarer one will be refused, with its line
            return Notation("." if n_points >= n_commas else ",", spaces)
        if not n_points and not n_commas:
            unclear = [(line, cell) for line, cell, point, comma in marked if point and comma]
            return Notation(_usual_mark(unclear, separator), spaces)
        decimal = "." if n_points else ","
    return Notation(decimal, spaces + ("," if decimal == "." else "."))


def _usual_mark(unclear: list[tuple[int, str]], separator: str) -> str:
    """For numbers such as 1,234 and 1.234, which could be read either way."""
    usual, other = ",." if separator == ";" else ".,"
    for line, cell in unclear:
        if other in cell:
            raise InputError(
                f"line {line}: in {quoted(cell)}, the {other!r} may be a decimal mark or group "
                "thousands. Name the decimal mark: `decimal` point, or `decimal` comma."
            )
    return usual if unclear else "."
