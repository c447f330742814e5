"""A dense matrix that stays in its file, and how a format offers it a rectangle at a time."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from io import BufferedReader
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.guards.errors import errors_naming
from bmp_cli.files.guards.limits import BLOCK_BYTES
from bmp_cli.files.options import AS_STORED, Request
from bmp_cli.files.records import ArrayInfo, Loaded, Source
from bmp_cli.files.registry import Format, detect_format, split_spec

Region: TypeAlias = tuple[slice, slice]  # rows and columns
SHORTEST_RUN_BYTES = 8 * 1024  # in shorter pieces, a solid-state disk is far below its full speed


class Tiles(NamedTuple):
    """An open matrix. `read` and `chunk_shape` see it as stored: row after row."""

    info: ArrayInfo
    notes: tuple[str, ...]
    dtype: np.dtype[Any]  # as stored
    is_transposed: bool  # the stored rows are the matrix's columns
    chunk_shape: tuple[int, int]  # reading less than such a rectangle takes about as long
    read: Callable[[slice, slice, Array], None]  # fills a contiguous array, with a cast


class RawRows(NamedTuple):
    """Rows of `length` values, back to back from byte `offset` of a file."""

    file: BufferedReader
    offset: int
    length: int
    dtype: np.dtype[Any]

    @property
    def chunk_shape(self) -> tuple[int, int]:
        return 1, min(self.length, SHORTEST_RUN_BYTES // self.dtype.itemsize)

    def read(self, rows: slice, columns: slice, out: Array) -> None:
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


@dataclass(frozen=True)
class StoredMatrix:
    """Where the matrix is and how it is laid out. Holds no open file, so it can be sent away."""

    path: Path  # absolute, so that it holds in any process
    format: Format
    origin: Loaded  # with no array
    version: tuple[int, int]
    shape: tuple[int, int]
    dtype: np.dtype[Any]  # as read
    by_column: bool
    chunk_shape: tuple[int, int]  # rows and columns; reading less takes about as long
    first_row: int = 0  # where it starts in the file, if it is a part of a larger matrix
    first_column: int = 0

    @classmethod
    def find(cls, spec: str, request: Request = AS_STORED) -> Self | None:
        """The matrix at FILE or FILE:NAME, or None if it is not of a kind to read in pieces."""
        path, name = split_spec(spec)
        with errors_naming(path) as source:
            format = detect_format(source)
            if not format.tiled or request.options.drop:
                return None
            version = _file_version(source)
            with format.module().open_tiles(Source(source, name)) as tiles:
                if tiles is None or len(tiles.info.shape) != 2:
                    return None
        info, is_transposed = tiles.info, request.options.is_transposed
        notes = tuple(f"{path}: {note}" for note in tiles.notes)
        origin = Loaded(None, info.name, info.dtype, notes, path=path, format=format.name)
        rows, columns = info.shape[::-1] if is_transposed else info.shape
        by_column = tiles.is_transposed != is_transposed
        chunks = tiles.chunk_shape[::-1] if by_column else tiles.chunk_shape
        layout = (rows, columns), working_dtype(tiles.dtype), by_column, chunks
        return cls(source.absolute(), format, origin, version, *layout)

    @property
    def n_bytes(self) -> int:
        """What it would take in memory."""
        return math.prod(self.shape) * self.dtype.itemsize

    def loaded_as(self, operator: Any) -> Loaded:
        return replace(self.origin, array=operator)

    def window(self, columns: slice) -> Self:
        shape = self.shape[0], columns.stop - columns.start
        return replace(self, shape=shape, first_column=self.first_column + columns.start)

    def band(self, rows: slice) -> Self:
        shape = rows.stop - rows.start, self.shape[1]
        return replace(self, shape=shape, first_row=self.first_row + rows.start)

    def read_whole(self) -> Array:
        everything = slice(0, self.shape[0]), slice(0, self.shape[1])
        [matrix] = self.read([everything], np.empty(math.prod(self.shape), self.dtype))
        return matrix

    def read(self, regions: Iterable[Region], buffer: Array) -> Iterator[Array]:
        """Each region in turn, as a view of the flat `buffer` that the next one overwrites."""
        with errors_naming(self.origin.path):
            self._require_unchanged()
            with self.format.module().open_tiles(Source(self.path, self.origin.name)) as tiles:
                for region in regions:
                    try:
                        tile = self._read_tile(tiles, region, buffer)
                    finally:  # a change also explains a failed read better than its own error
                        self._require_unchanged()
                    yield tile

    def _read_tile(self, tiles: Tiles, region: Region, buffer: Array) -> Array:
        rows, columns = region
        rows = slice(self.first_row + rows.start, self.first_row + rows.stop)
        columns = slice(self.first_column + columns.start, self.first_column + columns.stop)
        slow, fast = (columns, rows) if self.by_column else (rows, columns)
        shape = slow.stop - slow.start, fast.stop - fast.start
        tile = buffer[: math.prod(shape)].reshape(shape)
        with np.errstate(all="ignore"):  # what overflows in the cast is reported as infinite
            tiles.read(slow, fast, tile)
        return tile.T if self.by_column else tile

    def _require_unchanged(self) -> None:
        if _file_version(self.path) != self.version:
            raise InputError("changed while it was in use. Run again once nothing writes to it.")


def _file_version(path: Path) -> tuple[int, int]:
    """Marks a version of a file, alike on all the machines that share it."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns
