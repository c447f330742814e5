"""The measurement operator that `A`, or `kernel` and `kernel_origin`, describe."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.core.grids import Shape, shape_text
from bmp_cli.core.operators import Operator, as_operator
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.core.operators.fft import FFTOperator, parse_fft
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError


def read_sensing(keywords: Mapping[str, Any], grid: Shape) -> Operator | None:
    """`grid` is the shape of one signal in y. None is the identity."""
    A, kernel, origin = keywords["A"], keywords["kernel"], keywords["kernel_origin"]
    if kernel is not None:
        if A is not None:
            raise InputError("`kernel` takes the place of `A`: give only one of them.")
        taps = _read_kernel(kernel, grid)
        return Convolution(taps, grid, _read_origin(origin, taps.shape))
    if origin is not None:
        raise InputError("`kernel_origin` names a tap of `kernel`: give that too.")
    if not isinstance(A, str):
        return None if A is None else as_operator(A, "A")
    spec = parse_fft(A)
    if spec.shape and math.prod(spec.shape) != math.prod(grid):
        raise InputError(
            f"`A` {A} takes {math.prod(spec.shape)} samples, but a signal in `y` has "
            f"{math.prod(grid)}. Give `y` that shape, with `weights` of 0 for missing samples."
        )
    return FFTOperator(spec.shape or grid, spec.is_centred)


def _read_kernel(kernel: Any, grid: Shape) -> Array:
    taps = as_numbers(kernel, "kernel")
    if taps.ndim not in (1, 2) or not taps.size:
        raise InputError(f"`kernel` must be a vector or a matrix, but its shape is {taps.shape}.")
    require_finite(taps, "kernel")
    if not taps.any():
        raise InputError("`kernel` is all zeros, so `y` says nothing about the signal.")
    if len(grid) == 1 and 1 in taps.shape:
        return taps.ravel()
    if taps.ndim != len(grid):
        mend = "Give `y` as a matrix" if len(grid) == 1 else "Give a kernel of rows and columns"
        raise InputError(
            f"`kernel` is {taps.ndim}-D, but the signal in `y` is {len(grid)}-D "
            f"({shape_text(grid)}). {mend}."
        )
    return taps


def _read_origin(origin: Any, taps: Shape) -> Shape | None:
    if origin is None:
        return None
    places = tuple(origin) if np.iterable(origin) else (origin,) * len(taps)
    if len(places) != len(taps) or not all(
        isinstance(place, Integral) and not isinstance(place, bool) and 0 <= int(place) < count
        for place, count in zip(places, taps, strict=True)
    ):
        ranges = " and ".join(f"from 0 to {count - 1}" for count in taps)
        raise InputError(f"`kernel_origin` must name a tap of `kernel`, {ranges}, not {origin!r}.")
    return tuple(map(int, places))
