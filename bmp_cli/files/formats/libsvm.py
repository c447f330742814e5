"""LIBSVM text: on each line a label, then index:value for each non-zero.

Parsed here because scikit-learn takes seconds to import, and gives no line numbers.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bmp_cli.errors import InputError
from bmp_cli.files.cache import cached
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Source
from bmp_cli.files.text import UNFINISHED_LINE, read_lines
from bmp_cli.tables.cells import quoted

LINES_AT_ONCE = 1000  # more saves calls, and holds more strings


def list_arrays(source: Source) -> list[ArrayInfo]:
    (labels, _, pairs, _), width = cached(_parse, source.path), source.request.options.width
    needed = int(pairs[:, 0].max(initial=0)) + 1 - _base(pairs, source)
    if width is not None and width < needed:
        raise InputError(f"has {needed} columns, so `width` must be at least {needed}.")
    matrix = ArrayInfo.of("A", (len(labels), width or needed), labels.dtype, sparse=True)
    return [matrix, ArrayInfo.of("y", labels.shape, labels.dtype)]


def read(source: Source) -> Loaded:
    path, name, _ = source
    labels, counts, pairs, notes = cached(_parse, path)
    if name is None:
        raise InputError(f"is a LIBSVM file, with two arrays. Name {path}:A or {path}:y")
    info, _ = source.choose(list_arrays(source))
    if not info.sparse:
        return Loaded(labels, name, info.dtype)
    base, starts = _base(pairs, source), np.append(0, counts.cumsum())
    parts = pairs[:, 1].copy(), pairs[:, 0].astype(np.int64) - base, starts
    matrix = csr_array(parts, info.shape)
    matrix.sum_duplicates()
    if matrix.nnz < len(pairs):
        row = np.argmax(np.diff(matrix.indptr) != counts)
        raise InputError(f"sample {row + 1} has an index twice. Keep one of them.")
    return Loaded(matrix, name, info.dtype, notes, index_base=base)


def _base(pairs: Array, source: Source) -> int:
    has_zero, given = pairs[:, 0].min(initial=1) == 0, source.request.options.index_base
    if has_zero and given == 1:
        raise InputError("has the index 0, so it does not count from 1. Give `index_base` 0.")
    return int(not has_zero) if given is None else given


def _parse(path: Path) -> tuple[Array, Array, Array, tuple[str, ...]]:
    """The labels, the count of each sample's entries, their indices and values, and notes."""
    lines, blocks = read_lines(path), []
    for start in range(0, len(lines), LINES_AT_ONCE):
        block = lines[start : start + LINES_AT_ONCE]
        blocks.append(_samples(block))
        if blocks[-1] is None:
            at = next(at for at, line in enumerate(block) if _samples([line]) is None)
            raise InputError(
                f"line {start + at + 1}, {quoted(block[at])}, is not one label followed by whole "
                "indices with finite values, as in 1 3:0.5. Correct it."
            )
    labels, counts, pairs = map(np.concatenate, zip(*blocks, strict=True))
    return labels, counts, pairs, (UNFINISHED_LINE,) * bool(lines[-1].strip())


def _samples(lines: list[str]) -> Any:
    """None if a line is malformed."""
    rows = [fields for line in lines if (fields := line.partition("#")[0].split())]
    entries = [row[1 + (len(row) > 1 and row[1].startswith("qid:")) :] for row in rows]
    fields = [f"0:{row[0]}" for row in rows] + [pair for each in entries for pair in each]
    try:
        table = np.loadtxt(fields or ["0:0"], delimiter=":", comments=None, ndmin=2)[: len(fields)]
    except ValueError:
        return None
    indices = table[:, 0]
    if table.shape[1] != 2 or not np.isfinite(table).all() or np.any(abs(indices) // 1 != indices):
        return None
    return table[: len(rows), 1], np.array([*map(len, entries)], int), table[len(rows) :]
