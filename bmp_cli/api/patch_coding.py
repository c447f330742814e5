"""`patch`: a picture's overlapping patches as a batch, whose fits are averaged back."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bmp_cli.core.arrays import Array, norm
from bmp_cli.core.operators.base import blocks
from bmp_cli.core.operators.patches import averaged
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError
from bmp_cli.task.layout import unwrapped
from bmp_cli.task.result import Result, signal_of


def solve_patches(keywords: Mapping[str, Any], solve: Callable[[dict[str, Any]], Result]) -> Result:
    """Each patch has a mean of its own, unless its coefficients are bounded."""
    if keywords["dictionary"] is None or not (keywords["A"] is keywords["kernel"] is None):
        raise InputError("`patch` needs a `dictionary` of patches, and no `A` or `kernel`.")
    shape, truth = np.shape(unwrapped(keywords["y"])), keywords["truth"]
    if truth is not None:
        require_finite(truth := as_numbers(truth, "truth"), "truth")
        if truth.shape != shape:
            raise InputError(f"`truth` has the shape {truth.shape}, but `y` has {shape}.")
    has_means = keywords["intercept"]
    if has_means is None:
        has_means = not (keywords["nonnegative"] or keywords["sum_to_one"])
    result = solve({**keywords, "intercept": has_means, "truth": None})

    def fits(part: slice) -> Array:
        means = result.intercept[part] if has_means else 0
        return signal_of(result.coef[:, part].toarray(), result._dictionary) + means

    parts = blocks(*result.coef.shape[::-1])
    picture = averaged(map(fits, parts), shape, keywords["patch"])
    nmse = None if truth is None else (norm(picture - truth) / (norm(truth) or 1)) ** 2
    return replace(result, _signal=picture, nmse=nmse)
