"""Complex exponentials. An overcomplete set is the start of a longer Fourier basis."""

import math
from functools import cached_property

import numpy as np

from bmp_cli.core.arrays import Array, Index
from bmp_cli.core.dictionaries.spec import Dictionary
from bmp_cli.core.dictionaries.transform import Separable
from bmp_cli.core.grids import Shape, flattened, on_grid


class FourierTransform(Separable):
    """Along an axis of N samples and K atoms, atom k is exp(2 pi i k t / K) / sqrt(N)."""

    dtype = np.dtype(np.complex128)

    def __init__(self, grid: Shape, counts: Shape) -> None:
        super().__init__(grid, counts)
        self._gain = math.sqrt(self.shape[1] / self.shape[0])  # makes up for the cropping

    def forward(self, coef: Array) -> Array:
        from scipy import fft

        padded = fft.ifftn(on_grid(coef, self.counts), axes=self.axes, norm="ortho")
        signal = self._cropped_signal(padded)
        return signal if self.counts == self.sides else self._gain * signal

    def adjoint(self, residual: Array) -> Array:
        from scipy import fft

        signal = on_grid(residual, self.sides)
        if self.counts != self.sides:
            signal = self._gain * signal
        return flattened(fft.fftn(signal, self.counts, self.axes, norm="ortho"), len(self.axes))

    def squared_norms(self, weights: Array | None) -> Array:
        # All entries have the same modulus.
        return np.full(self.shape[1], 1.0 if weights is None else float(weights.mean()))

    def _factors(self, axis: int, frequencies: Index) -> Array:
        phases = np.outer(frequencies, np.arange(self.sides[axis])) % self.counts[axis]
        return self._periods[axis].take(phases)

    @cached_property
    def _periods(self) -> list[Array]:
        """For each axis, every value that an atom takes."""
        return [
            np.exp(2j * np.pi / count * np.arange(count)) / math.sqrt(side)
            for side, count in zip(self.sides, self.counts, strict=True)
        ]


FOURIER = Dictionary(
    name="fourier",
    usage="fourier[:OVERSAMPLE][:ROWSxCOLUMNS]",
    summary="Complex exponentials, for spectral lines; the coefficients are complex",
    build=FourierTransform.of,
    keys=("oversample",),
)
