"""Write arrays: check the paths before the work, and replace them only with complete files."""

import filecmp
import io
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import BinaryIO, Literal, Self

import numpy as np

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.media import Media, Notes
from bmp_cli.files.records import Array, Names
from bmp_cli.files.registry import WRITERS
from bmp_cli.files.stdin import is_stdin

# These may lead to a regular file that the shell holds open, which a rename would cut off.
DESCRIPTOR_PATHS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


def write_array(
    file: BinaryIO,
    suffix: str,
    array: Array,
    *,
    sparse: bool,
    name: str = "coef",
    row_names: tuple[str, ...] = (),
    intercept: Array | None = None,
    media: Media | None = None,
) -> Notes:
    """Write an ndarray of 1 to 3 dimensions, or a SciPy sparse (n, B).

    With `sparse`, only the non-zeros are stored and a vector becomes (n, 1), except in .npy,
    which is always the full array. No suffix, as on /dev/null, means .npy. Only a sparse .csv
    keeps `row_names` and `intercept`. Pictures and sounds are stored as `media` says, which is that
    of the input. Returns notes of what that changed.
    """
    suffix = suffix.lower() or ".npy"
    if problem := _shape_problem(suffix, array.shape, media):
        raise InputError(problem)
    format, notes = WRITERS[suffix], tuple[str, ...]()
    array = array.astype(working_dtype(array.dtype), copy=False)
    if format.name != "npy" and sparse and array.ndim <= 2:
        array = _non_zeros(array)
    elif format.name != "npy" and not isinstance(array, np.ndarray):
        array = array.toarray()
    # The libraries seek, which a pipe cannot, and some do not recover from a failed write.
    image = io.BytesIO()
    if format.kind == "media":
        notes = format.module().write_media(image, array, media)
    else:
        is_ours = format.name in ("npy", "table")
        format.module().write(file if is_ours else image, array, Names(name, row_names, intercept))
    file.write(image.getbuffer())
    return notes


def _shape_problem(suffix: str, shape: tuple[int, ...], media: Media | None) -> str | None:
    format, problem = WRITERS[suffix], None
    if format.kind == "media":
        problem = format.module().write_problem(shape, media)
    elif format.kind != "array" and len(shape) > 2:
        problem = f"cannot hold shape {shape}. Write a .npy instead."
    return problem and f"A {suffix} file {problem}"


def _non_zeros(array: Array) -> Array:
    from scipy.sparse import csc_array

    matrix = csc_array(array.reshape(-1, 1) if array.ndim == 1 else array, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def check_output(
    path: str | os.PathLike[str], *, inputs: Iterable[Path], kind: Literal["array", "signal", "any"]
) -> None:
    """Raise InputError if `path` cannot, or must not, be written. A signal may be a picture."""
    try:
        problem = _output_problem(Path(path), inputs, kind)
    except OSError as error:
        problem = f"cannot be written ({error.strerror}). Choose another path."
    if problem:
        raise InputError(f"{path}: {problem}")


def check_signal_output(path: Path, shape: tuple[int, ...], media: Media | None) -> None:
    """Raise InputError, before the work, if the format of `path` cannot hold such a signal."""
    if problem := _shape_problem(path.suffix.lower() or ".npy", shape, media):
        raise InputError(f"{path}: {problem}")


def _output_problem(path: Path, inputs: Iterable[Path], kind: str) -> str | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        path.stat()  # from Python 3.14, the tests below hide errors such as a name that is too long
    if path.is_dir():
        return "is a folder. Name a file to write."
    if path.exists():
        for source in inputs:
            with suppress(OSError):
                if os.path.samestat(path.stat(), os.stat(0 if is_stdin(source) else source)):
                    return f"would overwrite the input {source}. Choose another name."
        if not os.access(path, os.W_OK):
            return "is read-only. Choose another name, or make it writable."
    known = [x for x, format in WRITERS.items() if kind == "signal" or format.kind != "media"]
    if kind != "any" and (path.suffix or not is_stream(path)) and path.suffix.lower() not in known:
        return f"the suffix names no {kind} format. End the name with one of {', '.join(known)}."
    if is_stream(path):
        return None
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir():
        return f"the folder {folder} does not exist. Create it, or choose another."
    if not os.access(folder, os.W_OK | os.X_OK):
        return f"the folder {folder} is not writable. Choose another."
    return None


def is_stream(path: Path) -> bool:
    if os.path.abspath(path).startswith(DESCRIPTOR_PATHS):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


class StagedOutputs:
    """Files that take their names together, once the `with` block has written them all.

    Devices and pipes cannot be staged, so they are written directly. A different file under one of
    the `protected` names is not lost, but `moved` aside.
    """

    def __init__(self, protected: Iterable[Path] = ()) -> None:
        self.moved: dict[Path, Path] = {}
        self._protected = {Path(os.path.realpath(path)) for path in protected}
        self._files: list[BinaryIO] = []
        self._temporaries: dict[Path, Path] = {}  # by the name that each will take
        self._backups: dict[Path, Path] = {}

    def __enter__(self) -> Self:
        return self

    def open(self, path: str | os.PathLike[str]) -> BinaryIO:
        """A binary file that will become `path`. The caller may close it, but need not."""
        path = Path(path)
        if is_stream(path):
            file = path.open("ab")
        else:
            target = Path(os.path.realpath(path))  # write through a symlink, as open() would
            self._temporaries[target] = temporary = _hidden_beside(target)
            file = temporary.open("xb")
            with suppress(OSError):  # a new file, or a file system that has no permissions
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        self._files.append(file)
        return file

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._commit()
        finally:
            self._discard()

    def _commit(self) -> None:
        for file in self._files:
            file.close()  # a full disk may show only now, so no rename comes before the last close
        earlier = (x for x in self._temporaries if x in self._protected and x.exists())
        doomed = [x for x in earlier if not filecmp.cmp(self._temporaries[x], x, shallow=False)]
        self.moved = dict(zip(doomed, free_names(doomed, "old"), strict=True))
        try:
            for target, temporary in self._temporaries.items():
                self._back_up(target)
                temporary.replace(target)
        except BaseException as error:  # Windows cannot replace a file that a program holds open
            self._undo()
            if isinstance(error, OSError):
                cause = f"cannot be replaced ({error.strerror}). Close it wherever it is open"
                raise OSError(error.errno, cause, str(target)) from error
            raise
        for target in self.moved:
            del self._backups[target]

    def _back_up(self, target: Path) -> None:
        """The old file keeps its name too, so that no reader finds it missing."""
        if target.exists():
            backup = self._backups[target] = self.moved.get(target) or _hidden_beside(target)
            try:
                os.link(target, backup)
            except OSError:  # not every file system has links
                import shutil

                shutil.copy2(target, backup)

    def _undo(self) -> None:
        for target, temporary in self._temporaries.items():
            if not temporary.exists():
                with suppress(OSError):  # a backup that cannot be put back is left in the folder
                    if backup := self._backups.pop(target, None):
                        backup.replace(target)
                    else:
                        target.unlink()

    def _discard(self) -> None:
        for file in self._files:
            with suppress(OSError):
                file.close()
        for hidden in (*self._temporaries.values(), *self._backups.values()):
            with suppress(OSError):
                hidden.unlink()


def free_names(paths: Iterable[Path], word: str) -> list[Path]:
    """As y.coef.old1.npy for y.coef.npy, with the first number that none of them has."""
    candidates = ([x.with_stem(f"{x.stem}.{word}{number}") for x in paths] for number in count(1))
    return next(names for names in candidates if not any(map(os.path.lexists, names)))


def _hidden_beside(target: Path) -> Path:
    return target.with_name(f".bmp-{os.urandom(8).hex()}.tmp")
