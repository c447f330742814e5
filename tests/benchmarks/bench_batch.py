"""Many signals, beside SPAMS, on two threads each."""

import cProfile
import os
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path
from pstats import Stats

import numpy as np

from bmp_cli import Huber, solve
from tests.benchmarks import images
from tests.benchmarks.timing import duration, timed

THREADS = 2
SIZES = [(64, 256, 8, 50_000), (256, 1024, 32, 3000), (512, 2048, 64, 600)]  # m, n, k, signals
BETWEEN = [(96, 384, 12, 20_000), (128, 512, 16, 10_000), (384, 1536, 48, 1200)]
CHECKED = 500  # signals that scikit-learn codes, for the residual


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


def speed(seed):
    """Given the count. Residuals are mean squares, over those of each peer's OMP."""
    import spams
    from sklearn.linear_model import orthogonal_mp_gram

    for m, n, k, count in sorted(SIZES + BETWEEN):
        for kind in ("sparse", "noise"):
            D, Y = batch(m, n, k, count, seed, kind)
            cells, ours, theirs = race(
                partial(solve, D, Y, sparsity=k, threads=THREADS),
                partial(spams.omp, Y, D, L=k, numThreads=THREADS),
            )
            few = Y[:, :CHECKED]
            sklearn = orthogonal_mp_gram(D.T @ D, D.T @ few, n_nonzero_coefs=k)
            squares = (Y - D @ ours) ** 2
            yield {
                "Problem": f"{m}x{n}, {k}, {count:,} signals",
                "Signals": kind,
                **cells,
                "Residual / scikit-learn's": squares[:, :CHECKED].sum()
                / np.sum((few - D @ sklearn) ** 2),
                "Residual / SPAMS'": squares.sum() / np.sum((Y - D @ theirs) ** 2),
            }


def profile(seed):
    """Shares of the time on one thread. The first two are BLAS products."""
    for m, n, k, count in SIZES:
        run = partial(solve, *batch(m, n, k, count, seed), sparsity=k, threads=1)
        run()
        with cProfile.Profile() as profiler:
            timed(run, budget=1)
        seconds = Counter()
        for (_, _, name), row in Stats(profiler).stats.items():
            seconds[name] = max(seconds[name], row[3])
        parts = {
            "Gram matrix": "_fill_gram",
            "First scores": "_scan",
            "Compiled steps": "solve_block",
        }
        shares = {label: seconds[name] / seconds["solve"] for label, name in parts.items()}
        shares["The rest"] = 1 - sum(shares.values())
        yield {"Problem": f"{m}x{n}, {k}"} | {key: f"{share:.0%}" for key, share in shares.items()}


def numpy_omp(D, Y, k):
    """OMP for all signals at once, as a NumPy user would write it for complex data."""
    gram, products = D.conj().T @ D, Y.T @ D.conj()
    chosen, scores = np.empty((len(products), 0), int), products
    for _ in range(k):
        chosen = np.column_stack([chosen, abs(scores).argmax(axis=1)])
        values = np.linalg.solve(
            gram[chosen[:, :, None], chosen[:, None]],
            np.take_along_axis(products, chosen, 1)[..., None],
        )
        coef = np.zeros_like(products)
        np.put_along_axis(coef, chosen, values[..., 0], 1)
        scores = (Y.T - coef @ D.T) @ D.conj()
    return coef.T


def each_signal(run, D, Y):
    """Warm, in seconds."""
    run(D, Y)
    return np.median([timed(partial(run, D, Y))[0] for _ in range(3)]) / Y.shape[1]


def options(seed):
    """At 64x256 with 8 atoms. Times are for each signal."""
    import spams

    def omp(D, Y):
        return spams.omp(Y, D, L=8, numThreads=THREADS)

    def lasso(D, Y):
        return spams.lasso(Y, D, L=8, lambda1=0.0, pos=True, numThreads=THREADS)

    peers = {
        "SPAMS' OMP": omp,
        "SPAMS' positive Lasso": lasso,
        "OMP in NumPy": partial(numpy_omp, k=8),
    }
    count = {"sparsity": 8}
    plain = None
    for label, data, keywords, peer in [
        ("`sparsity`", {}, count, "SPAMS' OMP"),
        ("`ridge`", {}, count | {"ridge": 0.01}, None),
        ("`omp`", {}, count | {"solver": "omp"}, "SPAMS' OMP"),
        (
            "`nonnegative`",
            {"kind": "positive"},
            count | {"nonnegative": True},
            "SPAMS' positive Lasso",
        ),
        ("Complex data", {"kind": "complex"}, count, "OMP in NumPy"),
        ("No stop, no noise", {"noise": 0}, {}, None),
        ("No stop", {}, {}, None),
    ]:
        D, Y = batch(64, 256, 8, **{"count": 20_000, "seed": seed} | data)
        seconds = each_signal(partial(solve, threads=THREADS, **keywords), D, Y)
        plain = plain or seconds
        yield {
            "Option": label,
            "Microseconds": 1e6 * seconds,
            "Time / the first": seconds / plain,
            "Peer": peer or "",
            "Peer's microseconds": 1e6 * each_signal(peers[peer], D, Y) if peer else "",
        }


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


def first_run(seed):
    """The whole command on 5,000 signals at 64x256, with no compiled code on disk, and again."""
    D, Y = batch(64, 256, 8, 5000, seed)
    bmp = Path(sys.executable).with_name("bmp")
    for label, stop in [("`--sparsity 8`", ["--sparsity", "8"]), ("None", [])]:
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "A.npy"), D)
            np.save(Path(folder, "y.npy"), Y)
            run = partial(
                subprocess.run,
                [bmp, "solve", "--A", "A.npy", "--y", "y.npy", *stop],
                cwd=folder,
                check=True,
                capture_output=True,
                env={**os.environ, "NUMBA_CACHE_DIR": folder},
            )
            first, second = (duration(timed(run)[0]) for _ in range(2))
        yield {"Stop": label, "First run": first, "Second run": second}


TABLES = [speed, profile, options, cores, pictures, signals, first_run]
