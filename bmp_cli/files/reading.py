"""From FILE or FILE:NAME to an array, with every failure as a message that names the file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.detection import detect_format
from bmp_cli.files.records import ArrayInfo, Loaded

MAX_DETAIL = 120  # a library's message may quote a whole damaged header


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


def read_array(spec: str) -> Loaded:
    """Read FILE or FILE:NAME. The values are not scanned for NaN or infinity."""
    path, name = split_spec(spec)
    # A value that overflows float64 becomes infinity, which the solver reports with its position.
    with errors_naming(path), np.errstate(all="ignore"):
        format = detect_format(path)
        array, info, notes = format.module().read(path, name)
    notes = tuple(f"{path}: {note}" for note in notes)
    return Loaded(array, path, info.name, format.name, info.dtype, notes)


def list_arrays(path: str | os.PathLike[str]) -> list[ArrayInfo]:
    """Every entry of the file, usable or not, from the headers alone."""
    path = Path(path)
    with errors_naming(path):
        return detect_format(path).module().list_arrays(path)


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ImportError:
        raise  # the installation is at fault, not the file
    except Exception as error:  # on damaged files the libraries raise almost every type there is
        raise InputError(f"{path}: {_explain(error)}") from error


def _explain(error: Exception) -> str:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return "no such file. Check the name and the current folder."
    if isinstance(error, PermissionError):
        return "permission denied. Make it readable, or use a copy."
    if isinstance(error, MemoryError):
        return "does not fit in the free memory. Use a machine with more."
    detail = " ".join(str(error).split())[:MAX_DETAIL] or type(error).__name__
    detail = detail.encode("ascii", "replace").decode()
    return f"cannot be read; it may be damaged or cut short ({detail}). Copy or save it again."
