"""Find a table's titles, header and first row of data."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from bmp_cli.errors import InputError
from bmp_cli.files.formats.table.syntax import (
    CellKind,
    Row,
    Sample,
    find_notation,
    find_separator,
    is_blank,
    kind_of,
    shown,
    split_rows,
    take_sample,
)
from bmp_cli.tables.cells import BOOLEANS, Notation

SHORTEST_AXIS = 8  # fewer numbers may well rise by chance
REMARK = re.compile(r"[*#(\xa9]|[^\W\d][^:]*:(?:\s|$)|\S+ \S+ \S+ \S")  # as Source: survey


class TableLayout(NamedTuple):
    separator: str
    notation: Notation
    width: int
    first_line: int  # of the data
    names: tuple[str, ...]  # none without a header
    text_columns: frozenset[int]
    gap: int | None  # an empty line between the header and the data
    notes: tuple[str, ...]


def find_layout(
    lines: list[str], has_header: bool | None, separator: str | None, decimal: str | None
) -> TableLayout:
    sample = take_sample(lines)
    separator = separator or sample.separator or find_separator(sample, decimal)
    all_rows = split_rows(sample.lines, sample.first_line, separator, strict=False)
    rows = [row for row in all_rows if row.cells]
    if not rows:
        raise InputError("holds only empty cells. Check the program that saved it.")
    width, notes = _width(rows), list[str]()
    if any(map(_is_data, rows)):
        above, body = _split_at_data(rows, width)
        header = _header_among(above, body, width, has_header)
        if header is None and (has_header or (has_header is None and _is_header(body))):
            header, body = body[0], body[1:]
            if above:
                notes.append(f"took line {header.line} as the header.")
        while (
            header and above and above[-1].line > header.line and _continues(above[-1], rows, body)
        ):
            body.insert(0, above.pop())
    else:
        start = next((at for at, row in enumerate(rows) if _could_name(row, width)), 0)
        above, header, body = rows[:start], None, rows[start:]
        if has_header or (has_header is None and _heads_labels(body)):
            header = body.pop(0)
            if has_header is None:
                notes.append(f"took line {header.line} as a header; if not, give `header` no.")
    if not body:
        raise InputError(
            f"has no numbers: line {rows[-1].line}, {shown(rows[-1])}, is its last. "
            "Check the program that saved it."
        )
    if skipped := [row for row in above if row is not header]:
        more = f" and {len(skipped) - 1} more" * (len(skipped) > 1)
        notes.append(f"skipped line {skipped[0].line} ({shown(skipped[0])}){more} above the data.")
    if body[0].line == sample.first_line:
        notes += _lost_row_notes(sample, separator, body, width)

    names = _names(header, width) if header else _names_in_comment(sample, separator, width)
    gap = header.line + 1 if header and header.line + 1 < body[0].line else None
    return TableLayout(
        separator,
        find_notation(body, separator, decimal),
        width,
        body[0].line,
        names,
        frozenset(column for column in range(width) if _is_text(body, column)),
        gap if has_header is not False and not skipped else None,
        tuple(notes),
    )


def _lost_row_notes(sample: Sample, separator: str, body: list[Row], width: int) -> list[str]:
    """A label such as #f00 or %change makes a first row of data look like a comment."""
    [row] = split_rows([sample.line_above], sample.first_line - 1, separator, strict=False)
    if row.filled_width <= width <= len(row.cells) and _is_data(row) and _is_text(body, 0):
        return [
            f"skipped line {row.line} ({shown(row)}) and any like it above as comments. "
            "If they are data, put a header above them."
        ]
    return []


def without_footer(lines: list[str], layout: TableLayout) -> list[str]:
    """Removes the remarks under a table from `lines`, and returns any warning."""
    last = None
    while len(lines) > layout.first_line:
        [row] = split_rows(lines[-1:], len(lines), layout.separator, strict=False)
        filled = [cell.strip() for cell in row.cells if cell.strip()]
        text = " ".join(filled) if layout.separator == " " else "".join(filled[:1])
        is_apart = len(row.cells) != layout.width or is_blank(lines[-2].strip(layout.separator))
        is_alone = len(filled) == 1 and (layout.width > 1 or not layout.text_columns)
        is_prose = REMARK.match(text) is not None
        is_stray = is_alone and layout.width > 1 and (is_apart or 0 not in layout.text_columns)
        is_remark = is_stray or (
            is_prose and (is_alone or (is_apart and len(filled) != layout.width))
        )
        is_remark &= kind_of(text) is CellKind.TEXT and lines[-1].count('"') % 2 == 0
        if row.cells and not is_remark:
            break
        last = row if filled else last
        lines.pop()
    return [f"skipped the remarks under the table, from line {last.line}."] if last else []


def _continues(row: Row, rows: list[Row], body: list[Row]) -> bool:
    """Whether a row under the header is data, though it has no number. Else it may hold units."""
    words = [(at, x.strip()) for at, x in enumerate(row.cells) if kind_of(x) is CellKind.TEXT]
    others = [each for each in rows if each is not row]
    recurs = any(word in _cells(others, at) for at, word in words)
    is_alike = all(_is_text(body, at) for at, _ in words)
    return len(row.cells) >= len(body[0].cells) and (recurs or is_alike)


def _is_data(row: Row) -> bool:
    kinds = map(kind_of, row.cells)
    return CellKind.NUMBER in kinds or CellKind.TEXT not in map(kind_of, row.cells)


def _cells(rows: list[Row], column: int) -> list[str]:
    return [row.cells[column].strip() for row in rows if column < len(row.cells)]


def _is_text(rows: list[Row], column: int) -> bool:
    for row in rows:  # this ends at once for most columns, of which there may be a million
        cell = row.cells[column] if column < len(row.cells) else ""
        if kind_of(cell) is CellKind.NUMBER and cell.strip().lower() != "nan":
            return False
    return CellKind.TEXT in map(kind_of, _cells(rows, column))


def _width(rows: list[Row]) -> int:
    """The usual number of cells, less those at the end that are always empty."""
    typical = (
        [row for row in rows if kind_of(row.cells[0]) is CellKind.NUMBER]
        or list(filter(_is_data, rows))
        or rows
    )
    usual = Counter(len(row.cells) for row in typical).most_common(1)[0][0]
    return max(1, *(row.filled_width for row in rows if len(row.cells) == usual))


def _split_at_data(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    """A line such as 'Samples, 12' is no data, unless the rows of data start with text too."""

    def starts_data(row: Row) -> bool:
        is_remark = kind_of(row.cells[0]) is CellKind.TEXT and row.filled_width != width
        return _is_data(row) and not is_remark

    first_with_numbers = next(at for at, row in enumerate(rows) if _is_data(row))
    start = next((at for at, row in enumerate(rows) if starts_data(row)), first_with_numbers)
    if _is_text(rows[start:], 0):
        while start and _is_data(rows[start - 1]):
            start -= 1
    return rows[:start], rows[start:]


def _header_among(
    above: list[Row], body: list[Row], width: int, has_header: bool | None
) -> Row | None:
    if not above:
        return None
    if width == 1:
        if has_header is None and re.match(r"\s*[-+]?\.?\d", above[-1].cells[0]):
            raise _unclear_header(above[-1], "starts like a number")
        return above[-1]
    fitting = [row for row in above if _could_name(row, width)]
    # Group names stand above the header and units below it; both have gaps or repeats.
    adjacent = [row for at, row in enumerate(above) if row.line + len(above) - at == body[0].line]
    for row in adjacent:
        if row in fitting and len(set(row.cells[:width])) == width:
            return row
    if fitting:
        return fitting[-1]
    # R's write.table gives the row labels no name.
    labels = _cells(body, 0)
    are_labels = len(set(labels)) == len(labels) and (
        _is_text(body, 0) or all(map(str.isdigit, labels))
    )
    is_short = len(above[-1].cells) == above[-1].filled_width == width - 1
    return above[-1] if is_short and are_labels and has_header is not False else None


def _could_name(row: Row, width: int) -> bool:
    """Whether most columns get a name, as they do not from a title padded with empty cells."""
    if not row.filled_width <= width <= len(row.cells):
        return False
    named = [bool(cell.strip()) for cell in row.cells[:width]]
    named = named if named[0] else named[1:]  # a column of row labels needs no name
    return sum(named) > len(named) / 2


def _is_header(body: list[Row]) -> bool:
    """Whether a first row with numbers in it holds names. Refuses to guess."""
    first, rest = body[0], body[1:]
    cells = [cell.strip() for cell in first.cells[: first.filled_width]]
    numbers = [cell for cell in cells if kind_of(cell) is CellKind.NUMBER]
    words = [at for at, cell in enumerate(cells) if kind_of(cell) is CellKind.TEXT]
    if not rest:
        return False
    if _counts_from(numbers, 0):
        if not cells[0] and all(_cells(rest, 0)):  # pandas, with its index
            return True
        if len(numbers) == len(cells) or len(numbers) > 1:
            raise _unclear_header(first, "counts from 0, as the column names of pandas do")
    if any(not _is_text(rest, column) for column in words):
        raise _unclear_header(first, "has both text and numbers")
    if _looks_like_an_axis(numbers, rest, shortest=1 if words else SHORTEST_AXIS):
        raise _unclear_header(first, "has rising whole numbers, as column names may")
    return False


def _looks_like_an_axis(numbers: list[str], rest: list[Row], shortest: int) -> bool:
    """Years or wavelengths, above rows that are not like that."""

    def rises(cells: list[str]) -> bool:
        is_whole = all(cell.isdecimal() for cell in cells)
        return is_whole and all(float(left) < float(right) for left, right in pairwise(cells))

    if len(numbers) < shortest or not rises(numbers):
        return False
    below = (
        [each.strip() for each in row.cells if kind_of(each) is CellKind.NUMBER] for row in rest
    )
    return not any(map(rises, below))


def _counts_from(cells: list[str], start: int) -> bool:
    return bool(cells) and all(cell == str(number) for number, cell in enumerate(cells, start))


def _unclear_header(row: Row, finding: str) -> InputError:
    return InputError(
        f"line {row.line}, {shown(row)}, {finding}. "
        "Give `header` yes if it holds names, or `header` no if it is data."
    )


def _heads_labels(rows: list[Row]) -> bool:
    """In a table with no numbers: labels recur, and names do not."""
    return not any(
        cell.strip().lower() in BOOLEANS or cell.strip() in _cells(rows[1:], column)
        for column, cell in enumerate(rows[0].cells[: rows[0].filled_width])
    )


def _names(header: Row, width: int) -> tuple[str, ...]:
    cells = [" ".join(header.cells)] if width == 1 else header.cells[:width]
    if len(cells) < width - 1 or (width > 1 and header.filled_width > width):
        raise InputError(
            f"line {header.line} has {header.filled_width} names for {width} columns. Correct it."
        )
    cells = [""] * (width - len(cells)) + cells
    printable = ("".join(each if each.isprintable() else " " for each in cell) for cell in cells)
    return tuple(" ".join(name.split()) for name in printable)


def _names_in_comment(sample: Sample, separator: str, width: int) -> tuple[str, ...]:
    if ":" in sample.last_comment:
        return ()
    for row in split_rows([sample.last_comment], 0, separator, strict=False):
        if len(row.cells) == width and all(row.cells[1:]) and not _is_data(row):
            return _names(row, width)
    return ()
