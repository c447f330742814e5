"""Parse a table's rows. A column holds numbers and gaps, or else the text of its cells."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.errors import InputError
from bmp_cli.files.formats.table.layout import TableLayout, find_layout, without_footer
from bmp_cli.files.formats.table.syntax import is_blank, split_rows
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.files.options import TableForm
from bmp_cli.tables.cells import MISSING, quoted
from bmp_cli.tables.screening import ends_in_total
from bmp_cli.tables.table import Table

Parsed: TypeAlias = tuple[Table, tuple[str, ...]]  # with any warnings
BLOCK_CELLS = 2**16  # that are parsed the slow way for the sake of one
SWAPPED_MARKS = str.maketrans(",.", ".,")
LONGEST_QUOTE = 1000  # lines; an inch mark never closes


def parse_lines(lines: list[str], form: TableForm) -> Parsed:
    header, separator, decimal, has_footer = form
    while lines and is_blank(lines[-1]):
        lines.pop()
    layout = find_layout(lines, header, separator, decimal)
    notes = [*layout.notes, *(without_footer(lines, layout) if has_footer else ())]
    require_dense_memory((len(lines), 2 * layout.width), np.dtype(float))
    table = _parse(lines, layout, range(layout.width), set(layout.text_columns))
    numbers = np.asarray(table.lines)
    jumps = numbers[:-1][np.diff(numbers) > 1].tolist()
    gap = layout.gap or next((line + 1 for line in jumps if is_blank(lines[line])), None)
    if gap and layout.width == 1:
        hint = " (or give `header` no if the line above is a title)" * (gap == layout.gap)
        raise InputError(f"line {gap} is empty, and may be a gap. Fill or remove it{hint}.")
    while has_footer and ends_in_total(table):
        table = table.rows(np.arange(len(table)) < len(table) - 1)
        line = numbers[len(table)]
        notes.append(f"left out line {line}, which holds totals. `footer` no keeps it.")
    return replace(table, reread=lambda at: _parse(lines, layout, at, set(at))), tuple(notes)


def _parse(
    lines: list[str], layout: TableLayout, columns: Sequence[int], worded: set[int]
) -> Table:
    # With its commas and points swapped, a table with decimal commas is like any other.
    marks = SWAPPED_MARKS if layout.notation.decimal == "," else {}
    separator = layout.separator.translate(marks)
    coders: dict[int, Any] = {column: defaultdict(count().__next__) for column in worded}
    converters = {column: coder.__getitem__ for column, coder in coders.items()}
    blocks, numbers, late = [], list[Any](), set[int]()
    for start, block in _blocks(lines, layout):
        block = "\n".join(block).translate(marks).split("\n") if marks else block
        values = _parse_clean(block, separator, layout.width, columns, converters)
        if values is None:
            rows = [row for row in split_rows(block, start, separator) if row.cells]
            if odd := next((row for row in rows if not row.fits(layout.width)), None):
                raise InputError(
                    f"line {odd.line}, {quoted(lines[odd.line - 1])}, has {len(odd.cells)} cells "
                    f"where the table has {layout.width}. Correct it, or name the `separator`."
                )
            values = np.zeros((len(rows), len(columns)), order="F")
            for at, column in enumerate(columns):
                convert = converters.get(column, _number)
                try:
                    values[:, at] = [convert(row.cells[column]) for row in rows]
                except ValueError:
                    late.add(column)
            gapped = np.extract(np.isnan(values).any(axis=0), columns)
            converters |= dict.fromkeys(gapped.tolist(), _number)
            numbers.append(np.array([row.line for row in rows], np.intp))
        else:
            numbers.append(np.arange(start, start + len(block)))
        blocks.append(values)
    if late:  # these columns have text further down
        return _parse(lines, layout, columns, worded | late)
    values, texts = np.empty((sum(map(len, blocks)), len(columns)), order="F"), {}
    np.concatenate(blocks, out=values)
    for at, column in enumerate(columns):
        if column in coders:
            tidy: Any = defaultdict(count().__next__)
            cells = (cell.translate(marks).strip() for cell in coders[column])
            codes = [tidy[unicodedata.normalize("NFC", cell)] for cell in cells]
            values[:, at], texts[at] = np.take(codes, values[:, at].astype(np.intp)), list(tidy)
    table = Table(values, layout.names, texts, lines=np.hstack(numbers), notation=layout.notation)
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
    block: list[str], separator: str, width: int, columns: Sequence[int], converters: Any
) -> Array | None:
    """The fast way, for a block with a row on each line. Text and gaps need `converters`."""
    text = "\n".join(block)
    if '"' in text and (' "' in text or text.count('"') % 2):
        return None
    has_bare_row = len(converters) == width and separator * (width - 1) in text
    if has_bare_row or is_blank(block[0].strip(separator)):
        return None
    if text.endswith(separator):
        block = [line.removesuffix(separator) for line in block]
    with suppress(ValueError):
        values: Array = np.loadtxt(
            block,
            delimiter=None if separator == " " else separator,
            converters=converters or None,
            usecols=None if len(columns) == width else columns,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
        if values.shape == (len(block), len(columns)):
            return values
    return None


def _number(cell: str) -> float:
    try:
        return float(cell if "_" not in cell else "no number")  # Python reads 1_2 as 12
    except ValueError:
        if MISSING.fullmatch(cell.strip()):
            return np.nan
        raise
