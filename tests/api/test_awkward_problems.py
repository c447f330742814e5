"""Problems on which sparse solvers tend to go wrong in silence, against independent answers."""

import tracemalloc
from functools import partial
from itertools import count

import numpy as np
import pytest
from numpy.linalg import lstsq, norm
from numpy.random import default_rng
from numpy.testing import assert_allclose
from scipy import fft, sparse
from scipy.optimize import minimize, nnls
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression

from bmp_cli import Huber, load, solve


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_batch_keeps_a_column_of_timestamps(monkeypatch):
    monkeypatch.delattr("bmp_cli.batch.job.Job.one")  # the kernel must manage it alone
    rng, t = default_rng(0), np.arange(60.0)
    A = np.c_[1.7e9 + t, rng.normal(size=(60, 5))]
    Y = (0.5 * t + 2 * A[:, 1])[:, None] + 0.01 * rng.normal(size=(60, 2000))
    result = solve(A, Y, weights=rng.uniform(0.5, 2, Y.shape), intercept=True, sparsity=2)
    assert_allclose(result.coef.toarray().T, [[0.5, 2, 0, 0, 0, 0]] * 2000, atol=0.01)


@pytest.mark.parametrize("origin", [0, 2000])
def test_beside_an_intercept_the_ridge_is_on_centred_columns(origin):
    t, z = np.arange(20.0), default_rng(0).normal(size=20)
    Z = np.c_[t - t.mean(), z - z.mean()]
    expected = np.linalg.solve(Z.T @ Z * (1 + 0.01 * np.eye(2)), Z.T @ (2 * t + z))
    result = solve(np.c_[origin + t, z], 2 * t + z, intercept=True, ridge=0.01, sparsity=2)
    assert_allclose(result.coef, expected)


@pytest.mark.parametrize("options", [{}, {"sparsity": 25, "refine": True}])
def test_a_search_that_is_narrowed_says_so(tmp_path, estimated_norms, options):
    rng = default_rng(1)
    A, x = rng.normal(size=(100, 400)), np.zeros(400)
    x[:25] = rng.choice([-1, 1], 25)
    y = A @ x + 0.01 * rng.normal(size=100)
    np.save(tmp_path / "A.npy", A)
    streamed = load(tmp_path / "A.npy", memory_limit="200K")
    assert "memory limit narrowed" in " ".join(solve(streamed, y, **options).notes)
    if options:  # message passing needs only products
        assert "operator" in " ".join(solve(aslinearoperator(A), y, **options).notes)
    assert solve(A, y, **options).notes == ()


def test_a_memory_limit_does_not_change_the_atoms_of_a_batch(tmp_path):
    rng = default_rng(0)
    A, Y = rng.normal(size=(30, 200)), rng.normal(size=(30, 8))
    np.save(tmp_path / "A.npy", A)
    streamed = solve(load(tmp_path / "A.npy", memory_limit="40K"), Y, sparsity=10)
    assert_allclose(streamed.coef.toarray(), solve(A, Y, sparsity=10).coef.toarray())


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["ls", Huber(0.05), "pnorm"], ids=str)
@pytest.mark.parametrize("solver", ["bmp", "omp", "gmp", "pgd", "bcg", "fast-grahtp", "grades"])
def test_a_target_out_of_reach_ends_the_run(solver, loss):
    A = np.exp(-np.linspace(0, 5, 30)[:, None] / np.geomspace(0.1, 10, 20))
    y = A[:, 2] + A[:, 15] + 0.1 * default_rng(0).normal(size=30)
    result = solve(A, y, solver=solver, loss=loss, noise=0.01, radius=1e3, sparsity=20)
    assert result.iterations < 10_000
    assert "target was not met" in result.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_accmp_converges_on_estimated_norms(estimated_norms, seed):
    rng = default_rng(seed)
    A = rng.normal(size=(30, 60))
    y = A[:, :3] @ [1, -1, 1] + 0.01 * rng.normal(size=30)
    assert solve(aslinearoperator(A), y, solver="accmp").residual_norm < 0.01 * norm(y)


@pytest.mark.parametrize("options", [{}, {"loss": Huber(1)}, {"nonnegative": True}], ids=str)
@pytest.mark.parametrize("stop", [{"sparsity": 5}, {}], ids=str)
def test_joint_signals_take_memory_in_proportion(options, stop):
    def run(count):
        rng = default_rng(0)
        A = rng.normal(size=(40, 80))
        Y = A[:, :5] @ rng.random((5, count)) + 0.01 * rng.normal(size=(40, count))
        W = rng.random(Y.shape) > 0.2
        result, peak = peak_bytes(lambda: solve(A, Y, joint=True, weights=W, **options, **stop))
        assert result.support.tolist() == [0, 1, 2, 3, 4]
        for y, w, coef in zip(Y.T, W.T, result.coef.T.toarray(), strict=True):
            fit = nnls if "nonnegative" in options else lstsq
            assert_allclose(coef[:5], fit(A[w, :5], y[w])[0], atol=1e-7)
        return peak

    assert run(120) < 5 * run(30)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_nonnegative_joint_signals_and_groups_get_the_best_fit_on_their_atoms(seed, refine):
    rng = default_rng(seed)
    A = np.exp(-(((np.linspace(0, 1, 30)[:, None] - np.linspace(0, 1, 100)) / 0.5) ** 2))
    Y = A[:, [20, 50, 80]] @ rng.uniform(0, 100, (3, 5)) + 0.1 * rng.normal(size=(30, 5))
    options = {"nonnegative": True, "sparsity": 3, "refine": refine}
    joint = solve(A, Y, joint=True, **options)
    best = norm([nnls(A[:, joint.support], y)[1] for y in Y.T])
    assert joint.residual_norm == pytest.approx(best)
    labels = rng.permutation(100) // 3
    grouped = solve(A, Y[:, 0], groups=labels, **options)
    best = nnls(A[:, np.isin(labels, labels[grouped.support])], Y[:, 0])[1]
    assert grouped.residual_norm == pytest.approx(best)


@pytest.mark.parametrize("ridge", [None, 0])
@pytest.mark.parametrize(("seed", "spread"), [(0, 2), (1, 2), (2, 3), (3, 4)])
def test_a_heavy_tailed_column_is_not_taken_for_separation(seed, spread, ridge):
    rng = default_rng(seed)
    A = np.c_[rng.lognormal(0, spread, 500), rng.normal(size=500)]
    y = rng.logistic(size=500) < 1 + A @ [-2, 1]
    result = solve(A, y, loss="logistic", intercept=True, sparsity=2, ridge=ridge)
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10).fit(A, y)
    assert_allclose(result.coef, peer.coef_[0], rtol=1e-4)
    assert result.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["fast-grahtp", "grades"])
def test_thresholding_does_not_stop_short_on_a_heavy_tailed_column(solver):
    rng = default_rng(0)
    A = np.c_[rng.standard_cauchy(400), rng.normal(size=(400, 2))]
    y = rng.logistic(size=400) < 1 + A @ [-2, 1, 1]
    result = solve(A, y, loss="logistic", intercept=True, sparsity=3, solver=solver)
    peer = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10).fit(A, y)
    assert_allclose(result.coef, peer.coef_[0], rtol=1e-4)


@pytest.mark.parametrize("ridge", [None, 0])
@pytest.mark.parametrize("seed", range(4))
def test_an_indicator_of_one_class_is_taken_for_separation(seed, ridge):
    rng = default_rng(seed)
    x = rng.normal(size=300)
    y = rng.logistic(size=300) < x
    A = np.c_[x, y & (rng.random(300) < 0.03 * (1 + seed))]
    result = solve(A, y, loss="logistic", intercept=True, sparsity=2, ridge=ridge)
    assert "separate" in result.notes[0]
    assert (result.coef[1] < 10) == (ridge is None)


@pytest.mark.parametrize("table", ["cancer", "wide"])
def test_a_tiny_ridge_takes_few_steps(table):
    X, y = load_breast_cancer(return_X_y=True)
    if table == "wide":
        X = default_rng(0).normal(size=(40, 60))
        y = X[:, :3].sum(axis=1) > 0
    result = solve(X, y, loss="logistic", ridge=1e-8, sparsity=X.shape[1])
    X, signs = X / norm(X, axis=0), 2 * y - 1
    peer = LogisticRegression(C=1e8, solver="newton-cholesky", fit_intercept=False, tol=1e-12)
    coef = peer.fit(X, y).coef_[0]
    assert result.objective <= 1.0001 * (
        np.logaddexp(0, -signs * (X @ coef)).sum() + coef @ coef / 2e8
    )
    assert result.iterations < 400


def test_huber_on_all_columns_of_a_correlated_table_takes_few_steps():
    rng = default_rng(0)
    A = rng.normal(size=(200, 15)).cumsum(axis=1)
    y = A @ rng.normal(size=15) + rng.standard_cauchy(200)
    loss = Huber(0.01)
    result = solve(A, y, loss=loss, sparsity=15)
    peer = minimize(lambda c: loss.value(A @ c, y), result.coef, method="Powell")
    assert result.objective <= peer.fun * (1 + 1e-9)
    assert result.iterations < 200


@pytest.mark.slow
@pytest.mark.parametrize("as_matrix", [False, True])
def test_thresholding_does_not_store_the_atoms_of_a_long_transform(as_matrix):
    rng, n = default_rng(0), 16384
    coef = np.zeros(n)
    coef[rng.choice(n, 1000, replace=False)] = rng.normal(size=1000)
    x, seen = fft.idct(coef, norm="ortho"), rng.random(n) > 0.6
    data = {"A": None, "y": x, "weights": seen}
    if as_matrix:
        data = {"A": sparse.eye_array(n, format="csr")[seen], "y": x[seen]}
    result, peak = peak_bytes(
        lambda: solve(**data, dictionary="dct", solver="fast-grahtp", sparsity=1000)
    )
    assert_allclose(result.coef, coef, atol=1e-10)
    assert peak < 8e6


@pytest.mark.parametrize("loss", ["ls", Huber(0.05)], ids=str)
def test_omp_takes_no_more_atoms_than_a_singular_dictionary_has_dimensions(loss):
    A = np.exp(-np.linspace(0, 5, 300)[:, None] / np.geomspace(0.1, 10, 400))
    y = A[:, 20] + A[:, 300] + 0.1 * default_rng(0).normal(size=300)
    result = solve(A, y, solver="omp", loss=loss, noise=0.01)
    assert result.n_atoms <= np.linalg.matrix_rank(A, tol=1e-14 * norm(A, 2)) + 2
    assert result.residual_norm == pytest.approx(norm(y - A @ result.coef), rel=0.01)


@pytest.mark.parametrize("options", [{}, {"sparsity": 30, "refine": True}, {"select": "cv"}])
@pytest.mark.parametrize("loss", ["ls", Huber(0.1), "logistic"], ids=str)
def test_a_run_that_is_cut_at_any_point_says_so_and_reports_its_own_fit(monkeypatch, loss, options):
    rng = default_rng(0)
    A = rng.normal(size=(60, 100))
    y = A @ (rng.normal(size=100) / np.arange(1, 101))
    y = np.sign(y) if loss == "logistic" else y
    for limit in (2, 30, 300, 600, 1000, 2000):
        ticks = count()  # a clock that moves on whenever it is read
        monkeypatch.setattr("bmp_cli.run.perf_counter", partial(next, ticks))
        result = solve(A, y, loss=loss, max_time=limit, **options)
        assert result.cut_short == any("`max_time` cut" in note for note in result.notes)
        assert result.cut_short or result.seconds <= limit + 5
        if loss != "logistic":
            assert result.residual_norm == pytest.approx(norm(y - A @ result.coef))


def test_a_shifted_copy_of_a_column_is_not_a_new_direction():
    rng = default_rng(0)
    x, y = rng.normal(size=(2, 40))
    result = solve(np.c_[x, 3 * x + 1e6], y, intercept=True, sparsity=2)
    assert result.n_atoms == 1
