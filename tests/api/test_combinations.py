"""Random mixtures of options on awkward matrices, checked against the objective's definition."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

from bmp_cli import Huber, solve

DELTA = 0.3


def awkward_matrix(rng, is_complex):
    m, n = [(12, 5), (20, 40), (40, 20), (30, 90), (12, 1), (12, 12)][rng.integers(6)]
    A = rng.standard_normal((m, n)) + (1j * rng.standard_normal((m, n)) if is_complex else 0)
    A *= (rng.random((m, n)) < rng.choice([0.3, 1])) * 10 ** rng.uniform(-2, 2, n)
    for column in (0, 1, A[:, 0]):
        if rng.random() < 0.2:
            A[:, rng.integers(n)] = column
    return A


def random_case(rng):
    loss = rng.choice(["ls", "ls", "ls", "huber", "logistic"])
    is_complex = loss == "ls" and rng.random() < 0.2
    A = awkward_matrix(rng, is_complex)
    n, signals = A.shape[1], (3,) * (rng.random() < 0.3)
    x = rng.standard_normal((n, *signals)) * (rng.random((n, *signals)) < 3 / n)
    y = A / np.abs(A).max(axis=0).clip(1e-9) @ x
    y += rng.choice([0, 0.01, 0.5]) * rng.standard_normal(y.shape)
    weights = rng.uniform(0.5, 2, y.shape) * (rng.random(y.shape) < 0.9)
    weights[:10] += 0.5
    offers = {
        "intercept": True,
        "ridge": 0.1,
        "nonnegative": not is_complex,
        "groups": rng.integers(n // 3 + 1, size=n),
        "weights": weights,
        "refine": True,
        "init": np.abs(rng.standard_normal(x.shape)) * (rng.random(x.shape) < 0.1),
    }
    options = {name: value for name, value in offers.items() if rng.random() < 0.25}
    options["joint"] = bool(signals) and "intercept" not in options and rng.random() < 0.5
    options["solver"] = str(rng.choice(["bmp", "bmp", "omp", "bmp:oracle=full"]))
    options["sparsity"] = [1, 3, 1000, None][rng.integers(4)]
    options["loss"] = Huber(DELTA) if loss == "huber" else str(loss)
    if loss == "logistic":
        y = np.sign(y + rng.standard_normal(y.shape))
        y[:2], y[2:4], options["ridge"] = -1, 1, 0.1
    return A, y, options


def terms_and_slopes(loss, z, y):
    if loss == "logistic":
        return np.logaddexp(0, -y * z), -y * expit(-y * z)
    sizes = np.abs(z - y)
    if loss == "ls":
        return sizes**2 / 2, z - y
    terms = np.where(sizes < DELTA, sizes**2 / 2, DELTA * (sizes - DELTA / 2))
    return terms, (z - y).clip(-DELTA, DELTA)


@pytest.mark.parametrize("seed", range(400))
@pytest.mark.slow
def test_the_answer_is_what_it_claims_to_be(seed, estimated_norms):
    rng = np.random.default_rng(seed)
    A, y, options = random_case(rng)
    kind = [np.asarray, sparse.csr_array, aslinearoperator][seed % 3]
    result = solve(kind(A), y, **options)

    coef = result.coef if y.ndim == 1 else result.coef.toarray()
    weights, ridge = options.get("weights", np.ones(y.shape)), options.get("ridge", 0)
    z = A @ coef + (0 if result.intercept is None else result.intercept)
    terms, slopes = terms_and_slopes(options["loss"], z, y)
    squares, scale = np.abs(A.T) ** 2 @ weights, np.sum(weights * np.abs(y) ** 2) or 1
    if options.get("intercept"):
        by_signal = weights.reshape(len(A), -1).T
        squares = [w @ np.abs(A - np.average(A, axis=0, weights=w)) ** 2 for w in by_signal]
        squares = np.transpose(squares).reshape(coef.shape)
    objective = np.sum(weights * terms) + ridge / 2 * np.sum(squares * np.abs(coef) ** 2)
    assert result.objective == pytest.approx(objective, abs=1e-7 * scale)

    gradient = A.conj().T @ (weights * slopes) + ridge * squares * coef
    gradient /= np.sqrt((np.abs(A.T) ** 2 @ weights).clip(1e-300)) * np.sqrt(scale)
    if not (result.selection and result.selection["shrunk"]):
        assert np.abs(gradient[coef != 0]).max(initial=0) < 1e-3
    if set(result.stop_counts or [result.stop_reason]) == {"converged"}:
        assert (-gradient if options.get("nonnegative") else np.abs(gradient)).max() < 1e-3

    assert not options.get("nonnegative") or coef.min() >= 0
    labels, is_used = options.get("groups", np.arange(len(coef))), coef.reshape(len(coef), -1) != 0
    supports = [is_used.any(axis=1)] if options["joint"] else is_used.T
    assert max(len(set(labels[each])) for each in supports) <= (options["sparsity"] or len(coef))
