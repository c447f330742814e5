"""Tries a file of a fragile format in another process, before this one reads it."""

import json
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import cast

from bmp_cli.errors import InputError
from bmp_cli.files.guards.errors import explaining_errors
from bmp_cli.files.guards.isolation import rehearse
from bmp_cli.files.registry import FORMATS, FragileFormatModule


def try_file(*arguments: str) -> None:
    """Takes the format's name, the path, and to read rather than list, a NAME that may be empty."""
    if threading.active_count() == 1:
        _try_in_fork(*arguments)
        return
    # A fork can deadlock on what other threads hold, in BLAS above all, so start afresh.
    import subprocess

    with suppress(OSError):  # no room for a process; the file is likely sound
        report = subprocess.run(
            [sys.executable, "-P", "-m", __name__, *arguments],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            capture_output=True,
        ).stdout
        if report.startswith(b'"'):
            raise InputError(json.loads(report))


def _try_in_fork(format_name: str, path: str, name: str | None = None) -> None:
    format = next(each for each in FORMATS if each.name == format_name)
    module = cast(FragileFormatModule, format.module())

    @explaining_errors()
    def job() -> None:
        if name is None:
            module.rehearse_listing(Path(path))
        else:
            module.rehearse_reading(Path(path), name or None)

    rehearse(job)


if __name__ == "__main__":
    try:
        _try_in_fork(*sys.argv[1:])
    except InputError as error:
        print(json.dumps(str(error)))
