"""The Lasso beside celer and scikit-learn, at a fiftieth of the penalty that leaves no atom."""

from functools import partial

import numpy as np

from bmp_cli import solve
from tests.benchmarks.timing import duration, timed

SHARE = 1 / 50
# Samples, atoms, non-zeros, and the correlation of neighbouring columns.
REGRESSIONS = [
    (1000, 8000, 50, 0.0),
    (1000, 8000, 100, 0.0),
    (1000, 8000, 200, 0.0),
    (1000, 8000, 400, 0.0),
    (1000, 8000, 100, 0.9),
    (50000, 200, 50, 0.5),
]
CLASSIFICATIONS = [(1000, 8000, 20, 0.0), (1000, 2000, 20, 0.9), (20000, 200, 20, 0.5)]


def problem(m, n, k, correlation, seed):
    """A is in Fortran order, which the peers would otherwise copy it to."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, m)).T
    for column in range(1, n if correlation else 0):
        A[:, column] = correlation * A[:, column - 1] + (1 - correlation**2) ** 0.5 * A[:, column]
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    return A, A @ x, rng, f"{m}x{n}, {k}" + (f", correlation {correlation}" if correlation else "")


def least_squares(seed):
    """celer at tol=1e-6 is timed; scikit-learn at tol=1e-12 gives the reference coefficients."""
    import celer
    from sklearn.linear_model import Lasso

    for shape in REGRESSIONS:
        A, y, rng, name = problem(*shape, seed)
        y += 0.05 * rng.standard_normal(len(y))
        alpha = SHARE * np.abs(A.T @ y).max() / len(y)
        seconds, ours = timed(partial(solve, A, y, solver="lasso", alpha=alpha))
        peer = celer.Lasso(alpha, tol=1e-6, fit_intercept=False)
        peer.fit(A, y)  # its first call is slow
        peer_seconds = timed(partial(peer.fit, A, y))[0]
        exact = Lasso(alpha, tol=1e-12, max_iter=100_000, fit_intercept=False).fit(A, y).coef_
        own, theirs = (
            np.mean((y - A @ coef) ** 2) / 2 + alpha * np.abs(coef).sum()
            for coef in (ours.coef, peer.coef_)
        )
        yield {
            "Problem": name,
            "Atoms": ours.n_atoms,
            "Scans": ours.full_scans,
            "bmp": duration(seconds),
            "celer": duration(peer_seconds),
            "celer / bmp": peer_seconds / seconds,
            "Objective / celer's - 1": f"{own / theirs - 1:.0e}",
            "Largest difference from scikit-learn": f"{np.abs(ours.coef - exact).max():.0e}",
        }


def logistic(seed):
    """liblinear at tol=1e-6, with no intercept, since it would penalise one."""
    from sklearn.linear_model import LogisticRegression

    for shape in CLASSIFICATIONS:
        A, margins, rng, name = problem(*shape, seed)
        y = np.sign(margins + rng.logistic(size=len(margins)))
        alpha = SHARE * np.abs(A.T @ y).max() / (2 * len(y))
        seconds, ours = timed(partial(solve, A, y, solver="lasso", alpha=alpha, loss="logistic"))
        options = {"solver": "liblinear", "tol": 1e-6, "max_iter": 1000, "fit_intercept": False}
        peer = LogisticRegression(C=1 / (alpha * len(y)), l1_ratio=1, **options)
        peer_seconds = timed(partial(peer.fit, A, y))[0]
        own, theirs = (
            np.logaddexp(0, -y * (A @ coef)).mean() + alpha * np.abs(coef).sum()
            for coef in (ours.coef, peer.coef_[0])
        )
        yield {
            "Problem": name,
            "Atoms": ours.n_atoms,
            "bmp": duration(seconds),
            "liblinear": duration(peer_seconds),
            "liblinear / bmp": peer_seconds / seconds,
            "Objective / liblinear's - 1": f"{own / theirs - 1:.0e}",
        }


TABLES = [least_squares, logistic]
