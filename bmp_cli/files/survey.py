"""A file's entries, with what only reading them tells: their non-zeros, warnings and faults."""

import math
from pathlib import Path

import numpy as np

from bmp_cli.core.arrays import is_sparse
from bmp_cli.errors import InputError
from bmp_cli.files.cache import parsing_once
from bmp_cli.files.formats.table.selection import described
from bmp_cli.files.guards.errors import errors_naming
from bmp_cli.files.media import Notes
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.reading import read_array
from bmp_cli.files.records import ArrayInfo, Loaded, Source
from bmp_cli.files.registry import detect_format, split_spec
from bmp_cli.files.streaming.stored_matrix import StoredMatrix

# A look at a file should be quick, however much it holds.
MAX_COUNTED_ARRAYS = 100
MAX_COUNTED_VALUES = 2**25  # of dense arrays, in all


def survey(spec: str, options: ReadOptions) -> tuple[Path, str, list[ArrayInfo], Notes]:
    """The path, format, entries and warnings of FILE or FILE:NAME. A lone entry must be usable."""
    path, name = split_spec(spec)
    request = Request(options, keeps_table=True)
    with parsing_once():
        with errors_naming(path) as source:
            format = detect_format(source)
            lister = None if name else getattr(format.module(), "list_arrays", None)
            entries = lister(Source(source, None, request)) if lister else []
        if len(entries) > 1:
            return path, format.name, *_counted(path, entries, request)
        matrix = StoredMatrix.find(spec, request)
        is_large = matrix and math.prod(matrix.shape) > MAX_COUNTED_VALUES
        loaded = matrix.loaded_as(matrix) if matrix and is_large else read_array(spec, request)
    return path, format.name, [_described(loaded)], loaded.notes


def _counted(
    path: Path, entries: list[ArrayInfo], request: Request
) -> tuple[list[ArrayInfo], Notes]:
    counted, notes = [], list[str]()
    arrays_left, values_left = MAX_COUNTED_ARRAYS, MAX_COUNTED_VALUES
    for entry in entries:
        size = 0 if entry.sparse else math.prod(entry.shape)
        if not entry.problem and entry.nonzeros is None and arrays_left and size <= values_left:
            arrays_left, values_left = arrays_left - 1, values_left - size
            try:
                entry = _described(loaded := read_array(f"{path}:{entry.name}", request))
                notes += loaded.notes
            except InputError as error:
                entry = entry._replace(problem=str(error).removeprefix(f"{path}: "))
        elif request.options.is_transposed:
            entry = entry._replace(shape=(*entry.shape[:2][::-1], *entry.shape[2:]))
        counted.append(entry)
    return counted, tuple(dict.fromkeys(notes))


def _described(loaded: Loaded) -> ArrayInfo:
    array, shape = loaded.array, tuple(map(int, loaded.array.shape))
    if loaded.table is not None:
        whole = described(loaded.name if array.ndim == 1 else None, loaded.table)
        if whole.problem:
            raise InputError(whole.problem)
        return whole._replace(name=loaded.name)
    info = ArrayInfo(loaded.name, shape, loaded.stored_dtype, is_sparse(array))
    if isinstance(array, StoredMatrix):
        return info
    return info._replace(nonzeros=int(np.count_nonzero(array.data if info.sparse else array)))
