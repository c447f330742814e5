"""The Python solver, which takes over wherever the kernel declines."""

from unittest.mock import patch

from bmp_cli import solve
from bmp_cli.core import kernel
from bmp_cli.run import Run


def solve_in_python(*arguments, **options):
    with (
        patch.object(kernel.native, "pursue", return_value=None),
        patch("bmp_cli.batch.separate.can_hold", return_value=False),
    ):
        return solve(*arguments, **options)


def solve_in_kernel(*arguments, **options):
    with patch.object(Run, "record", side_effect=AssertionError("a step was taken in Python")):
        return solve(*arguments, **options)
