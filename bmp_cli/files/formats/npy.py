"""NumPy's .npy: one dense array after a short header."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from bmp_cli.core.validation import stays_single, working_dtype
from bmp_cli.files.guards.limits import BLOCK_BYTES, require_memory, size_text
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Names, Source
from bmp_cli.files.streaming.stored_matrix import RawRows, Tiles


def read_header(file: IO[bytes], size: int, name: str | None) -> tuple[ArrayInfo, Any, bool]:
    """Also the stored type, and whether columns come first. Leaves `file` at the first value."""
    is_first = npy_format.read_magic(file)[0] == 1  # version 3 differs from 2 only in field names
    parse = npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
    shape, by_column, dtype = parse(file)
    info, needed = ArrayInfo.of(name, shape, dtype), math.prod(shape) * dtype.itemsize
    if not info.problem and needed > size - file.tell():
        problem = f"is cut short: shape {shape} takes {size_text(needed)}. Copy or save it again."
        info = info._replace(problem=problem)
    return info, dtype, by_column


def read(source: Source) -> Loaded:
    with open_tiles(source) as tiles:
        shape, native = tiles.info.shape, tiles.dtype.newbyteorder("=")
        is_kept = source.request.accepts_single and stays_single(native, shape)
        dtype = native if is_kept else working_dtype(native)
        require_memory(math.prod(shape) * dtype.itemsize, f"an array of shape {shape}")
        stored = np.empty(shape[::-1] if tiles.is_transposed else shape, dtype)
        rows = stored.reshape(len(stored), -1)
        tiles.read(slice(0, len(rows)), slice(0, rows.shape[1]), rows)
    return Loaded(stored.T if tiles.is_transposed else stored, None, tiles.info.dtype, tiles.notes)


@contextmanager
def open_tiles(source: Source) -> Iterator[Tiles]:
    with source.path.open("rb") as file:
        info, dtype, by_column = read_header(file, size := source.path.stat().st_size, None)
        source.choose([info])
        length = math.prod(info.shape[:-1] if by_column else info.shape[1:])
        rows = RawRows(file, file.tell(), length, dtype)
        extra = size - file.tell() - math.prod(info.shape) * dtype.itemsize
        note = f"ignored {size_text(extra)} after the array; was more than one saved to it?"
        yield Tiles(info, (note,) * bool(extra), dtype, by_column, rows.chunk_shape, rows.read)


def write(file: IO[bytes], array: Array, names: Names) -> None:
    """numpy.save cannot write to a pipe, and would make a sparse array dense all at once."""
    is_dense, shape = isinstance(array, np.ndarray), tuple(map(int, array.shape))
    by_column = not is_dense or array.flags.fnc
    header = {"descr": array.dtype.str, "fortran_order": by_column, "shape": shape}
    npy_format.write_array_header_1_0(file, header)
    rows: Array = array.T if by_column else array
    rows = np.atleast_1d(rows) if is_dense else rows.tocsr()
    step = max(1, BLOCK_BYTES // max(1, rows.dtype.itemsize * math.prod(rows.shape[1:])))
    for start in range(0, rows.shape[0], step):
        block = rows[start : start + step]
        file.write((block if is_dense else block.toarray()).tobytes())
