"""GraHTP, Fast GraHTP, GraDeS, CoSaMP and Subspace Pursuit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

from bmp_cli import Huber, solve
from bmp_cli.solvers import parse_solver
from tests.problems import make_problem, nmse, user_coef
from tests.solvers.baselines import THRESHOLDING_SOLVERS, Model, by_loss, finish, small_problem

A, y, x = small_problem()
by_solver = pytest.mark.parametrize("name", THRESHOLDING_SOLVERS)


def keep_largest(values, count):
    return np.where(np.abs(values) >= np.sort(np.abs(values))[-count], values, 0)


@by_solver
def test_small_problems_are_recovered(name):
    for seed in range(20):
        A, y, x = small_problem(seed)
        result = solve(A, y, solver=name, sparsity=10, truth=x)
        assert result.nmse < 1e-3
        assert max(result.history.n_atoms) == 10


@by_solver
def test_the_identity_gives_the_largest_entries(name):
    assert_allclose(solve(None, y, solver=name, sparsity=7).coef, keep_largest(y, 7), rtol=1e-4)


@by_solver
@by_loss
@pytest.mark.parametrize("has_extras", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_every_loss_finds_the_atoms_and_their_values(name, loss, has_extras, form):
    model = Model(loss, has_extras)
    objective, coef, intercept = model.solve(parse_solver(f"{name}:sparsity=3"), form)
    assert_array_equal(np.flatnonzero(coef), [1, 5, 8])

    def on_support(values):
        return model.evaluate(np.bincount([1, 5, 8], values[:3], len(coef)), values[3])[0]

    least = optimize.minimize(on_support, [*coef[[1, 5, 8]], intercept]).fun
    assert objective == pytest.approx(least, rel=0.2 if name == "cosamp" else 1e-6)  # no refit


@pytest.mark.parametrize("name", ["grahtp", "fast-grahtp", "grades", "sp"])
@pytest.mark.parametrize("loss", ["ls", Huber(0.5)], ids=["ls", "huber"])
def test_the_objective_falls_at_every_step(name, loss):
    steps = solve(A, y, solver=name, loss=loss, sparsity=25).history.objective
    assert len(steps) > 2
    assert np.all(np.diff(steps) < 0)


@pytest.mark.parametrize("name", ["grahtp", "sp"])
def test_the_residual_is_orthogonal_to_the_atoms_after_every_step(name):
    solver, problem = parse_solver(f"{name}:sparsity=25"), make_problem(A, y)
    iterate = solver.start(problem)
    path = [user_coef(problem, iterate) for _ in solver.steps(iterate)]
    assert len(path) > 2
    for coef in path:
        assert_allclose(A[:, coef != 0].T @ (y - A @ coef), 0, atol=1e-9)


@pytest.mark.parametrize(("name", "step"), [("fast-grahtp:step=0.5", 0.5), ("grades", 0.75)])
@pytest.mark.parametrize("plain", [False, True])
def test_the_first_step_is_a_thresholded_gradient(name, step, plain):
    squares = np.sum(A**2, axis=0)
    if plain:
        expected = keep_largest(step * A.T @ y / squares.mean(), 10)
    else:
        expected = keep_largest(step * A.T @ y / np.sqrt(squares), 10) / np.sqrt(squares)
    assert_allclose(solve(A, y, solver=name, sparsity=10, plain=plain, max_iter=1).coef, expected)


@pytest.mark.parametrize("name", ["grahtp:step=100", "fast-grahtp:step=100", "grades:gamma=0.01"])
def test_backtracking_tames_a_step_that_would_diverge(name):
    assert solve(A, y, solver=name, sparsity=10, truth=x).nmse < 1e-3


def test_cosamp_follows_its_definition_and_ends_at_its_best_point():
    result = solve(A, y, solver="cosamp", sparsity=15, plain=True)
    coef, objectives = np.zeros_like(x), []
    for _ in result.history.step[:-1]:
        atoms = (coef != 0) | (keep_largest(A.T @ (y - A @ coef), 30) != 0)
        coef[atoms] = np.linalg.lstsq(A[:, atoms], y)[0]
        coef = keep_largest(coef, 15)
        objectives.append(np.sum((y - A @ coef) ** 2) / 2)
    assert result.history.step[-1] == "restore"
    assert_allclose(result.history.objective, [*objectives, min(objectives)])
    assert result.objective == pytest.approx(min(objectives))


@by_solver
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(name, unit):
    scales = 10 ** np.random.default_rng(1).uniform(-4, 4, len(x))
    scaled = solve(A * scales, unit * y, solver=name, sparsity=10).coef
    assert_allclose(scaled * scales / unit, solve(A, y, solver=name, sparsity=10).coef, rtol=1e-6)


@by_solver
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_complex_least_squares(name, intercept, form):
    rng = np.random.default_rng(0)
    atoms = A + 1j * rng.standard_normal(A.shape)
    signal = x * np.exp(2j * np.pi * rng.random(len(x)))
    problem = make_problem(form(atoms), atoms @ signal + intercept * (2 - 1j), intercept=intercept)
    iterate = finish(parse_solver(f"{name}:sparsity=10"), problem)
    assert nmse(user_coef(problem, iterate), signal) < 1e-20
    assert iterate.residual_within(1e-10)


@by_solver
def test_extreme_sizes(name):
    assert solve(A, y, solver=name, sparsity=0).n_atoms == 0
    narrow = solve(A[:, :8], y, solver=name, sparsity=50)
    assert_allclose(narrow.coef, np.linalg.lstsq(A[:, :8], y)[0], atol=1e-4)
    wide = solve(A[:12], y[:12], solver=name, sparsity=50, tol=1e-6)
    assert wide.target_met
    assert wide.n_atoms <= 12
    assert solve(A, y, solver=name, sparsity=40, truth=x).nmse < 1e-2  # 3k > m


@by_solver
def test_separable_classes_end_the_run(name):
    labels = A[:, 3] > A[:, 7]
    result = solve(A, labels, solver=name, loss="logistic", sparsity=4, max_iter=20_000)
    assert result.stop_reason == "converged"
    assert np.mean((A @ result.coef > 0) == labels) >= 0.98
