"""Projections onto the l1 ball, and its certificate of optimality."""

import numpy as np

from bmp_cli.core.arrays import Array, inner


def project_weights(values: Array, radius: float) -> Array:
    """The nearest vector whose entries are 0 or more and sum to at most `radius`."""
    sizes: Array = np.maximum(values, 0.0)
    if sizes.sum() <= radius:
        return sizes
    # Measured from the peak, a radius far smaller than the entries is not lost to rounding.
    sizes -= sizes.max()
    ranked = np.sort(sizes[sizes >= -radius])[::-1]
    levels = (ranked.cumsum() - radius) / np.arange(1, len(ranked) + 1)
    projection: Array = np.maximum(sizes - levels.max(), 0.0)
    return projection


def project(values: Array, radius: float) -> Array:
    """The nearest vector of l1 norm at most `radius`."""
    projection: Array = np.sign(values) * project_weights(np.abs(values), radius)
    return projection


def duality_gap(coef: Array, gradient: Array, radius: float) -> float:
    """A bound on how far the objective at `coef` is above its least value on the ball."""
    return max(0.0, inner(gradient, coef) + radius * float(np.abs(gradient).max()))
