"""Decides when the live display is shown."""

import time
from typing import TYPE_CHECKING, Self

from bmp_cli.cli import display
from bmp_cli.cli.interruption import Interruption
from bmp_cli.run import Progress

if TYPE_CHECKING:
    from bmp_cli.cli.display.live import LiveDisplay

# A shorter run is over before a display could be read, and in less time than Rich takes to import.
_DELAY_SECONDS = 0.2


class ProgressReporter:
    """Opens the live display once a run on a terminal has lasted long enough to want one."""

    def __init__(self, title: str, interruption: Interruption, *, quiet: bool) -> None:
        self._interruption = interruption
        self._title = title
        self._wanted = not quiet and display.is_watched()
        self._show_from = time.monotonic() + _DELAY_SECONDS
        self._display: LiveDisplay | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._display is not None:
            self._display.close()

    def __call__(self, progress: Progress) -> bool:
        """As a solver's callback: returns whether to stop."""
        self.report(progress)
        return self._interruption.status is not None

    def report(self, progress: Progress) -> None:
        if not self._wanted or time.monotonic() < self._show_from:
            return
        if self._display is None:
            from bmp_cli.cli.display.live import LiveDisplay

            self._display = LiveDisplay(self._title)
        self._display.show(progress)
