"""BART's pair of files: a .hdr with the shape, and a .cfl with complex values, columns first."""

import math

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.files.records import Loaded, Source


def read(source: Source) -> Loaded:
    header, data = source.path.with_suffix(".hdr"), source.path.with_suffix(".cfl")
    if source.path.stat() and not (header.exists() and data.exists()):
        raise InputError(f"needs both {header.name} and {data.name}, as BART writes them.")
    sizes = header.read_text().partition("# Dimensions")[2].partition("#")[0].split()
    shape = tuple(int(size) for size in sizes if int(size) != 1) or (1,)
    if 8 * math.prod(shape) != data.stat().st_size:
        raise InputError(f"does not hold the shape {shape} that its .hdr states. Copy both again.")
    require_dense_memory(shape, np.dtype(complex))
    return source.lone_array(np.fromfile(data, "<c8").reshape(shape, order="F"))
