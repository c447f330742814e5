"""Ways to run a job over blocks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol


class Executor(Protocol):
    def map(self, job: Callable[[Any], Any], blocks: Iterable[Any]) -> Iterator[Any]:
        """The results in order, taking only a few blocks ahead."""


class Threads:
    def __init__(self, count: int) -> None:
        self.count = count

    def map(self, job: Callable[[Any], Any], blocks: Iterable[Any]) -> Iterator[Any]:
        if self.count == 1:
            yield from map(job, blocks)
            return
        from concurrent.futures import Future, ThreadPoolExecutor

        pending: deque[Future[Any]] = deque()
        with ThreadPoolExecutor(self.count) as pool:
            try:
                for block in blocks:
                    pending.append(pool.submit(job, block))
                    if len(pending) > 2 * self.count:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                pool.shutdown(cancel_futures=True)
