"""A pursuit over sinusoids of any frequency (after Mamandipoor, Ramasamy and Madhow, 2016).

A full step takes the peak of the residual's periodogram, and a constrained step moves all
frequencies. Lines are added while they gain more than the best would of pure noise.
"""

import math
from collections.abc import Callable

import numpy as np

from bmp_cli.core.arrays import Array
from bmp_cli.lines.fit import MOST_INFLATION, LineFit
from bmp_cli.lines.samples import PADDING, Series

RARITY = 20.0  # pure noise would give a line about once in so many times the cells
PATIENCE = 16  # lines that gain too little, but stand above the periodogram's floor
MOST_LINES = 512
# In a long signal, all peaks with this share of the highest enter at once, if so many cells apart.
PEAK_SHARE, APART = 0.05, 16


def find_lines(
    samples: Series,
    has_constant: bool,
    count: int | None,
    bound: float | None,
    should_stop: Callable[[LineFit], bool],
) -> LineFit:
    """At most `count`, and as few as leave a residual within `bound`; or else all that are real."""
    fit = best = LineFit(samples, np.empty(0), has_constant)
    most = min(int(np.count_nonzero(samples.weights)) // (2 + samples.is_real), MOST_LINES)
    most, is_open = most if count is None else min(most, count), count is None and bound is None
    total = fit.rss
    parts, cells = 2 * samples.y.shape[1], max(2.0, 2 * samples.highest * samples.span)
    rarity = math.log(RARITY * cells)
    price = parts + 2 * math.sqrt((parts - 1) * rarity) + 2 * rarity  # in variances
    while len(fit.frequencies) < most and not (fit.is_exact() or should_stop(fit)):
        if bound is not None and fit.rss <= bound**2:
            break
        frequencies, gains = samples.periodogram(fit.residual())
        quintile = np.partition(gains, len(gains) // 5)[len(gains) // 5]
        floor = min(fit.rss / fit.freedom, 4 * quintile / parts)  # the noise's variance
        floor /= 1 + (2 * best.rss > total)  # among many lines of one size, none stands far out
        if is_open and fit is not best and gains.max() < price * floor:
            break
        peaks = [gains.argmax()]
        if samples.has_lone_peaks and bound is None:
            peaks = _peaks(gains, 2 * price * fit.rss / fit.freedom)[: most - len(fit.frequencies)]
        grown = fit.with_lines(np.append(fit.frequencies, frequencies[peaks]))
        if not grown.rss < fit.rss or grown.inflation() > MOST_INFLATION:
            break
        fit, extra = grown, len(grown.frequencies) - len(best.frequencies)
        if not is_open or fit.freedom * math.log(best.rss / (fit.rss or 1e-300)) > price * extra:
            best = fit
        elif extra >= PATIENCE or gains.max() < price * floor:
            break
    return _without_needless(best, price) if is_open else best


def _peaks(gains: Array, least: float) -> list[np.intp]:
    """The highest first. That one enters whatever its height."""
    peaks, is_free = [gains.argmax()], gains > max(least, PEAK_SHARE * gains.max())
    for at in sorted(np.flatnonzero(is_free), key=gains.__getitem__, reverse=True):
        if is_free[at]:
            peaks += [at] * int(at != peaks[0])
            is_free[max(0, at - PADDING * APART) : at + PADDING * APART] = False
    return peaks


def _without_needless(fit: LineFit, price: float) -> LineFit:
    """Later lines may have taken the place of an early one."""
    while len(fit.frequencies):
        gains, variance = fit.gains(), fit.rss / fit.freedom
        if gains.min() > max(2 * price * variance, 1e-18 * gains.max()):
            break
        smaller = fit.with_lines(np.delete(fit.frequencies, gains.argmin()))
        if not smaller.is_exact() and smaller.rss > fit.rss * math.exp(price / fit.freedom):
            break
        fit = smaller
    return fit
