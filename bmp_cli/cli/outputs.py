"""Checks a command's output paths before its work, and writes all the files or none."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from bmp_cli.cli.display.wording import blaming
from bmp_cli.cli.options import flag
from bmp_cli.errors import InputError
from bmp_cli.files import StagedOutputs, check_output, write_array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Output: TypeAlias = tuple[Path, Callable[[BinaryIO], object]]  # a file, and what fills it

NOTHING_TO_DRAW = "--plot draws the steps of one signal, and many signals keep no history."
_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def given_paths(options: object) -> dict[str, Path]:
    """The paths in a dataclass of output options, by keyword."""
    return {keyword: path for keyword, path in vars(options).items() if isinstance(path, Path)}


def check_outputs(
    paths: Mapping[str, Path],
    inputs: Sequence[Path],
    *,
    arrays: Sequence[str] = (),
    figure: str = "plot",
) -> None:
    """Refuse any path that would fail or do harm later. Paths and kinds go by option keyword."""
    claimed_by: dict[str, str] = {}
    for keyword, path in paths.items():
        with blaming(keyword):
            check_output(path, inputs=inputs, kind="array" if keyword in arrays else "any")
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


def write_outputs(outputs: Iterable[Output]) -> None:
    """Write every output or none, so that they never describe different runs."""
    with StagedOutputs() as staged:
        for path, fill in outputs:
            try:
                with staged.open(path) as file:  # a full disk may show only on closing
                    fill(file)
            except OSError as error:
                raise OSError(error.errno, error.strerror or str(error), str(path)) from error


def array_output(path: Path, array: Any, **layout: Any) -> Output:
    """`layout` has the keywords of `write_array`."""
    return path, lambda file: write_array(file, path.suffix, array, **layout)


def text_output(path: Path, text: str) -> Output:
    return path, lambda file: file.write(f"{text}\n".encode(errors="backslashreplace"))


def figure_output(path: Path, figure: "Figure") -> Output:
    from bmp_cli.reports.plots import save_figure

    return path, lambda file: save_figure(figure, file, path.suffix)
