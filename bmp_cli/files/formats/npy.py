"""NumPy's .npy: one dense array after a short header."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from bmp_cli.core.validation import stays_single, working_dtype
from bmp_cli.files.formats import choose, read_values
from bmp_cli.files.guards.limits import BLOCK_BYTES, size_text
from bmp_cli.files.guards.quiet import ignoring_warnings
from bmp_cli.files.options import Request
from bmp_cli.files.records import Array, ArrayInfo, Contents, Names, dtype_problem, shape_problem
from bmp_cli.files.streaming.tiles import RawRows, Tiles

MAX_HEADER_BYTES = 2**14


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    bytes_after: int  # what the file really holds after the header

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, file: IO[bytes], dtype: np.dtype[Any]) -> NDArray[Any]:
        return read_values(file, self.shape, self.dtype, dtype, by_column=self.fortran_order)

    def describe(self, name: str | None) -> ArrayInfo:
        problem = dtype_problem(self.dtype) or shape_problem(self.shape) or self.shortfall()
        return ArrayInfo(name, self.shape, self.dtype.name, problem=problem)

    def surplus(self) -> tuple[str, ...]:
        if extra := self.bytes_after - self.data_bytes:
            return (f"ignored {size_text(extra)} after the array; was more than one saved to it?",)
        return ()

    def shortfall(self) -> str | None:
        if self.data_bytes <= self.bytes_after:
            return None
        return (
            f"is cut short: shape {self.shape} takes {size_text(self.data_bytes)}, of which "
            f"{size_text(self.data_bytes - self.bytes_after)} is missing. Copy or save it again."
        )


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    with path.open("rb") as file:
        return [read_header(file, path.stat().st_size).describe(None)]


def read(path: Path, name: str | None, request: Request) -> Contents:
    with path.open("rb") as file:
        header = read_header(file, path.stat().st_size)
        info, notes = choose(path, [header.describe(None)], name)
        native = header.dtype.newbyteorder("=")
        is_kept = request.accepts_single and stays_single(native, header.shape)
        array = header.read(file, native if is_kept else working_dtype(header.dtype))
    return Contents(array, info, notes + header.surplus())


@contextmanager
def open_tiles(path: Path, name: str | None) -> Iterator[Tiles | None]:
    with io.FileIO(path) as file:
        header = read_header(file, path.stat().st_size)
        info, _ = choose(path, [header.describe(None)], name)
        if len(header.shape) != 2:
            yield None
            return
        length = header.shape[0 if header.fortran_order else 1]
        rows = RawRows(file, file.tell(), length, header.dtype)
        notes = header.surplus()
        yield Tiles(info, notes, header.dtype, header.fortran_order, rows.chunk_shape, rows.read)


def read_header(file: IO[bytes], file_size: int) -> Header:
    """Parse the header and leave `file` at the first value."""
    major, _ = npy_format.read_magic(file)
    if major not in (1, 2, 3):
        raise ValueError(f"unknown .npy version {major}")
    length_field = file.read(2 if major == 1 else 4)
    length = int.from_bytes(length_field, "little")
    if length > MAX_HEADER_BYTES:  # NumPy would read it all before objecting
        raise ValueError(f"a header of {size_text(length)}")
    # Version 3 differs from 2 only in the encoding of field names.
    parse = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    with ignoring_warnings:  # about files from Python 2, which read well
        shape, fortran_order, dtype = parse(io.BytesIO(length_field + file.read(length)))
    return Header(shape, fortran_order, dtype, file_size - file.tell())


def write(file: IO[bytes], array: Array, names: Names) -> None:
    # numpy.save is no use here: it cannot write to a pipe, and hides the errno of a full disk.
    fortran_order = not isinstance(array, np.ndarray) or bool(np.isfortran(array))
    header = {
        "descr": array.dtype.str,
        "fortran_order": fortran_order,
        "shape": tuple(map(int, array.shape)),
    }
    npy_format.write_array_header_1_0(file, header)
    for block in _row_blocks(array.T if fortran_order else array):
        file.write(block.tobytes())


def _row_blocks(array: Array) -> Iterator[NDArray[Any]]:
    """Dense pieces in C order, so that a sparse array is never dense all at once."""
    is_dense = isinstance(array, np.ndarray)
    rows: Array = np.atleast_1d(array) if is_dense else array.tocsr()
    step = max(1, BLOCK_BYTES // max(1, rows.dtype.itemsize * math.prod(rows.shape[1:])))
    for start in range(0, rows.shape[0], step):
        block = rows[start : start + step]
        yield block if is_dense else block.toarray()
