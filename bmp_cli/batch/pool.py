"""The general solver on every core. It holds the interpreter's lock, so that takes processes.

The caller's thread always works too, and workers start only once the batch has proved long. If a
worker fails, for whatever reason, the caller solves its signals, and so meets any error itself.
"""

import io
import math
import pickle
import sys
from collections import deque
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import ExitStack, suppress
from time import perf_counter
from typing import Any

from bmp_cli.batch.codes import Codes
from bmp_cli.batch.job import Job, Numbered
from bmp_cli.core.processes import worker_pool
from bmp_cli.core.threads import blas_threads, within_quota
from bmp_cli.run import REPORT_INTERVAL, Run

START_SECONDS = 0.5  # of work ahead for each process; a worker takes about half that to start
TRIAL_SECONDS = 0.1  # of work before workers start: more forecasts the rest better, but delays them
CHUNK_SECONDS = 0.2  # of work sent at once: more hides the trip, and loses more to a cut
# Shares of `max_time` count on workers only with this much of it left. With less, one that starts
# late could leave its signal no time; with more, the shares are smaller than they need be.
AMPLE_SECONDS = 3.0
# Each worker holds a copy of the job. With a larger A the time goes to BLAS, which has threads.
MOST_BYTES = 1 << 26


class WorkerPool(ExitStack):
    def __init__(self, job: Job, run: Run, threads: int) -> None:
        super().__init__()
        self._solved: dict[int, Codes] = {}  # of the signals in hand, by number
        self._job, self._run, self._signals, self._threads = job, run, job.signals, threads
        self._waiting: deque[Numbered] = deque()
        self._sent: dict[Any, list[Numbered]] = {}  # the chunks that workers hold, by future
        self._may_start = threads > 1 and not getattr(sys, "frozen", False)
        self._pool: Any = None
        self._workers = 0
        self._seconds, self._count = 0.0, 0  # of the caller's own work

    def solve(self, signals: list[Numbered]) -> dict[int, Codes]:
        """By number. After a cut, some are missing."""
        self._waiting, self._solved = deque(signals), {}
        while (self._waiting or self._sent) and not self._job.is_abandoned(self._run):
            if self._run.cut:
                self._waiting.clear()
            own = self._waiting.popleft() if self._waiting else None
            self._send_chunks()
            if own is not None:
                self._solve_here(own)
            self._collect(0 if self._waiting else REPORT_INTERVAL)
            self._job.coded = len(self._solved)
        return self._solved

    def _solve_here(self, numbered: Numbered) -> None:
        number, start = numbered[0], perf_counter()
        self._solved[number] = self._job.one(numbered, self._time_share(number))
        self._seconds, self._count = self._seconds + perf_counter() - start, self._count + 1
        if self._may_start and self._seconds >= TRIAL_SECONDS:
            ahead = self._seconds * (self._signals / (number + 1) - 1)
            if (processes := min(self._threads, int(ahead / START_SECONDS))) > 1:
                self._may_start = False
                self._start_workers(min(within_quota(processes), self._signals - number - 1) - 1)

    def _time_share(self, number: int) -> float | None:
        """Time that a signal leaves unused goes to those after it."""
        left = self._signals - number
        if (self._run.stop.max_time or 0) - self._run.seconds < AMPLE_SECONDS:
            return self._job.time_share(self._run, left)
        if self._may_start:  # workers would start after this signal
            return self._job.time_share(self._run, 1 + math.ceil((left - 1) / self._threads))
        return self._job.time_share(self._run, math.ceil(left / (1 + self._workers)))

    def _start_workers(self, count: int) -> None:
        with suppress(Exception):  # a job that cannot be sent, or no more processes to be had
            import cloudpickle  # it sends the functions and classes of scripts and notebooks too

            job = _Bounded()
            cloudpickle.dump(self._job, job)
            self._pool = self.enter_context(worker_pool(count, _receive, job.getvalue()))
            self.enter_context(blas_threads(1))
            self._workers = count

    def _send_chunks(self) -> None:
        """They shrink towards the end of a block, so that all finish together."""
        while self._workers and self._waiting:
            even = len(self._waiting) // (2 * self._threads)
            if len(self._sent) >= self._workers * (2 if even else 1):  # a second spares a wait
                return
            count = max(1, min(int(CHUNK_SECONDS * self._count / self._seconds), even))
            chunk = [self._waiting.popleft() for _ in range(count)]
            try:
                self._sent[self._pool.submit(_solve, chunk, self._time_share(chunk[0][0]))] = chunk
            except BrokenExecutor:
                self._take_back(chunk)

    def _collect(self, patience: float) -> None:
        for future in wait(self._sent, patience, FIRST_COMPLETED).done if self._sent else ():
            chunk = self._sent.pop(future)
            if future.exception() is None:
                self._solved.update(future.result())
            else:
                self._take_back(chunk)

    def _take_back(self, chunk: list[Numbered]) -> None:
        self._waiting.extendleft(reversed(chunk))
        self._workers = 0


class _Bounded(io.BytesIO):
    def write(self, data: Any, /) -> int:
        if self.tell() + memoryview(data).nbytes > MOST_BYTES:
            raise MemoryError
        return super().write(data.raw() if isinstance(data, pickle.PickleBuffer) else data)


_received: list[Any] = []  # in a worker: the job, or at first its pickle


def _receive(job: bytes) -> None:
    _received.append(job)


def _solve(chunk: list[Numbered], max_time: float | None) -> dict[int, Codes]:
    if isinstance(_received[0], bytes):  # here, an error goes back to the caller in silence
        _received[0] = pickle.loads(_received[0])
    job: Job = _received[0]
    return job.each(chunk, max_time)
