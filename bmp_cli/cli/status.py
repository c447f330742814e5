"""How a command ends: its exit status, and the signals that ask it to stop."""

import signal
import time
from enum import IntEnum
from types import FrameType
from typing import Self

from bmp_cli.task.result import Result

# `timeout` and job managers signal a process and then its group. That echo is no second request.
_ECHO_SECONDS = 1.0


class Status(IntEnum):
    """Scripts depend on these numbers."""

    DONE = 0
    FAILED = 1  # not the input's fault: a full disk, no memory
    BAD_INPUT = 2  # nothing was written
    FELL_SHORT = 3  # written, but a target was missed or a cap ended the run
    INTERRUPTED = 130  # 128 + SIGINT, as shells report it
    TERMINATED = 143  # 128 + SIGTERM


def status_of(result: Result) -> Status:
    return Status.FELL_SHORT if result.cut_short or result.target_met is False else Status.DONE


class Interruption:
    """Turns Ctrl-C and SIGTERM into a request to stop, so that the work so far can be written.

    In its `with` block, a first signal only sets `status`; a later one gives up at once.
    """

    def __init__(self) -> None:
        self.status: Status | None = None
        self._first_signal_at = 0.0

    def __enter__(self) -> Self:
        numbers = signal.SIGINT, signal.SIGTERM
        self._earlier_handlers = {each: signal.signal(each, self._on_signal) for each in numbers}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._earlier_handlers.items():
            signal.signal(number, handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self.status is None:
            self.status, self._first_signal_at = Status(128 + number), time.monotonic()
        elif time.monotonic() - self._first_signal_at > _ECHO_SECONDS:
            raise SystemExit(self.status)
