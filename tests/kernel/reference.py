"""The Python solver, which takes over wherever the kernel declines."""

from unittest.mock import patch

from bmp_cli import solve
from bmp_cli.core import kernel
from bmp_cli.run import Run


def solve_in_python(*arguments, **options):
    with patch.multiple(kernel.native, pursue=lambda *_: None, code=lambda *_: None):
        return solve(*arguments, **options)


def solve_in_kernel(*arguments, **options):
    with patch.object(Run, "record", side_effect=AssertionError("a step was taken in Python")):
        return solve(*arguments, **options)
