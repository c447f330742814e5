"""Refuse what cannot fit in memory before allocating it."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from bmp_cli.core.memory import ALWAYS_FITS, available_memory
from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError

BLOCK_BYTES = 2**20  # of the pieces that files are read in: more saves calls, and takes memory
# Numbers as text pack 3 to 20 times. Far more than that is a small file built to fill memory.
UNPACK_RATIO, UNPACK_ALLOWANCE = 200, 32 * 2**20

FREE_SHARE = 0.75  # of the free memory, as the default limit: the solver needs some too
SMALLEST_LIMIT = 1024  # a smaller number must have lost its unit
SIZE_PATTERN = r"(?i)\s*(\d{1,18}\.?\d*|\.\d+)\s*(?:([kmgt])i?)?b?\s*"
UNIT_BYTES = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}

_cap: ContextVar[int | None] = ContextVar("memory_cap", default=None)


def parse_size(size: int | str | None) -> int | None:
    """The bytes that a `memory_limit` means; None if it was not given."""
    if size is None:
        return None
    n_bytes = int(size) if isinstance(size, Integral) else 0
    if isinstance(size, str) and (match := re.fullmatch(SIZE_PATTERN, size)):
        n_bytes = int(float(match[1]) * UNIT_BYTES[(match[2] or "").lower()])
    if n_bytes < SMALLEST_LIMIT:
        raise InputError(
            f"`memory_limit` must be a size of at least 1K, such as 512M or 2G, not {size!r}."
        )
    return n_bytes


def default_memory_limit() -> int:
    return max(SMALLEST_LIMIT, int(FREE_SHARE * available_memory()))


def exceeded_limit(n_bytes: int, memory_limit: int | None) -> int | None:
    """The user's limit, or else the default one, if this size is over it."""
    if memory_limit is None and n_bytes > ALWAYS_FITS:
        memory_limit = default_memory_limit()
    return memory_limit if memory_limit is not None and n_bytes > memory_limit else None


@contextmanager
def memory_capped(memory_limit: int | None) -> Iterator[None]:
    """Within this block, `require_memory` also refuses what exceeds the user's limit."""
    token = _cap.set(memory_limit)
    try:
        yield
    finally:
        _cap.reset(token)


def require_memory(n_bytes: int, what: str) -> None:
    if (cap := _cap.get()) is not None and n_bytes > cap:
        raise InputError(
            f"{what} needs {size_text(n_bytes)}, which is over the memory limit of "
            f"{size_text(cap)}. Only a dense matrix in a .npy or HDF5 file can be streamed: save "
            "it as one, or raise the limit."
        )
    if n_bytes > ALWAYS_FITS and n_bytes > (available := available_memory()):
        raise InputError(
            f"{what} needs {size_text(n_bytes)} of memory, but {size_text(available)} is "
            "available. Check that the size is right, or use a machine with more memory."
        )


def require_unpackable(n_bytes: int, path: Path) -> None:
    if n_bytes > UNPACK_ALLOWANCE + UNPACK_RATIO * path.stat().st_size:
        raise InputError(f"unpacks to over {UNPACK_RATIO} times its size. Unpack it yourself.")


def size_text(n_bytes: int) -> str:
    for unit, size in (("TB", 10**12), ("GB", 10**9), ("MB", 10**6), ("kB", 10**3)):
        if n_bytes >= size:
            return f"{n_bytes / size:.3g} {unit}"
    return f"{n_bytes} bytes"


def require_dense_memory(shape: tuple[int, ...], stored: np.dtype[Any]) -> None:
    require_memory(math.prod(shape) * working_dtype(stored).itemsize, f"an array of shape {shape}")


def require_picture_memory(*shape: int) -> None:
    """Each value as float64, and twice as stored."""
    require_memory(12 * math.prod(shape), f"a picture of shape {shape}")


def require_sparse_memory(shape: tuple[int, ...], n_entries: int) -> None:
    # Any use of the matrix takes a vector along each side, however few its entries.
    require_memory(8 * sum(shape) + 16 * n_entries, f"a sparse array of shape {shape}")
