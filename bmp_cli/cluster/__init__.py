"""A Dask cluster as a place for a large A and an executor for many signals.

Dask is imported on connecting.
"""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from bmp_cli.batch.dask_client import LOCAL, Tasks, open_tasks
from bmp_cli.cluster.operator import ClusterOperator
from bmp_cli.core.validation import require_count
from bmp_cli.files.guards.limits import parse_size
from bmp_cli.files.options import AS_STORED, Request
from bmp_cli.files.reading import read_or_stream
from bmp_cli.files.records import Loaded
from bmp_cli.files.streaming.stored_matrix import StoredMatrix

if TYPE_CHECKING:
    import distributed

Block = TypeVar("Block")
Answer = TypeVar("Answer")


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
        return self._tasks.map(job, blocks)


@contextmanager
def connect(
    scheduler: "str | distributed.Client | distributed.deploy.Cluster" = LOCAL,
    *,
    threads: int | None = None,
) -> Iterator[Cluster]:
    """Connect to a Dask cluster for the length of a `with` block.

    Parameters
    ----------
    scheduler : str, or a Dask client or cluster, default "local"
        The address of a running scheduler, such as "tcp://HOST:8786". "local" starts a worker
        process for each core, reachable from this machine only, and stops them afterwards. A
        script that uses it needs the guard ``if __name__ == "__main__":``. A client or
        cluster of your own is left open.
    threads : int, optional
        The most worker processes that "local" starts. Each has one thread.

    Yields
    ------
    Cluster
        An `executor` for `solve`, whose `load` spreads a matrix over the workers.

    Raises
    ------
    InputError
        If Dask is not installed, or `scheduler` is neither an address nor open for use.
    ConnectionError
        If no scheduler answers, or later if it stops or is left without workers.

    Examples
    --------
    >>> from bmp_cli import connect, solve
    >>> with connect("local") as cluster:  # doctest: +SKIP
    ...     one = solve(cluster.load("A.npy"), y, sparsity=20)
    ...     many = solve(A, Y, sparsity=20, executor=cluster)
    """
    require_count("threads", threads)
    with open_tasks(scheduler, threads) as tasks:
        yield Cluster(tasks)
