"""Many signals on one dictionary: each with its own atoms, or all with the same."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from bmp_cli.run import Progress, Run


class Executor(Protocol):
    """What `connect` yields, or a Dask client."""

    def map(self, job: Callable[[Any], Any], blocks: Iterable[Any]) -> Iterator[Any]: ...


def report_count(run: Run, phase: str, done: Callable[[], int], total: int) -> None:
    """Begin a phase whose progress is a count of parts, and not the steps of a solver."""
    run.begin(phase)
    run.describe_progress = lambda seconds: Progress(
        phase, {}, 0, math.nan, math.nan, seconds, min(done(), total), total
    )
