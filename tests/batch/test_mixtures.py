"""The search among alike atoms, against all subsets and SciPy."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, optimize

from bmp_cli import InputError, solve

rng = np.random.default_rng(0)
D = 1 + ndimage.gaussian_filter(rng.normal(size=(60, 14)), (6, 0))
X = np.transpose(
    [rng.permutation(np.r_[rng.dirichlet(np.ones(3)), np.zeros(11)]) for _ in range(20)]
)
Y = D @ X + 0.01 * rng.normal(size=(60, 20))


def shares(atoms, y):
    return optimize.nnls(np.vstack([atoms, np.full(atoms.shape[1], 1e5)]), np.append(y, 1e5))[0]


FITS = {
    "sum_to_one": shares,
    "nonnegative": lambda atoms, y: optimize.nnls(atoms, y)[0],
    "refine": lambda atoms, y: np.linalg.lstsq(atoms, y)[0],
}


def assert_best_of_all_subsets(signals, option):
    found = solve(D, signals, sparsity=3, **{option: True}).coef.toarray()
    subsets, fit = [D[:, each] for each in combinations(range(14), 3)], FITS[option]
    least = [min(np.linalg.norm(y - each @ fit(each, y)) for each in subsets) for y in signals.T]
    assert_allclose(np.linalg.norm(signals - D @ found, axis=0), least, rtol=1e-5)


@pytest.mark.parametrize("option", FITS)
def test_a_batch_finds_the_best_of_all_subsets(option):
    assert_best_of_all_subsets(Y, option)


def test_a_spare_atom_that_fits_faint_noise_is_the_best_one_too():
    noise = np.random.default_rng(1).normal(size=(60, 13))
    assert_best_of_all_subsets(0.3 * D[:, :-1] + 0.7 * D[:, 1:] + 1e-3 * noise, "sum_to_one")


def test_with_no_stop_shares_are_the_best_on_the_simplex():
    weights = rng.uniform(0.5, 2, 60)
    result = solve(D, Y[:, 0], sum_to_one=True, weights=weights, truth=X[:, 0])
    assert_allclose(
        result.coef, shares(D * weights[:, None] ** 0.5, Y[:, 0] * weights**0.5), atol=1e-6
    )
    assert result.values.sum() == pytest.approx(1, abs=1e-14)
    assert result.nmse == pytest.approx(np.sum((result.coef - X[:, 0]) ** 2) / np.sum(X[:, 0] ** 2))


def test_a_target_takes_as_few_shares_as_meet_it_and_dark_pixels_sum_to_one_too():
    result = solve(D, Y, sum_to_one=True, noise=0.013)
    assert result.target_met
    assert np.diff(result.coef.indptr).max() == 3
    assert_allclose(solve(D, 0 * Y, sum_to_one=True, sparsity=2).coef.sum(axis=0), 1)


@pytest.mark.parametrize("options", [{"intercept": True}, {"loss": "huber"}, {"solver": "omp"}])
def test_what_shares_do_not_go_with_is_refused(options):
    with pytest.raises(InputError, match="sum_to_one"):
        solve(D, Y, sum_to_one=True, **options)
