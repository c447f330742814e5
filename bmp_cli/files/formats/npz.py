"""NumPy's .npz: a zip of named dense arrays, or the parts of one SciPy sparse array."""

import math
import zipfile
from typing import BinaryIO

import numpy as np

from bmp_cli.core.validation import working_dtype
from bmp_cli.files.formats import npy
from bmp_cli.files.guards.limits import require_dense_memory, require_sparse_memory
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Names, Source


def list_arrays(source: Source) -> list[ArrayInfo]:
    entries = {}
    with zipfile.ZipFile(source.path) as archive:
        for member in archive.infolist():
            if (name := member.filename.removesuffix(".npy")) != member.filename:
                with archive.open(member) as file:
                    entries[name] = npy.read_header(file, member.file_size, name)[0]
    if not entries.keys() >= {"format", "shape", "data"}:
        return list(entries.values())
    require_sparse_memory((), sum(math.prod(entry.shape) for entry in entries.values()) // 2)
    with np.load(source.path) as arrays:
        shape = tuple(arrays["shape"].tolist())
    return [ArrayInfo.of(None, shape, np.dtype(entries["data"].dtype), sparse=True)]


def read(source: Source) -> Loaded:
    info, notes = source.choose(list_arrays(source))
    if info.name is not None:
        require_dense_memory(info.shape, np.dtype(info.dtype))
        with np.load(source.path) as arrays:
            array = arrays[info.name].astype(working_dtype(np.dtype(info.dtype)), copy=False)
        return Loaded(array, info.name, info.dtype, notes)
    from scipy.sparse import load_npz

    return Loaded(load_npz(source.path), None, info.dtype)


def write(file: BinaryIO, array: Array, names: Names) -> None:
    if isinstance(array, np.ndarray):
        np.savez(file, **{names.array: array})  # type: ignore[arg-type]
    else:
        from scipy.sparse import save_npz

        save_npz(file, array, compressed=False)
