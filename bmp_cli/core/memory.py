"""How much memory is left."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ALWAYS_FITS = 64 * 2**20  # bytes; not worth the import that asking the system takes

# psutil knows nothing of Linux's control groups, which hold a container's or a job's limits.
CGROUP_LIST, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By version: the files with a group's limits and its usage, and the prefix of its statistics.
CGROUP_V1 = ("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"
CGROUP_V2 = ("memory.max", "memory.high"), "memory.current", ""


def available_memory() -> int:
    """What this process can still use."""
    import psutil

    bounds = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        for line in CGROUP_LIST.read_text(errors="surrogateescape").splitlines():
            _, controllers, name = line.split(":", 2)
            group, files = Path(name.lstrip("/")), CGROUP_V1 if controllers else CGROUP_V2
            for each in (group, *group.parents) if controllers in ("", "memory") else ():
                bounds += _group_bounds(CGROUP_ROOT / controllers / each, *files)
    if hasattr(psutil, "RLIMIT_AS"):  # only where the system enforces `ulimit`
        process = psutil.Process()
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                bounds.append(limit - size)
    return max(0, int(min(bounds)))


def _group_bounds(folder: Path, limits: tuple[str, ...], usage: str, prefix: str) -> Iterator[int]:
    used = 0
    with suppress(OSError, ValueError):
        used = int((folder / usage).read_text())
        statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        for cache in ("active_file", "inactive_file"):  # cached files give way on demand
            used -= int(statistics.get(prefix + cache, 0))
    for limit in limits:
        with suppress(OSError, ValueError):  # no limit is written as "max"
            yield int((folder / limit).read_text()) - max(0, used)
