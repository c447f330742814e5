"""From FILE or FILE:NAME to an array, with every failure as a message that names the file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from bmp_cli.files.cache import parsing_once
from bmp_cli.files.guards.errors import errors_naming
from bmp_cli.files.guards.limits import default_memory_limit, memory_capped, parse_size
from bmp_cli.files.options import AS_STORED, ReadOptions, Request
from bmp_cli.files.records import ArrayInfo, Loaded
from bmp_cli.files.registry import _rehearse, detect_format, safe_format, split_spec
from bmp_cli.files.streaming.stored_matrix import StoredMatrix


def read_array(spec: str, request: Request = AS_STORED) -> Loaded:
    """Read FILE or FILE:NAME. Binary formats are not scanned for NaN or infinity."""
    path, name = split_spec(spec)
    # A value that overflows float64 becomes infinity, which the solver reports with its position.
    with errors_naming(path), np.errstate(all="ignore"):
        format = safe_format(path, name, request)
        contents = format.module().read(path, name, request)
    array, info, notes, columns, labels, index_base = contents
    if request.options.is_transposed and array.ndim == 2:
        array, columns = array.T, ()
    notes = tuple(f"{path}: {note}" for note in notes)
    return Loaded(
        array, path, info.name, format.name, info.dtype, notes, columns, labels, index_base
    )


def list_arrays(path: str | os.PathLike[str], request: Request = AS_STORED) -> list[ArrayInfo]:
    """Every entry of the file, usable or not; from the headers alone, where there are any."""
    path = Path(path)
    with errors_naming(path):
        format = detect_format(path)
        if format.fragile:
            _rehearse(path, format.name)
        return format.module().list_arrays(path, request)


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
