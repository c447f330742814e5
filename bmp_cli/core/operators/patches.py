"""A picture's overlapping patches as the columns of a matrix, which is never formed."""

from collections.abc import Iterable

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.grids import Shape
from bmp_cli.core.operators.base import Operator
from bmp_cli.core.validation import require_count, require_finite
from bmp_cli.errors import InputError


def patch_count(shape: Shape, side: int) -> int:
    """Each colour or page has its own patches."""
    require_count("patch", side)
    if len(shape) not in (2, 3) or side > min(shape[:2]):
        raise InputError(
            f"`patch` {side} needs a picture with sides of at least that, but `y` has the shape "
            f"{shape}."
        )
    return (shape[0] - side + 1) * (shape[1] - side + 1) * (*shape, 1)[2]


def _pixels(shape: Shape, side: int, patches: Index) -> Index:
    """A row for each patch, of places in the flattened picture."""
    rows, columns, colours = (*shape, 1)[:3]
    corners = np.unravel_index(patches, (rows - side + 1, columns - side + 1, colours))
    offsets = np.add.outer(columns * np.arange(side), np.arange(side)).ravel() * colours
    places: Index = np.add.outer(np.ravel_multi_index(corners, (rows, columns, colours)), offsets)
    return places


def averaged(parts: Iterable[Array], shape: Shape, side: int) -> Array:
    """The picture whose patches are nearest to these, which come in blocks of columns."""
    sums, counts, done = np.zeros(shape), np.zeros(shape), 0
    for part in parts:
        pixels = _pixels(shape, side, done + np.arange(part.shape[1])).T
        sums, done = sums.astype(np.result_type(sums, part), copy=False), done + part.shape[1]
        for places, values in zip(pixels, part, strict=True):  # no place repeats within a row
            sums.reshape(-1)[places] += values
            counts.reshape(-1)[places] += 1
    return sums / counts


class PatchColumns(Operator):
    def __init__(self, picture: Array, side: int) -> None:
        self.shape, self.dtype = (side**2, patch_count(picture.shape, side)), picture.dtype
        self._picture, self._side = np.ascontiguousarray(picture), side

    def columns(self, index: Index) -> Array:
        return self._picture.reshape(-1)[_pixels(self._picture.shape, self._side, index)]

    def forward(self, coef: Array) -> Array:
        return np.asarray(sum(self.columns(part).T @ coef[part] for part in self.column_blocks()))

    def adjoint(self, residual: Array) -> Array:
        return np.concatenate([self.columns(at).conj() @ residual for at in self.column_blocks()])

    def check_finite(self) -> None:
        require_finite(self._picture, "y")
