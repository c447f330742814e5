"""Parse a table's rows. A column holds numbers and gaps, or else the text of its cells."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, count
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from bmp_cli.errors import InputError
from bmp_cli.files.formats.table.layout import TableLayout, find_layout, without_footer
from bmp_cli.files.formats.table.syntax import Row, is_blank, shown, split_rows
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.tables.cells import MISSING
from bmp_cli.tables.screening import ends_in_total
from bmp_cli.tables.table import Table

Parsed: TypeAlias = tuple[Table, tuple[str, ...]]  # with any warnings
BLOCK_CELLS = 2**16  # that are parsed the slow way for the sake of one
SWAPPED_MARKS = str.maketrans(",.", ".,")
LONGEST_QUOTE = 1000  # lines; an inch mark never closes


def parse_lines(
    lines: list[str], header: bool | None, separator: str | None, decimal: str | None, footer: Any
) -> Parsed:
    while lines and is_blank(lines[-1]):
        lines.pop()
    layout = find_layout(lines, header, separator, decimal)
    notes = [*layout.notes, *(() if footer == "no" else without_footer(lines, layout))]
    require_dense_memory((len(lines), 2 * layout.width), np.dtype(float))
    table = _parse(lines, layout, range(layout.width), set(layout.text_columns))
    assert table.lines is not None
    jumps = table.lines[:-1][np.diff(table.lines) > 1].tolist()
    gap = layout.gap or next((line + 1 for line in jumps if is_blank(lines[line])), None)
    if gap and layout.width == 1:
        hint = " (or give `header` no if the line above is a title)" * (gap == layout.gap)
        raise InputError(
            f"line {gap} is empty, and may be a missing value. Fill or remove it{hint}."
        )
    while footer != "no" and ends_in_total(table):
        notes.append(f"left out line {table.lines[-1]}, which holds totals. `footer` no keeps it.")
        table = table.rows(table.lines < table.lines[-1])
        assert table.lines is not None
    return replace(table, reread=lambda at: _parse(lines, layout, at, set(at))), tuple(notes)


def _parse(
    lines: list[str], layout: TableLayout, columns: Sequence[int], as_text: set[int]
) -> Table:
    coders: dict[int, Any] = {column: defaultdict(count().__next__) for column in as_text}
    blocks, numbers, late = [], [], set[int]()
    converters = {column: coder.__getitem__ for column, coder in coders.items()}
    for start, block in _blocks(lines, layout):
        values = _parse_clean(block, layout, columns, converters)
        rows = [] if values is not None else list(_rows(block, start, layout))
        if rows:
            cells = list(zip(*(row.cells for row in rows), strict=True))
            values = np.array([_column(cells[at], at, layout, coders, late) for at in columns]).T
            converters |= dict.fromkeys(compress(columns, np.isnan(values).any(axis=0)), _number)
        if values is not None:
            blocks.append(values)
            numbers.append([row.line for row in rows] or np.arange(start, start + len(block)))
    if late:  # these columns have text further down
        return _parse(lines, layout, columns, as_text | late)
    values, texts = np.empty((sum(map(len, blocks)), len(columns)), order="F"), {}
    np.concatenate(blocks, out=values)
    for at, column in enumerate(columns):
        if column in coders:
            tidy: Any = defaultdict(count().__next__)
            codes = [tidy[unicodedata.normalize("NFC", cell.strip())] for cell in coders[column]]
            values[:, at], texts[at] = np.take(codes, values[:, at].astype(np.intp)), list(tidy)
    table = Table(
        values, layout.names, texts, frozenset(), np.concatenate(numbers), layout.notation
    )
    return table.compacted()  # a block that failed the fast way may have left texts behind


def _blocks(lines: list[str], layout: TableLayout) -> Iterator[tuple[int, list[str]]]:
    """Each with the number of its first line. None ends inside a quoted cell."""
    start, size = layout.first_line - 1, 1 + BLOCK_CELLS // layout.width
    while block := lines[start : start + size]:
        quotes = text.count('"') if '"' in (text := "".join(block)) else 0
        for line in lines[start + size : start + size + LONGEST_QUOTE * (quotes % 2)]:
            block.append(line)
            if (quotes := quotes + line.count('"')) % 2 == 0:
                break
        yield start + 1, block
        start += len(block)


def _parse_clean(
    block: list[str], layout: TableLayout, columns: Sequence[int], converters: dict[int, Any]
) -> NDArray[Any] | None:
    """The fast way, for a block with a row on each line. Text and gaps need `converters`."""
    text, separator = "\n".join(block), layout.separator
    has_commas = layout.notation.decimal == ","
    if has_commas and (
        any(each is not _number for each in converters.values()) or "." in text or separator == ","
    ):
        return None
    if '"' in text and (' "' in text or text.count('"') % 2):
        return None
    has_bare_row = len(converters) == layout.width and separator * (layout.width - 1) in text
    if has_bare_row or is_blank(block[0].strip(separator)):
        return None
    block = text.replace(",", ".").split("\n") if has_commas else block
    if text.endswith(separator):
        block = [line.removesuffix(separator) for line in block]
    with suppress(ValueError):
        values: NDArray[Any] = np.loadtxt(
            block,
            delimiter=None if separator == " " else separator,
            converters=cast(Any, converters or None),
            usecols=None if len(columns) == layout.width else columns,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
        if values.shape == (len(block), len(columns)):
            return values
    return None


def _rows(block: list[str], first_line: int, layout: TableLayout) -> Iterator[Row]:
    for row in split_rows(block, first_line, layout.separator):
        if row.cells and not row.filled_width <= layout.width <= len(row.cells):
            raise InputError(
                f"line {row.line}, {shown(row)}, has {len(row.cells)} cells where the table has "
                f"{layout.width}. Correct or remove the line, or name the `separator`."
            )
        if row.cells:
            yield Row(row.line, row.cells[: layout.width])


def _column(
    cells: Sequence[str], column: int, layout: TableLayout, coders: dict[int, Any], late: set[int]
) -> Sequence[float]:
    if column in coders:
        return [float(coders[column][cell]) for cell in cells]
    if layout.notation.decimal == ",":
        cells = [cell.translate(SWAPPED_MARKS) for cell in cells]
    with suppress(ValueError):
        return list(map(_number, cells))
    late.add(column)
    return [0.0] * len(cells)


def _number(cell: str) -> float:
    try:
        return float(cell if "_" not in cell else "no number")  # Python reads 1_2 as 12
    except ValueError:
        if MISSING.fullmatch(cell.strip()):
            return np.nan
        raise
