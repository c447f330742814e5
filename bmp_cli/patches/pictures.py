"""Shrinks a picture patch by patch: first in cosines, and then in groups of alike patches."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bmp_cli.core import kernel
from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.threads import in_threads

THRESHOLD = 2.7  # times the level, for a cosine
REACH = 18  # pixels, within which alike patches are sought
BLOCK = 64, 512  # the rows and columns of the corners that a thread takes at a time
# Luminance and two differences. The rotation leaves white noise white.
COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True)
class Pictures:
    """Its values have a picture's rows and columns, any slices, and last one or three colours."""

    side: int  # of a patch
    spacing: float = 0.5  # of the patches that lead a group, in sides

    def rough(self, noisy: Array, level: float, turn: int | None = None) -> Array:
        """In a loop, each `turn` takes another quarter of the patches, which does as well."""
        stride, offset = (1, (0, 0)) if turn is None else (2, divmod(turn % 4, 2))
        return self._on_slices(noisy, None, turn or 0, THRESHOLD * level, stride, offset)

    def fine(self, noisy: Array, pilot: Array, level: float, turn: int = 0) -> Array:
        stride = round(self.spacing * self.side)
        offset = turn % stride, (2 * turn + turn // stride) % stride
        return self._on_slices(noisy, pilot, turn, level, stride, offset)

    def _on_slices(self, noisy: Array, pilot: Array | None, turn: int, *settings: Any) -> Array:
        """Each turn slices a volume along another axis, which ties its slices together."""
        axis = 2 - turn % 3 if noisy.ndim == 4 and noisy.shape[2] >= self.side else 2
        noisy, pilot = noisy.swapaxes(axis, 2), None if pilot is None else pilot.swapaxes(axis, 2)
        return _picture(self._shrunk(_planes(noisy), pilot, *settings), noisy).swapaxes(axis, 2)

    def _shrunk(
        self, planes: Array, pilot: Array | None, level: float, stride: int, offset: tuple[int, int]
    ) -> Array:
        side, (rows, columns) = self.side, planes.shape[2:]
        margin = 0 if pilot is None else REACH
        pilots = None if pilot is None else _planes(pilot)
        is_complex = pilot is not None and pilot.dtype.kind == "c"
        totals = np.zeros((2, *planes.shape), np.float32)

        def shrink(job: tuple[int, Index, Index]) -> tuple[Any, Array]:
            at, *corners = job
            spans = [slice(max(0, each[0] - margin), each[-1] + side + margin) for each in corners]
            part: Any = at, slice(None), *spans
            noisy, own, guide = np.ascontiguousarray(planes[part]), None, None
            if pilots is not None:
                own = np.ascontiguousarray(pilots[part])
                guide = np.hypot(*own[:2]) if is_complex else own[0]
            sums = np.zeros((2, *noisy.shape), np.float32)
            places = (each - span.start for each, span in zip(corners, spans, strict=True))
            kernel.native.shrink_patches(noisy, own, guide, sums, *places, side, REACH, level)
            return part, sums

        blocks = (
            _corners(length - side, stride, first, block)
            for length, first, block in zip((rows, columns), offset, BLOCK, strict=True)
        )
        for part, sums in in_threads(shrink, list(product(range(len(planes)), *blocks))):
            totals[:, *part] += sums
        shrunk: Array = totals[0] / totals[1]
        return shrunk


def usual_side(grid: tuple[int, ...]) -> int:
    """Of a patch, in a picture of this shape."""
    return 8 if min(grid[:2]) >= 8 else 4


def _corners(last: int, stride: int, first: int, block: int) -> list[Index]:
    corners = np.union1d(np.arange(first, last, stride), [0, last])
    return np.array_split(corners, max(1, round(last / block)))


def _planes(picture: Array) -> Array:
    """By slice, plane, row and column. A complex picture has a plane for each part."""
    picture = picture @ COLOURS.T if picture.shape[-1] == 3 else picture
    if picture.dtype.kind == "c":
        picture = np.ascontiguousarray(picture, np.complex64).view(np.float32)
    by_slice = picture.reshape(*picture.shape[:2], -1, picture.shape[-1])
    return np.ascontiguousarray(by_slice.transpose(2, 3, 0, 1), np.float32)


def _picture(planes: Array, like: Array) -> Array:
    picture: Array = np.ascontiguousarray(planes.transpose(2, 3, 0, 1), float)
    picture = picture.view(np.result_type(like, float)).reshape(like.shape)
    return picture @ COLOURS if like.shape[-1] == 3 else picture
