"""LIBSVM text: on each line a label, then index:value for each non-zero.

Parsed here because scikit-learn takes seconds to import, and gives no line numbers.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmp_cli.errors import InputError
from bmp_cli.files.cache import cached
from bmp_cli.files.formats import choose
from bmp_cli.files.guards.limits import require_memory
from bmp_cli.files.options import ReadOptions, Request
from bmp_cli.files.records import ArrayInfo, Contents, shape_problem
from bmp_cli.files.text import UNFINISHED_LINE, line_blocks, open_text

MAX_INDEX = 2**53  # indices are parsed as floats, which are exact up to here


class Samples(NamedTuple):
    labels: NDArray[Any]
    counts: NDArray[Any]  # of entries in each sample
    indices: NDArray[Any]  # as written; ascending within a sample
    values: NDArray[Any]


class Line(NamedTuple):
    number: int
    label: str
    pairs: list[str]


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    return _entries(cached(_parse, path)[0], request.options)


def read(path: Path, name: str | None, request: Request) -> Contents:
    samples, notes = cached(_parse, path)
    matrix_info, labels_info = entries = _entries(samples, request.options)
    if name is None:
        raise InputError(f"is a LIBSVM file, with two arrays. Name {path}:A or {path}:y")
    if choose(path, entries, name)[0] is labels_info:
        return Contents(samples.labels, labels_info)

    from bmp_cli.files.guards.sparse import from_compressed

    base = _base(samples, request.options)
    starts = np.append(0, samples.counts.cumsum())
    parts = samples.values, samples.indices - base, starts
    matrix, _ = from_compressed("csr", matrix_info.shape, *parts)
    return Contents(matrix, matrix_info, notes, index_base=base)


def _base(samples: Samples, options: ReadOptions) -> int:
    has_zero = samples.indices.min(initial=1) == 0
    if has_zero and options.index_base == 1:
        raise InputError("has the index 0, so it does not count from 1. Give `index_base` 0.")
    return int(not has_zero) if options.index_base is None else options.index_base


def _entries(samples: Samples, options: ReadOptions) -> list[ArrayInfo]:
    largest = int(samples.indices.max(initial=0))
    needed = largest + 1 - _base(samples, options)
    if options.width is not None and options.width < needed:
        raise InputError(f"has the index {largest}, so `width` must be at least {needed}.")
    shape = len(samples.labels), options.width or needed
    return [
        ArrayInfo("A", shape, "float64", sparse=True, problem=shape_problem(shape)),
        ArrayInfo("y", shape[:1], "float64"),
    ]


def _parse(path: Path) -> tuple[Samples, tuple[str, ...]]:
    blocks, n_bytes, last_line = [], 0, ""
    with open_text(path)[0] as text:
        for first_number, chunk in line_blocks(text):
            last_line = chunk.rpartition("\n")[2]
            if lines := _lines(chunk, first_number):
                blocks.append(_samples(lines))
                n_bytes += sum(part.nbytes for part in blocks[-1])
                require_memory(n_bytes, "its entries")
    samples = Samples(*map(np.concatenate, zip(*blocks, strict=True)))
    return samples, (UNFINISHED_LINE,) if last_line.strip() else ()


def _lines(chunk: str, first_number: int) -> list[Line]:
    lines = []
    for number, line in enumerate(chunk.rstrip().split("\n"), first_number):
        if fields := line.partition("#")[0].split():
            has_query = len(fields) > 1 and fields[1].startswith("qid:")
            lines.append(Line(number, fields[0], fields[1 + has_query :]))
    return lines


def _samples(lines: list[Line]) -> Samples:
    labels = _numbers([line.label for line in lines], 1)
    pairs = _pairs([pair for line in lines for pair in line.pairs])
    if labels is None or pairs is None:
        raise next(filter(None, map(_line_error, lines)))
    counts = np.array([len(line.pairs) for line in lines])
    rows, indices = np.repeat(np.arange(len(lines)), counts), pairs[:, 0].astype(np.int64)
    values, in_one_row = pairs[:, 1].copy(), rows[1:] == rows[:-1]
    if np.any(in_one_row & (indices[1:] <= indices[:-1])):
        order = np.lexsort((indices, rows))
        indices, values = indices[order], values[order]
        if (repeats := np.flatnonzero(in_one_row & (indices[1:] == indices[:-1]))).size:
            number, index = lines[rows[repeats[0]]].number, indices[repeats[0]]
            raise InputError(f"line {number} has the index {index} twice. Keep one of them.")
    return Samples(labels[:, 0], counts, indices, values)


def _numbers(fields: list[str], width: int) -> NDArray[Any] | None:
    """None unless each field is `width` finite numbers, with colons between them."""
    if not fields:
        return np.empty((0, width))
    try:
        table = np.loadtxt(fields, delimiter=":", comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == width and np.isfinite(table).all() else None


def _pairs(fields: list[str]) -> NDArray[Any] | None:
    table = _numbers(fields, 2)
    if table is None or np.any((table[:, 0] % 1 != 0) | (table[:, 0] < 0)):
        return None
    return table if table[:, 0].max(initial=0) < MAX_INDEX else None


def _line_error(line: Line) -> InputError | None:
    if ":" in line.label:
        return InputError(f"line {line.number} has no label. Start each line with one.")
    if _numbers([line.label], 1) is None:
        return InputError(
            f"line {line.number}: the label {line.label[:40]!a} is not one finite number. "
            "Give each line a single numeric label."
        )
    if _pairs(line.pairs) is not None:
        return None
    pair = next(pair for pair in line.pairs if _pairs([pair]) is None)
    return InputError(
        f"line {line.number}: {pair[:40]!a} is not a whole index and a finite value, as in 3:0.5. "
        "Correct it, or copy the file again if it is cut short."
    )
