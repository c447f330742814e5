"""The predicted error against the true one, and the warnings that go with it."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.integrate import odeint
from sklearn.preprocessing import PolynomialFeatures

from bmp_cli import Huber, solve
from bmp_cli.notes import Kind
from tests.benchmarks.bench_trust import sparse_signal
from tests.problems import gaussian_problem, nmse


def has(result, words):
    return any(words in note for note in result.notes)


def test_for_clear_atoms_it_is_the_variance_of_least_squares_in_the_users_units():
    rng = default_rng(0)
    A = rng.normal(size=(200, 3)) * [1, 100, 0.01]
    y = A @ [5, 0.05, 500] + rng.normal(size=200)
    result = solve(A, y, sparsity=3)
    variance = result.residual_norm**2 / 197 * np.trace(np.linalg.inv(A.T @ A))
    assert result.predicted_error == pytest.approx(variance / (result.coef @ result.coef))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sparsity": 12},
        {"sparsity": 6},
        {"tol": 0.11},
        {"loss": Huber(0.5)},
        {"groups": np.arange(300)},
        {"sparsity": 12, "ridge": 0.2},
    ],
    ids=str,
)
def test_it_is_near_the_true_error(options):
    ratios = []
    for seed in range(5):
        A, y, x = sparse_signal(default_rng(seed), 120, 300, 12, 20)
        result = solve(A, y, **options)
        ratios.append(result.predicted_error / nmse(result.coef, x))
    assert 1 / 2 < np.median(ratios) < 2


def test_for_classes_it_is_near_the_true_error():
    ratios, x = [], np.r_[2, -1.5, 1, np.zeros(17)]
    for seed in range(9):
        A = (rng := default_rng(seed)).normal(size=(1500, 20))
        result = solve(A, rng.logistic(size=1500) < A @ x, loss="logistic", sparsity=3)
        ratios.append(result.predicted_error / nmse(result.coef, x))
    assert 1 / 3 < np.median(ratios) < 3


def test_it_is_zero_for_an_exact_fit_and_none_where_it_cannot_be_had():
    A, y, x = sparse_signal(default_rng(0), 40, 100, 4, 20)
    assert solve(A, A @ x).predicted_error == 0
    assert solve(A, y, sparsity=38).predicted_error is None
    assert solve(A, y, solver="pgd", radius=1).predicted_error is None


@pytest.mark.parametrize(
    ("setting", "options", "words"),
    [
        ((300, 400, 5, 0), {}, "too much noise"),
        ((100, 400, 70, 40), {}, "too few samples"),
        ((100, 400, 8, 40, "signs"), {"sparsity": 6}, "The run stopped before"),
        ((100, 400, 8, 40), {"tol": 1.5}, "No atom was chosen"),
    ],
)
def test_a_warning_names_the_cause(setting, options, words):
    A, y, _ = sparse_signal(default_rng(2), *setting)
    assert has(solve(A, y, **options), words)


@pytest.mark.parametrize("options", [{}, {"sparsity": 5}])
@pytest.mark.parametrize("shape", [(200, 10), (60, 200)])
def test_a_large_mean_asks_for_an_intercept(shape, options):
    A = (rng := default_rng(0)).normal(size=shape) + 3 * (shape[0] > shape[1])
    y = A[:, :5].sum(axis=1) + 0.01 * rng.normal(size=len(A))
    assert has(solve(A, y + 50, **options), "give `intercept`")
    assert solve(A, y + 50, intercept=True, **options).notes == ()
    assert solve(A, y, **options).notes == ()


@pytest.mark.parametrize("copies", ["twice", "bootstrap"])
def test_copies_of_rows_do_not_pass_for_signal(copies):
    rng = default_rng(0)
    A = rng.normal(size=(100, 300))
    y = A[:, :5].sum(axis=1) + 0.1 * rng.normal(size=100)
    rows = np.tile(np.arange(100), 2) if copies == "twice" else rng.integers(100, size=300)
    result = solve(A[rows], y[rows])
    assert result.support.tolist() == [0, 1, 2, 3, 4]
    assert result.values == pytest.approx(np.linalg.lstsq(A[rows, :5], y[rows])[0])


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_does_not_split_atoms_on_a_fine_grid(seed):
    A = np.exp(-np.linspace(0, 10, 200)[:, None] / np.geomspace(0.05, 20, 200))
    y = A[:, [40, 100, 160]].sum(axis=1) + 1e-3 * default_rng(seed).normal(size=200)
    result = solve(A, y, nonnegative=True)
    assert result.n_atoms == 3
    assert np.abs(result.support - [40, 100, 160]).max() <= 1


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_among_dependent_columns_the_exact_fit_is_the_sparsest(degree):
    def rates(u, _):
        return [-0.5 * u[0] * u[1], 0.5 * u[0] * u[1] - 0.1 * u[1]]

    well, ill = odeint(rates, [0.99, 0.01], np.linspace(0, 60, 300)).T
    A = PolynomialFeatures(degree).fit_transform(np.c_[well, ill, 1 - well - ill])
    result = solve(A, 0.5 * well * ill - 0.1 * ill)
    assert (result.n_atoms, result.selection["rule"]) == (2, "exact fit")


def test_a_small_table_is_refined_unless_told_not_to():
    A = (rng := default_rng(0)).normal(size=(50, 30)).cumsum(axis=1)
    Y = A[:, [3, 6, 9, 20]] @ rng.normal(size=(4, 10)) + 0.1 * rng.normal(size=(50, 10))
    auto, forced, off = (
        np.array([solve(A, y, sparsity=3, refine=wish).objective for y in Y.T])
        for wish in (None, True, False)
    )
    assert auto.tolist() == forced.tolist()
    assert (auto < 0.99 * off).any()


def test_a_small_gain_on_many_samples_is_not_called_chance():
    A = (rng := default_rng(0)).normal(size=(3000, 5))
    signal, noise = 0.25 * A[:, 0], rng.normal(size=3000)
    assert not has(solve(A, signal + noise, select="cv"), "hardly better")
    assert has(solve(A, noise, select="cv"), "hardly better")


@pytest.mark.parametrize(
    "options", [{}, {"loss": Huber(1.0), "refine": False}, {"A": None}], ids=str
)
def test_too_small_a_size_is_noticed_on_every_route(options):
    A, y, x = sparse_signal(default_rng(0), 200, 100, 10, 60, "signs")
    result = solve(**{"A": A, "y": x if "A" in options else y} | options, sparsity=4)
    assert 1 / 3 < result.predicted_error / nmse(result.coef, x) < 3
    assert has(result, "The run stopped before")


def test_too_small_a_size_is_noticed_for_classes():
    A, x = (rng := default_rng(0)).normal(size=(1500, 20)), np.r_[np.ones(6), np.zeros(14)]
    result = solve(A, rng.logistic(size=1500) < A @ x, loss="logistic", sparsity=2)
    assert has(result, "The run stopped before")


@pytest.mark.parametrize("options", [{}, {"sparsity": 8}, {"solver": "lasso", "alpha": 0.01}])
def test_pruning_takes_the_blame_and_the_selection_follows_it(options):
    A = (rng := default_rng(0)).normal(size=(60, 120))
    y = A[:, :8] @ np.repeat([2, 1.2], 4) + 0.01 * rng.normal(size=60)
    result = solve(A, y, prune=0.3, **options)
    assert has(result, "`prune` removed")
    assert result.n_atoms < 8
    assert not result.selection or result.selection["size"] == result.n_atoms


def test_held_out_errors_are_never_those_of_the_answer_before_pruning():
    A, y, _ = sparse_signal(default_rng(0), 90, 120, 6, 20)
    result = solve(A[:50], y[:50], A_val=A[50:], y_val=y[50:], prune=0.4)
    error = 0.5 * np.sum((A[50:] @ result.coef - y[50:]) ** 2)
    assert result.selection["error"] == pytest.approx(error)
    assert "held_out_error" in solve(A, y, select="cv", prune=0).selection
    assert "held_out_error" not in solve(A, y, select="cv", prune=0.4).selection


@pytest.mark.parametrize("seed", range(3))
def test_copies_of_rows_do_not_sharpen_classes(seed):
    A = (rng := default_rng(seed)).normal(size=(150, 100))
    y = 1.0 * (A[:, :3].sum(axis=1) + rng.logistic(size=150) > 0)
    once = solve(A, y, loss="logistic")
    thrice = solve(np.tile(A, (3, 1)), np.tile(y, 3), loss="logistic")
    assert thrice.support.tolist() == once.support.tolist()


def test_rows_that_repeat_by_chance_are_samples_of_their_own():
    A = 1.0 * (rng := default_rng(0)).integers(2, size=(4000, 5))
    y = 1.0 * (0.5 * A[:, 0] - 0.5 * A[:, 1] + rng.logistic(size=4000) > 0)
    assert solve(A, y, loss="logistic").support.tolist() == [0, 1]


def test_copies_of_rows_beside_kept_atoms():
    A = (rng := default_rng(1)).normal(size=(60, 30))
    y = A[:, 0] + 0.1 * rng.normal(size=60)
    result = solve(np.vstack([A, A]), np.r_[y, y], keep=[0])
    assert result.coef == pytest.approx(solve(A, y, keep=[0]).coef)


def test_copies_of_a_row_pool_their_weights():
    A, y, _ = sparse_signal(default_rng(0), 40, 60, 8, 30)
    weights = np.repeat([1, 1e-6, 1e-6, 1], 20)
    split, whole = solve(np.vstack([A, A]), np.r_[y, y], weights=weights), solve(A, y)
    assert split.coef == pytest.approx(whole.coef)
    assert split.predicted_error == pytest.approx(whole.predicted_error)


def test_max_iter_holds_under_uneven_weights():
    A, y, _ = sparse_signal(rng := default_rng(0), 200, 100, 20, 30)
    result = solve(A, y, weights=np.exp(2 * rng.normal(size=200)), max_iter=5)
    assert (result.stop_reason, result.cut_short) == ("max_iter", True)
    assert result.n_atoms <= 5


@pytest.mark.parametrize("seed", range(4))
def test_a_start_leaves_no_trace_where_y_is_zero(seed):
    A = (rng := default_rng(seed)).normal(size=(20, 6))
    A[:, 0] = 1
    result = solve(A, np.zeros(20), init=rng.random(6))
    assert (result.n_atoms, result.predicted_error) == (0, 0)


def test_separation_is_seen_whatever_the_scale_of_the_weights():
    A = (rng := default_rng(0)).normal(size=(60, 3))
    A[:, 0] = np.arange(60) < 8
    y = (rng.random(60) < 0.5) | (A[:, 0] > 0)
    small = solve(A, y, loss="logistic", sparsity=2, weights=np.full(60, 1e-14))
    assert has(small, "separate")
    assert small.coef == pytest.approx(solve(A, y, loss="logistic", sparsity=2).coef, rel=1e-3)


@pytest.mark.parametrize("stop", [{"noise": 1e-4}, {"sparsity": 500}])
def test_a_stop_that_uses_up_the_samples_is_flagged(stop):
    A, y, _ = gaussian_problem(120, 256, 10, 0.05, 0)
    result = solve(A, y, **stop)
    assert result.predicted_error is None
    assert [note.kind for note in result._notes] == [Kind.OVERFITTED]
    assert not solve(None, y, dictionary=A, **stop).notes


@pytest.mark.parametrize("sparsity", [0, 2])
def test_kept_atoms_have_the_variance_of_least_squares(sparsity):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 3 + sparsity))
    y = A @ [1, 0, 2, 3, 4][: 3 + sparsity] + 0.1 * rng.standard_normal(300)
    result = solve(A, y, keep=[0, 1, 2], sparsity=sparsity)
    variance = np.linalg.lstsq(A, y)[1][0] / (300 - A.shape[1])
    expected = variance * np.trace(np.linalg.inv(A.T @ A)) / (result.coef @ result.coef)
    assert result.predicted_error == pytest.approx(expected, rel=0.01)
