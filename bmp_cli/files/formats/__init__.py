"""One module for each file format, imported only when needed, and here what they share.

A module has `read(source)`, and `list_arrays(source)` if a file may hold several. With suffixes it
has `write`, or for media `write_problem` and `write_media`. If it is tiled, it has `open_tiles`.
Its errors and notes leave out the file's name.
"""

from importlib import import_module
from typing import Any

from bmp_cli.errors import InputError

MATLAB_TYPES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def matlab_problem(kind: str) -> str | None:
    problem = f"is of MATLAB class {kind!r}, not numeric. Save it as a double matrix."
    return None if kind in MATLAB_TYPES else problem


def optional(module: str) -> Any:
    """A library that only some users need."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"needs the package {package}. Run: pip install {package}") from None
