"""Atoms that are learned, lie off the grid, or are much alike."""

import time
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import io, optimize

from bmp_cli import learn, solve
from tests.benchmarks import scans
from tests.benchmarks.timing import duration, timed

TONES = np.array([0.1, 0.1 + 1 / 64, -0.27])


def patches_of(names, count, rng):
    grey = (np.atleast_3d(scans.photograph(name)).mean(axis=2) / 255 for name in names)
    rows = np.vstack([sliding_window_view(each, (8, 8)).reshape(-1, 64) for each in grey])
    rows = rows[rng.choice(len(rows), count, replace=False)]
    return np.asfortranarray((rows - rows.mean(axis=1, keepdims=True)).T)


def planted(seed, samples=20, atoms=60, count=3000):
    """Each signal has 3 of the atoms, at an SNR of 30 dB."""
    rng = np.random.default_rng(seed)
    D = rng.standard_normal((samples, atoms))
    D /= np.linalg.norm(D, axis=0)
    Y = D @ (rng.standard_normal((atoms, count)) * (rng.random((atoms, count)).argsort(axis=0) < 3))
    return D, Y + 0.03 * Y.std() * rng.standard_normal(Y.shape)


def share_found(D, learned):
    return float(np.mean(np.abs(D.T @ learned).max(axis=1) > 0.99))


def learning(first_seed):
    """256 atoms from 20,000 patches of four photographs, scored on another's with 8 atoms each."""
    import spams

    rng = np.random.default_rng(first_seed)
    Y = patches_of(["astronaut", "brick", "moon", "immunohistochemistry"], 20_000, rng)
    new = patches_of(["camera"], 20_000, rng)
    settings = {"K": 256, "lambda1": 0.1, "iter": 200, "batchsize": 512, "verbose": False}
    for threads in 1, 2:
        methods = {
            "bmp": lambda threads=threads: learn(Y, 256, threads=threads).dictionary,
            "spams.trainDL": partial(spams.trainDL, Y, numThreads=threads, **settings),
        }
        for name, method in methods.items():
            seconds, D = timed(method, 2)
            fits = D @ spams.omp(new, np.asfortranarray(D), L=8)
            quality = f"{scans.psnr(fits, new, 1):.2f}"
            yield {"Method": name, "Threads": threads, "PSNR": quality, "Time": duration(seconds)}


def planted_atoms(first_seed):
    """The share of 60 atoms of 20 samples that are found, in 10 problems."""
    problems = map(planted, range(first_seed, first_seed + 10))
    shares = [share_found(D, learn(Y, 60).dictionary) for D, Y in problems]
    yield {"Mean": float(np.mean(shares)), "Least": min(shares)}


def tones(snr, rng):
    """64 samples of three unit tones, with each frequency's Cramer-Rao variance."""
    t, variance = np.arange(64), 10 ** (-snr / 10)
    waves = np.exp(2j * np.pi * (np.outer(t, TONES) + rng.random(3)))
    slopes = np.hstack([2j * np.pi * t[:, None] * waves, waves, 1j * waves])
    bounds = np.linalg.inv(2 / variance * (slopes.conj().T @ slopes).real).diagonal()[:3]
    return waves.sum(axis=1) + rng.normal(0, (variance / 2) ** 0.5, (64, 2)) @ [1, 1j], bounds


def lines(first_seed):
    """200 runs each. Two of the three tones are one bin of the FFT apart."""
    rng = np.random.default_rng(first_seed)
    for snr in 5, 10, 20, 40:
        runs, errors = [tones(snr, rng) for _ in range(200)], []
        start = time.perf_counter()
        found = [solve(None, y, dictionary="lines").frequencies for y, _ in runs]
        seconds = (time.perf_counter() - start) / len(runs)
        for frequencies, (_, bounds) in zip(found, runs, strict=True):
            if len(frequencies) == 3:
                errors.append([np.sum((frequencies - np.sort(TONES)) ** 2), bounds.sum()])
        ratio = float(np.sqrt(np.divide(*np.sum(errors, axis=0))))
        yield {
            "SNR": f"{snr} dB",
            "Right count": len(errors),
            "Error over the bound": ratio,
            "Time": duration(seconds),
        }


def many_lines(first_seed):
    """Pure noise of 64 samples in 1000 runs; and 50 lines of 0.1 to 1 in a million of noise."""
    rng, t = np.random.default_rng(first_seed), np.arange(10**6)
    noises = rng.normal(size=(1000, 64, 2)) @ [1, 1j]
    false = sum(solve(None, y, dictionary="lines").n_atoms > 0 for y in noises)
    true, y = np.sort(rng.uniform(0, 0.5, 50)), rng.normal(size=len(t))
    for frequency in true:
        y += rng.uniform(0.1, 1) * np.cos(2 * np.pi * (frequency * t + rng.random()))
    result = solve(None, y, dictionary="lines")
    yield {
        "Noise with a line": false,
        "Lines of 50": result.n_atoms,
        "Time": duration(result.seconds),
    }


def mixtures(seed, count=500):
    """240 USGS spectra at least 4.44 degrees apart, 3 in each pixel, at an SNR of 30 dB."""
    spectra, rng = (
        io.loadmat(scans.SHARED / "USGS_1995_Library.mat")["datalib"][:, 3:],
        np.random.default_rng(seed),
    )
    units, kept = spectra / np.linalg.norm(spectra, axis=0), []
    for at, unit in enumerate(units.T):
        kept += [at] * bool(np.all(unit @ units[:, kept] < np.cos(np.deg2rad(4.44))))
    D, X = spectra[:, kept], np.zeros((len(kept), count))
    for shares in X.T:
        shares[rng.choice(len(kept), 3, replace=False)] = rng.dirichlet(np.ones(3))
    Y = D @ X
    return D, Y + np.sqrt(np.mean(Y**2) / 1000) * rng.standard_normal(Y.shape), X


def unmixing(first_seed):
    """The abundances' signal-to-error ratio in dB, on one thread."""
    D, Y, X = mixtures(first_seed)
    padded, ours = (
        np.vstack([D, np.full(D.shape[1], 100)]),
        partial(solve, D, Y, sparsity=3, threads=1),
    )
    methods = {
        "bmp, `nonnegative`": lambda: ours(nonnegative=True).coef.toarray(),
        "bmp, `sum_to_one`": lambda: ours(sum_to_one=True).coef.toarray(),
        "SciPy's `nnls`, summing to one": lambda: np.transpose(
            [optimize.nnls(padded, np.append(y, 100))[0] for y in Y.T]
        ),
    }
    for name, method in methods.items():
        seconds, found = timed(method, 1)
        decibels = float(10 * np.log10(np.sum(X**2) / np.sum((found - X) ** 2)))
        yield {"Method": name, "dB": decibels, "Time for a pixel": duration(seconds / Y.shape[1])}


TABLES = [learning, planted_atoms, lines, many_lines, unmixing]
