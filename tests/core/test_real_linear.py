"""Operators that are linear over the reals only."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from bmp_cli import InputError, compare, solve

RNG = np.random.default_rng(0)
M = RNG.standard_normal((30, 80)) + 1j * RNG.standard_normal((30, 80))
PARTS = np.vstack([M.real, M.imag])
X = np.zeros(80)
X[[3, 20, 41]] = 1, 2, 3
Y = M @ X + 0.05 * (RNG.standard_normal((30, 2)) @ [1, 1j])


def real_linear(dtype=complex, adjoint=lambda r: (M.conj().T @ r).real):
    return LinearOperator(M.shape, M.dot, adjoint, dtype=dtype)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("options", [{}, {"sparsity": 3, "nonnegative": True}, {"noise": 0.1}])
def test_the_coefficients_are_real(dtype, options):
    result = solve(real_linear(dtype), Y, **options)
    best = np.linalg.lstsq(PARTS[:, X != 0], np.r_[Y.real, Y.imag])[0]
    assert result.coef.dtype == float
    assert result.support.tolist() == [3, 20, 41]
    assert result.values == pytest.approx(best)
    assert result.residual_norm == pytest.approx(np.linalg.norm(M @ result.coef - Y))


def test_noise_is_that_of_a_complex_sample():
    level = solve(real_linear(), Y, sparsity=3).residual_norm / np.sqrt(30)
    assert solve(real_linear(), Y, noise=1.01 * level).n_atoms == 3
    tighter = solve(real_linear(), Y, noise=0.9 * level)
    assert tighter.residual_norm <= 0.9 * level * np.sqrt(30)
    assert tighter.parameters["noise"] == 0.9 * level


def test_masks_batches_and_comparisons():
    signals, weights = np.c_[M @ X, -M @ X], np.ones((30, 2))
    signals[4, 1], weights[4, 1] = np.nan, 0
    coef = solve(real_linear(), signals, weights=weights, sparsity=3).coef
    assert coef.toarray() == pytest.approx(np.c_[X, -X])
    for entry in compare(real_linear(), M @ X, truth=X, solvers="bmp,omp", sparsity=3):
        assert entry.result.nmse < 1e-12


@pytest.mark.slow
def test_pylops():
    pylops = pytest.importorskip("pylops")
    for real in (True, False):
        F = pylops.signalprocessing.FFT(80, real=real, dtype="float64")
        assert solve(F, F @ X, sparsity=3).coef == pytest.approx(X)
    for A in (pylops.Conj(80), F.H):
        with pytest.raises(InputError, match="real-linear: it takes complex"):
            solve(A, X, sparsity=3)


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"intercept": True}, "real-linear.*`intercept`"),
        ({"loss": "huber:delta=1"}, "real-linear.*`loss`"),
        ({"dictionary": 1j * np.eye(80)}, "real-linear.*complex `dictionary`"),
        ({"A_test": PARTS, "y_test": PARTS @ X}, "real-linear.*test set"),
        ({"A": None, "dictionary": real_linear()}, "real-linear.*only as `A`"),
        ({"y": Y[1:]}, "30 rows"),
        ({"A": real_linear(adjoint=lambda r: (M.T @ r).real)}, "not the adjoint"),
        ({"A": real_linear(adjoint=M.T.dot)}, "not the adjoint"),
        ({"A": real_linear(adjoint=None)}, "needs its adjoint"),
    ],
)
def test_refusals_name_the_cause(options, pattern):
    with pytest.raises(InputError, match=pattern):
        solve(**{"A": real_linear(), "y": Y, "sparsity": 3} | options)
