"""Opens a Dask client and runs functions through it, never waiting on a dead cluster."""

import asyncio
import errno
import logging
import math
import os
import pickle
import signal
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias

from bmp_cli.batch import Executor
from bmp_cli.batch.codes import Codes
from bmp_cli.batch.job import Job, Numbered
from bmp_cli.core.processes import children_deaf_to_ctrl_c
from bmp_cli.core.shared import Shared
from bmp_cli.core.threads import within_quota
from bmp_cli.errors import InputError
from bmp_cli.run import Run

Future: TypeAlias = Any  # Dask's

LOCAL = "local"
LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 4  # more suits a slow network, and reports a wrong address later
HIGHEST_PORT = 65535
DASK_LOGGERS = ("distributed", "distributed.client")  # Dask gives each a level of its own
DASK_VARIABLES = ("PYTHONHASHSEED", "__DASK_PARENT_PID")  # it sets these beside the configured ones
POLL_SECONDS = 0.25  # less notices a cut or a failure sooner, and asks the scheduler more
NO_WORKER_SECONDS = 10.0  # long enough for a worker that died to be restarted
IN_FLIGHT_PER_THREAD = 3  # blocks: enough to hide the time that they spend on the way


class _Abandoned(Exception):
    """The batch was cut while it waited for a block."""


def remote_codes(
    executor: Executor, job: Job, blocks: Iterator[Numbered], run: Run
) -> Generator[Codes, None, None]:
    """Those of each block in turn. A cut does not wait for the block in hand."""

    def while_waiting() -> None:
        if job.is_abandoned(run):
            raise _Abandoned

    tasks: Any
    with ExitStack() as stack, suppress(_Abandoned):
        if _is_dask_object(executor):
            tasks = stack.enter_context(open_tasks(executor, keyword="executor"))
        elif not isinstance(tasks := getattr(executor, "_tasks", executor), Tasks):
            raise InputError(
                "`executor` must be what connect yields, or a Dask client or cluster, "
                f"not {executor!r}."
            )
        share = job.time_share(run, math.ceil(job.signals / sum(tasks.workers().values())))
        yield from tasks.map(partial(job, max_time=share), blocks, while_waiting)


@contextmanager
def open_tasks(
    scheduler: Any, threads: int | None = None, keyword: str = "scheduler"
) -> Iterator["Tasks"]:
    """Closes only what it opened: a client or cluster that is given stays its owner's."""
    try:
        import distributed
    except ImportError as error:
        raise InputError('`scheduler` needs Dask. Run: pip install "dask[distributed]"') from error
    name = _checked_name(scheduler, keyword)
    with ExitStack() as stack:
        stack.enter_context(_quiet_logs)
        if name == LOCAL:
            stack.enter_context(_restoring_environment)
            with children_deaf_to_ctrl_c():
                scheduler = stack.enter_context(_local_cluster(distributed, threads))
        client = scheduler
        if not isinstance(client, distributed.Client):
            client = _new_client(distributed, scheduler, name, keyword)
            stack.callback(client.close)
        if name == LOCAL and not hasattr(signal, "pthread_sigmask"):
            client.run(signal.signal, signal.SIGINT, signal.SIG_IGN)
        yield Tasks(client, name)


def _is_dask_object(given: object) -> bool:
    dask = sys.modules.get("distributed")  # whoever has one has imported it
    return dask is not None and isinstance(given, dask.Client | dask.deploy.Cluster)


def _checked_name(scheduler: Any, keyword: str) -> str:
    """What messages call the scheduler."""
    if _is_dask_object(scheduler):
        kind = type(scheduler).__name__
        if getattr(scheduler.status, "name", scheduler.status) in ("closing", "closed"):
            raise InputError(f"`{keyword}` is a {kind} that has been closed. Give an open one.")
        if scheduler.asynchronous:
            raise InputError(f"`{keyword}` is an asynchronous {kind}. Give a blocking one.")
        return f"the Dask {kind}"
    host, _, port = str(scheduler).rpartition("://")[2].rpartition(":")
    if scheduler != LOCAL and not (host and port.isdecimal() and 0 < int(port) <= HIGHEST_PORT):
        others = "" if isinstance(scheduler, str) else " or a Dask client or cluster,"
        raise InputError(
            f"`{keyword}` must be {LOCAL} or an address such as tcp://HOST:8786,{others} "
            f"not {scheduler!r}."
        )
    return str(scheduler)


def _new_client(distributed: Any, scheduler: Any, name: str, keyword: str) -> Any:
    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(
            errno.ECONNREFUSED,
            f"no Dask scheduler answered within {CONNECT_SECONDS} seconds. Check the address, "
            "and that 'dask scheduler' is running there",
            name,
        ) from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"`{keyword}` cannot be {name!r}: {error}") from error


def _local_cluster(distributed: Any, threads: int | None) -> Any:
    """A process for each thread that may be used, reachable from this machine only."""
    return distributed.LocalCluster(
        n_workers=within_quota(threads),
        threads_per_worker=1,
        host=LOOPBACK,
        # Even without a dashboard it serves its status, by default on every interface.
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


@Shared
@contextmanager
def _restoring_environment() -> Iterator[None]:
    """Dask limits its workers' threads through the environment of this process."""
    import dask.config

    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), *DASK_VARIABLES]
    found = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in names:
            os.environ.pop(name, None)
        os.environ.update(found)


@Shared
@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Dask logs tracebacks for failures that it recovers from, or that are raised anyway."""
    loggers = list(map(logging.getLogger, DASK_LOGGERS))
    # A local cluster silences the handlers, and two of them may restore these out of order.
    parts: list[logging.Logger | logging.Handler] = [*loggers, *loggers[0].handlers]
    levels = {part: part.level for part in parts}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for part, level in levels.items():
            part.setLevel(level)


@Shared
@contextmanager
def _allowing_large_graphs() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _apply(block: Any, job: Callable[[Any], Any]) -> Any:
    return job(block)


class Tasks:
    """Calls on the workers. Any failure of the cluster itself is a ConnectionError."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def workers(self) -> dict[str, int]:
        """The threads of each worker, by its address, once there is at least one."""
        deadline, demand = time.monotonic() + NO_WORKER_SECONDS, None
        while True:
            self._require_scheduler()
            with suppress(OSError):  # if the scheduler is gone, the next round says so
                if threads := self._client.nthreads():
                    return dict(threads)
            # An adaptive cluster starts a worker only once there is a task.
            demand = demand or self._client.submit(int, pure=False)
            if time.monotonic() > deadline:
                raise self._failure(
                    f"the scheduler has had no workers for {NO_WORKER_SECONDS:g} seconds. "
                    "Start some with 'dask worker'"
                )
            time.sleep(POLL_SECONDS)

    def submit(
        self, function: Callable[..., Any], *arguments: Any, near: str | None = None
    ) -> Future:
        """Start a call, in which futures stand for their values. Dask repeats it if it is lost."""
        self._require_scheduler()
        placement = {"workers": [near], "allow_other_workers": True} if near else {}
        with _allowing_large_graphs:
            return self._client.submit(function, *arguments, pure=False, **placement)

    def map(
        self,
        job: Callable[[Any], Any],
        blocks: Iterable[Any],
        while_waiting: Callable[[], None] = lambda: None,
    ) -> Generator[Any, None, None]:
        """The answers in order, a few blocks ahead. Closing the generator cancels the rest."""
        most_in_flight = IN_FLIGHT_PER_THREAD * sum(self.workers().values())
        shared_job = self.share(job)
        in_flight: deque[Future] = deque()

        def oldest() -> Any:
            answer = self.result(in_flight[0], while_waiting)
            in_flight.popleft()
            return answer

        try:
            for block in blocks:
                # Inside a partial, Dask does not search the block for tasks of its own.
                in_flight.append(self.submit(partial(_apply, block), shared_job))
                if len(in_flight) >= most_in_flight:
                    yield oldest()
            while in_flight:
                yield oldest()
        finally:
            self.cancel(list(in_flight))

    def holders(self, values: list[Future]) -> list[str | None]:
        """For each value, a worker that has it; None if it is still to be computed."""
        self._require_scheduler()
        try:
            by_key = self._client.who_has(values)
        except OSError as error:
            raise self._failure("the scheduler stopped") from error
        return [next(iter(by_key.get(value.key, ())), None) for value in values]

    def share(self, value: Any) -> Future:
        """Each worker fetches this once. Unlike scattered data, it outlives all of them."""
        import cloudpickle

        return self.submit(pickle.loads, cloudpickle.dumps(value))

    def result(self, future: Future, while_waiting: Callable[[], None] = lambda: None) -> Any:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        # A timeout on Dask's own wait would restart the transfer of a large result for ever.
        fetch = self._client.gather(future, asynchronous=True)
        arrival = asyncio.run_coroutine_threadsafe(fetch, self._client.loop.asyncio_loop)
        try:
            while not futures.wait([arrival], POLL_SECONDS).done:
                while_waiting()
                self.workers()
            return arrival.result()
        except KilledWorker as error:
            raise self._failure(
                "several workers died on the same task. See their logs; they may be out of memory"
            ) from error
        except (futures.CancelledError, CommClosedError) as error:
            raise self._failure("the scheduler stopped, or dropped the work") from error
        except ModuleNotFoundError as error:
            raise self._failure(
                f"the cluster lacks the module {error.name}. Install bmp on all its machines"
            ) from error
        finally:
            arrival.cancel()

    def cancel(self, pending: list[Future]) -> None:
        if pending and self._client.status == "running":
            with suppress(OSError):  # a scheduler that has gone has nothing left to cancel
                self._client.cancel(pending)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._failure("the connection to the scheduler is closed")

    def _failure(self, cause: str) -> ConnectionError:
        return ConnectionError(errno.ECONNABORTED, cause, self._address)
