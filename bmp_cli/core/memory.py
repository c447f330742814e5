"""How much memory is left."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bmp_cli.core.cgroups import binding_groups

ALWAYS_FITS = 64 * 2**20  # bytes; not worth the import that asking the system takes

# By version: the files with a group's limits and its usage, and the prefix of its statistics.
CGROUP_V1 = ("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"
CGROUP_V2 = ("memory.max", "memory.high"), "memory.current", ""


def available_memory() -> int:
    """What this process can still use."""
    import psutil

    bounds = [psutil.virtual_memory().available]
    for folder, version in binding_groups("memory"):
        bounds += _group_bounds(folder, *(CGROUP_V1 if version == 1 else CGROUP_V2))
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
