"""The Lasso in the kernel, against scikit-learn and the conditions for a minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn import datasets, linear_model

from bmp_cli import solve
from tests.kernel.reference import solve_in_kernel
from tests.solvers.test_lasso import TIGHT, assert_minimum, lasso, table

pytestmark = pytest.mark.usefixtures("build")
MEANS = {
    "ls": lambda z: z,
    "logistic": special.expit,
    "poisson": np.exp,
    "classes": lambda z: special.softmax(z, axis=1),
}


def outcomes(kind):
    """A, y, and y as the mean that the model predicts."""
    A, z = table(150, 90)
    A, z = A * (abs(A) > 0.5), (z - z.mean()) / z.std()
    y = {
        "ls": z,
        "logistic": 1.0 * (z > 0.3),
        "poisson": np.round(np.exp(z)),
        "classes": np.digitize(z, [-0.5, 0, 1]),
    }[kind]
    return A, y, np.eye(4)[y] if kind == "classes" else y


@pytest.mark.parametrize("method", ["as it comes", "columns alone"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("structure", ["plain", "groups", "keep", "all"])
@pytest.mark.parametrize("kind", MEANS)
def test_every_loss_and_structure_reaches_the_minimum(monkeypatch, kind, structure, form, method):
    if method == "columns alone":
        monkeypatch.setattr("bmp_cli.core.iterates.lasso.MOST_IN_GRAM", {"dense": 0, "sparse": 0})
        monkeypatch.setattr("bmp_cli.solvers.lasso.newton.MOST_IN_NEWTON", 0)
    A, y, means = outcomes(kind)
    labels = np.arange(90) // 3 if structure in ("groups", "all") else np.arange(90)
    is_kept = np.isin(labels, [1, 20]) & (structure in ("keep", "all"))
    weights = np.arange(150) % 4 if structure == "all" else np.ones(150)
    options = {"groups": labels, "keep": is_kept, "weights": weights, "intercept": True}
    result = lasso(form(A), y, 0.04, 1e-6, loss=kind.replace("classes", "logistic"), **options)
    errors = (means - MEANS[kind](A @ result.coef + result.intercept)).T * weights / weights.sum()
    assert_allclose(errors.sum(axis=-1), 0, atol=1e-8)
    slopes = (errors @ A).T
    assert_allclose(slopes[is_kept], 0, atol=1e-6)
    assert result.coef[is_kept].all()
    assert_minimum(slopes[~is_kept], result.coef[~is_kept], 0.04, labels[~is_kept])


def test_groups_of_alike_columns_in_any_units_converge():
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    A, labels = np.hstack([X, X**2, X**3]), np.arange(30) % 10
    result = lasso(A, y, 1e4, 1e-6, groups=labels, intercept=True)
    assert_minimum(A.T @ (y - result.predict(A)) / len(y), result.coef, 1e4, labels)


def test_many_groups_of_alike_neighbours_converge():
    rng = np.random.default_rng(0)
    A, labels = 0.1 * rng.standard_normal((200, 400)).cumsum(axis=1), np.arange(400) // 4
    y = A[:, ::20] @ rng.standard_normal(20) + 0.05 * rng.standard_normal(200)
    result = lasso(A, y, 0.02, 1e-6, groups=labels)
    assert_minimum(A.T @ (y - A @ result.coef) / len(y), result.coef, 0.02, labels)


def test_hundreds_of_atoms():
    A, y = table(400, 900)
    peer = linear_model.LassoLars(0.002, fit_intercept=False, max_iter=5000).fit(A, y)
    assert np.count_nonzero(peer.coef_) > 300
    assert_allclose(lasso(A, y, 0.002).coef, peer.coef_, atol=1e-7)


@pytest.mark.parametrize("weights", ["none", "shared", "own"])
@pytest.mark.parametrize("options", [{}, {"intercept": True, "nonnegative": True}], ids=len)
def test_a_batch_equals_scikit_learn(options, weights):
    A, Y = table(30, 70, signals=(12,))
    W = np.random.default_rng(0).integers(0, 3, Y.shape) * 1.0
    W = {"none": np.ones(Y.shape), "shared": W[:, [0] * 12], "own": W}[weights]
    given = {"none": None, "shared": W[:, 0], "own": W}[weights]
    result = solve_in_kernel(A, Y, solver="lasso", alpha=0.1, weights=given, **options)
    peer = linear_model.Lasso(0.1, fit_intercept=bool(options), positive=bool(options), **TIGHT)
    for i, y in enumerate(Y.T):
        peer.fit(A, y, sample_weight=W[:, i])
        assert_allclose(result.coef[:, [i]].toarray()[:, 0], peer.coef_, atol=1e-8)
        assert not options or result.intercept[i] == pytest.approx(peer.intercept_)


@pytest.mark.parametrize("penalty", [{"alpha": 0.05}, {}, {"sparsity": 7}], ids=str)
def test_the_path_equals_scikit_learns(penalty):
    A, y = table(60, 40)
    result = solve(A, y, solver="lasso", **penalty)
    alphas = [row["alpha"] for row in result.path]
    assert alphas[0] == pytest.approx(abs(y @ A).max() / 60)
    assert any(row["coef"] is result.coef for row in result.path)
    peer = linear_model.lasso_path(A, y, alphas=alphas, **TIGHT)[1]
    assert_allclose([row["coef"] for row in result.path], peer.T, atol=1e-6)
    for row in result.path:
        assert row["size"] == np.count_nonzero(row["coef"])
        assert 2 * row["objective"] == pytest.approx(np.sum((y - A @ row["coef"]) ** 2))
    assert [row["score"] for row in result.path] == result.selection.get(
        "scores", [None] * len(alphas)
    )
