"""Read a matrix if it fits in memory, and stream it if it does not."""

import os
from typing import Any

from bmp_cli.files.limits import default_memory_limit, memory_capped, parse_size
from bmp_cli.files.reading import read_array
from bmp_cli.files.records import Loaded
from bmp_cli.files.stored_matrix import StoredMatrix


def load(spec: str | os.PathLike[str], *, memory_limit: int | str | None = None) -> Any:
    """The array in FILE or FILE:NAME, for `solve`.

    A dense matrix in a .npy or HDF5 file that is larger than `memory_limit` (bytes, or text such
    as "512M"; by default a share of the free memory) stays on disk, and what is returned reads
    it in pieces.
    """
    return read_or_stream(os.fspath(spec), parse_size(memory_limit)).array


def read_or_stream(spec: str, memory_limit: int | None) -> Loaded:
    matrix = StoredMatrix.find(spec)
    if matrix is None:
        with memory_capped(memory_limit):
            return read_array(spec)
    memory_limit = memory_limit or default_memory_limit()
    if matrix.n_bytes <= memory_limit:
        return read_array(spec)
    from bmp_cli.files.streamed import StreamedOperator

    return matrix.loaded_as(StreamedOperator(matrix, memory_limit))
