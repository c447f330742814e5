import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, linalg

from bmp_cli.experiments.synthetic import Recipe


def test_the_default_problem_keeps_its_numbers():
    A, y, x = Recipe(6, 9, 2, 0.5).draw(4)
    rng = np.random.default_rng(4)
    assert_array_equal(A, rng.standard_normal((6, 9)))
    support = rng.choice(9, size=2, replace=False)
    assert_array_equal(x[support], rng.standard_normal(2))
    assert_array_equal(y, A @ x + 0.5 * rng.standard_normal(6))


def test_kinds_of_matrix():
    def matrix(kind, m, n):
        return Recipe(m, n, 1, 0, kind).draw(0)[0]

    assert_allclose(matrix("dct", 9, 9), 3 * fft.dct(np.eye(9), axis=0, norm="ortho"), atol=1e-12)
    assert_allclose(linalg.svdvals(matrix("dct", 7, 16)), 4)
    values, counts = np.unique(matrix("binary", 100, 100), return_counts=True)
    assert values.tolist() == [0, 1]
    assert_allclose(counts, 5000, rtol=0.05)
    covariance = np.cov(matrix("correlated:rho=0.6", 20_000, 5).T)
    assert_allclose(covariance, linalg.toeplitz(0.6 ** np.arange(5)), atol=0.04)


def test_kinds_of_values():
    signs, decaying = (Recipe(5, 20, 20, 0, values=v).draw(0)[2] for v in ("signs", "decaying"))
    assert set(signs) == set(np.sign(decaying)) == {-1, 1}
    assert_allclose(np.sort(1 / abs(decaying)), np.arange(1, 21))
