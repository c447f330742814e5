"""One module for each file format, imported only when needed, and here what they share.

A module has `read(path, name, request)`, and `list_arrays(path, request)` if a file may hold
several. With suffixes it has `write`, or for media `write_problem` and
`write_media`. If it is tiled, it has `open_tiles`. Its errors and notes leave out the file's name.
"""

from importlib import import_module
from pathlib import Path
from typing import Any

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import MAX_LISTED, InputError
from bmp_cli.files.media import Media, Notes
from bmp_cli.files.records import Array, ArrayInfo, Loaded

MATLAB_TYPES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def matlab_problem(kind: str) -> str | None:
    problem = f"is of MATLAB class {kind!r}, not numeric. Save it as a double matrix."
    return None if kind in MATLAB_TYPES else problem


def choose(path: Path, entries: list[ArrayInfo], name: str | None) -> tuple[ArrayInfo, Notes]:
    """The entry called `name`, or without a name the only usable one; and any warnings."""
    if not entries:
        raise InputError("holds no arrays. Check the program that saved it.")
    if name is not None or len(entries) == 1:
        entry = entries[0] if name is None else _named(entries, name)
        if entry.problem:
            raise InputError(f"{entry.name!r} {entry.problem}" if entry.name else entry.problem)
        return entry, ()
    candidates = [entry for entry in entries if entry.problem is None]
    if len(flat := [entry for entry in candidates if len(entry.shape) <= 2]) == 1:
        candidates = flat  # a lone vector or matrix needs no name, even beside cubes
    others = [entry for entry in entries if entry not in candidates[:1]]
    if not candidates:
        first = f"{others[0].name!r} {others[0].problem}"
        raise InputError(f"has no usable array among {_listing(others)}.\n{first}")
    if len(candidates) > 1:
        example = f"Name one, as in {path}:{candidates[0].name}"
        raise InputError(f"holds {len(candidates)} arrays: {_listing(candidates)}.\n{example}")
    return candidates[0], (f"read {candidates[0].name!r}, and passed over {_listing(others)}.",)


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


def lone_array(
    path: Path, name: str | None, values: Array, media: Media | None = None, *notes: str
) -> Loaded:
    """What a file of one array holds. A single channel of `media` gets no axis."""
    values = values[..., 0] if media and values.shape[-1] == 1 else values
    choose(path, [ArrayInfo.of(None, values.shape, values.dtype)], name)
    array = values.astype(working_dtype(values.dtype), order="C")
    return Loaded(array, None, media.type_name if media else values.dtype.name, notes, media)


def optional(module: str) -> Any:
    """A library that only some users need."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"needs the package {package}. Run: pip install {package}") from None
