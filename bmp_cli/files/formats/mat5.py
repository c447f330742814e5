"""MATLAB v5, which `save -v6` and `save -v7` write.

Parsed here because scipy.io.loadmat can crash the process on a damaged file, allocates whatever a
header claims, and cannot list or read one field of a struct.
"""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.choice import choose
from bmp_cli.files.formats.mat5_elements import Elements
from bmp_cli.files.formats.matlab import NUMERIC_CLASSES, class_problem, read_dense
from bmp_cli.files.guards.limits import require_memory
from bmp_cli.files.numeric import shape_problem
from bmp_cli.files.options import Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, Names

HEADER_BYTES = 128
ENTRY_BYTES = 12  # in a sparse matrix: a row and a double
CLASSES = dict(
    enumerate(
        "cell struct object char sparse double single int8 uint8 int16 uint16 int32 uint32 int64 "  # noqa: SIM905
        "uint64 function opaque".split(),
        start=1,
    )
)
COMPLEX_FLAG, LOGICAL_FLAG = 0x800, 0x200
MAX_VARIABLE_BYTES = 2**31 - 2**10  # MATLAB loads no larger one from this format
MAX_FIELDS = 50_000  # in one variable; packed, they take almost no room in the file


class Matrix(NamedTuple):
    """The description at the start of a variable or a field."""

    name: str
    matlab_class: str
    shape: tuple[int, ...]
    flags: int
    end: int

    @property
    def n_parts(self) -> int:
        return 2 if self.flags & COMPLEX_FLAG else 1

    def describe(self, name: str) -> ArrayInfo:
        is_sparse = self.matlab_class == "sparse"
        matlab_class = "double" if is_sparse else self.matlab_class
        if problem := class_problem(matlab_class):
            return ArrayInfo(name, self.shape, matlab_class, problem=problem)
        dtype = "bool" if self.flags & LOGICAL_FLAG else NUMERIC_CLASSES[matlab_class]
        if self.n_parts == 2:
            dtype = np.result_type(dtype, np.complex64).name
        return ArrayInfo(name, self.shape, dtype, is_sparse, shape_problem(self.shape))


class Variable(NamedTuple):
    info: ArrayInfo
    offset: int  # of the outermost variable, in the file
    position: int  # within that, once it is unpacked


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    with path.open("rb") as file:
        return [variable.info for variable in _variables(file).values()]


def read(path: Path, name: str | None, request: Request) -> Contents:
    with path.open("rb") as file:
        variables = _variables(file, name)
        if name not in variables:
            variables = _variables(file) if name else variables
        info, notes = choose(path, [variable.info for variable in variables.values()], name)
        elements = _elements(file, variables[info.name].offset)
        matrix = _enter(elements, 0)
        if position := variables[info.name].position:
            matrix = _enter(elements, position)
        if info.sparse:
            array, more_notes = _read_sparse(elements, matrix)
        else:
            array, more_notes = _read_values(elements, matrix, matrix.shape), ()
        elements.verify()
    return Contents(array, info, notes + more_notes)


def _elements(file: BinaryIO, offset: int) -> Elements:
    file.seek(HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    return Elements(file, offset, order, file.seek(0, io.SEEK_END))


def _variables(file: BinaryIO, wanted: str | None = None) -> dict[str | None, Variable]:
    """By name. With `wanted`, only the struct that may hold it is unpacked."""
    variables: dict[str | None, Variable] = {}
    offset, file_size = HEADER_BYTES, file.seek(0, io.SEEK_END)
    while offset < file_size:
        elements = _elements(file, offset)
        matrix = _enter(elements, 0)
        # A variable with no name holds the insides of MATLAB's objects.
        if matrix.name and (wanted is None or wanted.split("/")[0] == matrix.name):
            for count, (info, position) in enumerate(_leaves(elements, matrix, matrix.name, 0)):
                if count == MAX_FIELDS:
                    raise InputError(
                        f"{matrix.name!r} has over {MAX_FIELDS} fields. Save the matrix by itself."
                    )
                variables[info.name] = Variable(info, offset, position)
        offset = elements.next_variable
    return variables


def _enter(elements: Elements, position: int) -> Matrix:
    end = elements.enter_matrix(position)
    if end == elements.position:  # a field that holds []
        return Matrix("", "double", (0, 0), 0, end)
    flags = int(elements.integers()[0])
    matlab_class = CLASSES.get(flags & 0xFF, "unknown")
    shape = () if matlab_class == "opaque" else tuple(elements.integers(most=64).tolist())
    return Matrix(elements.text().decode(errors="replace"), matlab_class, shape, flags, end)


def _leaves(
    elements: Elements, matrix: Matrix, name: str, position: int
) -> Iterator[tuple[ArrayInfo, int]]:
    """The matrix itself, or if it is a single struct, its fields at every depth."""
    if matrix.matlab_class != "struct" or math.prod(matrix.shape) != 1:
        yield matrix.describe(name), position
        return
    if elements.is_packed:
        require_memory(elements.end, f"the struct {name!r}")
    length, names = int(elements.integers()[0]), elements.text()
    if not names:
        yield matrix.describe(name), position
    position = elements.next_tag
    for start in range(0, len(names), max(length, 1)):
        field_name = names[start : start + length].partition(b"\0")[0].decode(errors="replace")
        field = _enter(elements, position)
        yield from _leaves(elements, field, f"{name}/{field_name}", position)
        position = field.end


def _read_values(elements: Elements, matrix: Matrix, shape: tuple[int, ...]) -> Array:
    count, is_sparse = math.prod(shape), matrix.matlab_class == "sparse"

    def start_part() -> np.dtype[Any]:
        dtype, size = elements.start_numbers()
        if is_sparse and matrix.flags & LOGICAL_FLAG and size < count * dtype.itemsize:
            dtype = np.dtype(np.uint8)  # MATLAB labels these bytes as doubles
        # A sparse matrix may have room for more entries than it holds.
        if size < count * dtype.itemsize or (size > count * dtype.itemsize and not is_sparse):
            raise ValueError(f"the values do not match the shape {matrix.shape}")
        return dtype

    return read_dense(elements, shape, matrix.n_parts, start_part)


def _read_sparse(elements: Elements, matrix: Matrix) -> tuple[Array, tuple[str, ...]]:
    from bmp_cli.files.guards.sparse import from_compressed, require_sparse_memory

    require_sparse_memory(matrix.shape, (matrix.end - elements.position) // ENTRY_BYTES)
    rows = elements.integers(most=math.prod(matrix.shape))
    starts = elements.integers(most=matrix.shape[1] + 1)
    count = max(0, int(starts[-1]))
    values = _read_values(elements, matrix, (count,))
    return from_compressed("csc", matrix.shape, values, rows[:count], starts)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    from scipy.io import savemat

    is_dense = isinstance(array, np.ndarray)
    n_bytes = array.nbytes if is_dense else array.data.nbytes + 4 * (array.nnz + array.shape[1])
    if max(n_bytes, *array.shape) > MAX_VARIABLE_BYTES:
        raise InputError(f"The {names.array} array is too large for a .mat file. Write it as .h5.")
    image = io.BytesIO()  # SciPy seeks back to fill in sizes, which a pipe does not allow
    savemat(image, {names.array: array}, oned_as="column")
    file.write(image.getbuffer())
