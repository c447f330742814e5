"""Find a table's separator and decimal mark. csv.Sniffer guesses wrongly on plain numbers."""

import re
from itertools import islice

from bmp_cli.errors import InputError
from bmp_cli.files.formats.table.rows import Row, is_blank, split_rows
from bmp_cli.files.formats.table.sample import Sample
from bmp_cli.files.formats.table.syntax import (
    WITH_COMMA,
    WITH_POINT,
    Kind,
    Notation,
    kind_of,
    quoted,
)
from bmp_cli.files.options import SEPARATORS

N_VOTERS = 20
MAX_MARKED_CELLS = 2000
_WITH_COMMA = r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})++(?=,)|\d++)(?:,\d++)?(?:[eE][-+]?\d++)?"
COMMA_DECIMALS = re.compile(rf"\s*+{_WITH_COMMA}(?: ++{_WITH_COMMA})*+\s*+")


def find_separator(sample: Sample, decimal: str | None) -> str:
    filled = [line for line in sample.lines if not is_blank(line) and line.strip(",;|\t ")]
    with_digits = [line for line in filled if re.search(r"\d", line)] or filled
    # Titles come first, so the later lines vote.
    voters = with_digits[(len(with_digits) - 1) // 2 :][:N_VOTERS]
    if decimal is None:
        _refuse_commas_of_two_meanings(sample)
    present = [mark for mark in SEPARATORS.values() if _is_in_most(mark, voters, decimal)]
    for separator in present:
        rows = split_rows(voters, 1, separator, strict=False)
        if any(kind_of(cell) is Kind.NUMBER for row in rows for cell in row.cells):
            return separator
    # What is left is text, in which a space separates nothing, or a single column.
    if marks := [mark for mark in present if mark != " "]:
        return marks[0]
    return "\t" if present or not any(re.search(r"\d", line) for line in voters) else " "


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


def find_notation(body: list[Row], separator: str, decimal: str | None) -> Notation:
    """The other mark groups thousands only if the decimal mark is beyond doubt."""
    spaces = "'\xa0" + " " * (separator in ";\t|")
    if decimal is None:
        cells = (
            (row.line, each) for row in body for each in row.cells if "," in each or "." in each
        )
        marked = [
            (line, cell, WITH_POINT.reads(cell), WITH_COMMA.reads(cell))
            for line, cell in islice(cells, MAX_MARKED_CELLS)
        ]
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
