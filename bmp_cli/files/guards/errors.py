"""Turns whatever a reader raises into one message that names the file."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bmp_cli.errors import InputError
from bmp_cli.files.stdin import on_disk

MAX_DETAIL = 120  # a library's message may quote a whole damaged header
BAD_OFFSET = (errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)  # system errors that damage can cause


@contextmanager
def errors_naming(path: Path) -> Iterator[Path]:
    """Yields where to read `path`."""
    source = path
    try:
        yield (source := on_disk(path))
    except ImportError:  # the installation is at fault
        raise
    except Exception as error:  # on damaged files the libraries raise almost every type there is
        message = str(error) if isinstance(error, InputError) else _explain(error)
        # Standard input is read from a temporary file, which a reader's example may name.
        raise InputError(f"{path}: {message.replace(str(source), str(path))}") from error


def _explain(error: Exception) -> str:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return "no such file. Check the name and the current folder."
    if isinstance(error, PermissionError):
        return "permission denied. Make it readable, or use a copy."
    if isinstance(error, BlockingIOError):
        return "is still open in a program that writes it. Close it there."
    if isinstance(error, OSError) and re.search(r"to lock file|file locking", str(error)):
        return "cannot be locked. Close other handles on it, or set HDF5_USE_FILE_LOCKING=FALSE."
    if isinstance(error, MemoryError):
        return "does not fit in the free memory. Use a machine with more."
    if isinstance(error, OSError) and error.errno and error.errno not in BAD_OFFSET:
        return f"the system could not read it ({os.strerror(error.errno)}). Mend that, and retry."
    detail = " ".join(str(error).split())[:MAX_DETAIL] or type(error).__name__
    detail = detail.encode("ascii", "replace").decode()
    return f"cannot be read; it may be damaged or cut short ({detail}). Copy or save it again."
