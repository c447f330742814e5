"""What reading a file gives back, and which stored types and shapes are usable."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from bmp_cli.files.media import Media

if TYPE_CHECKING:
    from bmp_cli.tables.table import Table

# An ndarray or a SciPy sparse array. SciPy has no type hints, and is too slow to import here.
Array: TypeAlias = Any


@dataclass(frozen=True)
class Loaded:
    """An array and where it came from. A format's reader leaves out the path and the format."""

    array: Array  # float64 or complex128, in its stored order or as canonical CSC or CSR
    name: str | None
    stored_dtype: str
    notes: tuple[str, ...] = ()  # warnings
    media: Media | None = None  # of a picture, a cube or a sound
    index_base: int | None = None  # in a LIBSVM file
    table: "Table | None" = None  # if it is one that has yet to be made into numbers
    columns: tuple[str, ...] = ()  # their names, in a table
    path: Path = Path()
    format: str = ""


class ArrayInfo(NamedTuple):
    """An entry of a file, judged by its header. `problem` says why it is unusable, if it is."""

    name: str | None
    shape: tuple[int, ...] = ()
    dtype: str = ""
    sparse: bool = False
    problem: str | None = None
    nonzeros: int | None = None  # if that is known without more reading

    @classmethod
    def of(
        cls, name: str | None, shape: tuple[int, ...], dtype: np.dtype[Any], sparse: bool = False
    ) -> "ArrayInfo":
        return cls(name, shape, dtype.name, sparse, _dtype_problem(dtype) or _shape_problem(shape))


class Names(NamedTuple):
    """What a format's writer calls things, if it has a place for names."""

    array: str
    rows: tuple[str, ...] = ()
    intercept: Any = None  # of coefficients: a number, or one for each column


def _dtype_problem(dtype: np.dtype[Any]) -> str | None:
    if dtype.kind in "biufc":
        return None
    if dtype.names:
        return f"holds records with the fields {', '.join(dtype.names)}. Save one as a plain array."
    if dtype.kind == "O":
        return "holds objects, which are never unpickled. Save numbers, or use sparse.save_npz."
    held = {"S": "text", "U": "text", "M": "dates", "m": "durations"}.get(dtype.kind, "raw bytes")
    return f"holds {held}, not numbers. Convert it to a numeric type and save it again."


def _shape_problem(shape: tuple[int, ...]) -> str | None:
    if not shape:
        return "is a single value. Save a vector or a matrix."
    if min(shape) <= 0:
        return f"is empty, with shape {shape}. Check the program that saved it."
    if len(shape) > 4:
        return f"has {len(shape)} dimensions, with shape {shape}. Reshape it to at most 4."
    return None
