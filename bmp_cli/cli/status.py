"""Exit statuses. Scripts depend on these numbers."""

from enum import IntEnum

from bmp_cli.task.result import Result


class Status(IntEnum):
    DONE = 0
    FAILED = 1  # not the input's fault: a full disk, no memory
    BAD_INPUT = 2  # nothing was written
    FELL_SHORT = 3  # written, but a target was missed or a cap ended the run
    INTERRUPTED = 130  # 128 + SIGINT, as shells report it
    TERMINATED = 143  # 128 + SIGTERM


def status_of(result: Result) -> Status:
    return Status.FELL_SHORT if result.cut_short or result.target_met is False else Status.DONE
