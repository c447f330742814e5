"""Runs functions on workers, and never waits for a cluster that cannot answer."""

import asyncio
import errno
import pickle
import time
import warnings
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from typing import Any, TypeAlias

Future: TypeAlias = Any  # Dask's

POLL_SECONDS = 0.25
NO_WORKER_SECONDS = 10.0  # long enough for a worker that died to be restarted


class Tasks:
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
