"""A file's entries, with what only reading them tells: their non-zeros, warnings and faults."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.cache import parsing_once
from bmp_cli.files.formats.table.selection import described
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.reading import list_arrays, read_array, read_entry
from bmp_cli.files.records import ArrayInfo, Loaded
from bmp_cli.files.registry import detect_format, split_spec
from bmp_cli.files.stdin import on_disk
from bmp_cli.files.streaming.stored_matrix import StoredMatrix

# A look at a file should be quick, however much it holds.
MAX_COUNTED_ARRAYS = 100
MAX_COUNTED_VALUES = 2**25  # of dense arrays, in all


class Survey(NamedTuple):
    path: Path
    format: str
    entries: list[ArrayInfo]
    notes: tuple[str, ...]


def survey(spec: str, options: ReadOptions) -> Survey:
    """Of FILE or FILE:NAME. If that is a single array and it is unusable, this is an error."""
    path, name = split_spec(spec)
    request = Request(options, keeps_table=True)
    with parsing_once():
        entries = [] if name else list_arrays(path, request)
        if len(entries) <= 1:
            entry, notes = _only_entry(spec, request)
            entries = [entry]
        else:
            entries, notes = _counted(path, entries, request)
        return Survey(path, detect_format(on_disk(path)).name, entries, notes)


def _only_entry(spec: str, request: Request) -> tuple[ArrayInfo, tuple[str, ...]]:
    matrix = StoredMatrix.find(spec, request)
    if matrix is not None and math.prod(matrix.shape) > MAX_COUNTED_VALUES:
        return matrix.info._replace(shape=matrix.shape), matrix.notes
    loaded = read_array(spec, request)
    return _described(loaded), loaded.notes


def _counted(
    path: Path, entries: list[ArrayInfo], request: Request
) -> tuple[list[ArrayInfo], tuple[str, ...]]:
    counted, notes = [], list[str]()
    arrays_left, values_left = MAX_COUNTED_ARRAYS, MAX_COUNTED_VALUES
    for entry in entries:
        size = 0 if entry.sparse else math.prod(entry.shape)
        is_uncounted = entry.problem is None and entry.nonzeros is None
        if is_uncounted and arrays_left and size <= values_left:
            arrays_left, values_left = arrays_left - 1, values_left - size
            try:
                loaded = read_entry(path, entry.name or None, request)
                entry = _described(loaded)
                notes += loaded.notes
            except InputError as error:
                entry = entry._replace(problem=str(error))
        elif request.options.is_transposed:
            entry = entry._replace(shape=(*entry.shape[:2][::-1], *entry.shape[2:]))
        counted.append(entry)
    return counted, tuple(dict.fromkeys(notes))


def _described(loaded: Loaded) -> ArrayInfo:
    array = loaded.array
    is_sparse = not isinstance(array, np.ndarray)
    count = int(np.count_nonzero(array.data if is_sparse else array))
    if loaded.table is not None:
        whole = described(loaded.name if array.ndim == 1 else None, loaded.table)
        if whole.problem:
            raise InputError(whole.problem)
        return whole._replace(name=loaded.name)
    shape = tuple(map(int, array.shape))
    return ArrayInfo(loaded.name, shape, loaded.stored_dtype, is_sparse, nonzeros=count)
