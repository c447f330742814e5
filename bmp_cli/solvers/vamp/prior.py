"""A prior for each coefficient: a spike at 0 and Gaussian slabs, learnt by EM."""

import math
from typing import NamedTuple

import numpy as np

from bmp_cli.core.arrays import Array, Index, squared

# A Dirichlet prior adds this many atoms with the overall weights to each band. With fewer, small
# bands overfit.
PSEUDO_COUNT = 2.0
TINY = 1e-300  # keeps the log of a weight finite


class Start(NamedTuple):
    """A first guess of the prior, up to scale. EM finds only the optimum nearest to it."""

    name: str
    weights: tuple[float, ...] = (1,)  # of the slabs
    means: tuple[float, ...] = (0,)
    variances: tuple[float, ...] = (1,)
    free_means: int = 1  # the last slabs, which learn their means
    density: float = 0.3  # non-zeros for each sample
    noise: float = 0.01  # as a share of y's energy
    penalty: float = 6.0  # nats off its evidence, lest a more flexible prior win by overfitting


# From much noise, EM gives up on a signal near the limit; from little, it fits the noise.
NOISY = Start("normal", noise=0.1, penalty=0)
CLEAN = Start("normal", noise=1e-4, penalty=3)
DECADES = (1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1)  # each slab costs time, and widens the range of sizes
HEAVY = Start("heavy-tailed", (0.25, 0.2, 0.2, 0.15, 0.1, 0.1), (0,) * 6, DECADES, density=0.9)
SIGNED = Start("two-valued", (0.5, 0.5), (-1, 1), (0.01, 0.01), free_means=2)
LEVEL = Start("one-valued", means=(1,), variances=(0.01,), penalty=3)


def starts(is_complex: bool, is_nonnegative: bool) -> tuple[Start, ...]:
    if is_nonnegative:  # EM has no closed form for the mean of a slab that is much cut off
        return *(start._replace(free_means=0) for start in (NOISY, CLEAN, HEAVY)), LEVEL
    return (NOISY, CLEAN, HEAVY) if is_complex else (NOISY, CLEAN, HEAVY, SIGNED)


class Belief(NamedTuple):
    """The posterior of each coefficient."""

    means: Array
    variances: Array
    log_density: float  # of what was observed, less the constant of a normal density


class Prior:
    """Row 0 of each array is the spike. Each band of atoms has weights of its own."""

    def __init__(
        self, start: Start, share: float, mean_square: float, bands: Index, is_nonnegative: bool
    ) -> None:
        """`share` of the atoms are non-zero. `bands` has the length of each run of atoms."""
        weights = np.array([1 - share, *(share * np.array(start.weights))])[:, None]
        means = np.array([0.0, *start.means])[:, None]
        variances = np.array([0.0, *start.variances])[:, None]
        scale = mean_square / float(np.sum(weights * (means**2 + variances)))
        self._weights = weights
        self._means: Array = means * math.sqrt(scale)
        self._variances: Array = variances * scale
        self._is_free = (np.arange(len(weights)) >= len(weights) - start.free_means)[:, None]
        self._bands, self._edges = bands, np.cumsum(bands) - bands
        self._is_nonnegative = is_nonnegative

    def observe(self, seen: Array, noise: float) -> Belief:
        """The posterior, given the coefficients plus noise of this variance; and one step of EM."""
        half = 1.0 if seen.dtype.kind == "c" else 0.5
        totals, offsets = self._variances + noise, seen - self._means
        logs = squared(offsets) * (-half / totals)
        log_weights = np.log(self._weights + TINY) - half * np.log(totals)
        logs += log_weights if log_weights.shape[1] == 1 else log_weights.repeat(self._bands, 1)
        gains = self._variances / totals
        means, variances = self._means + gains * offsets, gains * noise
        if self._is_nonnegative:
            variances = self._cut_off(logs, means, variances)
        peaks = logs.max(axis=0)
        shares = np.exp(np.maximum(logs - peaks, -200))  # subnormal numbers are slow
        sums = shares.sum(axis=0)
        shares /= sums
        weighted = shares * means
        mean = weighted.sum(axis=0)
        variance = (shares * (variances + squared(means - mean))).sum(axis=0)
        self._learn(shares, weighted, means, variances)
        return Belief(mean, variance, float(peaks.sum() + np.log(sums).sum()))

    def _cut_off(self, logs: Array, means: Array, variances: Array) -> Array:
        """Keep each slab to the positive side: `logs` and `means` in place, and new variances."""
        from scipy.special import log_ndtr

        deviations = np.sqrt(variances[1:])
        scores = means[1:] / deviations
        masses = log_ndtr(scores)
        logs[1:] += masses - log_ndtr(self._means[1:] / np.sqrt(self._variances[1:]))
        scores = np.maximum(scores, -100)  # further out, the moments below would cancel
        hazards = np.exp(-(scores**2) / 2 - log_ndtr(scores)) / math.sqrt(2 * math.pi)
        means[1:] = deviations * (scores + hazards)
        narrowed = np.zeros_like(means)
        narrowed[1:] = variances[1:] * np.maximum(1 - hazards * (scores + hazards), 0)
        return narrowed

    def _learn(self, shares: Array, weighted: Array, means: Array, variances: Array) -> None:
        counts = shares.sum(axis=1, keepdims=True)
        self._means = weighted.sum(axis=1, keepdims=True) / counts * self._is_free
        spreads = shares * (variances + squared(means - self._means))
        self._variances = spreads.sum(axis=1, keepdims=True) / counts
        self._weights = counts / shares.shape[1]
        if len(self._bands) > 1:
            in_bands = np.add.reduceat(shares, self._edges, axis=1)
            self._weights = (in_bands + PSEUDO_COUNT * self._weights) / (self._bands + PSEUDO_COUNT)
