"""Shrinks a sound frame by frame, in its short-time spectra."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmp_cli.core.arrays import Array, squared

OVERLAP = 4  # frames over each sample
LENGTHS = 1024, 2048, 4096  # of a frame; the mean of their answers is better than the best one


@dataclass(frozen=True)
class Sounds:
    """Its values are a column of samples."""

    length: int  # of a frame
    is_hard: bool = False  # what is kept is not shrunk, which lets clipped peaks grow back

    def spectra(self, sound: Array) -> Array:
        """A row for each frame. White noise has the same variance in them as in the sound."""
        from scipy import fft

        hop = self.length // OVERLAP
        padded = np.pad(sound[:, 0], (self.length - hop, self.length - hop + -len(sound) % hop))
        frames = sliding_window_view(padded.astype(np.float32), self.length)[::hop]
        spectra: Array = fft.rfft(frames * self._window, overwrite_x=True)
        return spectra

    def rough(self, noisy: Array, level: float, turn: int | None = None) -> Array:
        spectra = self.spectra(noisy)
        energies = squared(spectra)
        energies[1:-1] = (energies[:-2] + energies[1:-1] + energies[2:]) / 3
        least = np.float32(level**2)
        gains = energies > least if self.is_hard else 1 - least / np.maximum(energies, least)
        return self._sound(spectra * gains, len(noisy))

    def fine(self, noisy: Array, pilot: Array, level: float, turn: int = 0) -> Array:
        """Wiener's filter for the pilot's spectra."""
        energies = squared(self.spectra(pilot))
        return self._sound(self.spectra(noisy) * (energies / (energies + level**2)), len(noisy))

    @property
    def _window(self) -> Array:
        sine = np.sin(np.pi / self.length * (np.arange(self.length, dtype=np.float32) + 0.5))
        window: Array = sine * (2 / self.length) ** 0.5
        return window

    def _sound(self, spectra: Array, samples: int) -> Array:
        from scipy import fft

        frames = fft.irfft(spectra, overwrite_x=True) * (self._window * (self.length / OVERLAP))
        hops = frames.reshape(len(frames), OVERLAP, -1)
        total = np.sum([hops[OVERLAP - 1 - at : len(hops) - at, at] for at in range(OVERLAP)], 0)
        return np.asarray(total.reshape(-1, 1)[:samples], float)


def for_length(samples: int, is_hard: bool = False) -> list[Sounds]:
    """A short sound gets shorter frames."""
    factor = min(1, 2 ** (samples.bit_length() - 2) / LENGTHS[-1])
    return [Sounds(max(OVERLAP, int(factor * length)), is_hard) for length in LENGTHS]
