"""How a format offers a dense matrix one rectangle at a time."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from io import FileIO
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


@dataclass(frozen=True)
class RawRows:
    """Rows of `length` values, back to back from byte `offset` of a file."""

    file: FileIO
    offset: int
    length: int
    dtype: np.dtype[Any]

    @property
    def chunk_shape(self) -> tuple[int, int]:
        return 1, min(self.length, SHORTEST_RUN_BYTES // self.dtype.itemsize)

    def read(self, rows: slice, columns: slice, out: NDArray[Any]) -> None:
        size = self.dtype.itemsize
        stride = self.length * size
        first = self.offset + rows.start * stride + columns.start * size
        starts = range(first, first + len(out) * stride, stride)
        if out.shape[1] < self.length:
            self._announce(starts, out.shape[1] * size)
        if out.dtype == self.dtype:
            self._read_rows(starts, out)
            return
        step = max(1, BLOCK_BYTES // out[0].nbytes)
        stored = np.empty((min(step, len(out)), out.shape[1]), self.dtype)
        for row in range(0, len(out), step):
            block = out[row : row + step]
            self._read_rows(starts[row : row + step], stored[: len(block)])
            block[:] = stored[: len(block)]

    def _announce(self, starts: range, n_bytes: int) -> None:
        """Let the disk fetch scattered pieces together, and not each after the last has come."""
        if hasattr(os, "posix_fadvise"):
            descriptor = self.file.fileno()
            for start in starts:
                os.posix_fadvise(descriptor, start, n_bytes, os.POSIX_FADV_WILLNEED)

    def _read_rows(self, starts: range, out: NDArray[Any]) -> None:
        space = out.reshape(-1).view(np.uint8).data
        run = len(space) // len(starts)
        if run == starts.step:  # whole rows are one run
            starts, run = starts[:1], len(space)
        for number, start in enumerate(starts):
            self.file.seek(start)
            rest = space[number * run : (number + 1) * run]
            while (count := self.file.readinto(rest)) != len(rest):
                if not count:
                    raise EOFError("the data ends early")
                rest = rest[count:]
