"""Turns Ctrl-C and SIGTERM into a request to stop, so that the work so far can be written."""

import signal
import time
from types import FrameType
from typing import Self

from bmp_cli.cli.status import Status

_STATUSES: dict[int, Status] = {
    signal.SIGINT: Status.INTERRUPTED,
    signal.SIGTERM: Status.TERMINATED,
}
# `timeout` and job managers signal a process and then its group. That echo is no second request.
_ECHO_SECONDS = 1.0


class Interruption:
    """In its `with` block, a first signal only sets `status`; a later one gives up at once."""

    def __init__(self) -> None:
        self.status: Status | None = None
        self._first_signal_at = 0.0

    def __enter__(self) -> Self:
        self._earlier_handlers = {
            number: signal.signal(number, self._on_signal) for number in _STATUSES
        }
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._earlier_handlers.items():
            signal.signal(number, handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self.status is None:
            self.status, self._first_signal_at = _STATUSES[number], time.monotonic()
        elif time.monotonic() - self._first_signal_at > _ECHO_SECONDS:
            raise SystemExit(self.status)
