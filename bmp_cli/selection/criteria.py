"""Rules that judge a least-squares fit by its size and its residual sum of squares (RSS)."""

import math

import numpy as np

from bmp_cli.core.arrays import Array

# How much more than the best of pure noise further atoms may explain and still count as noise.
NOISE_MARGIN = 1.25


def ebic_r(sizes: Array, rss: Array, null_rss: float, samples: int, atoms: int) -> Array:
    """EBIC-R (Gohain and Jansson, 2022) with zeta = 1, less its value for the empty fit."""
    log_ratio = np.log(rss / null_rss)
    per_atom = math.log(samples / (2 * math.pi)) + 2 * math.log(atoms)
    scores: Array = (samples - sizes - 2) * log_ratio + sizes * per_atom
    return scores


def looks_like_noise(size: int, extra: int, rss_ratio: float, samples: int, atoms: int) -> bool:
    """Whether `extra` more atoms, which divided the RSS by `rss_ratio`, only fitted noise."""
    explained = math.log(rss_ratio) * (samples - size - extra / 2) / extra
    return explained < NOISE_MARGIN * (2 * math.log(max(1, (atoms - size) / extra)) + 1)
