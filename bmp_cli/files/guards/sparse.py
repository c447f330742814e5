"""Build checked, canonical sparse arrays from the parts that files store.

SciPy trusts compressed indices: one out of range makes a product read foreign memory.
"""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, csr_array

from bmp_cli.core.validation import working_dtype
from bmp_cli.errors import InputError
from bmp_cli.files.guards.limits import require_sparse_memory
from bmp_cli.files.records import Array

Part = NDArray[Any]
WithNotes = tuple[Array, tuple[str, ...]]


def from_compressed(
    layout: Literal["csr", "csc"], shape: tuple[int, ...], data: Part, indices: Part, indptr: Part
) -> WithNotes:
    require_sparse_memory(shape, 0)  # the entries are in memory already
    n_major, n_minor = shape if layout == "csr" else shape[::-1]
    _check_lengths(data, indices)
    check_compressed(indices, indptr, n_major, n_minor)
    build = csr_array if layout == "csr" else csc_array
    return _canonical(build((as_working(data), indices, indptr), shape=shape), len(data))


def from_coordinates(shape: tuple[int, ...], data: Part, rows: Part, columns: Part) -> WithNotes:
    require_sparse_memory(shape, len(data))
    for indices, size in zip((rows, columns), shape, strict=True):
        _check_lengths(data, indices)
        _check_indices(indices, size)
    matrix = coo_array((as_working(data), (rows, columns)), shape=shape)
    return _canonical(matrix.tocsc(), len(data))


def as_working(data: Part) -> Part:
    return data.astype(working_dtype(data.dtype), copy=False)


def check_compressed(indices: Part, indptr: Part, n_major: int, n_minor: int) -> None:
    _check_indices(indices, n_minor)
    if indptr.dtype.kind not in "iu" or indptr.shape != (n_major + 1,):
        raise _malformed(f"its index pointer is not {n_major + 1} integers, as the shape requires")
    if indptr[0] != 0 or indptr[-1] != len(indices) or np.any(indptr[1:] < indptr[:-1]):
        raise _malformed(f"its index pointer does not rise from 0 to {len(indices)}")


def _check_lengths(data: Part, indices: Part) -> None:
    if data.ndim != 1 or data.shape != indices.shape:
        raise _malformed(f"it has values of shape {data.shape} for indices of {indices.shape}")


def _check_indices(indices: Part, size: int) -> None:
    if indices.dtype.kind not in "iu":
        raise _malformed(f"its indices are {indices.dtype}, not integers")
    if indices.size and (indices.min() < 0 or indices.max() >= size):
        found = f"{indices.min()} to {indices.max()}"
        raise _malformed(f"its indices run from {found}, outside 0 to {size - 1}")


def _malformed(cause: str) -> InputError:
    return InputError(f"the sparse array is malformed: {cause}. Save it again, counting from 0.")


def _canonical(matrix: Array, n_stored: int) -> WithNotes:
    matrix.sum_duplicates()
    if n_repeats := n_stored - matrix.nnz:
        return matrix, (f"entries at the same position were summed ({n_repeats} repeated).",)
    return matrix, ()
