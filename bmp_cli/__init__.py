"""Sparse recovery by Blended Matching Pursuit.

Names are imported on first use, so that the command can set up its process before NumPy loads.
"""

from importlib import import_module

from bmp_cli._version import __version__

TYPE_CHECKING = False  # importing `typing` would be most of the time that Ctrl-C is unguarded
if TYPE_CHECKING:
    from bmp_cli.api.comparison import Entry, compare
    from bmp_cli.api.learning import Learned, learn
    from bmp_cli.api.solving import solve
    from bmp_cli.cluster import connect
    from bmp_cli.core.losses import Ball, Huber, PNorm
    from bmp_cli.errors import InputError
    from bmp_cli.files.reading import load
    from bmp_cli.run import History, Progress
    from bmp_cli.solvers import BMP
    from bmp_cli.task.result import Result

_NAMES_BY_MODULE = {
    "api.comparison": ("Entry", "compare"),
    "api.learning": ("Learned", "learn"),
    "api.solving": ("solve",),
    "cluster": ("connect",),
    "core.losses": ("Ball", "Huber", "PNorm"),
    "errors": ("InputError",),
    "files.reading": ("load",),
    "run": ("History", "Progress"),
    "solvers": ("BMP",),
    "task.result": ("Result",),
}

__all__ = [
    "BMP",
    "Ball",
    "Entry",
    "History",
    "Huber",
    "InputError",
    "Learned",
    "PNorm",
    "Progress",
    "Result",
    "__version__",
    "compare",
    "connect",
    "learn",
    "load",
    "solve",
]


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
