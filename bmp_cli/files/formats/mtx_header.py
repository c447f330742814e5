"""The banner and size line of a Matrix Market file."""

import math
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, TextIO

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.numeric import shape_problem
from bmp_cli.files.records import ArrayInfo
from bmp_cli.files.text import numbered_lines

MAX_LINE = 2**20
FIELD_DTYPES = {
    "real": "float64",
    "integer": "int64",
    "complex": "complex128",
    "pattern": "float64",
}
FIELD_SYNONYMS = {"double": "real", "unsigned-integer": "integer"}
SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
SIZE = re.compile(r"\+?[0-9]{1,18}")  # fits in 64 bits


class Header(NamedTuple):
    layout: str
    field: str
    symmetry: str
    shape: tuple[int, ...]
    n_entries: int
    n_lines: int

    @property
    def sparse(self) -> bool:
        return self.layout == "coordinate"

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(FIELD_DTYPES[self.field])

    @property
    def n_indices(self) -> int:
        return len(self.shape) if self.sparse else 0

    @property
    def n_fields(self) -> int:
        return self.n_indices + {"pattern": 0, "complex": 2}.get(self.field, 1)

    def describe(self) -> ArrayInfo:
        return ArrayInfo(None, self.shape, self.dtype.name, self.sparse, shape_problem(self.shape))


def read_header(text: TextIO) -> Header:
    """Parse up to the size line and leave `text` at the line after it."""
    lines = _filled_lines(text)
    kind, layout, field, symmetry = _parse_banner(next(lines)[1])
    size_line = next((entry for entry in lines if not entry[1].startswith("%")), None)
    if size_line is None:
        raise InputError("ends before its size line. Copy or save it again.")

    line_number, line = size_line
    words = line.partition("%")[0].split()
    expected = ["rows", "columns"] if kind == "matrix" else ["length"]
    n_dimensions = len(expected)
    if layout == "coordinate":
        expected.append("entries")
    if len(words) != len(expected) or not all(map(SIZE.fullmatch, words)):
        raise InputError(
            f"line {line_number}, {line[:60]!a}: the banner calls for the size line "
            f"'{' '.join(expected)}', in whole numbers. Correct the banner or the line."
        )
    shape = tuple(map(int, words[:n_dimensions]))
    if symmetry != "general" and shape != (shape[0], shape[0]):
        raise InputError(
            f"is declared {symmetry}, but its shape {shape} is not square. "
            "Write 'general' in the banner."
        )
    n_entries = int(words[-1]) if layout == "coordinate" else _dense_count(shape, symmetry)
    return Header(layout, field, symmetry, shape, n_entries, line_number)


def _filled_lines(text: TextIO) -> Iterator[tuple[int, str]]:
    for line_number, line in numbered_lines(text, MAX_LINE):
        if stripped := line.strip():
            yield line_number, stripped


def _parse_banner(line: str) -> tuple[str, str, str, str]:
    words = line.lower().partition("matrixmarket")[2].split()
    kind, layout, field, symmetry = (*words, "", "", "", "")[:4]
    field, symmetry = FIELD_SYNONYMS.get(field, field), symmetry or "general"
    _require_word(kind, ("matrix", "vector"))
    _require_word(layout, ("coordinate", "array"))
    _require_word(field, FIELD_DTYPES)
    _require_word(symmetry, SYMMETRIES)
    if (layout, field) == ("array", "pattern"):
        raise InputError("the banner says 'array pattern', which has no values. Correct it.")
    return kind, layout, field, symmetry


def _require_word(word: str, allowed: Collection[str]) -> None:
    if word not in allowed:
        raise InputError(
            f"the banner has {word[:40]!a} where one of {', '.join(allowed)} belongs. Correct it."
        )


def _dense_count(shape: tuple[int, ...], symmetry: str) -> int:
    if symmetry == "general":
        return math.prod(shape)
    side = shape[0] - (symmetry == "skew-symmetric")  # which leaves out its zero diagonal
    return side * (side + 1) // 2
