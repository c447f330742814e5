"""From FILE or FILE:NAME to an array, with every failure as a message that names the file."""

import os
from pathlib import Path

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.cache import parsed
from bmp_cli.files.detection import detect_format
from bmp_cli.files.guards.errors import errors_naming
from bmp_cli.files.options import AS_STORED, Request
from bmp_cli.files.records import ArrayInfo, Loaded
from bmp_cli.files.registry import TABLE, Format


def split_spec(spec: str) -> tuple[Path, str | None]:
    """Split FILE:NAME. Both parts may hold colons, so the longest existing FILE wins."""
    spec = os.path.expanduser(spec)
    if os.path.lexists(spec):
        return Path(spec), None
    splits = [(spec[:at], spec[at + 1 :]) for at in reversed(range(len(spec))) if spec[at] == ":"]
    existing = [split for split in splits if os.path.isfile(split[0])]
    plausible = [split for split in splits if Path(split[0]).suffix]  # to name the missing file
    file, name = (*existing, *plausible, (spec, ""))[0]
    return Path(file), name or None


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


def safe_format(path: Path, name: str | None, request: Request) -> Format:
    """The file's format, once it is known that reading `name` will not bring the process down."""
    format = detect_format(path)
    if request.options.drop and format is not TABLE:
        raise InputError("is no table of text, so `drop` cannot leave columns out of it.")
    if format.fragile:
        parsed(_rehearse, path, format.name, name or "")
    return format


def _rehearse(path: Path, format_name: str, *name: str) -> None:
    from bmp_cli.files.rehearsal import try_file

    try_file(format_name, str(path), *name)
