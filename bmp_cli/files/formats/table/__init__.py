"""Tables of text: CSV, TSV and columns with spaces between them.

`syntax` and `layout` judge the first lines, `body` parses the rest, and `selection` makes the
array. A sparse array has a row for each non-zero, and its shape as the name of a last column.
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.cache import cached
from bmp_cli.files.formats import choose
from bmp_cli.files.formats.table.body import Table, parse_table
from bmp_cli.files.formats.table.selection import describe, select
from bmp_cli.files.options import AS_STORED, ReadOptions, Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, Names
from bmp_cli.files.text import text_head, write_lines

HEAD_BYTES = 1024
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SPARSE_HEADER = re.compile(r"[^\r\n]*shape=(\d{1,18})x(\d{1,18}) nonzeros=(\d{1,18})\"?")


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    if sparse := _read_non_zeros(path):
        return [sparse.info]
    return describe(_table(path, request.options), request)


def read(path: Path, name: str | None, request: Request) -> Contents:
    if sparse := _read_non_zeros(path):
        choose(path, [sparse.info], name)
        return sparse
    return select(_table(path, request.options), name, request)


def _table(path: Path, options: ReadOptions) -> Table:
    marks = options.separator_mark, options.decimal_mark
    return cached(parse_table, path, options.has_header, *marks)


def _read_non_zeros(path: Path) -> Contents | None:
    """None unless the table has the sparse layout. The options are for other files than this."""
    head = text_head(path, HEAD_BYTES)
    if (header := SPARSE_HEADER.match(head)) is None:
        return None
    has_rows = head[header.end() :].strip()
    return _non_zeros(header, parse_table(path, True, None, None) if has_rows else None)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    if not isinstance(array, np.ndarray):
        _write_non_zeros(file, array, names.rows)
        return
    rows = array.reshape(len(array), -1)
    width = rows.shape[1]
    header = [names.array] if width == 1 else [f"{names.array}_{at}" for at in range(width)]
    file.write(f"{','.join(header)}\n".encode())
    for row in rows:
        file.write(f"{','.join(map(repr, row.tolist()))}\n".encode())


def _non_zeros(header: re.Match[str], table: Table | None) -> Contents:
    """`table` is None if the file ends after its header."""
    from bmp_cli.files.guards.sparse import from_coordinates

    rows, columns, count = map(int, header.groups())
    found = 0 if table is None else len(table.values)
    if table is not None and not table.layout.names[-1].startswith("shape="):
        raise InputError("has rows with fewer cells than its header. Copy the file again.")
    if found != count:
        raise InputError(
            f"its header says nonzeros={count}, but {found} rows follow. "
            "Copy the file again, or correct the header."
        )

    def column(name: str, is_optional: bool = False) -> Array:
        if table is None or (is_optional and name not in table.layout.names):
            return np.zeros(count)
        return select(table, name, AS_STORED).array

    if "imag" in header[0]:
        values = column("real").astype(complex)
        values.imag = column("imag")
    else:
        values = column("value")
    positions = np.array([column("index"), column("signal", is_optional=columns == 1)])
    indices = positions.real.astype(np.int64)
    if np.any(indices != positions):
        raise InputError("has an index that is not a whole number. Correct it.")
    matrix, notes = from_coordinates((rows, columns), values, *indices)
    return Contents(matrix, ArrayInfo(None, (rows, columns), matrix.dtype.name, True), notes)


def _write_non_zeros(file: BinaryIO, matrix: Array, row_names: tuple[str, ...]) -> None:
    entries = matrix.tocoo()
    rows, columns = matrix.shape
    fields = {"index": entries.row}
    if columns > 1:
        fields["signal"] = entries.col
    if row_names:
        fields["name"] = np.array(list(map(_as_text, row_names)), object)[entries.row]
    if matrix.dtype.kind == "c":  # a spreadsheet would take -1+2j for a formula
        fields |= {"real": entries.data.real, "imag": entries.data.imag}
    else:
        fields["value"] = entries.data
    file.write(f"{','.join(fields)},shape={rows}x{columns} nonzeros={matrix.nnz}\n".encode())
    write_lines(file, "%s," * len(fields) + "\n", list(fields.values()))


def _as_text(name: str) -> str:
    """Quoted, and marked so that a spreadsheet does not run it as a formula."""
    marked = f"'{name}" if name.startswith(FORMULA_STARTS) else name
    return '"' + marked.replace('"', '""') + '"'
