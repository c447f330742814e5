"""Complex exponentials. An overcomplete set is the start of a longer Fourier basis."""

import math
from functools import cached_property

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.dictionaries.separable import Separable
from bmp_cli.core.dictionaries.spec import Dictionary
from bmp_cli.core.grids import flattened, on_grid


class FourierTransform(Separable):
    """Along an axis of N samples and K atoms, atom k is exp(2 pi i k t / K) / sqrt(N)."""

    dtype = np.dtype(np.complex128)

    def forward(self, coef: Array) -> Array:
        from scipy import fft

        padded = fft.ifftn(on_grid(coef, self.grid), axes=self.axes, norm="ortho")
        return self._rescaled(flattened(padded, self.sides))

    def adjoint(self, residual: Array) -> Array:
        from scipy import fft

        signal = self._rescaled(on_grid(residual, self.sides))
        return flattened(fft.fftn(signal, self.grid, self.axes, norm="ortho"), self.grid)

    def _rescaled(self, signal: Array) -> Array:
        """Makes up for the cropping."""
        return signal if self.is_orthonormal else math.sqrt(self.shape[1] / self.shape[0]) * signal

    def squared_norms(self, weights: Array | None) -> Array:
        # All entries have the same modulus.
        return np.full(self.shape[1], 1.0 if weights is None else float(weights.mean()))

    def _factors(self, axis: int, frequencies: Index) -> Array:
        phases = np.outer(frequencies, np.arange(self.sides[axis])) % self.grid[axis]
        return self._periods[axis].take(phases)

    @cached_property
    def _periods(self) -> list[Array]:
        """For each axis, every value that an atom takes."""
        return [
            np.exp(2j * np.pi / count * np.arange(count)) / math.sqrt(side)
            for side, count in zip(self.sides, self.grid, strict=True)
        ]


FOURIER = Dictionary(
    name="fourier",
    usage="fourier[:OVERSAMPLE][:ROWSxCOLUMNS]",
    summary="Complex exponentials, for spectral lines; the coefficients are complex",
    build=FourierTransform.of,
    keys=("oversample",),
)
