"""Small rules that no other test would miss: each test here fails if its rule is taken out."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression

from bmp_cli import solve
from bmp_cli.core import iterates
from bmp_cli.core.iterates.smooth import curvature_factors
from bmp_cli.core.problem import Coefficients
from tests.problems import make_problem, nmse


def gaussian(m, n, k, noise, seed):
    A, x = (rng := default_rng(seed)).normal(size=(m, n)), np.zeros(n)
    x[:k] = rng.normal(size=k)
    return A, A @ x + noise * rng.normal(size=m), x


def test_nearly_all_atoms_are_fitted_in_one_step():
    A, y, _ = gaussian(300, 20, 10, 3.0, seed=0)
    result = solve(A, y > 0, loss="logistic", sparsity=18)
    peer = LogisticRegression(C=np.inf, fit_intercept=False, tol=1e-10)
    assert (result.n_atoms, result.iterations) == (18, 1)
    assert result.values == pytest.approx(peer.fit(A[:, result.support], y > 0).coef_[0], abs=1e-4)


def test_a_run_that_would_never_reach_its_target_ends_early_and_says_so():
    A = (rng := default_rng(0)).normal(size=(30, 1)) + 1e-3 * rng.normal(size=(30, 20))
    result = solve(A, A @ rng.normal(size=20), solver="gmp", tol=1e-12)
    assert result.iterations < 5000
    assert "too slowly" in result.notes[-1]


def test_messages_that_do_not_settle_get_a_warning():
    A = (rng := default_rng(0)).normal(size=(40, 100)).cumsum(axis=1).cumsum(axis=1)
    y = A[:, [10, 50, 80]].sum(axis=1) + 0.1 * rng.normal(size=40)
    assert "did not converge" in solve(A, y, solver="vamp").notes[0]


def test_folds_that_miss_a_signal_do_not_overrule_a_fit_that_found_it():
    A, y, x = gaussian(60, 200, 26, 0.01, seed=5)
    assert nmse(solve(A, y, solver="omp").coef, x) < 1e-3


def test_the_lasso_hurries_over_penalties_that_change_no_atom():
    A, y, _ = gaussian(200, 1000, 10, 0.0, seed=0)
    assert solve(A, y, solver="lasso", sparsity=15).iterations < 60


def test_a_refit_of_far_too_many_atoms_loads_only_enough_to_span():
    A, y, _ = gaussian(16, 200, 3, 0.1, seed=0)
    start = Coefficients(np.arange(200), default_rng(1).normal(size=200))
    fit = iterates.refitted(make_problem(A, y), start)
    assert len(fit.working.columns) < 32
    assert fit.is_exact()


def test_atoms_are_weighed_by_curvature_only_if_it_tells_them_apart():
    A, y, _ = gaussian(2000, 20, 3, 0.1, seed=0)
    curvature = np.repeat([0.25, 0.01], 1000)
    assert curvature_factors(make_problem(A, y), np.ones(20), curvature) is None
    A[:1000, 7] = 0
    factors = curvature_factors(make_problem(A, y), np.ones(20), curvature)
    assert factors[7] == pytest.approx((0.13 / 0.01) ** 0.5)


@pytest.mark.parametrize("seed", [1, 5, 6])
def test_an_atom_that_only_the_prior_holds_at_zero_is_raised(seed):
    rng = default_rng(seed)
    A = 0.3 * rng.normal(size=(30, 5)) + rng.normal(size=(30, 1)) * rng.choice([-1, 1], 5)
    y = rng.logistic(size=30) < 2 * A @ rng.random(5)
    margins = A * (2 * y - 1)[:, None]
    best = minimize(
        lambda c: np.logaddexp(0, -margins @ c).sum(), np.ones(5), bounds=[(0, None)] * 5
    )
    result = solve(A, y, loss="logistic", nonnegative=True, sparsity=5)
    assert result.objective == pytest.approx(best.fun, rel=1e-5)
