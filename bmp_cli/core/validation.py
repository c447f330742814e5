"""Checks that turn bad values into errors that name them."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, is_sparse
from bmp_cli.errors import InputError

# A smaller matrix in single precision is cast: its copy takes at most 8 MB, and scans in the cache.
FEWEST_SINGLE = 1 << 20  # entries
NUMBERS, WHOLE_NUMBERS = (float, int, Real), (int, Integral)  # an abstract class is slow to test


def stays_single(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bool:
    """Whether such a matrix is used as it is, with no copy in double precision."""
    is_single = dtype in (np.float32, np.complex64)
    return is_single and len(shape) == 2 and math.prod(shape) >= FEWEST_SINGLE


def working_dtype(dtype: np.dtype[Any], name: str = "array") -> np.dtype[Any]:
    if dtype.kind not in "biufc":
        raise InputError(f"`{name}` must hold numbers, but its type is {dtype}.")
    return np.dtype(np.complex128 if dtype.kind == "c" else np.float64)


def as_numbers(value: Any, name: str) -> Array:
    """A dense float64 or complex128 array, which is the user's own if it already is one."""
    if is_sparse(value):
        value = value.toarray()
    if hasattr(value, "mask") and isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(working_dtype(value.dtype, name)), np.nan)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"`{name}` is not a rectangular array of numbers.") from error
    return array.astype(working_dtype(array.dtype, name), copy=False)


def non_finite_error(name: str, value: complex, position: tuple[Any, ...]) -> InputError:
    kind = "NaN" if value != value else "an infinite value"
    where = f"entry {', '.join(map(str, position))}"
    if len(position) == 2:
        where = f"row {position[0]}, column {position[1]}"
    return InputError(f"`{name}` has {kind} at {where} (counting from 0). Remove or replace it.")


def require_finite(array: Array, name: str, first_row: int = 0) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        position = np.unravel_index(finite.argmin(), array.shape)
        raise non_finite_error(name, array[position], (position[0] + first_row, *position[1:]))


def require_number(
    name: str, value: object, *, above: float | None = None, at_least: float | None = None
) -> None:
    """Check a numeric option; None means that it was not given."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, NUMBERS) or not math.isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {value!r}.")
    if above is not None and float(value) <= above:
        raise InputError(f"`{name}` must be greater than {above:g}, not {float(value):g}.")
    if at_least is not None and float(value) < at_least:
        raise InputError(f"`{name}` must be at least {at_least:g}, not {float(value):g}.")


def require_count(name: str, value: object, *, at_least: int = 1) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, WHOLE_NUMBERS):
        raise InputError(f"`{name}` must be a whole number, not {value!r}.")
    require_number(name, value, at_least=at_least)


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"`{name}` must be one of {', '.join(choices)}, not {value!r}.")
