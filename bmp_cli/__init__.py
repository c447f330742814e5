"""Sparse recovery by Blended Matching Pursuit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmp_cli._version import __version__
from bmp_cli.api import Entry, compare, solve
from bmp_cli.core.losses import Ball, Huber, PNorm
from bmp_cli.errors import InputError
from bmp_cli.run import History, Progress
from bmp_cli.solvers import BMP
from bmp_cli.task.result import Result

if TYPE_CHECKING:
    from bmp_cli.cluster import connect
    from bmp_cli.files.reading import load

_IMPORTED_ON_USE = {"connect": "bmp_cli.cluster", "load": "bmp_cli.files.reading"}

__all__ = [
    "BMP",
    "Ball",
    "Entry",
    "History",
    "Huber",
    "InputError",
    "PNorm",
    "Progress",
    "Result",
    "__version__",
    "compare",
    "connect",
    "load",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _IMPORTED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_IMPORTED_ON_USE[name]), name)
