"""Inputs at the edge of what the numbers allow."""

import numpy as np
import pytest

from bmp_cli import Huber, InputError, solve

T = np.linspace(0, 1, 40)[:, None]
DEPENDENT_BUT_FOR_ROUNDING = {
    "decays": np.exp(-T * np.logspace(-1, 2, 80)),
    "powers": T ** np.arange(40),
    "bumps": np.exp(-((T - np.linspace(0, 1, 120)) ** 2) / 0.05),
}


def easy_problem():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 120))
    return A, A[:, [4, 5, 50, 51]] @ [1, 2, 1.5, 1.2] + 0.01 * rng.standard_normal(60)


@pytest.mark.parametrize("kind", DEPENDENT_BUT_FOR_ROUNDING)
@pytest.mark.parametrize("solver", ["bmp", "omp"])
@pytest.mark.parametrize("extra", [{}, {"intercept": True}])
def test_a_target_out_of_reach_ends_at_the_best_fit(kind, solver, extra):
    A = DEPENDENT_BUT_FOR_ROUNDING[kind]
    y = np.sin(3 * T[:, 0]) + 0.01 * np.random.default_rng(1).standard_normal(40)
    result = solve(A, y, solver=solver, noise=1e-3, max_iter=20_000, **extra)
    assert (result.stop_reason, result.target_met) == ("converged", False)
    residual = np.linalg.norm(y - A @ result.coef - (result.intercept or 0))
    assert residual == pytest.approx(result.residual_norm, rel=1e-3)
    assert residual < 1.05 * np.linalg.norm(y - A @ np.linalg.lstsq(A, y, rcond=1e-8)[0])


@pytest.mark.parametrize("fill", [0.0, 1.0])
def test_with_no_usable_column_the_automatic_size_is_zero(fill):
    assert solve(np.full((60, 120), fill), easy_problem()[1], intercept=True).n_atoms == 0


def test_a_pursuit_that_zigzags_still_chooses_a_size():
    A = np.linspace(0, 1, 100)[:, None] ** np.arange(1, 6)
    y = np.random.default_rng(0).standard_normal(100)
    result = solve(A, y, solver="gmp", intercept=True, max_iter=10_000)
    assert (result.stop_reason, result.n_atoms) == ("selected", 0)


@pytest.mark.parametrize("weight", [1 / 300, 1e6])
@pytest.mark.parametrize("sparsity", [2, None])
def test_a_common_factor_in_the_weights_changes_no_classifier(weight, sparsity):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 20))
    labels = A[:, 0] - A[:, 1] + rng.standard_normal(300) > 0
    options = {"loss": "logistic", "sparsity": sparsity}
    weighted = solve(A, labels, weights=np.full(300, weight), **options)
    assert weighted.coef == pytest.approx(solve(A, labels, **options).coef, rel=1e-5)
    assert (weighted.support.tolist(), weighted.notes) == ([0, 1], ())


def test_outliers_are_no_part_of_the_estimated_noise():
    A, y = easy_problem()
    y[:3] += 20
    assert solve(A, y, loss=Huber(0.03)).selection["noise"] == pytest.approx(0.01, rel=0.4)


def test_a_constant_in_a_loss_raises_no_doubt():
    class Lifted:
        def value(self, z, y):
            return 1e4 + np.sum((z - y) ** 2)

        def gradient(self, z, y):
            return 2 * (z - y)

    assert not solve(*easy_problem(), loss=Lifted()).notes
    with pytest.raises(InputError, match="an object"):
        solve(*easy_problem(), loss=Lifted)


@pytest.mark.parametrize("refit", [{}, {"refine": True}, {"prune": 0.01}])
def test_leaving_the_ball_is_never_silent(refit):
    result = solve(*easy_problem(), solver="pgd", radius=3, **refit)
    assert (np.abs(result.coef).sum() > 3.001) == bool(refit)
    assert any("radius" in note for note in result.notes) == bool(refit)


def test_a_batch_that_misses_the_noise_gets_the_advice():
    A, y = easy_problem()
    assert "1.1 times" in solve(A, np.c_[y, y], noise=1e-3, sparsity=2).notes[0]
