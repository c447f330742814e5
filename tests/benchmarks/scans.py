"""Pictures, scans and sounds with a known answer, as keywords of `solve`."""

import gzip
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft, signal

SHARED = Path(__file__).parents[3] / "shared" / "data" / "signals"
SOUNDS = "trumpet", "strings", "speech"


@cache
def photograph(name):
    """One of scikit-image's, halved to 256 x 256, on 0 to 255."""
    from skimage import data

    image = getattr(data, name)()[:512, :512].astype(float)
    return image.reshape(256, 2, 256, 2, *image.shape[2:]).mean(axis=(1, 3))


def psnr(estimate, truth, peak=255):
    return float(10 * np.log10(peak**2 / np.mean((estimate - truth) ** 2)))


def as_picture(y, **others):
    return {"A": None, "y": y, "dictionary": "wavelet:db4:{}x{}".format(*y.shape[:2]), **others}


def with_noise(image, deviation, seed=0):
    noise = deviation * np.random.default_rng(seed).standard_normal(image.shape)
    return np.clip(np.round(image + noise), 0, 255)


def inpainting(image, seed=0):
    is_known = np.random.default_rng(seed).random(image.shape[:2]) < 0.5
    return as_picture((image.T * is_known.T).T, weights=is_known)


def deblurring(image, kind, seed=0):
    """The scene goes on beyond the frame. Returns the truth within it too."""
    bell = np.exp(-0.5 * (np.arange(-4, 5) / 1.5) ** 2)
    kernel = np.outer(bell, bell) / bell.sum() ** 2 if kind == "Gaussian" else np.eye(11) / 11
    y, rim = with_noise(signal.convolve(image, kernel, "valid"), 2, seed), len(kernel) // 2
    return as_picture(y, kernel=kernel), image[rim:-rim, rim:-rim]


def brain():
    from matplotlib.cbook import get_sample_data

    with gzip.open(get_sample_data("s1045.ima.gz", asfileobj=False)) as file:
        image = np.frombuffer(file.read(), ">u2").reshape(256, 256)
    u, v = np.mgrid[-1:1:256j, -1:1:256j]
    return image / image.max() * np.exp(1j * (u + v**2 / 2))


def birdcage(coils, side):
    """Wires on a circle of 1.5 times the picture's half-width, scaled to norm 1 at each pixel."""
    turns = np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    rows, columns = (np.indices((side, side)) - side / 2) / (side / 2)
    offsets = columns + 1j * rows - 1.5 * turns
    maps = 1j * offsets / np.abs(offsets) ** 2 / turns
    return maps / np.linalg.norm(maps, axis=0)


def spectrum(pictures):
    axes = -2, -1
    return fft.fftshift(fft.fft2(fft.ifftshift(pictures, axes), norm="ortho"), axes)


def complex_noise(rng, shape):
    return 0.005 * rng.standard_normal((*shape, 2)) @ [1, 1j]


def mri_lines(image, seed=0):
    """The central 24 lines of 256, and 40 more."""
    rng, maps, distances = np.random.default_rng(seed), birdcage(8, 256), abs(np.arange(256) - 128)
    is_taken = abs(np.arange(256) - 127.5) < 12
    chances = ~is_taken / (1 + distances / 16)
    is_taken[rng.choice(256, 40, replace=False, p=chances / chances.sum())] = True
    y = is_taken * (spectrum(maps * image) + complex_noise(rng, maps.shape))
    return {"A": "mri", "y": y, "coils": maps}


def mri_radial(image, seed=0):
    """48 golden-angle spokes of 384 samples, by a direct sum."""
    angles, maps = np.pi * (5**0.5 - 1) / 2 * np.arange(48), birdcage(8, 256)
    radii = (np.arange(384) - 192) * 256 / 384
    points = np.stack([np.outer(f(angles), radii) for f in (np.cos, np.sin)], axis=-1)
    waves = np.exp(-2j * np.pi / 256 * points.reshape(-1, 2).T[..., None] * (np.arange(256) - 128))
    y = np.array([np.sum(waves[0] @ each * waves[1], axis=1) / 256 for each in maps * image])
    y = (y + complex_noise(np.random.default_rng(seed), y.shape)).reshape(8, 48, 384)
    return {"A": "mri", "y": y, "coils": maps, "trajectory": points}


def slice_in_disc(name):
    """128 x 128, with a peak of 1."""
    from skimage import data, transform

    if name == "phantom":
        image = transform.resize(data.shepp_logan_phantom(), (128, 128))
    elif name == "real slice":
        from pydicom import dcmread, examples

        image = dcmread(examples.get_path("ct")).pixel_array.astype(float)
    else:
        image = transform.resize(photograph(name), (128, 128))
    squares = (np.arange(128) - 64) ** 2
    image = image * (np.add.outer(squares, squares) < 64**2)
    return image / image.max()


def tomography(image, views, seed=0):
    from skimage.transform import radon

    y = radon(image, np.arange(views) * 180 / views)
    noise = 0.005 * np.sqrt(np.mean(y**2)) * np.random.default_rng(seed).standard_normal(y.shape)
    return {"A": "radon", "y": y + noise}


def sound(name):
    import soundfile

    return soundfile.read(SHARED / f"{name}.ogg", always_2d=True)[0][10_000:98_200, 0]


def damaged(clean, kind, seed=0):
    """With a mask of the samples that were damaged."""
    rng, problem = np.random.default_rng(seed), {"A": None, "solver": "patches"}
    if kind == "noise":
        noise = np.sqrt(np.mean(clean**2) / 10) * rng.standard_normal(len(clean))
        return problem | {"y": clean + noise}, np.ones(len(clean), bool)
    if kind == "gaps":
        starts = (np.arange(10) + rng.uniform(0.2, 0.7, 10)) * len(clean) / 10
        is_gap = np.isin(np.arange(len(clean)), starts.astype(int)[:, None] + np.arange(441))
        return problem | {"y": clean * ~is_gap, "weights": ~is_gap}, is_gap
    limit = np.quantile(abs(clean), 0.8)
    return problem | {"y": clean.clip(-limit, limit), "declip": True}, abs(clean) >= limit
