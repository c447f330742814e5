"""The orthonormal Fourier transform as a measurement operator, and its spec."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.grids import Shape, flattened, on_grid, parse_shape
from bmp_cli.core.operators.base import TRANSFORM_ROUNDING, Transform
from bmp_cli.core.operators.spec import BuiltIn
from bmp_cli.core.specs import split_spec
from bmp_cli.errors import InputError

USAGE = "fft[:SHAPE][:centred]"


class FFTOperator(Transform):
    """`scipy.fft.fftn(x, norm="ortho")`; if centred, followed by `fftshift`."""

    dtype = np.dtype(np.complex128)
    grid: Shape
    is_orthonormal = True
    is_storable = False
    rounding = TRANSFORM_ROUNDING

    def __init__(self, grid: Shape, is_centred: bool = False) -> None:
        super().__init__(math.prod(grid), math.prod(grid))
        self.grid, self.is_centred = grid, is_centred
        self._axes = tuple(range(len(grid)))

    def forward(self, coef: Array) -> Array:
        from scipy import fft

        spectrum = fft.fftn(on_grid(coef, self.grid), axes=self._axes, norm="ortho")
        if self.is_centred:
            spectrum = np.fft.fftshift(spectrum, self._axes)
        return flattened(spectrum, self.grid)

    def adjoint(self, residual: Array) -> Array:
        from scipy import fft

        spectrum = on_grid(residual, self.grid)
        if self.is_centred:  # a copy, which the transform may then overwrite
            spectrum = np.fft.ifftshift(spectrum, self._axes)
        signal = fft.ifftn(spectrum, axes=self._axes, norm="ortho", overwrite_x=self.is_centred)
        return flattened(signal, self.grid)

    def columns(self, index: Index) -> Array:
        block = np.full((len(index), 1), self.shape[0] ** -0.5, self.dtype)
        for side, samples in zip(self.grid, np.unravel_index(index, self.grid), strict=True):
            frequencies = np.arange(side) - self.is_centred * (side // 2)
            factor = np.exp(-2j * np.pi / side * (np.outer(samples, frequencies) % side))
            block = (block[:, :, None] * factor[:, None]).reshape(len(index), block.shape[1] * side)
        return block

    def squared_norms(self, weights: Array | None) -> Array:
        # All entries have the same modulus.
        return np.full(self.shape[1], 1.0 if weights is None else float(weights.mean()))


class FFTSpec(NamedTuple):
    shape: Shape | None = None
    is_centred: bool = False


def parse_fft(text: str) -> FFTSpec:
    spec = FFTSpec()
    for key, value in split_spec(text.lower())[1]:
        shape = parse_shape(value)
        if not key and value in ("centred", "centered"):
            spec = spec._replace(is_centred=True)
        elif key in ("", "shape") and shape and all(shape) and spec.shape is None:
            spec = spec._replace(shape=shape)
        else:
            raise InputError(
                f"`A` {text!r}: {f'{key}={value}' if key else value!r} is not understood. "
                f"Write {USAGE} with one to three sides, as in fft:256x256."
            )
    return spec


def _build(keywords: Mapping[str, Any], grid: Shape) -> FFTOperator:
    spec = parse_fft(keywords["A"])
    if spec.shape and math.prod(spec.shape) != math.prod(grid):
        raise InputError(
            f"`A` {keywords['A']} takes {math.prod(spec.shape)} samples, but a signal in `y` has "
            f"{math.prod(grid)}. Give `y` that shape, with `weights` of 0 for missing samples."
        )
    return FFTOperator(spec.shape or grid, spec.is_centred)


FFT = BuiltIn(
    "fft", USAGE, "The Fourier transform; --weights says which samples were taken", _build
)
