"""Many signals, beside SPAMS, on two threads each."""

from functools import partial

import numpy as np

from bmp_cli import Huber, solve
from tests.benchmarks import images
from tests.benchmarks.timing import duration, timed

THREADS = 2


def batch(m, n, k, count, seed, kind="sparse", noise=0.01):
    rng = np.random.default_rng(seed)
    D = rng.standard_normal((m, n))
    if kind == "complex":
        D = D + 1j * rng.standard_normal((m, n))
    D = np.asfortranarray(D / np.linalg.norm(D, axis=0))
    Y = rng.standard_normal((m, count))
    if kind != "noise":
        X = np.zeros((n, count))
        for column in X.T:
            column[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
        if kind == "complex":
            X = X * np.exp(2j * np.pi * rng.random(X.shape))
        Y = D @ (abs(X) if kind == "positive" else X) + noise * Y
    return D, np.asfortranarray(Y)


def race(ours, theirs):
    """Warm, and in alternation: both times, their ratio, and both results."""
    ours()
    rounds = [(timed(ours), timed(theirs)) for _ in range(5)]
    times = np.array([[mine[0], other[0]] for mine, other in rounds])
    seconds, peer_seconds = np.median(times, axis=0)
    cells = {"bmp": duration(seconds), "SPAMS": duration(peer_seconds)}
    cells["SPAMS / bmp"] = np.median(times[:, 1] / times[:, 0])
    return cells, rounds[-1][0][1].coef, rounds[-1][1][1]


def cores(seed):
    """Batches for the general solver, at 64x256. Times include the start of the worker."""
    for label, count, keywords in [
        ("`huber`", 1000, {"sparsity": 8, "loss": Huber(0.05)}),
        ("`groups`", 2000, {"sparsity": 4, "groups": np.arange(256) // 2}),
        ("`refine`", 500, {"sparsity": 8, "refine": True}),
    ]:
        run = partial(solve, *batch(64, 256, 8, count, seed), **keywords)
        one, two = (timed(partial(run, threads=threads))[0] for threads in (1, THREADS))
        yield {
            "Option": label,
            "Signals": f"{count:,}",
            "1 thread": duration(one),
            "2 threads": duration(two),
            "Gain": one / two,
        }


def pictures(_):
    """16,129 patches of 8x8 from the cameraman picture, on 256 cosine atoms."""
    import spams

    image, D = images.picture(), np.asfortranarray(images.cosine_dictionary())
    noisy, noisy_means = images.noisy_patches(image)
    masked, masked_means, known = images.masked_patches(image)
    noisy, masked, known = map(np.asfortranarray, (noisy, masked, known))
    jobs = {
        "Denoising, `noise=23`": (
            partial(solve, D, noisy, noise=23, threads=THREADS),
            partial(spams.omp, noisy, D, eps=64 * 23.0**2, numThreads=THREADS),
            noisy_means,
        ),
        "Inpainting half the pixels, 8 atoms": (
            partial(solve, D, masked, weights=known, sparsity=8, threads=THREADS),
            partial(spams.ompMask, masked, D, known, L=8, numThreads=THREADS),
            masked_means,
        ),
    }
    for job, (ours, theirs, means) in jobs.items():
        cells, *codes = race(ours, theirs)
        decibels = (f"{images.psnr(D @ code + means, image):.2f} dB" for code in codes)
        yield {
            "Job": job,
            **cells,
            **dict(zip(("bmp's PSNR", "SPAMS' PSNR"), decibels, strict=True)),
        }


def signals(seed):
    """Ten times the signals, at 64x256 with 8 atoms."""
    counts = 50_000, 500_000
    runs = [
        partial(solve, *batch(64, 256, 8, count, seed, "noise"), sparsity=8, threads=THREADS)
        for count in counts
    ]
    times = np.median([[timed(run, budget=1)[0] for run in runs] for _ in range(5)], axis=0)
    for count, seconds in zip(counts, times, strict=True):
        yield {
            "Signals": f"{count:,}",
            "Time": duration(seconds),
            "Time / the first": seconds / times[0],
        }


TABLES = [cores, pictures, signals]
