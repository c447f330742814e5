"""Changes to the whole process that overlapping calls have in common."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from threading import RLock


class Shared:
    """The first to enter makes `change`, and the last to leave undoes it.

    If each restored what it had found, calls that end out of order would leave the change behind.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change = change
        self._undo = ExitStack()
        self._users = 0
        self._lock = RLock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()
