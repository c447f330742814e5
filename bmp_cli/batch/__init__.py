"""Many signals on one dictionary: each with its own atoms, or all with the same."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol


class Executor(Protocol):
    def map(self, job: Callable[[Any], Any], blocks: Iterable[Any]) -> Iterator[Any]:
        """The results in order, taking only a few blocks ahead."""
