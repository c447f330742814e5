"""Matrix Market text. scipy.io.mmread would read the start of a malformed number in silence."""

import math
import re
from typing import Any, BinaryIO

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import require_dense_memory, require_sparse_memory
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Names, Source
from bmp_cli.files.text import UNFINISHED_LINE, read_lines
from bmp_cli.tables.cells import REAL, quoted

BANNER = re.compile(
    r"%+ ?matrixmarket\s+(matrix|vector)\s+(coordinate|array(?! pattern))\s+(?:unsigned-)?"
    r"(real|double|integer|complex|pattern)(?:\s+(general|symmetric|skew-symmetric|hermitian).*)?"
)
COMMENT = re.compile(r"(?<!\S)%.*")  # not the sign in "35%", which is no number
DTYPES = {"integer": "int64", "complex": "complex128"}
FORTRAN = str.maketrans("dD", "eE")  # it writes 1.5D+03


def read(source: Source) -> Loaded:
    lines = read_lines(source.path)
    first = next(filter(str.strip, lines)).strip()
    if not (banner := BANNER.fullmatch(first.lower())):
        raise InputError(f"has the unknown banner {first[:80]!r}. Correct it.")
    kind, layout, field, symmetry = banner.groups("general")
    lines = COMMENT.sub("", "\n".join(lines)).translate(FORTRAN).split("\n")
    numbers = [number for number, line in enumerate(lines, 1) if line and not line.isspace()]
    is_sparse, axes = layout == "coordinate", ["rows", "columns"][: 1 + (kind == "matrix")]
    sizes = lines[numbers[0] - 1].split() if numbers else []
    if len(sizes) != len(axes) + is_sparse or not all(x.lstrip("+").isdecimal() for x in sizes):
        wanted = " ".join(axes + ["entries"] * is_sparse)
        raise InputError(f"lacks the size line '{wanted}' that its banner calls for. Correct it.")
    shape, dtype = tuple(map(int, sizes[: len(axes)])), np.dtype(DTYPES.get(field, "float64"))
    source.choose([ArrayInfo.of(None, shape, dtype)])
    if symmetry != "general" and shape != (shape[0], shape[0]):
        raise InputError(f"is declared {symmetry}, but its shape {shape} is not square.")
    side = shape[0] - (symmetry == "skew-symmetric")  # which leaves out its zero diagonal
    dense_count = math.prod(shape) if symmetry == "general" else side * (side + 1) // 2
    if (count := int(sizes[-1]) if is_sparse else dense_count) != len(numbers) - 1:
        raise InputError(f"calls for {count} entries, but the file holds {len(numbers) - 1}.")
    n_indices = len(shape) * is_sparse
    table = _table(lines, numbers[1:], n_indices + {"pattern": 0, "complex": 2}.get(field, 1))
    indices = table[:, :n_indices]
    is_bad = ((indices % 1 != 0) | (indices < 1) | (indices > shape[:n_indices])).any(axis=1)
    if (is_bad := is_bad | ((field == "integer") & (table[:, -1] % 1 != 0))).any():
        raise InputError(
            f"line {numbers[1 + is_bad.argmax()]} has an index outside the shape {shape}, or a "
            "number that is not whole. Correct it, or the header."
        )
    values = np.ones(count) if field == "pattern" else table[:, n_indices:].copy()
    values = values.view(complex if field == "complex" else float).ravel()
    notes = (UNFINISHED_LINE,) * (numbers[-1] == len(lines))
    if not is_sparse and symmetry == "general":
        return Loaded(values.reshape(shape, order="F"), None, dtype.name, notes)
    if not is_sparse:
        require_dense_memory(shape, dtype)
        indices = np.transpose(np.triu_indices(shape[0], shape[0] - side)[::-1]) + 1
    matrix = _assembled((*shape, 1)[:2], indices.T.astype(np.int64) - 1, values, symmetry)
    return Loaded(matrix if is_sparse else matrix.toarray(), None, dtype.name, notes)


def _table(lines: list[str], numbers: list[int], width: int) -> Array:
    """`numbers` are those of the lines that hold entries."""
    try:
        body: Any = np.loadtxt(lines[numbers[0] - 1 :], comments=None, ndmin=2) if numbers else []
        return np.reshape(body, (len(numbers), width))
    except ValueError:
        for number in numbers:
            fields = lines[number - 1].split()
            if odd := [field for field in fields if not REAL.fullmatch(field)]:
                raise InputError(f"line {number}: {quoted(odd[0])} is not a number.") from None
            if len(fields) != width:
                raise InputError(f"line {number} has {len(fields)} fields, not {width}.") from None
        raise


def _assembled(shape: tuple[int, ...], indices: Array, values: Array, symmetry: str) -> Array:
    from scipy.sparse import coo_array

    require_sparse_memory(shape, len(values))
    rows, columns = indices if len(indices) == 2 else (indices[0], 0 * indices[0])
    if symmetry != "general":
        mirrored = {"symmetric": values, "hermitian": values.conj()}.get(symmetry, -values)
        off = rows != columns
        if np.any(rows < columns) and np.any(rows > columns):
            raise InputError(f"is declared {symmetry}, but fills both sides of the diagonal.")
        if not np.allclose(values[~off], mirrored[~off], 1e-7, 0, equal_nan=True):
            raise InputError(f"is declared {symmetry}, which its diagonal contradicts.")
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirrored[off])
    return coo_array((values, (rows, columns)), shape)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    from scipy.io import mmwrite

    field = "complex" if array.dtype.kind == "c" else "real"
    matrix = array if array.ndim == 2 else array[:, None]
    if matrix.size:
        mmwrite(file, matrix, field=field, symmetry="general")
    else:  # SciPy calls any sparse matrix with no entries real
        banner = f"%%MatrixMarket matrix coordinate {field} general"
        file.write(f"{banner}\n{matrix.shape[0]} {matrix.shape[1]} 0\n".encode())
