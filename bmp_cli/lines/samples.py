"""Samples in time, and their inner products with sinusoids of any frequency."""

import math

import numpy as np

from bmp_cli.core.arrays import Array, inner, squared
from bmp_cli.core.operators.base import blocks

PADDING = 4  # frequencies on the grid of a scan, for each cell that the samples resolve
LONG = 1 << 12  # samples, from which even ones are worked on as a square
ALIAS = 0.1  # of a line's peak
NEAR = 64  # cells; in a long signal, lines that are further apart hardly affect each other


class Series:
    """Its times count from their middle, where a line's phase is best known."""

    has_lone_peaks = False  # a line leaves no high peak far from its own
    trusted_gain = 1 - 1e-9  # the share of the RSS up to which its Gram matrix forecasts a gain

    def __init__(self, y: Array, weights: Array, times: Array | None, highest: float) -> None:
        """`y` has a column for each signal. With no `times` they are 0, 1, 2 and so on."""
        self.y, self.weights, self.highest, self._is_even = y, weights, highest, times is None
        times = np.arange(len(y)) if times is None else times
        seen = times[weights > 0]
        self.middle, self.span = (seen.min() + seen.max()) / 2, float(np.ptp(seen)) or 1.0
        self.times, self.is_real = times - self.middle, y.dtype.kind != "c"
        self.weight = weights.sum()  # of all samples
        self._roots = np.sqrt(weights)[:, None]

    def signal(self, frequencies: Array, values: Array) -> Array:
        parts = blocks(len(self.y), len(frequencies))
        signal = np.vstack([_waves(self.times[part], frequencies) @ values for part in parts])
        return signal.real if self.is_real else signal

    def products(self, frequencies: Array, values: Array) -> tuple[Array, Array, float]:
        """For the atoms and then their slopes: Gram matrix, products with the residual, and RSS."""
        total: Array = np.zeros((), complex)
        for part in blocks(len(self.y), 2 * len(frequencies) + self.y.shape[1]):
            atoms = _waves(times := self.times[part], frequencies)
            slopes, residual = 2j * np.pi * times[:, None] * atoms, self.y[part] - atoms @ values
            columns = np.hstack([atoms, slopes, residual]) * self._roots[part]
            total = total + columns.conj().T @ columns
        count = 2 * len(frequencies)
        return total[:count, :count], total[:count, count:], total[count:, count:].trace().real

    def periodogram(self, residual: Array) -> tuple[Array, Array]:
        """Frequencies, ascending, and about what a line at each would take off the RSS."""
        weighted = residual * self.weights[:, None]
        if self._is_even:
            from scipy import fft

            count = 2 * fft.next_fast_len(PADDING * len(residual) // 2, real=True)
            if self.is_real:
                frequencies, sums = fft.rfftfreq(count), fft.rfft(weighted, count, axis=0)
            else:
                frequencies = fft.fftshift(fft.fftfreq(count))
                sums = fft.fftshift(fft.fft(weighted, count, axis=0), 0)
        else:
            import finufft

            step, half = 1 / (PADDING * self.span), math.ceil(PADDING * self.span * self.highest)
            frequencies = step * np.arange(-half, half + 1)
            rows = np.ascontiguousarray(weighted.T, complex)
            places = 2 * np.pi * step * self.times
            sums = finufft.nufft1d1(places, rows, len(frequencies), isign=-1, nthreads=1).T
        lowest = 0 if self.is_real else -self.highest
        is_sought = (lowest <= frequencies) & (frequencies <= self.highest)
        gains = squared(sums[is_sought]).sum(axis=1) * ((1 + self.is_real) / self.weight)
        return frequencies[is_sought], gains


class LongSeries(Series):
    """Even ones. In a square, a sinusoid is an outer product, so BLAS does all the work."""

    trusted_gain = 0.1

    def __init__(self, y: Array, weights: Array, highest: float) -> None:
        super().__init__(y, weights, None, highest)
        side = math.isqrt(len(y) - 1) + 1
        self._across, self._down = np.arange(side), side * np.arange(side) - self.middle
        self._moments = [self._square(weights * self.times**power) for power in range(3)]
        window = np.abs(np.fft.rfft(weights, 2 * side**2))  # periodic gaps give a line aliases
        self.has_lone_peaks = window[2 * NEAR :].max() < ALIAS * window[0]

    def signal(self, frequencies: Array, values: Array) -> Array:
        down, across = _waves(self._down, frequencies), _waves(self._across, frequencies).T
        signal = np.stack([((down * each) @ across).ravel()[: len(self.y)] for each in values.T], 1)
        return signal.real if self.is_real else signal

    def products(self, frequencies: Array, values: Array) -> tuple[Array, Array, float]:
        """Its Gram matrix leaves out far pairs, which slows the steps and moves no optimum."""
        residual = self.y - self.signal(frequencies, values)
        weighted, turn = residual * self.weights[:, None], 2j * np.pi
        scores = [
            np.column_stack([self._sums(self._square(each), frequencies) for each in series.T])
            for series in (weighted, weighted * self.times[:, None])
        ]
        gaps = np.subtract.outer(frequencies, frequencies)
        is_near = np.abs(gaps - gaps.round()) < (NEAR / self.span if self.has_lone_peaks else 1)
        grams = np.zeros((3, *gaps.shape), complex)
        distinct, places = np.unique(gaps[is_near], return_inverse=True)
        grams[:, is_near] = [self._sums(each, distinct)[places] for each in self._moments]
        gram = np.block([[grams[0], turn * grams[1]], [-turn * grams[1], -(turn**2) * grams[2]]])
        return gram, np.vstack([scores[0], -turn * scores[1]]), inner(weighted, residual)

    def _square(self, series: Array) -> Array:
        return np.pad(series, (0, len(self._down) ** 2 - len(series))).reshape(len(self._down), -1)

    def _sums(self, square: Array, frequencies: Array) -> Array:
        across = _waves(self._across, -frequencies)
        rows = (square @ (across if square.dtype.kind == "c" else across.view(float))).view(complex)
        sums: Array = np.einsum("ij,ij->j", _waves(self._down, -frequencies), rows)
        return sums


def _waves(times: Array, frequencies: Array) -> Array:
    waves: Array = np.exp(times[:, None] * (2j * np.pi * frequencies))
    return waves
