"""The Poisson loss against scikit-learn, and every loss's mean."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_poisson_deviance

from bmp_cli import InputError, solve
from bmp_cli.core.losses import Huber, Logistic
from bmp_cli.estimators import BMPRegressor


def counts(level=1.0):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 40))
    return A, rng.poisson(np.exp(level + A[:, [3, 11, 30]] @ [0.6, -0.5, 0.4])).astype(float)


@pytest.mark.parametrize("level", [0.0, 4.0, 18.0])
@pytest.mark.parametrize("stop", [{}, {"sparsity": 3}, {"select": "ebic"}])
def test_it_equals_scikit_learn_on_the_true_columns(level, stop):
    A, y = counts(level)
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y))
    result = solve(A, y, loss="poisson", intercept=True, weights=weights, **stop)
    assert {3, 11, 30} <= set(result.support)
    assert result.n_atoms <= 4
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10 * y.mean())
    peer.fit(A[:, result.support], y, weights)
    np.testing.assert_allclose(
        [*result.values, result.intercept], [*peer.coef_, peer.intercept_], atol=1e-6
    )
    deviance = mean_poisson_deviance(y, peer.predict(A[:, result.support]), sample_weight=weights)
    assert 2 * result.objective == pytest.approx(deviance * weights.sum(), rel=1e-5)


def test_a_wild_column_and_huge_counts_do_not_overflow():
    A, y = counts()
    A[0, 5] = 1e9
    result = solve(A, y * 1e60, loss="poisson", intercept=True, sparsity=3)
    assert result.support.tolist() == [3, 11, 30]
    assert result.intercept == pytest.approx(1 + np.log(1e60), abs=0.1)


def test_a_column_that_marks_only_zeros_gets_a_finite_weight_and_a_warning():
    A, y = counts()
    A[:, 0] = np.arange(300) < 60
    y[:60] = 0
    result = solve(A, y, loss="poisson", intercept=True, sparsity=4)
    assert -30 < result.coef[0] < -3
    assert any("infinite" in note for note in result.notes)


def test_negative_counts_are_refused():
    A, y = counts()
    y[7] = -2
    with pytest.raises(InputError, match=r"entry 7 .* is -2"):
        solve(A, y, loss="poisson")


def test_the_regressor_predicts_counts():
    A, y = counts()
    assert BMPRegressor(loss="poisson").fit(A, y).predict(A).mean() == pytest.approx(y.mean())


def test_means():
    z = np.array([-800.0, -1, 0, 2, 800])
    np.testing.assert_allclose(Logistic().mean(z), expit(z), atol=1e-300)
    np.testing.assert_array_equal(Huber(1).mean(z), z)
