"""Built-in and coherent dictionaries."""

from functools import partial

import numpy as np

from bmp_cli import solve
from tests.benchmarks.timing import duration, peak_bytes, timed


def long_signal(seed):
    """2^20 samples, half of them masked, 200 DCT atoms, no noise."""
    from scipy import fft

    rng, length = np.random.default_rng(seed), 1 << 20
    coef = np.zeros(length)
    coef[rng.choice(length, 200, replace=False)] = rng.standard_normal(200)
    x, mask = fft.idct(coef, norm="ortho"), rng.random(length) < 0.5
    for name, stop in {"tol": {"tol": 1e-9}, "sparsity": {"sparsity": 200}, "none": {}}.items():
        run = partial(
            solve, None, np.where(mask, x, np.nan), dictionary="dct", weights=mask, **stop
        )
        seconds, result = timed(run)
        transform = timed(partial(fft.dct, x, norm="ortho"), budget=1)[0]
        yield {
            "Stop": name,
            "Exact support": np.array_equal(result.support, np.flatnonzero(coef)),
            "Time": duration(seconds),
            "Time, in transforms": round(seconds / transform),
            "Peak MB allocated": round(peak_bytes(run) / 1e6),
        }


def close_sources(first_seed):
    """Exact pairs in 50 seeds: 32 samples, 16 grid points to a resolution cell, noise 0.001."""
    A = np.exp(2j * np.pi * np.outer(np.arange(32), np.arange(512) / 512))
    methods = {
        "OMP": {"sparsity": 2, "solver": "omp"},
        "bmp --refine": {"sparsity": 2, "refine": True},
        "bmp, no options": {},
    }
    for distance in (6, 10, 20):
        counts = dict.fromkeys(methods, 0)
        for seed in range(first_seed, first_seed + 50):
            rng = np.random.default_rng(seed)
            sources = rng.integers(480) + np.array([0, distance])
            y = A[:, sources] @ np.exp(2j * np.pi * rng.random(2)) + 1e-3 * rng.standard_normal(32)
            for name, options in methods.items():
                counts[name] += np.array_equal(solve(A, y, **options).support, sources)
        yield {"Grid points apart": distance, **counts}


TABLES = [long_signal, close_sources]
