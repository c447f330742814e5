"""The measurement operator that `A`, or `kernel` and `kernel_origin`, describe."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, norm
from bmp_cli.core.grids import Shape, shape_text
from bmp_cli.core.operators import Operator, as_operator
from bmp_cli.core.operators.built_in import OPERATORS, named_operator
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError
from bmp_cli.task.layout import Layout

PICTURE_DICTIONARY = "wavelet:db4"


def read_sensing(keywords: Mapping[str, Any], grid: Shape) -> Operator | None:
    """`grid` is the shape of one signal. None is the identity."""
    A, kernel, origin = keywords["A"], keywords["kernel"], keywords["kernel_origin"]
    if kernel is not None:
        if A is not None:
            raise InputError("`kernel` takes the place of `A`: give only one of them.")
        taps = _read_kernel(kernel, grid)
        return Convolution(taps, grid, _read_origin(origin, taps.shape) or _middle(taps))
    if origin is not None:
        raise InputError("`kernel_origin` names a tap of `kernel`: give that too.")
    if not isinstance(A, str):
        return None if A is None else as_operator(A, "A")
    return named_operator(A).build(keywords, grid)


def with_scan_defaults(keywords: Mapping[str, Any], layout: Layout) -> Mapping[str, Any]:
    """A scan gets a dictionary, and a weight for each sample."""
    A = keywords["A"]
    own = named_operator(A).options if isinstance(A, str) else ()
    for entry in OPERATORS.values():
        for name in entry.options:
            if keywords[name] is not None and name not in own:
                raise InputError(f"`{name}` is for `A` {entry.name}. Give that, or leave it out.")
    if layout.kind != "scan":
        return keywords
    weights, taken = keywords["weights"], named_operator(A).taken(keywords)
    if weights is not None:
        weights, shape = as_numbers(weights, "weights"), layout.batch + layout.grid
        if shape[-1 - weights.ndim : -1] == weights.shape != shape[-weights.ndim :]:  # coils last
            weights = weights[..., None]
        try:
            weights = np.broadcast_to(weights, shape) * (1 if taken is None else taken)
        except ValueError:
            raise InputError(
                f"`weights` has the shape {weights.shape}, but `y` has {shape}. Give it the same, "
                "or only the last axes of that."
            ) from None
    taken = taken if taken is not None and taken.any() else None
    dictionary = keywords["dictionary"]
    if dictionary is None and not keywords["nonnegative"]:
        dictionary = PICTURE_DICTIONARY
    return {**keywords, "weights": taken if weights is None else weights, "dictionary": dictionary}


def _read_kernel(kernel: Any, grid: Shape) -> Array:
    taps = as_numbers(kernel, "kernel")
    if taps.ndim not in (1, 2, 3) or not taps.size:
        raise InputError(f"`kernel` must have one to three axes, but its shape is {taps.shape}.")
    require_finite(taps, "kernel")
    if not taps.any():
        raise InputError("`kernel` is all zeros, so `y` says nothing about the signal.")
    if len(grid) == 1 and 1 in taps.shape:
        return taps.ravel()
    if taps.ndim != len(grid):
        mend = "Give `y` as a matrix" if len(grid) == 1 else "Give a kernel with as many axes"
        raise InputError(
            f"`kernel` is {taps.ndim}-D, but the signal in `y` is {len(grid)}-D "
            f"({shape_text(grid)}). {mend}."
        )
    return taps


def _middle(taps: Array) -> Shape | None:
    """An even side has two middles. A picture's blur takes the later if it is symmetric there."""
    later = taps[*(slice(1 - side % 2, None) for side in taps.shape)]
    lopsided, otherwise = (norm(each - np.flip(each)) for each in (later, taps))
    is_later = taps.ndim > 1 and lopsided + norm(taps) - norm(later) < 0.2 * otherwise
    return tuple(side // 2 for side in taps.shape) if is_later else None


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
