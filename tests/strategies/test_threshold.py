"""The shortcut on an orthonormal basis, against the general solver on the explicit matrix."""

import numpy as np
import pytest
import pywt
from scipy import fft

from bmp_cli import solve
from bmp_cli.core.dictionaries import build_dictionary


@pytest.mark.parametrize("name", ["dct", "dct:8x8", "fourier", "wavelet:sym4", "identity"])
@pytest.mark.parametrize(
    "options",
    [
        {"sparsity": 7},
        {"sparsity": 0},
        {"noise": 0.5},
        {"noise": 10.0},
        {"tol": 0.3, "sparsity": 5},
        {"tol": 0.7, "sparsity": 50},
        {"sparsity": 30, "prune": 0.15},
    ],
    ids=str,
)
def test_it_gives_the_answer_of_the_explicit_matrix(name, options):
    rng = np.random.default_rng(0)
    y = rng.standard_normal(64) + (1j * rng.standard_normal(64) if name == "fourier" else 0)
    fast = solve(None, y, dictionary=name, **options)
    general = solve(build_dictionary(name, 64).forward(np.eye(64)), y, **options)
    assert fast.iterations == 1
    assert fast.coef == pytest.approx(general.coef, abs=1e-9)
    assert (fast.stop_reason, fast.target_met) == (general.stop_reason, general.target_met)
    assert fast.residual_norm == pytest.approx(general.residual_norm)


def test_nonnegative_coefficients_leave_the_negative_part():
    result = solve(None, [1.0, -3.0, 2.0], nonnegative=True, tol=0.1)
    assert (result.coef.tolist(), result.residual_norm) == ([1, 0, 2], 3)
    assert (result.stop_reason, result.target_met) == ("converged", False)


@pytest.mark.parametrize("options", [{}, {"sparsity": 50}])
def test_the_rounding_of_a_wavelet_table_adds_no_atoms(options):
    coef = np.zeros(256)
    coef[[3, 40, 200]] = 1, -2, 1e-3
    y = build_dictionary("wavelet:sym4", 256).forward(coef)
    assert solve(None, y, dictionary="wavelet:sym4", **options).support.tolist() == [3, 40, 200]


@pytest.mark.parametrize("is_masked", [False, True])
def test_faint_lines_in_a_long_signal_are_found_with_no_stop(is_masked):
    rng = np.random.default_rng(0)
    coef = np.zeros(1 << 16)
    coef[rng.choice(len(coef), 20, replace=False)] = 1.5
    y = fft.idct(coef, norm="ortho") + 0.02 * rng.standard_normal(len(coef))
    weights = rng.random(len(coef)) < 0.5 if is_masked else None
    result = solve(None, y, dictionary="dct", weights=weights)
    assert np.array_equal(result.support, np.flatnonzero(coef))
    assert result.full_scans < 1000


def test_a_picture_is_denoised_nearly_as_well_as_at_the_best_size():
    picture, name = pywt.data.camera().astype(float).ravel(), "wavelet:db4:512x512"
    y = picture + 20 * np.random.default_rng(0).standard_normal(len(picture))
    result = solve(None, y, dictionary=name)
    noisy, clean = (build_dictionary(name, len(y)).adjoint(each) for each in (y, picture))
    changes = ((noisy - clean) ** 2 - clean**2)[np.argsort(-abs(noisy))]
    assert np.sum((result.signal - picture) ** 2) < 1.1 * (clean @ clean + changes.cumsum().min())
    assert result.selection["noise"] == pytest.approx(20, rel=0.15)


def test_spikes_in_the_gaps_get_a_warning():
    dictionary, y = np.array([[1e-3], [1.0]]), np.array([1.0, np.nan])
    result = solve(None, y, dictionary=dictionary, weights=[1, 0], sparsity=1)
    assert "1e+03 times the largest known" in result.notes[0]
    assert not solve(None, y[::-1], dictionary=dictionary, weights=[0, 1], sparsity=1).notes
