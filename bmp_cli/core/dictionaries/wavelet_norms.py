"""Weighted norms of one band of wavelets, which are circular shifts of a single atom.

The sums run over the atom's support and have no negative term. Unlike a correlation by FFT, they
give exactly 0 where a mask hides the whole atom, and keep every digit of a tiny norm.
"""

import numpy as np

from bmp_cli.core.arrays import Array

MODE = "periodization"


def band_norms(weights: Array, family: str, level: int, key: str) -> Array:
    """`weights` is on a grid with sides that 2^level divides; `key` has a letter for each axis."""
    norms = weights
    for letter in reversed(key):
        norms = np.moveaxis(_along_last_axis(norms, family, level, letter == "d"), -1, 0)
    return norms


def _along_last_axis(weights: Array, family: str, level: int, is_detail: bool) -> Array:
    step = 2**level
    count = weights.shape[-1] // step
    cells = weights.reshape(-1, step)
    norms = np.zeros((*weights.shape[:-1], count))
    for offset, piece in _first_atom(family, level, is_detail, count).items():
        norms += np.roll((cells @ piece**2).reshape(norms.shape), -offset, axis=-1)
    return norms


def _first_atom(family: str, level: int, is_detail: bool, count: int) -> dict[int, Array]:
    """The non-zero pieces of the first of `count` atoms, by their offset in cells of 2^level."""
    import pywt

    # No atom reaches as many cells to either side as its filter has taps, so a short period does.
    reach = pywt.Wavelet(family).rec_len
    period = min(count, 2 * reach)
    unit = np.zeros(period)
    unit[0] = 1.0
    atom = pywt.idwt(*((None, unit) if is_detail else (unit, None)), family, MODE)
    for _ in range(level - 1):
        atom = pywt.idwt(atom, None, family, MODE)
    return {
        cell if cell < reach else cell - period: piece
        for cell, piece in enumerate(atom.reshape(period, -1))
        if piece.any()
    }
