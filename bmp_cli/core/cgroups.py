"""Linux's control groups, through which containers and job managers limit a process."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUP_LIST, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def binding_groups(controller: str) -> Iterator[tuple[Path, int]]:
    """The folder and version of this process's group and each ancestor. Some may not exist."""
    with suppress(OSError, ValueError):
        for line in CGROUP_LIST.read_text(errors="surrogateescape").splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            # A container may see its own group as the root, and then the others are missing.
            group = Path(name.lstrip("/"))
            for each in (group, *group.parents):
                yield CGROUP_ROOT / controllers / each, 1 if controllers else 2
