"""Read a matrix if it fits in memory, and stream it if it does not."""

import os
from typing import Any

from bmp_cli.files.cache import parsing_once
from bmp_cli.files.guards.limits import default_memory_limit, memory_capped, parse_size
from bmp_cli.files.options import AS_STORED, ReadOptions, Request
from bmp_cli.files.reading import read_array
from bmp_cli.files.records import Loaded
from bmp_cli.files.streaming.stored_matrix import StoredMatrix


def load(
    spec: str | os.PathLike[str], *, memory_limit: int | str | None = None, **options: Any
) -> Any:
    """The array in FILE or FILE:NAME, for `solve`.

    A dense matrix in a .npy or HDF5 file that is larger than `memory_limit` (bytes, or text such
    as "512M"; by default a share of the free memory) stays on disk, and what is returned reads
    it in pieces.

    `options` are the reading options of the command line, as in `header=True`, `decimal="comma"`
    or `drop=["id", "price"]`; see `ReadOptions`.
    """
    request = Request(ReadOptions(**options))
    request.options.check()
    with parsing_once():
        return read_or_stream(os.fspath(spec), parse_size(memory_limit), request).array


def read_or_stream(spec: str, memory_limit: int | None, request: Request = AS_STORED) -> Loaded:
    matrix = StoredMatrix.find(spec, request)
    if matrix is None:
        with memory_capped(memory_limit):
            return read_array(spec, request)
    return stream_if_large(matrix, memory_limit, "A") or read_array(spec, request)


def stream_if_large(matrix: StoredMatrix, memory_limit: int | None, name: str) -> Loaded | None:
    memory_limit = memory_limit or default_memory_limit()
    if matrix.n_bytes <= memory_limit:
        return None
    from bmp_cli.files.streaming.operator import StreamedOperator

    return matrix.loaded_as(StreamedOperator(matrix, memory_limit, name))
