"""Standard input as the file `-`. Readers seek and read twice, so they get a copy on disk."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from bmp_cli.errors import InputError

STDIN = Path("-")

_copy: ContextVar[Callable[[], Path] | None] = ContextVar("stdin", default=None)


@contextmanager
def dash_as_stdin() -> Iterator[None]:
    """Only within this block is `-` more than a file's name. The copy lasts as long."""
    with ExitStack() as cleanup:
        token = _copy.set(cache(lambda: _copied(cleanup)))
        cleanup.callback(_copy.reset, token)
        yield


def is_stdin(path: Path) -> bool:
    return path == STDIN and _copy.get() is not None


def namesake(path: Path) -> Path:
    """What outputs are named after: a name that starts with a dash would pass for an option."""
    return Path("stdin") if is_stdin(path) else path


def on_disk(path: Path) -> Path:
    """Where to read what the user calls `path`."""
    copy = _copy.get()
    return copy() if copy and path == STDIN else path


def _copied(cleanup: ExitStack) -> Path:
    import shutil
    import tempfile

    if sys.stdin is None or sys.stdin.isatty():
        state = "closed" if sys.stdin is None else "a terminal"
        raise InputError(f"standard input is {state}. Pipe the data in, or name a file.")
    try:
        folder = tempfile.TemporaryDirectory(prefix="bmp-", ignore_cleanup_errors=True)
        path = Path(cleanup.enter_context(folder), "stdin")
        with path.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
    except OSError as error:
        raise InputError(
            f"standard input cannot be copied to a temporary file ({error.strerror or error}). "
            "Set TMPDIR to a folder with room, or name a file."
        ) from error
    if not path.stat().st_size:
        raise InputError("standard input is empty. Check the command that feeds it.")
    return path
