"""A Dask cluster as a place for a large A and an executor for many signals.

Dask is imported on connecting.
"""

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
    """A connection to Dask workers, valid inside the `with` block of `connect`.

    Give it to `solve` as `executor` to share many signals among the workers. Use `load` to spread
    one large matrix over them.
    """

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks

    def load(self, spec: str | os.PathLike[str], *, memory_limit: int | str | None = None) -> Any:
        """Like `bmp_cli.load`, but a dense matrix in a .npy or HDF5 file goes to the workers.

        Parameters
        ----------
        spec : str or path-like
            FILE or FILE:NAME. The workers read the file themselves, under the same path.
        memory_limit : int or str, optional
            The most that each worker holds, in bytes or as text such as "512M". A worker streams
            what does not fit. The default is 30% of the worker's memory.

        Returns
        -------
        operator, ndarray or sparse array
            An `A` for `solve`. Any other kind of file is read into this process.
        """
        return self.spread(os.fspath(spec), parse_size(memory_limit)).array

    def spread(self, spec: str, memory_limit: int | None, request: Request = AS_STORED) -> Loaded:
        """`load` for the command line, which has reading options and logs what it read."""
        matrix = StoredMatrix.find(spec, request)
        if matrix is None:
            return read_or_stream(spec, memory_limit, request)
        return matrix.loaded_as(ClusterOperator(self._tasks, matrix, memory_limit))

    def map(
        self, job: Callable[[Block], Answer], blocks: Iterable[Block]
    ) -> Generator[Answer, None, None]:
        """Run `job` on the workers, once for each block.

        Parameters
        ----------
        job : callable
            Takes one block. It is pickled, and sent to each worker once.
        blocks : iterable
            Read only a few blocks ahead of the answers, so it may be larger than memory.

        Yields
        ------
        object
            `job(block)`, in the order of `blocks`. Closing the generator cancels what is left.
        """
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
    """Connect to a Dask cluster for the length of a `with` block.

    Parameters
    ----------
    scheduler : str, default "local"
        The address of a running scheduler, such as "tcp://HOST:8786". "local" starts a worker
        process for each core, reachable from this machine only, and stops them afterwards. A
        script that uses it needs the guard ``if __name__ == "__main__":``.

    Yields
    ------
    Cluster
        An `executor` for `solve`, whose `load` spreads a matrix over the workers.

    Raises
    ------
    InputError
        If Dask is not installed, or `scheduler` is not an address.
    ConnectionError
        If no scheduler answers, or later if it stops or is left without workers.

    Examples
    --------
    >>> from bmp_cli import connect, solve
    >>> with connect("local") as cluster:  # doctest: +SKIP
    ...     one = solve(cluster.load("A.npy"), y, sparsity=20)
    ...     many = solve(A, Y, sparsity=20, executor=cluster)
    """
    with open_client(scheduler) as client:
        yield Cluster(Tasks(client, scheduler))


def _apply(block: Block, job: Callable[[Block], Answer]) -> Answer:
    return job(block)
