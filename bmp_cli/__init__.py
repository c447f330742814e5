"""Sparse recovery by Blended Matching Pursuit."""

from bmp_cli._version import __version__
from bmp_cli.api import solve
from bmp_cli.comparison import compare
from bmp_cli.core.losses import Ball, Huber, PNorm
from bmp_cli.errors import InputError
from bmp_cli.result import Result
from bmp_cli.solvers import BMP

__all__ = [
    "BMP",
    "Ball",
    "Huber",
    "InputError",
    "PNorm",
    "Result",
    "__version__",
    "compare",
    "solve",
]
