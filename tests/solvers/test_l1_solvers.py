"""BCG, CoGEnT, PGD and the projection."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.linear_model import Lasso

from bmp_cli import solve
from bmp_cli.solvers import bcg, cogent, parse_solver
from bmp_cli.solvers.l1 import project, project_weights
from tests.problems import make_problem
from tests.solvers.baselines import L1_SOLVERS, Model, by_loss, finish, small_problem

A, y, x = small_problem()
RADIUS = np.abs(x).sum()
by_solver = pytest.mark.parametrize("name", L1_SOLVERS)


def test_known_projections():
    values = np.array([3, -2, 0.5])
    assert_allclose(project(values, 3), [2, -1, 0])
    assert_array_equal(project(values, 6), values)
    assert_array_equal(project(values, 0), [0, 0, 0])
    assert_allclose(project(1e20 * values, 1), [1, 0, 0])
    assert_allclose(project_weights(values, 2.7), [2.6, 0, 0.1])
    assert_allclose(project_weights(values, 4), [3, 0, 0.5])


@pytest.mark.parametrize("radius", [1e-3, 1, 30])
def test_the_projection_is_the_nearest_point(radius):
    values = np.random.default_rng(0).standard_normal(200).round(1)  # with ties
    point = project(values, radius)
    assert radius * np.abs(values - point).max() == pytest.approx((values - point) @ point)
    assert_allclose(project(point, radius), point, atol=1e-14)

    def shrunk(level):
        return np.maximum(np.abs(values) - level, 0)

    level = optimize.brentq(lambda level: shrunk(level).sum() - radius, 0, 10, xtol=1e-16)
    assert_allclose(point, np.sign(values) * shrunk(level), atol=1e-14)


@by_solver
def test_the_answer_is_the_lasso_of_the_same_norm(name):
    lasso = Lasso(0.01, fit_intercept=False, tol=1e-14, max_iter=100_000).fit(A, y).coef_
    result = solve(A, y, solver=name, radius=np.abs(lasso).sum())
    assert result.objective == pytest.approx(np.sum((A @ lasso - y) ** 2) / 2, rel=1e-9)
    assert_array_equal(result.support, np.flatnonzero(lasso))
    assert_allclose(result.coef, lasso, atol=1e-5)


def least_on_ball(model, radius):
    """By SLSQP, over the positive and negative parts and the intercept."""
    n, scale = model.A.shape[1], model.evaluate(np.zeros(model.A.shape[1]), 0)[0]

    def objective(parts):
        value, gradient, slope = model.evaluate(parts[:n] - parts[n:-1], parts[-1])
        return value / scale, np.r_[gradient, -gradient, slope] / scale

    result = optimize.minimize(
        objective,
        np.zeros(2 * n + 1),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * 2 * n + [(None, None)],
        constraints=optimize.LinearConstraint(np.r_[np.ones(2 * n), 0], ub=radius),
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    return result.fun * scale


@by_loss
@pytest.mark.parametrize("has_extras", [False, True])
@pytest.mark.parametrize("radius", [3.0, 50.0], ids=["binding", "slack"])
@pytest.mark.slow
def test_all_agree_with_scipy_on_the_same_ball(loss, has_extras, radius):
    model = Model(loss, has_extras)
    least = least_on_ball(model, radius)
    for name in L1_SOLVERS:
        for form in (np.asarray, sparse.csr_array) if radius == 3 else (np.asarray,):
            objective, coef, _ = model.solve(parse_solver(f"{name}:radius={radius}"), form)
            assert objective == pytest.approx(least, rel=1e-6), name
            assert np.abs(coef).sum() <= radius * (1 + 1e-12)


@by_solver
def test_steps_descend_inside_the_ball_and_the_gap_bounds_the_error(name):
    solver = parse_solver(f"{name}:radius={RADIUS}")
    iterate = solver.start(make_problem(A, y))
    objectives, gaps = [iterate.objective], [solver.gap(iterate)]
    for kind, _ in solver.steps(iterate):
        assert kind != "dual" or iterate.objective == objectives[-1]
        assert np.abs(iterate.coef).sum() <= RADIUS * (1 + 1e-12)
        objectives.append(iterate.objective)
        gaps.append(solver.gap(iterate))
    assert np.diff(objectives).max() <= 1e-12 * objectives[-1]
    assert np.all(np.array(objectives) - objectives[-1] <= gaps)
    assert gaps[-1] < 1e-4 * objectives[-1]


def test_bcg_keeps_a_convex_combination_and_scans_lazily(monkeypatch):
    hulls, make = [], bcg.Hull
    monkeypatch.setattr(bcg, "Hull", lambda *given: hulls.append(make(*given)) or hulls[0])
    solver, problem, kinds = bcg.BCG(RADIUS), make_problem(A, y), []
    iterate = solver.start(problem)
    for kind, _ in solver.steps(iterate):
        kinds.append(kind)
        (hull,) = hulls
        assert hull.weights.min() > 0
        assert hull.weights.sum() == pytest.approx(1, abs=1e-12)
        assert len(set(zip(hull.atoms, hull.signs, strict=True))) == len(hull.atoms)
        combination = np.bincount(hull.atoms, RADIUS * hull.signs * hull.weights, len(x))
        assert_allclose(iterate.coef, combination, atol=1e-11)
    assert set(kinds) == {"full", "constrained", "drop", "dual"}
    assert problem.design.scans < len(kinds) / 2


@pytest.mark.parametrize("eta", [0.5, 0.9])
def test_cogent_gives_back_at_most_a_share_of_each_gain(monkeypatch, eta):
    truncate, records = cogent._truncate, []

    def recording(iterate, ceiling):
        enhanced, atoms = iterate.objective, iterate.n_atoms
        truncate(iterate, ceiling)
        records.append((enhanced, iterate.objective, atoms - iterate.n_atoms))

    monkeypatch.setattr(cogent, "_truncate", recording)
    finish(cogent.CoGEnT(RADIUS, eta=eta), make_problem(A, y))
    enhanced, after, removed = np.array(records).T
    before = np.r_[y @ y / 2, after[:-1]]
    assert np.all(before - after >= (1 - eta) * (before - enhanced) - 1e-12)
    assert removed.sum() > 0


@by_solver
@pytest.mark.parametrize(("y_unit", "A_unit"), [(1e-30, 1), (1e30, 1e-20)])
def test_units_do_not_matter(name, y_unit, A_unit):
    unit = y_unit / A_unit
    scaled = solve(A_unit * A, y_unit * y, solver=name, radius=unit * RADIUS / 2)
    expected = solve(A, y, solver=name, radius=RADIUS / 2)
    assert_allclose(scaled.coef / unit, expected.coef, atol=1e-5)


@by_solver
def test_a_noiseless_signal_is_recovered_to_a_tight_target(name):
    result = solve(A, A @ x, solver=name, radius=RADIUS, tol=1e-9)
    assert result.target_met
    assert_allclose(result.coef, x, atol=1e-6)


@by_solver
def test_extreme_radii(name):
    assert solve(A, y, solver=name, radius=0).n_atoms == 0
    tiny = solve(A, y, solver=name, radius=1e-6)
    assert_array_equal(tiny.support, [np.abs(A.T @ y).argmax()])
    huge = solve(A[:, :20], y, solver=name, radius=1e12)
    assert_allclose(huge.coef, np.linalg.lstsq(A[:, :20], y)[0], atol=1e-5)
