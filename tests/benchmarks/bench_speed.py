"""The map of speed for one signal: small, large, crowded, tall and in single precision."""

import cProfile
from functools import partial
from pathlib import Path
from pstats import Stats
from unittest.mock import patch

import numpy as np

from bmp_cli import solve
from bmp_cli.core.operators import dense
from bmp_cli.strategies import compiled
from tests.benchmarks import peers
from tests.benchmarks.timing import duration, peak_bytes, timed
from tests.problems import gaussian_problem, nmse

NOISE = 0.05
ROUNDS = 3  # in which bmp and the faster peer take turns, as the machine's speed drifts
SKLEARN = {"scikit-learn": peers.sklearn_omp}
SPAMS = {"SPAMS": peers.spams_omp}
ON_GRAM = {"scikit-learn, `precompute=True`": partial(peers.sklearn_omp, precompute=True)}
SIZES = [  # m, n, k, seeds, and the peers, of which the faster counts
    (64, 256, 8, 5, SKLEARN),
    (128, 512, 20, 5, SKLEARN),
    (500, 2000, 5, 3, SPAMS),
    (500, 2000, 100, 5, SKLEARN | SPAMS),
    (2000, 10000, 200, 1, SKLEARN | SPAMS),
    (4000, 20000, 400, 1, SKLEARN | SPAMS),
    (2000, 4000, 600, 1, SKLEARN | SPAMS),
    (100_000, 200, 100, 1, ON_GRAM),
]


def _figures(ours, rivals, A, x):
    """Each rival is a function that gives coefficients, and the norms that they are on."""
    runs = {name: timed(rival) for name, (rival, _) in rivals.items()}
    name = min(runs, key=lambda name: runs[name][0])
    rival, norms = rivals[name]
    rounds = [(timed(ours), timed(rival)) for _ in range(ROUNDS)]
    seconds, theirs = np.median([[mine[0], other[0]] for mine, other in rounds], axis=0)
    (_, result), (_, coef) = rounds[-1]
    errors = nmse(result.coef, x) / nmse(coef / norms, x)
    memory = 1 + peak_bytes(ours) / A.nbytes
    return name, (seconds, theirs, theirs / seconds, errors, result.full_scans, memory)


def _row(problem, runs):
    seconds, theirs, lead, errors, scans, memory = np.median([run[1] for run in runs], axis=0)
    return {
        "Problem": problem,
        "Peer": runs[0][0],
        "bmp": duration(seconds),
        "Peer's time": duration(theirs),
        "Lead": lead,
        "NMSE / peer's": errors,
        "Scans": round(scans),
        "Memory / A": memory,
    }


def _given_sparsity(m, n, k, tools, seed):
    A, y, x = gaussian_problem(m, n, k, NOISE, seed)
    atoms, norms = peers.normalised(A)
    rivals = {name: (partial(tool, atoms, y, sparsity=k), norms) for name, tool in tools.items()}
    return _figures(partial(solve, A, y, sparsity=k), rivals, A, x)


def _with_no_options(m, n, k, seed):
    A, y, x = gaussian_problem(m, n, k, NOISE, seed)
    atoms, norms = peers.normalised(A)
    rivals = {"`LassoCV`": (partial(peers.sklearn_lasso_cv, atoms, y), norms)}
    return _figures(partial(solve, A, y), rivals, A, x)


def _in_single_precision(m, n, k, seed):
    A, y, x = gaussian_problem(m, n, k, NOISE, seed)
    single = A.astype(np.float32)
    A[:] = single
    rivals = {"bmp on float64": (lambda: solve(A, y, sparsity=k).coef, 1.0)}
    return _figures(partial(solve, single, y, sparsity=k), rivals, single, x)


def _warm_up(seed):
    A, y, _ = gaussian_problem(64, 256, 8, NOISE, seed)
    timed(partial(solve, A, y, sparsity=8), budget=8)  # long enough for compiled steps to load


def interpreted(first_seed):
    """The same, as a process's first solves run: with no compiled steps."""
    with patch.object(compiled, "suits", lambda *_: False), patch.object(dense, "FUSED_TYPES", ()):
        for m, n, k, count, tools in SIZES[:4]:
            seeds = range(first_seed, first_seed + count)
            row = _row(f"{m}x{n}, {k}", [_given_sparsity(m, n, k, tools, seed) for seed in seeds])
            yield dict(list(row.items())[:5])


def profile(first_seed):
    """Shares of a warm solve's time, and the share that its scans would take as bare products."""
    _warm_up(first_seed)
    for m, n, k, *_ in SIZES[2:7]:
        A, y, _ = gaussian_problem(m, n, k, NOISE, first_seed)
        seconds, result = timed(partial(solve, A, y, sparsity=k), budget=1.5)
        bare = timed(partial(np.matmul, y, A))[0]
        with cProfile.Profile() as profiler:
            timed(partial(solve, A, y, sparsity=k), budget=1.5)
        stats = {
            (Path(file).name, name): row for (file, _, name), row in Stats(profiler).stats.items()
        }
        parts = {
            "Norms and first scan": stats["design.py", "_squared_norms"][3],
            "Other scans": stats["design.py", "adjoint"][3],
            "Gram rows": stats["__init__.py", "_drive"][2],
            "Columns and steps": stats["kernel.py", "_advance"][3],
        }
        total = stats["solving.py", "solve"][3]
        parts["The rest"] = total - sum(parts.values())
        shares = {name: f"{part / total:.0%}" for name, part in parts.items()}
        limit = f"{result.full_scans * bare / seconds:.0%}"
        yield {"Problem": f"{m}x{n}, {k}", **shares, "Bare scans": limit}


def one_signal(first_seed):
    """Given `sparsity`, in a warm process; medians over seeds."""
    _warm_up(first_seed)
    for m, n, k, count, tools in SIZES:
        seeds = range(first_seed, first_seed + count)
        yield _row(f"{m}x{n}, {k}", [_given_sparsity(m, n, k, tools, seed) for seed in seeds])
    yield _row("1000000x200, no options", [_with_no_options(1_000_000, 200, 20, first_seed)])
    yield _row("2000x10000, 200, float32", [_in_single_precision(2000, 10000, 200, first_seed)])


TABLES = [one_signal, interpreted, profile]
