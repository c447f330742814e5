"""MATLAB's formats up to v7, through SciPy. A v7.3 file is HDF5."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.sparse import issparse

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.cache import cached
from bmp_cli.files.formats import MATLAB_TYPES, matlab_problem
from bmp_cli.files.guards.limits import require_dense_memory
from bmp_cli.files.records import Array, ArrayInfo, Loaded, Names, Source

MAX_VARIABLE_BYTES = 2**31 - 2**10  # MATLAB's own limit, less the headers


def list_arrays(source: Source) -> list[ArrayInfo]:
    entries = []
    for name, shape, kind in whosmat(str(source.path), appendmat=False):
        if kind in ("struct", "sparse", "logical"):  # whose header does not tell enough
            entries += [info for info, _ in _fields(name, cached(_variable, source.path, name))]
        elif problem := matlab_problem(kind):
            entries.append(ArrayInfo(name, shape, kind, problem=problem))
        else:
            entries.append(ArrayInfo.of(name, shape, np.dtype(MATLAB_TYPES[kind])))
    return entries


def read(source: Source) -> Loaded:
    info, notes = source.choose(list_arrays(source))
    if not info.sparse:
        require_dense_memory(info.shape, np.dtype(info.dtype))
    variable = str(info.name).partition("/")[0]
    fields = _fields(variable, cached(_variable, source.path, variable))
    array = next(value for each, value in fields if each.name == info.name)
    dtype = array.dtype.name if array.dtype.kind == "c" else info.dtype
    array = array if info.sparse else array.astype(working_dtype(array.dtype), copy=False)
    return Loaded(array, info.name, dtype, notes)


def _variable(path: Path, name: str) -> Any:
    return loadmat(str(path), appendmat=False, variable_names=[name], spmatrix=False)[name]


def _fields(name: str, value: Any) -> Iterator[tuple[ArrayInfo, Any]]:
    """The value, or those of its fields if it is a struct."""
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value[field].item())
    elif value.dtype.kind in "biufc":
        yield ArrayInfo.of(name, value.shape, value.dtype, issparse(value)), value
    else:
        kind = {"U": "char", "O": "cell"}.get(value.dtype.kind, "struct")
        yield ArrayInfo(name, value.shape, kind, problem=matlab_problem(kind)), value


def write(file: BinaryIO, array: Array, names: Names) -> None:
    n_bytes = array.data.nbytes + (4 * (array.nnz + array.shape[1]) if issparse(array) else 0)
    if max(n_bytes, *array.shape) > MAX_VARIABLE_BYTES:
        raise InputError(f"The {names.array} array is too large for a .mat file. Write it as .h5.")
    savemat(file, {names.array: array}, oned_as="column")
