"""A summary of the rows must give the answers of the rows themselves."""

import tracemalloc

import numpy as np
import pytest

from bmp_cli import InputError, solve
from bmp_cli.task import tall

M, N, K = 4200, 24, 6


def problem(kind="plain", noise=0.05):
    rng = np.random.default_rng(5)
    A, x = rng.standard_normal((M, N)), np.r_[np.linspace(0.2, 2, K), np.zeros(N - K)]
    if kind == "complex":
        A = A + 1j * rng.standard_normal((M, N))
    elif kind == "offsets":
        A += 1e6
    elif kind == "scales":
        A, x = A * (sizes := np.logspace(-60, 60, N)), x / sizes
    elif kind == "idle columns":
        A[:, 10], A[:, 11], A[:, 12] = 0, 0.1, A[:, 13]
    elif kind == "single":
        A = A.astype(np.float32)
    y = A @ x + noise * rng.standard_normal(M)
    return np.asfortranarray(A) if kind == "by column" else A, y


@pytest.fixture
def both(monkeypatch):
    def solve_both(A, y, **options):
        made = []
        with monkeypatch.context() as patch:
            summary = tall.Moments.summary
            patch.setattr(tall.Moments, "summary", lambda *a: made.append(1) or summary(*a))
            ours = solve(A, y, **options)
            patch.setattr(tall, "FEWEST_SAMPLES", np.inf)
            assert made
            return ours, solve(A, y, **options)

    return solve_both


def assert_alike(ours, usual, rtol=1e-7):
    assert ours.support.tolist() == usual.support.tolist()
    assert (ours.stop_reason, ours.target_met) == (usual.stop_reason, usual.target_met)
    assert [note.kind for note in ours._notes] == [note.kind for note in usual._notes]
    np.testing.assert_allclose(ours.values, usual.values, rtol=rtol)
    assert ours.objective == pytest.approx(usual.objective, rel=rtol, abs=1e-10)
    assert (ours.predicted_error or 0) == pytest.approx(usual.predicted_error or 0, rel=1e-4)
    assert (ours.selection or {}).get("rule") == (usual.selection or {}).get("rule")
    for name in ("size", "noise", "alpha"):
        mine, theirs = ((each.selection or {}).get(name, 0) for each in (ours, usual))
        assert mine == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "kind", ["plain", "by column", "complex", "offsets", "scales", "idle columns", "single"]
)
def test_awkward_matrices(both, kind, noise):
    for stop in ({"sparsity": K + 2 * (not noise)}, {}):
        assert_alike(*both(*problem(kind, noise), intercept=kind != "plain", **stop))


@pytest.mark.parametrize(
    "options",
    [
        {"noise": 0.06},
        {"tol": 0.1},
        {"sparsity": K, "ridge": 0.1},
        {"sparsity": K, "solver": "omp", "nonnegative": True},
        {"sparsity": 2, "groups": np.arange(N) // 4},
        {"noise": 0.1, "weights": np.r_[np.zeros(50), np.linspace(0.1, 3, M - 50)]},
        {"solver": "lasso", "alpha": 0.05, "intercept": True},
        {"solver": "lasso", "noise": 0.06},
        {"solver": "lasso"},
        {"solver": "vamp"},
        {"select": "cv"},
        {"select": "rrt"},
    ],
    ids=lambda options: "-".join(options),
)
def test_options(both, options):
    assert_alike(*both(*problem(), **options), rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"intercept": True}, {"select": "cv"}])
def test_heavy_noise_and_a_large_mean(both, options):
    A, y = problem(noise=8)
    assert_alike(*both(A, y + 20, **options), rtol=1e-5)


@pytest.mark.parametrize("condition", [1e3, 1e6, 1e10])
def test_is_as_accurate_as_qr(condition):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((m, 8)))[0] for m in (M, 8))
    A, x = left * np.geomspace(1, 1 / condition, 8) @ right, rng.uniform(1, 2, 8)
    assert np.abs(solve(A, A @ x, sparsity=8).coef - x).max() < 1e-14 * condition


@pytest.mark.parametrize("kind", ["plain", "by column"])
@pytest.mark.parametrize("options", [{"sparsity": K}, {"weights": np.arange(M) % 50 > 0}])
def test_threads_share_the_rows(both, kind, options):
    assert_alike(*both(*problem(kind), threads=2, **options))


def test_the_residual_is_that_of_the_samples():
    A, y = problem(noise=1e-3)
    result = solve(A, y, sparsity=K, intercept=True)
    residual = y - (A @ result.coef + result.intercept)
    assert result.residual_norm == pytest.approx(np.linalg.norm(residual), rel=1e-12)


def test_copied_rows_still_count_once(both):
    A, y = problem(noise=1)
    assert_alike(*both(np.tile(A[:100], (42, 1)), np.tile(y[:100], 42)))


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN at row 0, column 3"), (1e170, "large"), (1e-170, "small")]
)
def test_bad_values_are_named(value, message):
    A, y = problem()
    A[:, 3] *= value
    with pytest.raises(InputError, match=message):
        solve(A, y, sparsity=K)


def test_the_matrix_is_read_once_and_not_copied():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40_000, 60))
    y = A[:, :30].sum(axis=1) + rng.standard_normal(len(A))
    tracemalloc.start()
    result = solve(A, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.n_atoms, result.full_scans) == (30, 2)  # the second measures the answer
    assert peak < 0.5 * A.nbytes


def test_a_logistic_fit_holds_only_some_columns_at_a_time(monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((4000, 250))
    y = A[:, :3].sum(axis=1) > rng.logistic(size=len(A))
    whole = solve(A, y, loss="logistic", sparsity=3, refine=False)
    monkeypatch.setattr("bmp_cli.core.iterates.smooth.REWEIGHED_ENTRIES", 20 * len(A))
    tracemalloc.start()
    in_blocks = solve(A, y, loss="logistic", sparsity=3, refine=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(in_blocks.coef, whole.coef, rtol=1e-9)
    assert peak < 2 * A.nbytes
