"""Imaging and deconvolution problems with a known answer, as keywords of `solve`."""

import numpy as np
from scipy import fft, signal

WAVELET = "wavelet:db4:4"
SIDE = 256


def psnr(estimate, truth):
    return float(-10 * np.log10(np.mean((np.abs(estimate).reshape(truth.shape) - truth) ** 2)))


def mri(image, seed, share=0.3, noise=0.005):
    rng = np.random.default_rng(seed)
    radius = np.hypot(*np.meshgrid(*map(fft.fftfreq, image.shape), indexing="ij"))
    key = rng.random(image.shape) * (1 + (radius / 0.05) ** 2) * (radius >= 0.04)
    mask = key <= np.quantile(key, share)
    errors = noise / np.sqrt(2) * rng.standard_normal((*image.shape, 2)) @ [1, 1j]
    y = mask * (fft.fft2(image, norm="ortho") + errors)
    return {"A": "fft:{}x{}".format(*image.shape), "y": y, "weights": mask, "dictionary": WAVELET}


def inpainting(image, seed, noise=0.01):
    rng = np.random.default_rng(seed)
    mask = rng.random(image.shape) < 0.5
    y = mask * (image + noise * rng.standard_normal(image.shape))
    return {"A": None, "y": y, "weights": mask, "dictionary": WAVELET + ":{}x{}".format(*y.shape)}


def deblurring(image, seed, noise=0.01):
    taps = np.exp(-0.5 * (np.arange(-4, 5) / 1.5) ** 2)
    kernel = np.outer(taps, taps) / taps.sum() ** 2
    y = signal.convolve(image, kernel, "same")
    y += noise * np.random.default_rng(seed).standard_normal(y.shape)
    return {"A": None, "y": y, "kernel": kernel, "dictionary": WAVELET}


def spike_train(kind, seed, length=100_000):
    """A seismic or a calcium trace, with a spike for every 50 samples; and those spikes."""
    rng, x = np.random.default_rng(seed), np.zeros(length)
    x[rng.choice(length, length // 50, replace=False)] = rng.uniform(0.5, 1.5, length // 50)
    if kind == "calcium":
        kernel = 0.95 ** np.arange(200)
        y = signal.convolve(x, kernel)[:length] + 0.1 * rng.standard_normal(length)
        return {"A": None, "y": y, "kernel": kernel, "kernel_origin": 0}, x
    x *= rng.choice([-1, 1], length)
    squares = (np.pi * 30 * 0.002 * np.arange(-25, 26)) ** 2
    kernel = (1 - 2 * squares) * np.exp(-squares)
    y = signal.convolve(x, kernel, "same") + 0.05 * rng.standard_normal(length)
    return {"A": None, "y": y, "kernel": kernel}, x


def spike_f1(coef, truth):
    """A spike is found where a coefficient within one sample of it is over 0.2."""
    found, true = np.abs(coef) > 0.2, truth != 0
    near_found, near_true = (np.convolve(each, np.ones(3), "same") > 0 for each in (found, true))
    precision, recall = near_true[found].mean(), near_found[true].mean()
    return float(2 * precision * recall / (precision + recall))


def masked_cosines(length, count, share, seed, noise=0.01):
    rng, coef = np.random.default_rng(seed), np.zeros(length)
    coef[rng.choice(length, count, replace=False)] = rng.standard_normal(count)
    mask = rng.random(length) < share
    y = mask * (fft.idct(coef, norm="ortho") + noise * rng.standard_normal(length))
    return {"A": None, "y": y, "weights": mask, "dictionary": "dct"}, coef
