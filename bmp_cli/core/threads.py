"""How many threads to use, and threads for the passes over A that BLAS does not do."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")

ENTRIES_PER_THREAD = 1 << 21  # less work than this does not repay starting a thread
MAX_THREADS = 8  # these passes are bound by memory, which a few cores saturate

_chosen_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def available_threads() -> int:
    """The cores that this process may use, within the limits that BLAS also obeys."""
    if (chosen := _chosen_threads.get()) is not None:
        return chosen
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"))
    return min([cores or 1, *(int(limit) for limit in limits if limit.isdigit() and int(limit))])


@contextmanager
def thread_limit(count: int | None) -> Iterator[None]:
    """Use this many threads, in BLAS too; None leaves things as they are."""
    if count is None:
        yield
        return
    token = _chosen_threads.set(count)
    try:
        with blas_threads(count):
            yield
    finally:
        _chosen_threads.reset(token)


def blas_threads(count: int) -> AbstractContextManager[Any]:
    limit: AbstractContextManager[Any] = _controller().limit(limits=count, user_api="blas")
    return limit


@cache
def _controller() -> Any:
    """Finding the loaded libraries takes milliseconds, and NumPy's is loaded already."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def in_parts(work: Callable[[slice], T], count: int, entries_each: int) -> list[T]:
    """`work` on consecutive slices of `count` items, in parallel if they are worth it."""
    parts = min(count, count * entries_each // ENTRIES_PER_THREAD)
    if parts < 2 or (parts := min(parts, available_threads(), MAX_THREADS)) < 2:
        return [work(slice(0, count))]
    from concurrent.futures import ThreadPoolExecutor

    first, *others = (
        slice(*ends) for ends in pairwise(count * i // parts for i in range(parts + 1))
    )
    with ThreadPoolExecutor(parts - 1) as pool:
        results = pool.map(work, others)
        return [work(first), *results]
