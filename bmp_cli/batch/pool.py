"""The general solver on every core. It holds the interpreter's lock, so that takes processes.

The caller's thread always works too, and workers start only once the batch has proved long. If a
worker fails, for whatever reason, the caller solves its signals, and so meets any error itself.
"""

import io
import math
import os
import pickle
import sys
from collections import deque
from contextlib import ExitStack, suppress
from threading import Condition, Thread
from time import perf_counter
from typing import Any

from bmp_cli.batch.codes import Codes
from bmp_cli.batch.job import Job, Numbered
from bmp_cli.core.processes import start_server
from bmp_cli.core.threads import blas_threads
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
    def __init__(self, job: Job, run: Run, threads: int, may_start: bool) -> None:
        super().__init__()
        self.solved: dict[int, Codes] = {}  # of the signals in hand, by number
        self._job, self._run, self._signals, self._threads = job, run, job.signals, threads
        self._waiting: deque[Numbered] = deque()
        self._changed = Condition()
        self._may_start = may_start and threads > 1 and not getattr(sys, "frozen", False)
        self._is_over = False
        self._workers = self._sent = 0  # how many there are, and the signals that they hold
        self._seconds, self._count = 0.0, 0  # of the caller's own work

    def solve(self, signals: list[Numbered]) -> dict[int, Codes]:
        """By number. After a cut, some are missing."""
        with self._changed:
            self._waiting.extend(signals)
            self._changed.notify_all()
        while len(self.solved) < len(signals) and not self._run.should_stop():
            with self._changed:
                if not self._waiting:
                    if len(self.solved) < len(signals):
                        self._changed.wait(REPORT_INTERVAL)
                    continue
                numbered = self._waiting.popleft()
            self._solve_here(numbered)
        with self._changed:
            self._waiting.clear()
            while self._sent and not self._job.is_abandoned(self._run):
                self._changed.wait(REPORT_INTERVAL)
            solved, self.solved = self.solved, {}
        return solved

    def _solve_here(self, numbered: Numbered) -> None:
        start = perf_counter()
        self.solved[numbered[0]] = self._job.one(numbered, self._time_share(numbered[0]))
        self._seconds, self._count = self._seconds + perf_counter() - start, self._count + 1
        if self._may_start and self._seconds >= TRIAL_SECONDS:
            ahead = self._seconds * (self._signals / (numbered[0] + 1) - 1)
            if (processes := min(self._threads, int(ahead / START_SECONDS))) > 1:
                self._may_start = False
                self._start_workers(min(processes - 1, self._signals - numbered[0] - 2))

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
            for _ in range(count):
                self.enter_context(blas_threads(1))
                worker = start_server(__name__)
                sender = Thread(
                    target=self._send_chunks, args=(worker, job.getbuffer()), daemon=True
                )
                self.callback(self._stop_worker, worker, sender)
                sender.start()
                self._workers += 1

    def _stop_worker(self, worker: Any, sender: Thread) -> None:
        with self._changed:
            self._is_over = True
            self._changed.notify_all()
        with suppress(OSError), worker:
            worker.kill()
            if sender.is_alive():
                sender.join()

    def _send_chunks(self, worker: Any, job: memoryview) -> None:
        def ask(message: bytes | memoryview) -> Any:
            worker.stdin.write(message)
            worker.stdin.flush()
            return pickle.load(worker.stdout)

        chunk: list[Numbered] = []
        try:
            ask(job)
            while chunk := self._next_chunk():
                answers = ask(pickle.dumps((chunk, self._time_share(chunk[0][0]))))
                with self._changed:
                    self.solved.update(answers)
                    self._sent -= len(chunk)
                    self._changed.notify_all()
        except Exception:
            with self._changed:
                self._waiting.extendleft(reversed(chunk))
                self._workers, self._sent = self._workers - 1, self._sent - len(chunk)
                self._changed.notify_all()

    def _next_chunk(self) -> list[Numbered]:
        """Chunks shrink towards the end of a block, so that all finish together."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_over)
            if self._is_over:
                return []
            most = int(CHUNK_SECONDS * self._count / self._seconds)
            count = max(1, min(most, len(self._waiting) // (self._threads + 1)))
            self._sent += count
            return [self._waiting.popleft() for _ in range(count)]


class _Bounded(io.BytesIO):
    def write(self, data: Any, /) -> int:
        if self.tell() + memoryview(data).nbytes > MOST_BYTES:
            raise MemoryError
        return super().write(data.raw() if isinstance(data, pickle.PickleBuffer) else data)


def serve() -> None:
    """A worker's side. It ends with its input, and drops its work if its parent is gone."""
    parent = os.getppid()
    with open(0, "rb") as questions, open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # a user's loss may print
        job: Job = pickle.load(questions)
        job.cut = lambda: None if os.getppid() == parent else "interrupted"
        solved: dict[int, Codes] = {}
        while True:
            pickle.dump(solved, answers)
            answers.flush()
            solved = job.each(*pickle.load(questions))
