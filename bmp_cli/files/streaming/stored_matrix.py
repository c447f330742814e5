"""A dense matrix that stays in its file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.guards.errors import errors_naming
from bmp_cli.files.options import AS_STORED, Request
from bmp_cli.files.records import Loaded
from bmp_cli.files.registry import Format, detect_format, split_spec
from bmp_cli.files.streaming.tiles import Tiles

Region: TypeAlias = tuple[slice, slice]  # rows and columns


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
            with format.module().open_tiles(source, name) as tiles:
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
            with self.format.module().open_tiles(self.path, self.origin.name) as tiles:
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
