"""`bmp solve` gives the right answer where sparse solvers often do not."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from bmp_cli.solvers import SOLVERS
from tests.cli.conftest import read_log, save


def coefficients():
    return np.load("y.coef.npy")


@pytest.mark.parametrize("solver", [name for name in SOLVERS if name != "patches"])
def test_every_solver_finds_the_atoms(solve, known, solver):
    assert solve(f"--solver {solver} --sparsity 4 --radius {known.x.sum()}").status == 0
    log = read_log()
    assert (log["solver"], log["result"]["support"]) == (solver, known.support)
    if solver not in ("gmp", "accmp"):  # which never refit
        assert_allclose(coefficients(), known.x, atol=1e-2)


@pytest.mark.parametrize(("solver", "option"), [("pgd", "--radius"), ("sp", "--sparsity")])
def test_a_solver_says_which_option_it_lacks(solve, known, solver, option):
    outcome = solve(f"--solver {solver}")
    assert outcome.status == 2
    assert f"needs {option}" in outcome.err


@pytest.mark.parametrize("solver", ["bmp", "gmp", "omp"])
def test_a_pursuit_reaches_a_tight_tolerance(solve, known, solver):
    assert solve(f"--solver {solver} --tol 1e-9").status == 0
    assert_allclose(coefficients(), known.x, atol=1e-7)


@pytest.mark.parametrize("stop", ["", "--sparsity 4", "--tol 1e-10"])
def test_scaled_columns_change_only_their_coefficients(solve, known, stop):
    scales = 10 ** np.random.default_rng(2).uniform(-2, 2, 120)
    save(A=known.A * scales)
    assert solve(stop).status == 0
    assert_allclose(coefficients(), known.x / scales, rtol=1e-8)


@pytest.mark.parametrize("factor", [1e6, 1e-12])
def test_scaled_y_scales_the_answer(solve, known, factor):
    save(y=factor * known.y)
    assert solve().status == 0
    assert_allclose(coefficients(), factor * known.x, rtol=1e-8)


def test_a_long_column_does_not_win_by_its_length(solve):
    save(A=np.diag([100.0, 1.0]), y=[0.1, 1.0])
    assert solve("--sparsity 1").status == 0
    assert_allclose(coefficients(), [0, 1])
    assert read_log()["result"]["residual_norm"] == pytest.approx(0.1)


def test_an_unreachable_target_is_reported_with_the_best_residual(solve):
    save(A=[[1.0], [0.0]], y=[1.0, 1.0])
    outcome = solve("--tol 0.1")
    result = read_log()["result"]
    assert (outcome.status, result["target_met"]) == (3, False)
    assert result["residual_norm"] == pytest.approx(1)
    assert "target not met" in outcome.out
    assert "residual  1\n" in outcome.out


def test_the_limit_that_ended_the_run_is_named(solve, known):
    known.add_noise()
    outcome = solve("--sparsity 2 --tol 1e-8")
    assert outcome.status == 3
    assert np.count_nonzero(coefficients()) == 2
    assert "reached --sparsity" in outcome.out


def test_sparsity_is_a_ceiling(solve, known):
    assert solve("--sparsity 500").status == 0
    assert read_log()["result"]["support"] == known.support


def test_with_no_stop_the_size_is_chosen_and_the_rule_named(solve, known):
    known.add_noise()
    outcome = solve()
    result = read_log()["result"]
    assert (outcome.status, result["stop_reason"]) == (0, "selected")
    assert result["support"] == known.support
    assert result["selection"]["rule"] in outcome.out


def test_a_zero_column_gets_a_zero_coefficient(solve, known):
    known.A[:, 7] = 0
    save(A=known.A)
    assert solve().status == 0
    assert_allclose(coefficients(), known.x, rtol=1e-10)


@pytest.mark.parametrize("stop", ["", "--tol 1e-6", "--sparsity 3"])
def test_zero_y_gives_zero_without_a_warning(solve, known, stop):
    save(y=np.zeros(60))
    outcome = solve(stop)
    assert (outcome.status, outcome.err) == (0, "")
    assert not coefficients().any()
    assert read_log()["result"]["residual_norm"] == 0


def test_a_signal_under_the_noise_gets_no_atom(solve, known):
    assert solve("--noise 10").status == 0
    assert not coefficients().any()
    assert read_log()["result"]["target_met"] is True


@pytest.mark.parametrize(("dtype", "order"), [("f8", "F"), ("f4", "C"), (">f8", "C"), ("i1", "F")])
def test_any_numeric_type_and_order_is_accepted(solve, known, dtype, order):
    A = np.round(100 * known.A)
    save(A=A.astype(dtype, order=order), y=A @ known.x)
    Path("A.npy").chmod(0o444)
    assert solve().status == 0
    assert_allclose(coefficients(), known.x, rtol=1e-10)


@pytest.mark.parametrize("shape", [(-1, 1), (1, -1)])
def test_a_row_or_a_column_is_one_signal(solve, known, shape):
    save(y=known.y.reshape(shape))
    scipy.sparse.save_npz("x.npz", scipy.sparse.csr_array(known.x.reshape(shape)))
    assert solve("--truth x.npz").status == 0
    assert_allclose(coefficients(), known.x, rtol=1e-10)
    assert read_log()["result"]["nmse"] < 1e-20


def test_a_dictionary_needs_no_A(bmp, known):
    assert bmp("solve --dictionary A.npy --y y.npy --signal-out signal.npy").status == 0
    assert_allclose(coefficients(), known.x, rtol=1e-10)
    assert_allclose(np.load("signal.npy"), known.y, atol=1e-10)


def test_prune_drops_the_small_atoms(solve, known):
    known.add_noise()
    solve("--sparsity 12")
    assert read_log()["result"]["n_atoms"] == 12
    solve("--sparsity 12 --prune 0.05")
    assert read_log()["result"]["support"] == known.support


@pytest.mark.parametrize(
    ("options", "reason", "status"),
    [
        ("--max-iter 2", "max_iter", 3),
        ("--max-iter 2 --plain", "max_iter", 0),
        ("--max-time 1e-9", "max_time", 3),
    ],
)
def test_a_cap_still_writes_the_result(solve, known, options, reason, status):
    assert solve(options).status == status
    result = read_log()["result"]
    assert result["stop_reason"] == reason
    assert result["n_atoms"] == np.count_nonzero(coefficients()) <= 2
