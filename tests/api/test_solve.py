"""The Python interface: units, stops, inputs and errors."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from bmp_cli import BMP, InputError, solve
from tests.problems import gaussian_problem

A, y, x = gaussian_problem(80, 160, 6, 0.01, seed=1)
STOPS = [{}, {"sparsity": 6}, {"tol": 0.01}]


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("factor", [1e-60, 1, 1e60])
def test_units_do_not_matter(stop, factor):
    scales = 10 ** np.random.default_rng(0).uniform(-40, 40, 160)
    scaled = solve(A * scales, y * factor, **stop)
    assert_array_equal(scaled.support, np.flatnonzero(x))
    assert_allclose(scaled.coef * scales / factor, solve(A, y, **stop).coef)


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("left", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("right", [np.asarray, sparse.csc_array])
def test_a_dictionary_acts_as_the_product(stop, left, right):
    rng = np.random.default_rng(0)
    D = rng.standard_normal((160, 200)) * (rng.random((160, 200)) < 0.1)
    c = np.zeros(200)
    c[[3, 50, 51, 120, 150, 199]] = 1, -2, 1.5, 3, 1, -1
    result = solve(left(A), A @ D @ c, dictionary=right(D), truth=D @ c, **stop)
    assert_allclose(result.coef, c, atol=1e-10)
    assert_allclose(result.signal, D @ c, atol=1e-10)
    assert result.nmse < 1e-20


def test_no_matrix_means_the_identity():
    assert solve(None, [1, -5, 0.5, 3], sparsity=2).coef.tolist() == [0, -5, 0, 3]


def test_the_result_describes_its_coefficients():
    result = solve(A, y, noise=0.011, truth=x)
    residual = np.linalg.norm(y - A @ result.coef)
    assert result.residual_norm == pytest.approx(residual)
    assert result.objective == pytest.approx(residual**2 / 2)
    assert result.nmse == pytest.approx(np.sum((result.coef - x) ** 2) / (x @ x))
    assert_array_equal(result.values, result.coef[result.support])
    assert result.iterations == len(result.history.step) == len(result.history.nmse)


def test_inputs_are_left_alone_and_nothing_is_printed(capsys):
    frozen = [array.copy() for array in (A, y, x)]
    for array in frozen:
        array.flags.writeable = False
    assert solve(frozen[0], frozen[1], truth=frozen[2]).n_atoms == 6
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_a_plain_solve_imports_no_other_kind_of_job():
    code = "import sys, bmp_cli; bmp_cli.solve(None, [1, 5], sparsity=1); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    others = "api.comparison", "api.learning", "api.restoration", "batch.codes", "lines", "patches"
    assert not {f"bmp_cli.{name}" for name in others} & set(loaded)


def test_prune_drops_small_atoms_and_refits():
    result = solve(A, y, solver="gmp", tol=1e-4, prune=0.01)
    support = np.flatnonzero(x)
    assert_array_equal(result.support, support)
    assert_allclose(result.values, np.linalg.lstsq(A[:, support], y)[0])
    assert result.target_met is False
    assert "`prune`" in result.notes[0]


def test_a_callback_can_interrupt():
    result = solve(A, y, tol=1e-9, callback=lambda progress: progress.n_atoms > 0)
    assert (result.stop_reason, result.n_atoms) == ("interrupted", 1)


@pytest.mark.parametrize("stop", STOPS)
def test_a_cap_is_reported(stop):
    result = solve(A, y, max_iter=3, **stop)
    assert (result.stop_reason, result.iterations, result.cut_short) == ("max_iter", 3, True)


def test_too_few_samples_give_an_exact_fit_or_ask_for_a_stop():
    assert solve(A[:4], 3 * A[:4, 7]).support.tolist() == [7]
    with pytest.raises(InputError, match="too few"):
        solve(A[:4], y[:4])


def with_entry(array, position, value):
    array = array.copy()
    array[position] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": with_entry(A, (3, 9), np.nan)}, "`A` has NaN at row 3, column 9"),
        ({"A": sparse.csr_array(with_entry(A, (3, 9), np.inf))}, "infinite value at row 3, col"),
        ({"dictionary": with_entry(np.eye(160), (1, 2), np.nan)}, "`dictionary` has NaN at row 1"),
        ({"y": np.ma.masked_array(y, np.arange(80) == 5)}, "`y` has NaN at entry 5"),
        ({"A": A.T}, r"\(160, 80\).*\(80,\).*Transpose"),
        ({"A": A * 1e200}, "too large"),
        ({"A": with_entry(A, np.s_[:, 4], 1e-200)}, "column 4.*too small"),
        ({"A": A.astype(str)}, "must hold numbers"),
        ({"truth": y}, "`truth` has 80 entries"),
        ({"sparsity": 2.5}, "whole number"),
        ({"noise": np.nan}, "finite"),
        ({"solver": "omp:eta=2"}, "no parameter 'eta'"),
        ({"solver": "lars"}, "must be one of bmp"),
        ({"plain": True}, "needs a stop"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        solve(**{"A": A, "y": y, **change})


@pytest.mark.parametrize("parameter", [{"eta": 0}, {"kappa": 0.9}, {"tau": 1}, {"eta": np.inf}])
def test_bad_parameters_are_value_errors(parameter):
    with pytest.raises(ValueError, match=next(iter(parameter))):
        BMP(**parameter)
