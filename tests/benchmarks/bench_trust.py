"""Whether the predicted error and the warnings can be believed, with no options."""

from collections import defaultdict

import numpy as np

from bmp_cli import solve
from tests.problems import nmse

BAD, GOOD = 1e-2, 1e-3  # in NMSE
SEEDS = 12


def sparse_signal(rng, m, n, k, snr, values="gaussian"):
    A, x = rng.standard_normal((m, n)), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = {
        "gaussian": rng.standard_normal(k),
        "signs": rng.choice([-1.0, 1.0], k),
        "decaying": rng.choice([-1.0, 1.0], k) / np.arange(1, k + 1) ** rng.uniform(0.5, 1.5),
    }[values]
    clean = A @ x
    return A, clean + clean.std() * 10 ** (-snr / 20) * rng.standard_normal(m), x


KINDS = {
    "easy": [(200, 800, 20, 40), (100, 400, 10, 30, "signs"), (500, 100, 10, 25)],
    "noisy": [(200, 800, 30, 20), (200, 800, 30, 10), (200, 800, 10, 3), (300, 50, 10, 3)],
    "near the limit": [(200, 800, 80, 45), (200, 800, 58, 45, "signs"), (100, 400, 45, 45)],
    "compressible": [(200, 800, 800, 40, "decaying"), (100, 400, 400, 20, "decaying")],
    "hopeless": [(200, 800, 160, 40), (100, 400, 60, 40, "signs"), (100, 400, 20, -5)],
}


def _row(name, runs):
    predicted, true, is_flagged = np.array(runs).T
    is_bad, is_good = true > BAD, true < GOOD
    return {
        "Problems": name,
        "Within a factor of 3": f"{np.sum(abs(np.log(predicted / true)) < np.log(3))}/{len(true)}",
        "Bad ones flagged": f"{is_flagged[is_bad].sum():.0f}/{is_bad.sum()}",
        "Good ones flagged": f"{is_flagged[is_good].sum():.0f}/{is_good.sum()}",
    }


def calibration(first_seed):
    """Gaussian matrices. A bad answer has an NMSE over 0.01, and a good one under 0.001."""
    runs = defaultdict(list)
    for kind, settings in KINDS.items():
        for number, setting in enumerate(settings):
            for seed in range(first_seed, first_seed + SEEDS):
                A, y, x = sparse_signal(np.random.default_rng([seed, number]), *setting)
                result = solve(A, y)
                error = nmse(result.coef, x)
                runs[kind].append((result.predicted_error, error, bool(result.notes)))
        yield _row(kind, runs[kind])
    yield _row("all", [run for each in runs.values() for run in each])


TABLES = [calibration]
