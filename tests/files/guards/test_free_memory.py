"""The free memory, on stand-ins for other systems."""

import sys
from types import SimpleNamespace

import pytest

from bmp_cli.core.memory import available_memory

FREE = 9000


@pytest.fixture
def system(tmp_path, monkeypatch):
    """As on macOS and Windows, until it is given control groups: psutil, with no `ulimit`."""
    memory = SimpleNamespace(total=10 * FREE, available=FREE)
    monkeypatch.setitem(sys.modules, "psutil", SimpleNamespace(virtual_memory=lambda: memory))
    monkeypatch.setattr("bmp_cli.core.memory.CGROUP_LIST", tmp_path / "self")
    monkeypatch.setattr("bmp_cli.core.memory.CGROUP_ROOT", tmp_path)

    def free_with(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return available_memory()

    return free_with


def test_macos_and_windows(system, monkeypatch):
    monkeypatch.delattr("os.sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert system({}) == FREE


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"job/step/memory.max": "max", "job/step/memory.current": 5}, FREE),
        ({"job/step/memory.max": 10 * FREE}, FREE),
        ({"job/step/memory.max": 800, "job/step/memory.current": 300}, 500),
        ({"job/step/memory.max": 800, "job/memory.max": 900, "job/memory.current": 700}, 200),
        ({"job/memory.max": "max", "job/memory.high": 600}, 600),
        ({"job/memory.max": 100, "job/memory.current": 101}, 0),
        ({"memory.max": 400, "other/memory.max": 1}, 400),
        (
            {
                "job/memory.max": 800,
                "job/memory.current": 790,
                "job/memory.stat": "anon 90\nshmem 100\nactive_file 200\ninactive_file 400",
            },
            610,
        ),
    ],
)
def test_cgroups_v2(system, files, expected):
    assert system({"self": "0::/job/step"} | files) == expected


@pytest.mark.parametrize("folder", ["memory/slurm/job:1", "memory/slurm", "memory"])
def test_cgroups_v1(system, folder):
    files = {
        "self": "5:cpu,cpuacct:/other\n4:memory:/slurm/job:1\n1:name=systemd:/\n0::/",
        "memory/other/memory.limit_in_bytes": 1,
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        f"{folder}/memory.limit_in_bytes": 800,
        f"{folder}/memory.usage_in_bytes": 500,
        f"{folder}/memory.stat": "inactive_file 1\ntotal_inactive_file 100",
    }
    assert system(files) == 400


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
@pytest.mark.parametrize(("name", "field"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_what_is_used_counts_against_ulimit(name, field, monkeypatch):
    import psutil

    limit = getattr(psutil.Process().memory_info(), field) + 2**25
    given = {getattr(psutil, name): (limit, limit)}
    unlimited = (psutil.RLIM_INFINITY,) * 2
    monkeypatch.setattr(psutil.Process, "rlimit", lambda _, kind: given.get(kind, unlimited))
    assert available_memory() == pytest.approx(2**25, rel=0.2)
