"""Follows a run: the live display, a bar for each slow pass over A, and the request to stop."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bmp_cli.cli.status import Interruption
from bmp_cli.core.operators.out_of_core import OutOfCore, PassKind, ScanAbandoned, ignore_progress
from bmp_cli.run import Callback, Progress

if TYPE_CHECKING:
    from bmp_cli.cli.display.live import LiveDisplay

# A shorter run is over before a display could be read, and in less time than Rich takes to import.
_DELAY_SECONDS = 0.2
_BAR_WIDTH = 24
_REDRAW_SECONDS = 0.1  # also the delay, so that a quick pass does not flicker
_GRACE_SECONDS = 2.0  # after Ctrl-C, time for passes to end and so for the answer to be completed
_CLEAR_LINE = "\r\x1b[2K"


class ProgressReporter:
    """Opens the live display once a run on a terminal has lasted long enough to want one."""

    def __init__(self, title: str, interruption: Interruption, is_shown: bool) -> None:
        self._title, self._interruption, self._is_shown = title, interruption, is_shown
        self._show_from = time.monotonic() + _DELAY_SECONDS
        self._display: LiveDisplay | None = None
        self._scans, self._is_bar_drawn = 0, False
        self._next_draw: float | None = None  # of the bar; None between passes
        self._give_up_at: float | None = None

    def __call__(self, progress: Progress) -> bool:
        """As a solver's callback: returns whether to stop."""
        self.report(progress)
        return self._interruption.status is not None

    def report(self, progress: Progress) -> None:
        if self._is_shown and time.monotonic() >= self._show_from:
            from bmp_cli.cli.display.live import LiveDisplay

            self._display = self._display or LiveDisplay(self._title)
            self._display.show(progress)

    def follow_pass(self, kind: PassKind, done: float) -> None:
        """Its bar is on the cursor's line, which the live display redraws as its own last one."""
        now = time.monotonic()
        if self._next_draw is None:
            self._next_draw = now + _REDRAW_SECONDS
            self._scans += kind == "scan"
        if done >= 1:
            self._end_pass()
            return
        if self._interruption.status is not None:
            self._give_up_at = self._give_up_at or now + _GRACE_SECONDS
            if now >= self._give_up_at:
                self._give_up_at = None  # finishing the answer gets a grace of its own
                self._end_pass()
                raise ScanAbandoned if kind == "scan" else KeyboardInterrupt
        if self._is_shown and now >= self._next_draw:
            self._next_draw, self._is_bar_drawn = now + _REDRAW_SECONDS, True
            label = f"scan {self._scans}" if kind == "scan" else "fetching columns"
            line = f"  {label} [{'#' * int(done * _BAR_WIDTH):-<{_BAR_WIDTH}}] {done:4.0%}"
            line = line[: shutil.get_terminal_size().columns - 1]
            print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)

    def _end_pass(self) -> None:
        if self._is_bar_drawn:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
        self._next_draw, self._is_bar_drawn = None, False

    def close(self) -> None:
        if self._display is not None:
            self._display.close()
        self._end_pass()


@contextmanager
def watching(
    title: str, interruption: Interruption, matrix: object = None, *, quiet: bool = False
) -> Iterator[Callback]:
    """Yield a callback for `solve`. After an interruption, a slow pass over `matrix` is given up.

    Unless the solver can do without that pass, the block then ends in KeyboardInterrupt.
    """
    is_shown = not quiet and sys.stderr is not None and sys.stderr.isatty()
    reporter = ProgressReporter(title, interruption, is_shown)
    if isinstance(matrix, OutOfCore):
        matrix.watcher = reporter.follow_pass
    try:
        yield reporter
    finally:
        reporter.close()
        if isinstance(matrix, OutOfCore):
            matrix.watcher = ignore_progress
