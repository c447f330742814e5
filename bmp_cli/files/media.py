"""How a picture or a sound was stored, and how to store other values in the same way."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmp_cli.errors import InputError

Notes: TypeAlias = tuple[str, ...]  # warnings, as of what writing changed beyond rounding


@dataclass(frozen=True)
class Media:
    """All that it takes, beside the values, to write a file like the one that was read."""

    kind: Literal["image", "cube", "sound"]
    depth: int  # bits in a value
    number: Literal["uint", "int", "float", "complex"] = "uint"
    channels: int = 1  # colours, bands or sound channels; alpha is not one
    rate: int | None = None  # samples in a second
    alpha: NDArray[Any] | None = field(default=None, compare=False, repr=False)  # rows x columns
    premultiplied: bool = False  # the colours are stored times alpha
    white_is_zero: bool = False
    has_gaps: bool = False  # NaN stands for the pixels that it marks as having no data

    @property
    def limits(self) -> tuple[int, int] | None:
        """The least and the greatest value, if values are whole numbers."""
        half = 2 ** (self.depth - 1)
        return {"uint": (0, 2 * half - 1), "int": (-half, half - 1)}.get(self.number)

    @property
    def type_name(self) -> str:
        return f"{self.number}{self.depth}"

    @property
    def dtype(self) -> np.dtype[Any]:
        """The smallest of NumPy's types that holds the values."""
        return np.dtype(f"{self.number}{max(8, 1 << (self.depth - 1).bit_length())}")


def quantised(array: NDArray[Any], media: Media) -> tuple[NDArray[Any], Notes]:
    """The nearest values that the file can hold."""
    if media.number == "complex":
        return array.astype(media.dtype), ()
    notes: Notes = ()
    if array.dtype.kind == "c":
        is_sound = media.kind == "sound"
        array = array.real if is_sound else np.abs(array)
        part = "real parts" if is_sound else "magnitudes"
        notes += (f"holds the {part} of complex values. A .npy keeps them whole.",)
    low: float
    high: float
    if media.limits:
        if not np.isfinite(array).all():
            raise InputError(f"{media.type_name} cannot hold NaN or infinity. Write a .npy.")
        low, high = media.limits
        if float(high) > high:  # 64-bit limits round up, to a value that would wrap
            high = float(np.nextafter(float(high), 0))
        peak, array = float(np.abs(array).max()), np.rint(array)
        if peak and not array.any():
            notes += (
                f"is all zeros, as it holds whole numbers and no value is larger than {peak:.2g}. "
                "A .npy keeps them.",
            )
    else:
        high = float(np.finfo(media.dtype).max)
        low = -high
    outside = ((array < low) | (array > high)) & np.isfinite(array)
    if clipped := int(np.count_nonzero(outside)):
        array = np.where(outside, np.clip(array, low, high), array)
        notes += (f"{clipped} of {array.size} values were clipped to the range {low} to {high}.",)
    return array.astype(media.dtype), notes


def upright(pixels: NDArray[Any], orientation: int) -> NDArray[Any]:
    """As a viewer shows them, by their EXIF orientation."""
    pixels = pixels.swapaxes(0, 1) if 5 <= orientation <= 8 else pixels
    down, across = (-1 if orientation in each else 1 for each in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return pixels[::down, ::across]


def picture_problem(shape: tuple[int, ...], media: Media | None) -> str | None:
    if len(shape) in (2, 3):
        return None
    return f"holds a picture, which values of shape {shape} are not. Write a .npy instead."


def with_alpha(planes: NDArray[Any], media: Media) -> tuple[NDArray[Any], Notes]:
    if media.alpha is None:
        return planes, ()
    if media.alpha.shape != planes.shape[:2]:
        return planes, ("has no alpha, since its size is not that of the input.",)
    return np.dstack([planes, media.alpha.astype(planes.dtype)]), ()
