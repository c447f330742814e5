"""Noisy tables with no options, beside cross-validated l1 models on standardised columns."""

import time
import warnings

import numpy as np

from bmp_cli import solve
from tests.benchmarks.timing import duration
from tests.problems import SHARED_DATA

# Rows, columns, the correlation of neighbours, the number of ones, and whether they are adjacent.
DESIGNS = [
    (100, 1000, 0.35, 5, False),
    (100, 1000, 0.35, 10, True),
    (100, 1000, 0.7, 10, False),
    (500, 100, 0.35, 5, False),
    (500, 100, 0.7, 10, True),
    (500, 100, 0.7, 10, False),
]
SNRS = [0.25, 0.7, 2, 7]
SEEDS, SPLITS, TEST_SHARE = 5, 10, 0.3


def simulated_table(design, snr, seed):
    """After Hastie, Tibshirani and Tibshirani (2020); with the columns' covariance and noise."""
    m, n, correlation, k, is_adjacent = design
    rng = np.random.default_rng([seed, m, k, int(100 * snr)])
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    X = rng.standard_normal((m, n))
    for j in range(1, n):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    truth = np.zeros(n)
    truth[np.arange(k) if is_adjacent else np.linspace(0, n - 1, k).astype(int)] = 1
    variance = truth @ covariance @ truth / snr
    return X, X @ truth + np.sqrt(variance) * rng.standard_normal(m), truth, covariance, variance


def ours(X, y, is_classes=False):
    result = solve(X, y, intercept=True, loss="logistic" if is_classes else "ls")
    return result.coef, result.intercept


def peer(X, y, is_classes=False):
    from sklearn.linear_model import LassoCV, LogisticRegressionCV
    from sklearn.model_selection import KFold, StratifiedKFold

    means, scales = X.mean(axis=0), np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    model = LassoCV(cv=KFold(5, shuffle=True, random_state=0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_classes:
            model = LogisticRegressionCV(
                Cs=np.geomspace(1e-2, 1e2, 20),
                cv=StratifiedKFold(5, shuffle=True, random_state=0),
                penalty="l1",
                solver="liblinear",
                scoring="neg_log_loss",
                random_state=0,
            )
        model.fit((X - means) / scales, y)
    coef = model.coef_.ravel() / scales
    return coef, np.ravel(model.intercept_)[0] - means @ coef


def clocked(method, *data):
    start = time.process_time()
    coef, intercept = method(*data)
    return coef, intercept, time.process_time() - start


def comparison(figures, name):
    """`figures` is runs x (ours, the peer's) x (loss, features, seconds)."""
    (loss, size, seconds), (peer_loss, peer_size, peer_seconds) = np.mean(figures, axis=0)[:, :3]
    return {
        f"{name} / peer's": f"{loss / peer_loss:.3f}",
        "Features": f"{size:.1f}",
        "Peer's features": f"{peer_size:.1f}",
        "Time": duration(seconds),
        "Peer's time": duration(peer_seconds),
    }


def simulated(first_seed):
    """The exact test error over the noise's variance, and the support's F1, beside `LassoCV`."""
    for design in DESIGNS:
        figures = []
        for snr in SNRS:
            for seed in range(first_seed, first_seed + SEEDS):
                X, y, truth, covariance, variance = simulated_table(design, snr, seed)
                figures.append([])
                for method in (ours, peer):
                    coef, intercept, seconds = clocked(method, X, y)
                    error = (coef - truth) @ covariance @ (coef - truth) + intercept**2
                    size = np.count_nonzero(coef)
                    f1 = 2 * np.count_nonzero(coef * truth) / (size + truth.sum())
                    figures[-1].append((1 + error / variance, size, seconds, f1))
        m, n, correlation, k, is_adjacent = design
        f1, peer_f1 = np.mean(figures, axis=0)[:, 3]
        yield {
            "Design": f"{m}x{n}, AR({correlation}), {k} {'adjacent' if is_adjacent else 'spaced'}",
            "F1": f"{f1:.2f}",
            "Peer's F1": f"{peer_f1:.2f}",
            **comparison(figures, "Test error"),
        }


def csv_table(name, target, *ignored):
    import pandas as pd

    table = pd.read_csv(SHARED_DATA / "tables" / f"{name}.csv").dropna().drop(columns=list(ignored))
    X = pd.get_dummies(table.drop(columns=target), drop_first=True)
    return X.to_numpy(float), table[target].to_numpy(float)


def regression_tables():
    from sklearn.datasets import load_diabetes
    from sklearn.preprocessing import PolynomialFeatures

    X, y = load_diabetes(return_X_y=True)
    yield "Diabetes", X, y
    yield "Diabetes, all products", PolynomialFeatures(include_bias=False).fit_transform(X), y
    if SHARED_DATA.exists():
        yield "Prostate", *csv_table("prostate", "lpsa", "id", "train")
        yield "Hitters", *csv_table("Hitters", "Salary", "rownames")
        yield "bioChemists", *csv_table("bioChemists", "art", "rownames")


def class_tables():
    from scipy.io import loadmat
    from sklearn.datasets import load_breast_cancer, load_digits, load_wine

    yield "Breast cancer", *load_breast_cancer(return_X_y=True)
    X, y = load_wine(return_X_y=True)
    yield "Wine, cultivar 1 or not", X, y == 1
    X, y = load_digits(return_X_y=True)
    yield "Digits, odd or even", X, y % 2
    if SHARED_DATA.exists():
        yield "SAheart", *csv_table("SAheart", "chd", "row.names")
        data = np.load(SHARED_DATA / "classification" / "gisette168.npz")
        yield "gisette168", data["X"], data["y"].ravel() > 0
        for name in ("colon", "BASEHOCK"):
            data = loadmat(SHARED_DATA / "classification" / f"{name}.mat")
            yield name, data["X"], data["Y"].ravel() == 1


def held_out(tables, first_seed, is_classes):
    from sklearn.model_selection import train_test_split

    for name, X, y in tables:
        X, y, figures = X.astype(float), y.astype(float), []
        for seed in range(first_seed, first_seed + (SPLITS if X.size < 1e6 else 1)):
            A, A_test, b, b_test = train_test_split(
                X, y, test_size=TEST_SHARE, random_state=seed, stratify=y if is_classes else None
            )
            figures.append([])
            for method in (ours, peer):
                coef, intercept, seconds = clocked(method, A, b, is_classes)
                z = A_test @ coef + intercept
                losses = np.logaddexp(0, z * (1 - 2 * b_test)) if is_classes else (z - b_test) ** 2
                figures[-1].append((losses.mean(), np.count_nonzero(coef), seconds))
        yield {"Table": f"{name}, {len(X)}x{X.shape[1]}", **comparison(figures, "Loss")}


def regression(first_seed):
    """The held-out squared error on real tables, beside `LassoCV`."""
    return held_out(regression_tables(), first_seed, False)


def classes(first_seed):
    """The held-out log-loss on real tables, beside `LogisticRegressionCV` with an l1 penalty."""
    return held_out(class_tables(), first_seed, True)


def many_classes(seed):
    """3000x40, of which 10 columns tell the classes apart."""
    for count in 10, 30, 100:
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((3000, 40))
        scores = X[:, :10] @ rng.standard_normal((10, count)) + rng.gumbel(size=(3000, count))
        start = time.perf_counter()
        result = solve(X, scores.argmax(axis=1), loss="logistic", intercept=True)
        seconds = time.perf_counter() - start
        yield {"Classes": count, "Features": result.n_atoms, "Time": duration(seconds)}


TABLES = [simulated, regression, classes, many_classes]
