"""How a format offers a dense matrix one rectangle at a time."""

import os
from collections.abc import Callable
from io import BufferedReader
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmp_cli.files.guards.limits import BLOCK_BYTES
from bmp_cli.files.records import ArrayInfo

SHORTEST_RUN_BYTES = 8 * 1024  # in shorter pieces, a solid-state disk is far below its full speed


class Tiles(NamedTuple):
    """An open matrix. `read` and `chunk_shape` see it as stored: row after row."""

    info: ArrayInfo
    notes: tuple[str, ...]
    dtype: np.dtype[Any]  # as stored
    is_transposed: bool  # the stored rows are the matrix's columns
    chunk_shape: tuple[int, int]  # reading less than such a rectangle takes about as long
    read: Callable[[slice, slice, NDArray[Any]], None]  # fills a contiguous array, with a cast


class RawRows(NamedTuple):
    """Rows of `length` values, back to back from byte `offset` of a file."""

    file: BufferedReader
    offset: int
    length: int
    dtype: np.dtype[Any]

    @property
    def chunk_shape(self) -> tuple[int, int]:
        return 1, min(self.length, SHORTEST_RUN_BYTES // self.dtype.itemsize)

    def read(self, rows: slice, columns: slice, out: NDArray[Any]) -> None:
        size, is_whole = self.dtype.itemsize, out.shape[1] == self.length
        stride = self.length * size
        first = self.offset + rows.start * stride + columns.start * size
        starts = range(first, first + len(out) * stride, stride)
        if not is_whole and hasattr(os, "posix_fadvise"):  # the disk may then fetch them together
            descriptor, n_bytes = self.file.fileno(), out.shape[1] * size
            for start in starts:
                os.posix_fadvise(descriptor, start, n_bytes, os.POSIX_FADV_WILLNEED)
        step = max(1, BLOCK_BYTES // out[0].nbytes) if is_whole else 1
        for row in range(0, len(out), step):
            block = out[row : row + step]
            stored: Any = block if out.dtype == self.dtype else np.empty(block.shape, self.dtype)
            self.file.seek(starts[row])
            if self.file.readinto(stored) != stored.nbytes:
                raise EOFError("the data ends early")
            if stored is not block:
                block[:] = stored
