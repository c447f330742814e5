"""How many threads to use, and threads for the passes over A that BLAS does not do."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from threading import RLock
from typing import Any, TypeVar

from bmp_cli.core.cgroups import binding_groups
from bmp_cli.core.shared import Shared

T = TypeVar("T")

ENTRIES_PER_THREAD = 1 << 21  # less work than this does not repay starting a thread
MAX_THREADS = 8  # these passes are bound by memory, which a few cores saturate
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")

_chosen_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def available_threads(asked: int | None = None) -> int:
    """As many as were asked for, or else as BLAS takes, but no more than there are cores."""
    chosen = asked or _chosen_threads.get()
    count = _unasked_threads() if chosen is None else min(chosen, _cores())
    return int(min(count, _quota() or count))


def binding_quota() -> int | None:
    """The quota of cores, if BLAS, which knows nothing of it, would exceed it."""
    quota = _quota()
    return quota if quota is not None and quota < _unasked_threads() else None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _unasked_threads() -> int:
    limits = (os.environ.get(name, "") for name in THREAD_VARIABLES)
    return min([_cores(), *(int(limit) for limit in limits if limit.isdigit() and int(limit))])


@cache
def _quota() -> int | None:
    """The least CPU quota of this process's control group and its ancestors, rounded up.

    joblib and Dask read this too, but take longer to import than a small solve takes in all.
    """
    quotas = []
    for folder, version in binding_groups("cpu"):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if version == 1 else ("cpu.max",)
        with suppress(OSError, ValueError):  # no quota is "max", or -1
            text = " ".join((folder / name).read_text() for name in names)
            allowed, period = map(int, text.split())
            if allowed > 0:
                quotas.append(math.ceil(allowed / period))
    return min(quotas, default=None)


def thread_limit(count: int | None) -> AbstractContextManager[None]:
    """Use at most this many threads, in BLAS too; None only keeps BLAS within the quota."""
    return nullcontext() if count is None and not binding_quota() else _limited(count)


@contextmanager
def _limited(count: int | None) -> Iterator[None]:
    with ExitStack() as stack:
        if count is not None:
            stack.callback(_chosen_threads.reset, _chosen_threads.set(count))
            stack.enter_context(blas_threads(available_threads()))
        elif quota := binding_quota():
            found = (library["num_threads"] for library in _blas().info())
            stack.enter_context(blas_threads(min([quota, *found])))
        yield


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once."""
    import numpy  # noqa: F401  (its BLAS is found only once it is loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_blas_limits: list[int] = []  # of the calls under way, in any thread
_blas_lock = RLock()
_restoring_blas = Shared(lambda: _blas().limit())


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """BLAS has one setting for the whole process, so of overlapping limits the least holds."""
    with _restoring_blas:
        try:
            with _blas_lock:
                _blas_limits.append(count)
                _blas().limit(limits=min(_blas_limits))
            yield
        finally:
            with _blas_lock:
                _blas_limits.remove(count)
                _blas().limit(limits=min(_blas_limits, default=None))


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
