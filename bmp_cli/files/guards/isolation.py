"""Try a job in a child process first, where a C library may crash or hang without harm."""

import faulthandler
import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn, cast

from bmp_cli.errors import InputError
from bmp_cli.files.guards.errors import explaining_errors
from bmp_cli.files.registry import FORMATS, ProbedFormatModule

STUCK_SECONDS = 0.7  # of processor time in one library call, so a slow disk does not count
BYTES_PER_SECOND = 100 * 2**20
SPARE_BYTES = 160 * 2**20
HEARTBEAT_SECONDS = 0.05

CRASHED = "is damaged: reading it crashes or hangs its library. Copy or save it again."


def run_isolated(job: Callable[[], object]) -> None:
    """Raise the InputError that `job` raises, or another if it crashes or hangs."""
    reader, writer = os.pipe()
    with open(reader, "rb") as from_child:
        try:
            with warnings.catch_warnings(action="ignore"):  # of threads, which the child never uses
                child = os.fork()
            if child == 0:
                _run_as_child(job, writer)
        except (AttributeError, OSError):  # no fork, or no room for one; the file is likely sound
            return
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


@contextmanager
def resource_limits(n_bytes: int) -> Iterator[None]:
    """Limit an isolated job to the memory, and the time per call, that this much data takes."""
    import resource

    earlier = resource.getrlimit(resource.RLIMIT_AS)
    with suppress(OSError, ValueError):  # only Linux tells the size; the user's limit may be lower
        size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + n_bytes + SPARE_BYTES, earlier[1]))
    _die_when_stuck(STUCK_SECONDS + n_bytes / BYTES_PER_SECOND)
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, earlier)


def _run_as_child(job: Callable[[], object], pipe: int) -> NoReturn:
    try:
        _die_quietly()
        _die_when_stuck(STUCK_SECONDS)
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


def _die_when_stuck(seconds: float) -> None:
    """One timer kills. Another resets it, but only while Python code gets to run."""

    def reset_timer(*_: object) -> None:
        signal.setitimer(signal.ITIMER_PROF, seconds)

    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.signal(signal.SIGALRM, reset_timer)
    signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, HEARTBEAT_SECONDS, HEARTBEAT_SECONDS)
    reset_timer()


def probe_file(*arguments: str) -> None:
    """Takes the format's name, the path, and to read rather than list, a NAME that may be empty."""
    if threading.active_count() == 1:
        _probe_in_fork(*arguments)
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


def _probe_in_fork(format_name: str, path: str, name: str | None = None) -> None:
    format = next(each for each in FORMATS if each.name == format_name)
    module = cast(ProbedFormatModule, format.module())

    @explaining_errors()
    def job() -> None:
        if name is None:
            module.probe_listing(Path(path))
        else:
            module.probe_reading(Path(path), name or None)

    run_isolated(job)


if __name__ == "__main__":
    try:
        _probe_in_fork(*sys.argv[1:])
    except InputError as error:
        print(json.dumps(str(error)))
