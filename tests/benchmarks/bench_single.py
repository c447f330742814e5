"""One signal, least squares."""

from collections import defaultdict
from functools import partial

import numpy as np

from bmp_cli import solve
from tests.benchmarks import peers
from tests.benchmarks.timing import command_seconds, duration, peak_bytes
from tests.problems import gaussian_problem, nmse

NOISE = 0.05
SIZES = [(500, 2000, 100, 40), (2000, 10000, 200, 7), (4000, 20000, 400, 3)]  # m, n, k, seeds


def quality(first_seed):
    """BMP's atoms and NMSE over OMP's, seed by seed; its scans; peak memory over the bytes of A."""
    for m, n, k, seeds in SIZES:
        runs = defaultdict(list)
        for seed in range(first_seed, first_seed + seeds):
            A, y, x = gaussian_problem(m, n, k, NOISE, seed)
            atoms, norms = peers.normalised(A)
            for stop in ({"noise": NOISE}, {"sparsity": k}):
                ours, omp = solve(A, y, **stop), peers.sklearn_omp(atoms, y, **stop) / norms
                memory = 1 + peak_bytes(partial(solve, A, y, **stop)) / A.nbytes
                ratios = ours.n_atoms / np.count_nonzero(omp), nmse(ours.coef, x) / nmse(omp, x)
                runs[next(iter(stop))].append((*ratios, ours.full_scans, memory))
        for stop, figures in runs.items():
            median, worst = np.median(figures, axis=0), np.max(figures, axis=0)
            yield {
                "Problem": f"{m}x{n}, {k}",
                "Stop": stop,
                "Seeds": seeds,
                "Atoms, median": median[0],
                "NMSE, median": median[1],
                "NMSE, worst": worst[1],
                "Scans, most": int(worst[2]),
                "Memory, most": worst[3],
            }


def recovery(first_seed):
    """Successes (NMSE < 1e-3) in 40 seeds at 200x800 with 60 non-zeros, given the count."""
    successes = np.zeros(2, int)
    for seed in range(first_seed, first_seed + 40):
        A, y, x = gaussian_problem(200, 800, 60, NOISE, seed)
        atoms, norms = peers.normalised(A)
        answers = solve(A, y, sparsity=60).coef, peers.sklearn_omp(atoms, y, sparsity=60) / norms
        successes += [nmse(coef, x) < 1e-3 for coef in answers]
    yield dict(zip(("bmp", "scikit-learn OMP"), successes, strict=True))


def startup(first_seed):
    """The whole process on .npy files at 500x2000; medians of 21 alternating runs."""
    A, y, _ = gaussian_problem(500, 2000, 100, NOISE, first_seed)
    ours, numpy = command_seconds({"A": A, "y": y}, ["--noise", str(NOISE)])
    yield {"bmp solve": duration(ours), "import numpy": duration(numpy), "Ratio": ours / numpy}


TABLES = [quality, recovery, startup]
