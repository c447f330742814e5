"""Continuing from saved coefficients."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from bmp_cli import Huber, InputError, solve
from bmp_cli.solvers import SOLVERS

pytestmark = pytest.mark.usefixtures("estimated_norms")


def problem(signals=(), noise=0.01):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 120)) * 10 ** rng.uniform(-0.3, 0.3, 120)
    x = np.zeros((120, *signals))
    x[[4, 5, 50, 51, 90, 91]] = rng.uniform(1, 2, (6, *signals))
    return A, A @ x + noise * rng.standard_normal((60, *signals)), x


def bounds(solver, x):
    needs = SOLVERS[solver].needs
    return {"radius": np.abs(x).sum()} if needs == "radius" else {"sparsity": 6} if needs else {}


# The Lasso goes on to the least l1 norm that meets it.
@pytest.mark.parametrize("solver", [name for name in SOLVERS if name not in ("lasso", "patches")])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_start_that_meets_the_target_takes_no_step(solver, intercept):
    A, y, x = problem()
    options = {"solver": solver, "intercept": intercept, **bounds(solver, x)}
    result = solve(A, y + 3 * intercept, init=x, noise=0.02, **options)
    assert (result.iterations, result.stop_reason) == (0, "noise")
    assert result.coef == pytest.approx(x, abs=0.01)


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "patches"])
def test_a_cut_run_goes_on_to_the_answer_of_a_whole_one(solver):
    A, y, x = problem()
    options = {"solver": solver, "noise": 0.02, **bounds(solver, x)}
    first = solve(A, y, max_iter=1, **options)
    rest = solve(A, y, init=first.coef, **options)
    assert np.linalg.norm(y - A @ rest.coef) == pytest.approx(rest.residual_norm)
    assert rest.residual_norm <= max(1.01 * solve(A, y, **options).residual_norm, 0.02 * 60**0.5)


@pytest.mark.parametrize("solver", [name for name, kind in SOLVERS.items() if kind.needs])
def test_a_start_outside_the_constraint_is_brought_within_it(solver):
    A, y, x = problem()
    result = solve(A, y, init=np.ones(120), solver=solver, max_iter=3, **bounds(solver, x))
    if SOLVERS[solver].needs == "radius":
        assert np.abs(result.coef).sum() <= np.abs(x).sum() * (1 + 1e-12)
    else:
        assert result.n_atoms <= 6


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sparsity": 6},
        {"sparsity": 6, "refine": True},
        {"sparsity": 6, "loss": Huber(1.0), "intercept": True},
        {"sparsity": 6, "nonnegative": True},
        {"sparsity": 3, "groups": np.arange(120) // 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array, aslinearoperator])
def test_wrong_atoms_in_the_start_are_dropped(options, kind):
    A, y, x = problem()
    init = np.zeros(120)
    init[[4, 17, 33]] = 1
    result = solve(kind(A), y, init=init, **options)
    assert result.coef == pytest.approx(x, abs=0.01)
    assert result.n_atoms == 6


def test_the_answer_is_no_worse_than_a_start_of_the_same_size():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, y = rng.standard_normal((30, 90)), rng.standard_normal(30)
        best = solve(A, y, sparsity=8, refine=True)
        assert solve(A, y, sparsity=8, init=best.coef).objective <= best.objective * (1 + 1e-9)


def test_early_stopping_keeps_a_start_that_validates_best():
    A, y, x = problem(noise=1.0)
    A_val = np.random.default_rng(1).standard_normal((40, 120))
    result = solve(A, y, init=x, A_val=A_val, y_val=A_val @ x)
    assert result.coef == pytest.approx(x)
    assert not result.notes


@pytest.mark.parametrize("options", [{}, {"joint": True}, {"joint": True, "nonnegative": True}])
def test_each_of_many_signals_has_its_own_start(options):
    A, Y, X = problem((400,) if not options else (3,))
    init = X * (np.arange(X.shape[1]) % 2 == 0)
    result = solve(A, Y, init=sparse.csc_array(init), noise=0.015, **options)
    assert result.coef.toarray() == pytest.approx(X, abs=0.02)
    assert solve(A, Y, init=X, noise=0.015, **options).iterations == 0


@pytest.mark.parametrize("options", [{}, {"loss": Huber(0.01), "ridge": 0.1}])
def test_signals_that_an_interrupted_batch_did_not_reach_keep_their_start(options):
    A, Y, X = problem((40,))
    weights = np.random.default_rng(2).uniform(0.5, 2, Y.shape)
    result = solve(A, Y, weights=weights, init=X, sparsity=6, callback=lambda _: True, **options)
    assert result.stop_counts == {"interrupted": 40}
    assert np.array_equal(result.coef.toarray(), X)
    sizes = np.abs(Y - A @ X)
    losses = sizes**2 / 2
    if options:
        losses = np.where(sizes < 0.01, losses, 0.01 * (sizes - 0.005))
    ridge_term = options.get("ridge", 0) / 2 * np.sum((A.T**2 @ weights) * X**2)
    assert result.objective == pytest.approx(np.sum(weights * losses) + ridge_term)


@pytest.mark.parametrize(
    ("init", "options", "cause"),
    [
        (np.ones(60), {}, "60 coefficients, but the problem has 120 atoms"),
        (np.ones((120, 2)), {}, "a column for each signal"),
        (np.full(120, np.nan), {}, "NaN"),
        (np.full(120, 1j), {}, "complex"),
        (-np.ones(120), {"nonnegative": True}, "negative"),
    ],
)
def test_a_start_that_cannot_belong_to_the_problem_is_refused(init, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(*problem()[:2], init=init, **options)
