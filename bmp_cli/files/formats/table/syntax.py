"""How a table is written: its cells, rows, separator and decimal mark.

These are judged from the first lines. csv.Sniffer guesses wrongly on plain numbers.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, islice
from typing import Literal, NamedTuple

from bmp_cli.errors import InputError
from bmp_cli.files.options import SEPARATORS
from bmp_cli.tables.cells import MISSING, NOTATIONS, QUANTITY, Notation, is_number, quoted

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


@lru_cache(maxsize=2**14)  # the sample's cells are judged several times; more takes more memory
def kind_of(cell: str) -> Literal["number", "gap", "text"]:
    """A number in any notation counts, since a table's own is found only after its header."""
    return "number" if is_number(cell) else "gap" if MISSING.fullmatch(cell) else "text"


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped; none if the row is empty

    @property
    def filled_width(self) -> int:
        """Without the empty cells at its end."""
        return next((at for at in range(len(self.cells), 0, -1) if self.cells[at - 1]), 0)

    def fits(self, width: int) -> bool:
        return len(self.cells) >= width and not any(self.cells[width:])

    @property
    def shown(self) -> str:
        return quoted(" ".join(filter(None, self.cells[:20])))

    @property
    def is_data(self) -> bool:
        return "number" in map(kind_of, self.cells) or "text" not in map(kind_of, self.cells)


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
            cells = list(map(str.strip, cells))
            yield Row(line, cells if len(cells) == 1 or any(cells) else [])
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


def take_sample(lines: list[str]) -> Sample:
    start = next((at for at, line in enumerate(lines) if not _is_preamble(line)), None)
    if start is None:
        raise InputError("holds only comments and empty lines. Check the program that saved it.")
    places = (at for at in range(start, len(lines)) if not is_blank(lines[at]))
    filled = list(islice(places, MAX_LINES))
    fitting = sum(size <= MAX_CHARACTERS for size in accumulate(len(lines[at]) for at in filled))
    end = filled[: max(MIN_LINES, fitting + 1)][-1] + 1
    above = lines[:start][::-1]
    comment = next((x.string[x.end() :] for x in map(COMMENT.match, above) if x), "")
    separator = next((x[1] for x in map(SEPARATOR_LINE.fullmatch, above) if x), None)
    return Sample(lines[start:end], start + 1, comment, separator)


def _is_preamble(line: str) -> bool:
    if COMMENT.match(line):  # but #N/A is a missing value, and its row must not vanish
        return not MISSING.fullmatch(re.split(r"[\s,;|]", line.strip(), maxsplit=1)[0])
    return is_blank(line) or SEPARATOR_LINE.fullmatch(line) is not None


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
        if any(kind_of(cell) == "number" for row in rows for cell in row.cells):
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
    has_names = re.search(r",\S", above)  # a header of several
    if not has_names and all(COMMA_DECIMALS.fullmatch(x) or is_blank(x) for _, x in body):
        for number, line in body:
            if "," in line:
                raise InputError(
                    f"line {number}, {quoted(line)}: a comma may be a decimal mark or a separator "
                    "here. Give `decimal` comma, or `separator` comma."
                )


def find_notation(body: Iterable[Row], separator: str, decimal: str | None) -> Notation:
    """The other mark groups thousands only if the decimal mark is beyond doubt."""
    spaces = "'\xa0" + " " * (separator in ";\t|")
    cells = ((row.line, x) for row in body for x in row.cells if "," in x or "." in x)
    votes, unclear = Counter[str](), []
    for line, cell in islice(cells, 0 if decimal else MAX_MARKED_CELLS):
        cell = match["number"] if (match := QUANTITY.fullmatch(cell)) else cell
        marks = [each.decimal for each in NOTATIONS if each.number(cell) is not None]
        if len(marks) > 1:  # as 1,234 and 1.234
            unclear.append((line, cell))
        else:
            votes.update(marks)
    if len(votes) > 1:  # the rarer one will be refused, with its line
        return Notation(max(".,", key=votes.__getitem__), spaces)
    if decimal := decimal or next(iter(votes), None):
        return Notation(decimal, spaces + ("," if decimal == "." else "."))
    usual, other = ",." if separator == ";" and unclear else ".,"
    for line, cell in unclear:
        if other in cell:
            raise InputError(
                f"line {line}: in {quoted(cell)}, the {other!r} may be a decimal mark or group "
                "thousands. Name the decimal mark: `decimal` point, or `decimal` comma."
            )
    return Notation(usual, spaces)
