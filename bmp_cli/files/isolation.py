"""Try a job in a child process first, where a C library may crash or hang without harm."""

import faulthandler
import os
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from bmp_cli.errors import InputError

STUCK_SECONDS = 0.7  # of processor time in one library call, so a slow disk does not count
BYTES_PER_EXTRA_SECOND = 20 * 2**20  # one call may have to walk or unpack much of a large file
SPARE_BYTES = 160 * 2**20
HEARTBEAT_SECONDS = 0.05

CRASHED = "is damaged: reading it crashes or hangs its library. Copy or save it again."


def rehearse(job: Callable[[], object], file_size: int) -> None:
    """Raise the InputError that `job` raises, or another if it crashes, hangs or fills memory."""
    if not hasattr(os, "fork"):
        return
    reader, writer = os.pipe()
    with open(reader, "rb") as from_child:
        try:
            with warnings.catch_warnings(action="ignore"):  # of threads, which the child never uses
                child = os.fork()
            if child == 0:
                _run_as_child(job, writer, STUCK_SECONDS + file_size / BYTES_PER_EXTRA_SECOND)
        finally:
            os.close(writer)
        try:
            report = from_child.read()
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    if report != b"\n":
        raise InputError(report.decode().strip() or CRASHED)


def allow_memory(n_bytes: int) -> None:
    """In a rehearsal: from now on, let the process grow by this much and SPARE_BYTES."""
    import resource

    with suppress(OSError, ValueError):  # only Linux tells the size; the user's limit may be lower
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        limit = pages * resource.getpagesize() + n_bytes + SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))


def _run_as_child(job: Callable[[], object], pipe: int, patience: float) -> NoReturn:
    try:
        _die_quietly()
        _die_when_stuck(patience)
        message = ""
        try:
            job()
        except InputError as error:
            message = str(error)
        with open(pipe, "wb") as to_parent:
            to_parent.write(f"{message}\n".encode(errors="backslashreplace"))
    finally:
        os._exit(0)


def _die_quietly() -> None:
    import resource

    faulthandler.disable()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def _die_when_stuck(patience: float) -> None:
    """One timer kills. Another winds it up again, but only while Python code gets to run."""

    def wind_up(*_: object) -> None:
        signal.setitimer(signal.ITIMER_PROF, patience)

    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.signal(signal.SIGVTALRM, wind_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, HEARTBEAT_SECONDS, HEARTBEAT_SECONDS)
    wind_up()
