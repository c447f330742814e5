"""The FFT and convolution at sizes that take each of their routes, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, signal, sparse
from scipy.sparse.linalg import aslinearoperator

from bmp_cli import InputError, solve
from bmp_cli.core.dictionaries import build_dictionary
from bmp_cli.core.operators import as_operator, compose
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.core.operators.fft import FFTOperator
from bmp_cli.core.problem.design import Design
from bmp_cli.core.problem.rows import Rows


@pytest.mark.parametrize("phase", [0, 1j])
@pytest.mark.parametrize(
    ("grid", "taps", "origin"),
    [
        ((40_001,), (50,), (0,)),
        ((3000,), (20,), (19,)),
        ((300,), (90,), (7,)),
        ((300,), (5,), (0,)),
        ((20, 31), (2, 3), (1, 0)),
        ((20, 31), (6, 9), (0, 8)),
    ],
)
def test_convolution_is_a_window_of_the_full_one(grid, taps, origin, phase):
    rng = np.random.default_rng(0)
    kernel = rng.standard_normal((*taps, 2)) @ [1, phase]
    x, r = rng.standard_normal((2, np.prod(grid), 2))
    operator = Convolution(kernel, grid, origin)
    window = tuple(slice(at, at + side) for at, side in zip(origin, grid, strict=True))
    expected = [signal.convolve(each.reshape(grid), kernel)[window].ravel() for each in x.T]
    assert_allclose(operator.forward(x).T, expected, atol=1e-11)
    assert_allclose(operator.forward(x[:, 0]), expected[0], atol=1e-11)
    assert_allclose(np.vdot(r, operator.forward(x)), np.vdot(operator.adjoint(r), x))
    assert operator.storage == ("implicit" if len(x) > 40_000 else "dense")


def test_columns_that_lie_in_a_gap_keep_their_tiny_norms():
    kernel, weights = 0.5 ** np.arange(30), np.ones(200)
    weights[50:120] = 0
    matrix = np.array([np.convolve(unit, kernel)[:200] for unit in np.eye(200)])
    norms = Convolution(kernel, (200,), (0,)).squared_norms(weights)
    assert_allclose(norms, matrix**2 @ weights, rtol=1e-8)


def test_wavelets_in_k_space_get_exact_norms_from_a_product_a_band(monkeypatch):
    grid, weights = (32, 16), np.random.default_rng(0).random(512)
    sensing, atoms = FFTOperator(grid, True), build_dictionary("wavelet:db2:2", *grid)
    expected = weights @ np.abs(sensing.forward(atoms.forward(np.eye(512)))) ** 2
    products, forward = [], sensing.forward
    monkeypatch.setattr(sensing, "forward", lambda x: products.append(x.size) or forward(x))
    design = Design(compose(sensing, atoms, grid), Rows(512, weights))
    assert_allclose(design.norms**2, expected)
    assert sum(products) == 7 * 512


@pytest.mark.parametrize("spec", ["dct", "fourier"])
def test_atoms_whose_frequencies_were_not_sampled_are_never_chosen(spec):
    rng = np.random.default_rng(0)
    y, taken = rng.standard_normal((600, 2)) @ [1, 1j], rng.random(600) < 0.3
    result = solve("fft", y, weights=taken, dictionary=spec, sparsity=20)
    assert result.n_atoms == 20
    assert np.abs(result.values).max() < 1e3


def test_which_operators_are_fast():
    mask, full = sparse.eye_array(8, format="csr")[:3], sparse.csr_array(np.ones((3, 8)))
    cosines = build_dictionary("dct+identity", 8)
    for matrix, is_fast in [(mask, 1), (aslinearoperator(full), 1), (full, 0), (np.eye(8), 0)]:
        assert compose(as_operator(matrix, "A"), cosines, (8,)).is_fast == is_fast
    assert compose(FFTOperator((2, 4)), build_dictionary("dct:2", 2, 4), (2, 4)).grid == (4, 8)


def test_spikes_are_recovered():
    rng = np.random.default_rng(0)
    x, taken, kernel = np.zeros(512), rng.random(512) < 0.2, 0.8 ** np.arange(20)
    x[[3, 100, 511]] = 1, -2, 3
    spectrum = fft.fftshift(fft.fft2(x.reshape(16, 32), norm="ortho")).ravel()
    assert_allclose(solve("fft:16x32:centred", spectrum, weights=taken, sparsity=3).coef, x)
    trace = signal.lfilter(kernel, 1, x)
    assert_allclose(solve(None, trace, kernel=kernel, kernel_origin=0, sparsity=3).coef, x)


@pytest.mark.parametrize(
    ("A", "keywords", "cause"),
    [
        ("fft:4x4", {}, "takes 16 samples"),
        ("fft:0x4", {}, "not understood"),
        ("fft:middle", {}, "not understood"),
        ("A.npy", {}, "no built-in operator"),
        ("fft", {"kernel": [1, 2]}, "only one"),
        (None, {"kernel_origin": 0}, "give that too"),
        (None, {"kernel": [0, 0]}, "all zeros"),
        (None, {"kernel": [1, np.nan]}, "NaN at entry 1"),
        (None, {"kernel": np.ones((2, 2))}, "is 2-D"),
        (None, {"kernel": [1, 2], "kernel_origin": 2}, "from 0 to 1"),
        (None, {"kernel": [1, 2], "kernel_origin": 0.5}, "from 0 to 1"),
    ],
)
def test_refusals(A, keywords, cause):
    with pytest.raises(InputError, match=cause):
        solve(A, np.ones(12), **keywords)
