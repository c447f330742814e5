"""How many threads to use, and threads for the passes over A that BLAS does not do."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from threading import RLock
from typing import Any, TypeVar

T = TypeVar("T")

ENTRIES_PER_THREAD = 1 << 21  # less work than this does not repay starting a thread
MAX_THREADS = 8  # these passes are bound by memory, which a few cores saturate
# Operations, or about a tenth of a second. A container's quota of cores hardly slows a shorter job,
# and asking for it takes as long.
LONG_WORK = 1 << 27
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_chosen_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_blas_owner = RLock()


def available_threads(asked: int | None = None) -> int:
    """As many as were asked for, or else as BLAS takes, but no more than there are cores."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if chosen := asked or _chosen_threads.get():
        return int(min(chosen, cores))
    limits = (os.environ.get(name, "") for name in THREAD_VARIABLES)
    return min([cores, *(int(limit) for limit in limits if limit.isdigit() and int(limit))])


def within_quota(asked: int | None = None) -> int:
    """As `available_threads`, but no more than the process's container may use."""
    from loky import cpu_count

    return int(min(available_threads(asked), cpu_count()))


def thread_limit(count: int | None, work: int = 0) -> AbstractContextManager[None]:
    """Use at most this many threads, in BLAS too. Long `work` also keeps to the quota."""
    if work >= LONG_WORK and (allowed := within_quota(count)) < available_threads(count):
        count = allowed
    return nullcontext() if count is None else _limited(count)


@contextmanager
def _limited(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        stack.callback(_chosen_threads.reset, _chosen_threads.set(count))
        stack.enter_context(blas_threads(available_threads()))
        yield


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once."""
    import numpy  # noqa: F401  (its BLAS is found only once it is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """BLAS has one setting for the process, and threadpoolctl lets one thread at a time change it.

    So of calls that overlap, the first sets the limit, and restores it in its own thread.
    """
    with ExitStack() as stack:
        if _blas_owner.acquire(blocking=False):
            stack.callback(_blas_owner.release)
            stack.enter_context(_blas().limit(limits=count))
        yield


def in_threads(work: Callable[[Any], T], jobs: Sequence[Any]) -> list[T]:
    if (count := min(len(jobs), available_threads())) < 2:
        return list(map(work, jobs))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, jobs))


def in_parts(work: Callable[[slice], T], count: int, entries_each: int) -> list[T]:
    """`work` on consecutive slices of `count` items, in parallel if they are worth it."""
    parts = min(count, count * entries_each // ENTRIES_PER_THREAD)
    if parts < 2 or (parts := min(parts, available_threads(), MAX_THREADS)) < 2:
        return [work(slice(0, count))]
    edges = (count * part // parts for part in range(parts + 1))
    return in_threads(work, [slice(*ends) for ends in pairwise(edges)])
