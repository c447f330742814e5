"""Limits on threads, on a stand-in for a host with eight cores."""

import os
from itertools import permutations

import pytest
from threadpoolctl import threadpool_limits

from bmp_cli.core import threads
from bmp_cli.core.threads import available_threads, blas_threads, thread_limit


@pytest.fixture(autouse=True)
def host(tmp_path, monkeypatch):
    def put(membership, files):
        for name, text in {"self": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr("bmp_cli.core.cgroups.CGROUP_LIST", tmp_path / "self")
    monkeypatch.setattr("bmp_cli.core.cgroups.CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(threads, "_quota", threads._quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    for name in threads.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with threads._blas().limit(limits=4):
        yield put


def in_blas():
    if not (libraries := threads._blas().info()):
        pytest.skip("this BLAS has no setting for threads")
    return max(library["num_threads"] for library in libraries)


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        ("0::/a/b:c", {"a/cpu.max": "100000 50000", "a/b:c/cpu.max": "500000 100000"}, 2),
        ("0::/a", {"other/cpu.max": "100000 100000"}, 8),
        ("4:cpu,cpuacct:/docker/a\n0::/", version_1("cpu,cpuacct", 150_000), 2),
        ("3:cpuset:/\n1:cpu:/a", version_1("cpu/a", 300_000) | version_1("cpu", -1), 3),
        ("", {}, 8),
    ],
)
def test_a_quota_is_rounded_up(host, membership, files, expected):
    host(membership, files)
    assert available_threads() == expected


def test_a_system_with_neither_control_groups_nor_affinity(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    assert available_threads() == 6


@pytest.mark.parametrize(("asked", "expected"), [(None, 2), (1, 1), (5, 2)])
def test_a_quota_binds_blas_too(host, asked, expected):
    host("0::/", {"cpu.max": "200000 100000"})
    with thread_limit(asked):
        assert (available_threads(), in_blas()) == (expected, expected)
    assert in_blas() == 4


def test_a_quota_does_not_raise_the_callers_own_limit(host):
    host("0::/", {"cpu.max": "200000 100000"})
    with threadpool_limits(1, "blas"), thread_limit(None):
        assert (available_threads(), in_blas()) == (2, 1)


@pytest.mark.parametrize("order", list(permutations([1, 2, 3])))
def test_the_least_limit_holds_and_the_last_restores_what_the_first_found(order):
    under_way = {count: blas_threads(count) for count in (2, 1, 3)}
    for limit in under_way.values():
        limit.__enter__()
    seen, expected = [], []
    for count in order:
        under_way.pop(count).__exit__(None, None, None)
        seen.append(in_blas())
        expected.append(min(under_way, default=4))
    assert seen == expected
