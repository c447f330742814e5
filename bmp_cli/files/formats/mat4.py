"""MATLAB v4: matrices back to back, each after five integers and its name.

Parsed here because scipy.io.whosmat gives no stored type and passes a file that is cut short, and
loadmat truncates a fractional sparse index and makes NaN of the real part beside an infinite one.
"""

import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bmp_cli.files.formats import choose
from bmp_cli.files.formats.mat5 import CUT_SHORT, class_problem, read_dense
from bmp_cli.files.options import Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, shape_problem

PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
FULL, TEXT, SPARSE = range(3)
HEADER_BYTES = 20
MAX_NAME_BYTES = 4096


class Variable(NamedTuple):
    info: ArrayInfo
    start: int  # of its values
    stored_shape: tuple[int, int]
    dtype: np.dtype[Any]
    n_parts: int  # 2 if imaginary parts follow the real ones


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    with path.open("rb") as file:
        return [variable.info for variable in _variables(file, path.stat().st_size).values()]


def read(path: Path, name: str | None, request: Request) -> Contents:
    with path.open("rb") as file:
        variables = _variables(file, path.stat().st_size)
        info, notes = choose(path, [variable.info for variable in variables.values()], name)
        variable = variables[info.name]
        file.seek(variable.start)
        values = read_dense(file, variable.stored_shape, variable.n_parts, lambda: variable.dtype)
    if not info.sparse:
        return Contents(values, info, notes)
    matrix, more_notes = _assemble_sparse(values[:-1], info.shape)
    return Contents(matrix, info, notes + more_notes)


def _variables(file: BinaryIO, file_size: int) -> dict[str | None, Variable]:
    variables = {}
    while file.tell() < file_size:
        variable = _next_variable(file, file_size)
        variables[variable.info.name] = variable  # as in MATLAB, the last of a name counts
    return variables


def _next_variable(file: BinaryIO, file_size: int) -> Variable:
    """Leaves `file` at the variable after it."""
    header = file.read(HEADER_BYTES)
    if len(header) < HEADER_BYTES:
        raise EOFError(CUT_SHORT)
    order = "<" if header[2:4] == b"\0\0" else ">"
    code, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", header)
    precision, kind = divmod(code - (1000 if order == ">" else 0), 10)
    is_known = precision in range(len(PRECISIONS)) and kind <= SPARSE and is_complex <= 1
    if not is_known or name_bytes > MAX_NAME_BYTES:
        raise ValueError("a variable has an unknown type")
    name = file.read(name_bytes).rstrip(b"\0").decode("latin-1")
    dtype, start = np.dtype(order + PRECISIONS[precision]), file.tell()
    end = start + rows * columns * dtype.itemsize * (1 + is_complex)
    if end > file_size:
        raise EOFError(CUT_SHORT)

    shape = rows, columns
    if kind == SPARSE:
        if rows < 1 or columns not in (3, 4) or is_complex:
            raise ValueError(f"the sparse matrix {name!r} is malformed")
        sizes = []
        for column in (1, 2):  # the last row holds the shape
            file.seek(start + (column * rows - 1) * dtype.itemsize)
            sizes.append(int(np.frombuffer(file.read(dtype.itemsize), dtype)[0]))
        shape = sizes[0], sizes[1]
    file.seek(end)
    type_name = "complex128" if is_complex or (kind, columns) == (SPARSE, 4) else dtype.name
    info = ArrayInfo(name, shape, type_name, kind == SPARSE, shape_problem(shape))
    if kind == TEXT:
        info = ArrayInfo(name, shape, "char", problem=class_problem("char"))
    return Variable(info, start, (rows, columns), dtype, 1 + is_complex)


def _assemble_sparse(entries: Array, shape: tuple[int, ...]) -> tuple[Array, tuple[str, ...]]:
    """Each row of `entries` is a row and a column, counting from 1, and the parts of a value."""
    from bmp_cli.files.guards.sparse import from_coordinates

    indices = entries[:, :2].astype(np.int64)
    if np.any(indices != entries[:, :2]):
        raise ValueError("a sparse index is not a whole number")
    values = np.ascontiguousarray(entries[:, 2:]).view(float if entries.shape[1] == 3 else complex)
    return from_coordinates(shape, values[:, 0], indices[:, 0] - 1, indices[:, 1] - 1)
