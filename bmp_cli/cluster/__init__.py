"""Work on a Dask cluster. Dask is imported on connecting."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from bmp_cli.cluster.client import LOCAL, Future, Tasks, open_client
from bmp_cli.cluster.operator import ClusterOperator
from bmp_cli.files.guards.limits import parse_size
from bmp_cli.files.options import AS_STORED, Request
from bmp_cli.files.reading import read_or_stream
from bmp_cli.files.records import Loaded
from bmp_cli.files.streaming.stored_matrix import StoredMatrix

Block = TypeVar("Block")
Answer = TypeVar("Answer")

IN_FLIGHT_PER_THREAD = 3  # blocks: enough to hide the time that they spend on the way


class Cluster:
    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks

    def load(self, spec: str | os.PathLike[str], *, memory_limit: int | str | None = None) -> Any:
        """Like `bmp_cli.load`, but a dense matrix in a .npy or HDF5 file goes to the workers.

        They read it themselves, under the same path. `memory_limit` holds for each of them.
        """
        return self.spread(os.fspath(spec), parse_size(memory_limit)).array

    def spread(self, spec: str, memory_limit: int | None, request: Request = AS_STORED) -> Loaded:
        matrix = StoredMatrix.find(spec, request)
        if matrix is None:
            return read_or_stream(spec, memory_limit, request)
        return matrix.loaded_as(ClusterOperator(self._tasks, matrix, memory_limit))

    def map(
        self, job: Callable[[Block], Answer], blocks: Iterable[Block]
    ) -> Generator[Answer, None, None]:
        """`job` of each block, in order. Closing the iterator cancels what is left."""
        tasks = self._tasks
        most_in_flight = IN_FLIGHT_PER_THREAD * sum(tasks.workers().values())
        shared_job = tasks.share(job)
        in_flight: deque[Future] = deque()

        def oldest() -> Answer:
            answer: Answer = tasks.result(in_flight[0])
            in_flight.popleft()
            return answer

        try:
            for block in blocks:
                # Inside a partial, Dask does not search the block for tasks of its own.
                in_flight.append(tasks.submit(partial(_apply, block), shared_job))
                if len(in_flight) >= most_in_flight:
                    yield oldest()
            while in_flight:
                yield oldest()
        finally:
            tasks.cancel(list(in_flight))


@contextmanager
def connect(scheduler: str = LOCAL) -> Iterator[Cluster]:
    """Use the Dask scheduler at this address, or with "local" a worker process for each core.

    The cluster is an `executor` for `solve`, and its `load` spreads a matrix over the workers.
    """
    with open_client(scheduler) as client:
        yield Cluster(Tasks(client, scheduler))


def _apply(block: Block, job: Callable[[Block], Answer]) -> Answer:
    return job(block)
