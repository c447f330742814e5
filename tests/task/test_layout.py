"""Images and cubes as y, against the same problems given as vectors and columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, signal

from bmp_cli import InputError, compare, solve

RNG = np.random.default_rng(0)
STARS = np.zeros((12, 16))
STARS[[0, 5, 11], [3, 15, 8]] = 3, -2, 1
MASK = RNG.random(STARS.shape) < 0.6
KERNEL = RNG.standard_normal((3, 4))
WAVES = fft.idctn(STARS, norm="ortho")
IMAGES = {
    "fft": ("fft:12x16", fft.fft2(STARS, norm="ortho"), {}, STARS),
    "kernel": (None, signal.convolve(STARS, KERNEL, "same"), {"kernel": KERNEL}, STARS),
    "dictionary": (None, WAVES, {"dictionary": "dct:12x16"}, WAVES),
    "shape from A": ("fft:12x16", fft.fft2(WAVES, norm="ortho"), {"dictionary": "dct"}, WAVES),
    "shape for A": ("fft", fft.fft2(WAVES, norm="ortho"), {"dictionary": "dct:12x16"}, WAVES),
    "matrix": (2 * np.eye(192), 2 * WAVES, {"dictionary": "dct:12x16"}, WAVES),
}


@pytest.mark.parametrize("case", IMAGES)
def test_an_image(case):
    A, y, keywords, x = IMAGES[case]
    result = solve(A, np.where(MASK, y, np.nan), weights=MASK, truth=x, sparsity=3, **keywords)
    assert_allclose(result.signal, x, atol=1e-9)
    assert_allclose(result.coef, STARS.ravel(), atol=1e-9)
    assert result.nmse < 1e-18
    resumed = solve(A, y, init=STARS, tol=1e-6, **keywords)
    assert resumed.iterations < 2


@pytest.mark.parametrize("joint", [False, True])
def test_colours_share_a_grey_mask(joint):
    x = np.multiply.outer(WAVES, [1, 2, -3])
    result = solve(None, x, dictionary="dct:12x16", weights=MASK, truth=x, sparsity=3, joint=joint)
    assert result.coef.shape == (192, 3)
    assert_allclose(result.signal, x, atol=1e-9)


def test_a_volume():
    x = STARS.reshape(4, 6, 8)
    y = fft.fftn(x, norm="ortho")
    result = solve("fft:4x6x8", y, weights=MASK.reshape(x.shape), sparsity=3)
    assert_allclose(result.signal, x, atol=1e-9)


def test_a_cube_is_a_batch_of_pixels():
    rng = np.random.default_rng(1)
    A, x = rng.standard_normal((10, 7)), np.eye(7)[rng.integers(7, size=(2, 3))]
    cube, kept = x @ A.T, np.array([[1, 0, 1], [1, 1, 1]])
    result = solve(A, np.asfortranarray(cube), truth=x, weights=np.arange(10), sparsity=1)
    assert_allclose(result.signal, x, atol=1e-9)
    assert_allclose(result.coef.toarray(), x.reshape(6, 7).T, atol=1e-9)
    assert_allclose(solve(A, cube, weights=kept, sparsity=1).signal, x * kept[..., None], atol=1e-9)
    cube[1, 2, 4] = np.nan
    with pytest.raises(InputError, match="NaN at entry 1, 2, 4 "):
        solve(A, cube)


@pytest.mark.parametrize(
    ("A", "shape", "keywords"),
    [
        (None, (8, 8), {"dictionary": "dct"}),
        (None, (8, 1), {"dictionary": "dct:8x1"}),
        (None, (16, 4), {"dictionary": "dct:4x4"}),
        (RNG.standard_normal((4, 16)), (4, 4), {"dictionary": "dct:4x4"}),
        (None, (8, 8), {"kernel": [1, 2]}),
        ("fft:8", (8, 8), {}),
    ],
)
def test_columns_stay_separate_signals(A, shape, keywords):
    result = solve(A, np.random.default_rng(2).random(shape), sparsity=1, **keywords)
    assert_array_equal((result.coef != 0).sum(axis=0), np.ones(shape[1]))
    assert not result.notes


def test_an_fft_with_no_shape_says_that_it_took_columns():
    [note] = solve("fft", WAVES, sparsity=1).notes
    assert "fft:12x16" in note


def test_compare_counts_the_atoms_of_a_whole_image():
    A, y, _, x = IMAGES["kernel"]
    [entry] = compare(A, y, kernel=KERNEL, truth=x, solvers="sp")
    assert entry.bound.value == 3
    assert_allclose(entry.result.signal, x, atol=1e-8)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"weights": MASK.T}, r"`weights` has shape \(16, 12\).*Transpose"),
        ({"truth": STARS[:5]}, "`truth` has shape"),
        ({"dictionary": "dct:16x12"}, "`y` is an image of 12x16"),
        ({"weights": np.where(STARS < 0, -1, 1)}, "entry 5, 15 "),
        ({"truth": np.where(STARS < 0, np.nan, 1)}, "row 5, column 15 "),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(InputError, match=cause):
        solve("fft:12x16", WAVES, **keywords)
