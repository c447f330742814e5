"""Tables of text: CSV, TSV and columns with spaces between them.

`sample` takes the first lines, `marks` and `layout` judge them, `body` parses the rest, and
`selection` makes the array. `non_zeros` is the sparse layout that coefficients are written in.
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bmp_cli.files.cache import parsed
from bmp_cli.files.choice import choose
from bmp_cli.files.formats.table.body import Table, parse_table
from bmp_cli.files.formats.table.selection import describe, select
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, Names
from bmp_cli.files.text import text_head

HEAD_BYTES = 1024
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
    return parsed(parse_table, path, options.has_header, *marks)


def _read_non_zeros(path: Path) -> Contents | None:
    """None unless the table has the sparse layout. The options are for other files than this."""
    head = text_head(path, HEAD_BYTES)
    if (header := SPARSE_HEADER.match(head)) is None:
        return None
    from bmp_cli.files.formats.table import non_zeros

    has_rows = head[header.end() :].strip()
    return non_zeros.read(header, parse_table(path, True, None, None) if has_rows else None)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    if not isinstance(array, np.ndarray):
        from bmp_cli.files.formats.table import non_zeros

        non_zeros.write(file, array, names.rows)
        return
    rows = array.reshape(len(array), -1)
    width = rows.shape[1]
    header = [names.array] if width == 1 else [f"{names.array}_{at}" for at in range(width)]
    file.write(f"{','.join(header)}\n".encode())
    for row in rows:
        file.write(f"{','.join(map(repr, row.tolist()))}\n".encode())
