"""Checks a command's output paths before its work, and writes all the files or none."""

import io
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from bmp_cli.cli import display
from bmp_cli.cli.display.wording import blaming
from bmp_cli.cli.options import flag
from bmp_cli.errors import InputError
from bmp_cli.files import StagedOutputs, check_output, write_array

if TYPE_CHECKING:
    from bmp_cli.reports.pictures import Gallery

Output: TypeAlias = tuple[Path, Callable[[BinaryIO], object]]  # a file, and what fills it

_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
# What Windows forbids in a name.
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]')


def given_paths(options: object) -> dict[str, Path]:
    """The paths in a dataclass of output options, by keyword. A dash is standard output."""
    return {
        keyword: Path("/dev/stdout") if path == Path("-") else path
        for keyword, path in vars(options).items()
        if isinstance(path, Path)
    }


def default_name(*parts: str) -> Path:
    """A name that every system can create. Escaped as in a URL, two names never become one."""
    return Path(_FORBIDDEN.sub(lambda match: f"%{ord(match[0]):02X}", ".".join(parts)))


def prepare_folder(folder: Path, paths: Collection[Path], inputs: Sequence[Path] = ()) -> None:
    """Make the folder that --out names, and check the files that are to go in it."""
    with blaming("out"):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {folder} ({error.strerror}); choose another."
            ) from error
        for path in paths:
            check_output(path, inputs=inputs, kind="any")
    display.avoid(paths, is_json=False)


def check_outputs(
    paths: Mapping[str, Path],
    inputs: Sequence[Path],
    *,
    kinds: Mapping[str, Any] | None = None,
    figure: str = "plot",
    is_json: bool = False,
) -> None:
    """Refuse any path that would fail or do harm later, and keep text out of the others.

    Paths and kinds go by option keyword.
    """
    claimed_by: dict[str, str] = {}
    for keyword, path in paths.items():
        with blaming(keyword):
            check_output(path, inputs=inputs, kind=(kinds or {}).get(keyword, "any"))
            if keyword == figure and path.suffix.lower() not in _FIGURE_SUFFIXES:
                raise InputError(
                    f"{path}: the suffix names no figure format. "
                    f"End the name with one of {', '.join(_FIGURE_SUFFIXES)}."
                )
        first = claimed_by.setdefault(os.path.realpath(path), keyword)
        if first != keyword and not path.is_char_device():  # /dev/null can take them all
            raise InputError(
                f"{flag(first)} and {flag(keyword)} are both {path}; give each its own file."
            )
    display.avoid(paths.values(), is_json=is_json)


def write_outputs(
    outputs: Iterable[Output], extras: Iterable[Output] = (), protected: Iterable[Path] = ()
) -> set[Path]:
    """Write every output or none, so that they never describe different runs.

    One of the `extras` that cannot even be made does not cost the answer: it is reported and left
    out. Nor does giving up on them with a second Ctrl-C. Whatever has one of the `protected` names
    is moved aside. Returns the paths left out.
    """
    ready, failures, request_to_exit = list(outputs), {}, None
    for path, fill in extras:
        try:
            ready.append(_made_in_memory(path, fill))
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".:") or type(error).__name__
            failures[path] = f"{path} could not be made: {cause}."
        except (KeyboardInterrupt, SystemExit) as error:
            failures[path], request_to_exit = (
                f"{path} could not be made: it was interrupted.",
                error,
            )
            break
    with StagedOutputs(protected) as staged:
        for path, fill in ready:
            try:
                with staged.open(path) as file:  # a full disk may show only on closing
                    fill(file)
            except OSError as error:
                raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    if moves := [f"{old.name} to {os.path.relpath(new)}" for old, new in staged.moved.items()]:
        display.warn(f"Moved the earlier {' and '.join(moves)}.")
    for failure in failures.values():
        display.error(failure + " The other outputs were written." * bool(ready))
    if request_to_exit:
        raise request_to_exit
    return set(failures)


def _made_in_memory(path: Path, fill: Callable[[BinaryIO], object]) -> Output:
    content = io.BytesIO()
    fill(content)
    return path, lambda file: file.write(content.getbuffer())


def array_output(path: Path, array: Callable[[], Any], **layout: Any) -> Output:
    """`layout` has the keywords of `write_array`."""

    def write(file: BinaryIO) -> None:
        for note in write_array(file, path.suffix, array(), **layout):
            display.warn(f"{path}: {note}")

    return path, write


def text_output(path: Path, text: str) -> Output:
    return path, lambda file: file.write(f"{text}\n".encode(errors="backslashreplace"))


def figure_output(
    path: Path,
    runs: Mapping[str, Any],
    *,
    title: str | None = None,
    with_answer: bool = False,
    gallery: Callable[[], "Gallery | None"] = lambda: None,
    stamp: str | None = None,
) -> Output:
    """The histories of `runs`, logs by label; `with_answer` also draws that of the only one."""

    def figure() -> Any:
        from bmp_cli.reports.plots import history_figure, solve_figure

        if with_answer:
            return solve_figure(*runs.values(), title=title, gallery=gallery())
        return history_figure(runs, title=title, gallery=gallery())

    return drawn_output(path, figure, stamp)


def drawn_output(path: Path, figure: Callable[[], Any], stamp: str | None = None) -> Output:
    """`figure` may import Matplotlib, and returns what it has drawn. A PNG may bear a `stamp`."""

    def draw(file: BinaryIO) -> None:
        from bmp_cli.reports.style import own_settings

        with own_settings():
            from bmp_cli.reports.plots import save_figure

            missing = save_figure(figure(), file, path.suffix, stamp)
        if missing:
            display.warn(f"{path}: no installed font has {missing!r}, so boxes stand in for them.")

    return path, draw
