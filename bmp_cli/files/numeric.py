"""Which stored types and shapes are usable, and the type they are read as."""

import math
from typing import Any

import numpy as np

from bmp_cli.files.guards.limits import require_memory


def working_dtype(stored: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.complex128 if stored.kind == "c" else np.float64)


def dtype_problem(dtype: np.dtype[Any]) -> str | None:
    if dtype.kind in "biufc":
        return None
    if dtype.names:
        fields = ", ".join(dtype.names)
        return f"holds records with the fields {fields}. Save one field as a plain array."
    if dtype.kind == "O":
        return (
            "holds Python objects, which are never unpickled. Save plain numbers, or a sparse "
            "matrix with scipy.sparse.save_npz."
        )
    held = {"S": "text", "U": "text", "M": "dates", "m": "durations"}.get(dtype.kind, "raw bytes")
    return f"holds {held}, not numbers. Convert it to a numeric type and save it again."


def shape_problem(shape: tuple[int, ...]) -> str | None:
    if not shape:
        return "is a single value. Save a vector or a matrix."
    if min(shape) < 0:
        return f"has the impossible shape {shape}. Save it again."
    if min(shape) == 0:
        return f"is empty, with shape {shape}. Check the program that saved it."
    if len(shape) > 2:
        return f"has {len(shape)} dimensions, with shape {shape}. Reshape it to 1 or 2."
    return None


def require_dense_memory(shape: tuple[int, ...], stored: np.dtype[Any]) -> None:
    n_bytes = math.prod(shape) * working_dtype(stored).itemsize
    require_memory(n_bytes, f"an array of shape {shape}")
