"""A signal on a grid of one to three axes, which operators take flattened in C order."""

import math
import re
from typing import TypeAlias

import numpy as np

from bmp_cli.core.arrays import Array

Shape: TypeAlias = tuple[int, ...]

_SHAPE = re.compile(r"\d+(x\d+){0,2}")


def parse_shape(text: str) -> Shape | None:
    """The sides in "8x8", or None if `text` is no shape."""
    return tuple(int(side) for side in text.split("x")) if _SHAPE.fullmatch(text) else None


def shape_text(shape: Shape) -> str:
    return "x".join(map(str, shape))


def on_grid(vectors: Array, grid: Shape) -> Array:
    """A view in double precision, with the first axis unfolded into `grid`."""
    vectors = np.asarray(vectors, np.complex128 if vectors.dtype.kind == "c" else np.float64)
    return vectors.reshape(grid + vectors.shape[1:])


def flattened(values: Array, sides: Shape) -> Array:
    """Undoes `on_grid`, and drops any padding beyond these sides."""
    return values[*map(slice, sides)].reshape(math.prod(sides), *values.shape[len(sides) :])
