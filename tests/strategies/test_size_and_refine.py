"""The automatic size, refinement, weights, the intercept, and logistic regression on real data."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse
from sklearn.linear_model import LogisticRegression, OrthogonalMatchingPursuitCV, orthogonal_mp

from bmp_cli import Ball, Huber, InputError, PNorm, solve
from bmp_cli.solvers import SOLVERS
from bmp_cli.strategies.criteria import Criteria
from bmp_cli.strategies.refine.subsets import Subsets
from tests.benchmarks.signals import hard_problem
from tests.problems import gaussian_problem, nmse, public_file, unit_columns
from tests.solvers.test_other_losses import LogCosh

A, y, x = gaussian_problem(120, 300, 6, 0.02, seed=5)
SUPPORT = np.flatnonzero(x)


def compressible(seed, m=128, n=400):
    rng = np.random.default_rng(seed)
    x = rng.permutation(rng.choice([-1, 1], n) / np.arange(1, n + 1) ** 1.2)
    A = rng.standard_normal((m, n))
    return A, A @ x, x


def classes(seed, m=400, n=80):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((m, n))
    return X, 1.0 * (X[:, :3] @ [2, -1.5, 1.5] + 1 + rng.logistic(size=m) > 0)


@pytest.mark.parametrize("solver", ["bmp", "omp", "gmp"])
@pytest.mark.parametrize("rule", ["auto", "ebic-r", "ebic", "rrt"])
def test_criteria_find_a_sparse_signal(rule, solver):
    result = solve(A, y, select=rule, solver=solver)
    assert set(SUPPORT) <= set(result.support)
    assert result.n_atoms <= len(SUPPORT) + (rule == "ebic")  # it charges the least
    assert result.selection["rule"] == ("ebic-r" if rule == "auto" else rule)
    assert result.selection["noise"] == pytest.approx(0.02, rel=0.2)
    assert len(result.selection["sizes"]) == len(result.selection["scores"])
    assert (result.stop_reason, result.notes) == ("selected", ())


@pytest.mark.parametrize("rule", ["auto", "cv"])
@pytest.mark.parametrize("loss", ["ls", Huber(0.06), PNorm(), Ball(0.01), LogCosh()], ids=repr)
def test_every_loss_chooses_a_size(loss, rule):
    result = solve(A, y, loss=loss, select=rule)
    assert set(SUPPORT) <= set(result.support)
    assert result.n_atoms <= 10


def test_huber_chooses_its_size_despite_outliers():
    spoiled = y + 50 * (np.arange(120) % 20 == 0)
    assert_array_equal(solve(A, spoiled, loss=Huber(0.06)).support, SUPPORT)


def test_rrt_thresholds_are_the_published_ones():
    margins = Criteria(100, 400, 1.0).choose("rrt", np.arange(11), np.ones(11))[1]
    assert_allclose(1 - margins[[1, 10]], [0.8996385, 0.8903403], atol=1e-7)


def test_pure_noise_gives_no_atom():
    results = [solve(*gaussian_problem(100, 400, 0, 1, seed)[:2]) for seed in range(20)]
    assert sum(result.n_atoms == 0 for result in results) >= 18
    assert all("noise" in result.notes[0] for result in results if not result.n_atoms)


def test_compressible_signals_beat_scikit_learn():
    gains = []
    for seed in range(4):
        A, y, x = compressible(seed)
        ours = solve(A, y)
        peer = OrthogonalMatchingPursuitCV(fit_intercept=False).fit(A, y).coef_
        gains.append(10 * np.log10(nmse(peer, x) / nmse(ours.coef, x)))
    assert ours.selection["rule"] == "vamp"
    assert_array_equal(solve(A, y).coef, ours.coef)
    assert_allclose(solve(A, 1e6 * y).coef, 1e6 * ours.coef)
    assert np.mean(gains) > 1


def test_answers_that_should_not_be_trusted_say_so():
    noise = gaussian_problem(60, 200, 0, 1, seed=0)[:2]
    assert "No atom stands out" in solve(*noise, select="cv").notes[0]
    dense = A[:20, :16] @ 0.2 ** np.arange(16)  # more atoms matter than 20 samples can settle
    assert "cap" in solve(A[:20, :16], dense, select="cv").notes[-1]


@pytest.mark.parametrize(("k", "values"), [(70, "Gaussian"), (40, "+-1")])
def test_signals_that_omp_loses_are_recovered(k, values):
    A, y, x = hard_problem(k, values, seed=1)
    assert solve(A, y, sparsity=k, solver="omp", truth=x).nmse > 1e-3
    assert solve(A, y, sparsity=k, refine=True, truth=x).nmse < 1e-3
    assert solve(A, y, truth=x).nmse < 1e-3


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    k=st.integers(1, 15),
    solver=st.sampled_from(["bmp", "omp", "gmp", "sp"]),
    loss=st.sampled_from(["ls", Huber(0.5), "logistic"]),
    ridge=st.sampled_from([None, 0.1]),
)
def test_refine_is_never_worse(seed, k, solver, loss, ridge):
    A, y, _ = gaussian_problem(40, 90, 12, 0.5, seed)
    options = {"sparsity": k, "solver": solver, "loss": loss, "ridge": ridge}
    y = np.sign(y) if loss == "logistic" else y
    refined = solve(A, y, refine=True, **options)
    assert refined.objective <= solve(A, y, **options).objective * (1 + 1e-12)
    assert refined.n_atoms <= k


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("signals", [(), (3,)])
def test_subset_moves_equal_brute_force(imaginary, signals):
    rng = np.random.default_rng(1)
    A = rng.standard_normal((15, 10)) + 1 + imaginary * rng.standard_normal((15, 10))
    y = rng.standard_normal((15, *signals)) + imaginary * rng.standard_normal((15, *signals))
    A = unit_columns(A)
    pool = Subsets(A.conj().T @ A, A.conj().T @ y, np.linalg.norm(y) ** 2)

    def rss(atoms):
        return np.linalg.norm(y - A[:, atoms] @ np.linalg.lstsq(A[:, atoms], y)[0]) ** 2

    start, others = np.arange(4), range(4, 10)
    assert pool.forward(start, 5)[-1] == min(others, key=lambda j: rss([*start, j]))
    ordered, curve = pool.backward(start)
    assert_allclose(curve[1:], [rss(ordered[:size]) for size in range(1, 5)])
    swaps = [[*np.delete(start, i), j] for i in start for j in others]
    assert rss(pool._swap_one(start)) == pytest.approx(min(map(rss, swaps)))
    pairs = [[2, 3, *pair] for pair in combinations([0, 1, *others], 2)]
    assert rss(pool._best_pair(start, [0, 1])) == pytest.approx(min(map(rss, pairs)))


def test_refine_works_on_a_pool_smaller_than_the_dictionary(monkeypatch):
    monkeypatch.setattr("bmp_cli.strategies.refine.search.MAX_POOL", 400)
    A, y, x = hard_problem(70, "Gaussian", seed=1)
    assert solve(A, y, sparsity=70, refine=True, truth=x).nmse < 1e-3


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", ["ls", Huber(0.03), PNorm(), Ball(0.01)], ids=repr)
def test_whole_weights_repeat_rows_and_zero_masks_them(loss, form):
    weights = np.arange(120) % 3
    masked = np.where(weights, y + 3, np.nan)
    options = {"loss": loss, "sparsity": 6, "intercept": True, "ridge": 1e-4}
    weighted = solve(form(A), masked, weights=weights, **options)
    repeated = solve(A.repeat(weights, axis=0), masked.repeat(weights), **options)
    assert_allclose(weighted.coef, repeated.coef, atol=1e-6)
    assert weighted.intercept == pytest.approx(repeated.intercept)
    assert weighted.residual_norm == pytest.approx(repeated.residual_norm, rel=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("mean", [0, 5, 1e8])
def test_an_intercept_is_centring(form, mean):
    shifted = np.column_stack([A + mean, np.full(120, 0.1), np.zeros(120)])
    result = solve(form(shifted), y + 7, intercept=True, sparsity=6, solver="omp")
    centred = A - A.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    expected = orthogonal_mp(centred / norms, y - y.mean(), n_nonzero_coefs=6) / norms
    assert_allclose(result.coef, [*expected, 0, 0], atol=1e-7)
    assert np.mean(y + 7 - shifted @ result.coef) == pytest.approx(result.intercept)


@pytest.mark.parametrize("loss", ["ls", Huber(1), PNorm()], ids=repr)
def test_a_constant_y_is_all_intercept(loss):
    result = solve(A, np.full(120, 0.7), intercept=True, loss=loss)
    assert (result.n_atoms, result.notes) == (0, ())
    assert result.intercept == pytest.approx(0.7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_logistic_with_no_options_equals_scikit_learn_on_the_true_features(form):
    X, labels = classes(0)
    result = solve(form(X + 2), labels, loss="logistic", intercept=True)
    peer = LogisticRegression(C=np.inf, tol=1e-12).fit(X[:, :3] + 2, labels)
    assert (result.support.tolist(), result.notes) == ([0, 1, 2], ())
    assert_allclose(
        [*result.values, result.intercept], [*peer.coef_[0], *peer.intercept_], rtol=1e-5
    )


@pytest.mark.parametrize(
    "solver",
    [
        name
        for name, kind in SOLVERS.items()
        if name != "patches" and kind.needs != "radius" and name not in ("lasso", "vamp")
    ],
)
def test_separable_classes_get_finite_weights_and_a_note(solver):
    X, _ = classes(1, m=100, n=20)
    labels = X[:, 4] > 0.2
    options = {"loss": "logistic", "intercept": True, "sparsity": 2, "max_iter": 500}
    result = solve(X, labels, solver=solver, **options)
    assert "separate" in result.notes[0]
    assert 2 < result.coef[4] < 10
    assert_allclose(solve(X, labels + 1, solver=solver, **options).coef, result.coef)


def test_text_classification():
    data = io.loadmat(public_file("classification/BASEHOCK.mat"))
    X, labels = sparse.csr_array(data["X"]), data["Y"].ravel()
    held = {"A_test": X[1::2], "y_test": labels[1::2], "loss": "logistic", "intercept": True}
    ours = solve(X[::2], labels[::2], sparsity=20, refine=True, **held)
    steepest = solve(X[::2], labels[::2], sparsity=20, solver="omp", **held)
    assert ours.test_error < steepest.test_error - 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "aic"}, "must be one of"),
        ({"select": "cv", "sparsity": 3}, "does not go with"),
        ({"select": "ebic", "loss": LogCosh()}, "auto or cv"),
        ({"weights": -np.ones(120)}, "0 or more"),
        ({"weights": np.zeros(120)}, "no sample"),
        ({"weights": np.ones(5)}, "5 entries"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        solve(A, y, **options)
