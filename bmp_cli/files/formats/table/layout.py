"""Find a table's titles, header and first row of data."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from bmp_cli.errors import InputError
from bmp_cli.files.formats.table import syntax
from bmp_cli.files.formats.table.syntax import Row, is_blank, kind_of, split_rows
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
    sample = syntax.take_sample(lines)
    separator = separator or sample.separator or syntax.find_separator(sample, decimal)
    all_rows = split_rows(sample.lines, sample.first_line, separator, strict=False)
    rows = [row for row in all_rows if row.cells]
    if not rows:
        raise InputError("holds only empty cells. Check the program that saved it.")
    width, notes = _width(rows), list[str]()
    if any(row.is_data for row in rows):
        above, body = _split_at_data(rows, width)
        header = _header_among(above, body, width, has_header)
        if header is None and (has_header or (has_header is None and _is_header(body))):
            header, body = body[0], body[1:]
            if above:
                notes.append(f"took line {header.line} as the header.")
        while header and above and above[-1].line > header.line and _joins(above[-1], rows, body):
            body.insert(0, above.pop())
    else:
        start = next((at for at, row in enumerate(rows) if _could_name(row, width)), 0)
        above, header, body = rows[:start], None, rows[start:]
        if has_header or (has_header is None and _heads_labels(body)):
            header = body.pop(0)
            if has_header is None:
                notes.append(f"took line {header.line} as a header; if not, give `header` no.")
    if not body:
        raise InputError(f"has no numbers: line {rows[-1].line}, {rows[-1].shown}, is its last.")
    if skipped := [row for row in above if row is not header]:
        more = f" and {len(skipped) - 1} more" * (len(skipped) > 1)
        notes.append(f"skipped line {skipped[0].line} ({skipped[0].shown}){more} above the data.")
    first_line, texts = body[0].line, frozenset(x for x in range(width) if _is_text(body, x))
    if first_line == sample.first_line > 1 and 0 in texts:
        # A label such as #f00 or %change makes a first row of data look like a comment.
        [row] = split_rows([lines[first_line - 2]], first_line - 1, separator, strict=False)
        if row.fits(width) and row.is_data:
            notes.append(
                f"skipped line {row.line} ({row.shown}) and any like it above as comments. "
                "If they are data, put a header above them."
            )

    names = _names(header, width) if header else _commented(sample.last_comment, separator, width)
    gap = header.line + 1 if header and header.line + 1 < first_line else None
    gap = gap if has_header is not False and not skipped else None
    notation = syntax.find_notation(body, separator, decimal)
    return TableLayout(separator, notation, width, first_line, names, texts, gap, tuple(notes))


def without_footer(lines: list[str], layout: TableLayout) -> list[str]:
    """Removes the remarks under a table from `lines`, and returns any warning."""
    last = None
    while len(lines) > layout.first_line:
        [row] = split_rows(lines[-1:], len(lines), layout.separator, strict=False)
        filled = list(filter(None, row.cells))
        text = " ".join(filled) if layout.separator == " " else "".join(filled[:1])
        is_apart = len(row.cells) != layout.width or is_blank(lines[-2].strip(layout.separator))
        is_alone = len(filled) == 1 and (layout.width > 1 or not layout.text_columns)
        is_stray = is_alone and layout.width > 1 and (is_apart or 0 not in layout.text_columns)
        is_prose = REMARK.match(text) and (is_alone or (is_apart and len(filled) != layout.width))
        is_remark = (is_stray or is_prose) and kind_of(text) == "text"
        if row.cells and not (is_remark and lines[-1].count('"') % 2 == 0):
            break
        last = row if filled else last
        lines.pop()
    return [f"skipped the remarks under the table, from line {last.line}."] if last else []


def _joins(row: Row, rows: list[Row], body: list[Row]) -> bool:
    """Whether a row under the header is data, though it has no number. Else it may hold units."""
    words = [(at, x) for at, x in enumerate(row.cells) if kind_of(x) == "text"]
    others = [each for each in rows if each is not row]
    recurs = any(word in _cells(others, at) for at, word in words)
    is_alike = all(_is_text(body, at) for at, _ in words)
    return len(row.cells) >= len(body[0].cells) and (recurs or is_alike)


def _cells(rows: list[Row], column: int) -> list[str]:
    return [row.cells[column] for row in rows if column < len(row.cells)]


def _is_text(rows: list[Row], column: int) -> bool:
    for row in rows:  # this ends at once for most columns, of which there may be a million
        cell = row.cells[column] if column < len(row.cells) else ""
        if kind_of(cell) == "number" and cell.lower() != "nan":
            return False
    return "text" in map(kind_of, _cells(rows, column))


def _width(rows: list[Row]) -> int:
    """The usual number of cells, less those at the end that are always empty."""
    numeric = [row for row in rows if kind_of(row.cells[0]) == "number"]
    typical = numeric or [row for row in rows if row.is_data] or rows
    usual = Counter(len(row.cells) for row in typical).most_common(1)[0][0]
    return max(1, *(row.filled_width for row in rows if len(row.cells) == usual))


def _split_at_data(rows: list[Row], width: int) -> tuple[list[Row], list[Row]]:
    """A line such as 'Samples, 12' is no data, unless the rows of data start with text too."""
    data = [(at, row) for at, row in enumerate(rows) if row.is_data]
    whole = (at for at, row in data if kind_of(row.cells[0]) != "text" or row.filled_width == width)
    start = next(whole, data[0][0])
    if _is_text(rows[start:], 0):
        while start and rows[start - 1].is_data:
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
    distinct = [row for row in adjacent if row in fitting and len(set(row.cells[:width])) == width]
    if fitting:
        return distinct[0] if distinct else fitting[-1]
    # R's write.table gives the row labels no name.
    labels = _cells(body, 0)
    are_ids = _is_text(body, 0) or all(map(str.isdigit, labels))
    are_labels = are_ids and len(set(labels)) == len(labels)
    is_short = len(above[-1].cells) == above[-1].filled_width == width - 1
    return above[-1] if is_short and are_labels and has_header is not False else None


def _could_name(row: Row, width: int) -> bool:
    """Whether most columns get a name, as they do not from a title padded with empty cells."""
    names = row.cells[0 if row.cells[0] else 1 : width]  # a column of row labels needs no name
    return row.fits(width) and sum(map(bool, names)) > len(names) / 2


def _is_header(body: list[Row]) -> bool:
    """Whether a first row with numbers in it holds names. Refuses to guess."""
    first, rest = body[0], body[1:]
    cells = first.cells[: first.filled_width]
    numbers = [cell for cell in cells if kind_of(cell) == "number"]
    words = [at for at, cell in enumerate(cells) if kind_of(cell) == "text"]
    if not rest:
        return False
    if numbers and all(cell == str(at) for at, cell in enumerate(numbers)):
        if not cells[0] and all(_cells(rest, 0)):  # pandas, with its index
            return True
        if len(numbers) == len(cells) or len(numbers) > 1:
            raise _unclear_header(first, "counts from 0, as the column names of pandas do")
    if any(not _is_text(rest, column) for column in words):
        raise _unclear_header(first, "has both text and numbers")
    below = ([cell for cell in row.cells if kind_of(cell) == "number"] for row in rest)
    is_axis = len(numbers) >= (1 if words else SHORTEST_AXIS) and _rises(numbers)
    if is_axis and not any(map(_rises, below)):
        raise _unclear_header(first, "has rising whole numbers, as column names may")
    return False


def _rises(cells: list[str]) -> bool:
    """As years or wavelengths do."""
    return all(map(str.isdecimal, cells)) and all(a < b for a, b in pairwise(map(float, cells)))


def _unclear_header(row: Row, finding: str) -> InputError:
    return InputError(
        f"line {row.line}, {row.shown}, {finding}. "
        "Give `header` yes if it holds names, or `header` no if it is data."
    )


def _heads_labels(rows: list[Row]) -> bool:
    """In a table with no numbers: labels recur, and names do not."""
    return not any(
        cell.lower() in BOOLEANS or cell in _cells(rows[1:], column)
        for column, cell in enumerate(rows[0].cells[: rows[0].filled_width])
    )


def _names(header: Row, width: int) -> tuple[str, ...]:
    cells = [" ".join(header.cells)] if width == 1 else header.cells[:width]
    if len(cells) < width - 1 or (width > 1 and header.filled_width > width):
        raise InputError(f"line {header.line} has {header.filled_width} names for {width} columns.")
    cells = [""] * (width - len(cells)) + cells
    printable = ("".join(each if each.isprintable() else " " for each in cell) for cell in cells)
    return tuple(" ".join(name.split()) for name in printable)


def _commented(comment: str, separator: str, width: int) -> tuple[str, ...]:
    """The names in a comment, if that is all it holds."""
    [row] = split_rows([comment], 0, separator, strict=False)
    is_header = len(row.cells) == width and all(row.cells[1:]) and not row.is_data
    return _names(row, width) if is_header and ":" not in comment else ()
