"""A sparse array as a CSV table: a row for each non-zero, and the shape as a last column name."""

import re
from typing import BinaryIO

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.formats.table.body import Table
from bmp_cli.files.formats.table.selection import select
from bmp_cli.files.guards.sparse import from_coordinates
from bmp_cli.files.options import AS_STORED
from bmp_cli.files.records import Array, ArrayInfo, Contents
from bmp_cli.files.text import write_lines

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read(header: re.Match[str], table: Table | None) -> Contents:
    """`table` is None if the file ends after its header."""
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


def write(file: BinaryIO, matrix: Array, row_names: tuple[str, ...]) -> None:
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
