"""Opens a Dask client and runs functions through it, never waiting on a dead cluster."""

import asyncio
import errno
import logging
import os
import pickle
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeAlias

from bmp_cli.core.threads import available_threads
from bmp_cli.errors import InputError

Future: TypeAlias = Any  # Dask's

LOCAL = "local"
LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 4
HIGHEST_PORT = 65535
DASK_LOGGERS = ("distributed", "distributed.client")  # Dask gives each a level of its own
POLL_SECONDS = 0.25
NO_WORKER_SECONDS = 10.0  # long enough for a worker that died to be restarted


@contextmanager
def open_client(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            '`scheduler` needs Dask. In the clone of bmp, run: pip install ".[dask]"'
        ) from error
    with ExitStack() as stack:
        stack.enter_context(_quiet_logs())
        if address == LOCAL:
            target = stack.enter_context(_local_cluster(distributed))
        else:
            target = _checked(address)
        try:
            client = distributed.Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise ConnectionError(
                errno.ECONNREFUSED,
                f"no Dask scheduler answered within {CONNECT_SECONDS} seconds. Check the address, "
                "and that 'dask scheduler' is running there",
                address,
            ) from error
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"`scheduler` cannot be {address!r}: {error}") from error
        stack.callback(client.close)
        if address == LOCAL:
            client.run(_ignore_ctrl_c)
        yield client


def _checked(address: str) -> str:
    host, _, port = str(address).rpartition("://")[2].rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) <= HIGHEST_PORT):
        raise InputError(
            f"`scheduler` must be {LOCAL} or an address such as tcp://HOST:8786, not {address!r}."
        )
    return address


@contextmanager
def _local_cluster(distributed: Any) -> Iterator[Any]:
    """A process for each core, reachable from this machine only."""
    environment = dict(os.environ)
    try:
        with distributed.LocalCluster(
            n_workers=available_threads(),
            threads_per_worker=1,
            host=LOOPBACK,
            # Even without a dashboard it serves its status, by default on every interface.
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster:
            yield cluster
    finally:  # Dask limits its workers' threads through the environment of this process
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


def _ignore_ctrl_c() -> None:
    """A terminal signals the workers too, but they are needed to finish the answer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Dask logs tracebacks for failures that it recovers from, or that are raised anyway."""
    levels = {logger: logger.level for logger in map(logging.getLogger, DASK_LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class Tasks:
    """Calls on the workers. Any failure of the cluster itself is a ConnectionError."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    def workers(self) -> dict[str, int]:
        """The threads of each worker, by its address, once there is at least one."""
        deadline = time.monotonic() + NO_WORKER_SECONDS
        while True:
            self._require_scheduler()
            with suppress(OSError):  # if the scheduler is gone, the next round says so
                if threads := self._client.nthreads():
                    return dict(threads)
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
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, pure=False, **placement)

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
