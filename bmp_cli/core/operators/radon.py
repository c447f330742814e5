"""Parallel-beam tomography, as `skimage.transform.radon` computes it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bmp_cli.core import kernel
from bmp_cli.core.arrays import Array
from bmp_cli.core.grids import Shape, shape_text
from bmp_cli.core.operators.base import VectorTransform
from bmp_cli.core.operators.spec import BuiltIn, Shapes, stated_sides
from bmp_cli.core.threads import in_threads
from bmp_cli.core.validation import as_numbers, require_finite
from bmp_cli.errors import InputError

USAGE = "radon[:NxN]"
RIM = 2  # as in kernel/radon.hpp
PARTS, WORK_OF_A_PART = 8, 1 << 18  # at most, of the views; and in pixels, at least


class Radon(VectorTransform):
    """Its sinogram has a row for each detector and a column for each angle.

    With as many detectors as the picture has columns, the picture lies in the disc that they see.
    """

    grid: Shape
    is_storable = False

    def __init__(self, side: int, detectors: int, degrees: Array) -> None:
        super().__init__(detectors * len(degrees), side**2)
        self.grid, self.cost = (side, side), 16 * self.shape[0] * detectors
        self._detectors = detectors
        parts = min(PARTS, len(degrees), len(degrees) * detectors**2 // WORK_OF_A_PART + 1)
        self._views = np.array_split(np.arange(len(degrees)), parts)
        self._radians = np.deg2rad(degrees)
        first = RIM + detectors // 2 - side // 2
        self._inside = (slice(first, first + side),) * 2
        if detectors == side:
            squares = (np.arange(side) - side // 2) ** 2
            self.field_of_view = np.add.outer(squares, squares) <= (side // 2) ** 2

    def measure(self, coef: Array) -> Array:
        padded = self._blank()
        padded[self._inside] = coef.reshape(self.grid)

        def project(views: Array) -> Array:
            sums = np.zeros((len(views), self._detectors))
            kernel.native.project(padded, sums, self._radians[views], False)
            return sums

        return np.vstack(in_threads(project, self._views)).T

    def project_back(self, samples: Array) -> Array:
        def spread(views: Array) -> Array:
            sums = np.ascontiguousarray(samples.reshape(self._detectors, -1).T[views], float)
            kernel.native.project(padded := self._blank(), sums, self._radians[views], True)
            return padded[self._inside]

        picture: Array = np.sum(in_threads(spread, self._views), axis=0)
        return picture

    def _blank(self) -> Array:
        return np.zeros((self._detectors + 2 * RIM,) * 2)


def _shapes(keywords: Mapping[str, Any], y: Shape) -> Shapes:
    if len(y) not in (2, 3):
        raise InputError(
            f"Under radon, `y` is detectors x angles, after any slices, but its shape is {y}."
        )
    x = stated_sides(keywords["A"], USAGE) or (y[-2],) * 2
    if x[0] != x[1] or y[-2] not in (x[0], math.ceil(math.sqrt(2) * x[0])):
        raise InputError(
            f"`A` takes a square picture, and {shape_text(x)} needs {x[0]} detectors, or "
            f"{math.ceil(math.sqrt(2) * x[0])} with its corners. But `y` has the shape {y}."
        )
    if (angles := keywords.get("angles")) is not None and np.size(angles) != y[-1]:
        raise InputError(
            f"`angles` has the shape {np.shape(angles)}, but `y` has {y}: it needs an angle for "
            f"each of the {y[-1]} columns."
        )
    return Shapes(x, y[-2:], y[:-2])


def _build(keywords: Mapping[str, Any], x: Shape) -> Radon:
    detectors, views = np.shape(keywords["y"])
    given = keywords.get("angles")
    degrees = np.arange(views) * 180 / views if given is None else as_numbers(given, "angles")
    require_finite(degrees, "angles")
    if degrees.dtype.kind == "c":
        raise InputError("`angles` must be real, in degrees.")
    if views > 8 and 0 < np.ptp(degrees) <= 2 * math.pi:
        raise InputError(f"`angles` span only {np.ptp(degrees):.3g} degrees. Convert radians.")
    return Radon(x[0], detectors, degrees.ravel())


RADON = BuiltIn(
    name="radon",
    usage=USAGE,
    summary="Tomography: y is a sinogram, with a column for each of --angles",
    build=_build,
    shapes=_shapes,
    options=("angles",),
)
