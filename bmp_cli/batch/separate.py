"""Many signals on one dictionary, streamed through in blocks."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import takewhile
from typing import Any

from bmp_cli.batch import Executor
from bmp_cli.batch.codes import Codes, Tally, summarise
from bmp_cli.batch.compiled import longest_block, repays_loading, suits_kernel
from bmp_cli.batch.compiled.kernel_io import is_kernel_loaded, load_kernel
from bmp_cli.batch.job import Job, Numbered
from bmp_cli.core.threads import available_threads, blas_threads
from bmp_cli.run import Progress, Run, StopReason
from bmp_cli.task import Task
from bmp_cli.task.result import Result
from bmp_cli.task.signals import Signals

BLOCK_ENTRIES = 1 << 18  # a block's scores, one for each atom and signal, stay in the cache
MIN_BLOCKS = 16  # so that threads finish together
GENERAL_BLOCK = 16  # signals; the general solver is slow enough to want frequent progress
REMOTE_FACTOR = 8  # larger blocks repay the trip to another process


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


def solve_separately(task: Task, signals: Signals, run: Run, executor: Executor | None) -> Result:
    is_compiled = False
    if suits_kernel(task):
        solver = replace(task.plan.solver, oracle="full")  # type: ignore[type-var]
        task = replace(task, plan=replace(task.plan, solver=solver))
        is_compiled = repays_loading(task, signals.count)
    size, cached = GENERAL_BLOCK, max(1, BLOCK_ENTRIES // max(task.operator.shape))
    if is_compiled:
        size = min(cached, math.ceil(signals.count / MIN_BLOCKS))
        size = max(GENERAL_BLOCK, size * (1 if executor is None else REMOTE_FACTOR))
        size = min(size, longest_block(task))
    else:
        size = min(size, signals.count // MIN_BLOCKS or 1)  # so that three colours show progress
        # Bad input must not come to light after hours; the kernel would meet it soon enough.
        for _ in _numbered(signals, cached):
            pass
    shared = None if task.has_own_weights else signals.block(slice(0, 1)).weights
    job = Job(task, shared, is_compiled)
    parts: list[Codes] = []
    done = Tally()

    def progress(seconds: float) -> Progress:
        figures = done.atoms, done.objective, math.nan, seconds
        return Progress(run.phase, {}, *figures, done.signals, signals.count)

    def cut() -> StopReason | None:
        run.should_stop()
        return run.cut

    run.begin("signals")
    run.describe_progress = progress
    with ExitStack() as stack:
        if executor is None:
            # Only the kernel lets go of the interpreter, so only it gains from threads.
            executor = Threads(available_threads() if is_compiled else 1)
            if is_compiled:
                stack.enter_context(blas_threads(1))
            job.cut = cut
            job.prepare()
            if is_compiled:  # only this thread may call back
                job.cut = lambda: run.cut
            if is_compiled and not (is_kernel_loaded() or run.cut):
                load_kernel(lambda: job(next(_numbered(signals, 1))), run)
        else:
            from bmp_cli.batch.dask_client import as_executor

            executor = stack.enter_context(as_executor(executor))
        blocks = takewhile(lambda _: not run.should_stop(), _numbered(signals, size))
        results = executor.map(job, blocks)
        stack.callback(getattr(results, "close", lambda: None))
        for codes in results:
            parts.append(codes)
            done.add(codes.tally)
            if run.should_stop():
                break
    if run.cut is not None:
        rest = _numbered(signals, cached, done.signals)
        parts += [job.skip(block, run.cut) for block in rest]
    return summarise(task, Codes.joined(parts), run)


def _numbered(signals: Signals, size: int, first: int = 0) -> Iterator[Numbered]:
    for start in range(first, signals.count, size):
        yield start, signals.block(slice(start, min(start + size, signals.count)))
