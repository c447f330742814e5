"""Degenerate problems and bad parameters, for every solver that is not a pursuit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bmp_cli import Ball, Huber, InputError, solve
from tests.solvers.baselines import L1_SOLVERS, THRESHOLDING_SOLVERS

SPECS = [
    "accmp:gradient_tol=1e-7",
    *(f"{name}:radius=10" for name in L1_SOLVERS),
    *(f"{name}:sparsity=6" for name in THRESHOLDING_SOLVERS),
]
by_solver = pytest.mark.parametrize("solver", SPECS)
A = np.random.default_rng(0).standard_normal((30, 5))
x = np.array([1, 0, -2, 0, 0.5])


@by_solver
@pytest.mark.parametrize("loss", ["ls", Huber(1.0), Ball(1.0)], ids=["ls", "huber", "ball"])
@pytest.mark.parametrize(
    ("A", "y"),
    [(A, np.zeros(30)), (0 * A, A @ x), (np.eye(3)[:, :2], [0, 0, 5.0])],
    ids=["zero y", "zero A", "orthogonal y"],
)
def test_nothing_to_explain(solver, loss, A, y):
    result = solve(A, y, solver=solver, loss=loss)
    assert (result.n_atoms, result.stop_reason) == (0, "converged")


@by_solver
@pytest.mark.parametrize("plain", [False, True])
def test_zero_and_repeated_columns(solver, plain):
    atoms = np.c_[np.zeros(30), A, A[:, 0]]
    result = solve(atoms, A @ x, solver=solver, plain=plain, max_iter=20_000)
    assert result.stop_reason == "converged"
    assert 0 not in result.support
    assert_allclose(atoms @ result.coef, A @ x, atol=1e-4)


@by_solver
def test_one_sample_and_one_atom(solver):
    assert_allclose(solve([[2.0]], [-6.0], solver=solver).coef, [-3], rtol=1e-6)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("bcg", "needs `radius`"),
        ("sp", "needs `sparsity`"),
        ("pgd:radius=-1", "at least 0"),
        ("bcg:K=0.5", "at least 1"),
        ("cogent:eta=1", "less than 1"),
        ("cosamp:sparsity=2.5", "whole number"),
        ("fast-grahtp:step=0", "greater than 0"),
        ("grades:gamma=big", "finite number"),
        ("accmp:nu=0", "greater than 0"),
    ],
)
def test_bad_parameters(solver, message):
    with pytest.raises(InputError, match=message):
        solve(A, A @ x, solver=solver)
