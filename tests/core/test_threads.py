"""Limits on threads, on a stand-in for a host with eight cores."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest

from bmp_cli.core import threads
from bmp_cli.core.processes import worker_pool
from bmp_cli.core.threads import LONG_WORK, available_threads, blas_threads, thread_limit


@pytest.fixture(autouse=True)
def _host(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("loky.cpu_count", lambda: 3)  # the container's quota
    for name in threads.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def in_blas():
    """Its count of threads, which starts at 4. No thread of the test is left in control of it."""
    if not (libraries := threads._blas().info()):
        pytest.skip("this BLAS has no setting for threads")

    def set_threads(count):
        with ThreadPoolExecutor(1) as short_lived:
            short_lived.submit(threads._blas().limit, limits=count).result()

    set_threads(4)
    yield lambda: max(library["num_threads"] for library in threads._blas().info())
    set_threads(libraries[0]["num_threads"])


def test_a_system_with_no_affinity(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    assert available_threads() == 6


@pytest.mark.parametrize(("asked", "expected"), [(None, 3), (1, 1), (5, 3)])
def test_a_quota_binds_long_work_in_blas_too(in_blas, asked, expected):
    with thread_limit(asked, LONG_WORK):
        assert (available_threads(), in_blas()) == (expected, expected)
    assert in_blas() == 4


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_limits_that_overlap_in_threads_leave_blas_as_it_was(in_blas, order):
    calls = [(ThreadPoolExecutor(1), blas_threads(count)) for count in (1, 2, 3)]
    for thread, limit in calls:
        thread.submit(limit.__enter__).result()
    assert in_blas() == 1
    for thread, limit in map(calls.__getitem__, order):
        thread.submit(limit.__exit__, None, None, None).result()
    assert in_blas() == 4
    for thread, _ in calls:
        thread.shutdown()


@pytest.mark.slow
def test_a_worker_computes_on_one_thread_whatever_it_inherits(monkeypatch):
    monkeypatch.setenv("MKL_NUM_THREADS", "8")
    with worker_pool(1) as pool:
        assert pool.submit(os.getenv, "MKL_NUM_THREADS").result() == "1"


@pytest.mark.slow
def test_a_worker_that_grows_is_not_taken_to_leak(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_MEMORY_LEAK_SIZE", "0")  # stands for growth beyond the default
    with worker_pool(1) as pool:
        first = pool.submit(os.getpid).result()
        pool.submit(time.sleep, 1.1).result()  # loky looks once a second
        assert pool.submit(os.getpid).result() == first
