"""Pursuits on losses other than least squares, the ridge, and held-out sets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from bmp_cli import BMP, Ball, Huber, InputError, PNorm, solve
from bmp_cli.core.losses import LeastSquares
from tests.problems import gaussian_problem
from tests.solvers.algorithm2 import blended_matching_pursuit


class LogCosh:
    def __repr__(self):
        return "LogCosh()"  # a test's id must be the same in every process

    def value(self, z, y):
        return np.logaddexp(z - y, y - z).sum() - len(y) * np.log(2)

    def gradient(self, z, y):
        return np.tanh(z - y)


class Poisson:
    def value(self, z, y):
        return np.sum(np.exp(z) - y * z)

    def gradient(self, z, y):
        return np.exp(z) - y


LOSSES = [LeastSquares(), Huber(0.05), Huber(10), PNorm(), PNorm(1.5, 2), Ball(0.1), LogCosh()]
A, y, x = gaussian_problem(100, 250, 8, 0.05, seed=2)
by_loss = pytest.mark.parametrize("loss", LOSSES, ids=lambda loss: type(loss).__name__)


@by_loss
@pytest.mark.parametrize("solver", ["bmp", "omp"])
@pytest.mark.parametrize("ridge", [0, 0.01])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_the_answer_minimises_the_objective_on_its_atoms(loss, solver, ridge, form):
    result = solve(form(A), y, loss=loss, solver=solver, ridge=ridge, sparsity=8)
    chosen = A[:, result.support]
    penalty = ridge * np.sum(chosen**2, axis=0)

    def objective(c):
        return loss.value(chosen @ c, y) + penalty @ c**2 / 2

    assert result.objective == pytest.approx(objective(result.values))
    assert result.objective <= optimize.minimize(objective, result.values).fun * (1 + 1e-9)
    assert np.all(np.diff(result.history.objective) <= 1e-12 * result.history.objective[0])
    assert ridge or set(np.flatnonzero(np.abs(x) > 0.1)) <= set(result.support)


@pytest.mark.parametrize("loss", [Huber(0.5), PNorm(), LogCosh()])
def test_an_exact_fit_ends_the_run(loss):
    assert_allclose(solve(A, A @ x, loss=loss, sparsity=60).coef, x, atol=1e-7)
    result = solve(A, A @ x, loss=loss, tol=1e-6)
    assert (result.n_atoms, result.target_met) == (8, True)


@pytest.mark.parametrize("unit", [1e-25, 1e40])
@pytest.mark.parametrize("make", [Huber, Ball, lambda _: PNorm()])
def test_scaling_y_scales_the_answer(make, unit):
    scaled = solve(A, unit * y, loss=make(0.1 * unit), sparsity=8)
    assert_allclose(scaled.coef / unit, solve(A, y, loss=make(0.1), sparsity=8).coef, rtol=1e-6)


@pytest.mark.parametrize("oracle", ["best", "first"])
def test_plain_follows_the_printed_algorithm_on_huber(oracle):
    loss = Huber(1.0)

    def gradient(v):
        return A.T @ np.clip(A @ v - y, -1, 1)

    def argmin_along(v, d):
        return v + d * optimize.brentq(lambda t: gradient(v + t * d) @ d, -50, 50, xtol=1e-15)

    steps = blended_matching_pursuit(gradient, argmin_along, np.eye(250), 60, 5, 2, 2, oracle)
    kinds, iterates, _ = zip(*steps, strict=True)
    result = solve(A, y, loss=loss, solver=BMP(oracle=oracle), plain=True, max_iter=60)
    assert result.history.step == list(kinds)
    assert_allclose(result.coef, iterates[-1], atol=1e-6)


def test_explicit_steps():
    exact, explicit = (solve(A, y, solver=BMP(L=L), plain=True, max_iter=30) for L in (None, 1))
    assert_allclose(explicit.coef, exact.coef)  # least squares meets its bound with equality
    first = solve(None, [0, 8.0], solver=BMP(L=2, order=3), plain=True, max_iter=1)
    assert_allclose(first.coef, [0, (8 / 2) ** (1 / 2)])
    with pytest.raises(InputError, match="too small"):
        solve(A, y, solver=BMP(L=0.1), sparsity=8)


def test_huber_recovers_what_outliers_hide_from_least_squares():
    A, y, x = gaussian_problem(300, 1000, 25, 0.05, seed=0)
    y[:15] += 100 * np.random.default_rng(1).standard_normal(15)
    assert solve(A, y, loss=Huber(0.15), sparsity=25, truth=x).nmse < 1e-3
    assert solve(A, y, sparsity=25, truth=x).nmse > 0.5


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("loss", [Huber(1.0), Ball(1.0)])
def test_sharp_losses_converge_geometrically(loss, plain):
    # The minimum is 0, since A has full row rank.
    result = solve(A, y, loss=loss, plain=plain, sparsity=250, max_iter=3000)
    gaps = np.array(result.history.objective) / loss.value(0 * y, y)
    gaps = gaps[: np.argmax(gaps < 1e-14) + 1]
    assert gaps[-1] < 1e-14
    assert np.all(gaps <= 0.985 ** np.arange(len(gaps)))


def test_a_loss_that_is_not_least_at_y():
    counts = np.random.default_rng(0).poisson(np.exp(A[:, [3, 9]] @ [1.0, -0.8]))
    result = solve(A, counts, loss=Poisson(), sparsity=2)
    assert_array_equal(result.support, [3, 9])
    assert_allclose(A[:, [3, 9]].T @ (np.exp(A @ result.coef) - counts), 0, atol=1e-4)


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (-1, 1)])
def test_logistic_equals_scikit_learn_on_its_atoms(labels):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 60))
    classes = np.take(labels, X[:, :3] @ [2, -1, 1.5] + rng.logistic(size=500) > 0)
    test = {"A_test": X[400:], "y_test": classes[400:]}
    result = solve(X[:400], classes[:400], loss="logistic", sparsity=3, **test)
    peer = LogisticRegression(C=np.inf, fit_intercept=False, tol=1e-12)
    peer.fit(X[:400, :3], classes[:400])
    assert_allclose(result.coef[:3], peer.coef_[0], rtol=1e-5)
    assert result.test_error == pytest.approx(1 - peer.score(X[400:, :3], classes[400:]))
    expected = log_loss(classes[400:], peer.predict_proba(X[400:, :3]))
    assert result.test_log_loss == pytest.approx(expected, rel=1e-5)
    assert result.residual_norm is None


@pytest.mark.parametrize("solver", ["bmp", "omp", "gmp"])
def test_early_stopping_returns_the_best_iterate(solver):
    A, y, _ = gaussian_problem(400, 300, 8, 0.3, seed=4)
    held = {"A_val": A[150:], "y_val": y[150:], "A_test": A[150:], "y_test": y[150:]}
    result = solve(A[:150], y[:150], solver=solver, **held)
    error = np.mean((A[150:] @ result.coef - y[150:]) ** 2)
    assert result.stop_reason == "validation"
    assert result.test_error == pytest.approx(error)
    assert error * 250 / 2 <= min(result.selection["errors"]) * (1 + 1e-12)
    assert result.n_atoms <= 14 < result.history.n_atoms[-1] < 100


class WrongShape(LogCosh):
    def gradient(self, z, y):
        return 0.0


class WrongSign(LogCosh):
    def value(self, z, y):
        return -super().value(z, y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "logistic"}, "exactly two labels"),
        ({"loss": "logistic", "tol": 0.1}, "no residual"),
        ({"loss": "huber:delta=0"}, "delta"),
        ({"loss": PNorm(3, 400)}, "out of range"),
        ({"loss": WrongShape()}, "shape"),
        ({"loss": WrongSign()}, "rose"),
        ({"A_val": A}, "give both"),
        ({"A_test": A[:, 1:], "y_test": y}, "same columns"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        solve(A, y, sparsity=5, **options)
