"""Convolution with a kernel, with zeros beyond the signal's edges."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmp_cli.core.arrays import Array, Index, squared
from bmp_cli.core.grids import Shape, on_grid
from bmp_cli.core.operators.base import TRANSFORM_ROUNDING, Transform, blocks, transform_cost

# A long signal is cut into segments of this many kernels. Longer ones repeat fewer samples, but
# cost more for each and leave the cache.
KERNELS_PER_SEGMENT, SHORTEST_SEGMENT = 8, 512
CACHED_ENTRIES = 1 << 15  # segments are transformed this many samples at a time, within the cache
# A squared norm above this share of the largest possible keeps 10 digits through the transforms.
TRUSTED_SHARE = 1e-6


class Convolution(Transform):
    """Output i is the sum over taps t of kernel[t] x[i + origin - t]."""

    grid: Shape
    is_local = True
    is_storable = False

    def __init__(self, kernel: Array, grid: Shape, origin: Shape | None = None) -> None:
        """The default origin is that of `scipy.signal.convolve(x, kernel, "same")`."""
        super().__init__(math.prod(grid), math.prod(grid))
        self.kernel, self.grid, self.dtype = kernel, grid, kernel.dtype
        self.origin = origin or tuple((taps - 1) // 2 for taps in kernel.shape)
        self.rounding = TRANSFORM_ROUNDING * float(np.abs(kernel).sum())
        self._forward = _Filter(kernel, grid, self.origin)
        self._adjoint = self._correlation(kernel.conj())
        self.cost = self._forward.cost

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

    def _correlation(self, kernel: Array) -> "_Filter":
        mirrored = (taps - 1 - at for taps, at in zip(kernel.shape, self.origin, strict=True))
        return _Filter(np.flip(kernel), self.grid, tuple(mirrored))

    def _reach(self, index: Index) -> tuple[Index, Array]:
        """For each column and tap, the sample that it falls on, and whether there is one."""
        lags = np.indices(self.kernel.shape).reshape(len(self.grid), -1) - np.c_[list(self.origin)]
        places = np.array(np.unravel_index(index, self.grid))[:, :, None] + lags[:, None]
        is_inside = ((places >= 0) & (places < np.reshape(self.grid, (-1, 1, 1)))).all(axis=0)
        return np.ravel_multi_index(tuple(places), self.grid, mode="clip"), is_inside


class _Filter:
    """A circular convolution, padded so that nothing wraps around."""

    def __init__(self, kernel: Array, grid: Shape, origin: Shape) -> None:
        from scipy import fft

        self.kernel, self.grid, self.origin = kernel, grid, origin
        reaches = np.maximum(origin, np.subtract(kernel.shape, origin) - 1)
        least = np.maximum(grid + reaches, kernel.shape)
        self._sides = tuple(fft.next_fast_len(int(side), real=True) for side in least)
        self._segments = 1
        segment = max(SHORTEST_SEGMENT, 1 << round(math.log2(KERNELS_PER_SEGMENT * len(kernel))))
        if len(grid) == 1 and grid[0] > 2 * segment:
            self._sides, self._step = (segment,), segment - len(kernel) + 1
            self._segments = math.ceil(grid[0] / self._step)
        self.cost = self._segments * transform_cost(math.prod(self._sides))
        self._transform, self._inverse = (
            (fft.fftn, fft.ifftn) if kernel.dtype.kind == "c" else (fft.rfftn, fft.irfftn)
        )
        self._response = self._transform(kernel, self._sides)

    def __call__(self, vectors: Array) -> Array:
        if vectors.dtype.kind == "c" and self.kernel.dtype.kind != "c":
            return self(vectors.real) + 1j * self(vectors.imag)
        signals = on_grid(vectors, self.grid)
        signals = signals[None] if vectors.ndim == 1 else np.moveaxis(signals, -1, 0)
        if self._segments > 1:
            result = self._by_segments(signals)
        else:
            window = (slice(at, at + side) for at, side in zip(self.origin, self.grid, strict=True))
            result = self._circular(signals)[:, *window]
        return result.reshape(vectors.shape[::-1]).T

    def _circular(self, values: Array) -> Array:
        spectrum = self._transform(values, self._sides)
        spectrum *= self._response
        result: Array = self._inverse(spectrum, self._sides, overwrite_x=True)
        return result

    def _by_segments(self, signals: Array) -> Array:
        """Overlap-save, whose cost is linear in the length of a 1-D signal."""
        count, step, overlap = self._segments, self._step, len(self.kernel) - 1
        before = overlap - self.origin[0]
        padded = np.pad(signals, ((0, 0), (before, count * step + overlap - before - self.grid[0])))
        segments = sliding_window_view(padded, self._sides[0], axis=1)[:, ::step]
        result = np.empty((len(signals), count, step), np.result_type(padded, self.kernel))
        for part in blocks(count, len(signals) * self._sides[0], CACHED_ENTRIES):
            result[:, part] = self._circular(segments[:, part])[..., overlap:]
        return result.reshape(len(signals), count * step)[:, : self.grid[0]]
