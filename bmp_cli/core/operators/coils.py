"""Coil sensitivities from the centre of k-space, by ESPIRiT (Uecker and others, 2014)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmp_cli.core.arrays import Array
from bmp_cli.core.operators.base import blocks
from bmp_cli.errors import InputError

MOST_CENTRE, LEAST_CENTRE, WINDOW = 24, 6, 6  # samples along a side
SIGNAL = 0.02  # of the largest singular value; the vectors of smaller ones hold only noise
POWER_STEPS = 12
FILLED, RIM = 0.3, 0.1  # edges this bright, beside the mean, get new maps over this share of a side


def estimated_maps(spectra: Array) -> Array:
    """From coils x rows x columns, with 0 where no sample was taken. A pixel's have norm 1."""
    coils, *grid = spectra.shape
    if coils == 1 or not spectra.any():
        return np.ones(spectra.shape)
    centre = _centre(spectra)
    side = min(WINDOW, min(centre.shape[1:]) // 2)
    windows = sliding_window_view(centre, (side, side), axis=(1, 2)).transpose(1, 2, 0, 3, 4)
    _, sizes, vectors = np.linalg.svd(windows.reshape(-1, coils * side**2), full_matrices=False)
    signal = vectors[sizes > SIGNAL * sizes[0]]
    projection = (signal.T @ signal.conj()).reshape(coils, side, side, coils, side, side)
    # Averaged over all windows, the projection is a convolution: at each pixel, a matrix.
    taps = np.zeros((2 * side - 1, 2 * side - 1, coils, coils), complex)
    for row, column in np.ndindex(side, side):
        own = projection[..., side - 1 - row, side - 1 - column].transpose(1, 2, 0, 3)
        taps[row : row + side, column : column + side] += own / side**2
    down, across = map(_waves, grid, taps.shape)
    by_row = np.tensordot(down, taps, 1).reshape(grid[0], len(taps), -1)
    # The blurred pictures are the start, and so give the maps a smooth phase.
    down, smooth = (
        _waves(n, k) * np.hanning(k + 2)[1:-1] for n, k in zip(grid, centre.shape[1:], strict=True)
    )
    maps = np.moveaxis(down @ centre @ smooth.T, 0, -1)[..., None].copy()
    brightness = np.linalg.norm(maps[..., 0], axis=2)
    for rows in blocks(grid[0], grid[1] * coils**2):
        matrices = (across @ by_row[rows]).reshape(-1, grid[1], coils, coils)
        for _ in range(POWER_STEPS):
            maps[rows] = matrices @ maps[rows]
    maps = _normalised(maps[..., 0])
    for axis in 0, 1:
        if brightness.take([0, -1], axis).mean() > FILLED * brightness.mean():
            _extend_to_edges(maps.swapaxes(0, axis))
    return np.moveaxis(_normalised(maps), -1, 0).copy()


def _normalised(maps: Array) -> Array:
    unit: Array = maps / np.maximum(np.linalg.norm(maps, axis=2, keepdims=True), 1e-300)
    return unit


def _extend_to_edges(maps: Array) -> None:
    """ESPIRiT's maps are periodic, which mixes two edges where the object reaches both."""
    rim = max(1, round(RIM * len(maps)))
    powers = np.vander(np.linspace(-1, 1, 3 * rim), 3)
    for side in maps, maps[::-1]:
        side[:rim] = np.tensordot(
            powers[:rim] @ np.linalg.pinv(powers[rim:]), side[rim : 3 * rim], 1
        )


def _waves(pixels: int, frequencies: int) -> Array:
    turns = np.outer(np.arange(pixels) - pixels // 2, np.arange(frequencies) - frequencies // 2)
    waves: Array = np.exp(2j * np.pi / pixels * turns)
    return waves


def _centre(spectra: Array) -> Array:
    """The largest block about frequency 0 in which every sample was taken."""
    is_taken, (rows, columns) = np.abs(spectra).sum(axis=0) > 0, spectra.shape[1:]
    sides = [range(LEAST_CENTRE, min(MOST_CENTRE, each) + 1) for each in (rows, columns)]
    for height, width in sorted(((h, w) for h in sides[0] for w in sides[1]), key=np.prod)[::-1]:
        top, left = rows // 2 - height // 2, columns // 2 - width // 2
        if is_taken[top : top + height, left : left + width].all():
            return spectra[:, top : top + height, left : left + width]
    raise InputError(
        f"To estimate `coils`, the central {LEAST_CENTRE}x{LEAST_CENTRE} samples of k-space must "
        "all be taken. Give the maps, or `coils` none if the first axis of `y` holds slices."
    )
