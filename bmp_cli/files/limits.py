"""Refuse what cannot fit in memory before allocating it."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bmp_cli.errors import InputError

BLOCK_BYTES = 2**20  # the size of the pieces in which files are read, converted and written
ALWAYS_FITS = 64 * 2**20  # not worth asking the system about

CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(n_bytes: int, what: str) -> None:
    if n_bytes > ALWAYS_FITS and n_bytes > (available := available_memory()):
        raise InputError(
            f"{what} needs {size_text(n_bytes)} of memory, but {size_text(available)} is "
            "available. Check that the size is right, or use a machine with more memory."
        )


def available_memory() -> int:
    return min(_memory_bounds(), default=sys.maxsize)


def _memory_bounds() -> Iterator[int]:
    """Each bound that this system reports."""
    with suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, IndexError):
        yield 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    for limit_file in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            yield int(Path(limit_file).read_text())
    with suppress(ImportError):
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            yield address_space


def size_text(n_bytes: int) -> str:
    for unit, size in (("TB", 10**12), ("GB", 10**9), ("MB", 10**6), ("kB", 10**3)):
        if n_bytes >= size:
            return f"{n_bytes / size:.3g} {unit}"
    return f"{n_bytes} bytes"
