"""Checks a command's output paths before its work, and writes all the files or none."""

import io
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import blaming
from bmp_cli.cli.options import flag
from bmp_cli.cli.status import Status
from bmp_cli.errors import InputError
from bmp_cli.files import StagedOutputs, check_output, write_array
from bmp_cli.files.writing import free_names, is_stream

Fill: TypeAlias = Callable[[BinaryIO, Path], object]  # gets the open file, and its final name

_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
# What Windows forbids in a name.
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]')


def default_name(*parts: str) -> Path:
    """A name that every system can create. Escaped as in a URL, two names never become one."""
    return Path(_FORBIDDEN.sub(lambda match: f"%{ord(match[0]):02X}", ".".join(parts)))


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--out: cannot make the folder {folder} ({error.strerror}); choose another."
        ) from error


class Outputs:
    """A command's files, by the keyword of their option. A dash is standard output."""

    def __init__(
        self,
        options: Mapping[str, object],
        inputs: Sequence[Path] = (),
        *,
        is_json: bool = False,
        in_folder: bool = False,
        **kinds: Any,
    ) -> None:
        """Refuse any path that would fail or do harm later, and keep text out of the others.

        `kinds` says which need the suffix of an "array", a "signal" or a "figure". Files that are
        `in_folder` of --out have no options of their own.
        """
        self.paths = {
            keyword: Path("/dev/stdout") if path == Path("-") else path
            for keyword, path in options.items()
            if isinstance(path, Path)
        }
        self.written: list[Path] = []
        claimed_by: dict[str, str] = {}
        for keyword, path in self.paths.items():
            kind = kinds.get(keyword, "any")
            with blaming("out" if in_folder else keyword):
                check_output(path, inputs=inputs, kind="any" if kind == "figure" else kind)
                if kind == "figure" and path.suffix.lower() not in _FIGURE_SUFFIXES:
                    raise InputError(
                        f"{path}: the suffix names no figure format. "
                        f"End the name with one of {', '.join(_FIGURE_SUFFIXES)}."
                    )
            first = claimed_by.setdefault(os.path.realpath(path), keyword)
            if first != keyword and not path.is_char_device():  # /dev/null can take them all
                names = (self.paths[x].name if in_folder else flag(x) for x in (first, keyword))
                raise InputError(f"{' and '.join(names)} are both {path}; give each its own file.")
        display.avoid(self.paths.values(), is_json=is_json)

    def spare_earlier(self) -> None:
        """For an interrupted run: take other names, if these hold an earlier one."""
        files = {keyword: path for keyword, path in self.paths.items() if not is_stream(path)}
        if taken := [path for path in files.values() if path.exists()]:
            beside = free_names(files.values(), "partial")
            self.paths |= zip(files, beside, strict=True)
            names = ", ".join(map(str, beside))
            display.warn(
                f"{taken[0]} holds an earlier run, so the interrupted one goes to {names}."
            )

    def write(
        self, extras: Collection[str] = ("plot",), protected: Iterable[Path] = (), **fills: Fill
    ) -> None:
        """Write every file or none, so that they never describe different runs.

        One of the `extras` that cannot even be made does not cost the answer: it is reported and
        left out. Nor does giving up on them with a second Ctrl-C. Whatever has one of the
        `protected` names is moved aside.
        """
        paths, failures, request_to_exit = self.paths, [], None
        ready = {keyword: fills[keyword] for keyword in paths if keyword not in extras}
        for keyword in filter(paths.__contains__, extras):
            try:
                ready[keyword] = _made_in_memory(fills[keyword], paths[keyword])
            except Exception as error:
                cause = str(error).strip().partition("\n")[0].rstrip(".:") or type(error).__name__
                failures.append(f"{paths[keyword]} could not be made: {cause}.")
            except (KeyboardInterrupt, SystemExit) as error:
                failures.append(f"{paths[keyword]} could not be made: it was interrupted.")
                request_to_exit = error
                break
        with StagedOutputs(protected) as staged:
            for keyword, fill in ready.items():
                path = paths[keyword]
                try:
                    with staged.open(path) as file:  # a full disk may show only on closing
                        fill(file, path)
                except OSError as error:
                    raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        self.written = [path for keyword, path in paths.items() if keyword in ready]
        if moves := [f"{old.name} to {os.path.relpath(new)}" for old, new in staged.moved.items()]:
            display.warn(f"Moved the earlier {' and '.join(moves)}.")
        for failure in failures:
            display.error(failure + " The other outputs were written." * bool(ready))
        if request_to_exit:
            raise request_to_exit

    def status(self, of_work: Status = Status.DONE) -> Status:
        return of_work if len(self.written) == len(self.paths) else Status.FAILED


def _made_in_memory(fill: Fill, path: Path) -> Fill:
    content = io.BytesIO()
    fill(content, path)
    return lambda file, _: file.write(content.getbuffer())


def array_output(array: Any, *, sparse: bool = False, **layout: Any) -> Fill:
    """The keywords are those of `write_array`."""

    def write(file: BinaryIO, path: Path) -> None:
        for note in write_array(file, path.suffix, array, sparse=sparse, **layout):
            display.warn(f"{path}: {note}")

    return write


def text_output(text: Callable[..., str], *arguments: Any) -> Fill:
    """`text(*arguments)` is called only if the file is wanted."""
    return lambda file, _: file.write(f"{text(*arguments)}\n".encode(errors="backslashreplace"))


def figure_output(figure: Callable[[], Any], stamp: str | None = None) -> Fill:
    """Only `figure` may import Matplotlib. It returns what it has drawn. A PNG may bear a stamp."""

    def draw(file: BinaryIO, path: Path) -> None:
        from bmp_cli.reports.style import own_settings

        with own_settings():
            from bmp_cli.reports.plots import save_figure

            missing = save_figure(figure(), file, path.suffix, stamp)
        if missing:
            display.warn(f"{path}: no installed font has {missing!r}, so boxes stand in for them.")

    return draw
