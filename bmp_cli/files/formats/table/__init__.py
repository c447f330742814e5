"""Tables of text: CSV, TSV and columns with spaces between them.

`syntax` and `layout` judge the first lines, `body` parses the rest, and `selection` picks columns.
A sparse array has a row for each non-zero, and its shape as the name of a last column.
"""

import csv
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.cache import cached
from bmp_cli.files.formats.table.body import Parsed, parse_lines
from bmp_cli.files.formats.table.selection import describe, select
from bmp_cli.files.options import TableForm
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Names, Source
from bmp_cli.files.text import read_lines

LINES_PER_WRITE = 2**15  # more saves calls, and holds more text at once
INTERCEPT = "(intercept)"  # the name in its row, which has no index
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SPARSE_HEADER = re.compile(r".{0,200}shape=(\d{1,18})x(\d{1,18}) nonzeros=(\d{1,18})")


def list_arrays(source: Source) -> list[ArrayInfo]:
    path, _, request = source
    is_sparse = SPARSE_HEADER.match(cached(read_lines, path)[0])
    return [] if is_sparse else describe(cached(_parse, path, request.options.form)[0], request)


def read(source: Source) -> Loaded:
    path, name, request = source
    if header := SPARSE_HEADER.match((lines := cached(read_lines, path))[0]):
        source.choose([ArrayInfo(None)])
        return _non_zeros(lines, *map(int, header.groups()))
    return select(*cached(_parse, path, request.options.form), name, request)


def _parse(path: Path, form: TableForm) -> Parsed:
    return parse_lines(list(cached(read_lines, path)), form)


def _non_zeros(lines: list[str], rows: int, columns: int, count: int) -> Loaded:
    """A spreadsheet may have saved it with other marks. The intercepts' rows have no index."""
    from scipy.sparse import coo_array

    separator = max(",;\t", key=lines[0].count)
    reader = csv.DictReader((f"{line}\n" for line in lines), delimiter=separator, strict=True)
    entries = [entry for entry in reader if entry["index"].strip()]
    if len(entries) != count or any(None in entry.values() for entry in entries):
        raise InputError(f"its header says nonzeros={count}, but not so many whole rows follow.")

    def numbers(*names: str) -> Array:
        cells = [entry.get(name, "0").replace(",", ".") for entry in entries for name in names]
        return np.array(cells, float)

    is_complex = "imag" in (reader.fieldnames or ())
    values = numbers("real", "imag").view(complex) if is_complex else numbers("value")
    if np.any((places := np.array([numbers("index"), numbers("signal")])) % 1):
        raise InputError("has an index that is not a whole number. Correct it.")
    matrix = coo_array((values, places.astype(np.int64)), (rows, columns))
    return Loaded(matrix, None, values.dtype.name)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    if not isinstance(array, np.ndarray):
        _write_non_zeros(file, array, names)
        return
    rows = array.reshape(len(array), -1)
    width = rows.shape[1]
    header = [names.array] if width == 1 else [f"{names.array}_{at}" for at in range(width)]
    file.write(f"{','.join(header)}\n".encode())
    for row in rows:
        file.write(f"{','.join(map(repr, row.tolist()))}\n".encode())


def _write_non_zeros(file: BinaryIO, matrix: Array, names: Names) -> None:
    entries = matrix.tocoo()
    rows, columns = matrix.shape
    intercepts = np.ravel([] if names.intercept is None else names.intercept)
    fields: dict[str, Array] = {"index": entries.row}
    if len(intercepts):
        fields["index"] = np.array([*entries.row.tolist(), *[""] * len(intercepts)], object)
    if columns > 1:
        fields["signal"] = np.append(entries.col, np.arange(len(intercepts)))
    if names.rows or len(intercepts):
        texts = np.array(list(map(_as_text, names.rows)) or [""] * rows, object)
        fields["name"] = np.append(texts[entries.row], [_as_text(INTERCEPT)] * len(intercepts))
    values = np.append(entries.data, intercepts)
    if values.dtype.kind == "c":  # a spreadsheet would take -1+2j for a formula
        fields |= {"real": values.real, "imag": values.imag}
    else:
        fields["value"] = values
    file.write(f"{','.join(fields)},shape={rows}x{columns} nonzeros={matrix.nnz}\n".encode())
    pattern = "%s," * len(fields) + "\n"  # a float is then the shortest text that is exact
    for start in range(0, len(values), LINES_PER_WRITE):
        block = [field[start : start + LINES_PER_WRITE].tolist() for field in fields.values()]
        file.write("".join(pattern % entry for entry in zip(*block, strict=True)).encode())


def table_text(columns: Mapping[str, Array], spelling: Callable[[str], str] = str) -> str:
    """As CSV, without the last line end. None and NaN become empty cells."""
    header = (name if re.fullmatch(r"[a-z]\w*", name) else _as_text(name) for name in columns)
    cells = (map(_cell, column.tolist()) for column in columns.values())
    # Readers skip an empty line, which would shift the rows below it.
    rows = (",".join(row) or '""' for row in zip(*cells, strict=True))
    return "\n".join(map(spelling, [",".join(header), *rows]))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _as_text(value)
    return "" if value is None or value != value else repr(value)


def _as_text(name: str) -> str:
    """Quoted, and marked so that a spreadsheet does not run it as a formula."""
    marked = f"'{name}" if name.startswith(FORMULA_STARTS) else name
    return '"' + marked.replace('"', '""') + '"'
