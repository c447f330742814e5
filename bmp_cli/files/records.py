"""What a format's reader is asked for and gives back, and which arrays are usable."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import MAX_LISTED, InputError
from bmp_cli.files.media import Media, Notes
from bmp_cli.files.options import AS_STORED, Request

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
    notes: Notes = ()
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


class Source(NamedTuple):
    """FILE:NAME, and what else is wanted of it."""

    path: Path
    name: str | None
    request: Request = AS_STORED

    def choose(self, entries: list[ArrayInfo]) -> tuple[ArrayInfo, Notes]:
        """The entry that has the name, or without a name the only usable one."""
        if not entries:
            raise InputError("holds no arrays. Check the program that saved it.")
        if self.name is not None or len(entries) == 1:
            entry = entries[0] if self.name is None else _named(entries, self.name)
            if entry.problem:
                raise InputError(f"{entry.name!r} {entry.problem}" if entry.name else entry.problem)
            return entry, ()
        usable = [entry for entry in entries if entry.problem is None]
        if len(flat := [entry for entry in usable if len(entry.shape) <= 2]) == 1:
            usable = flat  # a lone vector or matrix needs no name, even beside cubes
        if not usable:
            first = f"{entries[0].name!r} {entries[0].problem}"
            raise InputError(f"has no usable array among {_listing(entries)}.\n{first}")
        if len(usable) > 1:
            example = f"Name one, as in {self.path}:{usable[0].name}"
            raise InputError(f"holds {len(usable)} arrays: {_listing(usable)}.\n{example}")
        others = _listing([entry for entry in entries if entry not in usable])
        return usable[0], (f"read {usable[0].name!r}, and passed over {others}.",)

    def lone_array(self, values: Array, media: Media | None = None, *notes: str) -> Loaded:
        """What a file of one array holds. A single channel of `media` gets no axis."""
        values = values[..., 0] if media and values.shape[-1] == 1 else values
        self.choose([ArrayInfo.of(None, values.shape, values.dtype)])
        array = values.astype(working_dtype(values.dtype), order="C")
        return Loaded(array, None, media.type_name if media else values.dtype.name, notes, media)


class Names(NamedTuple):
    """What a format's writer calls things, if it has a place for names."""

    array: str
    rows: tuple[str, ...] = ()
    intercept: Any = None  # of coefficients: a number, or one for each column


def _named(entries: list[ArrayInfo], name: str) -> ArrayInfo:
    by_name = {entry.name: entry for entry in entries}
    if entry := by_name.get(name) or by_name.get(name.replace(".", "/")):  # as MATLAB's s.field
        return entry
    if entries[0].name is None:
        raise InputError(f"holds one array, which has no name. Leave out ':{name}'.")
    usable_first = sorted(entries, key=lambda entry: entry.problem is not None)
    raise InputError(f"has no array named {name!r}. Choose from {_listing(usable_first)}.")


def _listing(entries: list[ArrayInfo]) -> str:
    more = len(entries) - MAX_LISTED
    return ", ".join(
        f"{entry.name} ({'unusable' if entry.problem else ' x '.join(map(str, entry.shape))})"
        for entry in entries[:MAX_LISTED]
    ) + f", and {more} more" * (more > 0)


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
