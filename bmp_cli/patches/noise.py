"""The level of white noise in a picture or a sound, from the parts that hold least else."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmp_cli.core.arrays import Array, squared
from bmp_cli.patches.sounds import for_length

SIDE, MOST_PATCHES = 8, 30_000
QUIET, FEWEST = 0.15, 64  # the share of the patches, or of the frequencies, and their least number
# The sums of a cosine's two frequencies, up to which it is low, and from which it is high.
LOW, HIGH = 6, 10
BINS, GROWTH = 6, 1.6  # of brightness; under shot noise, a bright one has so much more variance
CLIPPED = 0.1  # the share of a patch at an extreme value from which it is left out
MISS = 0.25  # the most by which a straight line may miss the variance in a bin
FALL = 1.2  # the detail in the high band, over what it has lost since the middle one


class Noise(NamedTuple):
    """Its variance is `variance` + `gain` times the brightness."""

    variance: float
    gain: float = 0.0
    smooth_variance: float = 0.0  # at low frequencies, in the quietest patches

    def stabilised(self, values: Array) -> Array:
        """With noise of variance 1: by Anscombe's root, for shot noise."""
        if not self.gain:
            return values / math.sqrt(self.variance)
        counts = values / self.gain + self.variance / self.gain**2
        return 2 * np.sqrt(np.maximum(counts + 3 / 8, 0))

    def restored(self, means: Array) -> Array:
        """From means of stabilised values, without bias (Makitalo and Foi, 2011)."""
        if not self.gain:
            return means * math.sqrt(self.variance)
        means, root = np.maximum(means, math.sqrt(1.5)), math.sqrt(1.5)
        counts: Array = (
            means**2 / 4 - 1 / 8 + (root / 4 - (11 / 8 - 5 / 8 * root / means) / means) / means
        )
        return self.gain * counts - self.variance / self.gain


def in_sound(sound: Array) -> Noise:
    """The median over time is a frequency's noise, where little else lasts."""
    frames = for_length(len(sound))[0]
    energies = squared(frames.spectra(sound[:, :1]))
    energies = energies[energies.sum(axis=1) > 0]  # digital silence has no noise
    if not len(energies):
        return Noise(0.0)
    floors = np.sort(np.median(energies[::2], axis=0)) / math.log(2)
    return Noise(float(floors[int(2 * QUIET * len(floors))]))


def in_picture(picture: Array) -> Noise:
    """Patches with little at low frequencies tell it by their high ones (Ponomarenko, 2007)."""
    means, low, middle, high = _patch_energies(picture)
    if not len(means):
        return Noise(0.0)

    def floor(patches: Array) -> tuple[float, float, float]:
        quiet = patches[np.argsort(low[patches])[: max(FEWEST, int(QUIET * len(patches)))]]
        return means[quiet].mean(), middle[quiet].mean(), high[quiet].mean()

    _, in_middle, in_high = floor(np.arange(len(means)))
    bins = np.array([floor(each) for each in np.array_split(np.argsort(means), BINS) if len(each)])
    brightness, variances = bins[:, 0], _white_part(*bins.T[1:])
    may_grow = len(means) > 8 * BINS * FEWEST and picture.dtype.kind != "c" and variances.min() > 0
    if may_grow and (shot := _shot_noise(brightness, variances, picture.min())):
        return shot
    variance = float(_white_part(in_middle, in_high))
    return Noise(variance, smooth_variance=float(np.quantile(low, QUIET)))


def _white_part(middle: Array | float, high: Array | float) -> Array:
    """Detail that still falls from the middle frequencies to the high ones is in those too."""
    return np.maximum(high - FALL * np.maximum(middle - high, 0), 0.02 * high)


def _shot_noise(brightness: Array, variances: Array, darkest: float) -> Noise | None:
    if np.ptp(brightness) < np.sqrt(variances.min()) / 2:
        return None
    gain, variance = np.polyfit(brightness, variances, 1, w=1 / variances)
    fitted = variance + gain * brightness
    if fitted[-1] < GROWTH * fitted[0] or np.abs(fitted / variances - 1).max() > MISS:
        return None
    if variance < -gain * darkest:  # the darkest pixel can have no less than none
        gain = variances.sum() / np.sum(brightness - darkest)
        variance = -gain * darkest
    return Noise(variance, gain)


def _patch_energies(picture: Array) -> Array:
    """Each patch's mean, and its mean squares in three bands. Flat and burnt ones are left out."""
    side = min(SIDE, *picture.shape[:2])
    stride = max(1, round(math.sqrt(picture.size / MOST_PATCHES)))
    windows = sliding_window_view(picture, (side, side), axis=(0, 1))[::stride, ::stride]
    patches = windows.reshape(-1, side, side)
    if picture.dtype.kind == "c":
        patches = np.concatenate([patches.real, patches.imag])
    # Clipping hides noise. Small counts tie with the darkest value by nature.
    is_flat = np.any([np.ptp(patches, axis=axis) == 0 for axis in (1, 2)], axis=(0, 2))
    if is_flat.all():
        return np.empty((4, 0))
    burnt, black = (np.mean(patches == end, axis=(1, 2)) for end in (patches.max(), patches.min()))
    is_clear = ~is_flat & (burnt < CLIPPED) & (black <= max(CLIPPED, np.median(black[~is_flat])))
    cosines = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)  # importing SciPy would take longer
    energies = (patches[is_clear].reshape(-1, side**2) @ np.kron(cosines, cosines).T) ** 2
    sums = np.add.outer(*[np.arange(side) * SIDE / side] * 2).ravel()
    bands = np.array([(sums > 0) & (sums <= LOW), (sums > LOW) & (sums < HIGH), sums >= HIGH])
    by_band = bands / bands.sum(1)[:, None] @ energies.T
    return np.vstack([patches[is_clear].mean(axis=(1, 2)), by_band])
