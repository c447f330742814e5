"""The `bmp` command.

Start-up is most of a small job's time, so nothing here imports SciPy, h5py, Rich or Typer before it
is needed.
"""

from bmp_cli.cli.app import main

__all__ = ["main"]
