"""Starts another interpreter. Unlike multiprocessing's, it never runs the user's script again."""

import os
import sys
from typing import Any

from bmp_cli.core.threads import THREAD_VARIABLES


def server_environment() -> dict[str, str]:
    """It finds the modules that this process finds, and computes on one thread."""
    folders = os.pathsep.join(each for each in sys.path if isinstance(each, str))
    return os.environ | {"PYTHONPATH": folders} | dict.fromkeys(THREAD_VARIABLES, "1")


def start_server(module: str) -> Any:
    """A process that runs this module's `serve`, with pipes for its input and output."""
    import subprocess

    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"import {module} as m; m.serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=server_environment(),
        start_new_session=True,  # out of the reach of Ctrl-C
    )
