"""What the versions of MATLAB's format share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmp_cli.files.formats import npy

CUT_SHORT = "a variable claims more data than the file holds"
MAX_NAME_BYTES = 4096

# The NumPy type of each numeric class.
NUMERIC_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def class_problem(matlab_class: str) -> str | None:
    if matlab_class in NUMERIC_CLASSES:
        return None
    return f"is of MATLAB class {matlab_class!r}, not numeric. Save it as a double matrix."


def read_dense(
    stream: Any, shape: tuple[int, ...], n_parts: int, start_part: Callable[[], np.dtype[Any]]
) -> NDArray[Any]:
    """Real parts, then any imaginary ones. `start_part` moves to a part and gives its type."""

    def part(dtype: type) -> NDArray[Any]:
        return npy.read_values(stream, npy.Header(shape, True, start_part(), 0), np.dtype(dtype))

    values = part(float if n_parts == 1 else complex)
    if n_parts == 2:
        values.imag = part(float)
    return values
