"""What is new to the solvers and shortcuts must never be ignored by them."""

from dataclasses import dataclass, replace
from inspect import signature

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor

from bmp_cli import InputError, compare, load, solve
from bmp_cli.batch.native import suits_kernel
from bmp_cli.core.iterates.constraint import Constraint
from bmp_cli.core.losses import Loss
from bmp_cli.core.problem import Problem
from bmp_cli.core.problem.model import Model
from bmp_cli.run import Run, Stop
from bmp_cli.strategies.refine import search
from bmp_cli.strategies.threshold import THRESHOLD
from bmp_cli.task.checks import check
from bmp_cli.task.inputs import read_task


@dataclass(frozen=True, eq=False)
class LargerModel(Model):
    ceiling: float | None = None


@pytest.mark.parametrize("ceiling", [None, 0.0])
def test_every_shortcut_steps_aside_for_an_option_that_it_does_not_know(ceiling):
    arguments = signature(solve).bind(None, np.ones(16), dictionary="dct", refine=False)
    arguments.apply_defaults()
    task = read_task(arguments.arguments, Run(Stop(sparsity=2)))[0]
    task = replace(task, model=LargerModel(ceiling=ceiling))
    problem = Problem(task.design(None), np.ones(16), task.model)
    takers = {
        suits_kernel(task, 2),
        THRESHOLD.suits(problem, task.plan),
        problem.features <= search.SUPPORTS,
        Constraint(task.model).is_free,
        not replace(task, model=replace(task.model, joint=True)).is_stacked,
    }
    assert takers == {ceiling is None}
    if ceiling is not None:
        with pytest.raises(InputError, match="bmp has no support for ceiling"):
            check(task)


@dataclass(frozen=True)
class Poisson(Loss):
    name = summary = "poisson"

    def value(self, z, y, weights=None):
        return float(np.sum(np.exp(z) - y * z))

    def gradient(self, z, y, weights=None):
        return np.exp(z) - y


@pytest.mark.parametrize("stop", [{"sparsity": 2}, {}])
def test_a_loss_that_claims_no_trait_is_solved(stop):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 12))
    y = rng.poisson(np.exp(0.8 * A[:, 2] - 0.6 * A[:, 5] + 1))
    result = solve(A, y, loss=Poisson(), intercept=True, **stop)
    assert {2, 5} <= set(result.support)
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    assert_allclose(result.values, peer.fit(A[:, result.support], y).coef_, atol=1e-5)


def test_given_norms_change_neither_the_route_nor_the_memory_limit(tmp_path):
    rng = np.random.default_rng(0)
    y = rng.standard_normal(64)
    assert solve(None, y, dictionary="dct", column_norms=1, sparsity=9).iterations == 1

    A = rng.standard_normal((64, 400))
    np.save(tmp_path / "A.npy", A)
    plain, given = (
        solve(load(tmp_path / "A.npy", memory_limit="20K"), y, sparsity=9, refine=True, **norms)
        for norms in ({}, {"column_norms": np.linalg.norm(A, axis=0)})
    )
    assert given.full_scans == plain.full_scans
    assert_allclose(given.coef, plain.coef)


def test_a_refusal_comes_before_any_pass_over_the_data():
    A = np.full((8, 4), np.nan)
    with pytest.raises(InputError, match=r"^The solver sp has no support for nonnegative"):
        solve(A, np.ones((8, 2)), dictionary=np.eye(4), solver="sp", sparsity=1, nonnegative=True)


def test_compare_takes_joint_signals_with_an_intercept():
    A = np.random.default_rng(0).standard_normal((20, 30))
    Y = np.outer(A[:, 4], [1, 2]) + 5
    for entry in compare(A, Y, solvers="bmp,omp", joint=True, intercept=True, sparsity=1):
        assert_allclose(entry.result.intercept, [5, 5])


def test_prune_after_an_l1_solver_keeps_separated_classes_finite():
    A = np.random.default_rng(0).standard_normal((30, 5))
    result = solve(A, A[:, 0] > 0, loss="logistic", solver="pgd", radius=2, prune=0.01)
    assert np.abs(result.coef).max() < 5
    assert "separate" in result.notes[0]
