"""Convolution with a kernel, with zeros beyond the signal's edges."""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmp_cli.core.arrays import Array, Index, squared
from bmp_cli.core.grids import Shape, on_grid
from bmp_cli.core.operators.base import (
    TRANSFORM_ROUNDING,
    Operator,
    blocks,
    storage_for,
    transform_cost,
)
from bmp_cli.core.validation import require_finite

# A long signal is cut into segments of this many kernels. Longer ones repeat fewer samples, but
# cost more for each and leave the cache.
KERNELS_PER_SEGMENT, SHORTEST_SEGMENT = 8, 512
CACHED_ENTRIES = 1 << 15  # segments are transformed this many samples at a time, within the cache
# A squared norm above this share of the largest possible keeps 10 digits through the transforms.
TRUSTED_SHARE = 1e-6


class Convolution(Operator):
    """Output i is the sum over taps t of kernel[t] x[i + origin - t]."""

    grid: Shape
    is_fast = is_local = True
    is_storable = False

    def __init__(self, kernel: Array, grid: Shape, origin: Shape | None = None) -> None:
        """The default origin is that of `scipy.signal.convolve(x, kernel, "same")`."""
        self.kernel, self.grid, self.dtype = kernel, grid, kernel.dtype
        self.origin = origin or tuple((taps - 1) // 2 for taps in kernel.shape)
        self.shape = math.prod(grid), math.prod(grid)
        self.storage = storage_for(self.shape[0])
        self.rounding = TRANSFORM_ROUNDING * float(np.abs(kernel).sum())
        self._forward = _filter(kernel, grid, self.origin)
        self._adjoint = self._correlation(kernel.conj())

    @property
    def cost(self) -> int:
        return self._forward.cost

    def forward(self, coef: Array) -> Array:
        return self._forward(coef)

    def adjoint(self, residual: Array) -> Array:
        return self._adjoint(residual)

    def columns(self, index: Index) -> Array:
        block = np.zeros((len(index), self.shape[0]), self.dtype)
        for part in blocks(len(index), self.kernel.size):
            samples, is_inside = self._reach(index[part])
            atoms, taps = is_inside.nonzero()
            block[part][atoms, samples[atoms, taps]] = self.kernel.ravel()[taps]
        return block

    def squared_norms(self, weights: Array | None) -> Array:
        weights = np.ones(self.shape[0]) if weights is None else weights
        squares = squared(self.kernel)
        norms = self._correlation(squares)(weights)
        small = np.flatnonzero(norms < TRUSTED_SHARE * squares.sum() * weights.max())
        for part in blocks(len(small), squares.size):
            samples, is_inside = self._reach(small[part])
            norms[small[part]] = (weights[samples] * is_inside) @ squares.ravel()
        return norms

    def check_finite(self) -> None:
        require_finite(self.kernel, "kernel")

    def _correlation(self, kernel: Array) -> "_Filter":
        mirrored = (taps - 1 - at for taps, at in zip(kernel.shape, self.origin, strict=True))
        return _filter(np.flip(kernel), self.grid, tuple(mirrored))

    def _reach(self, index: Index) -> tuple[Index, Array]:
        """For each column and tap, the sample that it falls on, and whether there is one."""
        lags = np.indices(self.kernel.shape).reshape(len(self.grid), -1) - np.c_[list(self.origin)]
        places = np.array(np.unravel_index(index, self.grid))[:, :, None] + lags[:, None]
        is_inside = ((places >= 0) & (places < np.reshape(self.grid, (-1, 1, 1)))).all(axis=0)
        return np.ravel_multi_index(tuple(places), self.grid, mode="clip"), is_inside


class _Filter:
    """One circular convolution, padded so that nothing wraps around."""

    def __init__(self, kernel: Array, grid: Shape, origin: Shape) -> None:
        self.kernel, self.grid, self.origin = kernel, grid, origin
        self.cost = transform_cost(math.prod(self._sides))

    def __call__(self, vectors: Array) -> Array:
        if vectors.dtype.kind == "c" and self.kernel.dtype.kind != "c":
            return self(vectors.real) + 1j * self(vectors.imag)
        signals = on_grid(vectors, self.grid)
        if vectors.ndim == 1:
            return self._convolved(signals[None]).reshape(-1)
        return self._convolved(np.moveaxis(signals, -1, 0)).reshape(vectors.shape[::-1]).T

    @cached_property
    def _sides(self) -> Shape:
        from scipy import fft

        reaches = np.maximum(self.origin, np.subtract(self.kernel.shape, self.origin) - 1)
        least = np.maximum(self.grid + reaches, self.kernel.shape)
        return tuple(fft.next_fast_len(int(side), real=True) for side in least)

    @cached_property
    def _response(self) -> Array:
        return self._transform(self.kernel)

    def _transform(self, values: Array) -> Array:
        from scipy import fft

        transform = fft.fftn if self.kernel.dtype.kind == "c" else fft.rfftn
        spectrum: Array = transform(values, self._sides)
        return spectrum

    def _circular(self, values: Array) -> Array:
        from scipy import fft

        spectrum = self._transform(values)
        spectrum *= self._response
        inverse = fft.ifftn if self.kernel.dtype.kind == "c" else fft.irfftn
        result: Array = inverse(spectrum, self._sides, overwrite_x=True)
        return result

    def _convolved(self, signals: Array) -> Array:
        """The first axis counts the signals."""
        return self._circular(signals)[_window(self.origin, self.grid)]


class _OverlapSave(_Filter):
    """A long 1-D signal in short segments, so that the cost is linear in its length."""

    def __init__(self, kernel: Array, grid: Shape, origin: Shape) -> None:
        super().__init__(kernel, grid, origin)
        self._step = self._sides[0] - len(kernel) + 1
        self._count = math.ceil(grid[0] / self._step)
        self.cost *= self._count

    @cached_property
    def _sides(self) -> Shape:
        return (_segment_length(len(self.kernel)),)

    def _convolved(self, signals: Array) -> Array:
        overlap = len(self.kernel) - 1
        before = overlap - self.origin[0]
        after = self._count * self._step + overlap - before - self.grid[0]
        padded = np.pad(signals, ((0, 0), (before, after)))
        segments = sliding_window_view(padded, self._sides[0], axis=1)[:, :: self._step]
        result = np.empty(
            (len(signals), self._count, self._step), np.result_type(padded, self.kernel)
        )
        for part in blocks(self._count, len(signals) * self._sides[0], CACHED_ENTRIES):
            result[:, part] = self._circular(segments[:, part])[..., overlap:]
        return result.reshape(len(signals), self._count * self._step)[:, : self.grid[0]]


def _segment_length(taps: int) -> int:
    return max(SHORTEST_SEGMENT, 1 << round(math.log2(KERNELS_PER_SEGMENT * taps)))


def _filter(kernel: Array, grid: Shape, origin: Shape) -> _Filter:
    is_long = len(grid) == 1 and grid[0] > 2 * _segment_length(len(kernel))
    return (_OverlapSave if is_long else _Filter)(kernel, grid, origin)


def _window(corner: Shape | Array, sides: Shape) -> tuple[slice, ...]:
    """The same part of every signal."""
    return slice(None), *(slice(at, at + side) for at, side in zip(corner, sides, strict=False))
