"""Threads for the passes over A that BLAS does not do."""

import os
from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")

ENTRIES_PER_THREAD = 1 << 21  # less work than this does not repay starting a thread
MAX_THREADS = 8  # these passes are bound by memory, which a few cores saturate


def available_threads() -> int:
    """The cores that this process may use, within the limits that BLAS also obeys."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"))
    return min([cores or 1, *(int(limit) for limit in limits if limit.isdigit() and int(limit))])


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
