"""Denoising and inpainting of the cameraman picture, patch by patch."""

import numpy as np

SIDE, STRIDE = 8, 4


def picture():
    from skimage import data

    return data.camera().astype(float)


def cosine_dictionary():
    """64 x 256."""
    waves = np.cos(np.outer(np.arange(SIDE), np.arange(16)) * np.pi / 16)
    waves[:, 1:] -= waves[:, 1:].mean(axis=0)
    waves /= np.linalg.norm(waves, axis=0)
    return np.kron(waves, waves)


def patches(image):
    windows = np.lib.stride_tricks.sliding_window_view(image, (SIDE, SIDE))[::STRIDE, ::STRIDE]
    return windows.reshape(-1, SIDE * SIDE).T


def psnr(estimates, image):
    """Of the picture that averages the overlapping patches."""
    pixels = patches(np.arange(image.size).reshape(image.shape)).ravel()
    average = np.bincount(pixels, estimates.ravel()) / np.bincount(pixels)
    return 10 * np.log10(255**2 / np.mean((average.clip(0, 255) - image.ravel()) ** 2))


def noisy_patches(image):
    """Centred patches with noise of 20, and their means."""
    noisy = patches(image + 20 * np.random.default_rng(0).standard_normal(image.shape))
    return noisy - noisy.mean(axis=0), noisy.mean(axis=0)


def masked_patches(image):
    """Patches with half their pixels, less the mean of those; the means; the masks."""
    known = patches(np.random.default_rng(1).random(image.shape) < 0.5)
    means = (patches(image) * known).sum(axis=0) / known.sum(axis=0)
    return (patches(image) - means) * known, means, known
