"""Write an array in the format that a suffix names."""

from typing import BinaryIO

import numpy as np

from bmp_cli.errors import InputError
from bmp_cli.files.numeric import working_dtype
from bmp_cli.files.records import Array, Names
from bmp_cli.files.registry import WRITERS

UNKNOWN_SUFFIX = f"the suffix names no array format. End the name with one of {', '.join(WRITERS)}."


def write_array(
    file: BinaryIO,
    suffix: str,
    array: Array,
    *,
    sparse: bool,
    name: str = "coef",
    row_names: tuple[str, ...] = (),
) -> None:
    """Write an ndarray (n,) or (n, B), or a SciPy sparse (n, B).

    With `sparse`, only the non-zeros are stored and a vector becomes (n, 1), except in .npy,
    which is always the full array. No suffix, as on /dev/null, means .npy. Only a sparse .csv
    keeps `row_names`.
    """
    format = WRITERS.get(suffix.lower() or ".npy")
    if format is None:
        raise InputError(f"{suffix}: {UNKNOWN_SUFFIX}")
    array = array.astype(working_dtype(array.dtype), copy=False)
    if format.name != "npy":
        array = _non_zeros(array) if sparse else _full(array)
    format.module().write(file, array, Names(name, row_names))


def _full(array: Array) -> Array:
    return array if isinstance(array, np.ndarray) else array.toarray()


def _non_zeros(array: Array) -> Array:
    from scipy.sparse import csc_array

    matrix = csc_array(array.reshape(-1, 1) if array.ndim == 1 else array, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
