"""NumPy's .npz: a zip of named dense arrays, or the parts of one SciPy sparse array."""

import math
import zipfile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bmp_cli.core.validation import working_dtype
from bmp_cli.files.formats import choose, npy
from bmp_cli.files.guards.limits import require_dense_memory, require_sparse_memory
from bmp_cli.files.options import Request
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Names


def list_arrays(path: Path, request: Request) -> list[ArrayInfo]:
    entries = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if (name := member.filename.removesuffix(".npy")) != member.filename:
                with archive.open(member) as file:
                    entries[name] = npy.read_header(file, member.file_size, name)[0]
    if not entries.keys() >= {"format", "shape", "data"}:
        return list(entries.values())
    require_sparse_memory((), sum(math.prod(entry.shape) for entry in entries.values()) // 2)
    with np.load(path) as arrays:
        shape = tuple(arrays["shape"].tolist())
    return [ArrayInfo.of(None, shape, np.dtype(entries["data"].dtype), sparse=True)]


def read(path: Path, name: str | None, request: Request) -> Loaded:
    info, notes = choose(path, list_arrays(path, request), name)
    if info.name is not None:
        require_dense_memory(info.shape, np.dtype(info.dtype))
        with np.load(path) as arrays:
            array = arrays[info.name].astype(working_dtype(np.dtype(info.dtype)), copy=False)
        return Loaded(array, info.name, info.dtype, notes)
    from scipy.sparse import load_npz

    return Loaded(load_npz(path), None, info.dtype)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    if isinstance(array, np.ndarray):
        np.savez(file, **{names.array: array})  # type: ignore[arg-type]
    else:
        from scipy.sparse import save_npz

        save_npz(file, array, compressed=False)
