"""What reading a file gives back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

# An ndarray or a SciPy sparse array. SciPy has no type hints, and is too slow to import here.
Array: TypeAlias = Any


@dataclass(frozen=True)
class Loaded:
    """An array and where it came from.

    `array` is float64 or complex128: an ndarray of 1 or 2 dimensions in its stored memory order,
    or a canonical CSC or CSR array. It may hold NaN or infinity. `notes` are warnings. The fields
    after them are those of `Contents`.
    """

    array: Array
    path: Path
    name: str | None
    format: str
    stored_dtype: str
    notes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    index_base: int | None = None


class ArrayInfo(NamedTuple):
    """An entry of a file, judged by its header. `problem` says why it is unusable, if it is."""

    name: str | None
    shape: tuple[int, ...] = ()
    dtype: str = ""
    sparse: bool = False
    problem: str | None = None
    nonzeros: int | None = None  # if that is known without more reading


class Contents(NamedTuple):
    """What a format's reader returns."""

    array: Array
    info: ArrayInfo
    notes: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # their names, in a table
    labels: tuple[str, ...] = ()  # for a column of text: sorted, with the array indexing them
    index_base: int | None = None  # in a LIBSVM file


class Names(NamedTuple):
    """What a format's writer calls things, if it has a place for names."""

    array: str
    rows: tuple[str, ...] = ()
