"""BART's pair of files: a .hdr with the shape, and a .cfl with complex values, columns first."""

import math
from pathlib import Path

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.formats import lone_array
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.files.options import Request
from bmp_cli.files.records import Loaded


def read(path: Path, name: str | None, request: Request) -> Loaded:
    header, data = path.with_suffix(".hdr"), path.with_suffix(".cfl")
    if path.stat() and not (header.exists() and data.exists()):
        raise InputError(f"needs both {header.name} and {data.name}, as BART writes them.")
    sizes = header.read_text().partition("# Dimensions")[2].partition("#")[0].split()
    shape = tuple(int(size) for size in sizes if int(size) != 1) or (1,)
    if 8 * math.prod(shape) != data.stat().st_size:
        raise InputError(f"does not hold the shape {shape} that its .hdr states. Copy both again.")
    require_dense_memory(shape, np.dtype(complex))
    return lone_array(path, name, np.fromfile(data, "<c8").reshape(shape, order="F"))
