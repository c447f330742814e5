"""A user's function in `compare`."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import lsqr
from sklearn.linear_model import LinearRegression

from bmp_cli import InputError, compare
from tests.problems import gaussian_problem

A, Y, X = gaussian_problem(30, 8, 3, 0.1, 0)
WEIGHTS = np.arange(30.0) % 4


def least_squares(A, y):
    return np.linalg.lstsq(A.toarray() if sparse.issparse(A) else A, y)[0]


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_weights_intercept_and_dictionary_are_folded_in(storage, intercept):
    for D in (None, np.random.default_rng(1).standard_normal((8, 5))):
        given = {"weights": WEIGHTS, "intercept": intercept, "truth": X, "dictionary": D}
        (entry,) = compare(storage(A), Y + 3, solvers=least_squares, A_test=A, y_test=Y, **given)
        atoms = np.eye(8) if D is None else D
        peer = LinearRegression(fit_intercept=intercept).fit(A @ atoms, Y + 3, WEIGHTS)
        result, predictions = entry.result, peer.predict(A @ atoms)
        assert_allclose(result.coef, peer.coef_)
        assert_allclose(result.intercept or 0, peer.intercept_)
        assert_allclose(result.residual_norm**2, WEIGHTS @ (Y + 3 - predictions) ** 2)
        assert_allclose(result.nmse, np.sum((atoms @ peer.coef_ - X) ** 2) / (X @ X))
        assert_allclose(result.test_error, np.mean((Y - predictions) ** 2))


def test_a_large_operator_is_handed_over_as_one(monkeypatch):
    monkeypatch.setattr("bmp_cli.api.functions.MOST_ENTRIES", 1)
    solver = [lambda A, y: lsqr(A, y, atol=1e-14, btol=1e-14)[0], least_squares]
    given = {"weights": WEIGHTS, "intercept": True}
    entry, failed = compare(sparse.csr_array(A), Y, solvers=solver, **given)
    assert_allclose(entry.result.coef, LinearRegression().fit(A, Y, WEIGHTS).coef_)
    assert failed.result is None


def test_it_is_measured_as_a_built_in_solver_is():
    many, truth = np.c_[Y, 5 * Y[::-1]], np.c_[X, 3 * X]
    own, omp = compare(A, many, solvers=[least_squares, "omp"], sparsity=8, truth=truth)
    for field in ("objective", "residual_norm", "nmse", "n_atoms"):
        assert_allclose(getattr(own.result, field), getattr(omp.result, field))


def test_coefficients_that_no_sample_sees_count():
    (entry,) = compare(None, Y, weights=WEIGHTS, truth=Y, solvers=lambda A, y: Y)
    assert entry.result.nmse == 0


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_it_cannot_spoil_the_data(storage):
    def vandal(A, y):
        A *= 0
        y[:] = 0
        return X

    matrix, y = storage(A), Y.copy()
    entry, _ = compare(matrix, y, solvers=[vandal, "omp"])
    assert_allclose(entry.result.residual_norm, np.linalg.norm(Y - A @ X))
    assert_array_equal(y, Y)
    assert_allclose(matrix @ X, A @ X)


def test_only_its_second_call_is_timed(monkeypatch):
    now, costs = [0.0], [7.0, 2.0]
    monkeypatch.setattr("bmp_cli.run.perf_counter", lambda: now[0])

    def compiling(A, y):
        now[0] += costs.pop(0)
        return X

    assert compare(A, Y, solvers=compiling)[0].result.seconds == 2


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda A, y: 1 / 0, "ZeroDivisionError: division by zero (test_functions.py, line"),
        (lambda A, y: sys.exit(4), "SystemExit: 4"),
        (lambda A, y: y, "shape (30,), where 8"),
        (lambda A, y: None, "returned None"),
        (lambda A, y: (X, 3), "a tuple"),
        (lambda A, y: X * np.nan, "NaN"),
        (lambda A, y: X * 1j, "complex"),
        (lambda A, y: -abs(X), "negative"),
        (lambda A, y: time.sleep(60), "`max_time` ran out"),
    ],
)
def test_a_failure_gets_its_entry(function, cause, monkeypatch):
    monkeypatch.setattr("bmp_cli.api.functions.START_UP_SECONDS", 0)
    own, omp = compare(A, Y, solvers=[function, "omp"], max_time=0.2, nonnegative=True)
    assert cause in own.error
    assert omp.error is None


def test_the_callback_interrupts_it():
    solvers = [lambda A, y: time.sleep(60), "omp"]
    (entry,) = compare(A, Y, solvers=solvers, callback=lambda _: True)
    assert "interrupted" in entry.error


def test_it_can_ask_for_the_sparsity():
    (entry,) = compare(A, Y, truth=X, solvers=lambda A, y, sparsity: np.arange(8) < sparsity)
    assert (entry.result.n_atoms, entry.bound.source) == (3, "truth")


def test_an_intercept_that_cannot_be_folded_in_is_refused():
    with pytest.raises(InputError, match="need least squares"):
        compare(A, Y > 0, loss="logistic", intercept=True, solvers=least_squares)


LATE_IMPORT = """
import numpy as np, threadpoolctl, bmp_cli

def late(A, y):
    import scipy.linalg
    print(max(each["num_threads"] for each in threadpoolctl.threadpool_info()))
    return y

bmp_cli.compare(np.eye(3), np.ones(3), solvers=[late], threads=1)
"""


@pytest.mark.slow
def test_threads_limits_a_library_that_the_function_loads():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", LATE_IMPORT], env=environment)
    assert printed.split()[-1] == b"1"
